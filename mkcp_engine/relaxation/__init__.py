"""The instance polytope, and fractional points in it."""
