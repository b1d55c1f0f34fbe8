"""The functions of `vector_functions.py` as routines, with the constants of each precision."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from stepsmith._program.form import vector_functions
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import BITS, DOUBLE, Routine
from stepsmith._program.form.vector_functions import ERFC_END, ERFC_SHIFT, LOG_2

_PREFIX = "vector_"
# The operators that each variety serves. C's library answers for the others, a lane at a time.
QUICK = (
    *("choose", "max", "min", "sign", "mantissa", "sqrt"),
    *("exp", "log", "sin", "cos", "tanh", "atan", "erf", "erfc"),
)
COMPLETE = ("exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "**")


def quick_function(op: str, real: str) -> Routine | None:
    """Return the routine for an operator that serves a fitter, or None if there is none."""
    return _routine(op, real, False) if op in QUICK or op.startswith(_PREFIX) else None


def complete_function(op: str, real: str) -> Routine | None:
    """Return the routine for an operator that follows C's library, or None if there is none."""
    return _routine(op, real, True) if op in COMPLETE or op.startswith(_PREFIX) else None


@cache
def _routine(op: str, real: str, is_complete: bool) -> Routine:
    """Return the vector function for an operator, or one that another calls by its own name."""
    name = _PREFIX + op.removeprefix(_PREFIX).replace("**", "power")
    return replace(_source(real, is_complete).routine(name, real), may_fuse=True)


def _scaled_erfc(u: float) -> float:
    """Return (a + 3) exp(a^2) erfc(a), where u = (a - 3)/(a + 3). It is smooth up to a = inf."""
    a = ERFC_SHIFT * (1 + u) / (1 - u)
    if a < 8:
        return math.erfc(a) * math.exp(a * a) * (a + ERFC_SHIFT)
    fraction = a  # Laplace's continued fraction, since exp(a*a) would lose digits and overflow
    for k in range(40, 0, -1):
        fraction = a + k / 2 / fraction
    return (a + ERFC_SHIFT) / (fraction * math.sqrt(math.pi))


def _odd_part(function: Callable[[float], float]) -> Callable[[float], float]:
    """Return g such that function(x) = x*g(x^2)."""
    return lambda u: function(math.sqrt(u)) / math.sqrt(u)


# The function that each polynomial stands for, its interval, and its degree in doubles and floats.
_POLYNOMIALS: dict[str, tuple[Callable[[float], float], float, float, int, int]] = {
    "EXP": (lambda u: math.expm1(u) / u if u else 1.0, -LOG_2 / 2, LOG_2 / 2, 10, 4),
    "LOG": (_odd_part(lambda s: 2 * math.atanh(s)), 0, 0.0295, 7, 2),
    "SIN": (_odd_part(math.sin), 0, 2.47, 8, 4),
    "COS": (lambda u: math.cos(math.sqrt(u)), 0, 2.47, 8, 4),
    "ATAN": (_odd_part(math.atan), 0, 0.172, 10, 4),
    "ERFC": (_scaled_erfc, -1, (ERFC_END - ERFC_SHIFT) / (ERFC_END + ERFC_SHIFT), 24, 8),
}
# Taylor's series are longer, but exact at 0: with them sin(x) is x for a tiny x.
_SERIES = {
    "EXP": [1 / math.factorial(n) for n in range(1, 14)],
    "LOG": [2 / (2 * n + 1) for n in range(11)],
    "SIN": [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)],
}


def _interpolant(name: str, real: str) -> list[float]:
    """Return the coefficients of the polynomial that interpolates at Chebyshev's points."""
    function, low, high, in_doubles, in_floats = _POLYNOMIALS[name]
    degree = in_doubles if real == DOUBLE else in_floats
    fitted = Chebyshev.interpolate(np.vectorize(function), degree, (low, high))
    return fitted.convert(kind=Polynomial).coef.real.tolist()


def _in_two(value: float, beyond: float, bits: int) -> tuple[float, float]:
    """Return the first bits of a constant, and the rest. `beyond` is what `value` leaves out."""
    leading = round(value * 2**bits) / 2**bits
    return leading, value - leading + beyond


@cache
def _source(real: str, is_complete: bool) -> Source:
    """Return the vector functions with the constants of one precision and one variety."""
    # `vector_functions.py` shows what each constant is for. `digits` counts a mantissa's stored
    # bits, `bias` is that of the exponent, and exp overflows at `largest_log`.
    is_double, limits = real == DOUBLE, np.finfo(real)
    digits, bias, largest_log = int(limits.nmant), int(limits.maxexp) - 1, limits.maxexp * LOG_2

    def bits(value: float) -> int:
        """Return the bits of a number in this precision, as a whole number."""
        return int(np.array(value, real).view(BITS[real]))

    # In floats the root is rounded up, so that the exponent steps at the same place as in doubles.
    root_of_half = bits(math.sqrt(0.5)) if is_double else bits(math.sqrt(0.5)) + 1
    constants: dict[str, object] = {
        "IS_COMPLETE": is_complete,
        "MANTISSA_BITS": digits,
        "SIGN_BIT": int(limits.bits) - 1,
        "SHIFT": 1.5 * 2.0**digits,
        "BIASED_SHIFT": 1.5 * 2.0**digits + bias,
        "SMALLEST": float(limits.smallest_normal),
        "LEAST_ARGUMENT": float(limits.minexp - 1) * LOG_2,
        "EARLY_OVERFLOW": 0.9 * float(largest_log),
        "MOST_ARGUMENT": float(largest_log),
        "ROOT_OF_HALF": root_of_half,
        "ONE_LESS_ROOT": bits(1.0) - root_of_half,
        "FRACTION": 2**digits - 1,
        "WHOLE_BASE": bits(2.0**digits),
        "WHOLE_OFFSET": 2.0**digits + bias,
        # Less half the bits of a, this gives the bits of a first guess at 1/sqrt(a).
        "ROOT_GUESS": 0x5FE6EB50C7B537A9 if is_double else 0x5F375A86,
        "HAS_THIRD_STEP": is_double,
        "LARGEST_ANGLE": 1e8 if is_double else 1e4,
        "SMALL_SQUARE": 1e-4 if is_double else 1e-2,
    }
    # The high parts are short, so that their products with whole numbers are exact. The second
    # arguments are what the doubles leave out of log(2) and of pi.
    exact_bits = 24 if is_double else 9
    constants["LOG_2_HIGH"], constants["LOG_2_LOW"] = _in_two(
        LOG_2, 2.3190468138462996e-17, exact_bits
    )
    constants["PI_HIGH"], constants["PI_LOW"] = _in_two(math.pi, math.sin(math.pi), exact_bits)
    if is_complete:
        assert is_double, "the complete functions are for doubles only"
        # These lie beyond where exp underflows and overflows, so it does so by itself, as in C.
        ends = {"LEAST_ARGUMENT": -750.0, "EARLY_OVERFLOW": 710.0, "MOST_ARGUMENT": 710.0}
        constants |= _SERIES | ends
    else:
        constants |= {name: _interpolant(name, real) for name in _POLYNOMIALS}
    return Source([vector_functions], constants)
