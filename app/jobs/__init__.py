"""The use cases, the queue, the worker and its solver process."""
