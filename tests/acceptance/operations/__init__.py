"""What operators use, tried on one daemon that all these tests share."""
