"""A polynomial or a ratio of two, with as few terms as keep it inside a band about its target.

Terms join one at a time, each only after all that divide it, so Horner's rule spends two
operations on each. Lawson's reweighting turns least squares into the least worst error, and the
worst points of the whole sample are exchanged into the few that are fitted.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtrs

from stepsmith._expressions.nodes import ZERO, Expr, number
from stepsmith._program.precision import FLOAT32, FLOAT64, Precision

Powers = tuple[int, ...]
Term = tuple[bool, Powers]  # whether it is in the denominator, and each feature's power
Polynomial = dict[Powers, float]

_LAWSON_ROUNDS = 14
_EXCHANGED = 24
_MOST_EXCHANGES = 12
_DEPENDENT = 1e-13
_SHEDDING_TRIES, _PARINGS = 2, 4
_LEAST_DENOMINATOR = 1e-3  # of its terms' sizes
_STUCK = 0.2  # a mean miss this small leaves only a pole to blame
# Whether a fit is wary, and whether its powers are taken from the end that is near zero.
_WAYS = ((False, True), (False, False), (True, True))
_IDLE = 0.2  # of the misses
_FEW_FEATURES = 3
_NEAR_ZERO = 0.25  # of its range
_MOST_FALL = 0.8  # the share of itself that the denominator may lose in a round
_ROUNDING_SHARES = {FLOAT64: 1e-3, FLOAT32: 0.1}  # of the band, that uncentred features may cost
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
    """A ratio is fitted in one of two ways. Sanathanan and Koerner's linear problem may pass
    through poles on its way to a better fit, or stay stuck with one. The wary way takes
    Gauss-Newton steps that stop short of any pole."""

    def __init__(
        self, values: np.ndarray, band: Band, rows: int, is_wary: bool, from_zero: bool
    ) -> None:
        self.is_wary = is_wary
        low, high = values.min(axis=1), values.max(axis=1)
        self.centres = (low + high) / 2
        if from_zero:
            nearest = np.clip(0, low, high)
            self.centres = np.where(
                np.abs(nearest) < _NEAR_ZERO * (high - low), nearest, self.centres
            )
        self.radii = np.maximum(high - self.centres, self.centres - low) + 1e-300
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
        self._monomials = {self.constant: np.ones(len(self.rows))}
        self._units = self.units[:, self.rows]
        self._evaluate()

    def _monomial(self, powers: Powers) -> np.ndarray:
        if powers not in self._monomials:
            axis, lower = _divisors(powers)[0]
            self._monomials[powers] = self._units[axis] * self._monomial(lower)
        return self._monomials[powers]

    def _evaluate(self) -> None:
        self.matrix = np.array([self._monomial(powers) for _, powers in self.terms])
        self.is_below = np.array([is_below for is_below, _ in self.terms])
        below = 1 + (self.solution * self.is_below) @ self.matrix
        if self.is_wary and below.min() <= 0:  # a flatter denominator has its poles further out
            flatter = 0.9 / (1 - below.min())
            self.solution = np.where(self.is_below, flatter * self.solution, self.solution)
            below = 1 + flatter * (below - 1)
        self.above, self.has_pole = (self.solution * ~self.is_below) @ self.matrix, below.min() <= 0
        self.below = np.abs(below)
        if self.has_pole:  # the points beside it would take all the weight
            terms = 1 + np.abs(self.solution * self.is_below) @ np.abs(self.matrix)
            self.below = np.maximum(self.below, _LEAST_DENOMINATOR * terms)
        self.misses = (self.band.target * below - self.above) / (self.band.width * self.below)

    def _columns(self, terms: Sequence[Term], monomials: np.ndarray) -> np.ndarray:
        """How these terms' coefficients move the weighted misses."""
        columns = monomials * (np.sqrt(self.weights) / (self.band.width * self.below))
        ratio = self.above / self.below if self.is_wary else self.band.target
        columns[[is_below for is_below, _ in terms]] *= -ratio
        return columns

    def solve(self) -> tuple[float, float]:
        """One round. Gives the worst miss in widths, and a value that no solution gets below."""
        self.basis, self.triangle = _factored(self._columns(self.terms, self.matrix).T)
        aim = self.misses * np.sqrt(self.weights)
        along = aim @ self.basis
        change, self.left = dtrtrs(self.triangle, along)[0], aim - self.basis @ along
        least = float(np.sqrt(self.left @ self.left / self.weights.sum()))
        fall = (-((change * self.is_below) @ self.matrix) / self.below).max() * self.is_wary
        if np.isfinite(change).all():
            self.solution = self.solution + change * (_MOST_FALL / max(fall, _MOST_FALL))
        self._evaluate()
        misses = np.abs(self.misses)
        if fall <= _MOST_FALL:
            weights = self.weights * (misses + 1e-3 * misses.max() + 1e-300)
            self.weights = weights / weights.mean() + 1e-4
        return np.inf if self.has_pole else float(misses.max()), least

    def _gains(self, terms: Sequence[Term]) -> np.ndarray:
        """How much of the misses each would explain; -1 if it adds nothing new."""
        columns = self._columns(terms, np.array([self._monomial(powers) for _, powers in terms]))
        sizes = np.linalg.norm(columns, axis=1)
        columns -= (columns @ self.basis) @ self.basis.T
        fresh = np.linalg.norm(columns, axis=1)
        return np.where(fresh > _DEPENDENT * sizes, np.abs(columns @ self.left) / fresh, -1)

    def grown(self, rational: bool) -> "_Regression | None":
        """With the next term that explains the most."""
        present = {*self.terms, *[(True, self.constant)] * rational}
        frontier = sorted(_frontier(present, present))
        gains = self._gains(frontier)
        if len(self.constant) == 1 and rational and not self.is_wary:  # degrees in step do best
            gains = np.array([1 / (2 * sum(powers) + side) for side, powers in frontier])
        elif len(self.constant) > 1 and gains.max() < _IDLE * np.linalg.norm(self.left):
            # In an odd or an even function, a useful term may wait behind a useless one.
            behind = [
                (place, later)
                for place, term in enumerate(frontier)
                for later in sorted(_frontier({term}, present | {term}))
                if gains[place] >= 0
            ]
            if behind:
                places, terms = zip(*behind, strict=True)
                np.maximum.at(gains, list(places), self._gains(terms) / 2)
        if not gains.max() >= 0:
            return None
        return self._with([*self.terms, frontier[gains.argmax()]], np.append(self.solution, 0.0))

    def fits(self) -> tuple[bool, float]:
        """Whether these terms can keep the whole sample in its band, and how near they come."""
        for _ in range(_MOST_EXCHANGES):
            for _ in range(_LAWSON_ROUNDS):
                worst, least = self.solve()
                if worst <= 1 or not least <= 1:
                    break
            if not worst <= 1:
                return False, least
            above, below = (horner(part, list(self.units)) for part in self.polynomials())
            misses = np.abs(above / below - self.whole.target) / self.whole.width
            misses = np.where(below > 0, misses, np.inf)
            if misses.max() <= 1:
                return True, least
            worst_rows = np.argsort(-misses, kind="stable")[: 4 * _EXCHANGED : 4]
            self._include(worst_rows[misses[worst_rows] > 1])
        return False, self.solve()[1]

    def _without_one(self) -> "_Regression | None":
        """Less one of the terms that matter least, if the rest will do."""
        ends = [
            index
            for index, (side, powers) in enumerate(self.terms)
            if index and not any((side, new) in self.terms for new in _multiples(powers))
        ]
        inverse = dtrtrs(self.triangle, np.eye(len(self.terms)))[0]
        saliency = np.abs(self.solution) / np.linalg.norm(inverse, axis=1)
        for index in sorted(ends, key=lambda each: saliency[each])[:_SHEDDING_TRIES]:
            taken_up = inverse @ inverse[index] / (inverse[index] @ inverse[index])
            solution = np.delete(self.solution - self.solution[index] * taken_up, index)
            smaller = self._with(self.terms[:index] + self.terms[index + 1 :], solution)
            if smaller.fits()[0]:
                return smaller
        return None

    def _with(self, terms: list[Term], solution: np.ndarray) -> "_Regression":
        other = copy.copy(self)
        other.terms, other.solution = terms, solution
        other._evaluate()
        return other

    def pared(self, rational: bool) -> "_Regression":
        """Without needless terms. A few more first may make yet more of them needless."""
        best, trial = self, self
        for attempt in range(_PARINGS):
            while smaller := trial._without_one():
                trial = smaller
            if attempt and len(trial.terms) >= len(best.terms):
                break
            best = trial
            if len(best.constant) == 1:
                break
            for _ in range(2 + len(best.terms) // 5):
                if larger := trial.grown(rational):
                    trial = larger
                    trial.solve()
            if trial is best or not trial.fits()[0]:
                break
        return best

    def polynomials(self) -> tuple[Polynomial, Polynomial]:
        above: Polynomial = {}
        below = {self.constant: 1.0}
        for (is_below, powers), value in zip(self.terms, self.solution.tolist(), strict=True):
            (below if is_below else above)[powers] = value
        return above, below

    def formula(self, features: Sequence[Expr], precision: Precision) -> Expr:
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
                horner({k: abs(v) for k, v in part.items()}, np.abs(tried)) for part in moved
            )
            noise = precision.rounding * (above + below * np.abs(self.band.target)) / self.below
            if (noise <= _ROUNDING_SHARES[precision] * self.band.width).all():
                parts, values, variables[axis] = moved, tried, features[axis]
        lead = parts[1][max(parts[1])] or 1.0  # a leading 1 saves a product
        numerator, denominator = (
            ZERO + horner({k: number(v / lead) for k, v in part.items()}, variables)
            for part in parts
        )
        return numerator / denominator


