"""SCIP, through Pyomo's direct interface."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from stepsmith._goals.rule.tuning.backends.pyomo.solver import (
    Request,
    Solved,
    Solver,
    SolverFailedError,
)


class _Scip(ScipDirect):
    """Pyomo passes on neither a start's continuous values nor when each solution was found."""

    def _mipstart(self) -> None:
        variables = self._pyomo_var_to_solver_var_map
        if any(variable.value is None for variable in variables):
            return
        start = self._solver_model.createOrigSol()
        for ours, theirs in variables.items():
            start[theirs] = ours.value
        start[self._obj_var] = pyo.value(self._objective)
        self._solver_model.addSol(start)

    def answer(self, request: Request, lower_bound: float) -> Solved:
        scip, variables = self._solver_model, self._pyomo_var_to_solver_var_map

        def value(found: Any, variable: Any) -> float:
            return found[variables[variable]] if variable in variables else variable.value or 0.0

        solutions = [
            (scip.getSolTime(found), [value(found, variable) for variable in request.watched])
            for found in scip.getSols()
        ]
        return Solved(lower_bound, solutions, scip.getStatus())


def solve_with_scip(request: Request, options: Mapping[str, Any] | None = None) -> Solved:
    solver = _Scip()
    # SCIP holds the interpreter, so the thread that would drain a captured log never runs.
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE
    try:
        results = solver.solve(
            request.model,
            time_limit=request.time_limit,
            rel_gap=request.gap,
            warmstart_discrete_vars=True,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={"display/verblevel": 4 if request.verbose else 0, **(options or {})},
        )
    except Exception as error:  # PySCIPOpt reports numerical failure as a bare Exception
        raise SolverFailedError(f"SCIP failed: {error}") from error
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode
    if results.termination_condition == TerminationCondition.interrupted:
        raise KeyboardInterrupt  # SCIP takes the signal for itself while it runs
    infeasible = results.termination_condition == TerminationCondition.provenInfeasible
    return solver.answer(request, math.inf if infeasible else results.objective_bound)


SCIP = Solver("SCIP", solve_with_scip)
