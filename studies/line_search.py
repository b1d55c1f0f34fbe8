"""A solver of the user's own, with the candidate rule inside it."""

import numpy as np

MOST_CALLS, TOLERANCE, MEMORY = 80, 1e-6, 5


def calls_to_converge(rule, problem):
    """Calls of the objective or the gradient that a non-monotone line search needs."""
    x = problem.start
    values, g, calls = [problem.objective(x)], problem.gradient(x), 2
    while calls < MOST_CALLS and np.linalg.norm(g) > TOLERANCE:
        step = rule(x, g)
        if not np.isfinite(step).all():
            return np.inf
        while calls < MOST_CALLS:
            value, calls = problem.objective(x + step), calls + 1
            if value <= max(values[-MEMORY:]):
                x = x + step
                values.append(value)
                g, calls = problem.gradient(x), calls + 1
                break
            step = step / 2
    # A run that is cut off pays for the decades that it had left.
    return calls + 20 * max(0.0, np.log10(np.linalg.norm(g) / TOLERANCE))
