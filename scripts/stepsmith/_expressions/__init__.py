"""Expressions: one type for update rules and for users' formulas."""
