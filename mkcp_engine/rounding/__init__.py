"""From a fractional point to a packing: Algorithms 1 to 4 of the paper."""
