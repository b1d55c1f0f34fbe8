"""The `scip` tuner: the paper's equation 9, solved globally by SCIP (sections 3.2 and 4.3).

For one fixed form, it minimises the score over the constants c and all the iterates x, subject to
the iteration's equations and to the bounds on both. We depart from the paper in three ways:

1. SCIP meets the equations only to a tolerance, which an unstable rule amplifies. So the score
   that is reported comes from simulating the rule with SCIP's constants.
2. SCIP stops at `tuner.time_limit`. The fit is then `feasible`, and not `optimal`.
3. An infeasible form scores infinity. Only `latent_bo` turns that into the paper's large constant.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.pyomo.coverage import LEAVES_OUT
from stepsmith._goals.rule.tuning.backends.pyomo.model import Translator, UndefinedError, target
from stepsmith._goals.rule.tuning.backends.pyomo.scip import SCIP
from stepsmith._goals.rule.tuning.backends.pyomo.solver import (
    FEASIBILITY_TOLERANCE,
    Request,
    Solver,
    SolverFailedError,
)
from stepsmith._goals.rule.tuning.backends.unrolling import InfeasibleError, require_algebra, unroll
from stepsmith._goals.rule.tuning.fit import first_feasible, with_bound
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

_NAME = "the scip tuner"


def with_solver_bound(fit: Fit, bound: float, gap: float) -> Fit:
    """Return `fit` with a solver's lower bound, and the status that follows at the relative `gap`.

    Such a bound holds only to the solver's tolerances. One that simulation refutes is dropped.
    """
    slack = gap * abs(fit.score) + 10 * FEASIBILITY_TOLERANCE
    if fit.rule is not None and bound > fit.score + slack:
        return replace(fit, note=f"the solver's bound, {bound:g}, is above a simulated score")
    return with_bound(fit, bound, slack)


def translated(study: Study, rule: Rule, solver: Solver = SCIP) -> tuple[Translator, list[Any]]:
    """Build the model of equation 9. Return its translator, and the variables of the constants."""
    bounds = study.settings.bounds
    translator = Translator(bounds.x, _NAME)
    constants = [translator.variable(*bounds.constants) for _ in rule.constants]
    unrolled = unroll(Testbed.of(study), rule, target(_NAME, solver))
    if unrolled.score == math.inf:
        raise InfeasibleError
    translator.minimise(unrolled, {"constant": lambda index: constants[int(index)]})
    return translator, constants


def leaves_out_constants(study: Study, rule: Rule) -> bool:
    """Return whether the rule's model may lack some constants that simulation finds feasible."""
    try:
        return bool(rule.constants) and not translated(study, rule)[0].coverage.is_complete
    except (CannotModelError, InfeasibleError, UndefinedError):
        return False


def tune_scip(study: Study, rule: Rule, solver: Solver = SCIP) -> Fit:
    """Return the best constants that the solver finds and simulation confirms, with its bound."""
    require_algebra(Testbed.of(study), _NAME)
    bounds, tuner = study.settings.bounds, study.settings.tuner
    if not rule.constants:  # one simulation settles it
        fit = first_feasible(study, rule, [()])
        return with_bound(fit, fit.score, 0.0)
    try:
        translator, constants = translated(study, rule, solver)
        solved = solver.solve(Request(translator.model, constants, tuner.time_limit, tuner.gap))
    except InfeasibleError:
        return with_bound(Fit(form=rule.text), math.inf, 0.0)
    except UndefinedError:
        return Fit(form=rule.text, note="the rule is undefined at a start")
    except SolverFailedError as error:
        return Fit(form=rule.text, note=str(error))
    # The solver keeps to the bounds only within its tolerance, so its constants are clipped.
    candidates = (np.clip(values, *bounds.constants).tolist() for _, values in solved.solutions)
    fit = first_feasible(study, rule, candidates)
    # If the model leaves out feasible constants, the solver's bound does not hold for the rule.
    if not translator.coverage.is_complete:
        return replace(fit, note=LEAVES_OUT)
    if solved.termination == "timelimit":
        fit = replace(fit, note="stopped at tuner.time_limit")
    return with_solver_bound(fit, solved.lower_bound, tuner.gap)
