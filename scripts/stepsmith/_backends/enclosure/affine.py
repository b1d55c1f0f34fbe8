"""Affine arithmetic with intervals, rounded outwards.

A value is one row: CENTRE + sum(row[TERMS + j] * e_j) + ERROR * [-1, 1], where e_j in [-1, 1]
places constant j in its box. It also lies in [LOW, HIGH], and is at least LEAST in size, which
is what is left to know after a division across zero. LEAST is infinite if the value is certain
not to be finite; DOUBT is 1 if it might not be.
"""

import math

import numpy as np

from stepsmith._backends.compiling import compact, inlined, internal

CENTRE, ERROR, LOW, HIGH, LEAST, DOUBT, TERMS = range(7)
SQUARE, INVERSE, SQRT, EXP, LOG, ABS, SIN, COS, ATAN, SIGN = range(10)
# Far more than the roundings of one operation, or the error of the C library's functions.
_ROUNDING = 2.0**-47
_TINY, _HUGE = 1e-300, 1e300


@inlined
def _down(value: float) -> float:
    return min(value, _HUGE) * (1 - math.copysign(_ROUNDING, value)) - _TINY


@inlined
def _up(value: float) -> float:
    return -_down(-value)


@inlined
def _radius(a: np.ndarray) -> float:
    compact()
    radius: float = a[ERROR]
    for j in range(TERMS, len(a)):
        radius += abs(a[j])
    return radius


@inlined
def _size(a: np.ndarray) -> float:
    return float(max(-a[LOW], a[HIGH]))


@inlined
def _is_zero(a: np.ndarray) -> bool:
    return bool(a[LOW] == 0 and a[HIGH] == 0)


@internal
def set_interval(out: np.ndarray, low: float, high: float, least: float, doubt: float) -> None:
    compact()
    for j in range(TERMS, len(out)):
        out[j] = 0.0
    bounded = low > -_HUGE and high < _HUGE
    out[CENTRE] = 0.5 * (low + high) if bounded else 0.0
    out[ERROR] = 0.0 if low == high else _up(max(high - out[CENTRE], out[CENTRE] - low))
    out[LOW], out[HIGH], out[LEAST] = low, high, max(least, low, -high)
    out[DOUBT] = doubt if bounded else 1.0


@inlined
def set_undefined(out: np.ndarray) -> None:
    set_interval(out, -math.inf, math.inf, math.inf, 1.0)


@internal
def copy(out: np.ndarray, a: np.ndarray) -> None:
    compact()
    for j in range(len(out)):
        out[j] = a[j]


@internal
def narrow(out: np.ndarray, low: float, high: float, least: float, doubt: float) -> None:
    """Combine the affine form in `out` with an interval, and keep the better of the two."""
    radius = _up(_radius(out))
    if not abs(out[CENTRE]) + radius < _HUGE:
        set_interval(out, low, high, least, doubt)
        return
    low, high = max(low, _down(out[CENTRE] - radius)), min(high, _up(out[CENTRE] + radius))
    if out[ERROR] > high - low:
        set_interval(out, low, high, least, doubt)
    else:
        out[LOW], out[HIGH], out[LEAST], out[DOUBT] = low, high, max(least, low, -high), doubt


@internal
def add(out: np.ndarray, a: np.ndarray, b: np.ndarray, sign: float) -> None:
    """a + sign * b."""
    compact()
    doubt = max(a[DOUBT], b[DOUBT])
    if max(a[LEAST], b[LEAST]) == math.inf:
        set_undefined(out)
        return
    if _is_zero(a) and _is_zero(b):
        set_interval(out, 0.0, 0.0, 0.0, doubt)
        return
    out[CENTRE], out[ERROR] = a[CENTRE] + sign * b[CENTRE], a[ERROR] + b[ERROR]
    for j in range(TERMS, len(out)):
        out[j] = a[j] + sign * b[j]
    out[ERROR] += _ROUNDING * (abs(out[CENTRE]) + _radius(out)) + _TINY
    low, high = (b[LOW], b[HIGH]) if sign > 0 else (-b[HIGH], -b[LOW])
    least = max(0.0, _down(max(a[LEAST] - _size(b), b[LEAST] - _size(a))))
    narrow(out, _down(a[LOW] + low), _up(a[HIGH] + high), least, doubt)


@inlined
def _times(a: float, b: float) -> float:
    return a * b if a and b else 0.0  # an interval's infinite end is a limit


