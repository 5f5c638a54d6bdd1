"""What the leader keeps in memory, and how a plan becomes its stored decisions."""
