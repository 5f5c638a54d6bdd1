"""The fluid relaxation: room flows freely within a pool, and every rule is in the LP."""
