"""Programs run with NumPy: the definition of a score, and the way to users' functions."""
