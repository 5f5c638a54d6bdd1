"""Set functions and independence systems: the internal interface behind the public classes."""
