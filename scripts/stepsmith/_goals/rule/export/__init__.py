"""A rule as files that stand alone: NumPy, torch, SymPy and LaTeX. `bundle.py` is the entry."""
