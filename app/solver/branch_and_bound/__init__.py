"""Proves bounds on the cost, for problems of up to some dozens of instances."""
