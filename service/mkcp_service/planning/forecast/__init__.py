"""Plans consecutive periods together: the paper's multistage multiple knapsack."""
