"""What every stage of one model shares: the rows of the state, the limits and the scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number
from stepsmith._goals.fitter.algorithm.model import Matrix, Model, Sums
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import Stage, at_least, at_most, dot, state_row, where
from stepsmith._program.linear import Symmetric
from stepsmith._program.precision import FLOAT64, Precision

GROUPS = 4  # of templates; each gives one restart
_TAIL = 0.002  # of the curves, at each end of an unknown's range
_WIDE = 2.5  # the ratio of a range's ends from which an unknown is judged by its logarithm
_NARROW = 1e-3  # a range over its middle
_HAIR, _CLEAR_OF_KINKS, _HAIR_AT_ZERO = 1e-15, 1e-12, 1e-100
_LINEAR_WIDTH = 10.0  # a step may trust the model further in an unknown that it is linear in


@dataclass(frozen=True)
class Scales:
    """Where each unknown usually lies, in the state's units."""

    low: Sequence[float]
    high: Sequence[float]

    @classmethod
    def of(cls, x: np.ndarray) -> "Scales":
        low, high = np.quantile(x, [_TAIL, 1 - _TAIL], axis=1)
        size = np.maximum(np.abs(low), np.abs(high))
        margin = np.where(high > low, 0, np.where(size > 0, 0.25 * size, 1))
        return cls((low - margin).tolist(), (high + margin).tolist())

    def middle(self, i: int) -> float:
        return (self.low[i] + self.high[i]) / 2

    def is_narrow(self, i: int) -> bool:
        """Return whether its range is narrow for its size, as that of a time stamp is."""
        return self.high[i] - self.low[i] < _NARROW * abs(self.middle(i))

    def is_wide(self, i: int) -> bool:
        """Whether it keeps its sign, and spans a large ratio."""
        low, high = sorted(map(abs, (self.low[i], self.high[i])))
        return self.low[i] * self.high[i] > 0 and high > _WIDE * low


@dataclass(frozen=True, eq=False)
class State:
    model: Model
    scales: Scales
    tolerance: float

    @cached_property
    def plan(self) -> Plan:
        model = self.model
        scaled = [model.is_homogeneous and i in model.linear for i in range(model.size)]
        restarts, weights = GROUPS + len(model.starts), model.root_weights.tolist()
        shear = model.centring.basis - np.eye(model.size)
        return Plan(
            len(model.curves.weights),
            model.used.tolist(),
            weights,
            scaled,
            restarts,
            self.tolerance,
            min(len(model.curves.columns), 2),
            saturation=model.curves.saturation,
            uncentring=[(int(i), int(k), float(shear[i, k])) for i, k in np.argwhere(shear)],
        )

    def rows(self, name: str) -> list[Expr]:
        rows = self.plan.rows[name]
        return [state_row(name, rows.start, offset) for offset in range(len(rows))]

    def row(self, name: str) -> Expr:
        return self.rows(name)[0]

    @property
    def kept(self) -> Sums:
        names = ("RSS", "DESCENT", "GRAM", "HESSIAN")
        return Sums.of([row for name in names for row in self.rows(name)], self.model.size)

    def stage(
        self,
        name: str,
        note: str,
        results: Mapping[str, Expr | Sequence[Expr]],
        precision: Precision = FLOAT64,
    ) -> Stage:
        stored: dict[Expr, Expr] = {}
        for key, values in results.items():
            stored |= zip(
                self.rows(key), [values] if isinstance(values, Expr) else values, strict=True
            )
        return Stage(name, note, self.model.points, stored, precision)

    def in_units(self, i: int, value: float) -> Expr:
        return number(value) * (self.row("UNIT") if self.plan.scaled[i] else ONE)

    def ends(self, i: int, is_inner: bool = False) -> tuple[Expr | None, Expr | None]:
        """On a limit a slope may vanish, be infinite or belong to the far side of a kink, so the
        guard looks from the inner ends, a hair inside. A model that may jump keeps to those."""
        low, high = self.model.curves.lower[i], self.model.curves.upper[i]
        if i in self.model.nonlinear and (is_inner or self.model.has_kinks):
            share = _CLEAR_OF_KINKS if self.model.has_kinks else _HAIR
            least = (self.scales.high[i] - self.scales.low[i]) * _HAIR_AT_ZERO
            low, high = (
                end + side * (abs(end) * share + least) if np.isfinite(end) else end
                for end, side in ((low, 1), (high, -1))
            )
        return (
            self.in_units(i, low) if np.isfinite(low) else None,
            self.in_units(i, high) if np.isfinite(high) else None,
        )

    def clipped(self, x: Sequence[Expr], is_inner: bool = False) -> list[Expr]:
        inside = []
        for i, value in enumerate(x):
            low, high = self.ends(i, is_inner)
            value = at_least(value, low) if low else value
            inside.append(at_most(value, high) if high else value)
        return inside

    def sums_inside(self, x: Sequence[Expr]) -> Sums:
        return self.model.sums(x if self.model.has_kinks else self.clipped(x, is_inner=True))

    def free(self, x: Sequence[Expr], descent: Sequence[Expr]) -> list[Expr]:
        """0 for an unknown that presses against a limit, and else 1."""
        flags = []
        for i, (value, pull) in enumerate(zip(x, descent, strict=True)):
            (low, high), flag = self.ends(i), ONE
            flag = where(value, low, flag, where(pull, 0, flag, 0)) if low else flag
            flags.append(where(high, value, flag, where(0, pull, flag, 0)) if high else flag)
        return flags

    def widths(self, x: Sequence[Expr]) -> list[Expr]:
        """A large change in each unknown."""
        widths = []
        for i, (value, low, high) in enumerate(
            zip(x, self.scales.low, self.scales.high, strict=True)
        ):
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
        """The end of a step. If some unknowns would cross a limit, they stop on it, and the others
        are solved for again."""
        ends = [a + b for a, b in zip(x, solved(matrix, descent, free), strict=True)]
        inside = self.clipped(ends)
        if inside == ends:
            return ends
        stays = [
            flag if end is held else where(call("abs", end - held), 0, 0, flag)
            for flag, end, held in zip(free, ends, inside, strict=True)
        ]
        forced = [where(f, 0.5, 0, held - a) for f, held, a in zip(stays, inside, x, strict=True)]
        left = [pull - dot(row, forced) for pull, row in zip(descent, whole(matrix), strict=True)]
        moves = zip(stays, x, solved(matrix, left, stays), inside, strict=True)
        return self.clipped([where(flag, 0.5, a + move, held) for flag, a, move, held in moves])


