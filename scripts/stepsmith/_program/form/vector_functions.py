"""Elementary functions with no call and no branch, so that they run on whole vectors of lanes.

They are printed or compiled, and never run; `reading.py` says what they may hold, and
`vector_library.py` gives the constants for each precision. Each reduces its argument to a short
interval, as in Cody and Waite's "Software Manual for the Elementary Functions" (1980), and takes
a polynomial there. In doubles they are good to a few units of 1e-16, and in floats to about 1e-6.

With IS_COMPLETE they follow C's library over all the doubles, as a rule's scores need. A fitter
does without, which saves a fifth of the operations: it flushes subnormal numbers anyway, and takes
a NaN for a step that went too far.
"""

from math import copysign, inf, nan

from stepsmith._program.form.words import (
    SET_BY_READER,
    Real,
    bits_of,
    fma,
    from_bits,
    mask_of,
    nearest,
    polynomial,
)

IS_COMPLETE = SET_BY_READER
MANTISSA_BITS = SET_BY_READER
SIGN_BIT = SET_BY_READER
SHIFT = SET_BY_READER  # adding this rounds to a whole number, which stands in the lowest bits
BIASED_SHIFT = SET_BY_READER  # the same, plus the bias of an exponent
SMALLEST = SET_BY_READER  # of the numbers that have all their digits
LEAST_ARGUMENT = SET_BY_READER  # of exp: below this the result is 0
EARLY_OVERFLOW = SET_BY_READER
MOST_ARGUMENT = SET_BY_READER
ROOT_OF_HALF = SET_BY_READER  # the bits of sqrt(1/2)
ONE_LESS_ROOT = SET_BY_READER  # the bits of 1, less those
FRACTION = SET_BY_READER  # the bits of a mantissa
WHOLE_BASE = SET_BY_READER  # the bits of the power of two whose last place is 1
WHOLE_OFFSET = SET_BY_READER  # that power, plus the bias of an exponent
ROOT_GUESS = SET_BY_READER
HAS_THIRD_STEP = SET_BY_READER
LARGEST_ANGLE = SET_BY_READER
SMALL_SQUARE = SET_BY_READER  # below this, a Taylor series avoids cancellation
# Each constant in two parts. The product of the first with a whole number is exact.
LOG_2_HIGH = SET_BY_READER
LOG_2_LOW = SET_BY_READER
PI_HIGH = SET_BY_READER
PI_LOW = SET_BY_READER
# The coefficients of each polynomial, lowest first.
EXP = SET_BY_READER
LOG = SET_BY_READER
SIN = SET_BY_READER
COS = SET_BY_READER
ATAN = SET_BY_READER
ERFC = SET_BY_READER

LOG_2, OVER_LOG_2 = 0.6931471805599453, 1.4426950408889634
OVER_PI, QUARTER_PI = 0.3183098861837907, 0.7853981633974483
# pi as three doubles, each of which is what those before it leave out.
PI_1, PI_2, PI_3 = 3.141592653589793, 1.2246467991473532e-16, -2.9947698097183397e-33
TANH_FACTOR, ERF_FACTOR = 1 / 315, 0.005373234129026251  # the second is 1/(105 sqrt(pi))
ERFC_SHIFT, ERFC_END = 3.0, 27.0
SCALE_UP, SCALE_BITS = 2.0**60, 60.0  # lifts a subnormal number among the normal ones


def vector_choose(a: Real, cut: Real, above: Real, otherwise: Real) -> Real:
    """Return `above` if a > cut. A compiler makes a branch of `?:`, which would not vectorise."""
    mask = mask_of(a > cut)
    return from_bits(bits_of(otherwise) ^ ((bits_of(above) ^ bits_of(otherwise)) & mask))


choose = vector_choose  # the operator, which is one instruction in machine code


def vector_max(a: Real, b: Real) -> Real:
    """Return the larger, or NaN if `a` is not finite."""
    return choose(a, b, a, b) + (a - a)


def vector_min(a: Real, b: Real) -> Real:
    """Return the smaller, or NaN if `a` is not finite."""
    return choose(b, a, a, b) + (a - a)


