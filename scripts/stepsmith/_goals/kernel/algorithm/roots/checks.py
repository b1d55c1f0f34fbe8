"""Checks that some kernel could give a problem's true outputs to within its error.

An output must be finite, its precision must hold it, and the error allowed must exceed rounding. A
relative error can be kept through a zero only where `algorithm.zeros` finds a factor for it.
"""

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.algorithm.zeros import factors_of, sign_change
from stepsmith._program.precision import FLOAT64

LEAST_ROUNDINGS = 8  # the last few operations of any code lose this much


class UnfitError(StudyError):
    """The error that no kernel can serve the study.

    `key` is the setting to change. `point` is one that has no root, if that is the cause.
    """

    def __init__(self, key: str, cause: str, point: np.ndarray | None = None) -> None:
        super().__init__(cause)
        self.key, self.point = key, point


def _check_sizes(problem: Problem, name: str, points: np.ndarray, values: np.ndarray) -> None:
    """Raise UnfitError if an output overflows or underflows in the problem's precision.

    It may underflow if its error is absolute, or beside a zero.
    """
    precision, sizes = problem.precision, np.abs(values)
    is_lost = sizes > precision.largest
    advice = ""
    if problem.relative and not is_lost.any():
        factors = evaluate_all(factors_of(problem.domain, points, values[None]), named(points))[0]
        is_lost = (sizes > 0) & (sizes < precision.smallest * np.minimum(np.abs(factors), 1))
        advice = " set `error: absolute`,"
    if is_lost.any():
        row = is_lost.argmax()
        raise UnfitError(
            "precision",
            f"{name} is {values[row]:.3g} at {problem.domain.describe(points[:, row])}, and"
            f" {precision.name} holds sizes from {precision.smallest:.2g} to"
            f" {precision.largest:.2g}; rescale it,{advice} narrow the ranges, or use float64",
        )


def check_outputs(problem: Problem, sample: Sample) -> None:
    """Raise UnfitError if an output is undefined, or the error allowed is out of reach."""
    for (name, _), values in zip(problem.outputs, sample.values, strict=True):
        if not np.isfinite(values).all():
            where = problem.domain.describe(sample.points[:, np.isfinite(values).argmin()])
            raise UnfitError("outputs", f"{name} has no finite value at {where}")
        if problem.precision != FLOAT64:
            _check_sizes(problem, name, sample.points, values)
        if problem.relative and (row := sign_change(problem.domain, sample.points, values)) >= 0:
            raise UnfitError(
                "error",
                f"{name} is zero at or near {problem.domain.describe(sample.points[:, row])}. A"
                " relative error holds only through a zero at which a parameter is 0, 1, -1 or"
                " at an end of its range; set `error: absolute`, or narrow the ranges",
            )
    if problem.precision != FLOAT64:  # its least error takes trials: see `tuning.reach`
        return
    # An absolute error must leave room for the rounding of the largest output.
    largest = 1.0 if problem.relative else np.abs(sample.values).max()
    least = LEAST_ROUNDINGS * problem.precision.rounding * largest
    if problem.max_error < least:
        raise UnfitError(
            "max_error",
            f"doubles cannot reach {problem.max_error:g}: rounding alone is about {least:.1e}"
            " for these values",
        )
