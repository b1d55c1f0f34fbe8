"""SciPy's solvers: outside references at equal gradient calls, and the solutions themselves."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy import optimize

from stepsmith._algorithm.tasks import Task
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study
from stepsmith._scoring.sandbox import watchdog
from stepsmith._scoring.scores import import_user_code
from stepsmith._scoring.simulation import field_norm, progress, steps_charged

REFERENCES = ("L-BFGS-B", "CG")
_UNSTOPPED: dict[str, dict[str, Any]] = {"L-BFGS-B": {"ftol": 0, "gtol": 0}, "CG": {"gtol": 0}}
_LARGEST_DENSE_SOLVE = 200


class _OutOfCallsError(Exception):
    pass


def reference_value(study: Study, split: str, index: int, method: str) -> float:
    """The metric at the best point that SciPy visits with the gradient calls that a rule has."""
    import_user_code(study)
    run, settings = study.runs(split)[index], study.settings
    visited: list[float] = []

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(visited) > settings.steps:
            raise _OutOfCallsError
        signals = run.instance.signals(x.copy(), ("f", "g"))
        visited.append(progress(signals, settings))
        return float(signals["f"][0]), signals["g"]

    with (
        watchdog(settings.timeout),
        np.errstate(all="ignore"),
        contextlib.suppress(_OutOfCallsError),
    ):
        optimize.minimize(objective, run.start, jac=True, method=method, options=_UNSTOPPED[method])
    best = min((value for value in visited if math.isfinite(value)), default=math.inf)
    if settings.measure != "steps_to_tolerance":
        return best
    reached = [calls for calls, value in enumerate(visited) if value <= settings.tolerance]
    return reached[0] if reached else steps_charged(best, settings)


def solve(run: Run, task: Task) -> np.ndarray | None:
    """A solution to high accuracy, or None if SciPy finds none from this start."""

    def field(x: np.ndarray) -> np.ndarray:
        return run.instance.signals(x.copy(), ("g",))["g"]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        signals = run.instance.signals(x.copy(), ("f", "g"))
        return float(signals["f"][0]), signals["g"]

    x = run.start
    if task.has_objective:
        x = optimize.minimize(
            objective,
            x,
            jac=True,
            method="L-BFGS-B",
            options=_UNSTOPPED["L-BFGS-B"] | {"maxiter": 3000},
        ).x
    if len(x) <= _LARGEST_DENSE_SOLVE:
        polished = optimize.root(field, x, tol=1e-14).x
        x = polished if field_norm(field(polished), "l2") < field_norm(field(x), "l2") else x
    return (
        x
        if field_norm(field(x), "l2") <= 1e-6 * max(field_norm(field(run.start), "l2"), 1e-6)
        else None
    )
