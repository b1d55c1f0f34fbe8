"""The parameters' values that a kernel must serve, and points drawn from them.

An array of points has a row for each parameter, and a column for each point. A point's shares say
how far along each axis it lies, from 0 to 1. An axis's landmarks are the values at which a root is
most likely to be singular or zero: its ends, and 0, 1 and -1.
"""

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
_MOST_DRAWS = 200  # of a whole batch of points, before the domain counts as empty
_BORDER_BISECTIONS = 50
_BORDER_ROUNDINGS = 64  # of a parameter: so far outside, a kernel's error has hardly grown

# A search for errors must cover the interior, but errors peak at faces, borders and landmarks.
_ON_ITS_SCALE, _EVENLY, _NEAR_AN_END, _ON_AN_END = range(4)  # the ways to draw a coordinate
_MIXTURE = (0.55, 0.1, 0.23, 0.12)  # the probability of each way
_DECADES_TO_A_FACE = 8.0  # spanned by the distances of the coordinates near an end
_BESIDE_LANDMARKS = 0.1  # the share of coordinates that are then moved to or beside a landmark
_DECADES_TO_A_LANDMARK = 18.0
_DECADES_IN_FLOAT32 = (45.0, 8.0)  # to zero, through all that underflows; to any other landmark
_MOST_CORNERS = 64
_ON_THE_BORDER = 0.25  # the share of points that `valid` rules out which are moved onto its border


