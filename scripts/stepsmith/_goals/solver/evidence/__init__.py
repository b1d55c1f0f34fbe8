"""The evidence for a solver: its races with the stock solvers, and the verdict."""
