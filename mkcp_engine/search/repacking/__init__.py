"""Searches for other bins for the same items: cheaper ones, fewer ones, or evenly full ones."""
