"""Elementary functions in the affine arithmetic of `affine.py`, which explains rows and packs.

Over the range of its argument a, a function is replaced by its tangent at the middle m,

    f(a) = f(m) + f'(m) (a - m) + r,    with r in [below, above].

The tangent maps the affine form of a, and the remainder r adds to its error. A function is named by
`op`, its index in FUNCTIONS.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import inlined, internal
from stepsmith._goals.rule.tuning.backends.enclosure import affine
from stepsmith._goals.rule.tuning.backends.enclosure.affine import (
    CENTRE,
    DOUBT,
    ERROR,
    HIGH,
    LEAST,
    LOW,
)
from stepsmith._goals.rule.tuning.backends.enclosure.packs import (
    LANES,
    Mask,
    Pack,
    anywhere,
    fill,
    floor,
    larger,
    load,
    root,
    smaller,
    store,
    where,
)

# Any other operator is enclosed through its expansion. These are tighter, or keep small arguments
# accurate. Their order matters: the constants that follow name stretches of this list.
FUNCTIONS = (
    *("sin", "cos", "square", "abs", "sqrt", "log", "log1p"),
    *("cube", "cbrt", "asinh", "atanh"),
    *("atan", "tanh", "erf", "erfc"),
    *("inverse", "exp", "expm1", "sign"),
)
(
    SIN, COS, SQUARE, ABS, SQRT, LOG, LOG1P, CUBE, CBRT, ASINH, ATANH, ATAN, TANH, ERF, ERFC,
    INVERSE, EXP, EXPM1, SIGN,
) = range(len(FUNCTIONS))  # fmt: skip
_FIRST_BENT, _LAST_BENT = CUBE, ERFC  # convex on one side of 0, and concave on the other
_FIRST_FINITE_AT_INFINITY = ATAN  # from here on, an infinite argument may give a finite value
_PHASE_SLACK = (
    1e-14  # in turns, relative to the angle; it covers the rounding of a division by 2 pi
)
_TAIL_ROUNDING = 2.0**-42  # SciPy's erfc(t), which simulation uses, is off by t*t roundings


@internal
def _of_number(op: int, t: float) -> float:
    """Return a function that has no vector instruction, at one number."""
    if op == EXP:
        return math.exp(t)
    if op == LOG:
        return math.log(t)
    if op in (SIN, COS):
        return math.sin(t) if op == SIN else math.cos(t)
    if op in (LOG1P, EXPM1):
        return math.log1p(t) if op == LOG1P else math.expm1(t)
    if op in (ATAN, TANH):
        return math.atan(t) if op == ATAN else math.tanh(t)
    if op in (ASINH, ATANH):
        return math.asinh(t) if op == ASINH else math.atanh(t)
    if op in (ERF, ERFC):
        return math.erf(t) if op == ERF else math.erfc(t)
    # What is left is the cube root. A third is inexact, so a Newton step follows the power.
    rough = math.copysign(abs(t) ** (1 / 3), t)
    return rough - (rough - t / rough / rough) / 3 if 0 < abs(t) < math.inf else t


@internal
def _value(memory: np.ndarray, scratch: int, op: int, t: Pack) -> Pack:
    """Return a function at each lane of t. This may overwrite pack number `scratch`."""
    if op in (SQUARE, CUBE):
        return t * t if op == SQUARE else t * t * t
    if op in (ABS, SQRT):
        return abs(t) if op == ABS else root(t)
    if op == INVERSE:
        return 1.0 / t
    if op == SIGN:
        return where(t > 0.0, 1.0, where(t < 0.0, -1.0, 0.0))
    store(memory, scratch, t)
    for lane in range(scratch * LANES, (scratch + 1) * LANES):
        memory[lane] = _of_number(op, memory[lane])
    return load(memory, scratch)


@inlined
def _slope(memory: np.ndarray, scratch: int, op: int, t: Pack, value: Pack) -> Pack:
    """Return a function's derivative at t, given its `value` there. It may overwrite `scratch`."""
    if op in (SQUARE, CUBE):
        return 2.0 * t if op == SQUARE else 3.0 * t * t
    if op in (SQRT, CBRT):
        return 0.5 / value if op == SQRT else 1.0 / (3.0 * value * value)
    if op in (LOG, LOG1P):
        return 1.0 / t if op == LOG else 1.0 / (1.0 + t)
    if op in (EXP, INVERSE):
        return value if op == EXP else -value * value
    if op in (ATAN, ASINH):
        return 1.0 / (1.0 + t * t) if op == ATAN else 1.0 / root(1.0 + t * t)
    if op == ATANH:
        return 1.0 / ((1.0 - t) * (1.0 + t))
    if op in (ABS, SIGN):
        return where(t < 0.0, -1.0, 1.0) if op == ABS else fill(0.0)
    if op == EXPM1:
        return _value(memory, scratch, EXP, t)
    if op in (SIN, COS):
        other = _value(memory, scratch, COS if op == SIN else SIN, t)
        return -other if op == COS else other
    # What is left is tanh, erf and erfc.
    decay = _value(memory, scratch, EXP, -2.0 * abs(t) if op == TANH else -t * t)
    if op == TANH:
        # This is 1 - tanh(t)**2, in a form that neither cancels nor overflows for a large t.
        return 4.0 * decay / ((1.0 + decay) * (1.0 + decay))
    return decay * ((2.0 if op == ERF else -2.0) / math.sqrt(math.pi))


@inlined
def _holds_phase(low: Pack, high: Pack, phase: float) -> Mask:
    """Return the lanes in which [low, high] may hold phase + 2 pi n, for some whole n."""
    slack = _PHASE_SLACK * (1.0 + larger(abs(low), abs(high)))
    return floor((high - phase) / math.tau + slack) >= (low - phase) / math.tau - slack


