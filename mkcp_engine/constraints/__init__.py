"""The primitives that rules are lowered to. Each owns its arrays, steps and rows."""
