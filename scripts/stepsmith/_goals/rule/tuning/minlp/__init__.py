"""The baseline: one mixed-integer nonlinear program (MINLP) for the tree and its constants."""
