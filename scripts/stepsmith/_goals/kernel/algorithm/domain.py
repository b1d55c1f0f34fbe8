"""The parameters' values that a kernel must serve, and points drawn from them."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import input_symbol, named
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision

T = TypeVar("T")
_WIDE_RATIO = 8.0  # a positive range at least this wide is walked on a log scale
_NARROW = 1e-3  # of its size: values that span less than this share their leading digits
_DECADES_TO_A_FACE = 8.0
# The shares of coordinates drawn on the axis's scale, evenly, towards both ends, and on a face.
_MIXTURE = (0.55, 0.1, 0.23, 0.12)
_BESIDE_LANDMARKS, _DECADES_TO_A_LANDMARK = 0.1, 18.0
_DECADES_IN_FLOAT32 = (45.0, 8.0)  # to zero, through all that underflows; to any other landmark
_MOST_CORNERS = 64
_MOST_DRAWS, _BORDER_BISECTIONS = 200, 50
_BORDER_ROUNDINGS = 64  # of a parameter: so far outside, a kernel's error has hardly grown
_ON_THE_BORDER = 0.25  # the share of points that `valid` rules out which are moved onto its border


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    log_uniform: bool = False

    @property
    def is_wide(self) -> bool:
        return self.low > 0 and self.high >= _WIDE_RATIO * self.low

    @property
    def is_narrow(self) -> bool:
        """Whether the range is narrow for its size, as one of time stamps is."""
        return self.high - self.low < _NARROW * max(-self.low, self.high)

    def shown(self, value: float) -> str:
        """Return a value as text, with enough digits to place it in the range."""
        return repr(float(value)) if self.is_narrow else f"{value:.6g}"

    @property
    def landmarks(self) -> list[float]:
        """Where a root is most likely to be singular, or zero."""
        return [self.low, self.high, *(at for at in (0.0, 1.0, -1.0) if self.low < at < self.high)]

    def at(self, share: np.ndarray, logarithmic: bool | None = None) -> np.ndarray:
        """The values that lie this share of the way along."""
        if self.is_wide if logarithmic is None else logarithmic:
            values = self.low * np.exp(share * np.log(self.high / self.low))
        else:
            values = self.low + share * (self.high - self.low)
        return np.where(share >= 1, self.high, np.clip(values, self.low, self.high))

    def share(self, values: np.ndarray) -> np.ndarray:
        if self.is_wide:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def searching_draw(
        self, rng: np.random.RandomState, count: int, precision: Precision = FLOAT64
    ) -> np.ndarray:
        share, kind = rng.uniform(size=count), rng.choice(len(_MIXTURE), count, p=_MIXTURE)
        gap = np.where(kind == 2, 0.3 * 10 ** (-_DECADES_TO_A_FACE * share**2), 0.0)
        share = np.where(kind >= 2, np.where(rng.uniform(size=count) < 0.5, gap, 1 - gap), share)
        values = np.where(kind == 1, self.at(share, logarithmic=False), self.at(share))
        marks = rng.choice(self.landmarks, count)
        decades = np.full(count, _DECADES_TO_A_LANDMARK)
        if precision != FLOAT64:
            decades = np.where(marks == 0, *_DECADES_IN_FLOAT32)
        gaps = (self.high - self.low) * 10 ** rng.uniform(-decades, -3, count)
        beside = marks + gaps * rng.choice([-1, 0, 1], count, p=[0.45, 0.1, 0.45])
        is_beside = (rng.uniform(size=count) < _BESIDE_LANDMARKS) & (self.low <= beside)
        return np.where(is_beside & (beside <= self.high), beside, values)


@dataclass(frozen=True)
class Domain:
    """The part of the axes' box in which no condition is negative.

    Points have a row an axis. A point's shares say how far along each axis it lies. The points
    that are drawn are numbers of `precision`.
    """

    axes: tuple[Axis, ...]
    conditions: tuple[Expr, ...] = ()
    precision: Precision = FLOAT64

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def parameters(self) -> list[Expr]:
        return [*map(input_symbol, range(len(self)))]

    def at(self, shares: np.ndarray) -> np.ndarray:
        return np.array([axis.at(row) for axis, row in zip(self.axes, shares, strict=True)])

    def shares(self, points: np.ndarray) -> np.ndarray:
        return np.array([axis.share(row) for axis, row in zip(self.axes, points, strict=True)])

    def places(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which near points have like roots: shares, stretched towards the faces."""
        shares = np.clip(self.shares(points), 0, 1)
        return shares + 0.02 * np.log((shares + 1e-20) / (1 - shares + 1e-20))

    def nudged(self, point: np.ndarray) -> "Domain":
        """With the rounded ends on which `point` lies moved inwards, by two doubles."""

        def moved(end: float, value: float, towards: float) -> float:
            is_rounded = float(f"{end:.12g}") != end
            return (
                math.nextafter(math.nextafter(end, towards), towards)
                if is_rounded and end == value
                else end
            )

        axes = (
            replace(
                axis, low=moved(axis.low, value, axis.high), high=moved(axis.high, value, axis.low)
            )
            for axis, value in zip(self.axes, point, strict=True)
        )
        return replace(self, axes=tuple(axes))

    def rounded(self, is_outward: Sequence[bool]) -> "Domain":
        """With ends that its precision can hold. `is_outward` is for each axis's low and high."""
        signs, towards = iter(1 if each else -1 for each in is_outward), self.precision.towards
        axes = (
            replace(a, low=towards(a.low, -next(signs)), high=towards(a.high, next(signs)))
            for a in self.axes
        )
        return replace(self, axes=tuple(axes))

    def by_size(self, values: Sequence[T]) -> T:
        """The first for one parameter, and so on; the last serves any more."""
        return values[min(len(self), len(values)) - 1]

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For points of the box."""
        if not self.conditions:
            return np.ones(points.shape[1], bool)
        return evaluate_all(self.conditions, named(points)).min(axis=0) >= 0

    def misjudged(self, known: np.ndarray) -> np.ndarray:
        """Points of the box that the conditions, in its precision, put on the wrong side of the
        border, and not just by a few roundings. They are sought around the `known` ones too."""
        rng, box = np.random.RandomState(0), replace(self, conditions=())
        low, high = (self.at(np.full((len(self), 1), share)) for share in (0.0, 1.0))

        def blur(points: np.ndarray) -> np.ndarray:
            sizes = np.where([[a.is_wide] for a in self.axes], points, np.maximum(-low, high))
            return _BORDER_ROUNDINGS * self.precision.rounding * np.abs(sizes)

        moves = blur(known) * rng.normal(size=known.shape) * 10 ** rng.uniform(0, 3, len(known[0]))
        around = self.precision.nearest(np.clip(known + moves, low, high))
        points = np.hstack([box.searching_points(0, len(known[0])), around])
        holds = evaluate_all(self.conditions, named(points), self.precision.name).min(axis=0) >= 0
        is_wrong = holds != self.contains(points)
        for side, axis in itertools.product((-1, 1), np.eye(len(self))):
            is_wrong &= holds != self.contains(points + side * axis[:, None] * blur(points))
        return points[:, is_wrong]

    def _inside(self, draw: Callable[[], np.ndarray], count: int) -> np.ndarray:
        kept = np.zeros((len(self), 0))
        for _ in range(_MOST_DRAWS):
            points = self.precision.nearest(draw())
            kept = np.hstack([kept, points[:, self.contains(points)]])
            if kept.shape[1] >= count:
                return kept[:, :count]
        raise StudyError("these conditions hold in too small a part of the box; narrow the ranges")

    def border(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """The last point of the domain on the way from each of `inside` to each of `outside`."""
        for _ in range(_BORDER_BISECTIONS):
            middle = self.precision.nearest((inside + outside) / 2)
            holds = self.contains(middle)
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return inside

    def _corners(self, rng: np.random.RandomState, count: int) -> np.ndarray:
        """As shares. Of very many, some at random."""
        if 2 ** len(self) <= _MOST_CORNERS:
            return np.array([*itertools.product((0.0, 1.0), repeat=len(self))]).T
        return rng.randint(2, size=(len(self), count // 8)).astype(float)

    def searching_points(self, seed: int, count: int) -> np.ndarray:
        """The centre and the corners, then random points that crowd where errors tend to peak."""
        rng = np.random.RandomState(seed)

        def draw() -> np.ndarray:
            corners = self.at(self._corners(rng, count))
            rest = [axis.searching_draw(rng, count, self.precision) for axis in self.axes]
            later = np.hstack([corners[:, _MOST_CORNERS:], rest])
            later = later[:, rng.permutation(later.shape[1])]
            points = np.hstack(
                [self.at(np.full((len(self), 1), 0.5)), corners[:, :_MOST_CORNERS], later]
            )
            holds = self.contains(points := self.precision.nearest(points))
            moved = np.flatnonzero(~holds & (rng.uniform(size=len(holds)) < _ON_THE_BORDER))
            if holds.any() and len(moved):
                # Along one axis where that reaches the domain, which keeps a point on its faces.
                partners = points[:, rng.choice(np.flatnonzero(holds), len(moved))]
                is_moved = np.arange(len(self))[:, None] == rng.randint(len(self), size=len(moved))
                along = np.where(is_moved, partners, points[:, moved])
                inside = np.where(self.contains(along), along, partners)
                points[:, moved] = self.border(inside, points[:, moved])
            return points

        return self._inside(draw, count)

    def typical_points(self, seed: int, count: int) -> np.ndarray:
        """Drawn as the study says."""
        rng = np.random.RandomState(seed)

        def draw() -> np.ndarray:
            return np.array([a.at(rng.uniform(size=count), a.log_uniform) for a in self.axes])

        return self._inside(draw, count)

    def describe(self, point: np.ndarray) -> str:
        pairs = zip(self.axes, point, strict=True)
        return ", ".join(f"{axis.name} = {axis.shown(value)}" for axis, value in pairs)