@dataclass(frozen=True)
class Axis:
    """One parameter's range, and whether the study draws it uniformly in the logarithm."""

    name: str
    low: float
    high: float
    log_uniform: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether the range is positive and so wide that shares of it are logarithmic."""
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
        """The ends, and those of 0, 1 and -1 that lie between them."""
        return [self.low, self.high, *(at for at in (0.0, 1.0, -1.0) if self.low < at < self.high)]

    def at(self, share: np.ndarray, logarithmic: bool | None = None) -> np.ndarray:
        """Return the values at these shares. By default a wide range has a log scale."""
        if logarithmic is None:
            logarithmic = self.is_wide
        if logarithmic:
            values = self.low * np.exp(share * np.log(self.high / self.low))
        else:
            values = self.low + share * (self.high - self.low)
        return np.where(share >= 1, self.high, np.clip(values, self.low, self.high))

    def share(self, values: np.ndarray) -> np.ndarray:
        """Return how far along the range each value lies: the inverse of `at`."""
        if self.is_wide:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def searching_draw(
        self, rng: np.random.RandomState, count: int, precision: Precision = FLOAT64
    ) -> np.ndarray:
        """Return random values that cover the range, and crowd towards its ends and landmarks."""
        share = rng.uniform(size=count)
        way = rng.choice(len(_MIXTURE), count, p=_MIXTURE)
        gap = np.where(way == _NEAR_AN_END, 0.3 * 10 ** (-_DECADES_TO_A_FACE * share**2), 0.0)
        at_either_end = np.where(rng.uniform(size=count) < 0.5, gap, 1 - gap)
        share = np.where((way == _NEAR_AN_END) | (way == _ON_AN_END), at_either_end, share)
        values = np.where(way == _EVENLY, self.at(share, logarithmic=False), self.at(share))

        landmarks = rng.choice(self.landmarks, count)
        decades = np.full(count, _DECADES_TO_A_LANDMARK)
        if precision != FLOAT64:
            decades = np.where(landmarks == 0, *_DECADES_IN_FLOAT32)
        gaps = (self.high - self.low) * 10 ** rng.uniform(-decades, -3, count)
        beside = landmarks + gaps * rng.choice([-1, 0, 1], count, p=[0.45, 0.1, 0.45])
        is_moved = rng.uniform(size=count) < _BESIDE_LANDMARKS
        return np.where(is_moved & (self.low <= beside) & (beside <= self.high), beside, values)


@dataclass(frozen=True)
class Domain:
    """The part of the axes' box in which no condition is negative.

    The points that are drawn from it are numbers of `precision`.
    """

    axes: tuple[Axis, ...]
    conditions: tuple[Expr, ...] = ()
    precision: Precision = FLOAT64

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def names(self) -> tuple[str, ...]:
        """The study's names for the parameters."""
        return tuple(axis.name for axis in self.axes)

    @property
    def parameters(self) -> list[Expr]:
        """The parameters' symbols."""
        return [input_symbol(index) for index in range(len(self))]

    def at(self, shares: np.ndarray) -> np.ndarray:
        """Return the points that have these shares."""
        return np.array([axis.at(row) for axis, row in zip(self.axes, shares, strict=True)])

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Return how far along each axis each point lies."""
        return np.array([axis.share(row) for axis, row in zip(self.axes, points, strict=True)])

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return coordinates in which points that are near each other have similar roots.

        They are the shares, stretched towards the faces, where a root may be singular.
        """
        shares = np.clip(self.shares(points), 0, 1)
        return shares + 0.02 * np.log((shares + 1e-20) / (1 - shares + 1e-20))

    def nudged(self, point: np.ndarray) -> "Domain":
        """Return the domain with each rounded end on which `point` lies two doubles further in.

        An end counts as rounded if it has more than 12 digits, as -1/e has.
        """

        def moved(end: float, value: float, towards: float) -> float:
            is_rounded = float(f"{end:.12g}") != end
            if is_rounded and end == value:
                return math.nextafter(math.nextafter(end, towards), towards)
            return end

        axes = []
        for axis, value in zip(self.axes, point, strict=True):
            low, high = moved(axis.low, value, axis.high), moved(axis.high, value, axis.low)
            axes.append(replace(axis, low=low, high=high))
        return replace(self, axes=tuple(axes))

    def rounded(self, is_outward: Sequence[bool]) -> "Domain":
        """Return the domain with ends that its precision can hold.

        `is_outward` has two entries for each axis: whether its low end, and its high end, is
        rounded outwards rather than inwards.
        """
        axes = []
        for index, axis in enumerate(self.axes):
            low = self.precision.towards(axis.low, -1 if is_outward[2 * index] else 1)
            high = self.precision.towards(axis.high, 1 if is_outward[2 * index + 1] else -1)
            axes.append(replace(axis, low=low, high=high))
        return replace(self, axes=tuple(axes))

    def by_size(self, values: Sequence[T]) -> T:
        """Return `values[n - 1]` for n parameters, or the last value if there are too few."""
        return values[min(len(self), len(values)) - 1]

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether the conditions hold at each point. The ranges are not checked."""
        if not self.conditions:
            return np.ones(points.shape[1], bool)
        return evaluate_all(self.conditions, named(points)).min(axis=0) >= 0

    def misjudged(self, known: np.ndarray) -> np.ndarray:
        """Return points at which the conditions come out wrong in the domain's precision.

        A point within a few roundings of the border does not count. Points are sought all over the
        box, and around the `known` ones, many of which lie on the border.
        """
        rng, box = np.random.RandomState(0), replace(self, conditions=())
        low, high = (self.at(np.full((len(self), 1), share)) for share in (0.0, 1.0))

        def tolerance(points: np.ndarray) -> np.ndarray:
            """Return how far each coordinate may lie from the border and still count as on it."""
            sizes = np.where([[a.is_wide] for a in self.axes], points, np.maximum(-low, high))
            return _BORDER_ROUNDINGS * self.precision.rounding * np.abs(sizes)

        moves = (
            tolerance(known) * rng.normal(size=known.shape) * 10 ** rng.uniform(0, 3, len(known[0]))
        )
        around = self.precision.nearest(np.clip(known + moves, low, high))
        points = np.hstack([box.searching_points(0, len(known[0])), around])
        holds = evaluate_all(self.conditions, named(points), self.precision.name).min(axis=0) >= 0
        is_wrong = holds != self.contains(points)
        for side, axis in itertools.product((-1, 1), np.eye(len(self))):
            is_wrong &= holds != self.contains(points + side * axis[:, None] * tolerance(points))
        return points[:, is_wrong]

    def _inside(self, draw: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """Return the first `count` points that meet the conditions, from repeated draws."""
        kept = np.zeros((len(self), 0))
        for _ in range(_MOST_DRAWS):
            points = self.precision.nearest(draw())
            kept = np.hstack([kept, points[:, self.contains(points)]])
            if kept.shape[1] >= count:
                return kept[:, :count]
        raise StudyError("these conditions hold in too small a part of the box; narrow the ranges")

    def border(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the last point of the domain on each line from `inside` to `outside`."""
        for _ in range(_BORDER_BISECTIONS):
            middle = self.precision.nearest((inside + outside) / 2)
            holds = self.contains(middle)
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return inside

    def _corners(self, rng: np.random.RandomState, count: int) -> np.ndarray:
        """Return the box's corners as shares; `count // 8` random ones if it has very many."""
        if 2 ** len(self) <= _MOST_CORNERS:
            return np.array([*itertools.product((0.0, 1.0), repeat=len(self))]).T
        return rng.randint(2, size=(len(self), count // 8)).astype(float)

    def searching_points(self, seed: int, count: int) -> np.ndarray:
        """Return the centre, the corners, and random points that crowd where errors peak."""
        rng = np.random.RandomState(seed)

        def draw() -> np.ndarray:
            """Return one batch: the centre, the corners, and then the random points."""
            centre = self.at(np.full((len(self), 1), 0.5))
            corners = self.at(self._corners(rng, count))
            drawn = [axis.searching_draw(rng, count, self.precision) for axis in self.axes]
            # Only the first `count` points are kept, so corners beyond the limit are shuffled in
            # with the random points, and do not crowd them out.
            later = np.hstack([corners[:, _MOST_CORNERS:], drawn])
            later = later[:, rng.permutation(later.shape[1])]
            points = self.precision.nearest(np.hstack([centre, corners[:, :_MOST_CORNERS], later]))
            self._move_some_onto_border(points, rng)
            return points

        return self._inside(draw, count)

    def _move_some_onto_border(self, points: np.ndarray, rng: np.random.RandomState) -> None:
        """Move some of the points that the conditions rule out onto the border, in place."""
        holds = self.contains(points)
        moved = np.flatnonzero(~holds & (rng.uniform(size=len(holds)) < _ON_THE_BORDER))
        if not holds.any() or not len(moved):
            return
        # Each heads for a random point inside. It moves along one axis if that reaches the domain,
        # since a point on a face of the box then stays on it.
        partners = points[:, rng.choice(np.flatnonzero(holds), len(moved))]
        is_its_axis = np.arange(len(self))[:, None] == rng.randint(len(self), size=len(moved))
        along_one_axis = np.where(is_its_axis, partners, points[:, moved])
        inside = np.where(self.contains(along_one_axis), along_one_axis, partners)
        points[:, moved] = self.border(inside, points[:, moved])

    def typical_points(self, seed: int, count: int) -> np.ndarray:
        """Return random points of the domain, with the distribution that the study gives."""
        rng = np.random.RandomState(seed)

        def draw() -> np.ndarray:
            return np.array([a.at(rng.uniform(size=count), a.log_uniform) for a in self.axes])

        return self._inside(draw, count)

    def describe(self, point: np.ndarray) -> str:
        """Return a point as text, such as "e = 0.5, M = 3"."""
        pairs = zip(self.axes, point, strict=True)
        return ", ".join(f"{axis.name} = {axis.shown(value)}" for axis, value in pairs)
