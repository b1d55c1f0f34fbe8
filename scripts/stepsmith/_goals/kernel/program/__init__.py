"""Straight-line code: its operations and their costs, how it runs, and how it prints."""
