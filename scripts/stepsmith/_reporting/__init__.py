"""Plots, summaries and the report page."""
