"""What every stage of one model shares: the rows of the state, the limits and the scales.

A curve's *state* is a column of numbers that the stages read and write; `plan.py` lists its rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, number
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    at_most,
    greater,
    is_set,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.matrices import Matrix, solved, whole
from stepsmith._goals.fitter.algorithm.model import Model, Sums
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import Stage, dot, state_row
from stepsmith._program.precision import FLOAT64, Precision

GROUPS = 4  # of template curves. Each gives one restart: more find more minima, and take longer
_TAIL = 0.002  # the share of the curves that may lie beyond each end of an unknown's usual range
_WIDE = 2.5  # the ratio of a range's ends from which an unknown is judged by its logarithm
_NARROW = 1e-3  # a range over its middle
# How far inside a limit the model is evaluated, relative to the limit. At a limit of 0 the last
# gives the distance, relative to the unknown's range.
_INSIDE_A_LIMIT = 1e-15
_CLEAR_OF_KINKS = 1e-12
_INSIDE_ZERO = 1e-100
_LINEAR_WIDTH = 10.0  # a step may trust the model further in an unknown that it is linear in


@dataclass(frozen=True)
class Scales:
    """The range in which each unknown usually lies, in the state's units."""

    low: Sequence[float]
    high: Sequence[float]

    @classmethod
    def of(cls, x: np.ndarray) -> "Scales":
        """Return the ranges of some fits, which have a row for each unknown. None is empty."""
        low, high = np.quantile(x, [_TAIL, 1 - _TAIL], axis=1)
        size = np.maximum(np.abs(low), np.abs(high))
        margin = np.where(high > low, 0, np.where(size > 0, 0.25 * size, 1))
        return cls((low - margin).tolist(), (high + margin).tolist())

    def middle(self, i: int) -> float:
        """Return the middle of the range of unknown i."""
        return (self.low[i] + self.high[i]) / 2

    def is_narrow(self, i: int) -> bool:
        """Return whether the range of unknown i is narrow for its size, as a time stamp's is."""
        return self.high[i] - self.low[i] < _NARROW * abs(self.middle(i))

    def is_wide(self, i: int) -> bool:
        """Return whether unknown i keeps its sign and spans a large ratio, as a rate does."""
        low, high = sorted(map(abs, (self.low[i], self.high[i])))
        return self.low[i] * self.high[i] > 0 and high > _WIDE * low