@internal
def multiply(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    compact()
    doubt = max(a[DOUBT], b[DOUBT])
    if max(a[LEAST], b[LEAST]) == math.inf:
        set_undefined(out)
        return
    if _is_zero(a) or _is_zero(b):
        set_interval(out, 0.0, 0.0, 0.0, doubt)
        return
    a_radius, b_radius = _radius(a), _radius(b)
    out[CENTRE] = a[CENTRE] * b[CENTRE]
    out[ERROR] = abs(a[CENTRE]) * b[ERROR] + abs(b[CENTRE]) * a[ERROR] + a_radius * b_radius
    for j in range(TERMS, len(out)):
        out[j] = a[CENTRE] * b[j] + b[CENTRE] * a[j]
        half = 0.5 * a[j] * b[j]  # e_j squared lies in [0, 1], not in [-1, 1]
        out[CENTRE] += half
        out[ERROR] -= abs(half)
    out[ERROR] += _ROUNDING * (abs(a[CENTRE]) + a_radius) * (abs(b[CENTRE]) + b_radius) + _TINY
    p, q = _times(a[LOW], b[LOW]), _times(a[LOW], b[HIGH])
    r, s = _times(a[HIGH], b[LOW]), _times(a[HIGH], b[HIGH])
    narrow(
        out,
        _down(min(p, q, r, s)),
        _up(max(p, q, r, s)),
        max(0.0, _down(a[LEAST] * b[LEAST])),
        doubt,
    )


@internal
def _value_and_slope(op: int, t: float) -> tuple[float, float]:
    if op == SQUARE:
        return t * t, 2 * t
    if op == ABS:
        return abs(t), math.copysign(1.0, t)
    if op == INVERSE:
        return 1 / t, -1 / t / t
    if op == SQRT:
        return math.sqrt(t), 0.5 / math.sqrt(t)
    if op == EXP:
        return math.exp(t), math.exp(t)
    if op == LOG:
        return math.log(t), 1 / t
    if op == ATAN:
        return math.atan(t), 1 / (1 + t * t)
    return (math.sin(t), math.cos(t)) if op == SIN else (math.cos(t), -math.sin(t))


@inlined
def _holds_phase(low: float, high: float, phase: float) -> bool:
    """Whether [low, high] may hold phase + 2 pi n."""
    slack = 1e-14 * (1 + max(abs(low), abs(high)))
    return bool(np.floor((high - phase) / math.tau + slack) >= (low - phase) / math.tau - slack)


@internal
def function(out: np.ndarray, op: int, a: np.ndarray) -> None:
    """A tangent through the middle of the range, and bounds on the function's distance from it."""
    compact()
    low, high, doubt = a[LOW], a[HIGH], a[DOUBT]
    if op in (SQRT, LOG) and low <= 0 and not (op == SQRT and low == 0):
        low, doubt = 0.0, 1.0
    if (
        high < low
        or (op == INVERSE and _is_zero(a))
        or (a[LEAST] == math.inf and op not in (INVERSE, EXP, ATAN, SIGN))
    ):
        set_undefined(out)
        return
    if op == SIGN:
        set_interval(out, float(np.sign(low)), float(np.sign(high)), 0.0, doubt)
        return
    if op == INVERSE and low <= 0 <= high:
        most = _up(1 / a[LEAST])
        set_interval(out, -most, most, max(0.0, _down(1 / _size(a))), doubt)
        return
    if _is_zero(a) and op in (SQUARE, SQRT, ABS, SIN, ATAN):
        copy(out, a)
        return

    at_low, at_high = _value_and_slope(op, low)[0], _value_and_slope(op, high)[0]
    bottom, top = min(at_low, at_high), max(at_low, at_high)
    middle = 0.5 * (low + high)
    value, slope = _value_and_slope(op, middle)
    if op in (SQUARE, ABS) and low < 0 < high:
        bottom = a[LEAST] ** 2 if op == SQUARE else a[LEAST]
        if op == ABS:
            middle, value, slope = 0.0, 0.0, (high + low) / (high - low)
    if op in (SIN, COS):
        peak = math.pi / 2 if op == SIN else 0.0
        top = 1.0 if _holds_phase(low, high, peak) else top
        bottom = -1.0 if _holds_phase(low, high, peak + math.pi) else bottom
    if op in (SIN, COS, ATAN):  # their second derivatives are at most 1 in size
        above = 0.5 * max(high - middle, middle - low) ** 2
        below = -above
    else:  # convex or concave, so furthest from the tangent at an end
        left, right = (
            at_low - value - slope * (low - middle),
            at_high - value - slope * (high - middle),
        )
        below, above = min(0.0, left, right), max(0.0, left, right)

    out[CENTRE] = value + slope * (a[CENTRE] - middle) + 0.5 * (below + above)
    scale = (
        abs(at_low)
        + abs(at_high)
        + abs(value)
        + above
        + abs(slope) * (abs(a[CENTRE]) + _radius(a) + _size(a))
    )
    out[ERROR] = abs(slope) * a[ERROR] + 0.5 * (above - below) + _ROUNDING * scale + _TINY
    for j in range(TERMS, len(out)):
        out[j] = slope * a[j]
    floor = 0.0 if op in (SQUARE, SQRT, EXP, ABS) else -math.inf
    narrow(out, max(floor, _down(bottom)), _up(top), 0.0, doubt)
