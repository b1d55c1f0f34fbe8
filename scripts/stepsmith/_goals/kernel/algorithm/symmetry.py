"""Range reduction by the outputs' periods and mirror symmetries.

A fold maps a parameter into a part of its range, and restores the outputs afterwards, so that the
rest of a kernel need serve only that part. Symmetries are guessed from the true values at a few
points. No claim rests on them: the proof is of the whole code, on the whole box.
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

_TRIED_POINTS = 40  # pairs at which a symmetry must hold
_AGREEMENT = 0.02  # the share of the error allowed by which it may fail
_PERIODS = (1.0, 2.0, math.pi, 2 * math.pi, 180.0, 360.0)  # the lengths that are tried
_MOST_PERIODS = 1e6  # in a range; their count must leave bits for a head of the length
_LEAST_SHARE = 0.2  # of a range, that a mirror must save to be worth its operations
_PI_TAIL = in_two_doubles(exact("pi", math.pi))[1]
_HEAD_BITS = 32  # so that a period's head times any count of periods is exact
_SINGLE_BITS = 24  # in the significand of a float32


def _with_tail(value: float, precision: Precision = FLOAT64) -> tuple[float, float]:
    """Return the nearest number of this precision, and the remainder.

    A value within rounding of a multiple of pi/2 stands for that multiple exactly.
    """
    head = float(precision.nearest(value))
    true_value = Fraction(value)
    half_pis = round(2 * value / math.pi)
    if math.isclose(value, half_pis * math.pi / 2, rel_tol=1e-15):
        true_value = half_pis * (Fraction(math.pi) + Fraction(_PI_TAIL)) / 2
    return head, float(true_value - Fraction(head))


def _simplest(value: float, within: float) -> float:
    """Return a whole number or a multiple of pi/2 if one is so near, or else the value."""
    guesses = (round(value), round(2 * value / math.pi) * math.pi / 2)
    return next((float(guess) for guess in guesses if abs(guess - value) <= within), value)


@dataclass(frozen=True)
class Mirror:
    """A reflection p -> 2*centre - p of one parameter.

    `laws` has a pair (sign, offset) for each output: its value at the image of p is `sign` times
    that at p, plus `offset`. The kernel serves the side above the centre if `keeps_above`.
    """

    axis: int
    centre: float
    keeps_above: bool
    laws: tuple[tuple[int, float], ...]
    precision: Precision = FLOAT64

    def _either(self, kept: Expr, mirrored: Expr) -> Expr:
        """Return code that gives `kept` on the side that is kept, and `mirrored` on the other."""
        sides = (kept, mirrored) if self.keeps_above else (mirrored, kept)
        return call("choose", input_symbol(self.axis), number(self.centre), *sides)

    def narrowed(self, axis: Axis) -> Axis:
        """Return the part of the axis that is kept."""
        low, high = axis.low, axis.high
        if self.precision != FLOAT64:  # whose rounded ends are not each other's images
            low, high = min(low, 2 * self.centre - high), max(high, 2 * self.centre - low)
        ends = (self.centre, high) if self.keeps_above else (low, self.centre)
        return Axis(axis.name, *ends)

    @property
    def inner(self) -> Expr:
        """The reduced parameter: p on the side that is kept, and its image on the other."""
        p = input_symbol(self.axis)
        head, tail = _with_tail(2 * self.centre, self.precision)
        if not self.centre and self.keeps_above:
            return call("abs", p)
        image = number(head) - p
        return self._either(p, call("+", image, number(tail)) if tail else image)

    def outer(self, values: Sequence[Expr]) -> Vector:
        """Return the outputs at p, from their `values` at the reduced parameter."""
        return tuple(
            value if sign > 0 else self._either(value, number(offset) - value)
            for value, (sign, offset) in zip(values, self.laws, strict=True)
        )

    def how(self, name: str) -> str:
        """Return the fold in words, for a parameter of this name."""
        return f"mirror {name} about {self.centre:.6g}"


@dataclass(frozen=True)
class Period:
    """A period of one parameter, over which each output rises by its entry of `gains`.

    The period that is kept is centred on `turn` lengths. At most `most_turns` are taken off.
    """

    axis: int
    length: float
    turn: int
    gains: tuple[float, ...]
    most_turns: int
    precision: Precision = FLOAT64

    @property
    def _turns(self) -> Expr:
        """The number of periods between the parameter and the one that is kept."""
        return call("nearest", input_symbol(self.axis) * (1 / self.length)) - self.turn

    def narrowed(self, axis: Axis) -> Axis:
        """Return the period that is kept."""
        low, high = (self.turn - 0.5) * self.length, (self.turn + 0.5) * self.length
        if self.precision == FLOAT64:
            return Axis(axis.name, low, high)
        # The count of periods is rounded twice, so what is left may overshoot.
        slack = 2 * self.precision.rounding * max(-axis.low, axis.high)
        return Axis(axis.name, low - slack, high + slack)

    @property
    def inner(self) -> Expr:
        """The reduced parameter, p - turns*length, by Cody and Waite's (1980) reduction.

        The length is split into heads so short that their products with `turns` are exact, until
        rounding the product with the rest does no harm.
        """
        reduced = input_symbol(self.axis)
        rest, tail = _with_tail(self.length)
        if self.precision == FLOAT64:
            bits = _HEAD_BITS
        else:
            bits = max(_SINGLE_BITS - self.most_turns.bit_length(), 1)
        while abs(rest) * self.most_turns > self.length / 16:
            fraction, power = math.frexp(rest)
            head = math.ldexp(round(fraction * 2**bits), power - bits)
            reduced = reduced - self._turns * head
            rest -= head
        return reduced - self._turns * (rest + tail)

    def outer(self, values: Sequence[Expr]) -> Vector:
        """Return the outputs at p, from their `values` at the reduced parameter."""
        return tuple(
            value + self._turns * gain for value, gain in zip(values, self.gains, strict=True)
        )

    def how(self, name: str) -> str:
        """Return the fold in words, for a parameter of this name."""
        return f"take whole periods of {self.length:.6g} off {name}"


@dataclass(frozen=True)
class Reduction:
    """A sequence of folds, and the domain that is left after them."""

    domain: Domain
    folds: tuple[Mirror | Period, ...] = ()

    def then(self, fold: Mirror | Period) -> "Reduction":
        """Return this reduction followed by one more fold."""
        axes = list(self.domain.axes)
        axes[fold.axis] = fold.narrowed(axes[fold.axis])
        domain = replace(self.domain, axes=tuple(axes)).rounded([True] * 2 * len(axes))
        return Reduction(domain, (*self.folds, fold))

    def reduced(self, points: np.ndarray) -> np.ndarray:
        """Return the points of the reduced domain to which the folds map these points."""
        points = points.copy()
        for fold in self.folds:
            points[fold.axis] = evaluate_all([fold.inner], named(points))[0]
        ends = np.array([[axis.low, axis.high] for axis in self.domain.axes])
        return self.domain.precision.nearest(np.clip(points, ends[:, :1], ends[:, 1:]))

    def unfolded(self, values: Vector) -> Vector:
        """Return code for the whole domain, from code for the reduced one."""
        for fold in reversed(self.folds):
            values = fold.outer(replaced(values, {input_symbol(fold.axis): fold.inner}))
        return values

    @property
    def how(self) -> str:
        """The folds in words."""
        return "; ".join(fold.how(self.domain.names[fold.axis]) for fold in self.folds)


class _SymmetryFinder:
    """A tester of likely symmetries, which compares true outputs at pairs of points."""

    def __init__(self, truth: Truth, known: Sample) -> None:
        self.truth, self.known = truth, known

    def _pairs(
        self, domain: Domain, axis: int, these: np.ndarray, those: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the outputs at two sets of points, and the tolerance for comparing them.

        The sets differ only along `axis`, where they have the coordinates `these` and `those`. Each
        result has a row for each output.
        """
        points = np.tile(domain.typical_points(0, _TRIED_POINTS), 2)
        points[axis] = np.concatenate([these, those])
        sample = self.truth.beside(self.known, points)
        scale = np.maximum(*np.split(sample.scales, 2, axis=1))
        rounding = 64 * np.spacing(np.abs(sample.values).max(axis=1, keepdims=True))
        within = np.maximum(_AGREEMENT * self.truth.problem.max_error * scale, rounding)
        return (*np.split(sample.values, 2, axis=1), within)

    @staticmethod
    def _constant(values: np.ndarray, within: np.ndarray) -> float | None:
        """Return the constant that all values equal within their tolerances, or None."""
        value = _simplest(float(values[within.argmin()]), within.min())
        return value if (np.abs(values - value) <= within).all() else None

    def periods(self, domain: Domain, index: int) -> Iterator[Period]:
        """Yield the periods that all outputs have along one axis, shortest first."""
        axis = domain.axes[index]
        for length in _PERIODS:
            # The periods that lie wholly inside the range are centred on so many lengths.
            lowest = math.ceil(axis.low / length + 0.5)
            highest = math.floor(axis.high / length - 0.5)
            if lowest > highest or not 1.5 <= (axis.high - axis.low) / length <= _MOST_PERIODS:
                continue
            turn = int(np.clip(0, lowest, highest))
            tried = np.linspace(axis.low, axis.high, _TRIED_POINTS)
            turns = np.rint(tried / length) - turn
            original, reduced, within = self._pairs(domain, index, tried, tried - turns * length)
            moved = turns != 0
            rises = (original - reduced)[:, moved] / turns[moved]
            within = np.abs(within[:, moved] / turns[moved])
            found = [self._constant(*pair) for pair in zip(rises, within, strict=True)]
            if None not in found:
                gains = tuple(gain or 0.0 for gain in found)
                most_turns = int(np.abs(turns).max()) + 1
                yield Period(index, length, turn, gains, most_turns, domain.precision)

    def mirrors(self, domain: Domain, index: int) -> Iterator[Mirror]:
        """Yield the mirrors of one axis under which every output is even, or odd plus a constant.

        The centres tried are 0, the multiple of pi/2 nearest the range's middle, and that middle.
        """
        axis = domain.axes[index]
        middle, span = (axis.low + axis.high) / 2, axis.high - axis.low
        half_pi_multiple = round(2 * middle / math.pi) * math.pi / 2
        slack = 1e-12 * span  # to the middle, which rounded ends may have moved
        if domain.precision != FLOAT64:
            slack = domain.precision.spacing(max(-axis.low, axis.high))
        for centre in dict.fromkeys((0.0, half_pi_multiple, middle)):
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
                # Keep the longer side; of equal ones, that on which doubles lie closer together.
                is_central = math.isclose(middle, centre, abs_tol=slack)
                keeps_above = centre <= 0 if is_central else middle > centre
                known = tuple((sign, offset or 0.0) for sign, offset in laws)
                yield Mirror(index, centre, keeps_above, known, domain.precision)


def reduction_of(truth: Truth, known: Sample) -> Reduction | None:
    """Return the folds that the outputs allow, or None if there are none.

    Each axis gets at most one period, and then one mirror. A domain with conditions gets none.
    """
    if truth.domain.conditions:
        return None
    finder, reduction = _SymmetryFinder(truth, known), Reduction(truth.domain)
    for index in range(len(truth.domain)):
        if period := next(finder.periods(reduction.domain, index), None):
            reduction = reduction.then(period)
        if mirror := next(finder.mirrors(reduction.domain, index), None):
            reduction = reduction.then(mirror)
    return reduction if reduction.folds else None
