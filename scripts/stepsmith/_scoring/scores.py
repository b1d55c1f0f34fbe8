"""The score of a rule with given constants, under any metric."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._errors import StudyError
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study
from stepsmith._problems.user_code import PythonInstance
from stepsmith._scoring.sandbox import UserCodeError, run_guarded, watchdog
from stepsmith._scoring.simulation import Stepper, aggregate, needed_signals, run_value

_IMPORT_SECONDS = 120.0  # importing torch from a network disk is slow, and is not a hang


class Problem:
    """What a user's metric sees of one run."""

    def __init__(self, run: Run) -> None:
        self.name, self.start = run.problem, run.start.copy()
        self.parameters = dict(run.instance.parameters)
        self._instance = run.instance

    def _signal(self, name: str, x: Any) -> np.ndarray:
        return self._instance.signals(np.array(x, dtype=float).ravel(), (name,))[name]

    def objective(self, x: Any) -> float:
        return float(self._signal("f", x)[0])

    def gradient(self, x: Any) -> np.ndarray:
        return self._signal("g", x)

    def diagonal(self, x: Any) -> np.ndarray:
        """The diagonal of the Hessian, or of the residual's Jacobian."""
        return self._signal("h", x)

    residual = gradient


def import_user_code(study: Study) -> None:
    if not study.has_user_code:
        return
    instances = [run.instance for run in study.runs()]
    functions = {i.function for i in instances if isinstance(i, PythonInstance)} | {
        study.metric_function
    }
    # A function is in its object's __dict__ once it has been imported.
    for function in functions:
        if function and "call" not in vars(function):
            with watchdog(max(_IMPORT_SECONDS, study.settings.timeout)):
                _ = function.call


def run_values(
    study: Study, rule: Rule, constants: Sequence[float], runs: slice, split: str, stop: bool
) -> np.ndarray:
    """Each run's metric. With `stop`, the runs after an infeasible one are left infinite."""
    import_user_code(study)
    stepper, names = Stepper(rule, constants, study.settings), needed_signals(rule, study.settings)
    chosen = study.runs(split)[runs]
    values = np.full(len(chosen), math.inf)
    for index, run in enumerate(chosen):
        with watchdog(study.settings.timeout), np.errstate(all="ignore"):
            if study.metric_function:
                stepper.reset()
                value = float(study.metric_function.call(stepper, Problem(run)))
                if value < 0 and study.settings.aggregate == "geometric_mean":
                    raise StudyError(
                        f"the metric returned {value:g}, but a geometric mean needs values of 0 or"
                        " more"
                    )
            else:
                value = run_value(stepper, run, names, study.settings)
        if math.isfinite(value):
            values[index] = value
        elif stop:
            break
    return values


def score(study: Study, rule: Rule, constants: Sequence[float]) -> float:
    """The score on the tuning instances. Raises UserCodeError if a user's function fails."""
    values = run_guarded(run_values, study, rule, constants, slice(None), "tune", True)
    return float(aggregate(values, study.settings))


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
    family = study.families[index]
    for run in family.runs(family.problem.split or "tune")[:1]:
        assert isinstance(run.instance, PythonInstance)
        with watchdog(_IMPORT_SECONDS):
            _ = run.instance.function.call
        with watchdog(study.settings.timeout), np.errstate(all="ignore"):
            run.instance.check(run.start)


def _check_metric(study: Study) -> None:
    import_user_code(study)
    assert study.metric_function is not None
    try:
        inspect.signature(study.metric_function.call).bind("rule", "problem")
    except TypeError:
        raise StudyError("the function must take two arguments: rule, problem") from None
