"""Rigorous bounds on the value of an expression: at points, and over boxes."""
