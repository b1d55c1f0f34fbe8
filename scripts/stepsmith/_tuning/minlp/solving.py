"""Solving the MINLP, and checking what the solver says by simulation."""

import math
import time
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.pyomo.model import Solved, solve_with_scip
from stepsmith._errors import CannotModelError
from stepsmith._expressions.trees import Tree
from stepsmith._problems.study import Study
from stepsmith._tuning.fit import Fit, first_feasible, to_record
from stepsmith._tuning.minlp.model import LARGEST_VALUE, SMALLEST_DIVISOR, Superstructure
from stepsmith._tuning.scip import with_solver_bound

_RESTRICTED = (
    f"the solver's bound covers only rules with node values within {LARGEST_VALUE:g} "
    f"and divisors of at least {SMALLEST_DIVISOR:g}"
)


def solve_minlp(
    study: Study, solver: str, fixed: Tree | None = None, verbose: bool = False
) -> dict[str, Any]:
    """A fit's fields, with the best score over time. Beyond a fit's statuses, it may be
    `unavailable`, `unsupported` or `failed`."""
    record: dict[str, Any] = {
        "solver": solver,
        "time_limit": study.settings.minlp.time_limit,
        "trace": [],
    }

    def without_result(status: str, note: str) -> dict[str, Any]:
        return record | to_record(Fit(form="", status=status, note=note))

    if solver == "baron" and not pyo.SolverFactory("baron").available(exception_flag=False):
        return without_result("unavailable", "BARON is not installed: no `baron` on the PATH")
    began = time.perf_counter()
    try:
        structure = Superstructure(study, fixed)
        limits = study.settings.minlp.time_limit, study.settings.tuner.gap
        solved = (solve_with_scip if solver == "scip" else _solve_with_baron)(
            structure.model, structure.watched, *limits, verbose
        )
    except CannotModelError as error:
        return without_result("unsupported", str(error))
    except Exception as error:  # a baseline's licence or numerics must not stop the run
        return without_result("failed", f"{type(error).__name__}: {error}")

    best = Fit(form="")
    for seconds, values in sorted(solved.solutions):
        expr, constants = structure.decode(values)
        fit = first_feasible(study, Rule(expr, study.settings.task), [constants])
        if fit.score < best.score:
            best = fit
            record["trace"].append({"seconds": seconds, "score": fit.score, "rule": fit.rule})
    if structure.restricted:
        best = replace(best, note=_RESTRICTED)
    else:
        best = with_solver_bound(best, solved.lower_bound, study.settings)
    return (
        record
        | to_record(replace(best, seconds=time.perf_counter() - began))
        | {
            "solver_bound": solved.lower_bound,
            "termination": solved.termination,
            "binaries": len(structure.model.chosen),
            "variables": structure.model.nvariables(),
            "constraints": structure.model.nconstraints(),
        }
    )


def _solve_with_baron(
    model: Any, watched: list[Any], time_limit: float, gap: float, verbose: bool
) -> Solved:
    """BARON gives its last solution only, and has no sine or cosine."""
    began = time.perf_counter()
    options = {"MaxTime": time_limit, "EpsR": gap}
    results = pyo.SolverFactory("baron").solve(
        model, options=options, load_solutions=False, tee=verbose
    )
    termination = str(results.solver.termination_condition)
    if termination == "infeasible":
        return Solved(math.inf, [], termination)
    solutions = []
    if len(results.solution):
        model.solutions.load_from(results)
        solutions.append(
            (time.perf_counter() - began, [variable.value or 0.0 for variable in watched])
        )
    return Solved(float(results.problem.lower_bound), solutions, termination)
