"""Construction, and the local and exact searches that improve a valid packing."""
