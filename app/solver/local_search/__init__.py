"""Finds good answers: construction, then simulated annealing."""
