"""Operators on whole packs, in terms of the few instructions of `arithmetic.py`.

They are good to a few units in the last place; a power, to that many times its logarithm.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number

NAN, INFINITY = number(math.nan), number(math.inf)
# Each as a float and what that leaves out.
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_PI = (3.141592653589793, 1.2246467991473532e-16, -2.9947698097183397e-33)
_EXPM1 = [1 / math.factorial(n) for n in range(13, 0, -1)]
_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)]
_ATANH = [2 / (2 * n + 1) for n in range(10, -1, -1)]


def _op(name: str) -> Callable[..., Expr]:
    """Unlike the arithmetic of `Expr`, this never regroups a sum or a product."""
    return lambda *args: call(name, *(a if isinstance(a, Expr) else number(a) for a in args))


plus, minus, times, over = map(_op, "+-*/")
if_below, if_at_most, if_equal = map(_op, ("if_below", "if_at_most", "if_equal"))
_fma, _nearest, _power_of_two, _abs = map(_op, ("fma", "nearest", "power_of_two", "abs"))


def _horner(coefficients: Sequence[float], x: Expr) -> Expr:
    first, *others = map(number, coefficients)
    return reduce(lambda value, coefficient: _fma(value, x, coefficient), others, first)


def _less_multiple(x: Expr, multiple: Expr, pieces: Sequence[float]) -> Expr:
    return reduce(lambda rest, piece: _fma(multiple, -piece, rest), pieces, x)


def _is_odd(whole: Expr) -> Expr:
    """0 or 1."""
    return _abs(_fma(_nearest(times(whole, 0.5)), -2, whole))


def _exp(x: Expr) -> Expr:
    x = if_below(x, -750, -750, if_below(710, x, 710, x))
    twos = _nearest(times(x, 1 / math.log(2)))
    half = _nearest(times(twos, 0.5))  # in two halves, so that overflow and underflow round right
    near_one = _horner([*_EXPM1, 1], _less_multiple(x, twos, _LN2))
    return times(times(near_one, _power_of_two(half)), _power_of_two(minus(twos, half)))


def _expm1(x: Expr) -> Expr:
    return if_below(_abs(x), 0.35, times(x, _horner(_EXPM1, x)), minus(_exp(x), 1))


def _tanh(x: Expr) -> Expr:
    grown = _expm1(if_below(20, x, 40, plus(x, x)))
    return over(grown, plus(grown, 2))


def _log(x: Expr) -> Expr:
    shift = if_below(x, 1, 60, -60)  # away from the ends of the floats
    scaled = times(x, _power_of_two(shift))
    twos = call("exponent", times(scaled, math.sqrt(2)))
    near_one = times(scaled, _power_of_two(call("neg", twos)))
    ratio, twos = over(minus(near_one, 1), plus(near_one, 1)), minus(twos, shift)
    series = times(ratio, _horner(_ATANH, times(ratio, ratio)))
    usual = if_below(x, INFINITY, _fma(twos, _LN2[0], _fma(twos, _LN2[1], series)), x)
    return if_below(0, x, usual, if_equal(x, 0, -math.inf, NAN))


def _log1p(x: Expr) -> Expr:
    rounded = plus(x, 1)
    lost = over(minus(x, minus(rounded, 1)), rounded)
    return plus(_log(rounded), _finite_or(lost, ZERO))


def _sine(x: Expr, shift: float) -> Expr:
    """sin(x + shift * pi)."""
    turns = _nearest(_fma(x, 1 / math.pi, shift))
    rest = _less_multiple(x, minus(turns, shift), _PI)
    return times(times(_horner(_SIN, times(rest, rest)), rest), _fma(_is_odd(turns), -2, 1))


def _power(base: Expr, exponent: Expr) -> Expr:
    size = _exp(if_equal(_abs(base), 1, 0, times(exponent, _log(_abs(base)))))
    signed = times(size, _finite_or(_fma(_is_odd(exponent), -2, 1), ONE))
    of_negative = if_equal(
        _nearest(exponent), exponent, signed, if_below(-math.inf, base, NAN, size)
    )
    return if_equal(exponent, 0, 1, if_below(base, 0, of_negative, size))


def _finite_or(value: Expr, otherwise: Expr) -> Expr:
    return if_below(_abs(value), INFINITY, value, otherwise)


def _pick(k: Expr, first: Expr, *others: Expr) -> Expr:
    for step, value in enumerate(others, 2):
        first = if_equal(k, step, value, first)
    return first


# Each is compiled once, and called.
SERIES: dict[str, Callable[..., Expr]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "log1p": _log1p,
    "sin": lambda x: _sine(x, 0.0),
    "cos": lambda x: _sine(x, 0.5),
    "**": _power,
}
LARGEST_ARGUMENT = {"sin": 1e13, "cos": 1e13}  # past these, the C library answers

# These are written out where they stand.
REWRITES: dict[str, Callable[..., Expr]] = {
    "sign": lambda x: if_below(0, x, 1, if_below(x, 0, -1, x)),
    "choose": lambda a, cut, above, below: if_below(cut, a, above, below),
    "finite_or": _finite_or,
    "zero_within": lambda x, tolerance: if_at_most(_abs(x), tolerance, 0, NAN),
    "whole_power": _op("**"),
    "pick": _pick,
}
