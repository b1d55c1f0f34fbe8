"""Small linear systems, solved in straight-line code."""

from collections.abc import Callable, Sequence

from stepsmith._expressions.nodes import ONE, ZERO, Expr

Vector = Sequence[Expr]


def _eliminated(matrix: Sequence[Vector]) -> list[list[Expr]]:
    """Return the LU factors of a matrix in one table, by Gaussian elimination without pivoting."""
    rows, size = [list(row) for row in matrix], len(matrix)
    for k in range(size):
        for row in rows[k + 1 :]:
            row[k] = row[k] * (ONE / rows[k][k])
            row[k + 1 :] = [row[j] - row[k] * rows[k][j] for j in range(k + 1, size)]
    return rows


def pivots(matrix: Sequence[Vector]) -> list[Expr]:
    """Return factors of the determinant, which share their work with `factored`."""
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return [a * d - b * c]
    return [row[k] for k, row in enumerate(_eliminated(matrix))]


class Symmetric:
    """A symmetric matrix as L D L', from its lower triangle (Golub and Van Loan, section 4.1).

    `pivots` is the diagonal of D. The matrix is positive definite exactly if all are positive.
    """

    def __init__(self, matrix: Sequence[Vector]) -> None:
        self.pivots: list[Expr] = []
        self._inverses: list[Expr] = []
        self._lower: list[list[Expr]] = []
        for i, row in enumerate(matrix):
            scaled = self._forward(row[:i])
            self._lower.append([a * b for a, b in zip(scaled, self._inverses, strict=True)])
            self.pivots.append(_less(row[i], scaled, self._lower[i]))
            self._inverses.append(ONE / self.pivots[i])

    def _forward(self, vector: Vector) -> list[Expr]:
        """Return z with L z = vector, as far as the rows of L are known."""
        z: list[Expr] = []
        for entry, row in zip(vector, self._lower, strict=False):
            z.append(_less(entry, z, row))
        return z

    def solve(self, vector: Vector) -> list[Expr]:
        """Return x with A x = vector."""
        x = [a * b for a, b in zip(self._forward(vector), self._inverses, strict=True)]
        for i in reversed(range(len(x))):
            x[i] = _less(x[i], x[i + 1 :], [row[i] for row in self._lower[i + 1 :]])
        return x


def _less(first: Expr, left: Vector, right: Vector) -> Expr:
    """Return `first` less the inner product of two vectors."""
    for a, b in zip(left, right, strict=True):
        first -= a * b
    return first


def factored(matrix: Sequence[Vector]) -> Callable[[Vector], list[Expr]]:
    """Return a function that solves matrix*x = v for any v, sharing the work on the matrix.

    It does not pivot, so the rows must already stand in a good order.
    """
    if len(matrix) == 2:  # Cramer's rule divides once
        (a, b), (c, d) = matrix
        inverse = ONE / (a * d - b * c)
        return lambda v: [(d * v[0] - b * v[1]) * inverse, (a * v[1] - c * v[0]) * inverse]
    rows, size = _eliminated(matrix), len(matrix)
    inverses = [ONE / rows[k][k] for k in range(size)]

    def solve(vector: Vector) -> list[Expr]:
        x = list(vector)
        for i in range(size):
            x[i] -= sum((rows[i][j] * x[j] for j in range(i)), ZERO)
        for i in reversed(range(size)):
            x[i] = (x[i] - sum((rows[i][j] * x[j] for j in range(i + 1, size)), ZERO)) * inverses[i]
        return x

    return solve