@cache
def _multiples(powers: Powers) -> list[Powers]:
    return [(*powers[:i], power + 1, *powers[i + 1 :]) for i, power in enumerate(powers)]


@cache
def _divisors(powers: Powers) -> list[tuple[int, Powers]]:
    return [(i, (*powers[:i], p - 1, *powers[i + 1 :])) for i, p in enumerate(powers) if p]


def _frontier(sources: set[Term], present: set[Term]) -> set[Term]:
    """The next multiples of `sources` whose divisors are all present."""
    multiples = {(side, new) for side, powers in sources for new in _multiples(powers)} - present
    return {
        (side, new)
        for side, new in multiples
        if all((side, lower) in present for _, lower in _divisors(new))
    }


def horner(polynomial: dict[Powers, Any], variables: Any) -> Any:
    """On arrays or on expressions."""
    if not len(variables):
        return polynomial[()]
    groups: dict[int, dict[Powers, Any]] = {}
    for powers, value in polynomial.items():
        groups.setdefault(powers[0], {})[powers[1:]] = value
    result = horner(groups[max(groups)], variables[1:])
    for power in reversed(range(max(groups))):
        result = horner(groups[power], variables[1:]) + variables[0] * result
    return result


def _shifted(polynomial: Polynomial, axis: int, centre: float) -> Polynomial:
    """From powers of (t - centre) to powers of t."""
    moved = dict.fromkeys(polynomial, 0.0)
    for powers, value in polynomial.items():
        for power in range(powers[axis] + 1):
            share = math.comb(powers[axis], power) * (-centre) ** (powers[axis] - power)
            moved[(*powers[:axis], power, *powers[axis + 1 :])] += value * share
    return moved


