"""Accepting and queueing jobs, the worker that runs them, and its solver process."""
