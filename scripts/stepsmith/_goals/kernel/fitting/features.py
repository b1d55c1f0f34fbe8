"""What a start may be a formula of. The grammar's operands name sets of these features.

    plain    the parameters
    scaled   the same, but the logarithm of each that has a wide range
    turned   the same, mixed so that the root bends along the fewest of them
    start    the study's start
    lead     the one feature that says the most
    best     as many features as there are parameters, chosen together
    cheap    the same, with more regard for their cost
    extra    the feature that adds the most to `best`
    spare    the feature that adds the most to `cheap`

The candidates are the parameters, what the equation computes from them alone, their products and
ratios, simple functions of all these, and the equation's own parts at a typical root.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, number, total, walk
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algebra.steps import chained
from stepsmith._goals.kernel.algebra.terms import varies
from stepsmith._goals.kernel.fitting.regression import Band
from stepsmith._goals.kernel.fitting.views import View
from stepsmith._goals.kernel.problem import Problem
from stepsmith._goals.kernel.program.operations import CALL_COSTS, likely_cost
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.program.tidying import tidied

_SHIFTS = (0.003, 0.05, 0.4)  # of a range: how far beyond its end a singularity is put
_MOST_BASES = 16
_THRIFT = 3.0  # how much more `cheap` minds the cost
_TRIAL_TERMS = 22
_SWEEPS = 2
_WIDEST_FACTOR = 3.0  # by which a start that is an exponential may miss
_TURNING_DEGREE = 4
_FAINT = 0.02  # a smaller part of a direction is not worth its product
_POLE_PENALTY = 4.0  # a few more terms can usually move a pole out of the box


def digit_cost(parameters: int) -> float:
    """About what a start pays, in terms, to divide its error by e."""
    return 4.0 * parameters


def own_start(problem: Problem, view: View) -> Expr:
    start = chained(problem.start, [view.rewrite.into])
    return tidied(unroll_powers(rewritten([start]))[0])


def in_logarithms(band: Band, roots: np.ndarray) -> tuple[Band, float] | None:
    """The band of log(sign*estimate), and that sign, if the roots keep to one."""
    sign = float(np.sign(roots[0]))
    sizes, middle = sign * roots, sign * band.target
    if not (sizes > 0).all():
        return None
    below = np.log1p(np.maximum((middle - band.width) / sizes, 1 / _WIDEST_FACTOR) - 1)
    above = np.log1p(np.minimum((middle + band.width) / sizes, _WIDEST_FACTOR) - 1)
    return Band(np.log(sizes) + (above + below) / 2, (above - below) / 2), sign


def _functions_of(base: Expr, values: np.ndarray, shifted: bool) -> Iterator[Expr]:
    low, high = float(values.min()), float(values.max())
    positives = [base] if low > 0 else [-base] if high < 0 else []
    for shift in _SHIFTS if shifted else ():
        gap = shift * (high - low)
        positives += [base + (gap - low), number(high + gap) - base]
    for each in positives:
        yield from (call("log", each), call("sqrt", each), ONE / each)
    if low < 0 < high:
        yield base * base


class Candidates:
    """A view's candidate features, with their values on its sample. The band of `steps` weighs
    the points."""

    def __init__(self, problem: Problem, view: View, steps: tuple[str, ...]) -> None:
        self.problem, self.view, self.inputs = problem, view, view.sample.inputs
        self.start = own_start(problem, view)
        self.band = view.band(steps, problem.max_error)
        self.shared = {node for node in walk([view.step("halley")]) if not varies(node)}
        self.units: dict[Expr, np.ndarray] = {}
        seen, named = set(), [*problem.parameters, *self.scaled, self.start]
        with np.errstate(all="ignore"):
            for feature in sorted(dict.fromkeys(map(tidied, self._all())), key=self.cost):
                if self.add(feature):
                    key = np.abs(self.units[feature][:12]).round(7).tobytes()
                    if key in seen and feature not in named:  # the same up to scale and shift
                        del self.units[feature]
                    seen.add(key)
        # Fixed here, so that what is chosen never depends on what was asked before.
        self.pool = {feature: place for place, feature in enumerate(self.units)}

    def add(self, feature: Expr) -> bool:
        """Unless it is constant, or undefined somewhere."""
        values = evaluate(feature, self.inputs)
        if np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max():
            self.units[feature] = (values - values.min()) * (2 / np.ptp(values)) - 1
        return feature in self.units

    @cached_property
    def scaled(self) -> list[Expr]:
        pairs = zip(self.problem.parameters, self.problem.axes, strict=True)
        return [call("log", parameter) if axis.is_wide else parameter for parameter, axis in pairs]

    def cost(self, *features: Expr) -> int:
        return likely_cost(features, self.shared)

    def _all(self) -> Iterator[Expr]:
        view, parameters = self.view, self.problem.parameters
        hoisted = [n for n in walk([view.step("halley")]) if n.args and n in self.shared]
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
        typical = map(number, np.quantile(view.roots, (0.1, 0.5, 0.9)))
        parts = [
            part
            for node in walk([view.rewrite.residual])
            if node.op in CALL_COSTS and varies(node)
            for part in (node, node.args[0])
        ]
        for estimate in (*typical, self.start):
            for part in (*parts, view.rewrite.residual, view.step("newton"), view.step("halley")):
                yield chained(estimate, [part])


class Survey:
    """Ranks sets of features for one kind of fit, by a least-squares fit of about fixed size."""

    def __init__(self, candidates: Candidates, fit: str) -> None:
        self.candidates, self.rational = candidates, fit == "ratio"
        logarithms = fit == "power" and in_logarithms(candidates.band, candidates.view.roots)
        self.band = logarithms[0] if logarithms else candidates.band
        self.size = len(candidates.problem.axes)
        self._misfits: dict[tuple[Expr, ...], float] = {}

    def misfit(self, features: Sequence[Expr], rows: np.ndarray | slice = slice(None)) -> float:
        """The logarithm of the mean miss, in widths of the band."""
        units = [self.candidates.units[feature][rows] for feature in features]
        target, width = self.band.target[rows], self.band.width[rows]
        most = _TRIAL_TERMS if self.size > 1 else _TRIAL_TERMS // 3
        degree = 1 + (len(units) > 2 and not self.rational)
        while (1 + self.rational) * math.comb(len(units) + degree + 1, len(units)) <= most:
            degree += 1
        columns, level = [np.ones(len(target))], [(0, np.ones(len(target)))]
        for _ in range(degree):
            level = [(i, c * units[i]) for first, c in level for i in range(first, len(units))]
            columns += [column for _, column in level]
        above = np.array(columns)
        matrix = np.vstack([above, -target * above[1:]]) if self.rational else above
        below = np.ones(len(target))
        for _ in range(1 + self.rational):
            weighted = matrix / (width * below)
            gram = weighted @ weighted.T
            gram.flat[:: len(gram) + 1] *= 1 + 1e-13
            solution = dposv(gram, weighted @ (target / (width * below)))[1]
            if self.rational:
                signed = 1 + solution[len(above) :] @ above[1:]
                below = np.maximum(np.abs(signed), 1e-3 if signed.min() <= 0 else 0)
        misses = (solution @ matrix - target) / (width * below)
        if self.rational and signed.min() <= 0:
            misses *= _POLE_PENALTY
        return float(np.nan_to_num(np.log(np.mean(misses**4) + 1e-6) / 4, nan=np.inf))

    def price(self, features: Sequence[Expr], thrift: float = 1.0) -> float:
        """A rough cost of a start in these features: more terms make up for a worse fit."""
        key = tuple(sorted(set(features), key=self.candidates.pool.__getitem__))
        if key not in self._misfits:
            with np.errstate(all="ignore"):
                self._misfits[key] = self.misfit(key)
        return digit_cost(self.size) * self._misfits[key] + thrift * self.candidates.cost(*features)

    def _addition(self, others: Sequence[Expr], thrift: float = 1.0) -> list[Expr]:
        left = [feature for feature in self.candidates.pool if feature not in others]
        return sorted(left, key=lambda feature: self.price([*others, feature], thrift))[:1]

    def _chosen(self, thrift: float) -> list[Expr]:
        """From the best of the obvious sets, by swapping one feature at a time."""
        scaled, lead = self.operand("scaled"), self.operand("lead")
        obvious = [self.operand("plain"), scaled]
        obvious += [[*scaled[:i], *scaled[i + 1 :], *lead] for i in range(len(scaled))]
        chosen = min(obvious, key=lambda features: self.price(features, thrift))
        for _ in range(_SWEEPS * len(chosen) if len(chosen) < 3 else len(chosen)):
            chosen = chosen[1:] + self._addition(chosen[1:], thrift)
        return list(dict.fromkeys(chosen))

    @cached_property
    def best(self) -> list[Expr]:
        return self._chosen(1.0)

    @cached_property
    def cheap(self) -> list[Expr]:
        return self._chosen(_THRIFT)

    @cached_property
    def turned(self) -> list[Expr]:
        """The directions are the principal axes of a trial fit's gradients, about their mean."""
        candidates, features = self.candidates, self.operand("scaled")
        if len(features) < 2:
            return features
        units = np.array([candidates.units[feature] for feature in features])
        every = itertools.product(range(_TURNING_DEGREE + 1), repeat=len(units))
        powers = np.array([each for each in every if sum(each) <= _TURNING_DEGREE])

        def monomials(at: np.ndarray) -> np.ndarray:
            return np.prod(at.T[:, None] ** powers, axis=2)

        solution = np.linalg.lstsq(monomials(units), self.band.target)[0]
        nudges = 1e-3 * np.eye(len(units))[:, :, None]
        gradients = [
            (monomials(units + nudge) - monomials(units - nudge)) @ solution for nudge in nudges
        ]
        directions = np.linalg.eigh(np.cov(gradients))[1].T[:0:-1]
        spans = np.array([np.ptp(evaluate(feature, candidates.inputs)) for feature in features])
        turned, left = [], list(range(len(features)))
        for direction in directions[:2]:
            pivot = max(left, key=lambda axis: abs(direction[axis]))
            left.remove(pivot)
            weights = direction / spans * (np.abs(direction) > _FAINT)
            weights = (weights / (direction[pivot] / spans[pivot])).tolist()
            turned.append(total(f * weight for f, weight in zip(features, weights, strict=True)))
            candidates.add(turned[-1])
        return turned + [features[axis] for axis in left]

    def operand(self, name: str) -> list[Expr]:
        candidates = self.candidates
        features: dict[str, Callable[[], list[Expr]]] = {
            "plain": lambda: candidates.problem.parameters,
            "scaled": lambda: candidates.scaled,
            "turned": lambda: self.turned,
            "start": lambda: [candidates.start],
            "lead": lambda: self._addition([]),
            "best": lambda: self.best,
            "cheap": lambda: self.cheap,
            "extra": lambda: self._addition(self.best),
            "spare": lambda: self._addition(self.cheap, _THRIFT),
        }
        return [feature for feature in features[name]() if feature in candidates.units]
