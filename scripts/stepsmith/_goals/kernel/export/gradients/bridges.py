"""Slopes across a 0/0 of the equation, as in coth(x) - 1/x.

Near it their formulas cancel, though they are smooth functions of the parameters and the unknowns.
So there they are interpolated from points a little way off, which is called a *bridge*. A short
stride between those points leaves cancellation, and a long one an error of interpolation. Many
strides are tried against the true slopes, which Arb computes in high precision.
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
_CENTRES = 6  # the zeros of a divisor at which bridges are tried
_NEWTON_STEPS = 70  # to find them; a double zero converges only linearly
_MOST_BRIDGES = 2  # each multiplies the cost of the slopes by its number of nodes
_BITS = 640  # of Arb's numbers, enough for the cancellation at _HAIR
_GAIN = 100  # a bridge must cut the worst error by this factor
# The nodes of a bridge, in strides: on both sides of the 0/0, or on the one side that has values.
_ACROSS = (-4, -3, -2, -1, 1, 2, 3, 4)
_BESIDE = (1, 2, 3, 4, 5, 6)
# These distances are in units of the variable's usual size.
_HAIR = 1e-30  # the true slope at a 0/0 is taken this far beside it
_NEAREST = (0, 1e-12, 1e-8)  # where the error shows whether a bridge is needed
_FURTHER = 2.0 ** np.arange(-17, 0)  # where else a bridge is judged
_STRIDES = 2.0 ** np.arange(-14, 0)  # the strides that are tried


def _factors(part: Expr) -> Iterator[Expr]:
    """Yield smooth expressions, one of which is zero wherever `part` is."""
    if part.op == "*":
        for factor in part.args:
            yield from _factors(factor)
    elif part.op in ("/", "**", "neg", "abs", "sqrt", "cbrt"):
        yield from _factors(part.args[0])
    elif part.op == "hypot":
        yield part.args[0] * part.args[0] + part.args[1] * part.args[1]
    elif symbols(part):
        yield part


class Bridging:
    """The search for the bridges that one problem's slopes need.

    Attributes:
        results, slopes: the kernel's results, and the code for their derivatives.
        names: the parameters' and the unknowns' names, by their places as the slopes' arguments.
        points: the sample's values of those variables, by name.
        sizes: the usual size of each.
        usual: the usual size of each slope.
    """

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        results: Sequence[Expr],
        slopes: Sequence[Expr],
        names: Mapping[int, str],
    ) -> None:
        self.problem = problem
        self.results = results
        self.slopes = slopes
        self.names = names
        self.real = problem.precision.name
        self.points = problem.inputs(sample.points, sample.roots)
        self.sizes = {
            name: float(np.median(np.abs(row))) or 1.0 for name, row in self.points.items()
        }
        self.formulas = [*problem.residuals, *map(in_doubles, results)]
        usual = np.abs(np.nan_to_num(evaluate_all(slopes, self.points)))
        self.usual = np.median(usual, axis=1, keepdims=True) + _HAIR

    def _values(self, points: Points, bridges: Sequence[Bridge]) -> np.ndarray:
        """Return the slopes at these points, as the export computes them with these bridges."""
        if not bridges:
            return evaluate_all(self.slopes, points, self.real)
        *inner, last = bridges
        name = self.names[last.place]
        (stride,) = evaluate_all([last.stride], points, self.real)
        moved = ({**points, name: points[name] + stride * node} for node in last.nodes)
        return np.tensordot(last.weights, [self._values(each, inner) for each in moved], 1)

    def _truth(self, points: Points, name: str, side: int) -> np.ndarray:
        """Return the true slopes at these points, a row for each.

        The variable `name` is moved a tiny way to the `side` 1 or -1, so that a 0/0 has a value.
        """

        def exactly(roots: Sequence[Expr], by: Expr) -> list[Expr]:
            return [exact_derivative(root, by.name) for root in roots]

        entries = along_branch(self.problem.written, self.results, self.problem, exactly)
        entries = substitute(entries, {name: symbol(name) + side * _HAIR * self.sizes[name]})
        balls = in_balls(entries, {key: row.tolist() for key, row in points.items()}, _BITS)
        return np.array([[float(b) if b.is_finite() else np.nan for b in row] for row in balls])

    def _error(self, points: Points, truth: np.ndarray, bridges: Sequence[Bridge]) -> float:
        """Return the worst error of the slopes with these bridges, relative to their sizes."""
        scales = np.abs(truth) + self.usual
        errors = (np.abs(self._values(points, bridges) - truth) / scales)[np.isfinite(truth)]
        return float(np.where(np.isnan(errors), np.inf, errors).max(initial=0))

    def _centres(self, divisor: Expr) -> dict[str, np.ndarray] | None:
        """Return some zeros of a divisor, or None if none is found. They need not be roots.

        Newton's method finds them, from points of the sample where the divisor is small.
        """
        order = np.argsort(np.abs(evaluate(divisor, self.points)))
        near = order[np.linspace(0, len(order) // 10, _CENTRES).astype(int)]
        points = {name: row[near] for name, row in self.points.items()}
        names = symbols(divisor)
        # The unknowns are moved if the divisor holds any, and else its parameters.
        names = [x.name for x in self.problem.unknowns if x.name in names] or names
        parts = [divisor, *gradient(divisor, names)]
        for _ in range(_NEWTON_STEPS):
            value, *slopes = evaluate_all(parts, points)
            steps = np.nan_to_num(value / np.square(slopes).sum(axis=0) * np.array(slopes))
            points |= {name: points[name] - step for name, step in zip(names, steps, strict=True)}
            if not steps.any():
                break
        for name in names:
            is_all_but_zero = np.abs(points[name]) <= 1e-15 * self.sizes[name]
            points[name] = np.where(is_all_but_zero, 0.0, points[name])
        usual = np.nanmedian(np.abs(evaluate(divisor, self.points)))
        found = np.abs(evaluate(divisor, points)) <= 1e-12 * usual
        return {name: row[found] for name, row in points.items()} if found.any() else None

    def _beside(self, centres: Points, name: str, distances: np.ndarray) -> Points:
        """Return the points at these distances from each centre, along the variable `name`."""
        points = {key: np.repeat(row, len(distances)) for key, row in centres.items()}
        points[name] = np.add.outer(centres[name], distances * self.sizes[name]).ravel()
        return {key: self.problem.precision.nearest(row) for key, row in points.items()}

    def _has_limit(self, centres: Points, name: str, side: int) -> bool:
        """Return whether the residuals and outputs converge from this side, unlike at a pole."""
        moved = (
            self._beside(centres, name, np.array([side * each])) for each in (1e-1, 1e-3, 1e-5)
        )
        far, near, nearer = (evaluate_all(self.formulas, points) for points in moved)
        return bool((np.abs(near - nearer) <= (np.abs(far) + np.abs(near)) / 5).all(axis=0).any())

    def _candidates(
        self, divisor: Expr, centres: Points, place: int, sides: list[int]
    ) -> Iterator[Bridge]:
        """Yield bridges along the argument `place`, for each stride and each choice of nodes."""
        name, size = self.names[place], call("abs", divisor)
        # For a divisor such as k*x, a stride that suits every k is one in the divisor itself.
        steepness = derivative(divisor, name)
        units = [ONE, ONE / call("abs", steepness)] if symbols(steepness) else [ONE]
        rules: list[tuple[tuple[int, ...], int]] = [(_BESIDE, side) for side in sides]
        if len(sides) == 2:
            rules.insert(0, (_ACROSS, 1))
        for unit, (nodes, side) in itertools.product(units, rules):
            lengths = evaluate(unit, centres)
            usual = float(np.median(lengths))
            if not 0 < usual < np.inf:
                continue
            for stride in side * _STRIDES * self.sizes[name] / usual:
                edge = {**centres, name: centres[name] + lengths * stride / 2}
                # The bridge serves where the divisor is smaller than it is half a stride away.
                width = np.median(evaluate(size, edge))
                if np.isfinite(width):
                    near = call("choose", number(width), size, unit * stride, ZERO)
                    (near,) = self.problem.precision.rounded(unroll_powers([near]))
                    yield Bridge(place, near, nodes)

    def _best(self, divisor: Expr, built: list[Bridge]) -> Bridge | None:
        """Return the best bridge across a divisor's zeros, around those that are `built`.

        It is None if the slopes keep half their digits anyway, or if no bridge helps enough.
        """
        centres = self._centres(divisor)
        if not centres:
            return None
        for place, name in sorted(self.names.items(), reverse=True):
            if name not in symbols(divisor):
                continue
            sides = [side for side in (1, -1) if self._has_limit(centres, name, side)]
            if not sides:
                continue
            points = self._beside(centres, name, np.outer(sides, _NEAREST).ravel())
            before = self._error(points, self._truth(points, name, sides[0]), built)
            if before <= self.problem.precision.rounding**0.5:
                return None
            points = self._beside(centres, name, np.outer(sides, [*_NEAREST, *_FURTHER]).ravel())
            truth = self._truth(points, name, sides[0])
            candidates = self._candidates(divisor, centres, place, sides)
            errors = {each: self._error(points, truth, [*built, each]) for each in candidates}
            best = min(errors, key=errors.__getitem__, default=None)
            if best and errors[best] < min(before / _GAIN, self.problem.precision.rounding**0.3):
                return best
        return None

    @np.errstate(all="ignore")
    def bridges(self) -> list[Bridge]:
        """Return the bridges that help. Each is applied around those before it."""
        built: list[Bridge] = []
        parts = divisors(*unroll_powers(rewritten(self.formulas)), of_powers=False)
        for divisor in dict.fromkeys(each for part in parts for each in _factors(part)):
            if len(built) < _MOST_BRIDGES and (bridge := self._best(divisor, built)):
                built.append(bridge)
        return built
