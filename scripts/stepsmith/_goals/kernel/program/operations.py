"""What a kernel is made of, and what each part costs.

A kernel is an expression in the parameters p0, p1, ... It may use a formula's operators and three
more. `exponent(a)` and `mantissa(a)` split a positive a into 2**e * m, with m from sqrt(1/2) up to
twice that. `choose(a, cut, above, below)` is `above` if a > cut, else `below`.
"""

import math
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import Expr, walk
from stepsmith._expressions.operators import OPERATORS

LEAST_MANTISSA = math.sqrt(0.5)

# In units of one addition in an array loop. benchmarks/kernel_costs.py checks them.
INLINE_COSTS = {
    **dict.fromkeys(("+", "-", "*", "neg", "abs"), 1),
    "/": 4,
    "exponent": 3,
    "mantissa": 2,
    "choose": 5,
}
CALL_COSTS = {
    "sign": 10,
    **dict.fromkeys(("sqrt", "max", "min"), 25),
    **dict.fromkeys(("log", "log2", "exp"), 50),
    **dict.fromkeys(("log10", "cosh", "log1p", "expm1"), 90),
    **dict.fromkeys(("sin", "cos", "atan", "asin", "acos"), 115),
    **dict.fromkeys(("**", "tan", "sinh", "erf", "normcdf"), 140),
    **dict.fromkeys(("tanh", "erfc", "cbrt", "atan2"), 170),
    **dict.fromkeys(("asinh", "atanh"), 210),
}
COSTS = INLINE_COSTS | CALL_COSTS
_TYPICAL_APPROXIMATION = 16


def cost(*roots: Expr) -> int:
    return sum(COSTS[node.op] for node in walk(roots) if node.args)


def likely_cost(roots: Iterable[Expr], free: Container[Expr] = ()) -> int:
    """The cost to expect once formulas stand in for the library's functions."""
    ops = (node.op for node in walk(roots) if node.args and node not in free)
    return sum(min(COSTS[op], _TYPICAL_APPROXIMATION * (1 + (op == "**"))) for op in ops)


def _exponent(a: Any) -> Any:
    fraction, power = np.frexp(a)
    return np.where(a > 0, power - (fraction < LEAST_MANTISSA), np.nan)


def _mantissa(a: Any) -> Any:
    fraction, _ = np.frexp(a)
    return np.where(fraction < LEAST_MANTISSA, 2 * fraction, fraction)


NUMPY: dict[str, Callable[..., Any]] = {op: entry.numpy for op, entry in OPERATORS.items()} | {
    "exponent": _exponent,
    "mantissa": _mantissa,
    "choose": lambda a, cut, above, below: np.where(a > cut, above, below),
}
