"""Running a tape over boxes of constants."""

import math
from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import inlined, internal, kernel
from stepsmith._goals.rule.tuning.backends.enclosure import affine
from stepsmith._goals.rule.tuning.backends.enclosure.affine import (
    CENTRE,
    DOUBT,
    ERROR,
    HIGH,
    LEAST,
    LOW,
    RADIUS,
    TERMS,
)
from stepsmith._goals.rule.tuning.backends.enclosure.functions import FUNCTIONS, function
from stepsmith._goals.rule.tuning.backends.enclosure.packs import (
    LANES,
    Mask,
    anywhere,
    fill,
    larger,
    load,
    smaller,
    store,
    where,
)

INSTRUCTIONS = (
    *FUNCTIONS,
    *(
        "linear",
        "*",
        "iterate",
        "outcome",
        "larger",
        "both",
        "finite_or",
        "zero_within",
        "angle_if",
    ),
)
_LINEAR, _MULTIPLY, _ITERATE, _OUTCOME, _LARGER, _BOTH, _FINITE_OR, _ZERO_WITHIN, _ANGLE_IF = range(
    len(FUNCTIONS), len(INSTRUCTIONS)
)
FIXED_ROWS = (0.0, 1.0, math.inf, math.nan)  # the constants' rows follow these
_LARGEST_INFLUENCE = 1e100
_HALF_TURN = math.pi * (1 + affine.ROUNDING)


class Tape(NamedTuple):
    """Rows of memory are named by their first pack.

    Attributes:
        code: for each line: its instruction; and for its result and its two arguments, the row and
            its number of terms.
        numbers: for each line, two numbers that the instruction may need.
        rows, stride: the rows of memory, and the packs in each.
    """

    code: np.ndarray
    numbers: np.ndarray
    rows: int
    stride: int


class Enclosures(NamedTuple):
    """For each box, what holds at its feasible points. If it has none, `low` is infinite.

    The score is at least `floor + slopes @ e`, where e in [-1, 1] places the point in the box.
    `influence` says how much each constant moves the iterates.
    """

    low: np.ndarray
    high: np.ndarray
    floor: np.ndarray
    slopes: np.ndarray
    influence: np.ndarray


def enclose(tape: Tape, lows: np.ndarray, highs: np.ndarray) -> Enclosures:
    count, dimension = lows.shape
    raw = np.empty((tape.rows * tape.stride + dimension + 1) * LANES)
    skip = -raw.ctypes.data // raw.itemsize % LANES  # a pack that straddles cache lines is slow
    found = np.empty((count, 3 + 2 * dimension))
    boxes = np.ascontiguousarray(lows, float), np.ascontiguousarray(highs, float)
    _enclose(*tape, *boxes, raw[skip:], found)
    low, high, floor = found.T[:3]
    return Enclosures(low, high, floor, found[:, 3 : 3 + dimension], found[:, 3 + dimension :])


@inlined
def _iterate(
    memory: np.ndarray, out: int, terms: int, a: int, a_terms: int, start: float, end: float
) -> Mask:
    """a within [start, end]; where it can be. If `out` has more terms, its last takes the error."""
    least = load(memory, a + LEAST)
    low = larger(larger(load(memory, a + LOW), start), where(least > -start, least, -math.inf))
    high = smaller(smaller(load(memory, a + HIGH), end), where(least > end, -least, math.inf))
    possible = low <= high
    radius = affine.scale_terms(memory, out, a, fill(1.0), 0, a_terms)
    affine.set_form(memory, out, load(memory, a + CENTRE), load(memory, a + ERROR), radius)
    # Lanes that are ruled out go on with any tame value.
    low, high = where(possible, low, start), where(possible, high, end)
    affine.set_range(memory, out, low, high, where(possible, least, 0.0), fill(0.0))
    affine.narrow(memory, out, a_terms)
    if terms > a_terms:
        for j in range(a_terms, terms - 1):
            store(memory, out + TERMS + j, fill(0.0))
        store(memory, out + TERMS + terms - 1, load(memory, out + ERROR))
        radius = affine.up(affine.reach(memory, out))
        affine.set_form(memory, out, load(memory, out + CENTRE), fill(0.0), radius)
    return possible


@inlined
def _outcome(memory: np.ndarray, out: int, terms: int, a: int, a_terms: int) -> None:
    """a, with its later terms as plain error again, since the next run has its own."""
    error = load(memory, a + ERROR) + affine.scale_terms(memory, out, a, fill(1.0), terms, a_terms)
    radius = affine.scale_terms(memory, out, a, fill(1.0), 0, terms)
    affine.set_form(memory, out, load(memory, a + CENTRE), affine.up(affine.up(error)), radius)
    for field in range(LOW, TERMS):
        store(memory, out + field, load(memory, a + field))
    affine.narrow(memory, out, terms)


