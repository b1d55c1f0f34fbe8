"""What a rule does beyond the steps that it was tuned for."""

import itertools
import math
from typing import Any

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.stepper import Stepper, iterates
from stepsmith._judging.trusted import field_at, is_root, largest, solve
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import calling_user_code
from stepsmith._problems.study import Study
from stepsmith._settings.metrics import L2, Metric

LONG_RUN = 10  # times the tuning horizon
_LOCAL_STEPS = 200
_APART = 1e-2  # two solutions differ by this share of their size and of the way to them


def norm_of(metric: Metric) -> Metric:
    return metric if metric.is_norm else L2


def _norms(testbed: Testbed, rule: Rule, run: Run, start: np.ndarray, steps: int) -> list[float]:
    """Shorter than `steps` + 1 if the run diverges."""
    points = iterates(testbed, rule, run.instance, start)
    norms = (
        norm_of(testbed.metric).at(signals) for _, signals in itertools.islice(points, steps + 1)
    )
    return list(itertools.takewhile(math.isfinite, norms))


def trace(study: Study, text: str, split: str, index: int) -> list[float]:
    run, steps = study.runs(split)[index], LONG_RUN * study.settings.steps
    with calling_user_code(study, LONG_RUN):
        return _norms(Testbed.of(study), Rule.of(study, text), run, run.start, steps)


def destinations(study: Study, texts: list[str], split: str, index: int) -> list[dict[str, Any]]:
    """For each rule: how far it ends from the trusted solution, and where it is heading."""
    run, settings = study.runs(split)[index], study.settings
    with calling_user_code(study, LONG_RUN):
        solution = solve(run, settings.task)
        if solution is None:
            return []
        return [
            _destination(Testbed.of(study), Rule.of(study, text), run, solution) for text in texts
        ]


def _destination(testbed: Testbed, rule: Rule, run: Run, solution: np.ndarray) -> dict[str, Any]:
    steps = iterates(testbed, rule, run.instance, run.start)
    path = [x.copy() for x, _ in itertools.islice(steps, LONG_RUN * testbed.steps + 1)]
    if len(path) <= testbed.steps:
        return {"error": math.inf, "elsewhere": False, "flees": False}
    end, last = path[testbed.steps], path[-1]
    first_error, error, last_error = (largest(x - solution) for x in (run.start, end, last))
    settles = is_root(run, last)
    gains = largest(field_at(run, end)) < largest(field_at(run, run.start))
    # Were there a root ahead, the residual would rise again beyond it.
    ahead = [largest(field_at(run, last + reach * (last - run.start))) for reach in (0, 1, 10)]
    fades = ahead == sorted(ahead, reverse=True) and (not settles or not any(ahead))
    flees = gains and fades and first_error < error <= last_error
    apart = last_error > _APART * (first_error + largest(solution))
    return {"error": error, "elsewhere": settles and apart and not flees, "flees": flees}


def near_solution(
    study: Study, texts: list[str], split: str, index: int
) -> list[dict[str, Any]] | None:
    """For each rule: its first step from a solution, and its rate from close by."""
    run, settings = study.runs(split)[index], study.settings
    with calling_user_code(study, LONG_RUN):
        solution = solve(run, settings.task)
        if solution is None:
            return None
        residual = norm_of(settings.measure).at(run.instance.signals(solution, ("g",)))
        scale = max(largest(solution), 0.1 * largest(run.start)) or 1.0
        offset = np.random.RandomState(0).normal(size=solution.size) * 1e-3 * scale
        results, testbed = [], Testbed.of(study)
        for rule in (Rule.of(study, text) for text in texts):
            step = Stepper(testbed.program(rule)).step(
                solution, run.instance.signals(solution, testbed.signals(rule.operands))
            )
            norms = _norms(testbed, rule, run, solution + offset, _LOCAL_STEPS)
            results.append({"step": float(np.abs(step).max()), "rate": _rate(norms, residual)})
    return results


def _rate(norms: list[float], residual: float) -> float:
    """The factor on the norm in a step, over the later half of the way down to rounding."""
    if not norms or not norms[0]:
        return math.nan
    floor = max(1e-8 * norms[0], min(10 * residual, 1e-4 * norms[0]))
    last = next((k for k, norm in enumerate(norms) if norm <= floor), None)
    if last is None and len(norms) <= _LOCAL_STEPS:
        return math.inf
    last = last or _LOCAL_STEPS
    first = last // 2 if last >= 8 and norms[last] < norms[0] else 0
    return float((norms[last] / norms[first]) ** (1 / (last - first)))
