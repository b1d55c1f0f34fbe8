"""Whether a model holds every point that simulation finds feasible.

A model has real numbers only. Simulation may pass through an infinity, as in 1/(1/0), or replace
an undefined step by its stand-in. Where interval arithmetic cannot rule that out, a solver's bound
on the model says nothing of the rule.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

from pyomo.common.errors import IntervalException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from stepsmith._goals.rule.tuning.backends.graph import Node

LEAVES_OUT = (
    "no bound is claimed, since the solver's model may leave out steps that pass through an"
    " infinity or take the stand-in; the certified tuner covers those"
)
_SOLVER_INFINITY = 1e20  # SCIP's
_LARGEST_EXPONENT = math.log(sys.float_info.max)


def value_range(value: Any) -> tuple[float, float]:
    if isinstance(value, int | float):
        return value, value
    try:
        low, high = compute_bounds_on_expr(value)
    except (ArithmeticError, ValueError, IntervalException):
        low = high = None
    return -math.inf if low is None else low, math.inf if high is None else high


def is_undefined(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


class Coverage:
    """Is shown each node in turn, with the model's expressions for its arguments and its value."""

    def __init__(self) -> None:
        self.is_complete = True
        self._doubtful: set[Node] = set()  # simulation may give these a value that the model lacks

    def require_defined(self, node: Node) -> None:
        """The model needs all the node's arguments, though simulation may not."""
        self.is_complete &= self._doubtful.isdisjoint(node.args)

    def add(self, node: Node, args: Sequence[Any], value: Any) -> None:
        if not self.is_complete or node.op in ("iterate", "outcome"):  # those have to be finite
            return
        doubts = [arg in self._doubtful for arg in node.args]
        if _may_recover(node.op, args, doubts):
            self.is_complete = False
        elif node.op != "finite_or" and (any(doubts) or _may_fail(node.op, args, value)):
            self._doubtful.add(node)


def _may_fail(op: str, args: Sequence[Any], value: Any) -> bool:
    """Whether the operation may give an infinity or a NaN that the model does not know of."""
    a, b = args[0], args[-1]
    if is_undefined(value):  # the model does not know which, unless it only shifted one
        return op not in ("+", "-") or is_undefined(a) == is_undefined(b)
    if op == "/":
        return _may_be_zero(b)
    if op == "sqrt":
        return value_range(a)[0] < 0
    if op == "log":
        return value_range(a)[0] <= 0
    if op == "exp":
        return value_range(a)[1] > _LARGEST_EXPONENT
    if op == "**":
        is_whole = isinstance(b, float) and b.is_integer()
        has_pole = value_range(b)[0] < 0 and _may_be_zero(a)
        return has_pole or (not is_whole and value_range(a)[0] < 0) or not _is_bounded(value)
    return False


def _may_recover(op: str, args: Sequence[Any], doubts: Sequence[bool]) -> bool:
    """Whether the operation may give a finite value from arguments that the model cannot hold."""
    a, b = args[0], args[-1]
    if op == "finite_or":
        return not is_undefined(a) and (doubts[0] or not _is_bounded(a))
    if op == "/":
        return doubts[1] if is_undefined(b) else _may_be_huge(b)
    if op in ("exp", "max"):
        return any(value_range(arg)[0] < -_SOLVER_INFINITY for arg in args)
    if op == "atan2" and isinstance(a, float) and a == 0:  # the sign of that 0 decides the angle
        return value_range(b)[0] < 0 or _may_be_huge(b)
    if op in ("atan", "atan2"):
        return any(map(_may_be_huge, args))
    if op == "**" and not (isinstance(b, float) and b > 0):
        return any(doubts) or any(map(_may_be_huge, args))
    return False


def _may_be_zero(value: Any) -> bool:
    low, high = value_range(value)
    return low <= 0 <= high


def _may_be_huge(value: Any) -> bool:
    return max(map(abs, value_range(value))) > _SOLVER_INFINITY


def _is_bounded(value: Any) -> bool:
    return all(map(math.isfinite, value_range(value)))
