"""A first call of users' functions, so that a fault shows on loading and names its key."""

import inspect

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._problems.sandbox import (
    IMPORT_SECONDS,
    UserCodeError,
    import_user_code,
    run_guarded,
    watchdog,
)
from stepsmith._problems.study import Study
from stepsmith._problems.user_code import PythonInstance


def check_user_code(study: Study) -> None:
    """Import users' functions, and check their derivatives at the first start."""
    for index, problem in enumerate(study.settings.problems):
        try:
            if problem.python:
                run_guarded(_check_problem, study, index)
        except UserCodeError as error:
            raise study.source.error(["problems", index, "python"], error) from None
    try:
        if study.metric_function:
            run_guarded(_check_metric, study)
    except UserCodeError as error:
        raise study.source.error(["metric", "python"], error) from None


def _check_problem(study: Study, index: int) -> None:
    """Import the function of problem `index`, and check it on its first run."""
    family = study.families[index]
    runs = family.runs(family.problem.split or "tune")
    if not runs:
        return
    run = runs[0]
    assert isinstance(run.instance, PythonInstance)
    with watchdog(IMPORT_SECONDS):
        _ = run.instance.function.call
    if study.counts_calls:  # the goal checks it, with calls that it keeps
        return
    with watchdog(study.timeout), np.errstate(all="ignore"):
        run.instance.check(run.start)


def _check_metric(study: Study) -> None:
    """Import the user's metric, and check that it takes a rule and a problem."""
    import_user_code(study)
    assert study.metric_function is not None
    try:
        inspect.signature(study.metric_function.call).bind("rule", "problem")
    except TypeError:
        raise StudyError("the function must take two arguments: rule, problem") from None
