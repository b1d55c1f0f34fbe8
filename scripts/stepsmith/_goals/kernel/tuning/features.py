"""Features: the cheap formulas in the parameters of which a start may be a polynomial.

The grammar's operands name sets of them:

    plain    the parameters
    scaled   the same, but the logarithm of each that has a wide range
    start    the study's start
    lead     the one feature that fits best alone
    best     as many features as there are parameters, up to five, chosen together
    cheap    the same, with more regard for their cost
    extra    the feature that adds the most to `best`
    spare    the feature that adds the most to `cheap`

The candidates are the parameters, what the equation computes from them alone, their products and
ratios, simple functions of all these, and the equation's own parts at a typical root. A set is
judged by a small least-squares fit to the band: the estimates from which the steps meet the error.

A *formulation* is one way to write the equations.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial

import numpy as np
from scipy.linalg.lapack import dposv

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, dependents, number, walk
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.algorithm.tape import bundled, evaluate
from stepsmith._goals.kernel.algorithm.tidying import tidied, uses
from stepsmith._goals.kernel.tuning.formulations import Formulation
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._program.costs import is_call, likely_cost

_SHIFTS = (0.003, 0.05, 0.4)  # of a range: how far beyond its end a singularity is put
_MOST_BASES = 16  # parts of the equation that give candidates; each candidate costs trial fits
_CHEAP_COST_WEIGHT = 3.0  # how much more `cheap` minds the cost
_TRIAL_TERMS = 22  # a larger trial is more like the final fit, but slower
_HIGHEST_TRIAL_DEGREE = 8
_FINGERPRINT_POINTS = 12  # features that agree at so many points count as copies
_SWEEPS = 2  # of swaps, through a set of one or two features; a larger set gets one
_WIDEST_FACTOR = 3.0  # by which a start that is an exponential may miss
_MOST_CHOSEN = 5  # features in `best` and `cheap`
_BESIDE_A_POLE = 1e-2  # of a typical denominator: the least that counts
_POLE_PENALTY = 4.0  # a few more terms can usually move a pole out of the box


def digit_cost(parameters: int) -> float:
    """Return about how much more a start costs if its error must fall by a factor of e."""
    return 4.0 * min(parameters, _MOST_CHOSEN)


def own_starts(formulation: Formulation) -> Vector:
    """Return code for the study's start, in the formulation's unknowns."""
    starts = formulation.chained(formulation.problem.starts, [formulation.rewrite.into])
    return tidied(bundled(unroll_powers(rewritten(starts)))).args


def in_logarithms(band: Band, roots: np.ndarray) -> tuple[Band, float] | None:
    """Return the band of log(sign*estimate) and that sign, or None if the roots change sign."""
    sign = float(np.sign(roots[0]))
    sizes, middle = sign * roots, sign * band.target
    if not (sizes > 0).all():
        return None
    below = np.log1p(np.maximum((middle - band.width) / sizes, 1 / _WIDEST_FACTOR) - 1)
    above = np.log1p(np.minimum((middle + band.width) / sizes, _WIDEST_FACTOR) - 1)
    return Band(np.log(sizes) + (above + below) / 2, (above - below) / 2), sign


def _functions_of(base: Expr, values: np.ndarray, shifted: bool) -> Iterator[Expr]:
    """Yield the log, root and reciprocal of a feature that keeps its sign, or else its square.

    With `shifted`, also yield those functions of its distance from points beyond its range.
    """
    low, high = float(values.min()), float(values.max())
    positives = []
    if low > 0:
        positives.append(base)
    elif high < 0:
        positives.append(-base)
    if shifted:
        for shift in _SHIFTS:
            gap = shift * (high - low)
            positives += [base + (gap - low), number(high + gap) - base]
    for each in positives:
        yield from (call("log", each), call("sqrt", each), ONE / each)
    if low < 0 < high:
        yield base * base


def _monomials(units: Sequence[np.ndarray], degree: int) -> np.ndarray:
    """Return a row for each product of up to `degree` of the rows `units`, beginning with 1."""
    products: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(units[0]))}
    for count in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(len(units)), count):
            products[factors] = products[factors[:-1]] * units[factors[-1]]
    return np.array(list(products.values()))


def _least_squares(columns: np.ndarray, target: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the coefficients with which these functions best fit `target`, weighted by 1/width."""
    weighted = columns / width
    gram = weighted @ weighted.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-13  # keeps the matrix positive definite
    return dposv(gram, weighted @ (target / width))[1]


