"""Checks that float32 can serve a study, and a search for the least error that it can meet.

How close to the unit roundoff a kernel can come depends on the equation. So an error of a few
roundings is judged by trial: by building kernels of a few standard forms.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.checks import LEAST_ROUNDINGS, UnfitError
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import solved
from stepsmith._goals.kernel.evidence.selection import Finalist, Selection
from stepsmith._goals.kernel.tuning.tuner import Tuner

# The trial forms. Every search tries these too, by default.
_FORMS = (
    Form("table", ("plain",), folds=True),
    Form("table", ("plain",), ("newton",), folds=True),
    Form("ratio", ("scaled",), ("halley",)),
    Form(steps=("halley",)),
)
_HOPELESS_ROUNDINGS = 2  # no code does better: a constant's rounding, and the last operation's
_RUNGS = (1, 2, 3, 5)  # the round figures that are tried in each decade
_LOOSEST = 0.1  # of the outputs' size


def _size(problem: Problem, sample: Sample) -> float:
    """Return what turns a relative error into the problem's kind: 1, or the largest output."""
    return 1.0 if problem.relative else float(np.abs(sample.values).max())


def _is_reached(problem: Problem) -> bool:
    """Return whether a trial form gives a kernel that survives a search for its worst error."""
    try:
        tuner = Tuner(*solved(problem))
        kernels = (Finalist(form.tree, built) for form in _FORMS if (built := tuner.tune(form)))
        return any(Selection(tuner, 0.0).choose([each]) for each in kernels)
    except UnfitError:
        return False


def least_error(problem: Problem, sample: Sample) -> float | None:
    """Return the least round error above the problem's own that a trial meets, or None."""
    size = _size(problem, sample)
    floor = max(problem.max_error, _HOPELESS_ROUNDINGS * problem.precision.rounding * size)
    # The rungs are round errors in rising order. These decades cover all that float32 holds.
    figures = (float(f"{digit}e{power}") for power in range(-50, 39) for digit in _RUNGS)
    rungs = [each for each in figures if floor < each <= _LOOSEST * size]

    @cache
    def holds(place: int) -> bool:
        """Return whether a trial meets the error of the rung at this index."""
        return _is_reached(replace(problem, max_error=rungs[place]))

    # The answer is mostly near, so strides double until a rung is met. Bisection follows.
    missed, stride = -1, 1
    while True:
        met = min(missed + stride, len(rungs) - 1)
        # Even the loosest rung was missed, or there is none.
        if met == missed:
            return None
        if holds(met):
            break
        missed, stride = met, 2 * stride
    while met - missed > 1:
        middle = (missed + met) // 2
        if holds(middle):
            met = middle
        else:
            missed = middle
    return rungs[met]


def check_conditions(domain: Domain, sample: Sample) -> None:
    """Raise UnfitError if the conditions under `valid` come out wrong in float32.

    The export's safe entry tests them in float32, and trusts the kernel wherever they hold.
    """
    if domain.conditions and (wrong := domain.misjudged(sample.points)).size:
        raise UnfitError(
            "valid",
            f"in float32 these conditions come out wrong at {domain.describe(wrong[:, 0])}; write"
            " them so that nothing cancels, underflows or overflows, or use `precision: float64`",
        )


def check_reach(problem: Problem, sample: Sample) -> None:
    """Raise UnfitError if the error allowed is a few roundings, and no trial kernel meets it."""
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
