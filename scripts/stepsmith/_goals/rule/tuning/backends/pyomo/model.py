"""The unrolled iteration as a Pyomo model. The `scip` tuner and the MINLP share it."""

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
    """Pyomo's SCIP interface refuses `abs()`, so write the same function another way."""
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
_INCREASING = frozenset({"+", "max", "sqrt", "exp", "log", "outcome"})
_STAY_UNDEFINED = frozenset({"+", "-", "*", "/", "neg", "abs", "sqrt", "log", "sin", "cos"})


def target(name: str, solver: Solver) -> Target:
    held = {*_FUNCTIONS, "cbrt", "finite_or", "zero_within"} - solver.lacks
    return Target(name, frozenset(held.union(_ANGLES if "sin" in held else ())))


class UndefinedError(ArithmeticError):
    """An iterate or the score is not finite, whatever the variables."""


class Translator:
    """Builds a model. Each iterate and each signal becomes a bounded variable and an equation."""

    def __init__(self, bounds: tuple[float, float], name: str) -> None:
        self.model = pyo.ConcreteModel()
        self.model.values_ = pyo.VarList()
        self.model.equations = pyo.ConstraintList()
        self.coverage = Coverage()
        self._bounds, self._name = bounds, name
        self._definitions: list[tuple[Any, Callable[..., float], tuple[Any, ...]]] = []

    def variable(self, low: float | None = None, high: float | None = None) -> Any:
        variable = self.model.values_.add()
        variable.setlb(low)
        variable.setub(high)
        return variable

    def dependent(self, low: float, high: float, function: Callable[..., float], *args: Any) -> Any:
        """A variable that the caller ties to `function(*args)` by constraints."""
        variable = self.variable(low, high)
        self._definitions.append((variable, function, args))
        return variable

    def complete_start(self) -> None:
        """Once the free variables have values, give all the others theirs."""
        for variable, function, args in self._definitions:
            variable.set_value(float(function(*map(pyo.value, args))), skip_validation=True)

    def require(self, relation: Any) -> None:
        self.model.equations.add(relation)

    def equal(self, value: Any, low: float, high: float) -> Any:
        variable = self.dependent(low, high, float, value)
        self.require(variable == value)
        return variable

    def held(self, value: Any) -> Any:
        """`value` as a number or as a single variable, bounded by interval arithmetic."""
        if isinstance(value, float) or value.is_variable_type():
            return value
        return self.equal(value, *value_range(value))

    def minimise(self, unrolled: Unrolled, own: Mapping[str, Callable[..., Any]]) -> None:
        """`own` translates the constants, and any other nodes that the caller put in."""
        done: dict[Value, Any] = {}
        rising = _rising(unrolled)
        for node in unrolled.nodes:
            args = [done.get(arg, arg) for arg in node.args]
            if node.op in own:
                done[node] = own[node.op](*args)
                self.coverage.require_defined(node)
            else:
                done[node] = self._node(node.op, args, node in rising)
                self.coverage.add(node, args, done[node])
        self.model.score = pyo.Objective(expr=_defined(done.get(unrolled.score, unrolled.score)))

    def _node(self, op: str, args: list[Any], rising: bool) -> Any:
        a, b = args[0], args[-1]
        if op == "iterate":
            is_settled = isinstance(a, float) and self._bounds[0] <= a <= self._bounds[1]
            return a if is_settled else self.equal(_defined(a), *self._bounds)
        if op in ("signal", "outcome"):
            return self.held(a) if op == "signal" else _defined(a)
        if op == "finite_or":
            return b if is_undefined(a) else a
        if op == "zero_within" and not isinstance(a, float):
            return math.nan
        if any(isinstance(arg, float) for arg in args):
            known = self._number(op, args)
            if known is not None:
                return known
        if rising and op in ("abs", "max"):
            low = 0.0 if op == "abs" else max(value_range(a)[0], value_range(b)[0])
            return self._ceiling(a, -a if op == "abs" else b, low)
        if op == "**" and not isinstance(b, float) and value_range(a)[0] <= 0:
            raise CannotModelError(
                f"{self._name} cannot model a^b where both vary and a may be 0 or less"
            )
        if op in _ANGLES:
            return self._angle(a, b if op == "atan2" else 1.0)
        return self._cube_root(a) if op == "cbrt" else _FUNCTIONS[op](*args)

    def _number(self, op: str, args: list[Any]) -> float | None:
        """The result, if the numbers decide it. The sign of a 0 or an infinity means nothing."""
        a, b = (arg if isinstance(arg, float) else None for arg in (args[0], args[-1]))
        if any(arg is not None and math.isinf(arg) for arg in (a, b)) and op not in _STAY_UNDEFINED:
            raise CannotModelError(f"{self._name} cannot model {op} of an infinite value")
        if a is not None and b is not None:
            with np.errstate(all="ignore"):
                return float(OPERATORS[op].numpy(*map(np.float64, args)))
        known = a if b is None else b
        if op == "/" and b is not None and (b == 0 or math.isinf(b)):
            return 0.0 if b else math.inf
        if is_undefined(known):
            return known
        return 0.0 if known == 0 and op in ("*", "/") else None

    def _ceiling(self, a: Any, b: Any, low: float) -> Any:
        """Where the score only grows with a maximum, two inequalities do for it."""
        ceiling = self.dependent(low, math.inf, max, a, b)
        self.require(ceiling >= a)
        self.require(ceiling >= b)
        return ceiling

    def _angle(self, rise: Any, run: Any) -> Any:
        limit = math.pi / 2 if value_range(run)[0] > 0 else math.pi
        angle = self.dependent(-limit, limit, math.atan2, rise, run)
        self.require(run * pyo.sin(angle) == rise * pyo.cos(angle))
        if limit == math.pi:  # rule out the opposite direction
            self.require(run * pyo.cos(angle) + rise * pyo.sin(angle) >= 0)
        return angle

    def _cube_root(self, value: Any) -> Any:
        low, high = map(math.cbrt, value_range(value))
        root = self.dependent(low, high, math.cbrt, value)
        self.require(root**3 == value)
        return root


def _rising(unrolled: Unrolled) -> set[Node]:
    """The nodes that reach only the score, and only through functions that grow with them."""
    others: set[Value] = set()
    for node in reversed(unrolled.nodes):
        factor = {"*": node.args[0], "/": node.args[-1]}.get(node.op)
        grows = node.op in _INCREASING or (isinstance(factor, float) and factor > 0)
        if node in others or not grows:
            others.update(node.args)
    return {node for node in unrolled.nodes if node not in others}


def _defined(value: Any) -> Any:
    if is_undefined(value):
        raise UndefinedError
    return value
