"""Where the equations have poles, as markers: expressions that are constant between them.

A marker is the sign of a divisor's factor, or the number of the period that a tangent's argument
is in. Two points at which a marker differs have a pole between them. A periodic divisor gets both:
its sign changes exactly at the pole, and its period tells of two poles that are passed at once.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stepsmith._expressions.nodes import NUMBER, Expr, call, number, symbols, walk
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.export.branchless import if_nonzero, sign_of, smaller

_ZERO_WITH_ARGUMENT = ("neg", "abs", "sqrt", "cbrt", "sinh", "tanh", "expm1", "atan", "erf")
_GAMMAS = ("gamma", "gammaln", "digamma")  # with poles at 0, -1, -2, ...
# The distances at which a marker is tried along a variable, in units of that variable's size.
_REACH = np.geomspace(1e-3, 1e6, 150)
_CHANGES_A_LINE = 3  # more would catch a true pole among removable ones, but take longer
_BISECTIONS = 70  # enough for every digit of a double
# A residual is compared at these two distances from a singular point, in the same units.
_NEAR = 1e-12
_FAR = 1e-6


def _period(a: Expr) -> Expr:
    """Return the marker that changes where `a` is halfway between whole numbers."""
    return if_nonzero(a, call("nearest", a), 0)


def _of_zeros(divisor: Expr) -> Iterator[Expr]:
    """Yield markers of a divisor's zeros, factor by factor, since a square keeps its sign."""
    op, args = divisor.op, divisor.args
    if op == "*":
        for factor in args:
            yield from _of_zeros(factor)
    elif op in ("/", "**", *_ZERO_WITH_ARGUMENT):
        yield from _of_zeros(args[0])
    elif op in ("sin", "tan"):
        yield from (sign_of(call("sin", args[0])), _period(args[0] * (1 / math.pi) - 0.5))
    elif op == "cos":
        yield from (sign_of(divisor), _period(args[0] * (1 / math.pi)))
    elif op not in ("exp", "cosh"):
        yield sign_of(divisor)


def _may_be_negative(exponent: Expr) -> bool:
    return exponent.op != NUMBER or exponent.value < 0


def _candidates(residuals: Sequence[Expr]) -> Iterator[Expr]:
    """Yield a marker for each place where an operation in the residuals is singular."""
    for node in walk(residuals):
        op, args = node.op, node.args
        if op == "/":
            yield from _of_zeros(args[1])
        elif op in ("coth", "log") or (op == "**" and _may_be_negative(args[1])):
            yield from _of_zeros(args[0])
        elif op == "tan":
            yield from _of_zeros(call("cos", args[0]))
        elif op in _GAMMAS:
            yield from (sign_of(args[0]), _period(smaller(args[0], number(0.5)) - 0.5))


class _Survey:
    """A search for true poles, along each parameter and unknown in turn from one point."""

    def __init__(self, problem: Problem, point: Sequence[float], root: Sequence[float]) -> None:
        self.names = [each.name for each in (*problem.domain.parameters, *problem.unknowns)]
        widths = np.array([axis.high - axis.low for axis in problem.domain.axes])
        # At a round value, such as 0, a pole's residue may happen to vanish.
        shifts = widths * 1e-3 * np.sqrt(np.arange(len(widths)) + math.pi)
        self.centre = np.array([*(np.array(point) + shifts), *root])
        self.units = np.where(self.centre == 0, 1.0, np.abs(self.centre))
        self.residuals = Evaluation(problem.equations)

    def _inputs(self, place: int, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return points at which the variable `place` has these values, and no other moves."""
        points = np.repeat(self.centre[:, None], len(values), axis=1)
        points[place] = values
        return dict(zip(self.names, points, strict=True))

    def _changes(self, marker: Expr, place: int, direction: int) -> np.ndarray:
        """Return the nearest values of one variable at which the marker changes."""

        def marks(values: np.ndarray) -> np.ndarray:
            return evaluate_all([marker], self._inputs(place, values))[0]

        line = self.centre[place] + direction * self.units[place] * np.append(0, _REACH)
        cells = np.flatnonzero(np.diff(marks(line)))[:_CHANGES_A_LINE]
        near, far = line[cells], line[cells + 1]
        if len(cells):
            near_marks = marks(near)
            for _ in range(_BISECTIONS):
                middle = (near + far) / 2
                is_before = marks(middle) == near_marks
                near, far = np.where(is_before, middle, near), np.where(is_before, far, middle)
        return near

    def _is_unbounded(self, place: int, value: float) -> bool:
        """Return whether a residual varies as much very near the value as further from it.

        A bounded residual would vary far less there. `place` is the variable that has this value.
        """
        unit = abs(value) + _REACH[0] * self.units[place]
        offsets = np.multiply.outer(np.outer([_NEAR, _FAR], [1, 2]), [-unit, unit])
        inputs = self._inputs(place, value + offsets.ravel())
        values = self.residuals.within(inputs, lambda values, _: 1e-15 * np.abs(values))
        values = values.reshape(-1, *offsets.shape)  # by residual, distance, multiple and side
        near, far = (np.abs(values[:, k, 0] - values[:, k, 1]) for k in range(2))
        rounding = 1e-13 * np.abs(values[:, 0, 0])
        return bool(np.isinf(values).any() or (near > far / 2 + rounding).any())

    @np.errstate(all="ignore")
    def is_removable(self, marker: Expr) -> bool:
        """Return whether a marker is seen to change, and only where the residuals stay bounded."""
        changes = [
            (place, value)
            for place, name in enumerate(self.names)
            if name in symbols(marker)
            for direction in (-1, 1)
            for value in self._changes(marker, place, direction)
        ]
        return bool(changes) and not any(self._is_unbounded(*each) for each in changes)


def pole_markers(problem: Problem, point: Sequence[float], root: Sequence[float]) -> list[Expr]:
    """Return the markers of the poles, given a point of the domain and its root.

    A removable singularity gets none, since a root passes through it: `coth(x) - 1/x` at 0.
    """
    survey = _Survey(problem, point, root)
    markers = dict.fromkeys(_candidates(problem.residuals))
    return [each for each in markers if symbols(each) and not survey.is_removable(each)]