def vector_sign(a: Real) -> Real:
    """Return -1, 0 or 1."""
    return choose(a, 0, 1, choose(0, a, -1, a))


def vector_power_of_two(k: Real) -> Real:
    """Return 2^k for a whole k, by moving k into the bits of an exponent."""
    return from_bits(bits_of(k + BIASED_SHIFT) << MANTISSA_BITS)


def vector_exp(a: Real) -> Real:
    """Return exp(a) as 2^k exp(u), where |u| <= log(2)/2."""
    x = choose(LEAST_ARGUMENT, a, LEAST_ARGUMENT, a)
    # A fitter's overflows early, so that no product hides another factor that has underflowed.
    x = choose(x, EARLY_OVERFLOW, MOST_ARGUMENT, x)
    shifted = x * OVER_LOG_2 + BIASED_SHIFT
    k = shifted - BIASED_SHIFT
    u = x - k * LOG_2_HIGH - k * LOG_2_LOW
    near_one = 1 + u * polynomial(EXP, u)
    if IS_COMPLETE:  # in two halves, so that overflow and underflow are rounded once
        half = nearest(0.5 * k)
        value = near_one * vector_power_of_two(half) * vector_power_of_two(k - half)
    else:
        value = near_one * from_bits(bits_of(shifted) << MANTISSA_BITS)
    return value


def vector_expm1(a: Real) -> Real:
    """Return exp(a) - 1, without cancellation near 0."""
    return choose(0.34, abs(a), a * polynomial(EXP, a), vector_exp(a) - 1)


def vector_log(a: Real) -> Real:
    """Return log(a) as k log(2) + 2 atanh(s), where a = 2^k m and s = (m - 1)/(m + 1)."""
    x = a
    if IS_COMPLETE:
        x = choose(SMALLEST, a, a * SCALE_UP, a)
    # With this sum the exponent steps at sqrt(1/2), so that m lies around 1.
    centred = bits_of(x) + ONE_LESS_ROOT
    m = from_bits((centred & FRACTION) + ROOT_OF_HALF)
    k = from_bits((centred >> MANTISSA_BITS) | WHOLE_BASE) - WHOLE_OFFSET
    s = (m - 1) / (m + 1)
    u = s * s
    beyond = choose(0, a, nan, -inf)
    if IS_COMPLETE:
        k = choose(SMALLEST, a, k - SCALE_BITS, k)
        value = k * LOG_2_HIGH + (k * LOG_2_LOW + s * polynomial(LOG, u))
        value = choose(a, 0, value, beyond)
    else:
        value = choose(a, SMALLEST, k * LOG_2 + s * polynomial(LOG, u), beyond)
    return choose(inf, a, value, a)


def vector_log1p(a: Real) -> Real:
    """Return the logarithm of the rounded sum 1 + a, corrected for that rounding."""
    rounded = 1 + a
    lost = (a - (rounded - 1)) / rounded
    return vector_log(rounded) + choose(inf, abs(lost), lost, 0)


def vector_is_odd(k: Real) -> Real:
    """Return 1 for an odd whole number, and 0 for an even one."""
    return abs(k - 2 * nearest(0.5 * k))


def vector_power(base: Real, exponent: Real) -> Real:
    """Return base^exponent. The error is a few units in the last place, times its logarithm."""
    size = vector_exp(0 if abs(base) == 1 else exponent * vector_log(abs(base)))
    if_whole = choose(vector_is_odd(exponent), 0.5, copysign(size, base), size)
    if_fraction = choose(0, base, choose(base, -inf, nan, size), size)
    value = if_whole if nearest(exponent) == exponent else if_fraction
    return 1 if exponent == 0 else value


