"""How a solver is fitted to a family of problems, and how the constants of a form are tuned."""