def _polynomial_misses(monomials: np.ndarray, target: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return a least-squares polynomial's miss at each point, in widths of the band."""
    return (_least_squares(monomials, target, width) @ monomials - target) / width


def _ratio_misses(monomials: np.ndarray, target: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return a fitted ratio's miss at each point, in widths of the band.

    It takes two rounds of Sanathanan and Koerner's (1963) method: fit numerator -
    target*denominator linearly, weighted by the last denominator.
    """
    columns, scaled_width = np.vstack([monomials, -target * monomials[1:]]), width
    for _ in range(2):
        solution = _least_squares(columns, target, scaled_width)
        denominator = 1 + solution[len(monomials) :] @ monomials[1:]
        has_pole = denominator.min() <= 0
        sizes = np.abs(denominator)
        floor = np.median(sizes) * (_BESIDE_A_POLE if has_pole else 0.0)
        scaled_width = width * np.maximum(sizes, floor)
    misses = (solution @ columns - target) / scaled_width
    return misses * _POLE_PENALTY if has_pole else misses


class FeaturePool:
    """The candidate features for one unknown of a formulation, with their values on its sample.

    Attributes:
        band: what a start must meet for `steps` to succeed, divided by the unknown's factor. That
            holds the powers with which the root vanishes, and is 1 if it never does.
        selector: gives the `Selector` for a kind of fit.
        shared: what a step computes from the parameters alone. A feature gets that for free.
        units: each feature's values, scaled to [-1, 1].
        places: each feature's position in a fixed order.
    """

    def __init__(self, formulation: Formulation, steps: tuple[str, ...], unknown: int) -> None:
        self.formulation, self.problem, self.unknown = formulation, formulation.problem, unknown
        self.inputs, self.starts = formulation.sample.inputs, own_starts(formulation)
        self.start = self.starts[unknown]
        self.band, self.roots = formulation.cofactor_band(steps, self.problem.max_error, unknown)
        self.selector = cache(partial(Selector, self))
        # Whatever `steps` are, Halley's stands for them in finding and pricing features, since it
        # holds the equation and its derivatives.
        self._step = formulation.step("halley")
        self._varying = dependents(self._step, self.problem.unknowns)
        self.shared = set(walk(self._step)) - self._varying
        self.units: dict[Expr, np.ndarray] = {}
        with np.errstate(all="ignore"):
            candidates = [*self._simple_candidates(), *self._equation_parts()]
            self._add_distinct(sorted(dict.fromkeys(map(tidied, candidates)), key=self.cost))
        # Fixed here, so that what is chosen never depends on what was asked before.
        self.places = {feature: place for place, feature in enumerate(self.units)}

    def _add_distinct(self, features: Sequence[Expr]) -> None:
        """Add the features, except those that are a scaled and shifted copy of an earlier one.

        A copy stays if an operand names it.
        """
        seen = set()
        operands = {*self.problem.domain.parameters, *self.scaled, self.start}
        for feature in filter(self.add, features):
            fingerprint = np.abs(self.units[feature][:_FINGERPRINT_POINTS]).round(7).tobytes()
            if fingerprint in seen and feature not in operands:
                del self.units[feature]
            seen.add(fingerprint)

    def add(self, feature: Expr) -> bool:
        """Add a feature if it is usable, and return whether the pool has it.

        It must be finite everywhere, and vary by more than its rounding. A parameter has no
        rounding, so it is added however narrow its range is.
        """
        values = evaluate(feature, self.inputs)
        varies = np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max()
        if varies or feature in self.problem.domain.parameters:
            self.units[feature] = (values - values.min()) * (2 / (np.ptp(values) or 1.0)) - 1
        return feature in self.units

    @cached_property
    def scaled(self) -> list[Expr]:
        """The parameters, with the logarithm in place of each that has a wide range."""
        pairs = zip(self.problem.domain.parameters, self.problem.domain.axes, strict=True)
        return [call("log", parameter) if axis.is_wide else parameter for parameter, axis in pairs]

    def cost(self, *features: Expr) -> int:
        """Return the cost of these features, beyond what a step computes anyway."""
        return likely_cost(features, self.shared)

    def _simple_candidates(self) -> Iterator[Expr]:
        """Yield the parameters, the start, their simple combinations, and functions of those."""
        parameters = self.problem.domain.parameters
        hoisted = [n for n in walk(self._step) if n.args and n in self.shared]
        mixed = [
            feature
            for a, b in itertools.combinations(parameters, 2)
            for feature in (a * b, a / b, b / a)
        ]
        first = [*parameters, self.start]
        for base in [*first, *hoisted[:_MOST_BASES], *mixed]:
            values = evaluate(base, self.inputs)
            if base.op != NUMBER and np.isfinite(values).all():
                yield base
                yield from _functions_of(base, values, shifted=base in first)

    def _equation_parts(self) -> Iterator[Expr]:
        """Yield the equation's calls, residuals and steps, at typical roots and at the start."""
        formulation = self.formulation
        residuals = unroll_powers(formulation.rewrite.residuals)
        varying = dependents(residuals, self.problem.unknowns)
        nodes = [node for node in walk(residuals) if node in varying]
        parts = [part for node in nodes if is_call(node) for part in (node, node.args[0])]
        if len(self.starts) > 1:  # what its equations share, such as a radius
            counts = uses(bundled(residuals))
            parts += [node for node in nodes if node.args and counts[node] > 1][:_MOST_BASES]
        parts += [*residuals, formulation.step("newton")[self.unknown]]
        typical = np.quantile(formulation.roots, (0.1, 0.5, 0.9), axis=1).tolist()
        for estimates in (*(tuple(map(number, each)) for each in typical), self.starts):
            yield from formulation.chained(estimates, [(*parts, self._step[self.unknown])])


class Selector:
    """A chooser of features for one kind of fit, by trial fits of about a fixed size."""

    def __init__(self, pool: FeaturePool, fit: str) -> None:
        self.pool, self.rational = pool, fit == "ratio"
        logarithms = fit == "power" and in_logarithms(pool.band, pool.roots)
        self.band = logarithms[0] if logarithms else pool.band
        self.size = len(pool.problem.domain)
        self._misfits: dict[tuple[Expr, ...], float] = {}

    def _trial_degree(self, features: int) -> int:
        """Return the highest degree at which a trial in so many features has few enough terms."""
        most = _TRIAL_TERMS if self.size > 1 else _TRIAL_TERMS // 3
        polynomials = 2 if self.rational else 1
        degree = 2 if features > 2 and not self.rational else 1
        while (
            polynomials * math.comb(features + degree + 1, features) <= most
            and degree < _HIGHEST_TRIAL_DEGREE
        ):
            degree += 1
        return degree

    def misfit(self, features: Sequence[Expr], rows: np.ndarray | slice = slice(None)) -> float:
        """Return the logarithm of a trial fit's typical miss at `rows`, in widths of the band."""
        units = [self.pool.units[feature][rows] for feature in features]
        monomials = _monomials(units, self._trial_degree(len(units)))
        target, width = self.band.target[rows], self.band.width[rows]
        misses = (_ratio_misses if self.rational else _polynomial_misses)(monomials, target, width)
        mean = np.log(np.mean(misses**4) + 1e-6) / 4  # a high power stands in for the worst
        return float(np.nan_to_num(mean, nan=np.inf))

    def price(self, features: Sequence[Expr], cost_weight: float = 1.0) -> float:
        """Return a rough cost of a start in these features: a worse fit will need more terms."""
        key = tuple(sorted(set(features), key=self.pool.places.__getitem__))
        if key not in self._misfits:
            with np.errstate(all="ignore"):
                self._misfits[key] = self.misfit(key)
        return digit_cost(self.size) * self._misfits[key] + cost_weight * self.pool.cost(*features)

    def _addition(self, others: Sequence[Expr], cost_weight: float = 1.0) -> list[Expr]:
        """Return a list of the one feature that best adds to `others`; empty if none is left."""
        left = [feature for feature in self.pool.places if feature not in others]
        return sorted(left, key=lambda feature: self.price([*others, feature], cost_weight))[:1]

    def _chosen(self, cost_weight: float) -> list[Expr]:
        """Return a good set of features, with their own cost counted `cost_weight` times.

        It begins as the best of a few obvious sets, and each feature in turn is swapped for the
        best replacement. With many parameters, features are added greedily instead.
        """
        if self.size > _MOST_CHOSEN:  # so many would leave each too low a degree
            chosen: list[Expr] = []
            for _ in range(_MOST_CHOSEN):
                chosen += self._addition(chosen, cost_weight)
            return chosen
        scaled, lead = self.operand("scaled"), self.operand("lead")
        obvious = [self.operand("plain"), scaled]
        obvious += [[*scaled[:i], *scaled[i + 1 :], *lead] for i in range(len(scaled))]
        chosen = min(obvious, key=lambda features: self.price(features, cost_weight))
        sweeps = _SWEEPS if len(chosen) < 3 else 1
        for _ in range(sweeps * len(chosen)):
            chosen = chosen[1:] + self._addition(chosen[1:], cost_weight)
        return list(dict.fromkeys(chosen))

    @cached_property
    def best(self) -> list[Expr]:
        """The set of features with the lowest price."""
        return self._chosen(1.0)

    @cached_property
    def cheap(self) -> list[Expr]:
        """The best set of features when their own cost counts for more."""
        return self._chosen(_CHEAP_COST_WEIGHT)

    def operand(self, name: str) -> list[Expr]:
        """Return the usable features that an operand of the grammar names."""
        pool = self.pool
        features: dict[str, Callable[[], list[Expr]]] = {
            "plain": lambda: pool.problem.domain.parameters,
            "scaled": lambda: pool.scaled,
            "start": lambda: [pool.start],
            "lead": lambda: self._addition([]),
            "best": lambda: self.best,
            "cheap": lambda: self.cheap,
            "extra": lambda: self._addition(self.best),
            "spare": lambda: self._addition(self.cheap, _CHEAP_COST_WEIGHT),
        }
        return [feature for feature in features[name]() if feature in pool.units]
