"""Slopes across a 0/0 of the equation, as in coth(x) - 1/x.

Near it their formulas cancel, though they are smooth functions of the parameters and the unknowns.
So there they are interpolated from points a little way off. Arb says where that is needed, and
how far off is best.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stepsmith._expressions.calculus import derivative, exact_derivative, gradient
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import (
    ONE,
    ZERO,
    Expr,
    call,
    number,
    substitute,
    symbol,
    symbols,
)
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate, evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls, in_doubles
from stepsmith._goals.kernel.export.gradients.description import Bridge
from stepsmith._goals.kernel.export.gradients.slopes import along_branch, divisors

Points = Mapping[str, np.ndarray]
_CENTRES, _NEWTON_STEPS, _MOST_BRIDGES, _BITS = 6, 70, 2, 640
_ACROSS, _BESIDE = (-4, -3, -2, -1, 1, 2, 3, 4), (1, 2, 3, 4, 5, 6)
# In units of the variable's usual size.
_HAIR, _NEAREST, _FURTHER = 1e-30, (0, 1e-12, 1e-8), 2.0 ** np.arange(-17, 0)
_STRIDES = 2.0 ** np.arange(-14, 0)
_GAIN = 100  # a bridge must cut the worst error by so much


def _factors(part: Expr) -> Iterator[Expr]:
    """Smooth parts that are zero where `part` is."""
    if part.op in ("*", "/", "**", "neg", "abs", "sqrt", "cbrt"):
        for arg in part.args[: 1 + (part.op == "*")]:
            yield from _factors(arg)
    elif part.op == "hypot":
        yield part.args[0] * part.args[0] + part.args[1] * part.args[1]
    elif symbols(part):
        yield part


class Bridging:
    """`names` are the parameters' and the unknowns', by their places as the slopes' arguments."""

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        results: Sequence[Expr],
        slopes: Sequence[Expr],
        names: Mapping[int, str],
    ) -> None:
        self.problem, self.results, self.slopes, self.names = problem, results, slopes, names
        self.points, self.real = problem.inputs(sample.points, sample.roots), problem.precision.name
        self.sizes = {
            name: float(np.median(np.abs(row))) or 1.0 for name, row in self.points.items()
        }
        self.formulas = [*problem.residuals, *map(in_doubles, results)]
        usual = np.abs(np.nan_to_num(evaluate_all(slopes, self.points)))
        self.usual = np.median(usual, axis=1, keepdims=True) + _HAIR

    def _values(self, points: Points, bridges: Sequence[Bridge]) -> np.ndarray:
        """As the export computes them."""
        if not bridges:
            return evaluate_all(self.slopes, points, self.real)
        *inner, last = bridges
        name, (stride,) = self.names[last.place], evaluate_all([last.stride], points, self.real)
        moved = ({**points, name: points[name] + stride * node} for node in last.nodes)
        return np.tensordot(last.weights, [self._values(each, inner) for each in moved], 1)

    def _truth(self, points: Points, name: str, side: int) -> np.ndarray:
        """A hair's breadth to one side, so that the 0/0 itself has a value."""

        def exactly(roots: Sequence[Expr], by: Expr) -> list[Expr]:
            return [exact_derivative(root, by.name) for root in roots]

        entries = along_branch(self.problem.written, self.results, self.problem, exactly)
        entries = substitute(entries, {name: symbol(name) + side * _HAIR * self.sizes[name]})
        balls = in_balls(entries, {key: row.tolist() for key, row in points.items()}, _BITS)
        return np.array([[float(b) if b.is_finite() else np.nan for b in row] for row in balls])

    def _error(self, points: Points, truth: np.ndarray, bridges: Sequence[Bridge]) -> float:
        scales = np.abs(truth) + self.usual
        errors = (np.abs(self._values(points, bridges) - truth) / scales)[np.isfinite(truth)]
        return float(np.where(np.isnan(errors), np.inf, errors).max(initial=0))

    def _centres(self, divisor: Expr) -> dict[str, np.ndarray] | None:
        """Zeros of the divisor, near some of the sample's nearest points. They need be no roots."""
        order = np.argsort(np.abs(evaluate(divisor, self.points)))
        near = order[np.linspace(0, len(order) // 10, _CENTRES).astype(int)]
        points = {name: row[near] for name, row in self.points.items()}
        names = symbols(divisor)
        names = [x.name for x in self.problem.unknowns if x.name in names] or names
        parts = [divisor, *gradient(divisor, names)]
        for _ in range(_NEWTON_STEPS):
            value, *slopes = evaluate_all(parts, points)
            steps = np.nan_to_num(value / np.square(slopes).sum(axis=0) * np.array(slopes))
            points |= {name: points[name] - step for name, step in zip(names, steps, strict=True)}
            if not steps.any():
                break
        for name in names:
            points[name] = points[name] * (np.abs(points[name]) > 1e-15 * self.sizes[name])
        usual = np.nanmedian(np.abs(evaluate(divisor, self.points)))
        found = np.abs(evaluate(divisor, points)) <= 1e-12 * usual
        return {name: row[found] for name, row in points.items()} if found.any() else None

    def _beside(self, centres: Points, name: str, distances: np.ndarray) -> Points:
        points = {key: np.repeat(row, len(distances)) for key, row in centres.items()}
        points[name] = np.add.outer(centres[name], distances * self.sizes[name]).ravel()
        return {key: self.problem.precision.nearest(row) for key, row in points.items()}

    def _has_limit(self, centres: Points, name: str, side: int) -> bool:
        """Whether the residuals and outputs stay bounded on this side, as they do at no pole."""
        moved = (
            self._beside(centres, name, np.array([side * each])) for each in (1e-1, 1e-3, 1e-5)
        )
        far, near, nearer = (evaluate_all(self.formulas, points) for points in moved)
        return bool((np.abs(near - nearer) <= (np.abs(far) + np.abs(near)) / 5).all(axis=0).any())

    def _candidates(
        self, divisor: Expr, centres: Points, place: int, sides: list[int]
    ) -> Iterator[Bridge]:
        name, size = self.names[place], call("abs", divisor)
        # For a divisor such as k*x, a stride that suits every k is one in the divisor itself.
        steepness = derivative(divisor, name)
        units = [ONE, ONE / call("abs", steepness)] if symbols(steepness) else [ONE]
        rules = [(_ACROSS, 1)] * (len(sides) == 2) + [(_BESIDE, side) for side in sides]
        for unit, (nodes, side) in itertools.product(units, rules):
            lengths = evaluate(unit, centres)
            if not 0 < (usual := float(np.median(lengths))) < np.inf:
                continue
            for stride in side * _STRIDES * self.sizes[name] / usual:
                edge = {**centres, name: centres[name] + lengths * stride / 2}
                if np.isfinite(width := np.median(evaluate(size, edge))):
                    near = call("choose", number(width), size, unit * stride, ZERO)
                    (near,) = self.problem.precision.rounded(unroll_powers([near]))
                    yield Bridge(place, near, nodes)

    def _best(self, divisor: Expr, built: list[Bridge]) -> Bridge | None:
        if not (centres := self._centres(divisor)):
            return None
        for place, name in sorted(self.names.items(), reverse=True):
            sides = [
                side
                for side in (1, -1)
                if name in symbols(divisor) and self._has_limit(centres, name, side)
            ]
            if not sides:
                continue
            points = self._beside(centres, name, np.outer(sides, _NEAREST).ravel())
            before = self._error(points, self._truth(points, name, sides[0]), built)
            if before <= self.problem.precision.rounding**0.5:
                return None
            points = self._beside(centres, name, np.outer(sides, [*_NEAREST, *_FURTHER]).ravel())
            truth, candidates = (
                self._truth(points, name, sides[0]),
                self._candidates(divisor, centres, place, sides),
            )
            errors = {each: self._error(points, truth, [*built, each]) for each in candidates}
            best = min(errors, key=errors.__getitem__, default=None)
            if best and errors[best] < min(before / _GAIN, self.problem.precision.rounding**0.3):
                return best
        return None

    @np.errstate(all="ignore")
    def bridges(self) -> list[Bridge]:
        """Each lies around those before it."""
        built: list[Bridge] = []
        parts = divisors(*unroll_powers(rewritten(self.formulas)), of_powers=False)
        for divisor in dict.fromkeys(each for part in parts for each in _factors(part)):
            if len(built) < _MOST_BRIDGES and (bridge := self._best(divisor, built)):
                built.append(bridge)
        return built
