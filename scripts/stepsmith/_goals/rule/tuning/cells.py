"""The thinning of a sample to the best point in each cell of a grid, so that starts lie apart.

`points` has a row for each set of constants, and `values` has their scores. Along each axis a value
v lies in cell floor(log(1 + scale |v|) / side), on its own side of 0. So cells are about even up to
1/scale, and then grow in proportion to v. The functions return indices of rows.
"""

import math
from typing import Any

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import compact, inlined, kernel

_MIXER = 0x2545F4914F6CDD1D  # odd, so multiplying by it scrambles without merging
_ONE = 1023 << 52  # the bits of the float 1.0
_OCTAVE = 1 << 52  # what doubling a float adds to its bits
_TINY = 1e-30  # sizes below this share the cells next to 0


@inlined
def _cell(points: np.ndarray, row: int, scale: float, density: float) -> int:
    """Return a hash of the cell in which `points[row]` lies.

    A float's bits stand in for its logarithm, and `density` is the cells for each unit of those.
    """
    name: Any = 0  # an int64, which wraps around
    for column in range(np.uint64(points.shape[1])):
        value = points[row, column]
        height = np.float64(1.0 + abs(value) * scale).view(np.int64) - _ONE
        sign_bit = 1 if value < 0 else 0
        name = (name + 2 * np.int64(height * density) + sign_bit + 1) * _MIXER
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
    """Write the best row of each cell to `winners`, and return how many cells there are.

    Rows that score above `ceiling` are skipped. `table` is a hash table with linear probing: zeros
    at first, with a power of two rows of (cell, place in `winners` + 1). If it gets over half full,
    the result is -1.
    """
    compact()
    count = 0
    last = np.uint64(len(table) - 1)
    for row in range(np.uint64(len(values))):
        if not values[row] <= ceiling:
            continue
        name = _cell(points, row, scale, density)
        at = (np.uint64(name) >> np.uint64(36)) & last  # the high bits are the best mixed
        while table[at, 1] and table[at, 0] != name:
            at = (at + np.uint64(1)) & last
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
    """Return the best row of each cell, among those that score at most `ceiling`.

    `guess` is about how many cells are occupied, and sizes the first hash table.
    """
    density = math.log(2) / side / _OCTAVE
    table_bits = min(len(values), guess).bit_length() + 1
    winners = np.empty(len(values), np.int64)
    while True:
        table = np.zeros((1 << table_bits, 2), np.int64)
        count = _best_in_cells(points, values, ceiling, scale, density, table, winners)
        if count >= 0:
            return winners[:count]
        table_bits += 2


def ranked(chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the indices `chosen` in the order of their `values`, compared to some ten digits.

    An index in the low bits breaks ties alike on every processor, faster than a stable sort.
    """
    raw = values[chosen].view(np.int64)
    # With a negative float's other bits flipped, the integers sort as the floats do.
    ordered = raw ^ ((raw >> 63) & ((1 << 63) - 1))
    index_bits = len(chosen).bit_length()
    keys = ((ordered >> index_bits) << index_bits) | np.arange(len(chosen))
    keys.sort()
    return chosen[keys & ((1 << index_bits) - 1)]


def _rough_quantile(values: np.ndarray, count: int) -> float:
    """Return about the `count`th least value, from a thin sample."""
    stride = 1 + len(values) // 512
    thin = np.sort(values[::stride])
    return thin[min(len(thin) - 1, count // stride + 2)]


def distinct_best(points: np.ndarray, values: np.ndarray, count: int, side: float) -> np.ndarray:
    """Return the best row of each of the best `count` cells, which are `side` wide in log size."""
    # For speed, only the best 16 points or so for each cell that is wanted are looked at.
    ceiling = _rough_quantile(values, 16 * count) if 16 * count < len(values) else math.inf
    order = ranked(_thinned(points, values, ceiling, 1 / _TINY, side, 16 * count), values)
    # Points that differ only in a constant too small to matter score alike. They go last.
    sorted_values = np.minimum(values[order], 1e300)
    is_repeat = sorted_values[1:] - sorted_values[:-1] <= 1e-4 * side * np.abs(sorted_values[1:])
    return np.concatenate([order[:1], order[1:][~is_repeat], order[1:][is_repeat]])[:count]


def outposts(points: np.ndarray, values: np.ndarray, ceiling: float) -> np.ndarray:
    """Return the best row of each cell of a coarse grid, best first, up to the score `ceiling`."""
    return ranked(_thinned(points, values, ceiling, scale=3.0, side=1 / 3, guess=1000), values)
