"""The model as users see it: documents, routes and the overview's drawing."""
