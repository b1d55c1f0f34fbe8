"""A polynomial or a ratio of two, with as few terms as keep it inside a band about its target.

Terms are chosen by forward selection, and then pruned. Each joins only after all that divide it, so
Horner's rule spends two operations on it. Lawson's (1961) reweighting, w <- w*|miss|, turns least
squares into the least worst miss. Only a few active points are fitted, and the worst points of the
whole sample join them as needed.

A miss is (target - value)/width, so a fit is inside the band if no miss exceeds 1 in size.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtrs

from stepsmith._expressions.nodes import ZERO, Expr, number
from stepsmith._goals.kernel.tuning.polynomials import (
    Polynomial,
    Powers,
    divisors,
    horner,
    multiples,
    shifted,
)
from stepsmith._program.precision import FLOAT32, FLOAT64, Precision

Term = tuple[bool, Powers]  # whether it is in the denominator, and its monomial

# Limits on the work. Higher ones may save a term, but every form's tuning waits for them.
_LAWSON_ROUNDS = 14  # between exchanges
_EXCHANGED = 24  # points that may become active at once
_MOST_EXCHANGES = 12
_SHEDDING_TRIES = 2  # terms that are tried for each removal
_PRUNINGS = 4  # rounds of adding terms and removing others
_PATIENCE = 10  # terms over which progress is judged
_FEW_FEATURES = 3  # with more, a ratio that fails the first way is given up

# The ways to fit a ratio, as pairs (avoids_poles, from_zero).
_WAYS = ((False, True), (False, False), (True, True))
_NEAR_ZERO = 0.25  # a feature that comes within this share of its range of zero is centred there
_LEAST_DENOMINATOR = 1e-3  # of the sum of its terms' sizes: the least that counts beside a pole
_MOST_FALL = 0.8  # the share of itself that the denominator may lose in a round that avoids poles
_STUCK = 0.2  # a mean miss this small leaves only a pole to blame
_DEPENDENT = 1e-13  # a term with a smaller share of itself outside the others' span adds nothing
_IDLE = 0.2  # if no next term explains this share of the residual, look one term further
_ROUNDING_SHARES = {FLOAT64: 1e-3, FLOAT32: 0.1}  # of the band, that uncentred features may cost


@dataclass(frozen=True)
class Band:
    """The values to aim for, and how far each may be missed."""

    target: np.ndarray
    width: np.ndarray

    def take(self, rows: np.ndarray) -> "Band":
        """Return the band at the points with these indices."""
        return Band(self.target[rows], self.width[rows])


def _qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors Q and R of a matrix. Only R's upper triangle is meaningful.

    LAPACK is called directly, since SciPy's checks take longer than the work on small matrices.
    """
    packed, reflectors, *_ = dgeqrf(matrix)
    return dorgqr(packed, reflectors)[0], packed[: matrix.shape[1]]


