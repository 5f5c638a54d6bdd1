"""Confirmed execution: what is in flight, what really runs, and what plans may count on."""
