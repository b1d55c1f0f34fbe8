"""The check of a user's function at its first start, for a study with `goal.budget`.

Other studies check the function as they are loaded. Here every call counts, so loading makes none,
and the check is the first thing that the budget is spent on.
"""

from collections.abc import Sequence

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.metering import CappedMeter

# Relative steps for central differences, tried in turn until one suits the function's scale.
_DIFFERENCE_STEPS = (1e-5, 1e-3, 1e-7)


def check_function(meter: CappedMeter, cases: Sequence[Case]) -> None:
    """Raise StudyError if a problem fails at its first start, or has a wrong gradient there."""
    study = meter.study
    for index, family in enumerate(study.families):
        first = next((case for case in cases if run_at(study, case).problem == family.name), None)
        if first is None:
            continue
        try:
            _, answer = meter.ask(first, run_at(study, first).start, is_first=True)
            if study.settings.task.has_objective and family.problem.python:
                _check_gradient(meter, first, answer.values[1:])
        except StudyError as error:
            key = "python" if family.problem.python else "starts"
            raise study.source.error(["problems", index, key], error) from None


def _check_gradient(meter: CappedMeter, case: Case, gradient: np.ndarray) -> None:
    """Raise StudyError if the gradient at the start disagrees with central differences.

    Only one direction is tested, which takes two calls if all is well. It moves every unknown
    uphill, so the terms of the slope cannot cancel.
    """
    x = run_at(meter.study, case).start
    direction = np.where(x, np.abs(x), 1.0) * np.random.RandomState(0).uniform(0.5, 1, x.size)
    direction = np.copysign(direction, gradient) / np.sqrt(x.size)
    slope = float(gradient @ direction)
    estimates = []
    for step in _DIFFERENCE_STEPS:
        up = meter.ask(case, x + step * direction)[1].values
        down = meter.ask(case, x - step * direction)[1].values
        if up.size and down.size and np.isfinite(up[0] - down[0]):
            estimates.append((up[0] - down[0]) / (2 * step))
            if abs(estimates[-1] - slope) <= 1e-3 * slope + 1e-8:
                return
    if estimates:
        raise StudyError(
            f"its gradient gives a slope of {slope:.6g} at the start, but finite differences give"
            f" {estimates[0]:.6g}"
        )
