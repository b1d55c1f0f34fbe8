"""A polynomial or a ratio of two, with as few terms as keep it inside a band about its target.

Terms join one at a time, each only after all that divide it, so Horner's rule spends two
operations on each. Lawson's reweighting turns least squares into the least worst error, and the
worst points of the whole sample are exchanged into the few that are fitted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtrs

from stepsmith._expressions.nodes import ZERO, Expr, number

Powers = tuple[int, ...]
Term = tuple[bool, Powers]  # whether it is in the denominator, and each feature's power
Polynomial = dict[Powers, float]

_LAWSON_ROUNDS = 14
_EXCHANGED = 24
_MOST_EXCHANGES = 12
_DEPENDENT = 1e-13
_SMALLEST_DENOMINATOR = 1e-6  # of the largest; anything less is a pole in the making
_ROUNDING_SHARE = 1e-3  # of the band, that leaving features uncentred may cost
_PATIENCE = 10  # terms over which progress is judged


@dataclass(frozen=True)
class Band:
    """The values to aim for, and how far each may be missed."""

    target: np.ndarray
    width: np.ndarray

    def take(self, rows: np.ndarray) -> "Band":
        return Band(self.target[rows], self.width[rows])


def _factored(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """QR, without the checks that take longer than the work on matrices this small."""
    packed, reflectors, *_ = dgeqrf(matrix)
    return dorgqr(packed, reflectors)[0], packed[: matrix.shape[1]]


class _Regression:
    def __init__(self, values: np.ndarray, band: Band, rows: int) -> None:
        low, high = values.min(axis=1), values.max(axis=1)
        self.centres, self.radii = (low + high) / 2, np.maximum((high - low) / 2, 1e-300)
        self.values, self.whole = values, band
        self.units = (values - self.centres[:, None]) / self.radii[:, None]
        self.constant: Powers = (0,) * len(values)
        self.terms: list[Term] = [(False, self.constant)]
        self.solution = np.zeros(1)
        ends = np.concatenate([values.argmin(axis=1), values.argmax(axis=1)])
        self.rows, self.weights, self.below = np.arange(0), np.ones(0), np.ones(0)
        self._include(np.union1d(np.arange(min(rows, values.shape[1])), ends))

    def _include(self, rows: np.ndarray) -> None:
        weight = self.weights.mean() if len(self.rows) else 1.0
        self.rows = np.concatenate([self.rows, rows])
        self.weights = np.concatenate([self.weights, np.full(len(rows), weight)])
        self.band = self.whole.take(self.rows)
        self._columns: dict[Term, np.ndarray] = {}
        self._units = self.units[:, self.rows]
        self._set_denominator()

    def _set_denominator(self) -> None:
        pairs = zip(self.terms, self.solution, strict=True)
        below = sum(value * self._column((False, term[1])) for term, value in pairs if term[0])
        self.signed_below = below + np.ones(len(self.rows))
        size = np.abs(self.signed_below)
        self.below = np.maximum(size, _SMALLEST_DENOMINATOR * size.max())

    def _column(self, term: Term) -> np.ndarray:
        """Of the linear problem: numerator - target*(denominator - 1) = target."""
        if term not in self._columns:
            is_below, powers = term
            if is_below:
                column = -self.band.target * self._column((False, powers))
            elif any(powers):
                axis, lower = next(_divisors(powers))
                column = self._units[axis] * self._column((False, lower))
            else:
                column = np.ones(len(self.rows))
            self._columns[term] = column
        return self._columns[term]

    def solve(self) -> tuple[float, float]:
        """One round. Gives the worst miss in widths, and a value that no solution gets below."""
        self.scaling = np.sqrt(self.weights) / (self.band.width * self.below)
        matrix = np.array([self._column(term) for term in self.terms])
        self.basis, triangle = _factored((matrix * self.scaling).T)
        aim = self.band.target * self.scaling
        along = aim @ self.basis
        self.solution, self.left = dtrtrs(triangle, along)[0], aim - self.basis @ along
        least = float(np.sqrt(self.left @ self.left / self.weights.sum()))
        self._set_denominator()
        misses = np.abs(self.solution @ matrix - self.band.target) / (self.band.width * self.below)
        weights = self.weights * (misses + 1e-3 * misses.max() + 1e-300)
        self.weights = weights / weights.mean() + 1e-4
        return float(misses.max()) if self.signed_below.min() > 0 else np.inf, least

    def grow(self, rational: bool) -> bool:
        present = {*self.terms, *[(True, self.constant)] * rational}
        frontier = sorted(
            {
                (side, new)
                for side, powers in present
                for new in _multiples(powers)
                if all((side, lower) in present for _, lower in _divisors(new))
            }
            - present
        )
        columns = np.array([self._column(term) for term in frontier]) * self.scaling
        sizes = np.linalg.norm(columns, axis=1)
        columns -= (columns @ self.basis) @ self.basis.T
        fresh = np.linalg.norm(columns, axis=1)
        gains = np.where(fresh > _DEPENDENT * sizes, np.abs(columns @ self.left) / fresh, -1)
        if not gains.max() >= 0:
            return False
        self.terms.append(frontier[gains.argmax()])
        self.solution = np.append(self.solution, 0.0)
        return True

    def fits(self) -> tuple[bool, float]:
        """Whether these terms can keep the whole sample in its band, and how near they come."""
        for _ in range(_MOST_EXCHANGES):
            for _ in range(_LAWSON_ROUNDS):
                worst, least = self.solve()
                if worst <= 1 or not least <= 1:
                    break
            if not worst <= 1:
                return False, least
            above, below = (_horner(part, list(self.units)) for part in self.polynomials())
            misses = np.abs(above / below - self.whole.target) / self.whole.width
            misses = np.where(below > 0, misses, np.inf)
            if misses.max() <= 1:
                return True, least
            worst_rows = np.argsort(-misses, kind="stable")[: 4 * _EXCHANGED : 4]
            self._include(worst_rows[misses[worst_rows] > 1])
        return False, self.solve()[1]

    def shed(self) -> None:
        """Drop the terms that later ones made needless."""
        while len(self.terms) > 1:
            kept = vars(self).copy()
            ends = [
                index
                for index, (side, powers) in enumerate(self.terms)
                if index and not any((side, new) in self.terms for new in _multiples(powers))
            ]
            matrix = np.array([self._column(term) for term in self.terms])
            scaling = np.sqrt(self.weights) / (self.band.width * self.below)
            inverse = dtrtrs(_factored((matrix * scaling).T)[1], np.eye(len(self.terms)))[0]
            saliency = np.abs(self.solution) / np.linalg.norm(inverse, axis=1)
            index = min(ends, key=lambda each: saliency[each])
            self.terms = self.terms[:index] + self.terms[index + 1 :]
            self.solution = np.delete(self.solution, index)
            if not self.fits()[0]:
                vars(self).update(kept)
                return

    def polynomials(self) -> tuple[Polynomial, Polynomial]:
        above, below = {}, {self.constant: 1.0}
        for (is_below, powers), value in zip(self.terms, self.solution.tolist(), strict=True):
            (below if is_below else above)[powers] = value
        return above, below

    def formula(self, features: Sequence[Expr]) -> Expr:
        """In the features themselves where rounding allows, else about their centres."""
        parts = [
            {powers: value / np.prod(self.radii**powers) for powers, value in part.items()}
            for part in self.polynomials()
        ]
        values = list(self.values[:, self.rows] - self.centres[:, None])
        variables = [f - centre for f, centre in zip(features, self.centres.tolist(), strict=True)]
        for axis, centre in enumerate(self.centres.tolist()):
            moved = [_shifted(part, axis, centre) for part in parts]
            tried = [*values[:axis], values[axis] + centre, *values[axis + 1 :]]
            above, below = (
                _horner({k: abs(v) for k, v in part.items()}, np.abs(tried)) for part in moved
            )
            noise = 2.0**-53 * (above + below * np.abs(self.band.target)) / self.below
            if (noise <= _ROUNDING_SHARE * self.band.width).all():
                parts, values, variables[axis] = moved, tried, features[axis]
        lead = parts[1][max(parts[1])] or 1.0  # a leading 1 saves a product
        numerator, denominator = (
            ZERO + _horner({k: number(v / lead) for k, v in part.items()}, variables)
            for part in parts
        )
        return numerator / denominator


def _multiples(powers: Powers) -> Iterator[Powers]:
    return ((*powers[:i], power + 1, *powers[i + 1 :]) for i, power in enumerate(powers))


def _divisors(powers: Powers) -> Iterator[tuple[int, Powers]]:
    return ((i, (*powers[:i], p - 1, *powers[i + 1 :])) for i, p in enumerate(powers) if p)


def _horner(polynomial: dict[Powers, Any], variables: Any) -> Any:
    """On arrays or on expressions."""
    if not len(variables):
        return polynomial[()]
    groups: dict[int, dict[Powers, Any]] = {}
    for powers, value in polynomial.items():
        groups.setdefault(powers[0], {})[powers[1:]] = value
    result = _horner(groups[max(groups)], variables[1:])
    for power in reversed(range(max(groups))):
        result = _horner(groups[power], variables[1:]) + variables[0] * result
    return result


def _shifted(polynomial: Polynomial, axis: int, centre: float) -> Polynomial:
    """From powers of (t - centre) to powers of t."""
    moved = dict.fromkeys(polynomial, 0.0)
    for powers, value in polynomial.items():
        for power in range(powers[axis] + 1):
            share = math.comb(powers[axis], power) * (-centre) ** (powers[axis] - power)
            moved[(*powers[:axis], power, *powers[axis + 1 :])] += value * share
    return moved


def regress(
    features: Sequence[Expr],
    values: np.ndarray,
    band: Band,
    *,
    rational: bool,
    rows: int,
    most_terms: int,
) -> Expr | None:
    """None if `most_terms` will not do. `values` has a row a feature; its first `rows` columns
    are fitted from the outset."""
    with np.errstate(all="ignore"):
        regression, progress = _Regression(values, band, rows), []
        while True:
            fits, least = regression.fits()
            if fits:
                regression.shed()
                return regression.formula(features)
            progress.append(least)
            room = most_terms - len(regression.terms)
            # Each term gains less than those before it, so this forecast is a hopeful one.
            gain = progress[-_PATIENCE] / least if len(progress) >= 2 * _PATIENCE else np.inf
            is_hopeless = least > max(gain, 1.0) ** (1 + room / _PATIENCE) and least > 2
            if room <= 0 or is_hopeless or not regression.grow(rational):
                return None
