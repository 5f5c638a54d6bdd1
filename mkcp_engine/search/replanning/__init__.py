"""What a start calls for: mending it, sparing small items, looking past the budget."""
