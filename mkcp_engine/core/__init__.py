"""What everything builds on: array types, errors, deadlines, compiling, and a packing's arrays."""
