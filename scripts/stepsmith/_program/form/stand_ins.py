"""Routines for the operators that some language's library lacks: `sf_erf` stands in for `erf`.

They are printed, not run; `reading` says what they may hold.
"""

import struct
from math import erf, exp, expm1, inf, log, log1p, nan, pi, sqrt

Real = float
# Of the high word: a number's first 32 bits.
FRACTION_BITS, FRACTION, BIAS = 20, 2**20 - 1, 1023
LEAST_MANTISSA = sqrt(0.5)
IN_SINGLES = {
    "FRACTION_BITS": 23,
    "FRACTION": 2**23 - 1,
    "BIAS": 127,
    "LEAST_MANTISSA": float.fromhex("0x1.6a09e8p-1"),  # rounded up, so it cuts in the same place
}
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
)  # exp(-k^2/4)


def high_word(a: float) -> int:
    return struct.unpack(">ii", struct.pack(">d", a))[0]


def with_high_word(a: float, word: int) -> float:
    return struct.unpack(">d", struct.pack(">i", word) + struct.pack(">d", a)[4:])[0]


def sf_choose(a: Real, cut: Real, above: Real, below: Real) -> Real:
    return above if a > cut else below


def sf_zero_within(a: Real, bound: Real) -> Real:
    return 0 if abs(a) <= bound else nan


def sf_sign(a: Real) -> Real:
    if abs(a) > 0:
        return 1.0 if a > 0 else -1.0
    return a


def sf_max(a: Real, b: Real) -> Real:
    """NaN if either is."""
    if a > b:
        return a
    return b if a <= b else nan


def sf_min(a: Real, b: Real) -> Real:
    """NaN if either is."""
    if a < b:
        return a
    return b if a >= b else nan


def sf_nearest(a: Real) -> Real:
    """The nearest whole number, and of two the even one."""
    rounded = round(a)
    return rounded if abs(rounded - a) < 0.5 else 2 * round(0.5 * a)


def sf_is_low(a: Real) -> int:
    """1 if a, scaled by a power of 2 to between 1/2 and 1, is below sqrt(1/2). Else 0."""
    scaled = with_high_word(a, (high_word(a) & FRACTION) | ((BIAS - 1) << FRACTION_BITS))
    return (high_word(scaled - LEAST_MANTISSA) >> 31) & 1


def sf_exponent(a: Real) -> Real:
    """A positive a is its mantissa times 2 to this power."""
    return (high_word(a) >> FRACTION_BITS) - (BIAS - 1) - sf_is_low(a)


def sf_mantissa(a: Real) -> Real:
    """a, scaled by a power of 2 to between sqrt(1/2) and sqrt(2)."""
    power = BIAS - 1 + sf_is_low(a)
    return with_high_word(a, (high_word(a) & FRACTION) | (power << FRACTION_BITS))


def sf_truncated(u: Real, bits: int) -> Real:
    """u with only the first bits of its mantissa: the lower edge of its cell."""
    return with_high_word(0, high_word(u) & -(1 << (FRACTION_BITS - bits)))


def sf_cell(u: Real, bits: int, first: int, cells: int, stride: int, offset: int) -> int:
    """Where the numbers of u's cell begin. Any u, even NaN, stays inside the table."""
    leading = high_word(u) >> (FRACTION_BITS - bits)
    place = leading - first if leading >= first else cells
    return offset + stride * (place if place < cells else cells - 1)


def sf_log1p(x: float) -> float:
    """The logarithm of the rounded sum, and a correction for its rounding."""
    u = 1 + x
    return log(u) + (x - (u - 1)) / u if u > 0 and x < 1e15 else log(u)


def sf_expm1(x: float) -> float:
    if abs(x) < 1e-17:
        return x
    if abs(x) < 0.7:
        factor = 1.0
        for k in reversed(range(3, 19)):
            factor = 1 + factor * x / k
        return x + 0.5 * x * x * factor
    return exp(x) - 1


def sf_cbrt(x: float) -> float:
    """A Newton step mends the rounding of the power."""
    y = abs(x) ** (1 / 3)
    if y > 0 and y < 1e200:
        y -= (y - abs(x) / (y * y)) / 3
    return -y if x < 0 else y


def sf_asinh(x: float) -> float:
    y = abs(x)
    value = log(y) + 0.6931471805599453 if y > 1e9 else log1p(y + y * y / (1 + sqrt(1 + y * y)))
    return -value if x < 0 else value


def sf_acosh(x: float) -> float:
    gap = x - 1
    return log(x) + 0.6931471805599453 if x > 1e9 else log1p(gap + sqrt(gap) * sqrt(x + 1))


def sf_atanh(x: float) -> float:
    y = abs(x)
    return (-0.5 if x < 0 else 0.5) * log1p(2 * y / (1 - y))


def sf_exp_of_square(sign: float, x: float) -> float:
    """exp(sign x^2) for |x| < 28. The square of a short part of x is exact."""
    head = round(x * 65536) / 65536
    large = exp(sign * head * head)
    return large + large * expm1(sign * (x - head) * (x + head)) if large < inf else large


def sf_erf(x: float) -> float:
    """By Taylor's series near 0."""
    if abs(x) < 1:
        rest = 0.0
        for k in reversed(range(1, 20)):
            rest = -x * x / k * (1.0 / (2 * k + 1) + rest)
        return x + x * (0.1283791670955126 + 1.1283791670955126 * rest)
    return sf_erfc_tail(-x) - 1 if x < 0 else 1 - sf_erfc_tail(x)


def sf_erfc(x: float) -> float:
    if abs(x) < 0.5:
        return 1 - erf(x)
    return 2 - sf_erfc_tail(-x) if x < 0 else sf_erfc_tail(x)


def sf_erfc_tail(x: float) -> float:
    """For x >= 1/2, by the trapezoidal rule with a term for its pole (Matta and Reichel, 1971)."""
    if x > 27.3:
        return 0
    total = 0.0
    for k in reversed(range(1, 13)):
        total += SF_BELL[k] / (0.25 * k * k + x * x)
    value = (x * total + 0.5 / x) / pi * sf_exp_of_square(-1, x)
    return value - 2 / expm1(4 * pi * x) if x < 6.28 else value
