"""The entry point to the tuners, which find the best constants of one rule.

Each tuner is imported on demand, since Pyomo and Numba are slow to load.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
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
    method = study.settings.tuner.method
    if method == "scip":
        from stepsmith._goals.rule.tuning.scip import tune_scip

        began = time.perf_counter()
        fit = tune_scip(study, rule)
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
    if method == "certified":
        from stepsmith._goals.rule.tuning.certified import tune_certified

        fit = tune_certified(study, rule, threads, fit)
    return replace(fit, seconds=time.perf_counter() - began)


def tune_within(
    study: Study, rule: Rule, bounds: Bounds, starts: np.ndarray, threads: int = 1
) -> Fit:
    """Tune with the fast tuner, each constant within bounds of its own, and try `starts` too."""
    from stepsmith._goals.rule.tuning.fast import tune_fast
    from stepsmith._goals.rule.tuning.objectives import compile_kernels

    compile_kernels(Testbed.of(study), rule)
    began = time.perf_counter()
    fit = tune_fast(study, rule, threads, bounds, starts)
    return replace(fit, seconds=time.perf_counter() - began)