class _Regression:
    """A fit of P/Q with a given set of terms. Q's constant is 1, and for a polynomial that is all.

    A ratio is fitted in one of two ways. Sanathanan and Koerner's (1963) iteration minimises
    (target*Q - P)/(the last Q). It may pass through poles on its way to a better fit, or stay stuck
    with one. If the fit `avoids_poles`, it takes Gauss-Newton steps that stop short of any.

    Attributes:
        units: the features' values, less `centres`, over `radii`. With `from_zero`, a feature whose
            range holds or nearly reaches zero is centred there, and otherwise at its middle.
        solution: the coefficient of each of `terms`.
        rows: the indices of the active points. `band`, `weights` and `misses` are for those.
        numerator, denominator: the values of P and of |Q| at the active points.
    """

    def __init__(
        self, values: np.ndarray, band: Band, rows: int, avoids_poles: bool, from_zero: bool
    ) -> None:
        self.avoids_poles = avoids_poles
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
        self.feature_count = len(values)
        self.constant: Powers = (0,) * len(values)
        self.terms: list[Term] = [(False, self.constant)]
        self.solution = np.zeros(1)
        ends = np.concatenate([values.argmin(axis=1), values.argmax(axis=1)])
        self.rows = np.arange(0)
        self.weights = np.ones(0)
        self.denominator = np.ones(0)
        self._include(np.union1d(np.arange(min(rows, values.shape[1])), ends))

    def _include(self, rows: np.ndarray) -> None:
        """Make the points with these indices active, each with the mean weight."""
        weight = self.weights.mean() if len(self.rows) else 1.0
        self.rows = np.concatenate([self.rows, rows])
        self.weights = np.concatenate([self.weights, np.full(len(rows), weight)])
        self.band = self.whole.take(self.rows)
        self._monomials = {self.constant: np.ones(len(self.rows))}
        self._units = self.units[:, self.rows]
        self._evaluate()

    def _monomial(self, powers: Powers) -> np.ndarray:
        """Return a monomial's values at the active points."""
        if powers not in self._monomials:
            axis, lower = divisors(powers)[0]
            self._monomials[powers] = self._units[axis] * self._monomial(lower)
        return self._monomials[powers]

    def _evaluate(self) -> None:
        """Work out the numerator, the denominator and the misses for the present solution."""
        self.matrix = np.array([self._monomial(powers) for _, powers in self.terms])
        self.in_denominator = np.array([in_denominator for in_denominator, _ in self.terms])
        denominator = 1 + (self.solution * self.in_denominator) @ self.matrix
        if self.avoids_poles and denominator.min() <= 0:
            # A flatter denominator has its poles further out.
            flatter = 0.9 / (1 - denominator.min())
            self.solution = np.where(self.in_denominator, flatter * self.solution, self.solution)
            denominator = 1 + flatter * (denominator - 1)
        self.numerator = (self.solution * ~self.in_denominator) @ self.matrix
        self.has_pole = denominator.min() <= 0
        self.denominator = np.abs(denominator)
        if self.has_pole:  # the points beside it would take all the weight
            terms = 1 + np.abs(self.solution * self.in_denominator) @ np.abs(self.matrix)
            self.denominator = np.maximum(self.denominator, _LEAST_DENOMINATOR * terms)
        linear_misses = self.band.target * denominator - self.numerator
        self.misses = linear_misses / (self.band.width * self.denominator)

    def _columns(self, terms: Sequence[Term], monomials: np.ndarray) -> np.ndarray:
        """Return the weighted fit's derivative by each term's coefficient, as a row for each."""
        columns = monomials * (np.sqrt(self.weights) / (self.band.width * self.denominator))
        ratio = self.numerator / self.denominator if self.avoids_poles else self.band.target
        columns[[in_denominator for in_denominator, _ in terms]] *= -ratio
        return columns

    def solve(self) -> tuple[float, float]:
        """Take one weighted least-squares step, and update the weights.

        Return the worst miss at the active points, which is infinite with a pole; and the weighted
        root-mean-square residual, a lower bound on the worst miss of the linearised problem.
        """
        self.basis, self.triangle = _qr(self._columns(self.terms, self.matrix).T)
        weighted_misses = self.misses * np.sqrt(self.weights)
        projection = weighted_misses @ self.basis
        change = dtrtrs(self.triangle, projection)[0]
        self.residual = weighted_misses - self.basis @ projection
        lower_bound = float(np.sqrt(self.residual @ self.residual / self.weights.sum()))
        # The largest share of itself that the denominator would lose. It may shorten the step.
        # It counts as 0 unless poles are avoided, but stays NaN for a step that is not finite.
        counted = 1.0 if self.avoids_poles else 0.0
        fall = counted * (-((change * self.in_denominator) @ self.matrix) / self.denominator).max()
        if np.isfinite(change).all():
            self.solution = self.solution + change * (_MOST_FALL / max(fall, _MOST_FALL))
        self._evaluate()
        misses = np.abs(self.misses)
        if fall <= _MOST_FALL:  # Lawson's rule, after a whole step
            weights = self.weights * (misses + 1e-3 * misses.max() + 1e-300)
            self.weights = weights / weights.mean() + 1e-4
        return np.inf if self.has_pole else float(misses.max()), lower_bound

    def _gains(self, terms: Sequence[Term]) -> np.ndarray:
        """Return how much of the residual each new term would explain; -1 if it is dependent."""
        columns = self._columns(terms, np.array([self._monomial(powers) for _, powers in terms]))
        sizes = np.linalg.norm(columns, axis=1)
        columns -= (columns @ self.basis) @ self.basis.T
        fresh = np.linalg.norm(columns, axis=1)
        return np.where(fresh > _DEPENDENT * sizes, np.abs(columns @ self.residual) / fresh, -1)

    def grown(self, rational: bool) -> "_Regression | None":
        """Return the fit with the next term that explains the most, or None if none adds any."""
        present = set(self.terms)
        if rational:
            present.add((True, self.constant))
        frontier = sorted(_frontier(present, present))
        gains = self._gains(frontier)
        if self.feature_count == 1 and rational and not self.avoids_poles:
            # In one feature it is best to raise the two degrees in turn, the numerator's first.
            turns = [
                2 * sum(powers) + (1 if in_denominator else 0)
                for in_denominator, powers in frontier
            ]
            gains = 1 / np.array(turns)
        elif self.feature_count > 1 and gains.max() < _IDLE * np.linalg.norm(self.residual):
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
        """Tune these terms, and return whether they keep the whole sample in its band.

        Also return the last round's lower bound on the worst miss.
        """
        for _ in range(_MOST_EXCHANGES):
            for _ in range(_LAWSON_ROUNDS):
                worst, lower_bound = self.solve()
                if worst <= 1 or not lower_bound <= 1:
                    break
            if not worst <= 1:
                return False, lower_bound
            numerator, denominator = (horner(part, list(self.units)) for part in self.polynomials())
            misses = np.abs(numerator / denominator - self.whole.target) / self.whole.width
            misses = np.where(denominator > 0, misses, np.inf)
            if misses.max() <= 1:
                return True, lower_bound
            # Every fourth of the worst points joins, since many lie on the same peak.
            worst_rows = np.argsort(-misses, kind="stable")[: 4 * _EXCHANGED : 4]
            self._include(worst_rows[misses[worst_rows] > 1])
        return False, self.solve()[1]

    def _without_one(self) -> "_Regression | None":
        """Return a fit with one term less that keeps in the band, or None.

        Only a term that divides no other may go. Those are tried whose removal adds least to the
        sum of squares, once the other coefficients have made up for it.
        """
        ends = [
            index
            for index, (in_denominator, powers) in enumerate(self.terms)
            if index and not any((in_denominator, new) in self.terms for new in multiples(powers))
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
        """Return a copy with other terms and coefficients."""
        other = copy.copy(self)
        other.terms, other.solution = terms, solution
        other._evaluate()
        return other

    def pruned(self, rational: bool) -> "_Regression":
        """Return the fit without needless terms. Adding a few first may let yet more go."""
        best, trial = self, self
        for attempt in range(_PRUNINGS):
            while smaller := trial._without_one():
                trial = smaller
            # Stop once adding and removing terms no longer gives a shorter fit.
            if attempt and len(trial.terms) >= len(best.terms):
                break
            best = trial
            # With one feature only the degrees can vary, so there are no other terms to swap in.
            if self.feature_count == 1:
                break
            # Add two terms and a fifth more, for the next round to remove others.
            for _ in range(2 + len(best.terms) // 5):
                if larger := trial.grown(rational):
                    trial = larger
                    trial.solve()
            if trial is best or not trial.fits()[0]:
                break
        return best

    def polynomials(self) -> tuple[Polynomial, Polynomial]:
        """Return the numerator and the denominator, in powers of `units`."""
        numerator: Polynomial = {}
        denominator = {self.constant: 1.0}
        for (in_denominator, powers), value in zip(self.terms, self.solution.tolist(), strict=True):
            part = denominator if in_denominator else numerator
            part[powers] = value
        return numerator, denominator

    def formula(self, features: Sequence[Expr], precision: Precision) -> Expr:
        """Return code for the fit.

        It is in powers of the features themselves where rounding allows, which saves a subtraction,
        and otherwise in powers of their distances from their centres.
        """
        parts = [
            {powers: value / np.prod(self.radii**powers) for powers, value in part.items()}
            for part in self.polynomials()
        ]
        values = list(self.values[:, self.rows] - self.centres[:, None])
        variables = [f - centre for f, centre in zip(features, self.centres.tolist(), strict=True)]
        for axis, centre in enumerate(self.centres.tolist()):
            moved = [shifted(part, axis, centre) for part in parts]
            tried = [*values[:axis], values[axis] + centre, *values[axis + 1 :]]
            # With all signs positive, Horner's rule gives the size of what is rounded.
            numerator, denominator = (
                horner({k: abs(v) for k, v in part.items()}, np.abs(tried)) for part in moved
            )
            sizes = numerator + denominator * np.abs(self.band.target)
            noise = precision.rounding * sizes / self.denominator
            if (noise <= _ROUNDING_SHARES[precision] * self.band.width).all():
                parts, values, variables[axis] = moved, tried, features[axis]
        lead = parts[1][max(parts[1])] or 1.0  # a leading 1 saves a product
        numerator, denominator = (
            ZERO + horner({k: number(v / lead) for k, v in part.items()}, variables)
            for part in parts
        )
        return numerator / denominator


def _frontier(sources: set[Term], present: set[Term]) -> set[Term]:
    """Return the next multiples of `sources` that are new, and whose divisors are all present."""
    found = set()
    for in_denominator, powers in sources:
        for new in multiples(powers):
            if all((in_denominator, lower) in present for _, lower in divisors(new)):
                found.add((in_denominator, new))
    return found - present


def _fewest_terms(regression: _Regression | None, rational: bool, most: int) -> _Regression | None:
    """Add terms until the fit keeps in its band, and then prune it. Return None if it will not."""
    progress = []
    while regression and len(regression.terms) <= most:
        fits, lower_bound = regression.fits()
        if fits:
            return regression.pruned(rational)
        if regression.has_pole and lower_bound < _STUCK:
            regression.avoids_poles = True
        if lower_bound < _STUCK**3:  # the misses are tiny, so more terms would not help
            break
        progress.append(lower_bound)
        # Give up if the terms that are left would not do, even at the recent rate of progress.
        # Each term gains less than those before it, so this forecast is a hopeful one.
        gain = progress[-_PATIENCE] / lower_bound if len(progress) >= 2 * _PATIENCE else np.inf
        terms_left = most - len(regression.terms)
        if lower_bound > 2 * max(gain, 1.0) ** (1 + terms_left / _PATIENCE):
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
    """Return a polynomial in the features, or a ratio if `rational`, that keeps inside the band.

    Return None if `most_terms` will not do. `values` has a row for each feature and a column for
    each point. The first `rows` points are active from the outset.
    """
    best = None
    with np.errstate(all="ignore"):
        ways = _WAYS if rational else ((False, False),)
        for avoids_poles, from_zero in ways:
            most = len(best.terms) if best else most_terms
            first = _Regression(values, band, rows, avoids_poles, from_zero)
            found = _fewest_terms(first, rational, most)
            if found and (not best or len(found.terms) < most):
                best = found
            if not best and len(features) > _FEW_FEATURES:  # more ways cost much, and seldom do it
                break
        return best.formula(features, precision) if best else None
