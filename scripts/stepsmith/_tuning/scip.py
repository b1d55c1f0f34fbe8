"""The `scip` tuner: equation 9 of the paper, solved globally."""

import math
from dataclasses import replace

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.pyomo.model import (
    FEASIBILITY_TOLERANCE,
    Translator,
    UndefinedError,
    solve_with_scip,
)
from stepsmith._backends.unrolling import require_algebra, rule_step, unroll
from stepsmith._problems.study import Study
from stepsmith._settings.schema import Settings
from stepsmith._tuning.fit import Fit, first_feasible, with_bound


def with_solver_bound(fit: Fit, bound: float, settings: Settings) -> Fit:
    """A solver's bound holds only to its tolerances. One that simulation refutes is dropped."""
    slack = settings.tuner.gap * abs(fit.score) + 10 * FEASIBILITY_TOLERANCE
    if fit.rule is not None and bound > fit.score + slack:
        return replace(fit, note=f"the solver's bound, {bound:g}, is above a simulated score")
    return with_bound(fit, bound, slack)


def tune_scip(study: Study, rule: Rule) -> Fit:
    require_algebra(study, "the scip tuner")
    settings = study.settings
    if not rule.constants:
        fit = first_feasible(study, rule, [()])
        return with_bound(fit, fit.score, 0.0)
    translator = Translator(settings, "the scip tuner", rule.needs_first_step())
    constants = [translator.variable(*settings.bounds.constants) for _ in rule.constants]
    translator.named.update(zip(rule.constants, constants, strict=True))
    try:
        translator.minimise(*unroll(study, rule.operands, rule_step(rule, settings)))
    except UndefinedError:
        return Fit(form=rule.text, note="the rule is undefined at a start")
    try:
        solved = solve_with_scip(
            translator.model, constants, settings.tuner.time_limit, settings.tuner.gap
        )
    except Exception as error:  # PySCIPOpt reports numerical failure as a bare Exception
        return Fit(form=rule.text, note=f"SCIP failed: {error}")
    candidates = (
        np.clip(values, *settings.bounds.constants).tolist() for _, values in solved.solutions
    )
    fit = first_feasible(study, rule, candidates)
    if solved.termination == "timelimit":
        fit = replace(fit, note="stopped at tuner.time_limit")
    # The model leaves out the stand-in for steps that are undefined at a solution.
    unproved = solved.lower_bound == math.inf and rule.uses_history
    return fit if unproved else with_solver_bound(fit, solved.lower_bound, settings)
