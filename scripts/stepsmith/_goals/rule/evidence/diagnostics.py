"""What a rule does on one run, beyond the steps that it was tuned for and near a solution.

A run is one instance from one start, given by its split and its index there. A rule is given as its
text, with numbers for its constants. The public functions call users' code, so they run in its
worker. "Residual" stands for the gradient too.
"""

import itertools
import math
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ZERO, substitute
from stepsmith._goals.rule.algorithm.fitted import START
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.stepper import Stepper, iterates
from stepsmith._judging.trusted import field_at, is_root, largest, solve
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import calling_user_code
from stepsmith._problems.study import Study
from stepsmith._settings.metrics import L2, Metric

LONG_RUN = 10  # a long run has this many times the steps that the rule was tuned for
_LOCAL_STEPS = 200  # more would measure a slow rate better, and cost more calls
_LOCAL_OFFSET = 1e-3  # of the solution's size: near enough for the rate to be the asymptotic one
_APART = 1e-2  # two solutions differ by this share of their size and of the way to them


def norm_of(metric: Metric) -> Metric:
    """Return the norm in which to show residuals: the study's metric if it is one, or else L2."""
    return metric if metric.is_norm else L2


def _norms(testbed: Testbed, rule: Rule, run: Run, start: np.ndarray, steps: int) -> list[float]:
    """Return the residual's norm at `start` and after each step, until the run diverges."""
    points = iterates(testbed, rule, run.instance, start)
    norm = norm_of(testbed.metric)
    norms = (testbed.norm_at(norm, *point) for point in itertools.islice(points, steps + 1))
    return list(itertools.takewhile(math.isfinite, norms))


def trace(study: Study, text: str, split: str, index: int) -> list[float]:
    """Return the residual's norm at each point of a long run. It ends early if that diverges."""
    run, steps = study.runs(split)[index], LONG_RUN * study.settings.steps
    with calling_user_code(study, LONG_RUN):
        return _norms(Testbed.of(study), Rule.of(study, text), run, run.start, steps)


def destinations(study: Study, texts: list[str], split: str, index: int) -> list[dict[str, Any]]:
    """Return each rule's `_destination`, or nothing if the run has no reference solution."""
    run, settings = study.runs(split)[index], study.settings
    with calling_user_code(study, LONG_RUN):
        solution = solve(run, settings.task)
        if solution is None:
            return []
        return [
            _destination(Testbed.of(study), Rule.of(study, text), run, solution) for text in texts
        ]


def _destination(testbed: Testbed, rule: Rule, run: Run, solution: np.ndarray) -> dict[str, Any]:
    """Return how far a rule ends from `solution`, and where a long run of it is heading.

    `error` is the maximum norm of x - solution after the tuned steps. `elsewhere` says that the
    rule converges to another root. `flees` says that it lowers the residual by moving away, to
    where the residual fades with no root, as x*exp(-x) does.
    """
    steps = iterates(testbed, rule, run.instance, run.start)
    path = [x.copy() for x, _ in itertools.islice(steps, LONG_RUN * testbed.steps + 1)]
    if len(path) <= testbed.steps:
        return {"error": math.inf, "elsewhere": False, "flees": False}
    tuned_end, long_end = path[testbed.steps], path[-1]
    start_error = largest(run.start - solution)
    error = largest(tuned_end - solution)
    long_error = largest(long_end - solution)

    ends_at_a_root = is_root(run, long_end)
    lowers_residual = largest(field_at(run, tuned_end)) < largest(field_at(run, run.start))
    # Were there a root ahead, the residual would rise again beyond it.
    travel = long_end - run.start
    ahead = [largest(field_at(run, long_end + reach * travel)) for reach in (0, 1, 10)]
    keeps_falling = ahead == sorted(ahead, reverse=True)
    has_underflowed = not any(ahead)
    fades = keeps_falling and (not ends_at_a_root or has_underflowed)
    flees = lowers_residual and fades and start_error < error <= long_error
    is_apart = long_error > _APART * (start_error + largest(solution))
    return {"error": error, "elsewhere": ends_at_a_root and is_apart and not flees, "flees": flees}


def near_solution(
    study: Study, texts: list[str], split: str, index: int
) -> list[dict[str, Any]] | None:
    """Return each rule's first `step` from a solution, and its `rate` of convergence close by.

    The step is a maximum norm. The result is None if the run has no reference solution.
    """
    run, settings = study.runs(split)[index], study.settings
    with calling_user_code(study, LONG_RUN):
        solution = solve(run, settings.task)
        if solution is None:
            return None
        testbed, at_solution = Testbed.of(study), run.instance.signals(solution, ("g",))
        residual = testbed.norm_at(norm_of(settings.measure), solution, at_solution)
        scale = max(largest(solution), 0.1 * largest(run.start)) or 1.0
        offset = np.random.RandomState(0).normal(size=solution.size) * _LOCAL_OFFSET * scale
        close_by = (
            run.constraints.projected(solution + offset) if run.constraints else solution + offset
        )
        results = []
        for text in texts:
            rule = Rule.of(study, text)
            if START in rule.operands:  # it is made to leave its start, wherever that is
                rule = Rule(substitute([rule.expr], {START: ZERO})[0], settings.task)
            signals = run.instance.signals(solution, testbed.signals(rule.operands))
            step = Stepper(testbed.iteration(rule)).step(solution, signals)
            norms = _norms(testbed, rule, run, close_by, _LOCAL_STEPS)
            results.append({"step": float(np.abs(step).max()), "rate": _rate(norms, residual)})
    return results


def _rate(norms: list[float], residual: float) -> float:
    """Estimate the rate of linear convergence, (norms[j] / norms[i]) ** (1 / (j - i)).

    Step j is the first to come near rounding, of which `residual`, the norm at the solution itself,
    is a measure. Step i is half way there if the run is long enough, so that the transient is left
    out. The rate is infinite if the run diverges, and NaN if it has no first norm to compare with.
    """
    if not norms or not norms[0]:
        return math.nan
    floor = max(1e-8 * norms[0], min(10 * residual, 1e-4 * norms[0]))
    last = next((k for k, norm in enumerate(norms) if norm <= floor), None)
    if last is None and len(norms) <= _LOCAL_STEPS:
        return math.inf
    last = last or _LOCAL_STEPS
    first = last // 2 if last >= 8 and norms[last] < norms[0] else 0
    return float((norms[last] / norms[first]) ** (1 / (last - first)))
