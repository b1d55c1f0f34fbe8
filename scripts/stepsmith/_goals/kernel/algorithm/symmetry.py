"""Periods and mirror symmetries of the outputs, which let a kernel serve only part of its box.

They are guessed from the true values, so nothing rests on them: the proof is of the whole code, on
the whole box.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from stepsmith._expressions.nodes import Expr, call, exact, number, replaced
from stepsmith._goals.kernel.algorithm.domain import Axis, Domain
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.algorithm.program import input_symbol, named
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import in_two_doubles
from stepsmith._program.precision import FLOAT64, Precision

_TRIED_POINTS = 40
_AGREEMENT = 0.02  # of the error allowed
_PERIODS, _MOST_PERIODS = (1.0, 2.0, math.pi, 2 * math.pi, 180.0, 360.0), 1e6
_LEAST_SHARE = 0.2  # of a range, that a mirror must save
_PI_TAIL = in_two_doubles(exact("pi", math.pi))[1]
_HEAD_BITS = 32  # so that a period's head times any count of periods is exact
_SINGLE_BITS = 24


def _with_tail(value: float, precision: Precision = FLOAT64) -> tuple[float, float]:
    """The nearest number of this precision, and what that leaves out. The value may stand for a
    whole number of half pi."""
    halves, whole, head = (
        round(2 * value / math.pi),
        Fraction(value),
        float(precision.nearest(value)),
    )
    if math.isclose(value, halves * math.pi / 2, rel_tol=1e-15):
        whole = halves * (Fraction(math.pi) + Fraction(_PI_TAIL)) / 2
    return head, float(whole - Fraction(head))


def _simplest(value: float, within: float) -> float:
    """Zero, a whole number or a multiple of pi/2 if one is so near."""
    guesses = (round(value), round(2 * value / math.pi) * math.pi / 2)
    return next((float(guess) for guess in guesses if abs(guess - value) <= within), value)


@dataclass(frozen=True)
class Mirror:
    """An output at the image of p is `sign` times that at p, plus `offset`."""

    axis: int
    centre: float
    keeps_above: bool
    laws: tuple[tuple[int, float], ...]
    precision: Precision = FLOAT64

    def _either(self, kept: Expr, mirrored: Expr) -> Expr:
        sides = (kept, mirrored) if self.keeps_above else (mirrored, kept)
        return call("choose", input_symbol(self.axis), number(self.centre), *sides)

    def narrowed(self, axis: Axis) -> Axis:
        low, high = axis.low, axis.high
        if self.precision != FLOAT64:  # whose rounded ends are not each other's images
            low, high = min(low, 2 * self.centre - high), max(high, 2 * self.centre - low)
        ends = (self.centre, high) if self.keeps_above else (low, self.centre)
        return Axis(axis.name, *ends)

    @property
    def inner(self) -> Expr:
        p, (head, tail) = input_symbol(self.axis), _with_tail(2 * self.centre, self.precision)
        if not self.centre and self.keeps_above:
            return call("abs", p)
        image = number(head) - p
        return self._either(p, call("+", image, number(tail)) if tail else image)

    def outer(self, values: Sequence[Expr]) -> Vector:
        return tuple(
            value if sign > 0 else self._either(value, number(offset) - value)
            for value, (sign, offset) in zip(values, self.laws, strict=True)
        )

    def how(self, name: str) -> str:
        return f"mirror {name} about {self.centre:.6g}"


@dataclass(frozen=True)
class Period:
    """Each output rises by its `gain` over one period. At most `most_turns` are taken off."""

    axis: int
    length: float
    turn: int  # the period that is kept is centred on this many lengths
    gains: tuple[float, ...]
    most_turns: int
    precision: Precision = FLOAT64

    @property
    def _turns(self) -> Expr:
        return call("nearest", input_symbol(self.axis) * (1 / self.length)) - self.turn

    def narrowed(self, axis: Axis) -> Axis:
        low, high = (self.turn - 0.5) * self.length, (self.turn + 0.5) * self.length
        if self.precision == FLOAT64:
            return Axis(axis.name, low, high)
        # The count of periods is rounded twice, so what is left may overshoot.
        slack = 2 * self.precision.rounding * max(-axis.low, axis.high)
        return Axis(axis.name, low - slack, high + slack)

    @property
    def inner(self) -> Expr:
        """Cody and Waite's reduction: by short heads, until rounding the rest does no harm."""
        (rest, tail), left = _with_tail(self.length), input_symbol(self.axis)
        is_double = self.precision == FLOAT64
        bits = _HEAD_BITS if is_double else max(_SINGLE_BITS - self.most_turns.bit_length(), 1)
        while abs(rest) * self.most_turns > self.length / 16:
            fraction, power = math.frexp(rest)
            head = math.ldexp(round(fraction * 2**bits), power - bits)
            left, rest = left - self._turns * head, rest - head
        return left - self._turns * (rest + tail)

    def outer(self, values: Sequence[Expr]) -> Vector:
        return tuple(
            value + self._turns * gain for value, gain in zip(values, self.gains, strict=True)
        )

    def how(self, name: str) -> str:
        return f"take whole periods of {self.length:.6g} off {name}"


