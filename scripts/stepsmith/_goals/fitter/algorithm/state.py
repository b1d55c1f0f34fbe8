"""What the stages of a course share: the rows of the state, the limits and the scales."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, number
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    at_most,
    greater,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.matrices import Matrix
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.stage import Stage, rows_named
from stepsmith._program.precision import FLOAT64, Precision

_TAIL = 0.002  # the share of the curves that may lie beyond each end of an unknown's usual range
_WIDE = 2.5  # the ratio of a range's ends from which an unknown is judged by its logarithm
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

    def is_wide(self, i: int) -> bool:
        """Return whether unknown i keeps its sign and spans a large ratio, as a rate does."""
        low, high = sorted(map(abs, (self.low[i], self.high[i])))
        return self.low[i] * self.high[i] > 0 and high > _WIDE * low


@dataclass(frozen=True, eq=False)
class State:
    """A model with the scales of its unknowns. It gives a course's stages their rows and limits."""

    model: Model
    scales: Scales

    def rows(self, name: str) -> list[Expr]:
        """Return the symbols of the state's rows of this name."""
        return rows_named(self.model.plan, name)

    @property
    def kept_matrix(self) -> Matrix:
        """The matrix that an earlier step left in the state."""
        entries = iter(self.rows("GRAM"))
        return [[next(entries) for _ in range(i + 1)] for i in range(self.model.size)]

    def stage(
        self,
        name: str,
        note: str,
        results: Mapping[Any, Expr | Iterable[Expr]],
        precision: Precision = FLOAT64,
    ) -> Stage:
        """Return the stage that stores each of `results` in the rows that its key names."""
        return Stage.of(name, note, self.model.plan, results, precision)

    def in_units(self, i: int, value: float) -> Expr:
        """Return a value of unknown i as the state holds it, which may scale with the curve."""
        return number(value) * (state_row("UNIT") if self.model.plan.scaled[i] else ONE)

    def limits(self, i: int) -> tuple[Expr | None, Expr | None]:
        """Return the lower and the upper limit of unknown i, with None for one that it lacks."""
        curves = self.model.curves
        return self._limit("LOWER", i, curves.lower[i]), self._limit("UPPER", i, curves.upper[i])

    def _limit(self, name: str, i: int, shared: float) -> Expr | None:
        """Return one limit of unknown i: each curve's own, or else the shared one, or None."""
        if state_row(name, i) in self.model.own_rows:
            return state_row(name, i)
        return self.in_units(i, shared) if np.isfinite(shared) else None

    @property
    def known_features(self) -> list[Expr]:
        """The known values that hint at the fit. Limits are left out, as they may be infinite."""
        limits = {
            *self.model.own_places("lower").values(),
            *self.model.own_places("upper").values(),
        }
        return [row for k, row in enumerate(self.rows("KNOWN")) if k not in limits]

    def clipped(self, x: Sequence[Expr]) -> list[Expr]:
        """Return the nearest point within the limits."""
        inside = []
        for i, value in enumerate(x):
            low, high = self.limits(i)
            if low:
                value = at_least(value, low)
            if high:
                value = at_most(value, high)
            inside.append(value)
        return inside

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

        A damped step is measured in widths, so units do not matter.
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
