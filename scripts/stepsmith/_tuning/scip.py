"""The `scip` tuner: equation 9 of the paper, solved globally."""

import math
from dataclasses import replace

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.pyomo.model import Translator, UndefinedError, target
from stepsmith._backends.pyomo.scip import SCIP
from stepsmith._backends.pyomo.solver import (
    FEASIBILITY_TOLERANCE,
    Request,
    Solver,
    SolverFailedError,
)
from stepsmith._backends.unrolling import require_algebra, unroll
from stepsmith._problems.study import Study
from stepsmith._tuning.fit import Fit, first_feasible, with_bound

_NAME = "the scip tuner"


def with_solver_bound(fit: Fit, bound: float, gap: float) -> Fit:
    """A solver's bound holds only to its tolerances. One that simulation refutes is dropped."""
    slack = gap * abs(fit.score) + 10 * FEASIBILITY_TOLERANCE
    if fit.rule is not None and bound > fit.score + slack:
        return replace(fit, note=f"the solver's bound, {bound:g}, is above a simulated score")
    return with_bound(fit, bound, slack)


def tune_scip(study: Study, rule: Rule, solver: Solver = SCIP) -> Fit:
    require_algebra(study.testbed(), _NAME)
    bounds, tuner = study.settings.bounds, study.settings.tuner
    if not rule.constants:
        fit = first_feasible(study, rule, [()])
        return with_bound(fit, fit.score, 0.0)
    unrolled = unroll(study.testbed(), rule, target(_NAME, solver))
    if unrolled.score == math.inf:
        return with_bound(Fit(form=rule.text), math.inf, 0.0)
    translator = Translator(bounds.x, _NAME)
    constants = [translator.variable(*bounds.constants) for _ in rule.constants]
    try:
        translator.minimise(unrolled, {"constant": lambda index: constants[int(index)]})
        solved = solver.solve(Request(translator.model, constants, tuner.time_limit, tuner.gap))
    except UndefinedError:
        return Fit(form=rule.text, note="the rule is undefined at a start")
    except SolverFailedError as error:
        return Fit(form=rule.text, note=str(error))
    candidates = (np.clip(values, *bounds.constants).tolist() for _, values in solved.solutions)
    fit = first_feasible(study, rule, candidates)
    if solved.termination == "timelimit":
        fit = replace(fit, note="stopped at tuner.time_limit")
    # The model leaves out the stand-in for steps that are undefined at a solution.
    unproved = solved.lower_bound == math.inf and rule.uses_history
    return fit if unproved else with_solver_bound(fit, solved.lower_bound, tuner.gap)
