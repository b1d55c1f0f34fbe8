"""Plain interval arithmetic. On a monotone formula it is sharp to the last digits, as a Taylor
model is not, and it keeps an exact zero. A range with NaN in it says nothing."""

from typing import Any

import numpy as np

Range = tuple[np.ndarray, np.ndarray]
OPS = ("+", "-", "*", "/", "neg", "abs")


def _outward(ends: np.ndarray, is_exact: np.ndarray) -> Range:
    low = np.where(is_exact, ends, np.nextafter(ends, -np.inf)).min(axis=0)
    return low, np.where(is_exact, ends, np.nextafter(ends, np.inf)).max(axis=0)


def widened(low: np.ndarray, high: np.ndarray, by: Any) -> Range:
    return _outward(np.array([low - by, high + by]), np.equal(by, 0))


def applied(op: str, first: Range, last: Range) -> Range:
    """For an operation on one argument, both are that."""
    if op == "neg":
        return -first[1], -first[0]
    if op == "abs":
        return np.maximum(np.maximum(first[0], -first[1]), 0), np.abs(first).max(axis=0)
    if op in ("+", "-"):
        ends = np.add(first, applied("neg", last, last) if op == "-" else last)
        return _outward(ends, ends == 0)
    left, right = np.repeat(first, 2, axis=0), np.tile(last, (2, 1))
    if op == "*":
        return _outward(left * right, (left == 0) | (right == 0))
    return _outward(np.where((last[0] > 0) | (last[1] < 0), left / right, np.nan), left == 0)
