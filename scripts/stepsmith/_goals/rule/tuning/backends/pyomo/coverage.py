"""The check that a Pyomo model holds every choice of constants that simulation finds feasible.

A model has real numbers only. Simulation may pass through an infinity, as in 1/(1/0). It may also
replace an undefined step by a *stand-in*, as at the first step of the secant method: the node
`finite_or(step, stand_in)` does that. Where interval arithmetic cannot rule both out, a solver's
lower bound on the model says nothing of the rule, and is not reported.

An operation that may fail does no harm by itself: its infinity or NaN reaches an iterate or the
score, so simulation finds those constants infeasible too. The harm comes from a later operation
that may recover a finite value.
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
    """Return bounds on a number or a Pyomo expression, by interval arithmetic. They may be ±inf."""
    if isinstance(value, int | float):
        return value, value
    try:
        low, high = compute_bounds_on_expr(value)
    except (ArithmeticError, ValueError, IntervalException):
        low = high = None
    return (-math.inf if low is None else low), (math.inf if high is None else high)


def is_undefined(value: Any) -> bool:
    """Return whether `value` is a plain number, and is infinite or NaN."""
    return isinstance(value, float) and not math.isfinite(value)


class Coverage:
    """A watcher of a model's construction, which is shown each node after its arguments.

    `is_complete` stays true while the model is sure to hold all that simulation finds feasible.
    """

    def __init__(self) -> None:
        self.is_complete = True
        # Simulation may give these nodes an infinity or a NaN that the model knows nothing of.
        self._maybe_nonfinite: set[Node] = set()

    def require_defined(self, node: Node) -> None:
        """Note that the model needs all the node's arguments finite, though simulation may not."""
        if not self._maybe_nonfinite.isdisjoint(node.args):
            self.is_complete = False

    def add(self, node: Node, args: Sequence[Any], value: Any) -> None:
        """Take in a node, with the model's expressions for its arguments and for its value."""
        if not self.is_complete or node.op in ("iterate", "outcome"):  # those have to be finite
            return
        maybe_nonfinite = [arg in self._maybe_nonfinite for arg in node.args]
        if _may_recover(node.op, args, maybe_nonfinite):
            self.is_complete = False
        elif node.op != "finite_or" and (any(maybe_nonfinite) or _may_fail(node.op, args, value)):
            self._maybe_nonfinite.add(node)


def _may_fail(op: str, args: Sequence[Any], value: Any) -> bool:
    """Return whether the operation may give an infinity or a NaN unknown to the model."""
    a, b = args[0], args[-1]
    if is_undefined(value):
        # The model knows whether it is NaN, or which infinity, only if a finite term was added.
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


def _may_recover(op: str, args: Sequence[Any], maybe_nonfinite: Sequence[bool]) -> bool:
    """Return whether the operation may give a finite value from arguments that no model holds.

    `maybe_nonfinite` says of each argument whether simulation may make it infinite or NaN.
    """
    a, b = args[0], args[-1]
    if op == "finite_or":  # the stand-in may be taken, where the model always takes the step
        return not is_undefined(a) and (maybe_nonfinite[0] or not _is_bounded(a))
    if op == "/":  # a/inf is 0
        return maybe_nonfinite[1] if is_undefined(b) else _may_be_huge(b)
    if op in ("exp", "max"):  # both are finite at -inf
        return any(value_range(arg)[0] < -_SOLVER_INFINITY for arg in args)
    if op == "atan2" and isinstance(a, float) and a == 0:  # the sign of that 0 decides the angle
        return value_range(b)[0] < 0 or _may_be_huge(b)
    if op in ("atan", "atan2"):  # both are finite at either infinity
        return any(map(_may_be_huge, args))
    if op == "**" and not (isinstance(b, float) and b > 0):  # as in inf**-1 or nan**0
        return any(maybe_nonfinite) or any(map(_may_be_huge, args))
    return False


def _may_be_zero(value: Any) -> bool:
    low, high = value_range(value)
    return low <= 0 <= high


def _may_be_huge(value: Any) -> bool:
    """Return whether `value` may be so large that the solver takes it for infinite."""
    return max(map(abs, value_range(value))) > _SOLVER_INFINITY


def _is_bounded(value: Any) -> bool:
    return all(map(math.isfinite, value_range(value)))
