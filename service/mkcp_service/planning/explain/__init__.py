"""Why each rejected app is not placed."""
