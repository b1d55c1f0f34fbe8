"""What fit.py carries. The search runs these same modules, so they need NumPy alone."""
