"""An instance as arrays, the packing that algorithms work on, and the changes made to it."""
