"""Operators that work on a float's bits, and so need no library call and no branch.

Each is a NumPy function here, and has its source for exported code under its name in capitals: for
C in doubles (`c`), C in floats (`c32`) and NumPy.
"""

import math
from typing import Any

import numpy as np

LEAST_MANTISSA = math.sqrt(0.5)  # a mantissa is below twice this


def exponent(a: Any) -> Any:
    """Return the whole number e with a = mantissa(a) * 2^e, or NaN unless `a` is positive."""
    fraction, power = np.frexp(a)
    return np.where(a > 0, power - (fraction < LEAST_MANTISSA), np.nan)


def mantissa(a: Any) -> Any:
    """Return a positive `a`, scaled by a power of 2 to lie between sqrt(1/2) and sqrt(2)."""
    fraction, _ = np.frexp(a)
    return np.where(fraction < LEAST_MANTISSA, 2 * fraction, fraction)


def choose(a: Any, cut: Any, above: Any, below: Any) -> Any:
    """Return `above` where a > cut, and `below` elsewhere."""
    return np.where(a > cut, above, below)


# The C adds the bits of 1 less those of sqrt(1/2). That carries into the exponent's field just
# where the mantissa would reach sqrt(2).
EXPONENT = {
    "c": """\
/* A positive a is mantissa(a) * 2^exponent(a), with the mantissa from sqrt(1/2) to sqrt(2). */
static inline double exponent(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    return (double)((int32_t)((bits + 0x00095f619980c433u) >> 52) - 1023);
}
""",
    "c32": """\
/* A positive a is mantissaf(a) * 2^exponentf(a), with the mantissa from sqrt(1/2) to sqrt(2). */
static inline float exponentf(float a)
{
    uint32_t bits;
    memcpy(&bits, &a, sizeof bits);
    return (float)((int32_t)((bits + 0x004afb0cu) >> 23) - 127);
}
""",
    "numpy": f'''\
def exponent(a):
    """A positive a is mantissa(a) * 2**exponent(a), with the mantissa from sqrt(1/2) to sqrt(2)."""
    fraction, power = np.frexp(a)
    return (power - (fraction < np.float64({LEAST_MANTISSA!r}))).astype(fraction.dtype)
''',
}
MANTISSA = {
    "c": """\
static inline double mantissa(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits = ((bits + 0x00095f619980c433u) & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu;
    memcpy(&a, &bits, sizeof a);
    return a;
}
""",
    "c32": """\
static inline float mantissaf(float a)
{
    uint32_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits = ((bits + 0x004afb0cu) & 0x007fffffu) + 0x3f3504f4u;
    memcpy(&a, &bits, sizeof a);
    return a;
}
""",
    "numpy": f"""\
def mantissa(a):
    fraction, _ = np.frexp(a)
    return np.where(fraction < np.float64({LEAST_MANTISSA!r}), 2 * fraction, fraction)
""",
}
CHOOSE = {
    "c": """\
/* a > cut ? above : below, with no branch to mispredict. */
static inline double choose(double a, double cut, double above, double below)
{
    const double gap = (cut + 0.0) - a; /* the sum turns -0 into 0 */
    uint64_t sign, first, second;
    memcpy(&sign, &gap, sizeof sign);
    memcpy(&first, &above, sizeof first);
    memcpy(&second, &below, sizeof second);
    second ^= (first ^ second) & (0u - (sign >> 63));
    memcpy(&below, &second, sizeof below);
    return below;
}
""",
    "c32": """\
/* a > cut ? above : below, with no branch to mispredict. */
static inline float choosef(float a, float cut, float above, float below)
{
    uint32_t first, second;
    memcpy(&first, &above, sizeof first);
    memcpy(&second, &below, sizeof second);
    second ^= (first ^ second) & (0u - (uint32_t)(a > cut));
    memcpy(&below, &second, sizeof below);
    return below;
}
""",
    "numpy": """\
def choose(a, cut, above, below):
    real = np.result_type(a, cut, above, below)
    return np.where(a > cut, above, below).astype(real, copy=False)
""",
}
