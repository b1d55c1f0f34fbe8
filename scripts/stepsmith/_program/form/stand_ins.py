"""Routines for the operators that some language's library lacks: `sf_erf` stands in for `erf`.

They are printed, not run; `reading.py` says what they may hold. Each docstring becomes one
paragraph of comment in the exports, so it must stand alone there.
"""

import struct
from math import erf, exp, expm1, inf, log, log1p, nan, pi, sqrt

Real = float  # a routine with this type is printed for either precision
# The layout of a number's high word, its first 32 bits: the sign, the exponent, and a fraction.
FRACTION_BITS = 20
FRACTION = 2**20 - 1  # the mask of those bits
BIAS = 1023  # of the exponent
LEAST_MANTISSA = sqrt(0.5)
# What replaces those constants in float32, where the high word is the whole number.
IN_SINGLES = {
    "FRACTION_BITS": 23,
    "FRACTION": 2**23 - 1,
    "BIAS": 127,
    "LEAST_MANTISSA": float.fromhex("0x1.6a09e8p-1"),  # rounded up, so it cuts in the same place
}
# exp(-k^2/4) for k from 0 to 12.
SF_BELL = (
    1.0,
    0.7788007830714049,
    0.36787944117144233,
    0.10539922456186433,
    0.01831563888873418,
    0.0019304541362277093,
    0.00012340980408667956,
    4.785117392129009e-06,
    1.1253517471925912e-07,
    1.6052280551856116e-09,
    1.3887943864964021e-11,
    7.287724095819692e-14,
    2.3195228302435696e-16,
)


def high_word(a: float) -> int:
    """Return the first 32 bits of a number, as a signed integer."""
    return struct.unpack(">ii", struct.pack(">d", a))[0]


def with_high_word(a: float, word: int) -> float:
    """Return the number a with its first 32 bits replaced."""
    return struct.unpack(">d", struct.pack(">i", word) + struct.pack(">d", a)[4:])[0]


def sf_choose(a: Real, cut: Real, above: Real, below: Real) -> Real:
    """Return above if a > cut, and below otherwise."""
    return above if a > cut else below


def sf_zero_within(a: Real, bound: Real) -> Real:
    """Return 0 if |a| <= bound, and NaN otherwise."""
    return 0 if abs(a) <= bound else nan


def sf_sign(a: Real) -> Real:
    """Return 1 or -1 by the sign of a. A zero or NaN is returned as it is."""
    if abs(a) > 0:
        return 1.0 if a > 0 else -1.0
    return a


def sf_max(a: Real, b: Real) -> Real:
    """Return the larger number, or NaN if either is NaN."""
    if a > b:
        return a
    return b if a <= b else nan


def sf_min(a: Real, b: Real) -> Real:
    """Return the smaller number, or NaN if either is NaN."""
    if a < b:
        return a
    return b if a >= b else nan


def sf_nearest(a: Real) -> Real:
    """Return the nearest whole number, and of two that are as near, the even one."""
    rounded = round(a)
    return rounded if abs(rounded - a) < 0.5 else 2 * round(0.5 * a)


def sf_is_low(a: Real) -> int:
    """Return 1 if a, scaled by a power of 2 to between 1/2 and 1, is below sqrt(1/2), else 0."""
    scaled = with_high_word(a, (high_word(a) & FRACTION) | ((BIAS - 1) << FRACTION_BITS))
    return (high_word(scaled - LEAST_MANTISSA) >> 31) & 1  # the sign bit, so there is no branch


def sf_exponent(a: Real) -> Real:
    """Return the whole e for which a positive a, over 2^e, is between sqrt(1/2) and sqrt(2)."""
    return (high_word(a) >> FRACTION_BITS) - (BIAS - 1) - sf_is_low(a)


def sf_mantissa(a: Real) -> Real:
    """Return a positive a, scaled by a power of 2 to between sqrt(1/2) and sqrt(2)."""
    power = BIAS - 1 + sf_is_low(a)
    return with_high_word(a, (high_word(a) & FRACTION) | (power << FRACTION_BITS))


def sf_truncated(u: Real, bits: int) -> Real:
    """Return u with only the first bits of its mantissa: the lower edge of its table's cell."""
    return with_high_word(0, high_word(u) & -(1 << (FRACTION_BITS - bits)))


