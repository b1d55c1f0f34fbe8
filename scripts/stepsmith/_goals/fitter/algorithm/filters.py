"""The two operators that mix a curve's points, in NumPy and as loops.

    convolve(a, b)[i] = sum of a[l] b[i - l], over l from 0 to i
    tail(a, q)[i] = sum of a[l] q^(i - l), over l below i

The second is what a convolution with an exponential comes to on evenly spaced points, where q is
the same at every point. It obeys tail[i] = q (tail[i - 1] + a[i - 1]), so its cost grows only as
the number of points, and not as its square.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import ZERO, Expr, call, symbol
from stepsmith._program.form.scheduling import INDEX
from stepsmith._program.form.statements import Block, For, Reduction, Set, Statement, Sums, shifted

CONVOLVE, TAIL = "convolve", "tail"
Element = Callable[[Expr], Expr]  # gives the element of a plane or a column, at a point's index
InLanes = Callable[[Block], Statement]  # runs a block once for each curve
_POINT = symbol("point")
_AT_ONCE = 8  # results of a convolution; so many independent sums keep a processor's adders busy


def _convolved(a: Any, b: Any) -> np.ndarray:
    """Return the convolution along the first axis."""
    a, b = np.broadcast_arrays(a, b)
    return np.array([(a[: i + 1] * b[i::-1]).sum(axis=0) for i in range(len(a))])


def _tail(a: Any, ratio: Any) -> np.ndarray:
    """Return the tail along the first axis."""
    a, ratio = np.broadcast_arrays(a, ratio)
    result = np.zeros(a.shape)
    for i in range(1, len(a)):
        result[i] = ratio[i] * (result[i - 1] + a[i - 1])
    return result


FILTERS = {CONVOLVE: _convolved, TAIL: _tail}


def even_grid(values: np.ndarray) -> tuple[float, float] | None:
    """Return the first value and the spacing, if that is even to within rounding."""
    even, spacing = np.linspace(values[0], values[-1], len(values), retstep=True)
    is_even = np.abs(values - even).max() <= 1e-14 * np.abs(values).max()
    return (float(values[0]), float(spacing)) if is_even else None


def filter_cost(op: str, points: int) -> float:
    """Return the operations that a filter takes for one curve."""
    return points * (points + 1) / 2 if op == CONVOLVE else 6 * points


def tail_loop(
    tails: list[tuple[Element, Element, Element]], points: int, in_lanes: InLanes
) -> Block:
    """Return the statements for some tails, each given as its result, its input and its ratio.

    They share one loop, so that a processor can overlap them.
    """
    before = shifted(_POINT, -1)
    firsts = [Set(result(whole(0)), ZERO) for result, _, _ in tails]
    steps = [
        Set(result(_POINT), ratio(_POINT) * (result(before) + given(before)))
        for result, given, ratio in tails
    ]
    return [in_lanes(firsts), For(_POINT.name, whole(1), whole(points), [in_lanes(steps)])]


def convolution_loops(
    result: Element, a: Element, b: Element, points: int, real: str, in_lanes: InLanes
) -> Block:
    """Return the statements for one convolution."""

    def results_from_point(count: int) -> Statement:
        """Return the block that computes `count` results, from the one at _POINT on."""
        places = [shifted(_POINT, offset) for offset in range(count)]
        sums = [
            Reduction(f"sum{k}", real, call("total", a(INDEX) * b(call("-", place, INDEX))))
            for k, place in enumerate(places)
        ]
        block: list[Statement] = [Sums(INDEX.name, shifted(_POINT, 1), sums)]
        for k, place in enumerate(places):
            # The loop has all the terms of the first result. Each later one has one more.
            rest = (a(places[later]) * b(whole(k - later)) for later in range(1, k + 1))
            block.append(Set(result(place), sum(rest, symbol(sums[k].name))))
        return in_lanes(block)

    in_groups = points - points % _AT_ONCE
    loops = [
        For(_POINT.name, whole(0), whole(in_groups), [results_from_point(_AT_ONCE)], step=_AT_ONCE)
    ]
    if in_groups < points:
        loops.append(For(_POINT.name, whole(in_groups), whole(points), [results_from_point(1)]))
    return loops
