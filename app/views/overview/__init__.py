"""A network as the overview page draws it: a bounded number of cards and lines, however large it is."""
