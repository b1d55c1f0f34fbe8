"""Rigorous bounds on a score over boxes of constants."""
