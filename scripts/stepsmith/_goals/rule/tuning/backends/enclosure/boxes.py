"""Bounds on a score over boxes of constants, found by running a tape in affine arithmetic.

A *tape* is the score as a list of INSTRUCTIONS, which `tape.py` writes. `affine.py` explains how a
value lies in `memory` as a row of packs, with a box in each lane. A point of a box is *feasible* if
every iterate stays within the bounds, and every run's metric is finite.
"""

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

# What a line of a tape may do, with its arguments a and b and its numbers p and q.
INSTRUCTIONS = (
    *FUNCTIONS,  # of a
    "linear",  # p*a + q*b
    "*",
    "iterate",  # a, which must lie in [p, q] for the constants to be feasible
    "outcome",  # a, which ends a run and must be finite
    "larger",  # max(a, b)
    "both",  # the one value that a and b both enclose
    "finite_or",  # a if it is finite, and else b
    "zero_within",  # 0 if |a| <= p, and else undefined
    "angle_if",  # the angle b if a > 0, and else any angle
)
_LINEAR, _MULTIPLY, _ITERATE, _OUTCOME, _LARGER, _BOTH, _FINITE_OR, _ZERO_WITHIN, _ANGLE_IF = range(
    len(FUNCTIONS), len(INSTRUCTIONS)
)
FIXED_ROWS = (0.0, 1.0, math.inf, math.nan)  # the first rows of memory; the constants' come next
_LARGEST_INFLUENCE = 1e100  # of one iterate, so that their sum stays finite
_HALF_TURN = math.pi * (1 + affine.ROUNDING)  # pi, rounded up


class Tape(NamedTuple):
    """The instructions that compute a score. A row is named by the index of its first pack.

    Attributes:
        code: seven whole numbers for each line: its index in INSTRUCTIONS, and then the row and the
            number of terms of its result, of its argument a and of its argument b.
        numbers: p and q for each line.
        rows, stride: the rows of memory, and the packs in each.
    """

    code: np.ndarray
    numbers: np.ndarray
    rows: int
    stride: int


class Enclosures(NamedTuple):
    """What holds at the feasible points of each box.

    Attributes:
        low, high: bounds on the score. They are infinite if the box has no feasible point.
        floor, slopes: the score is at least `floor + slopes @ e`, where e in [-1, 1]^n places the
            point in the box. `slopes` has a row for each box.
        influence: how much each constant moves the iterates, with a row for each box. It is a
            guide to where to split, and no bound.
    """

    low: np.ndarray
    high: np.ndarray
    floor: np.ndarray
    slopes: np.ndarray
    influence: np.ndarray


def enclose(tape: Tape, lows: np.ndarray, highs: np.ndarray) -> Enclosures:
    """Bound the score over boxes, whose corners are the rows of `lows` and of `highs`."""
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
    """Set out to a, cut to the bounds [start, end], and return the lanes where it can lie in them.

    If out has more terms than a, its last is a new noise symbol, which takes over the error.
    """
    least = load(memory, a + LEAST)
    # Since |a| >= least, a is positive if -least lies below the bounds, and the other way round.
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
    """Set out to a, with all terms after the first `terms` moved into the error.

    Those stood for the errors of this run's iterates, and the next run uses them for its own.
    """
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
    """Do an instruction whose result is an argument in some lanes, and a mere range in others.

    These are the INSTRUCTIONS from `larger` on. `limit` is the line's number p.
    """
    a_low, a_high, a_doubt = load(memory, a + LOW), load(memory, a + HIGH), load(memory, a + DOUBT)
    b_low, b_high, b_doubt = load(memory, b + LOW), load(memory, b + HIGH), load(memory, b + DOUBT)
    a_least, b_least = load(memory, a + LEAST), load(memory, b + LEAST)
    # The result takes the form of a in the lanes of `first`, and that of b in those of `second`.
    if op == _LARGER:
        first, second = a_low >= b_high, b_low >= a_high
        low, high = larger(a_low, b_low), larger(a_high, b_high)
        least, doubt = fill(0.0), larger(a_doubt, b_doubt)
    elif op == _BOTH:  # two enclosures of one value, of which b has the say on whether it is finite
        first = load(memory, a + ERROR) < load(memory, b + ERROR)
        second = ~first
        low, high = larger(a_low, b_low), smaller(a_high, b_high)
        least, doubt = b_least, b_doubt
    elif op == _FINITE_OR:
        second = a_least == math.inf
        first = ((a_doubt == 0.0) | (b_least == math.inf)) & ~second
        low = where(first, a_low, where(second, b_low, smaller(a_low, b_low)))
        high = where(first, a_high, where(second, b_high, larger(a_high, b_high)))
        least = where(first, a_least, smaller(a_least, b_least))
        doubt = where(first, a_doubt, b_doubt)
    elif op == _ZERO_WITHIN:
        first = second = a_least < 0.0  # which holds nowhere
        low = high = least = fill(0.0)
        doubt = where(a_least > limit, affine.NAN, affine.MAYBE)
    else:  # the angle b where a is positive, and any angle elsewhere
        second = a_low > 0.0
        first = a_least < 0.0  # which holds nowhere
        least = fill(0.0)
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
    """Do a tape's lines, and return the lanes in which some point of the box may be feasible.

    The influence of each of the `dimension` constants is added up in the packs from `influence` on.
    """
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
            # A slope says little about an iterate whose error is large.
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