def vector_sqrt(a: Real) -> Real:
    """Return sqrt(a) by Newton's method for 1/sqrt(a). C's own sets errno, and so stays scalar."""
    r = from_bits(ROOT_GUESS - (bits_of(a) >> 1))
    r += r * (0.5 - 0.5 * a * r * r)
    r += r * (0.5 - 0.5 * a * r * r)
    if HAS_THIRD_STEP:
        r += r * (0.5 - 0.5 * a * r * r)
    root = a * r
    return choose(0, a, nan, choose(inf, a, root + 0.5 * r * (a - root * root), a))


def vector_angle(a: Real) -> Real:
    """Return a less the nearest multiple of pi, or NaN if a is too large for that."""
    k = (a * OVER_PI + SHIFT) - SHIFT
    return choose(LARGEST_ANGLE, abs(a), a - k * PI_HIGH - k * PI_LOW, nan)


def vector_turned(a: Real, value: Real) -> Real:
    """Return `value`, negated if the multiple of pi that is nearest to a is odd."""
    return from_bits(bits_of(value) ^ (bits_of(a * OVER_PI + SHIFT) << SIGN_BIT))


def vector_sine(a: Real, turn: Real) -> Real:
    """Return sin(a + turn*pi) for |a| up to 1e13, with all its digits near its zeros too."""
    k = nearest(fma(a, OVER_PI, turn))
    r = fma(turn - k, PI_3, fma(turn - k, PI_2, fma(turn - k, PI_1, a)))
    u = r * r
    return r * polynomial(SIN, u) * (1 - 2 * vector_is_odd(k))


def vector_sin(a: Real) -> Real:
    """Return sin(a)."""
    if IS_COMPLETE:
        value = vector_sine(a, 0)
    else:
        r = vector_angle(a)
        u = r * r
        value = vector_turned(a, r * polynomial(SIN, u))
    return value


def vector_cos(a: Real) -> Real:
    """Return cos(a). A fitter's shares its reduction with the sine of the same angle."""
    if IS_COMPLETE:
        value = vector_sine(a, 0.5)
    else:
        r = vector_angle(a)
        u = r * r
        value = vector_turned(a, polynomial(COS, u))
    return value


def vector_tanh(a: Real) -> Real:
    """Return tanh(a)."""
    if IS_COMPLETE:
        grown = vector_expm1(choose(a, 20, 40, a + a))
        value = grown / (grown + 2)
    else:
        u = a * a
        series = a * (315 + u * (u * (42 - 17 * u) - 105)) * TANH_FACTOR
        value = choose(SMALL_SQUARE, u, series, 1 - 2 / (vector_exp(2 * a) + 1))
    return value


def vector_atan(a: Real) -> Real:
    """Return atan(a), measured from the nearest of the angles 0, pi/4 and pi/2."""
    size = abs(a)
    low = 0.4142  # tan(pi/8)
    high = 2.4143  # tan(3 pi/8)
    above = choose(size, high, -1, choose(size, low, size - 1, size))
    below = choose(size, high, size, choose(size, low, size + 1, 1))
    turns = choose(size, high, 2, choose(size, low, 1, 0))
    r = above / below
    u = r * r
    return copysign(turns * QUARTER_PI + r * polynomial(ATAN, u), a)


def vector_erfc(a: Real) -> Real:
    """Return erfc(a). The polynomial gives (a + 3) exp(a^2) erfc(a), in (a - 3)/(a + 3)."""
    size = choose(abs(a), ERFC_END, ERFC_END, abs(a))
    inverse = 1 / (size + ERFC_SHIFT)
    u = (size - ERFC_SHIFT) * inverse
    tail = vector_exp(-size * size) * polynomial(ERFC, u) * inverse
    return choose(0, a, 2 - tail, tail)


def vector_erf(a: Real) -> Real:
    """Return erf(a)."""
    u = a * a
    series = a * (210 + u * (u * (21 - 5 * u) - 70)) * ERF_FACTOR
    return choose(SMALL_SQUARE, u, series, 1 - vector_erfc(a))


def vector_mantissa(a: Real) -> Real:
    """Return a positive a, scaled by a power of two to between sqrt(1/2) and sqrt(2)."""
    return from_bits(((bits_of(a) + ONE_LESS_ROOT) & FRACTION) + ROOT_OF_HALF)
