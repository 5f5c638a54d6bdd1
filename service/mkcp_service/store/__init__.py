"""The database: the inventory, the read positions, the plans, the outbox and the lease."""