def whole(matrix: Matrix) -> Matrix:
    places = range(len(matrix))
    return [[matrix[max(i, k)][min(i, k)] for k in places] for i in places]


def flattened(matrix: Matrix) -> list[Expr]:
    return [entry for row in matrix for entry in row]


def with_diagonal(matrix: Matrix, added: Sequence[Expr]) -> Matrix:
    return [[*row[:-1], row[-1] + more] for row, more in zip(matrix, added, strict=True)]


def either(test: Expr, first: Matrix, second: Matrix) -> Matrix:
    pairs = zip(first, second, strict=True)
    return [[where(test, 0.5, a, b) for a, b in zip(*rows, strict=True)] for rows in pairs]


def restricted(matrix: Matrix, free: Sequence[Expr]) -> Symmetric:
    """The rows and columns of unknowns that are not free become those of the identity."""
    return Symmetric(
        [
            [*(entry * (free[i] * free[k]) for k, entry in enumerate(row[:-1])), diagonal]
            for i, row in enumerate(matrix)
            for diagonal in [where(free[i], 0.5, row[-1], 1)]
        ]
    )


def masked(vector: Sequence[Expr], free: Sequence[Expr]) -> list[Expr]:
    return [where(flag, 0.5, entry, 0) for entry, flag in zip(vector, free, strict=True)]


def solved(matrix: Matrix, descent: Sequence[Expr], free: Sequence[Expr]) -> list[Expr]:
    return restricted(matrix, free).solve(masked(descent, free))


def is_definite(matrix: Matrix, free: Sequence[Expr], gram: Matrix, least: float) -> Expr:
    """1 if each pivot is above `least` times the diagonal of `gram`, and else 0."""
    flag = ONE
    for pivot, floor in zip(
        restricted(matrix, free).pivots, masked([row[-1] for row in gram], free), strict=True
    ):
        flag = where(pivot, floor * least, flag, ZERO)
    return flag


def fall(matrix: Matrix, descent: Sequence[Expr], step: Sequence[Expr]) -> Expr:
    """Of the sum of squares, by its quadratic model."""
    return dot(
        step, (g * 2 - dot(row, step) for g, row in zip(descent, whole(matrix), strict=True))
    )
