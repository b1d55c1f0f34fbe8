"""Small symmetric systems, by the factors L D L' (Golub and Van Loan, section 4.1).

An unknown that is *held* does not move. It gets the inverse pivot 0, as if its diagonal entry were
infinite, which takes it out of every later row and of every solution.
"""

from stepsmith._goals.fitter.guard.curve import Curve, Flags, Triangle, Vector
from stepsmith._program.form.words import SET_BY_READER

UNKNOWNS = SET_BY_READER


def factor(c: Curve, matrix: Triangle, is_free: Flags) -> None:
    """Put L into `c.factors`, and D into `c.pivots`, with all but the free unknowns held."""
    for i in range(UNKNOWNS):
        pivot = matrix[i, i]
        for k in range(i):
            entry = matrix[i, k]
            for m in range(k):
                entry -= c.row[m] * c.factors[k, m]
            c.row[k] = entry
            c.factors[i, k] = entry * c.inverse_pivots[k]
            pivot -= entry * c.factors[i, k]
        c.pivots[i] = pivot
        c.inverse_pivots[i] = 1 / pivot if is_free[i] else 0


def is_definite(c: Curve, is_free: Flags, least: float) -> bool:
    """Return whether the factored matrix is safely positive definite in the free unknowns.

    Each pivot must exceed `least` times the same diagonal entry of J'WJ. That makes the test
    independent of the unknowns' units.
    """
    holds = True
    for i in range(UNKNOWNS):
        holds = holds and (c.pivots[i] > least * c.gram[i, i] or not is_free[i])
    return holds


def solve(c: Curve, right: Vector, solution: Vector) -> None:
    """Solve the factored system for the right-hand side `right`."""
    for i in range(UNKNOWNS):
        entry = right[i]
        for k in range(i):
            entry -= c.factors[i, k] * solution[k]
        solution[i] = entry
    for i in reversed(range(UNKNOWNS)):
        entry = solution[i] * c.inverse_pivots[i]
        for k in range(i + 1, UNKNOWNS):
            entry -= c.factors[k, i] * solution[k]
        solution[i] = entry


def invert(c: Curve, inverse: Triangle) -> None:
    """Write the inverse of the factored matrix, by the recurrence of Takahashi, Fagan and Chin."""
    for k in reversed(range(UNKNOWNS)):
        for i in range(k + 1, UNKNOWNS):
            entry = 0.0
            for m in range(k + 1, i):
                entry -= inverse[i, m] * c.factors[m, k]
            for m in range(i, UNKNOWNS):
                entry -= inverse[m, i] * c.factors[m, k]
            inverse[i, k] = entry
        diagonal = c.inverse_pivots[k]
        for m in range(k + 1, UNKNOWNS):
            diagonal -= inverse[m, k] * c.factors[m, k]
        inverse[k, k] = diagonal


def row_product(matrix: Triangle, i: int, vector: Vector) -> float:
    """Return entry i of the matrix times the vector."""
    total = 0.0
    for k in range(i):
        total += matrix[i, k] * vector[k]
    for k in range(i, UNKNOWNS):
        total += matrix[k, i] * vector[k]
    return total


def quadratic_gain(matrix: Triangle, descent: Vector, step: Vector) -> float:
    """Return 2 g'p - p'Bp: what a quadratic model says that the step p takes off `rss`."""
    total = 0.0
    for i in range(UNKNOWNS):
        total += step[i] * (2 * descent[i] - row_product(matrix, i, step))
    return total
