"""Polish: local and exact search that improves a valid packing."""
