"""The entry point to the tuners, which find the best constants of one rule.

Each tuner is imported on demand, since Pyomo and Numba are slow to load.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._goals.rule.algorithm.lowering import check_suits
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.cost import polishing_budget
from stepsmith._goals.rule.tuning.backends.unrolling import require_algebra
from stepsmith._goals.rule.tuning.sampling import Bounds
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit


def check_tuner(study: Study) -> None:
    """Raise CannotModelError if the study's tuner needs formulas that the study cannot give."""
    method = study.settings.tuner.method
    try:
        if method != "fast":
            require_algebra(Testbed.of(study), f"the {method} tuner")
    except CannotModelError as error:
        raise CannotModelError(
            study.source.error(["tuner", "method"], f"{error}; use the fast tuner")
        ) from None


def tune_rule(study: Study, rule: Rule, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
    """Return the rule's best constants by the study's tuner, with the seconds that it took.

    `warm_starts` are good rules, with numbers for their constants, to start from. The `certified`
    tuner first runs the fast one, and then proves a bound.
    """
    check_suits(rule, study.settings.constraints)
    method = study.settings.tuner.method
    if method == "scip":
        from stepsmith._goals.rule.tuning.scip import tune_scip

        began = time.perf_counter()
        fit = tune_scip(study, rule)
    elif has_own_tuner(study):
        began = time.perf_counter()
        fit = _tune_by_derivatives(study, rule)
    elif warm_starts:
        from stepsmith._goals.rule.tuning.objectives import compile_kernels
        from stepsmith._goals.rule.tuning.warm import tune_warm

        compile_kernels(Testbed.of(study), rule)
        began = time.perf_counter()
        fit = tune_warm(study, rule, warm_starts, threads)
    else:
        from stepsmith._goals.rule.tuning.fast import tune_fast
        from stepsmith._goals.rule.tuning.objectives import compile_kernels

        compile_kernels(Testbed.of(study), rule)
        began = time.perf_counter()
        fit = tune_fast(study, rule, threads)
    if method != "scip" and not has_own_tuner(study):
        fit = _polished(study, rule, fit)
    if method == "certified":
        from stepsmith._goals.rule.tuning.certified import tune_certified

        fit = tune_certified(study, rule, threads, fit)
    return replace(fit, seconds=time.perf_counter() - began)


def tune_within(
    study: Study, rule: Rule, bounds: Bounds, starts: np.ndarray, threads: int = 1
) -> Fit:
    """Tune with the fast tuner, each constant within bounds of its own, and try `starts` too."""
    if has_own_tuner(study):
        began = time.perf_counter()
        fit = _tune_by_derivatives(study, rule, bounds, starts)
    else:
        from stepsmith._goals.rule.tuning.fast import tune_fast
        from stepsmith._goals.rule.tuning.objectives import compile_kernels

        compile_kernels(Testbed.of(study), rule)
        began = time.perf_counter()
        fit = tune_fast(study, rule, threads, bounds, starts)
    return replace(fit, seconds=time.perf_counter() - began)


def has_own_tuner(study: Study) -> bool:
    """Return whether constants are tuned by derivatives alone, with no machine code."""
    return bool(study.settings.function_class) or Testbed.of(study).is_tuned_by_gradient


def _tune_by_derivatives(
    study: Study, rule: Rule, bounds: Bounds | None = None, starts: np.ndarray | None = None
) -> Fit:
    """Tune for a worst case, under a guarantee, or by the gradient of the score."""
    if study.settings.function_class:
        from stepsmith._goals.rule.tuning.worst_case import tune_with_guarantee, tune_worst_case

        if study.settings.functions:
            return tune_worst_case(study, rule, bounds, starts)
        return tune_with_guarantee(study, rule)
    from stepsmith._goals.rule.tuning.by_gradient import tune_by_gradient

    return tune_by_gradient(study, rule, bounds, starts)


def _polished(study: Study, rule: Rule, fit: Fit) -> Fit:
    """Return a fit with constants by step after following its gradient, if that improves it."""
    budget = polishing_budget(study, rule.expr.size, len(rule.constants)) if rule.tied() else 0
    if not budget or not study.settings.score_floor < fit.score < math.inf:
        return fit
    from stepsmith._goals.rule.tuning.by_gradient import tune_by_gradient

    found = tune_by_gradient(study, rule, starts=np.array([fit.constants]), budget=budget)
    if found.score >= fit.score:
        return fit
    return replace(found, note=fit.note or found.note, method=f"{fit.method}, {found.method}")
