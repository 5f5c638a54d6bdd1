"""The primitives that make up a solution's net value."""