@inlined
def _sine_bounds(
    op: int, low: Pack, high: Pack, middle: Pack, bottom: Pack, top: Pack
) -> tuple[Pack, Pack, Pack, Pack]:
    """Return the range of a sine or cosine on [low, high], and then that of its remainder.

    `bottom` and `top` are the lesser and the greater of its values at the ends. The remainder is
    f''(t) (a - middle)^2 / 2 for some t in the interval, and here f'' is -f.
    """
    peak = math.pi / 2 if op == SIN else 0.0
    top = where(_holds_phase(low, high, peak), 1.0, top)
    bottom = where(_holds_phase(low, high, peak + math.pi), -1.0, bottom)
    bend = 0.5 * larger(high - middle, middle - low) * larger(high - middle, middle - low)
    return bottom, top, -bend * larger(top, 0.0), bend * larger(-bottom, 0.0)


@inlined
def _within_domain(memory: np.ndarray, op: int, a: int) -> tuple[Pack, Pack, Pack]:
    """Return the ends of the part of a's range where the function is defined, and a DOUBT.

    That DOUBT is at least MAYBE if some of the range was cut off, and NAN if all of it was.
    """
    start = -math.inf
    if op in (SQRT, LOG):
        start = 0.0
    elif op in (LOG1P, ATANH):
        start = -1.0
    end = 1.0 if op == ATANH else math.inf
    low, high, doubt = load(memory, a + LOW), load(memory, a + HIGH), load(memory, a + DOUBT)
    doubt = larger(doubt, where((low < start) | (high > end), affine.MAYBE, 0.0))
    low, high = larger(low, start), smaller(high, end)
    return low, high, where(high < low, affine.NAN, doubt)


@internal
def function(memory: np.ndarray, out: int, op: int, a: int, terms: int) -> None:
    """Set the row `out` to an enclosure of a function of the row `a`, with as many terms."""
    low, high, doubt = _within_domain(memory, op, a)
    middle = 0.5 * (low + high)
    across = (low < 0.0) & (high > 0.0)
    least = fill(0.0)

    # The tangent at the middle, and the function's range [bottom, top] if it is monotonic.
    at_low, at_high = _value(memory, out, op, low), _value(memory, out, op, high)
    value = _value(memory, out, op, middle)
    slope = _slope(memory, out, op, middle, value)
    bottom, top = smaller(at_low, at_high), larger(at_low, at_high)
    if op in (SQUARE, ABS):
        bottom = where(across, _value(memory, out, op, load(memory, a + LEAST)), bottom)
    if op == ABS:  # any line through the kink stays below
        slope = where(across, (high + low) / (high - low), slope)
        middle, value = where(across, 0.0, middle), where(across, 0.0, value)

    # The function less its tangent lies in [below, above]. If it is convex or concave, it is
    # furthest from the tangent at an end.
    left = at_low - value - slope * (low - middle)
    right = at_high - value - slope * (high - middle)
    below, above = smaller(smaller(left, right), 0.0), larger(larger(left, right), 0.0)
    if _FIRST_BENT <= op <= _LAST_BENT and anywhere(across):
        # Across an inflection at 0 it may also be furthest at -middle, where the slope recurs.
        mirror = smaller(larger(-middle, low), high)
        gap = _value(memory, out, op, mirror) - value - slope * (mirror - middle)
        below, above = smaller(gap, below), larger(gap, above)
    if op in (SIN, COS):
        bottom, top, below, above = _sine_bounds(op, low, high, middle, bottom, top)
    if op == SIGN:
        least = where(load(memory, a + LEAST) > 0.0, 1.0, 0.0)
        above = where(top > bottom, math.inf, above)
    if op == INVERSE:
        pole, most = (low <= 0.0) & (high >= 0.0), 1.0 / load(memory, a + LEAST)
        bottom, top = where(pole, -most, bottom), where(pole, most, top)
        above = where(pole, math.inf, above)
        least = larger(affine.down(1.0 / affine.size(memory, a)) - affine.TINY, 0.0)

    # The affine form. `scale` bounds every number that was rounded on the way to it.
    centre, reach = load(memory, a + CENTRE), affine.reach(memory, a)
    along = abs(slope) * (abs(centre) + reach + larger(-low, high))
    scale = abs(at_low) + abs(at_high) + abs(value) + above - below + along
    error = abs(slope) * load(memory, a + ERROR) + 0.5 * (above - below) + affine.ROUNDING * scale
    if op == ERFC:
        error = error + _TAIL_ROUNDING * top
        bottom, top = bottom * (1 - _TAIL_ROUNDING), top * (1 + _TAIL_ROUNDING)
    centre = value + slope * (centre - middle) + 0.5 * (below + above)
    radius = affine.scale_terms(memory, out, a, slope, 0, terms)
    affine.set_form(memory, out, centre, error + affine.TINY, radius)

    # The range, rounded outwards.
    undefined = (low == high) & (abs(at_low) == math.inf) & (abs(low) <= 1.0)  # exactly at a pole
    if op < _FIRST_FINITE_AT_INFINITY:
        undefined = undefined | affine.is_undefined(memory, a)
    underflow = where((low == 0.0) & (high == 0.0), 0.0, affine.TINY)
    lowest = 0.0 if op in (SQUARE, ABS, SQRT, EXP, ERFC) else -math.inf
    bottom = larger(affine.down(bottom) - underflow, lowest)
    least = where(undefined, math.inf, least)
    affine.set_range(memory, out, bottom, affine.up(top) + underflow, least, doubt)
    affine.narrow(memory, out, terms)
