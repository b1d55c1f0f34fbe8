"""The proof of a worst case, and its check in exact rational arithmetic.

Let f be convex, with its curvature in [q, 1]. For any two points i and j (Taylor, Hendrickx and
Glineur, 2017, theorem 4), with dx = x_i - x_j and dg = g_i - g_j,

    f_j - f_i + Q_ij <= 0,   Q_ij = <g_j, dx> + (|dg|^2 + q |dx|^2 - 2 q <dg, dx>) / (2 (1 - q)).

The convex part h obeys the same with only the first term of Q_ij. A *certificate* is a number tau,
and a multiplier w_ij >= 0 for each of these inequalities, such that

1. the sum of w_ij (f_j - f_i) is f_N - f_*, if that is to be bounded, and else 0; likewise for h;
2. S = tau |x0 - x*|^2 + sum of w_ij Q_ij, less |g_N|^2 if that is to be bounded, is a positive
   semidefinite quadratic form in the basis of `paths.py`.

Adding up the weighted inequalities then shows that the quantity is at most tau |x0 - x*|^2 - S, and
so at most tau from any start within 1 of a solution. Under constraints, g_N stands for the sum of
the gradient and a subgradient. `proves` checks both conditions with no rounding, so it trusts
nothing that the SDP solver did.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning.backends.worst_case.paths import Path, Samples


class Claim(NamedTuple):
    """What is bounded, on which functions.

    Attributes:
        ratio: mu/L, as a double or as an exact fraction.
        is_on_gradient: whether the quantity is the squared norm of the last gradient. Otherwise it
            is the last objective, less the minimum.
    """

    ratio: Any
    is_on_gradient: bool


class Certificate(NamedTuple):
    """The bound tau, and a square matrix of multipliers for each part of the objective."""

    bound: Any
    multipliers: list[np.ndarray]


def parts_of(path: Path) -> list[Samples]:
    """Return the samples of f, and then those of h if there is one."""
    return [samples for samples in path if samples]


def last_gradient(path: Path) -> np.ndarray:
    """Return the coordinates of the whole objective's gradient at the method's result."""
    return np.sum([samples.gradients[-1] for samples in parts_of(path)], axis=0)


def imbalance(multipliers: np.ndarray, claim: Claim) -> np.ndarray:
    """Return by how much the factor of each function value but f_* misses condition 1."""
    factors = multipliers.sum(axis=0) - multipliers.sum(axis=1)
    if not claim.is_on_gradient:
        factors[-1] -= 1
    return factors[1:]


def slack_matrix(path: Path, claim: Claim, certificate: Certificate) -> np.ndarray:
    """Return S of condition 2. The points may have a first axis, which S then has too."""

    def product(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.swapaxes(left, -1, -2) @ (weights @ right)

    total: Any = 0
    for (x, g), weights in zip(parts_of(path), certificate.multipliers, strict=True):
        total = total + product(x, weights - np.diag(weights.sum(axis=0)), g)
    # For any a and b, the sum of w_ij <a_i - a_j, b_i - b_j> is a'Lb, with this graph Laplacian L.
    (x, g), weights, q = path.smooth, certificate.multipliers[0], claim.ratio
    laplacian = np.diag((weights + weights.T).sum(axis=0)) - weights - weights.T
    curved = product(g, laplacian, g)
    if q:
        curved = curved + product(x, laplacian, x - g * 2) * q
    total = total + curved / (2 * (1 - q))
    if claim.is_on_gradient:
        total = total - np.outer(last_gradient(path), last_gradient(path))
    total[..., 0, 0] += certificate.bound
    return (total + np.swapaxes(total, -1, -2)) / 2


def proves(path: Path, claim: Claim, certificate: Certificate) -> bool:
    """Return whether the certificate proves its bound. All its numbers must be exact fractions."""
    for weights in certificate.multipliers:
        if (weights < 0).any() or imbalance(weights, claim).any():
            return False
    matrix = slack_matrix(path, claim, certificate)
    # A single double among the inputs would have turned the entries that it touches into doubles.
    numbers = [*matrix.flat, *(entry for each in certificate.multipliers for entry in each.flat)]
    is_exact = all(isinstance(entry, Fraction) for entry in numbers)
    return is_exact and _is_positive_definite(matrix)


def _is_positive_definite(matrix: np.ndarray) -> bool:
    """Return whether every pivot is positive, in Gaussian elimination of a symmetric matrix."""
    from flint import fmpq  # it is far quicker than Python's own fractions

    rows = [[fmpq(entry.numerator, entry.denominator) for entry in row] for row in matrix]
    while rows:
        (pivot, *first), *others = rows
        if pivot <= 0:
            return False
        rows = [
            [entry - row[0] / pivot * above for entry, above in zip(row[1:], first, strict=True)]
            for row in others
        ]
    return True
