"""The global solver SCIP, which the paper uses (section 4.3), through Pyomo's direct interface."""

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
    """Pyomo's interface to SCIP, with two things that it does not pass on.

    Those are the continuous values of a starting point, and the time at which each solution was
    found.
    """

    def _mipstart(self) -> None:
        """Give SCIP the variables' values as a start, if all have one. Pyomo calls this."""
        variables = self._pyomo_var_to_solver_var_map
        if any(variable.value is None for variable in variables):
            return
        start = self._solver_model.createOrigSol()
        for ours, theirs in variables.items():
            start[theirs] = ours.value
        start[self._obj_var] = pyo.value(self._objective)
        self._solver_model.addSol(start)

    def answer(self, request: Request, lower_bound: float) -> Solved:
        """Return all the solutions that SCIP kept from its last solve, with `lower_bound`."""
        scip, variables = self._solver_model, self._pyomo_var_to_solver_var_map

        def value(found: Any, variable: Any) -> float:
            if variable in variables:
                return float(found[variables[variable]])
            return variable.value or 0.0  # SCIP never saw it, as it is fixed or unused

        solutions = [
            (scip.getSolTime(found), [value(found, variable) for variable in request.watched])
            for found in scip.getSols()
        ]
        return Solved(lower_bound, solutions, scip.getStatus())


def solve_with_scip(request: Request, options: Mapping[str, Any] | None = None) -> Solved:
    """Solve the request with SCIP. `options` are further parameters, under SCIP's own names."""
    solver = _Scip()
    # SCIP holds the interpreter, so the thread that would drain a captured log never runs.
    capture_mode = tee.OVERRIDE_CAPTURE_OUTPUT
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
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
        tee.OVERRIDE_CAPTURE_OUTPUT = capture_mode
    if results.termination_condition == TerminationCondition.interrupted:
        raise KeyboardInterrupt  # SCIP takes the signal for itself while it runs
    infeasible = results.termination_condition == TerminationCondition.provenInfeasible
    return solver.answer(request, math.inf if infeasible else results.objective_bound)


SCIP = Solver("SCIP", solve_with_scip)
