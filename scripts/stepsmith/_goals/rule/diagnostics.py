"""What a rule does beyond the steps that it was tuned for."""

import itertools
import math
from typing import Any

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._judging.trusted import field_at, is_root, largest, solve
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study
from stepsmith._scoring.sandbox import watchdog
from stepsmith._scoring.scores import import_user_code
from stepsmith._scoring.simulation import Stepper, field_norm, iterates, needed_signals
from stepsmith._settings.schema import NORMS, Settings

LONG_RUN = 10  # times the tuning horizon
_LOCAL_STEPS = 200
_APART = 1e-2  # two solutions differ by this share of their size and of the way to them


def norm_name(settings: Settings) -> str:
    return settings.measure if settings.measure in NORMS else "l2"


def _norms(settings: Settings, rule: Rule, run: Run, start: np.ndarray, steps: int) -> list[float]:
    """Shorter than `steps` + 1 if the run diverges."""
    points = iterates(
        Stepper(rule, (), settings),
        run.instance,
        start,
        needed_signals(rule, settings),
        settings.bounds.x,
    )
    norms = (
        field_norm(signals["g"], norm_name(settings))
        for _, signals in itertools.islice(points, steps + 1)
    )
    return list(itertools.takewhile(math.isfinite, norms))


def trace(study: Study, text: str, split: str, index: int) -> list[float]:
    import_user_code(study)
    run = study.runs(split)[index]
    with watchdog(LONG_RUN * study.settings.timeout), np.errstate(all="ignore"):
        return _norms(
            study.settings, study.rule(text), run, run.start, LONG_RUN * study.settings.steps
        )


def destinations(study: Study, texts: list[str], split: str, index: int) -> list[dict[str, Any]]:
    """For each rule: how far it ends from the trusted solution, and where it is heading."""
    import_user_code(study)
    run, settings = study.runs(split)[index], study.settings
    with watchdog(LONG_RUN * settings.timeout), np.errstate(all="ignore"):
        solution = solve(run, settings.task)
        if solution is None:
            return []
        return [_destination(settings, study.rule(text), run, solution) for text in texts]


def _destination(settings: Settings, rule: Rule, run: Run, solution: np.ndarray) -> dict[str, Any]:
    steps = iterates(
        Stepper(rule, (), settings),
        run.instance,
        run.start,
        needed_signals(rule, settings),
        settings.bounds.x,
    )
    path = [x.copy() for x, _ in itertools.islice(steps, LONG_RUN * settings.steps + 1)]
    if len(path) <= settings.steps:
        return {"error": math.inf, "elsewhere": False, "flees": False}
    end, last = path[settings.steps], path[-1]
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
    import_user_code(study)
    run, settings = study.runs(split)[index], study.settings
    with watchdog(LONG_RUN * settings.timeout), np.errstate(all="ignore"):
        solution = solve(run, settings.task)
        if solution is None:
            return None
        residual = field_norm(run.instance.signals(solution, ("g",))["g"], norm_name(settings))
        scale = max(largest(solution), 0.1 * largest(run.start)) or 1.0
        offset = np.random.RandomState(0).normal(size=solution.size) * 1e-3 * scale
        results = []
        for rule in map(study.rule, texts):
            step = Stepper(rule, (), settings).step(
                solution, run.instance.signals(solution, needed_signals(rule, settings))
            )
            norms = _norms(settings, rule, run, solution + offset, _LOCAL_STEPS)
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
