"""Whether a study asks a question that has an answer.

A reference solver is run on a sample of each problem's runs; a run is one instance from one start.
A comparison of methods means nothing if many of the runs have no solution, have one outside
`bounds.x`, start within the tolerance, or cannot reach it in double precision. Each such finding is
a doubt: a sentence that names the fault and its remedy. For a minimum, the residual is the
gradient.
"""

import statistics
import time
from dataclasses import dataclass

import numpy as np

from stepsmith._errors import quote
from stepsmith._judging.trusted import field_at, largest, neighbours, solve
from stepsmith._problems.sandbox import attempt, calling_user_code
from stepsmith._problems.study import Study
from stepsmith._settings.problems import SPLITS
from stepsmith._settings.schema import Settings

_SAMPLE = 8  # runs of each problem; more would catch rarer faults, but delay the study's start
_PATIENCE = 15.0  # seconds for a problem, after which no further run is begun
# The shares of the sample at which a fault is the study's, and no accident of one run.
_MANY = 0.25
_MOST = 0.5
_ROUNDING_MARGIN = 30.0  # a residual within this many times its rounding step is only rounding
_KINK = 1e-6  # of the first residual: if one ulp changes the residual by more, it jumps


@dataclass(frozen=True)
class Finding:
    """What the reference solver found on one run. Residuals are 2-norms.

    Attributes:
        solution: None if none was found.
        rounding_floor: the least residual at the solution and at the doubles next to it.
        rounding_step: the most by which the residual changes from there to such a neighbour. Both
            are 0 unless the solver got as far as rounding allows.
    """

    start_residual: float
    solution: np.ndarray | None = None
    rounding_floor: float = 0.0
    rounding_step: float = 0.0


def study_doubts(study: Study) -> list[str]:
    """Return the doubts about each of the study's problems."""
    doubts = []
    for family in study.families:
        findings = _sampled_findings(study, family.name)
        sample = f"of {len(findings)} sampled runs"
        if len(study.families) > 1:
            sample += f" of {quote(family.name)}"
        if findings:
            doubts += _solution_doubts(study.settings, findings, sample)
            doubts += _tolerance_doubts(study.settings, findings, sample)
    return doubts


def _sampled_findings(study: Study, problem: str) -> list[Finding]:
    """Examine evenly spaced runs of one problem. A run whose code fails is left out."""
    places = [
        (split, index)
        for split in SPLITS
        for index, run in enumerate(study.runs(split))
        if run.problem == problem
    ]
    stride = max(1, len(places) // _SAMPLE)
    findings, deadline = [], time.monotonic() + _PATIENCE
    for split, index in places[::stride][:_SAMPLE]:
        if time.monotonic() < deadline and (found := attempt(examine, study, split, index)):
            findings.append(found)
    return findings


def examine(study: Study, split: str, index: int) -> Finding:
    """Solve one run, and measure the residual that rounding leaves at its solution."""
    run, settings = study.runs(split)[index], study.settings
    with calling_user_code(study):
        start_residual = float(np.linalg.norm(field_at(run, run.start)))
        x = solve(run, settings.task)
        if x is None:
            return Finding(start_residual)
        if _is_outside(x, settings.bounds.x) and not settings.task.has_objective:
            inside = solve(run, settings.task, settings.bounds.x)  # there may be another root
            if inside is not None:
                x = inside
        field = field_at(run, x)
        one_ulp_away = [field_at(run, point) for point in neighbours(x, np.spacing(x))]
        step = max(float(np.linalg.norm(other - field)) for other in one_ulp_away)
        residual = float(np.linalg.norm(field))
        at_a_kink = step > _KINK * start_residual and largest(field) > _KINK * start_residual
        if at_a_kink or not residual <= _ROUNDING_MARGIN * step:
            return Finding(start_residual, x)
        floor = min(residual, *(float(np.linalg.norm(other)) for other in one_ulp_away))
        return Finding(start_residual, x, floor, step)


def _is_outside(x: np.ndarray, box: tuple[float, float]) -> bool:
    """Return whether an entry of `x` lies outside `box` by more than a solver's error."""
    low, high = box
    slack = 1e-6 * min(high - low, max(largest(x), 1.0))
    return bool(x.min() < low - slack or x.max() > high + slack)


def _solution_doubts(settings: Settings, findings: list[Finding], sample: str) -> list[str]:
    """Say if many runs have no solution, or none within the bounds. `sample` names the runs."""
    doubts, count = [], len(findings)
    solutions = [each.solution for each in findings if each.solution is not None]
    if count - len(solutions) >= _MANY * count:
        doubts.append(
            f"A trusted solver found no solution for {count - len(solutions)} {sample}. Check the"
            " formulas, the parameters' ranges and the starts."
        )
    low, high = settings.bounds.x
    outside = [x for x in solutions if _is_outside(x, (low, high))]
    if len(outside) >= _MANY * count:
        least, most = min(x.min() for x in outside), max(x.max() for x in outside)
        doubts.append(
            f"The solutions of {len(outside)} {sample} lie outside `bounds.x`, [{low:g}, {high:g}]:"
            f" they span {least:.3g} to {most:.3g}. Widen it, or rescale the unknowns."
        )
    return doubts


def _tolerance_doubts(settings: Settings, findings: list[Finding], sample: str) -> list[str]:
    """Say if the tolerance is met at the start, or is out of reach. `sample` names the runs."""
    doubts, count = [], len(findings)
    tolerance, field = settings.tolerance, settings.task.field_name
    solved = [each.start_residual for each in findings if each.start_residual <= tolerance]
    if len(solved) >= _MOST * count:
        doubts.append(
            f"The starts of {len(solved)} {sample} already meet `tolerance`, {tolerance:g}: the"
            f" {field} there is about {statistics.median(solved):.1g}. Lower it, or rescale."
        )
    # Where some runs cannot reach the tolerance, others as coarse reach it only by luck.
    floors = [
        each.rounding_floor
        for each in findings
        if max(each.rounding_floor, each.rounding_step) > tolerance
    ]
    if len(floors) >= _MANY * count and max(floors) > tolerance:
        doubts.append(
            f"In {len(floors)} {sample}, rounding leaves a {field} of up to {max(floors):.1g},"
            f" above `tolerance`, {tolerance:g}. Raise it, or rescale."
        )
    return doubts