@inlined
def _set_constant(
    memory: np.ndarray, row: int, j: int, lows: np.ndarray, highs: np.ndarray, first: int
) -> None:
    """Set a row to constant j of the boxes from number `first` on: middle + half-width * e_j.

    Spare lanes repeat the last box.
    """
    count, dimension = lows.shape
    for lane in range(LANES):
        box = min(first + lane, count - 1)
        memory[(row + LOW) * LANES + lane] = lows[box, j]
        memory[(row + HIGH) * LANES + lane] = highs[box, j]
    for index in (row + LEAST, row + DOUBT):
        store(memory, index, fill(0.0))
    affine.narrow_to_range(memory, row, dimension)  # which leaves the half-width in ERROR
    for index in (row + TERMS + j, row + RADIUS):
        store(memory, index, load(memory, row + ERROR))
    store(memory, row + ERROR, fill(0.0))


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
    """Fill a row of `found` for each box: low, high, floor, the slopes and the influences."""
    count, dimension = lows.shape
    influence = rows * stride  # a pack for each constant, after the last row
    # The tape's last line gives the score.
    result, terms = code[-1, 1], code[-1, 2]
    for index, number in enumerate(FIXED_ROWS):
        value, doubt = fill(number), fill(affine.NAN if math.isnan(number) else 0.0)
        affine.set_range(memory, index * stride, value, value, abs(value), doubt)
        affine.narrow_to_range(memory, index * stride, 0)
    # Run the tape on LANES boxes at a time.
    for first in range(0, count, LANES):
        for j in range(dimension):
            _set_constant(memory, (len(FIXED_ROWS) + j) * stride, j, lows, highs, first)
            store(memory, influence + j, fill(0.0))
        possible = _run(code, numbers, memory, influence, dimension)
        # The score's affine form, less its error, is a plane below the score. The plane's height at
        # the box's middle takes the place of the centre.
        floor = affine.down(load(memory, result + CENTRE) - load(memory, result + ERROR))
        store(memory, result + CENTRE, floor)
        # A box with no feasible point gets infinite bounds.
        for field in (LOW, HIGH):
            store(memory, result + field, where(possible, load(memory, result + field), math.inf))
        # Copy each lane's results to the row of its box.
        for lane in range(min(LANES, count - first)):
            for column, field in enumerate((LOW, HIGH, CENTRE)):
                found[first + lane, column] = memory[(result + field) * LANES + lane]
            for j in range(dimension):
                slope = memory[(result + TERMS + j) * LANES + lane] if j < terms else 0.0
                found[first + lane, 3 + j] = slope
                found[first + lane, 3 + dimension + j] = memory[(influence + j) * LANES + lane]
