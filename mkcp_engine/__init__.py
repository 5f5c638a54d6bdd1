"""A solver for d-MKCP: maximisation under several multiple knapsack constraints."""
