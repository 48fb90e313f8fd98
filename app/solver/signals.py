"""Positions in `Board.signals`, the array that running kernels poll."""

STOP = 0  # not zero once the solve has ended
CUTOFF = 1  # only answers that cost less are of interest
