"""One entry point for all the tuners."""

import time
from collections.abc import Sequence
from dataclasses import replace

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.unrolling import require_algebra
from stepsmith._errors import CannotModelError
from stepsmith._problems.study import Study
from stepsmith._tuning.fit import Fit


def check_tuner(study: Study) -> None:
    method = study.settings.tuner.method
    try:
        if method != "fast":
            require_algebra(study.testbed(), f"the {method} tuner")
    except CannotModelError as error:
        raise CannotModelError(
            study.source.error(["tuner", "method"], f"{error}; use the fast tuner")
        ) from None


def tune_rule(study: Study, rule: Rule, threads: int = 1, teachers: Sequence[str] = ()) -> Fit:
    """Tune with the study's tuner. Each is imported on demand, as they are slow to load."""
    method = study.settings.tuner.method
    if method == "scip":
        from stepsmith._tuning.scip import tune_scip

        began = time.perf_counter()
        fit = tune_scip(study, rule)
    elif teachers:
        from stepsmith._tuning.objectives import compile_kernels
        from stepsmith._tuning.warm import tune_warm

        compile_kernels(study.testbed(), rule)
        began = time.perf_counter()
        fit = tune_warm(study, rule, teachers, threads)
    else:
        from stepsmith._tuning.fast import tune_fast
        from stepsmith._tuning.objectives import compile_kernels

        compile_kernels(study.testbed(), rule)
        began = time.perf_counter()
        fit = tune_fast(study, rule, threads)
    if method == "certified":
        from stepsmith._tuning.certified import tune_certified

        fit = tune_certified(study, rule, threads, fit)
    return replace(fit, seconds=time.perf_counter() - began)
