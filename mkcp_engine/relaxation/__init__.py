"""The instance polytope: fractional solutions, prices and proved bounds."""
