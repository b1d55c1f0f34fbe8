"""The cheapest straight-line code that solves one equation over a box of parameters."""