@dataclass(frozen=True)
class Reduction:
    """`domain` is what is left after the `folds`, in their order."""

    domain: Domain
    folds: tuple[Mirror | Period, ...] = ()

    def then(self, fold: Mirror | Period) -> "Reduction":
        axes = list(self.domain.axes)
        axes[fold.axis] = fold.narrowed(axes[fold.axis])
        domain = replace(self.domain, axes=tuple(axes)).rounded([True] * 2 * len(axes))
        return Reduction(domain, (*self.folds, fold))

    def reduced(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for fold in self.folds:
            points[fold.axis] = evaluate_all([fold.inner], named(points))[0]
        ends = np.array([[axis.low, axis.high] for axis in self.domain.axes])
        return self.domain.precision.nearest(np.clip(points, ends[:, :1], ends[:, 1:]))

    def unfolded(self, values: Vector) -> Vector:
        for fold in reversed(self.folds):
            values = fold.outer(replaced(values, {input_symbol(fold.axis): fold.inner}))
        return values

    @property
    def how(self) -> str:
        return "; ".join(fold.how(self.domain.names[fold.axis]) for fold in self.folds)


class _Finder:
    def __init__(self, truth: Truth, known: Sample) -> None:
        self.truth, self.known = truth, known

    def _pairs(
        self, domain: Domain, axis: int, these: np.ndarray, those: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The outputs at both, and how nearly they must obey a law."""
        points = np.tile(domain.typical_points(0, _TRIED_POINTS), 2)
        points[axis] = np.concatenate([these, those])
        sample = self.truth.beside(self.known, points)
        scale = np.maximum(*np.split(sample.scales, 2, axis=1))
        rounding = 64 * np.spacing(np.abs(sample.values).max(axis=1, keepdims=True))
        within = np.maximum(_AGREEMENT * self.truth.problem.max_error * scale, rounding)
        return (*np.split(sample.values, 2, axis=1), within)

    @staticmethod
    def _constant(values: np.ndarray, within: np.ndarray) -> float | None:
        value = _simplest(float(values[within.argmin()]), within.min())
        return value if (np.abs(values - value) <= within).all() else None

    def periods(self, domain: Domain, index: int) -> Iterator[Period]:
        axis = domain.axes[index]
        for length in _PERIODS:
            lowest, highest = (
                math.ceil(axis.low / length + 0.5),
                math.floor(axis.high / length - 0.5),
            )
            if lowest > highest or not 1.5 <= (axis.high - axis.low) / length <= _MOST_PERIODS:
                continue
            turn, these = (
                int(np.clip(0, lowest, highest)),
                np.linspace(axis.low, axis.high, _TRIED_POINTS),
            )
            turns = np.rint(these / length) - turn
            far, near, within = self._pairs(domain, index, these, these - turns * length)
            moved = turns != 0
            rises, within = (each[:, moved] / turns[moved] for each in (far - near, within))
            gains = [*map(self._constant, rises, np.abs(within))]
            if None not in gains:
                most, rise = int(np.abs(turns).max()) + 1, tuple(gain or 0.0 for gain in gains)
                yield Period(index, length, turn, rise, most, domain.precision)

    def mirrors(self, domain: Domain, index: int) -> Iterator[Mirror]:
        axis = domain.axes[index]
        middle, span = (axis.low + axis.high) / 2, axis.high - axis.low
        quarter = round(2 * middle / math.pi) * math.pi / 2
        slack = 1e-12 * span  # to the middle, which rounded ends may have moved
        if domain.precision != FLOAT64:
            slack = domain.precision.spacing(max(-axis.low, axis.high))
        for centre in dict.fromkeys((0.0, quarter, middle)):
            reach = min(centre - axis.low, axis.high - centre)
            if reach < _LEAST_SHARE * span:
                continue
            gaps = reach * np.linspace(0.01, 0.99, _TRIED_POINTS)
            first, second, within = self._pairs(domain, index, centre - gaps, centre + gaps)
            laws = [
                (1, 0.0) if (np.abs(a - b) <= near).all() else (-1, self._constant(a + b, near))
                for a, b, near in zip(first, second, within, strict=True)
            ]
            if all(offset is not None for _, offset in laws):
                # The longer side; of equal ones, that on which doubles lie closer.
                is_even = math.isclose(middle, centre, abs_tol=slack)
                keeps_above = centre <= 0 if is_even else middle > centre
                known = tuple((sign, offset or 0.0) for sign, offset in laws)
                yield Mirror(index, centre, keeps_above, known, domain.precision)


def reduction_of(truth: Truth, known: Sample) -> Reduction | None:
    if truth.domain.conditions:
        return None
    finder, reduction = _Finder(truth, known), Reduction(truth.domain)
    for index in range(len(truth.domain)):
        if period := next(finder.periods(reduction.domain, index), None):
            reduction = reduction.then(period)
        if mirror := next(finder.mirrors(reduction.domain, index), None):
            reduction = reduction.then(mirror)
    return reduction if reduction.folds else None
