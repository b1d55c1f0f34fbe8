"""Tables of numbers inside an expression, and the operators that read them.

A table has a row of numbers for each *cell*, an interval of its argument. A positive u lies in the
cell that its exponent and the first `bits` bits of its mantissa name. So cells are even within an
octave, and double in width from one octave to the next.

Each operator is a NumPy function here. Its source for exported code is under its name in capitals:
for C in doubles (`c`), C in floats (`c32`) and NumPy.
"""

import base64
from functools import lru_cache
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import TABLE, Expr, exact

_MANTISSA_BITS = 52


def table(rows: np.ndarray) -> Expr:
    """Return a leaf that holds the two-dimensional array `rows`.

    The numbers are encoded in the leaf's name, so that it is stored and compared as any node is.
    """
    encoded = base64.b64encode(np.ascontiguousarray(rows, "<f8").tobytes()).decode()
    return Expr(TABLE, name=f"{rows.shape[1]}:{encoded}")


@lru_cache(maxsize=64)
def rows_of(leaf: Expr) -> np.ndarray:
    """Return the array that a leaf from `table` holds."""
    columns, _, encoded = leaf.name.partition(":")
    return np.frombuffer(base64.b64decode(encoded), "<f8").reshape(-1, int(columns))


def whole(value: int) -> Expr:
    """Return a leaf that prints as an integer, and that no pass folds or tunes."""
    return exact(str(value), float(value))


def leading_bits(u: Any, bits: Any) -> Any:
    """Return the number of u's cell: its exponent and its first `bits` bits, as one integer."""
    return np.asarray(u, np.float64).view(np.int64) >> (_MANTISSA_BITS - int(bits))


def cell_edge(leading: Any, bits: Any) -> Any:
    """Return the least number in the cell that `leading_bits` numbers `leading`."""
    return (np.asarray(leading, np.int64) << (_MANTISSA_BITS - int(bits))).view(np.float64)


def truncated(u: Any, bits: Any) -> Any:
    """Return the lower edge of u's cell."""
    return cell_edge(leading_bits(u, bits), bits)


def cell(u: Any, bits: Any, first: Any, count: Any, stride: Any, offset: Any) -> Any:
    """Return the index in the flattened table at which the numbers of u's cell begin.

    From `offset` on, the table has `count` cells of `stride` numbers each, of which the first is
    cell number `first`. A u outside them all gets the last.
    """
    place = leading_bits(u, bits) - first
    return offset + stride * np.where((place >= 0) & (place < count), place, count - 1)


def entry(rows: np.ndarray, index: Any, column: Any) -> Any:
    """Return number `column` of the cell that begins at `index` in the flattened table."""
    return rows.ravel()[np.asarray(index + column, np.intp)]


TRUNCATED = {
    "c": """\
/* u with only the first bits of its mantissa: the lower edge of its cell. */
static inline double truncated(double u, int bits)
{
    uint64_t word;
    memcpy(&word, &u, sizeof word);
    word &= ~(uint64_t)0 << (52 - bits);
    memcpy(&u, &word, sizeof u);
    return u;
}
""",
    "c32": """\
/* u with only the first bits of its mantissa: the lower edge of its cell. */
static inline float truncatedf(float u, int bits)
{
    uint32_t word;
    memcpy(&word, &u, sizeof word);
    word &= ~(uint32_t)0 << (23 - bits);
    memcpy(&u, &word, sizeof u);
    return u;
}
""",
    "numpy": '''\
def truncated(u, bits):
    """u with only the first bits of its mantissa: the lower edge of its cell."""
    u = np.asarray(u)
    dropped = np.finfo(u.dtype).nmant - bits
    return (u.view(f"i{u.itemsize}") >> dropped << dropped).view(u.dtype)
''',
}
CELL = {
    "c": """\
/* Where the numbers of u's cell begin. Any u, even NaN, stays inside the table. */
static inline int32_t cell(double u, int bits, int32_t first, int32_t count, int32_t stride,
                           int32_t offset)
{
    uint64_t word;
    memcpy(&word, &u, sizeof word);
    const uint32_t place = (uint32_t)(word >> (52 - bits)) - (uint32_t)first;
    return offset + stride*(place < (uint32_t)count ? (int32_t)place : count - 1);
}
""",
    "c32": """\
/* Where the numbers of u's cell begin. Any u, even NaN, stays inside the table.
   `first` counts cells as the bits of a double do, whose exponents begin 896 lower. */
static inline int32_t cellf(float u, int bits, int32_t first, int32_t count, int32_t stride,
                            int32_t offset)
{
    uint32_t word;
    memcpy(&word, &u, sizeof word);
    const uint32_t place = (word >> (23 - bits)) - ((uint32_t)first - (896u << bits));
    return offset + stride*(place < (uint32_t)count ? (int32_t)place : count - 1);
}
""",
    "numpy": '''\
def cell(u, bits, first, count, stride, offset):
    """Where the numbers of u's cell begin. Any u, even NaN, stays inside the table."""
    place = (np.asarray(u, np.float64).view(np.int64) >> (52 - bits)) - first
    return offset + stride * np.clip(place, 0, count - 1)
''',
}
NEAREST = {
    "c": """\
/* The nearest whole number to a, which is below 2^31 in size. */
static inline double nearest(double a)
{
    const double shifted = a + 6755399441055744.0;
    uint64_t word;
    memcpy(&word, &shifted, sizeof word);
    return (double)(int32_t)(uint32_t)word;
}
""",
    "c32": """\
/* The nearest whole number to a, which is below 2^22 in size. */
static inline float nearestf(float a)
{
    const float shifted = a + 12582912.0f;
    uint32_t word;
    memcpy(&word, &shifted, sizeof word);
    return (float)((int32_t)(word & 0x007fffffu) - 0x00400000);
}
""",
}
