"""The cells of a table along one axis, and how wide they may be.

A parameter p is mapped to a positive coordinate u. The exponent of u and the first few bits of its
mantissa name its cell, so cells are even within an octave of u, and double from one octave to the
next. u is the distance from a point beyond the low end, or beyond the high end, or the ratio of the
two. The nearer that point, the more finely the cells are graded towards that end; from far away
they are even. Such grading serves any root that is a power or a logarithm of the distance to the
end.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import Expr, call, number
from stepsmith._goals.kernel.algorithm.domain import Axis
from stepsmith._program.precision import FLOAT32, FLOAT64, Precision

_MOST_BITS = {FLOAT64: 15, FLOAT32: 13}  # so that rounding u stays within the margin
_DEEPEST = 64  # how many octaves of trial cells lead towards an end at zero
_EVEN_LEVELS = 5  # how often the range is halved into even trial cells
_FEWEST_DOUBLES = 256  # in a cell
_MARGIN = 2.0**-8  # of a cell, at both ends: the prover's enclosures of u must stay in the table
_SIGNIFICANT = 0.02  # of the error allowed; a smaller coefficient may be noise
_DIVISION_IN_CELLS = 1.5  # grading both ends must save this factor in cells, for its division


@dataclass(frozen=True)
class Partition:
    """The cells of one axis, of which there are 2**bits in each octave of u.

    u is (p - below)/(above - p). If `above` is None it is p - below, and if `below` is None it is
    above - p.
    """

    axis: Axis
    below: float | None
    above: float | None
    bits: int
    precision: Precision = FLOAT64

    def u(self, p: np.ndarray) -> np.ndarray:
        """Return the coordinate u at these values of the parameter."""
        if self.below is None:
            return self.above - p
        return p - self.below if self.above is None else (p - self.below) / (self.above - p)

    def p(self, u: np.ndarray) -> np.ndarray:
        """Return the parameter at these values of the coordinate u."""
        if self.below is None:
            return self.above - u
        if self.above is None:
            return self.below + u
        span = self.above - self.below
        return np.where(u < 1, self.below + span * u / (1 + u), self.above - span / (1 + u))

    def coordinate(self, parameter: Expr) -> Expr:
        """Return code for u. A point that float32 cannot hold is applied as a head and a tail."""
        low, low_tail = _head_and_tail(self.below or 0.0, self.precision)
        high, high_tail = _head_and_tail(self.above or 0.0, self.precision)
        rising = parameter - low - low_tail
        falling = number(high) - parameter + high_tail
        if self.below is None:
            return falling
        return rising if self.above is None else call("/", rising, falling)

    @property
    def roundings(self) -> int:
        """The number of rounded operations that go into u."""
        points = [point for point in (self.below, self.above) if point is not None]
        with_tails = [point for point in points if _head_and_tail(point, self.precision)[1]]
        return 2 * len(points) - 1 + len(with_tails)

    def distance(self, parameter: Expr, is_exact: bool = False) -> Expr:
        """Return code for the distance of u from its cell's lower edge.

        With `is_exact`, the edge is taken back to the parameter, and subtracted from that. For one
        addition more, this avoids the rounding of a u that has only one.
        """
        u = self.coordinate(parameter)
        edge = call("truncated", u, lookups.whole(self.bits))
        if not is_exact:
            return call("-", u, edge)
        if self.below is None:
            return number(self.above or 0.0) - edge - parameter
        return parameter - (edge + self.below)

    @cached_property
    def _ends(self) -> np.ndarray:
        """The least and the greatest u in the axis's range."""
        return np.sort(self.u(np.array([self.axis.low, self.axis.high])))

    @cached_property
    def first(self) -> int:
        """The leading bits of u in the first cell, as an integer."""
        return int(lookups.leading_bits(self._ends[0], self.bits))

    @cached_property
    def count(self) -> int:
        """The number of cells."""
        top = self._ends[1] * (1 + _MARGIN / 2**self.bits)
        return int(lookups.leading_bits(top, self.bits)) - self.first + 1

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges of the cells, in u."""
        return lookups.cell_edge(self.first + np.arange(self.count + 1), self.bits)

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `count` Chebyshev nodes in each cell, and the middle and radius of their interval.

        The nodes are values of the parameter, with a row for each cell. The middles and radii are
        in u. Only a cell's part inside the range counts, unless that is a sliver.
        """
        low, high = np.clip([self.edges[:-1], self.edges[1:]], *self._ends)
        low[-1] = max(min(low[-1], high[-1] - np.diff(self.edges)[-1] / 4), self._ends[0])
        middle, radius = (low + high) / 2, (high - low) / 2
        p = self.p(middle[:, None] + radius[:, None] * chebyshev_nodes(count))
        return np.clip(p, self.axis.low, self.axis.high), middle, radius

    @cached_property
    def busy_cells(self) -> float:
        """The effective number of cells that the cache must hold.

        It is the perplexity of the cell of a point that is drawn as the study says.
        """
        edges = np.clip(self.p(self.edges), self.axis.low, self.axis.high)
        is_logarithmic = self.axis.log_uniform and not self.axis.is_narrow
        chances = np.abs(np.diff(np.log(edges) if is_logarithmic else edges))
        chances = chances[chances > 0] / chances.sum()
        return float(np.exp(-chances @ np.log(chances)))

    @property
    def cost(self) -> int:
        """The cost of u in additions: one subtraction, or two and a division."""
        return 1 if None in (self.below, self.above) else 6


