"""Affine arithmetic joined with interval arithmetic, rounded outwards, on several boxes at once.

See de Figueiredo and Stolfi, "Affine arithmetic: concepts and applications" (2004). A value has an
affine *form*,

    CENTRE + sum(row[TERMS + j] * e_j) + ERROR * [-1, 1],    with each e_j in [-1, 1].

The first noise symbols e_j place the constants in their box. The later ones stand for the errors of
iterates, which then cancel in x + c*g(x) as they do in the iteration, and do not pile up. A value
also has these fields, of which the last four are its *range*:

    RADIUS      the sum of the terms' sizes
    LOW, HIGH   an interval that holds the value
    LEAST       a lower bound on its size, which is all that is known after a division across
                zero. It is infinite if the value is certain not to be finite.
    DOUBT       0 if the value is finite, MAYBE if it might not be, NAN if it is no number

Each field is a *pack*, with a number for each box, and a value is a row of packs in `memory`. The
functions take a value (`a`, `b`, or the result `out`) as the index of its row's first pack, and the
number of its terms.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import inlined, internal
from stepsmith._goals.rule.tuning.backends.enclosure.packs import (
    Mask,
    Pack,
    anywhere,
    fill,
    larger,
    load,
    smaller,
    store,
    where,
)

CENTRE, ERROR, RADIUS, LOW, HIGH, LEAST, DOUBT, TERMS = range(8)
MAYBE, NAN = 1.0, 2.0  # the values of DOUBT besides 0
# A relative margin that is far more than the roundings of one operation, or than the error of the C
# library's functions.
ROUNDING = 2.0**-47
_SUMMING = 2.0**-52  # the relative margin for each term of a sum
TINY = 1e-300  # an absolute margin, which covers underflow
_HUGE = 1e300  # anything larger may have overflowed, and counts as unbounded


@inlined
def down(value: Pack) -> Pack:
    """Return a number below `value` by the margin for rounding, and no higher than _HUGE."""
    value = smaller(_HUGE, value)
    return value - ROUNDING * abs(value)


@inlined
def up(value: Pack) -> Pack:
    """Return a number above `value` by the margin for rounding, and no lower than -_HUGE."""
    value = larger(-_HUGE, value)
    return value + ROUNDING * abs(value)


@inlined
def size(memory: np.ndarray, a: int) -> Pack:
    """Return an upper bound on |a|, from its range."""
    return larger(-load(memory, a + LOW), load(memory, a + HIGH))


@inlined
def reach(memory: np.ndarray, a: int) -> Pack:
    """Return how far the affine form of a may be from its centre."""
    return load(memory, a + RADIUS) + load(memory, a + ERROR)


@inlined
def is_undefined(memory: np.ndarray, a: int) -> Mask:
    """Return the boxes in which a is certain not to be finite."""
    return load(memory, a + LEAST) == math.inf


@inlined
def set_form(memory: np.ndarray, out: int, centre: Pack, error: Pack, radius: Pack) -> None:
    """Store the fields of an affine form, other than its terms."""
    store(memory, out + CENTRE, centre)
    store(memory, out + ERROR, error)
    store(memory, out + RADIUS, radius)


@inlined
def set_range(
    memory: np.ndarray, out: int, low: Pack, high: Pack, least: Pack, doubt: Pack
) -> None:
    """Store the fields of a range."""
    store(memory, out + LOW, low)
    store(memory, out + HIGH, high)
    store(memory, out + LEAST, least)
    store(memory, out + DOUBT, doubt)


@internal
def narrow(memory: np.ndarray, out: int, terms: int) -> None:
    """Tighten a row's range by its form, and replace the form where the range says more.

    Every operation ends with this.
    """
    centre, error = load(memory, out + CENTRE), load(memory, out + ERROR)
    radius = load(memory, out + RADIUS) * (1 + terms * _SUMMING)
    low, high = load(memory, out + LOW), load(memory, out + HIGH)
    least, doubt = load(memory, out + LEAST), load(memory, out + DOUBT)
    spread = (radius + error) * (1 + ROUNDING)
    undefined = (least == math.inf) | (doubt == NAN)
    usable = (abs(centre) + spread < _HUGE) & ~undefined
    low = where(usable, larger(down(centre - spread), low), low)
    high = where(usable, smaller(up(centre + spread), high), high)
    kept = usable & (error <= high - low)
    if anywhere(~kept):  # there the form becomes the middle of the range, plus an error
        low, high = where(undefined, -math.inf, low), where(undefined, math.inf, high)
        least = where(undefined, math.inf, least)
        bounded = (low > -_HUGE) & (high < _HUGE)
        middle = where(bounded, 0.5 * (low + high), 0.0)
        centre = where(kept, centre, middle)
        error = where(kept, error, up(larger(high - middle, middle - low)))
        radius = where(kept, radius, 0.0)
        doubt = where(bounded, doubt, larger(doubt, MAYBE))
        for j in range(out + TERMS, out + TERMS + terms):
            store(memory, j, where(kept, load(memory, j), 0.0))
    set_form(memory, out, centre, error, radius)
    set_range(memory, out, low, high, larger(larger(low, -high), least), doubt)


@inlined
def narrow_to_range(memory: np.ndarray, out: int, terms: int) -> None:
    """Give a row that has only a range the form that follows from it, with terms of 0."""
    set_form(memory, out, fill(0.0), fill(math.inf), fill(0.0))
    narrow(memory, out, terms)


@inlined
def scale_terms(memory: np.ndarray, out: int, a: int, factor: Pack, begin: int, end: int) -> Pack:
    """Set terms `begin` to `end` of out to `factor` times a's, and return their sizes' sum."""
    radius = fill(0.0)
    for j in range(TERMS + begin, TERMS + end):
        term = factor * load(memory, a + j)
        store(memory, out + j, term)
        radius = radius + abs(term)
    return radius


@internal
def linear(
    memory: np.ndarray, out: int, a: int, terms: int, b: int, shared: int, p: float, q: float
) -> None:
    """Set out to p*a + q*b, where neither factor is 0.

    a has `terms` terms, and b has the first `shared` of them.
    """
    radius = scale_terms(memory, out, a, fill(p), shared, terms)
    for j in range(TERMS, TERMS + shared):
        term = p * load(memory, a + j) + q * load(memory, b + j)
        store(memory, out + j, term)
        radius = radius + abs(term)
    a_size, b_size = size(memory, a), size(memory, b)
    underflow = where(a_size + b_size > 0.0, TINY, 0.0)  # an exact 0 must stay one
    left, right = p * load(memory, a + CENTRE), q * load(memory, b + CENTRE)
    scale = abs(left) + abs(right) + abs(p) * reach(memory, a) + abs(q) * reach(memory, b)
    error = abs(p) * load(memory, a + ERROR) + abs(q) * load(memory, b + ERROR)
    set_form(memory, out, left + right, error + ROUNDING * scale + underflow, radius)

    # The range, by interval arithmetic. A negative factor swaps the ends.
    a_low, a_high = (a + LOW, a + HIGH) if p > 0 else (a + HIGH, a + LOW)
    b_low, b_high = (b + LOW, b + HIGH) if q > 0 else (b + HIGH, b + LOW)
    low = down(p * load(memory, a_low)) + down(q * load(memory, b_low)) - underflow
    high = up(p * load(memory, a_high)) + up(q * load(memory, b_high)) + underflow
    # |p a + q b| >= |p a| - |q b|, and the same the other way round.
    least = larger(down(abs(p) * load(memory, a + LEAST)) - up(abs(q) * b_size), 0.0)
    least = larger(down(abs(q) * load(memory, b + LEAST)) - up(abs(p) * a_size), least)
    least = where(is_undefined(memory, a) | is_undefined(memory, b), math.inf, least - underflow)
    doubt = larger(load(memory, a + DOUBT), load(memory, b + DOUBT))
    set_range(memory, out, low, high, larger(least, 0.0), doubt)
    narrow(memory, out, terms)


@inlined
def _times(a: Pack, b: Pack) -> Pack:
    """Return the product of two ends of intervals, where 0 times infinity is 0."""
    return where((a == 0.0) | (b == 0.0), 0.0, a * b)


@internal
def multiply(memory: np.ndarray, out: int, a: int, terms: int, b: int, shared: int) -> None:
    """Set out to a*b, where a has `terms` terms and b has the first `shared` of them.

    The product's terms are a_0 b_j + b_0 a_j, with a_0 and b_0 the centres. What is of second order
    goes into its error, but for half of each a_j b_j e_j^2, which goes into its centre.
    """
    a_centre, b_centre = load(memory, a + CENTRE), load(memory, b + CENTRE)
    radius = scale_terms(memory, out, a, b_centre, shared, terms)
    squares, square_sizes = fill(0.0), fill(0.0)  # the sums of a_j b_j, and of |a_j b_j|
    for j in range(TERMS, TERMS + shared):
        a_term, b_term = load(memory, a + j), load(memory, b + j)
        term, square = a_centre * b_term + b_centre * a_term, a_term * b_term
        store(memory, out + j, term)
        radius = radius + abs(term)
        squares = squares + square
        square_sizes = square_sizes + abs(square)
    a_reach, b_reach = reach(memory, a), reach(memory, b)
    underflow = where((size(memory, a) > 0.0) & (size(memory, b) > 0.0), TINY, 0.0)
    error = (
        abs(a_centre) * load(memory, b + ERROR)
        + abs(b_centre) * load(memory, a + ERROR)
        + (a_reach * b_reach - 0.5 * square_sizes)  # e_j squared lies in [0, 1], not in [-1, 1]
        + ROUNDING * (abs(a_centre) + a_reach) * (abs(b_centre) + b_reach)
    )
    set_form(memory, out, a_centre * b_centre + 0.5 * squares, error + underflow, radius)

    # The range, by interval arithmetic: it ends at two of the four products of the ends.
    a_low, a_high = load(memory, a + LOW), load(memory, a + HIGH)
    b_low, b_high = load(memory, b + LOW), load(memory, b + HIGH)
    p, q = _times(a_low, b_low), _times(a_low, b_high)
    r, s = _times(a_high, b_low), _times(a_high, b_high)
    low = down(smaller(smaller(p, q), smaller(r, s))) - underflow
    high = up(larger(larger(p, q), larger(r, s))) + underflow
    least = larger(down(load(memory, a + LEAST) * load(memory, b + LEAST)) - underflow, 0.0)
    least = where(is_undefined(memory, a) | is_undefined(memory, b), math.inf, least)
    doubt = larger(load(memory, a + DOUBT), load(memory, b + DOUBT))
    set_range(memory, out, low, high, least, doubt)
    narrow(memory, out, terms)


@internal
def choose(
    memory: np.ndarray, out: int, a: int, terms: int, b: int, b_terms: int, first: Mask
) -> None:
    """Set out to a in the boxes where `first` holds, and to b in the others."""
    for j in range(TERMS + max(terms, b_terms)):
        of_a = load(memory, a + j) if j < TERMS + terms else fill(0.0)
        of_b = load(memory, b + j) if j < TERMS + b_terms else fill(0.0)
        store(memory, out + j, where(first, of_a, of_b))
