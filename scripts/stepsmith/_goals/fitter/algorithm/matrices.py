"""Small symmetric matrices of expressions, and linear solves over the unknowns that are free.

A matrix is held as its lower triangle. `free` has a flag for each unknown: 0 for one that is held
at a limit, and else 1.
"""

from collections.abc import Sequence

from stepsmith._expressions.nodes import ONE, Expr
from stepsmith._goals.fitter.algorithm.conditions import greater, is_set, only_if, select
from stepsmith._program.linear import Symmetric

Matrix = list[list[Expr]]


def flattened(matrix: Matrix) -> list[Expr]:
    """Return the entries of the triangle, row by row."""
    return [entry for row in matrix for entry in row]


def diagonal(matrix: Matrix) -> list[Expr]:
    """Return the entries on the diagonal."""
    return [row[-1] for row in matrix]


def with_diagonal(matrix: Matrix, added: Sequence[Expr]) -> Matrix:
    """Return the matrix plus the diagonal matrix of `added`."""
    return [[*row[:-1], row[-1] + more] for row, more in zip(matrix, added, strict=True)]


def either(flag: Expr, first: Matrix, second: Matrix) -> Matrix:
    """Return the first matrix where the flag is set, and the second elsewhere."""
    return [
        [select(is_set(flag), a, b) for a, b in zip(*rows, strict=True)]
        for rows in zip(first, second, strict=True)
    ]


def restricted(matrix: Matrix, free: Sequence[Expr]) -> Symmetric:
    """Factor the matrix, with the identity in the rows and columns of the held unknowns."""
    rows = []
    for i, row in enumerate(matrix):
        off_diagonal = [entry * (free[i] * free[k]) for k, entry in enumerate(row[:-1])]
        rows.append([*off_diagonal, select(is_set(free[i]), row[-1], 1)])
    return Symmetric(rows)


def masked(vector: Sequence[Expr], free: Sequence[Expr]) -> list[Expr]:
    """Return the vector with 0 for each unknown that is held."""
    return [only_if(is_set(flag), entry) for entry, flag in zip(vector, free, strict=True)]


def solved(matrix: Matrix, descent: Sequence[Expr], free: Sequence[Expr]) -> list[Expr]:
    """Return the step p with matrix*p = descent in the free unknowns, and 0 in the others."""
    return restricted(matrix, free).solve(masked(descent, free))


def is_definite(matrix: Matrix, free: Sequence[Expr], gram: Matrix, least: float) -> Expr:
    """Return the flag that the matrix is safely positive definite in the free unknowns.

    Each pivot must exceed `least` times the same diagonal entry of `gram`, which is J'J. That makes
    the test independent of the unknowns' units.
    """
    flag = ONE
    scales = masked(diagonal(gram), free)
    for pivot, scale in zip(restricted(matrix, free).pivots, scales, strict=True):
        flag = only_if(greater(pivot, scale * least), flag)
    return flag
