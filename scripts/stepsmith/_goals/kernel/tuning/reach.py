"""What float32 cannot serve; and the least error that it reaches, shown by building such code."""

from dataclasses import replace
from functools import cache

import numpy as np

from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import LEAST_ROUNDINGS, UnfitError, solved
from stepsmith._goals.kernel.evidence.selection import Finalist, Selection
from stepsmith._goals.kernel.tuning.tuner import Tuner

# Every search tries these, by default.
_FORMS = (
    Form("table", ("plain",), folds=True),
    Form("table", ("plain",), ("newton",), folds=True),
    Form("ratio", ("scaled",), ("halley",)),
    Form(steps=("halley",)),
)
_HOPELESS_ROUNDINGS = 2  # a constant's, and that of the last operation
_RUNGS, _LOOSEST = (1, 2, 3, 5), 0.1  # in each decade; of the outputs' size


def _size(problem: Problem, sample: Sample) -> float:
    return 1.0 if problem.relative else float(np.abs(sample.values).max())


def _is_reached(problem: Problem) -> bool:
    """By a kernel that stands up to a search for errors."""
    try:
        tuner = Tuner(*solved(problem))
        kernels = (Finalist(form.tree, built) for form in _FORMS if (built := tuner.tune(form)))
        return any(Selection(tuner, 0.0).choose([each]) for each in kernels)
    except UnfitError:
        return False


def least_error(problem: Problem, sample: Sample) -> float | None:
    """The least round figure above the problem's own that is reached; None if none is."""
    size = _size(problem, sample)
    floor = max(problem.max_error, _HOPELESS_ROUNDINGS * problem.precision.rounding * size)
    figures = (float(f"{digit}e{power}") for power in range(-50, 39) for digit in _RUNGS)
    rungs = [each for each in figures if floor < each <= _LOOSEST * size]

    @cache
    def holds(place: int) -> bool:
        return _is_reached(replace(problem, max_error=rungs[place]))

    # Strides that double, since the answer is mostly near; then bisection.
    missed, stride = -1, 1
    while (met := min(missed + stride, len(rungs) - 1)) > missed and not holds(met):
        missed, stride = met, 2 * stride
    if met == missed:
        return None
    while met - missed > 1:
        middle = (missed + met) // 2
        missed, met = (missed, middle) if holds(middle) else (middle, met)
    return rungs[met]


def check_conditions(domain: Domain, sample: Sample) -> None:
    """A safe entry tests `valid` in float32, and trusts the kernel wherever that holds."""
    if domain.conditions and (wrong := domain.misjudged(sample.points)).size:
        raise UnfitError(
            "valid",
            f"in float32 these conditions come out wrong at {domain.describe(wrong[:, 0])}; write"
            " them so that nothing cancels, underflows or overflows, or use `precision: float64`",
        )


def check_reach(problem: Problem, sample: Sample) -> None:
    """An error of a few roundings is accepted only if a kernel is seen to meet it."""
    rounding = problem.precision.rounding * _size(problem, sample)
    if problem.max_error >= LEAST_ROUNDINGS * rounding:
        return
    if problem.max_error > _HOPELESS_ROUNDINGS * rounding and _is_reached(problem):
        return
    least = least_error(problem, sample)
    advice = (
        f"the least that a trial reached is {least:g}. Allow that, or"
        if least
        else "no trial found float32 code for a larger error either, so"
    )
    raise UnfitError(
        "max_error",
        f"float32 cannot reach {problem.max_error:g}: {advice} use `precision: float64`",
    )
