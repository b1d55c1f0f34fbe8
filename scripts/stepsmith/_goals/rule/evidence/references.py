"""SciPy's solvers, as outside references with as many calls as a rule has."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy import optimize

from stepsmith._errors import ignored_warnings
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._judging.trusted import SmoothProblem
from stepsmith._problems.sandbox import calling_user_code
from stepsmith._problems.study import Study

# Each solver's options. The tolerances are zero, so that only the limit on calls stops it.
_MINIMISERS: dict[str, dict[str, Any]] = {"L-BFGS-B": {"ftol": 0, "gtol": 0}, "CG": {"gtol": 0}}
_ROOT_FINDERS: dict[str, dict[str, Any]] = {
    "hybr": {"xtol": 0},
    "df-sane": {"ftol": 0},
    "broyden1": {"fatol": 0},
    "anderson": {"fatol": 0},
}
_LARGEST_JACOBIAN = 1000  # unknowns; hybr sets aside their square before its first call


class _OutOfCallsError(Exception):
    """Ends one of SciPy's solvers from inside the function that it calls."""


def references(study: Study) -> list[str]:
    """Return the names of SciPy's solvers that suit the study's task and size."""
    if study.settings.constraints:
        return ["L-BFGS-B"]
    if study.settings.task.has_objective:
        return list(_MINIMISERS)
    size = max(run.instance.size for run in study.runs())
    return [name for name in _ROOT_FINDERS if name != "hybr" or size <= _LARGEST_JACOBIAN]


def reference_value(study: Study, split: str, index: int, method: str) -> float:
    """Return the metric at the best point that one of SciPy's solvers visits on one run.

    It may evaluate `steps` + 1 points, as a rule does. If the metric counts steps, the result is
    the number of calls after the first that it takes to meet the tolerance; a miss is charged as a
    rule's is.
    """
    run, settings = study.runs(split)[index], study.settings
    visited: list[float] = []  # the metric at each distinct point, in order
    seen: dict[bytes, dict[str, np.ndarray]] = {}  # to ask for a point again costs no call

    def signals(x: np.ndarray) -> dict[str, np.ndarray]:
        """Return the problem's values at `x`: `g`, and the objective `f` if there is one."""
        if x.tobytes() not in seen:
            if len(visited) > settings.steps:
                raise _OutOfCallsError
            seen[x.tobytes()] = run.instance.signals(x.copy(), settings.task.basic_signals)
            visited.append(Testbed.of(study, split).value_at(index, x, seen[x.tobytes()]))
        return seen[x.tobytes()]

    def field(x: np.ndarray) -> np.ndarray:
        return signals(x)["g"].copy()

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        return float(signals(x)["f"][0]), field(x)

    with (
        calling_user_code(study),
        ignored_warnings(),
        contextlib.suppress(_OutOfCallsError, ArithmeticError, ValueError),
    ):
        if run.constraints:
            smooth = SmoothProblem(run.constraints, len(run.start))
            smooth.minimize(objective, smooth.lifted(run.start))
        elif settings.task.has_objective:
            options = _MINIMISERS[method]
            optimize.minimize(objective, run.start, jac=True, method=method, options=options)
        else:
            optimize.root(field, run.start, method=method, options=_ROOT_FINDERS[method])
    best = min((value for value in visited if math.isfinite(value)), default=math.inf)
    if not settings.measure.counts_steps:
        return best
    for steps, value in enumerate(visited):
        if value <= settings.tolerance:
            return steps
    return settings.measure.value(best, settings.steps, settings.tolerance)
