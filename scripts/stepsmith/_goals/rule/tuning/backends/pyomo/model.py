"""The constraints and the objective of the paper's equation 9, as a Pyomo model.

`unrolling.py` writes all the steps of all the runs as one graph of scalar operations. Here each
iterate of that graph becomes a variable within the bounds on x, tied to the step before by an
equation, as in the paper. Each *signal*, such as an entry of the gradient, gets a variable too,
since solvers do far better so. The `scip` tuner and the MINLP share this translation.

A *value* in the model is a plain float where no variable enters it, and else a Pyomo expression.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stepsmith._errors import CannotModelError
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.rule.tuning.backends.graph import Node, Target, Value
from stepsmith._goals.rule.tuning.backends.pyomo.coverage import Coverage, is_undefined, value_range
from stepsmith._goals.rule.tuning.backends.pyomo.solver import Solver
from stepsmith._goals.rule.tuning.backends.unrolling import Unrolled


def absolute(value: Any) -> Any:
    """Return |value| as the root of a square, since Pyomo's SCIP interface refuses `abs()`."""
    return pyo.sqrt(value**2)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": pyo.sin,
    "cos": pyo.cos,
    "exp": pyo.exp,
    "log": pyo.log,
    "sqrt": pyo.sqrt,
    "abs": absolute,
    "max": lambda a, b: 0.5 * (a + b + absolute(a - b)),
    "**": pow,
    **{op: OPERATORS[op].numpy for op in ("+", "-", "*", "/", "neg")},
}
_ANGLES = ("atan", "atan2")  # written with sin and cos
_INCREASING = frozenset({"+", "max", "sqrt", "exp", "log", "outcome"})  # in each argument
# With an infinite argument, the sign does not decide whether these give a finite result.
_ACCEPT_INFINITY = frozenset({"+", "-", "*", "/", "neg", "abs", "sqrt", "log", "sin", "cos"})


def target(name: str, solver: Solver) -> Target:
    """Return the operators that a model for `solver` can hold. Errors call the model `name`."""
    operators = {*_FUNCTIONS, "cbrt", "finite_or", "zero_within"} - solver.lacks
    if "sin" in operators:
        operators.update(_ANGLES)
    return Target(name, frozenset(operators))


class UndefinedError(ArithmeticError):
    """An iterate or the score is not finite, whatever the variables."""


