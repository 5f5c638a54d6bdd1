"""The problem, its solutions, and the mutable packing that every algorithm works on."""
