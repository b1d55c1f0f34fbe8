"""Plain interval arithmetic with outward rounding (Moore, 1966), on many boxes at once.

IEEE arithmetic rounds to the nearest double, so the exact result lies between the neighbours of the
computed one. Each end is therefore moved one double outwards, unless it is known to be exact. A
range with NaN in it says nothing.

It complements Taylor models: on a monotone formula it is sharp to the last digits, and it keeps an
exact zero, so it can show that the argument of a square root is not negative.
"""

from typing import Any

import numpy as np

Range = tuple[np.ndarray, np.ndarray]  # the lower and upper ends, each with an entry for each box
OPS = ("+", "-", "*", "/", "neg", "abs")


def _outward(ends: np.ndarray, is_exact: np.ndarray) -> Range:
    """Return a range that holds all rows of `ends`, each rounded outwards unless it is exact."""
    low = np.where(is_exact, ends, np.nextafter(ends, -np.inf)).min(axis=0)
    return low, np.where(is_exact, ends, np.nextafter(ends, np.inf)).max(axis=0)


def widened(low: np.ndarray, high: np.ndarray, by: Any) -> Range:
    """Return the range from low - by to high + by, rounded outwards."""
    return _outward(np.array([low - by, high + by]), np.equal(by, 0))


def applied(op: str, first: Range, last: Range) -> Range:
    """Return a range that holds the result of one of `OPS` on any values in the given ranges.

    For an operation on one argument, pass its range as both `first` and `last`.
    """
    if op == "neg":
        return -first[1], -first[0]
    if op == "abs":
        return np.maximum(np.maximum(first[0], -first[1]), 0), np.abs(first).max(axis=0)
    if op in ("+", "-"):
        ends = np.add(first, applied("neg", last, last) if op == "-" else last)
        return _outward(ends, ends == 0)  # a sum of doubles rounds to zero only if it is zero
    # The extremes of a product or a quotient are among the four pairs of ends.
    left, right = np.repeat(first, 2, axis=0), np.tile(last, (2, 1))
    if op == "*":
        return _outward(left * right, (left == 0) | (right == 0))
    excludes_zero = (last[0] > 0) | (last[1] < 0)
    return _outward(np.where(excludes_zero, left / right, np.nan), left == 0)