class Translator:
    """A builder of a Pyomo model, `model`, from an unrolled iteration.

    `bounds` are those on every iterate, and errors call the model `name`. `coverage` says
    afterwards whether a lower bound on the model holds for the rule.
    """

    def __init__(self, bounds: tuple[float, float], name: str) -> None:
        self.model = pyo.ConcreteModel()
        self.model.values_ = pyo.VarList()
        self.model.equations = pyo.ConstraintList()
        self.coverage = Coverage()
        self._bounds = bounds
        self._name = name
        # Each dependent variable, with the function and the arguments that give its value.
        self._definitions: list[tuple[Any, Callable[..., float], tuple[Any, ...]]] = []

    def variable(self, low: float | None = None, high: float | None = None) -> Any:
        """Add a free variable within these bounds, and return it."""
        variable = self.model.values_.add()
        variable.setlb(low)
        variable.setub(high)
        return variable

    def dependent(self, low: float, high: float, function: Callable[..., float], *args: Any) -> Any:
        """Add a variable that stands for `function(*args)`, and return it.

        The caller must add the constraints that make it so. `function` serves only
        `complete_start`.
        """
        variable = self.variable(low, high)
        self._definitions.append((variable, function, args))
        return variable

    def complete_start(self) -> None:
        """Give every dependent variable its value, once the free variables have theirs."""
        for variable, function, args in self._definitions:
            variable.set_value(float(function(*map(pyo.value, args))), skip_validation=True)

    def require(self, relation: Any) -> None:
        """Add an equation or an inequality to the model."""
        self.model.equations.add(relation)

    def define(self, value: Any, low: float, high: float) -> Any:
        """Add a variable within these bounds that must equal `value`, and return it."""
        variable = self.dependent(low, high, float, value)
        self.require(variable == value)
        return variable

    def atomic(self, value: Any) -> Any:
        """Return `value` as a number or a single variable, bounded by interval arithmetic."""
        if isinstance(value, float) or value.is_variable_type():
            return value
        return self.define(value, *value_range(value))

    def minimise(self, unrolled: Unrolled, own: Mapping[str, Callable[..., Any]]) -> None:
        """Translate every node of `unrolled`, and make its score the objective.

        `own` has a function for each kind of node that the caller translates itself, such as
        `constant`. It takes the values of the node's arguments.
        """
        done: dict[Value, Any] = {}
        monotone = _monotone_nodes(unrolled)
        for node in unrolled.nodes:
            args = [done.get(arg, arg) for arg in node.args]
            if node.op in own:
                done[node] = own[node.op](*args)
                self.coverage.require_defined(node)
            else:
                done[node] = self._translate(node.op, args, node in monotone)
                self.coverage.add(node, args, done[node])
        self.model.score = pyo.Objective(expr=_defined(done.get(unrolled.score, unrolled.score)))

    def _translate(self, op: str, args: list[Any], is_monotone: bool) -> Any:
        """Return the value of one node, given those of its arguments, and add its constraints.

        `is_monotone` says that the node can only raise the score as it grows.
        """
        a, b = args[0], args[-1]
        if op == "iterate":
            is_settled = isinstance(a, float) and self._bounds[0] <= a <= self._bounds[1]
            return a if is_settled else self.define(_defined(a), *self._bounds)
        if op == "signal":
            return self.atomic(a)
        if op == "outcome":
            return _defined(a)
        if op == "finite_or":
            return b if is_undefined(a) else a
        if op == "zero_within" and not isinstance(a, float):
            # This is the stand-in of a run that is solved already. The model leaves it out, and
            # `coverage` notes where it might be taken.
            return math.nan
        if any(isinstance(arg, float) for arg in args):
            known = self._known_result(op, args)
            if known is not None:
                return known
        if is_monotone and op == "abs":
            return self._epigraph(a, -a, 0.0)
        if is_monotone and op == "max":
            return self._epigraph(a, b, max(value_range(a)[0], value_range(b)[0]))
        if op == "**" and not isinstance(b, float) and value_range(a)[0] <= 0:
            raise CannotModelError(
                f"{self._name} cannot model a^b where both vary and a may be 0 or less"
            )
        if op in _ANGLES:
            return self._angle(a, b if op == "atan2" else 1.0)
        if op == "cbrt":
            return self._cube_root(a)
        return _FUNCTIONS[op](*args)

    def _known_result(self, op: str, args: list[Any]) -> float | None:
        """Return the result if the plain numbers among `args` decide it, and else None.

        The sign of a 0 or of an infinity that this returns means nothing.
        """
        a = args[0] if isinstance(args[0], float) else None
        b = args[-1] if isinstance(args[-1], float) else None
        has_infinity = any(arg is not None and math.isinf(arg) for arg in (a, b))
        if has_infinity and op not in _ACCEPT_INFINITY:
            raise CannotModelError(f"{self._name} cannot model {op} of an infinite value")
        if a is not None and b is not None:
            with np.errstate(all="ignore"):
                return float(OPERATORS[op].numpy(*map(np.float64, args)))
        known = a if b is None else b
        if op == "/" and b == 0:
            return math.inf
        if op == "/" and b is not None and math.isinf(b):
            return 0.0
        if is_undefined(known):
            return known
        return 0.0 if known == 0 and op in ("*", "/") else None

    def _epigraph(self, a: Any, b: Any, low: float) -> Any:
        """Return a variable that is at least `a`, `b` and `low`, to stand for max(a, b).

        Where the score grows with it, minimising pushes it down onto the maximum.
        """
        maximum = self.dependent(low, math.inf, max, a, b)
        self.require(maximum >= a)
        self.require(maximum >= b)
        return maximum

    def _angle(self, rise: Any, run: Any) -> Any:
        """Return a variable for atan2(rise, run), tied to them through its sine and cosine."""
        limit = math.pi / 2 if value_range(run)[0] > 0 else math.pi
        angle = self.dependent(-limit, limit, math.atan2, rise, run)
        self.require(run * pyo.sin(angle) == rise * pyo.cos(angle))
        if limit == math.pi:  # rule out the opposite direction
            self.require(run * pyo.cos(angle) + rise * pyo.sin(angle) >= 0)
        return angle

    def _cube_root(self, value: Any) -> Any:
        """Return a variable whose cube is `value`, which unlike a power may be negative."""
        low, high = map(math.cbrt, value_range(value))
        root = self.dependent(low, high, math.cbrt, value)
        self.require(root**3 == value)
        return root


def _monotone_nodes(unrolled: Unrolled) -> set[Node]:
    """Return the nodes that reach only the score, and only through increasing functions."""
    not_monotone: set[Value] = set()
    for node in reversed(unrolled.nodes):
        # A product's number, if it has one, comes first.
        factor = {"*": node.args[0], "/": node.args[-1]}.get(node.op)
        grows = node.op in _INCREASING or (isinstance(factor, float) and factor > 0)
        if node in not_monotone or not grows:
            not_monotone.update(node.args)
    return {node for node in unrolled.nodes if node not in not_monotone}


def _defined(value: Any) -> Any:
    """Return `value`, or raise UndefinedError if it is an infinity or a NaN."""
    if is_undefined(value):
        raise UndefinedError
    return value
