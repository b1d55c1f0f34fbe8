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
    "/": 5,
    "exponent": 4,
    "mantissa": 3,
    "choose": 5,
}
CALL_COSTS = {
    "sign": 10,
    "sqrt": 22,
    **dict.fromkeys(("max", "min"), 25),
    **dict.fromkeys(("log", "log2", "exp"), 45),
    **dict.fromkeys(("log10", "cosh"), 80),
    **dict.fromkeys(("sin", "cos", "atan", "log1p", "expm1", "asin", "acos"), 100),
    **dict.fromkeys(("**", "tan", "tanh", "sinh", "asinh", "atanh", "erf"), 130),
    **dict.fromkeys(("erfc", "normcdf", "cbrt", "atan2"), 170),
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
