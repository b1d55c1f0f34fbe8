"""Thinning a sample to the best point of each cell of a grid, so that what is left is diverse."""

import math

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import compact, inlined, kernel

_MIXER = 0x2545F4914F6CDD1D  # odd, so multiplying by it scrambles without merging
_ONE, _OCTAVE = 1023 << 52, 1 << 52  # in the bits of a float
_TINY = 1e-30


@inlined
def _cell(points: np.ndarray, row: int, scale: float, density: float) -> int:
    """A number for the cell. A float's bits stand in for its logarithm."""
    name = 0
    for column in range(np.uint64(points.shape[1])):
        value = points[row, column]
        height = np.float64(1.0 + abs(value) * scale).view(np.int64) - _ONE
        name = (name + 2 * np.int64(height * density) + (value < 0) + 1) * _MIXER
    return name


@kernel
def _best_in_cells(
    points: np.ndarray,
    values: np.ndarray,
    ceiling: float,
    scale: float,
    density: float,
    table: np.ndarray,
    winners: np.ndarray,
) -> int:
    """`table` is zeros, a power of two rows of (cell, place among the winners + 1)."""
    compact()
    count, last = 0, np.uint64(len(table) - 1)
    for row in range(np.uint64(len(values))):
        if not values[row] <= ceiling:
            continue
        name = _cell(points, row, scale, density)
        at = np.uint64(name) >> np.uint64(36) & last
        while table[at, 1] and table[at, 0] != name:
            at = at + np.uint64(1) & last
        if not table[at, 1]:
            if 2 * count > len(table):
                return -1
            winners[count] = row
            count += 1
            table[at, 0], table[at, 1] = name, count
        elif values[row] < values[winners[table[at, 1] - 1]]:
            winners[table[at, 1] - 1] = row
    return count


def _thinned(
    points: np.ndarray, values: np.ndarray, ceiling: float, scale: float, side: float, guess: int
) -> np.ndarray:
    """Cells are even up to 1/`scale`, and then `side` wide in the logarithm.

    `guess` is about how many are occupied.
    """
    density = math.log(2) / side / _OCTAVE
    rows, count = min(len(values), guess).bit_length() + 1, -1
    winners = np.empty(len(values), np.int64)
    while count < 0:
        table, rows = np.zeros((1 << rows, 2), np.int64), rows + 2
        count = _best_in_cells(points, values, ceiling, scale, density, table, winners)
    return winners[:count]


def ranked(chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From the least value to the greatest, to some ten digits.

    An index in the low bits breaks ties alike on every processor, faster than a stable sort.
    """
    raw, bits = values[chosen].view(np.int64), len(chosen).bit_length()
    keys = (raw ^ (raw >> 63 & (1 << 63) - 1)) >> bits << bits | np.arange(len(chosen))
    keys.sort()
    return chosen[keys & (1 << bits) - 1]


def _level(values: np.ndarray, count: int) -> float:
    """About the `count`th least value, from a thin sample."""
    stride = 1 + len(values) // 512
    thin = np.sort(values[::stride])
    return thin[min(len(thin) - 1, count // stride + 2)]


def distinct_best(points: np.ndarray, values: np.ndarray, count: int, side: float) -> np.ndarray:
    """The best point of each of the best `count` cells, whose sides are `side` in log size."""
    ceiling = _level(values, 16 * count) if 16 * count < len(values) else math.inf
    order = ranked(_thinned(points, values, ceiling, 1 / _TINY, side, 16 * count), values)
    # Points that differ only in a constant too small to matter score alike.
    own = np.minimum(values[order], 1e300)
    stale = own[1:] - own[:-1] <= 1e-4 * side * np.abs(own[1:])
    return np.concatenate([order[:1], order[1:][~stale], order[1:][stale]])[:count]


def outposts(points: np.ndarray, values: np.ndarray, ceiling: float) -> np.ndarray:
    """The best point of each cell of a coarse grid, best first."""
    return ranked(_thinned(points, values, ceiling, 3.0, 1 / 3, 1000), values)
