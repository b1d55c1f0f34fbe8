"""The first calls of a problem. Under a budget, loading a study makes none."""

from collections.abc import Sequence

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.solver.algorithm.metering import Meter
from stepsmith._goals.solver.algorithm.trials import Case, run_at

_WIDTHS = (1e-5, 1e-3, 1e-7)  # one of them suits the function's scale


def check_function(meter: Meter, cases: Sequence[Case]) -> None:
    study = meter.study
    for index, family in enumerate(study.families):
        own = [case for case in cases if run_at(study, case).problem == family.name]
        if not own:
            continue
        try:
            values = meter.ask(own[0], run_at(study, own[0]).start, is_first=True)[1].values
            if study.settings.task.has_objective and family.problem.python:
                _check_gradient(meter, own[0], values[1:])
        except StudyError as error:
            key = "python" if family.problem.python else "starts"
            raise study.source.error(["problems", index, key], error) from None


def _check_gradient(meter: Meter, case: Case, gradient: np.ndarray) -> None:
    """Along one direction that moves every unknown, which takes two calls if all is well."""
    x = run_at(meter.study, case).start
    direction = np.where(x, np.abs(x), 1.0) * np.random.RandomState(0).uniform(0.5, 1, x.size)
    direction = np.copysign(direction, gradient) / np.sqrt(x.size)
    slope, estimates = float(gradient @ direction), []
    for width in _WIDTHS:
        up, down = (meter.ask(case, x + side * direction)[1].values for side in (width, -width))
        if up.size and down.size and np.isfinite(up[0] - down[0]):
            estimates.append((up[0] - down[0]) / (2 * width))
            if abs(estimates[-1] - slope) <= 1e-3 * slope + 1e-8:
                return
    if estimates:
        raise StudyError(
            f"its gradient gives a slope of {slope:.6g} at the start, but finite differences give"
            f" {estimates[0]:.6g}"
        )
