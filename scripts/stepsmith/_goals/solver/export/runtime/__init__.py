"""What a solver runs on. export/solver.py is these modules joined, and so is what is scored.

They import only the standard library, NumPy, SciPy and each other, and share one namespace.
"""