@internal
def _one_of(
    memory: np.ndarray, op: int, out: int, a: int, a_terms: int, b: int, b_terms: int, limit: float
) -> None:
    """The instructions whose result is an argument in some lanes, and a mere range in others."""
    a_low, a_high, a_doubt = load(memory, a + LOW), load(memory, a + HIGH), load(memory, a + DOUBT)
    b_low, b_high, b_doubt = load(memory, b + LOW), load(memory, b + HIGH), load(memory, b + DOUBT)
    a_least, b_least = load(memory, a + LEAST), load(memory, b + LEAST)
    if op == _LARGER:
        first, second = a_low >= b_high, b_low >= a_high
        low, high = larger(a_low, b_low), larger(a_high, b_high)
        least, doubt = fill(0.0), larger(a_doubt, b_doubt)
    elif op == _BOTH:  # two enclosures of one value, of which b has the say on whether it is finite
        first = load(memory, a + ERROR) < load(memory, b + ERROR)
        second, low, high = ~first, larger(a_low, b_low), smaller(a_high, b_high)
        least, doubt = b_least, b_doubt
    elif op == _FINITE_OR:
        second = a_least == math.inf
        first = ((a_doubt == 0.0) | (b_least == math.inf)) & ~second
        low = where(first, a_low, where(second, b_low, smaller(a_low, b_low)))
        high = where(first, a_high, where(second, b_high, larger(a_high, b_high)))
        least = where(first, a_least, smaller(a_least, b_least))
        doubt = where(first, a_doubt, b_doubt)
    elif op == _ZERO_WITHIN:
        first = second = a_least < 0.0
        low = high = least = fill(0.0)
        doubt = where(a_least > limit, affine.NAN, affine.MAYBE)
    else:  # the angle b where a is positive, and any angle elsewhere
        second = a_low > 0.0
        first, least = a_least < 0.0, fill(0.0)
        low, high = where(second, b_low, -_HALF_TURN), where(second, b_high, _HALF_TURN)
        doubt = where(second, b_doubt, affine.MAYBE)
    affine.choose(memory, out, a, a_terms, b, b_terms, first)
    store(memory, out + ERROR, where(first | second, load(memory, out + ERROR), math.inf))
    affine.set_range(memory, out, low, high, least, doubt)
    affine.narrow(memory, out, max(a_terms, b_terms))


@internal
def _run(
    code: np.ndarray, numbers: np.ndarray, memory: np.ndarray, influence: int, dimension: int
) -> Mask:
    """Where some point of the box may be feasible."""
    possible = fill(0.0) == 0.0
    for line in range(len(code)):
        op, out, terms = code[line, 0], code[line, 1], code[line, 2]
        a, a_terms, b, b_terms = code[line, 3], code[line, 4], code[line, 5], code[line, 6]
        p, q = numbers[line, 0], numbers[line, 1]
        if op == _LINEAR:
            affine.linear(memory, out, a, a_terms, b, b_terms, p, q)
        elif op == _MULTIPLY:
            affine.multiply(memory, out, a, a_terms, b, b_terms)
        elif op < _LINEAR:
            function(memory, out, op, a, a_terms)
        elif op == _ITERATE:
            possible = possible & _iterate(memory, out, terms, a, a_terms, p, q)
            if not anywhere(possible):
                break
            weight = 1.0 / (1.0 + load(memory, a + ERROR))
            for j in range(min(dimension, a_terms)):
                moved = smaller(abs(load(memory, a + TERMS + j)) * weight, _LARGEST_INFLUENCE)
                store(memory, influence + j, load(memory, influence + j) + moved)
        elif op == _OUTCOME:
            possible = possible & ~affine.is_undefined(memory, a)
            _outcome(memory, out, terms, a, a_terms)
        else:
            _one_of(memory, op, out, a, a_terms, b, b_terms, p)
    return possible


@kernel
def _enclose(
    code: np.ndarray,
    numbers: np.ndarray,
    rows: int,
    stride: int,
    lows: np.ndarray,
    highs: np.ndarray,
    memory: np.ndarray,
    found: np.ndarray,
) -> None:
    count, dimension = lows.shape
    influence, result, terms = rows * stride, code[-1, 1], code[-1, 2]
    for index, number in enumerate(FIXED_ROWS):
        value, doubt = fill(number), fill(affine.NAN if math.isnan(number) else 0.0)
        affine.set_range(memory, index * stride, value, value, abs(value), doubt)
        affine.narrow_to_range(memory, index * stride, 0)
    for first in range(0, count, LANES):
        for j in range(dimension):
            row = (len(FIXED_ROWS) + j) * stride
            for lane in range(LANES):
                box = min(first + lane, count - 1)
                memory[(row + LOW) * LANES + lane] = lows[box, j]
                memory[(row + HIGH) * LANES + lane] = highs[box, j]
            for index in (row + LEAST, row + DOUBT, influence + j):
                store(memory, index, fill(0.0))
            affine.narrow_to_range(memory, row, dimension)
            for index in (row + TERMS + j, row + RADIUS):
                store(memory, index, load(memory, row + ERROR))
            store(memory, row + ERROR, fill(0.0))
        possible = _run(code, numbers, memory, influence, dimension)
        floor = affine.down(load(memory, result + CENTRE) - load(memory, result + ERROR))
        store(memory, result + CENTRE, floor)
        for field in (LOW, HIGH):
            store(memory, result + field, where(possible, load(memory, result + field), math.inf))
        for lane in range(min(LANES, count - first)):
            for column, field in enumerate((LOW, HIGH, CENTRE)):
                found[first + lane, column] = memory[(result + field) * LANES + lane]
            for j in range(dimension):
                slope = memory[(result + TERMS + j) * LANES + lane] if j < terms else 0.0
                found[first + lane, 3 + j] = slope
                found[first + lane, 3 + dimension + j] = memory[(influence + j) * LANES + lane]
