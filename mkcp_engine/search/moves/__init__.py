"""The annealing's moves, one to a module. They only propose; `problem.dispatch` judges."""
