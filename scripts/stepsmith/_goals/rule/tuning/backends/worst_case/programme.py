"""The semidefinite programme that finds the best certificate for a method's path.

This is the dual of Drori and Teboulle's performance estimation problem (2014). `certificate.py`
states its conditions, and the programme minimises the bound tau under them. The matrix that is dual
to S is the Gram matrix of the basis on the worst function, so the bound's derivative by anything in
the path is minus its inner product with the derivative of S.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from stepsmith._goals.rule.tuning.backends.worst_case.certificate import (
    Certificate,
    Claim,
    imbalance,
    last_gradient,
    parts_of,
    proves,
)
from stepsmith._goals.rule.tuning.backends.worst_case.paths import Path, Samples, as_fractions

# The best S is singular, so the solver's rounding leaves it slightly indefinite. For a proof it
# must therefore exceed a margin times the identity. A smaller margin gives a tighter bound, if it
# is enough.
_MARGINS = (1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# A bound is tight if the margin adds less than this share to it, and it is above the second figure,
# near which the solver's own errors would matter as much.
_TIGHT_SHARE = 5e-4
_LEAST_TIGHT = 1e-5
_LARGEST_COORDINATE = (
    1e6  # a path that goes further has diverged, and would only trouble the solver
)


class Solution(NamedTuple):
    """A certificate in doubles, and the Gram matrix of the basis on the worst function."""

    certificate: Certificate
    gram: np.ndarray


def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and factors of a symmetric matrix's entries, in Clarabel's order."""
    columns, rows = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _inequalities(samples: Samples, ratio: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return, with a column for each pair i != j, the factors of the function values and Q_ij.

    `ratio` is None for the part that is not smooth.
    """
    count, size = samples.points.shape
    rows, columns, factors = _triangle(size)
    i, j = np.nonzero(~np.eye(count, dtype=bool))
    dx, dg = (vectors[i] - vectors[j] for vectors in samples)

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a[:, rows] * b[:, columns] + a[:, columns] * b[:, rows]) * factors / 2

    forms = inner(samples.gradients[j], dx)
    if ratio is not None:
        forms += (inner(dg, dg) + ratio * inner(dx, dx - 2 * dg)) / (2 * (1 - ratio))
    values = np.eye(count)[j] - np.eye(count)[i]
    return values[:, 1:].T, forms.T


def solve(path: Path, claim: Claim, margin: float = 0.0) -> Solution | None:
    """Return the best certificate for a path in doubles, or None if the solver finds none."""
    parts = parts_of(path)
    if not all((np.abs(samples.points) < _LARGEST_COORDINATE).all() for samples in parts):
        return None
    size = path.smooth.points.shape[1]
    rows, columns, factors = _triangle(size)
    blocks = [
        _inequalities(samples, ratio)
        for samples, ratio in zip(parts, (float(claim.ratio), None), strict=False)
    ]
    count = sum(forms.shape[1] for _, forms in blocks)

    # The unknowns are tau and the multipliers. The cones hold condition 1, their signs, and S.
    balances = sparse.block_diag([sparse.csc_array(values) for values, _ in blocks])
    wanted = [-imbalance(np.zeros((len(samples.points),) * 2), claim) for samples in parts]
    forms = sparse.csc_array(np.hstack([forms for _, forms in blocks]))
    at_start = sparse.csc_array(np.eye(len(factors), 1))
    least = margin * np.eye(size)
    if claim.is_on_gradient:
        least += np.outer(last_gradient(path), last_gradient(path))
    matrix = sparse.bmat([[None, balances], [None, -sparse.eye(count)], [-at_start, -forms]], "csc")
    sides = np.concatenate([*wanted, np.zeros(count), -least[rows, columns] * factors])
    cones = [
        clarabel.ZeroConeT(balances.shape[0]),
        clarabel.NonnegativeConeT(count),
        clarabel.PSDTriangleConeT(size),
    ]
    no_quadratic = sparse.csc_matrix((count + 1, count + 1))
    objective = np.eye(1, count + 1)[0]
    found = clarabel.DefaultSolver(
        no_quadratic, objective, sparse.csc_matrix(matrix), sides, cones, _settings(margin)
    ).solve()
    if str(found.status) not in ("Solved", "AlmostSolved") or not found.x[0] > 0:
        return None

    multipliers, unknowns = [], np.array(found.x[1:])
    for samples in parts:
        is_pair = ~np.eye(len(samples.points), dtype=bool)
        multipliers.append(np.zeros(is_pair.shape))
        multipliers[-1][is_pair], unknowns = np.split(unknowns, [is_pair.sum()])
    gram = np.zeros((size, size))
    gram[rows, columns] = gram[columns, rows] = np.array(found.z[-len(factors) :]) / factors
    return Solution(Certificate(found.x[0], multipliers), gram)


def _settings(margin: float) -> clarabel.DefaultSettings:
    """Return Clarabel's settings: one thread, so that it repeats, and errors below the margin."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    if margin:
        settings.tol_feas = settings.tol_gap_abs = min(margin / 100, settings.tol_feas)
        settings.tol_gap_rel = settings.tol_feas
    return settings


def certify(path: Path, claim: Claim) -> tuple[Certificate, bool] | None:
    """Return a certificate that is checked exactly, for a path in fractions, or else None.

    Also return whether its bound is tight. One that is not is still true, but the worst case itself
    may be far smaller, so it cannot be compared with another.
    """
    try:
        in_doubles = [
            Samples(*(np.array(vectors, dtype=float) for vectors in samples))
            for samples in parts_of(path)
        ]
    except OverflowError:
        return None
    rounded = Path(in_doubles[0], in_doubles[1] if path.nonsmooth else None)
    for margin in _MARGINS:
        if solution := solve(rounded, claim, margin):
            multipliers = [_balanced(each, claim) for each in solution.certificate.multipliers]
            certificate = Certificate(Fraction(solution.certificate.bound), multipliers)
            if proves(path, claim, certificate):
                bound, added = solution.certificate.bound, margin * np.trace(solution.gram)
                return certificate, bool(bound >= _LEAST_TIGHT and added <= _TIGHT_SHARE * bound)
    return None


def _balanced(multipliers: np.ndarray, claim: Claim) -> np.ndarray:
    """Return the multipliers as fractions that meet condition 1 exactly.

    What rounding has left over at a point is added to one of its two pairs with the solution.
    """
    exact = as_fractions(multipliers.clip(0))
    for point, excess in enumerate(imbalance(exact, claim), 1):
        if excess > 0:
            exact[point, 0] += excess
        else:
            exact[0, point] -= excess
    return exact
