"""The solver goal: reach the tolerance in the fewest calls, wherever a stock solver does."""
