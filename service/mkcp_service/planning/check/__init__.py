"""The last word on a plan. It shares no arithmetic with the engine or the ordering of steps."""