def _fewest_terms(regression: _Regression | None, rational: bool, most: int) -> _Regression | None:
    progress = []
    while regression and len(regression.terms) <= most:
        fits, least = regression.fits()
        if fits:
            return regression.pared(rational)
        if regression.has_pole and least < _STUCK:
            regression.is_wary = True
        progress.append(least)
        # Each term gains less than those before it, so this forecast is a hopeful one.
        gain = progress[-_PATIENCE] / least if len(progress) >= 2 * _PATIENCE else np.inf
        if least < _STUCK**3 or least > 2 * max(gain, 1.0) ** (
            1 + (most - len(regression.terms)) / _PATIENCE
        ):
            break
        regression = regression.grown(rational)
    return None


def regress(
    features: Sequence[Expr],
    values: np.ndarray,
    band: Band,
    *,
    rational: bool,
    rows: int,
    most_terms: int,
    precision: Precision,
) -> Expr | None:
    """None if `most_terms` will not do. `values` has a row a feature; its first `rows` columns
    are fitted from the outset."""
    best = None
    with np.errstate(all="ignore"):
        for way in _WAYS if rational else [(False, False)]:
            most = len(best.terms) if best else most_terms
            found = _fewest_terms(_Regression(values, band, rows, *way), rational, most)
            if found and (not best or len(found.terms) < most):
                best = found
            if not best and len(features) > _FEW_FEATURES:  # more ways cost much, and seldom do it
                break
        return best.formula(features, precision) if best else None
