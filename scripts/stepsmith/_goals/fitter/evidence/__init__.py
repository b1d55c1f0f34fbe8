"""The evidence for a fitter: its races with the opponents, and the verdict."""
