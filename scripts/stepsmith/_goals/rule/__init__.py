"""The best step for a given number of steps: the goal of the paper."""
