"""The unrolled iteration as a Pyomo model, and SCIP to solve it. The MINLP shares both."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.errors import IntervalException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from stepsmith._backends.unrolling import expand
from stepsmith._errors import CannotModelError
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._settings.schema import Settings

FEASIBILITY_TOLERANCE = 1e-6  # SCIP's and BARON's default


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


class UndefinedError(ArithmeticError):
    """A part that holds no variable is not finite, or an iterate of that kind is out of bounds."""


class Translator:
    """Adds expressions to a model. Each iterate becomes a bounded variable and an equation."""

    def __init__(self, settings: Settings, solver: str, skips_first_step: bool = False) -> None:
        self.model = pyo.ConcreteModel()
        self.model.values_ = pyo.VarList()
        self.model.equations = pyo.ConstraintList()
        self.named: dict[str, Any] = {}
        self._bounds, self._solver, self._skips_first_step = (
            settings.bounds.x,
            solver,
            skips_first_step,
        )
        self._done: dict[Expr, Any] = {}

    def variable(self, low: float | None = None, high: float | None = None) -> Any:
        variable = self.model.values_.add()
        variable.setlb(low)
        variable.setub(high)
        return variable

    def require(self, relation: Any) -> None:
        self.model.equations.add(relation)

    def held(self, value: Any) -> Any:
        """`value` as a number or as a single variable, bounded by interval arithmetic."""
        if isinstance(value, float) or value.is_variable_type():
            return value
        variable = self.variable(*value_range(value))
        self.require(variable == value)
        return variable

    def translate(self, roots: list[Expr]) -> list[Any]:
        roots = expand(roots)
        for node in walk(roots):
            if node not in self._done:
                self._done[node] = self._node(node, [self._done[arg] for arg in node.args])
        return [self._done[root] for root in roots]

    def minimise(self, score: Expr, iterates: list[Expr]) -> None:
        self.model.score = pyo.Objective(expr=_defined(self.translate([*iterates, score])[-1]))

    def _node(self, node: Expr, args: list[Any]) -> Any:
        op = node.op
        if op in (NUMBER, SYMBOL):
            return node.value if op == NUMBER else self.named[node.name]
        if op in ("first", "stay"):
            return args[op == "first" and (self._skips_first_step or _is_undefined(args[0]))]
        if op == "signal":
            return self.held(args[0])
        if op == "iterate":
            iterate = self.variable(*self._bounds)
            self.require(iterate == _defined(args[0]))
            return iterate
        if op in ("magnitude", "largest"):
            ceiling = self.variable(0.0 if op == "magnitude" else None)
            for side in (args[0], -args[0]) if op == "magnitude" else args:
                self.require(ceiling >= _defined(side))
            return ceiling
        if all(isinstance(arg, float) for arg in args):
            with np.errstate(all="ignore"):
                return float(OPERATORS[op].numpy(*map(np.float64, args)))
        if any(map(_is_undefined, args)) or (
            op == "/" and isinstance(args[1], float) and not args[1]
        ):
            return math.nan
        if op not in _FUNCTIONS:
            raise CannotModelError(f"{self._solver} cannot model {op}")
        return _FUNCTIONS[op](*args)


def value_range(value: Any) -> tuple[float, float]:
    if isinstance(value, int | float):
        return value, value
    try:
        low, high = compute_bounds_on_expr(value)
    except (ArithmeticError, ValueError, IntervalException):
        low = high = None
    return -math.inf if low is None else low, math.inf if high is None else high


def _is_undefined(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _defined(value: Any) -> Any:
    if _is_undefined(value):
        raise UndefinedError
    return value


@dataclass(frozen=True)
class Solved:
    lower_bound: float  # infinite if the model is proved infeasible
    solutions: list[tuple[float, list[float]]]  # best first: when found, and the watched variables
    termination: str


def solve_with_scip(
    model: Any, watched: list[Any], time_limit: float, gap: float, verbose: bool = False
) -> Solved:
    solver: Any = SolverFactory("scip_direct")
    # SCIP holds the interpreter, so the thread that would drain a captured log never runs.
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE
    try:
        results = solver.solve(
            model,
            time_limit=time_limit,
            rel_gap=gap,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={"display/verblevel": 4 if verbose else 0},
        )
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode
    # Pyomo does not pass on when each solution was found.
    scip, variables = solver._solver_model, solver._pyomo_var_to_solver_var_map
    solutions = [
        (
            scip.getSolTime(found),
            [found[variables[v]] if v in variables else v.value or 0.0 for v in watched],
        )
        for found in scip.getSols()
    ]
    infeasible = results.termination_condition == TerminationCondition.provenInfeasible
    return Solved(math.inf if infeasible else results.objective_bound, solutions, scip.getStatus())
