"""Comparing a rule with the textbook methods."""
