"""Annealing and branch and bound, on one compiled state."""
