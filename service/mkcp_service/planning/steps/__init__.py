"""The order in which to start and stop apps."""