@dataclass(frozen=True, eq=False)
class State:
    """A model with the scales of its unknowns. It gives the stages their rows and their limits."""

    model: Model
    scales: Scales
    tolerance: float

    @cached_property
    def plan(self) -> Plan:
        """The sizes and constants that the driver needs."""
        model = self.model
        shear = model.centring.basis - np.eye(model.size)
        return Plan(
            points=len(model.curves.weights),
            used=model.used.tolist(),
            root_weights=model.root_weights.tolist(),
            scaled=[model.is_homogeneous and i in model.linear for i in range(model.size)],
            restarts=GROUPS + len(model.starts),
            tolerance=self.tolerance,
            axes=min(len(model.curves.columns), 2),
            saturation=model.curves.saturation,
            uncentring=[(int(i), int(k), float(shear[i, k])) for i, k in np.argwhere(shear)],
        )

    def rows(self, name: str) -> list[Expr]:
        """Return the symbols of the state's rows of this name."""
        rows = self.plan.rows[name]
        return [state_row(name, rows.start, offset) for offset in range(len(rows))]

    def row(self, name: str) -> Expr:
        """Return the symbol of the state's one row of this name."""
        return self.rows(name)[0]

    @property
    def kept(self) -> Sums:
        """The sums that an earlier stage left in the state."""
        names = ("RSS", "DESCENT", "GRAM", "HESSIAN")
        return Sums.of([row for name in names for row in self.rows(name)], self.model.size)

    def stage(
        self,
        name: str,
        note: str,
        results: Mapping[str, Expr | Sequence[Expr]],
        precision: Precision = FLOAT64,
    ) -> Stage:
        """Return the stage that stores each of `results` in the rows that its key names."""
        stored: dict[Expr, Expr] = {}
        for key, given in results.items():
            values = [given] if isinstance(given, Expr) else given
            stored |= zip(self.rows(key), values, strict=True)
        return Stage(name, note, self.model.points, stored, precision)

    def in_units(self, i: int, value: float) -> Expr:
        """Return a value of unknown i as the state holds it, which may scale with the curve."""
        return number(value) * (self.row("UNIT") if self.plan.scaled[i] else ONE)

    def limits(self, i: int, just_inside: bool = False) -> tuple[Expr | None, Expr | None]:
        """Return the lower and the upper limit of unknown i, with None for one that it lacks.

        On a limit a slope may vanish, be infinite, or belong to the far side of a kink. So
        convergence is tested `just_inside` it, where the slope is defined. A model that has kinks
        always keeps just inside.
        """
        low, high = self.model.curves.lower[i], self.model.curves.upper[i]
        if i in self.model.nonlinear and (just_inside or self.model.has_kinks):
            share = _CLEAR_OF_KINKS if self.model.has_kinks else _INSIDE_A_LIMIT
            least = (self.scales.high[i] - self.scales.low[i]) * _INSIDE_ZERO
            if np.isfinite(low):
                low += abs(low) * share + least
            if np.isfinite(high):
                high -= abs(high) * share + least
        return (
            self.in_units(i, low) if np.isfinite(low) else None,
            self.in_units(i, high) if np.isfinite(high) else None,
        )

    def clipped(self, x: Sequence[Expr], just_inside: bool = False) -> list[Expr]:
        """Return the nearest point within the limits."""
        inside = []
        for i, value in enumerate(x):
            low, high = self.limits(i, just_inside)
            if low:
                value = at_least(value, low)
            if high:
                value = at_most(value, high)
            inside.append(value)
        return inside

    def sums_inside(self, x: Sequence[Expr]) -> Sums:
        """Return the sums at x, or just inside any limit that x lies on."""
        return self.model.sums(x if self.model.has_kinks else self.clipped(x, just_inside=True))

    def free(self, x: Sequence[Expr], descent: Sequence[Expr]) -> list[Expr]:
        """Return a flag for each unknown: 0 if it lies on a limit and `descent` points outwards."""
        flags = []
        for i, (value, direction) in enumerate(zip(x, descent, strict=True)):
            low, high = self.limits(i)
            flag = ONE
            if low:
                flag = select(greater(value, low), flag, only_if(greater(direction, 0), flag))
            if high:
                flag = select(less(value, high), flag, only_if(less(direction, 0), flag))
            flags.append(flag)
        return flags

    def widths(self, x: Sequence[Expr]) -> list[Expr]:
        """Return each unknown's *width* at x: the size of a change in it that counts as large.

        Steps, damping and standard errors are all measured in widths, so units do not matter.
        """
        widths = []
        for i, value in enumerate(x):
            low, high = self.scales.low[i], self.scales.high[i]
            if i in self.model.linear:
                widths.append((call("abs", value) + (high - low)) * _LINEAR_WIDTH)
            elif self.scales.is_wide(i):
                widths.append(call("abs", value) + min(abs(low), abs(high)))
            else:
                widths.append(call("abs", value - self.scales.middle(i)) + (high - low) / 2)
        return widths

    def bounded_step(
        self, x: Sequence[Expr], matrix: Matrix, descent: Sequence[Expr], free: Sequence[Expr]
    ) -> list[Expr]:
        """Return the end of the step p with matrix*p = descent, kept within the limits.

        This is one round of an active-set method. The unknowns that would cross a limit stop on it,
        and the others are solved for again.
        """
        ends = [a + move for a, move in zip(x, solved(matrix, descent, free), strict=True)]
        inside = self.clipped(ends)
        if inside == ends:  # no unknown has a limit
            return ends
        still_free, forced_moves = [], []
        for flag, start, end, stop in zip(free, x, ends, inside, strict=True):
            if end is not stop:
                flag = select(greater(call("abs", end - stop), 0), 0, flag)
            still_free.append(flag)
            forced_moves.append(select(is_set(flag), 0, stop - start))
        rows = zip(descent, whole(matrix), strict=True)
        moves = solved(matrix, [g - dot(row, forced_moves) for g, row in rows], still_free)
        choices = zip(still_free, x, moves, inside, strict=True)
        return self.clipped([select(is_set(f), a + move, stop) for f, a, move, stop in choices])
