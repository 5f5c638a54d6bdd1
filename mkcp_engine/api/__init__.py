"""What goes in and comes out: instances, objectives, side constraints, parameters, solutions."""
