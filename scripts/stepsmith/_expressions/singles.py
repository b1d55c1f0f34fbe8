"""The operator table in single precision (float32), as the exported C computes it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.row import Operator

# NumPy's own functions give just what C's do for these.
_NATIVE = ("+", "-", "*", "/", "neg", "abs", "sqrt", "choose", "entry", "cell", "outputs")
# The measured costs that the rule in `_cost` misses, from the benchmark `kernel_costs float32`.
_COSTS = {"/": 3, "choose": 3, "entry": 3, "sign": 5, "sqrt": 36, "**": 140, "hypot": 75}
_COSTS |= dict.fromkeys(("exp", "log", "log2"), 70) | dict.fromkeys(("sin", "cos"), 185)
_SMALLEST = np.finfo(np.float32).smallest_normal
# Where the operations on bits mean what they do for doubles. Elsewhere they give NaN.
_DOMAINS: dict[str, Callable[[Any], Any]] = {
    "exponent": lambda a: a >= _SMALLEST,
    "mantissa": lambda a: a >= _SMALLEST,
    "nearest": lambda a: np.abs(a) < 2**22,
}


def _rounded_from_double(op: str, entry: Operator) -> Operator:
    """Return the operator with a function that works in doubles, and rounds to float32.

    NumPy's own float32 functions differ between processors, and are coarser than those of C's
    library.
    """

    def function(*args: Any) -> Any:
        value = np.asarray(entry.numpy(*(np.asarray(a, np.float64) for a in args)), np.float32)
        return np.where(_DOMAINS[op](args[0]), value, np.nan) if op in _DOMAINS else value

    return replace(entry, numpy=function)


def _cost(op: str, entry: Operator) -> int | None:
    """Return the operator's time in float32, where a float32 addition takes 1.

    An addition takes half the time that it does in doubles, but a library's call may take as long.
    """
    if op in _COSTS:
        return _COSTS[op]
    if entry.cost is None or entry.is_inline:
        return entry.cost
    return 2 * entry.cost


SINGLE_OPERATORS = {
    op: replace(entry if op in _NATIVE else _rounded_from_double(op, entry), cost=_cost(op, entry))
    for op, entry in OPERATORS.items()
}
