"""Reading values from a user's JSON, with errors that name the place, and their schemas."""
