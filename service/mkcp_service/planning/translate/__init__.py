"""From a fleet to the engine's primitives, and from its solution back."""
