"""The process in which a worker solves, so that a solve can be killed."""