def sf_cell(u: Real, bits: int, first: int, cells: int, stride: int, offset: int) -> int:
    """Return the index in a table at which the numbers of u's cell begin.

    The exponent of u and the first bits of its mantissa number the cell. The table has so many
    cells, from the one numbered first, each with stride numbers. Any u, even NaN, stays inside the
    table.
    """
    leading = high_word(u) >> (FRACTION_BITS - bits)
    place = leading - first if leading >= first else cells
    return offset + stride * (place if place < cells else cells - 1)


def sf_log1p(x: float) -> float:
    """Return log(1 + x), as log(u) + (1 + x - u)/u, where u is the rounded sum 1 + x."""
    u = 1 + x
    return log(u) + (x - (u - 1)) / u if u > 0 and x < 1e15 else log(u)


def sf_expm1(x: float) -> float:
    """Return exp(x) - 1, by its Taylor series where the subtraction would cancel."""
    if abs(x) < 1e-17:
        return x
    if abs(x) < 0.7:
        factor = 1.0
        for k in reversed(range(3, 19)):
            factor = 1 + factor * x / k
        return x + 0.5 * x * x * factor
    return exp(x) - 1


def sf_cbrt(x: float) -> float:
    """Return the cube root, as a power and a Newton step that mends the rounding of 1/3."""
    y = abs(x) ** (1 / 3)
    if y > 0 and y < 1e200:
        y -= (y - abs(x) / (y * y)) / 3
    return -y if x < 0 else y


def sf_asinh(x: float) -> float:
    """Return asinh(x) = log(x + sqrt(1 + x^2)), rewritten so that it holds for tiny and huge x."""
    y = abs(x)
    value = log(y) + 0.6931471805599453 if y > 1e9 else log1p(y + y * y / (1 + sqrt(1 + y * y)))
    return -value if x < 0 else value


def sf_acosh(x: float) -> float:
    """Return acosh(x) = log(x + sqrt(x^2 - 1)), rewritten so that it holds near 1 and far out."""
    gap = x - 1
    return log(x) + 0.6931471805599453 if x > 1e9 else log1p(gap + sqrt(gap) * sqrt(x + 1))


def sf_atanh(x: float) -> float:
    """Return atanh(x) = log(1 + 2 x/(1 - x))/2, computed at |x| so that nothing cancels."""
    y = abs(x)
    return (-0.5 if x < 0 else 0.5) * log1p(2 * y / (1 - y))


def sf_exp_of_square(sign: float, x: float) -> float:
    """Return exp(sign x^2) for |x| < 28, without the error that rounding x^2 would cause.

    The head h of x is short enough to square exactly, and x^2 = h^2 + (x - h)(x + h).
    """
    head = round(x * 65536) / 65536
    large = exp(sign * head * head)
    return large + large * expm1(sign * (x - head) * (x + head)) if large < inf else large


def sf_erf(x: float) -> float:
    """Return the error function: by its Taylor series for |x| < 1, and from erfc beyond."""
    if abs(x) < 1:
        rest = 0.0
        for k in reversed(range(1, 20)):
            rest = -x * x / k * (1.0 / (2 * k + 1) + rest)
        return x + x * (0.1283791670955126 + 1.1283791670955126 * rest)
    return sf_erfc_tail(-x) - 1 if x < 0 else 1 - sf_erfc_tail(x)


def sf_erfc(x: float) -> float:
    """Return 1 - erf(x), accurately even where that is tiny."""
    if abs(x) < 0.5:
        return 1 - erf(x)
    return 2 - sf_erfc_tail(-x) if x < 0 else sf_erfc_tail(x)


def sf_erfc_tail(x: float) -> float:
    """Return erfc(x) for x >= 1/2, by the trapezoidal rule (Matta and Reichel, 1971).

    It is x exp(-x^2)/pi times the integral of exp(-t^2)/(t^2 + x^2) over all t. The rule has the
    step 1/2, and the integrand's poles add -2/(exp(4 pi x) - 1).
    """
    if x > 27.3:
        return 0
    total = 0.0
    for k in reversed(range(1, 13)):
        total += SF_BELL[k] / (0.25 * k * k + x * x)
    value = (x * total + 0.5 / x) / pi * sf_exp_of_square(-1, x)
    return value - 2 / expm1(4 * pi * x) if x < 6.28 else value