def chebyshev_nodes(count: int) -> np.ndarray:
    """Return the Chebyshev nodes of the first kind on [-1, 1], in rising order."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _head_and_tail(point: float, precision: Precision) -> tuple[float, float]:
    """Return a number as the sum of two of this precision: the nearest, and the remainder."""
    head = float(precision.nearest(point))
    return head, float(precision.nearest(point - head))


def _in_float32(point: float, end: float, axis: Axis, bits: int) -> float:
    """Return a number near a point beyond an end, which float32 code can use exactly.

    If the first cell is wide enough, the point moves outwards to a grid that holds all cells' edges
    as parameters, or failing that to a float32. Otherwise it becomes the sum of two float32s.
    """
    side = math.copysign(1, point - end)
    most = abs(point - end) / 2 ** (bits + 2)  # a quarter of the first cell
    largest = max(map(abs, (axis.low, axis.high, point)))
    for grid in (2 * FLOAT32.spacing(largest), FLOAT32.spacing(point)):
        if grid <= most:
            return side * math.ceil(side * point / grid) * grid
    return sum(_head_and_tail(point, FLOAT32))


def _graded(
    axis: Axis, below: float | None, above: float | None, bits: int, precision: Precision
) -> Partition:
    """Return the partition whose points lie about `below` and `above` beyond the axis's ends.

    A distance is rounded so that the range begins just after the start of an octave of u.
    """
    span = axis.high - axis.low
    margin = 1 + _MARGIN / 2**bits

    def octave(value: float) -> float:
        return 2.0 ** math.floor(math.log2(value)) * margin

    def representable(point: float, end: float) -> float:
        """Return the point as a number that code in this precision can use."""
        return point if precision == FLOAT64 else _in_float32(point, end, axis, bits)

    if below is None:
        point = math.nextafter(axis.high + octave(above or 0), math.inf)
        return Partition(axis, None, representable(point, axis.high), bits, precision)
    unit = 1.0 if above is None else span + above
    point = math.nextafter(axis.low - octave(below / unit) * unit, -math.inf)
    beyond = representable(axis.high + above, axis.high) if above else above
    return Partition(axis, representable(point, axis.low), beyond, bits, precision)


def _largest_shift(shifts: np.ndarray, distances: np.ndarray, room: np.ndarray) -> float:
    """Return the first of the falling `shifts` at which every octave has room, or 0 if none does.

    A smaller shift never widens an octave, so bisection finds it. A range that starts at 1e-300
    has a thousand shifts and thousands of trial cells, which are too many to try in pairs.
    """
    # A number's octave is too wide from the first power of 2 above the room.
    limits = np.where(room > 0, np.ldexp(1.0, np.frexp(room)[1]), 0.0)

    def fits(shift: float) -> bool:
        return bool((distances + shift < limits).all())

    first = bisect.bisect_left(shifts, True, key=fits)
    return float(shifts[first]) if first < len(shifts) else 0.0


def _trial_cells(
    span: float, narrowest: float, least_at_low: float, least_at_high: float
) -> list[tuple[float, ...]]:
    """Return even cells of several sizes, and then ever narrower cells towards each end.

    A cell is its least and greatest distance from the low end, and the same from the high end.
    Both are kept, since a tiny distance from one end is lost when measured from the other.
    """
    levels = [0, *(k for k in range(1, _EVEN_LEVELS + 1) if span / 2**k >= narrowest)]
    even = [(i / 2**k, (i + 1) / 2**k) for k in levels for i in range(2**k)]
    cells: list[tuple[float, ...]] = [
        (span * a, span * b, span * (1 - b), span * (1 - a)) for a, b in even
    ]
    for is_high, least in ((False, least_at_low), (True, least_at_high)):
        width = span / 2 ** (_EVEN_LEVELS + 1)
        while width > least:
            for near, far in ((0, width), (width, 2 * width)):
                other = span - far, span - near
                cells.append((*other, near, far) if is_high else (near, far, *other))
            width /= 2
    return cells


class Widths:
    """Trial cells along one axis, from which the widest cells that suit a degree are estimated.

    They are even cells of several sizes, and octaves towards both ends.

    Attributes:
        holds_a_cell: whether the range is wide enough for a table at all.
        least: the narrowest cell allowed at the low end, and at the high end.
        from_low, from_high: each trial cell's least and greatest distance from that end, as rows.
        widths, middles: those of each trial cell.
    """

    def __init__(self, axis: Axis, precision: Precision) -> None:
        self.axis, self.precision = axis, precision
        span = axis.high - axis.low
        # In a narrower cell, Chebyshev's nodes would round to the same doubles.
        narrowest = _FEWEST_DOUBLES * math.ulp(max(-axis.low, axis.high))
        self.holds_a_cell = span >= narrowest
        self.least = [
            max(_FEWEST_DOUBLES * math.ulp(end), span / 2**_DEEPEST if end == 0 else 0)
            for end in (axis.low, axis.high)
        ]
        cells = _trial_cells(span, narrowest, *self.least)
        self.from_low, self.from_high = np.split(np.array(cells).T, 2)
        is_low = self.from_low[0] <= self.from_high[0]
        self.widths = np.where(
            is_low, np.diff(self.from_low, axis=0), np.diff(self.from_high, axis=0)
        )[0]
        self.middles = np.where(
            is_low, axis.low + self.from_low.mean(axis=0), axis.high - self.from_high.mean(axis=0)
        )

    def nodes(self, count: int) -> np.ndarray:
        """Return `count` Chebyshev nodes in each trial cell, as a row for each cell."""
        return self.middles[:, None] + self.widths[:, None] / 2 * chebyshev_nodes(count)

    def allowed(self, sizes: np.ndarray, degree: int) -> np.ndarray:
        """Return how wide a cell of this degree may be, at the place of each trial cell.

        `sizes[cell, k]` is the k-th Chebyshev coefficient, in units of the error allowed. It scales
        as the k-th power of the width, and the two after `degree` must come down to 1.
        """
        orders = np.arange(degree + 1, degree + 3)
        tail = sizes[:, orders]
        factors = np.where(tail > _SIGNIFICANT, tail ** (-1 / orders), np.inf)
        return self.widths * factors.min(axis=1)

    def _options(self, allowed: np.ndarray, bits: int) -> Iterator[Partition]:
        """Yield partitions with these bits and narrow enough cells, graded at one end or both."""
        span = self.axis.high - self.axis.low
        room = allowed * 2**bits  # the width allowed for a whole octave
        # A shift is the distance from an end to the point beyond it.
        shifts = 2.0 ** np.arange(
            math.ceil(math.log2(span)), math.log2(min(self.least)) + bits - 1, -1
        )
        is_bound = np.isfinite(room)
        for side, distances in enumerate((self.from_low[0], self.from_high[0])):
            shift = _largest_shift(shifts, distances[is_bound], room[is_bound])
            if shift >= self.least[side] * 2**bits:
                below, above = (None, shift) if side else (shift, None)
                yield _graded(self.axis, below, above, bits, self.precision)
        # Graded at both ends, a cell is about (near + shift)*far/span wide.
        both = []
        for near, far in ((self.from_low, self.from_high), (self.from_high, self.from_low)):
            is_near = near[0] <= far[0]
            both.append((room * span / far[1] - near[0])[is_near].min(initial=span / 4))
        if all(shift >= least * 2**bits for shift, least in zip(both, self.least, strict=True)):
            yield _graded(self.axis, both[0], both[1], bits, self.precision)

    def partition(self, allowed: np.ndarray, is_plain: bool = False) -> Partition | None:
        """Return a partition with about the fewest cells that are nowhere wider than allowed.

        With `is_plain`, u must need no division. Return None if there is no such partition.
        """

        def price(partition: Partition) -> float:
            return partition.count * (_DIVISION_IN_CELLS if partition.cost > 1 else 1)

        most = _MOST_BITS[self.precision]
        options = (each for bits in range(most) for each in self._options(allowed, bits))
        return min((p for p in options if p.cost == 1 or not is_plain), key=price, default=None)
