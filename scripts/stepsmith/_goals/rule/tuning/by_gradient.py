"""The tuner that follows the score's gradient, for many constants and for constrained problems.

BFGS first tunes the rule with each `ck` tied to one value, from the best of a sample. It then frees
the constants of each step. Each gradient costs about two scores, however many constants there are.

A maximum, over the variables or over the runs, has its minimum where many kinks meet, and BFGS
crawls there. So it is approached through p-norms with a growing p, as in Pólya's algorithm.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import bfgs, sampling
from stepsmith._goals.rule.tuning.backends.numpy.adjoint import Runs
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._problems.sandbox import calling_user_code, run_guarded
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._settings.metrics import AGGREGATES, METRICS, Aggregate

_SAMPLES_A_CONSTANT = 30  # more find the right scale more surely
_TIED_STARTS = 2  # the best samples, from each of which BFGS runs
# Evaluations for BFGS. More gain little on held-out instances, since they begin to overfit.
_TIED_EVALUATIONS = 60
_FREE_EVALUATIONS = 200
_LEAST_PROGRESS = 1e-4  # in the logarithm of the score
_PROBED_STEPS = 3  # enough for `dx` and `dg` to act, and too few to converge
_PROBE_WIDTH = 1e-6
_SCALE_SHARE = 0.3  # a change of one scale in a constant moves x by this share of its way
# The p-norms that lead to a maximum. With fewer, each starts further from its minimum.
_POWERS = (4, 32, 256, 2048)

# Constants by step can lower a geometric mean by solving a few tuning runs exactly, which does
# nothing for others. The square of the mean root gives those runs less weight. On sparse coding it
# halves the held-out score.
_CAUTIOUS_MEAN = Aggregate(
    "squared mean root",
    "total",
    lambda value, tolerance: call("sqrt", call("max", value, tolerance)),
    lambda total, runs: (total / runs) ** 2,
)


class Clock:
    """The tuner's time limit. Once it has passed, every point counts as infeasible."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self.note = ""

    def limited(self, function: bfgs.Differentiable) -> bfgs.Differentiable:
        """Return the function under this limit. Its first call is always answered."""
        is_first = True

        def within_limit(point: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
            nonlocal is_first
            if is_first or time.monotonic() < self._deadline:
                is_first = False
                return function(point)
            self.note = "stopped at tuner.time_limit"
            return math.inf, lambda: np.zeros(len(point))

        return within_limit


def log_score(testbed: Testbed, runs: Runs) -> bfgs.Differentiable:
    """Return the score as BFGS should see it: its logarithm, unless it may be negative."""
    if testbed.metric.is_signed:
        return runs.score

    def logarithm(constants: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        score, gradient = runs.score(constants)
        floored = max(score, testbed.tolerance)
        return math.log(floored), lambda: gradient() / score if score == floored else 0 * constants

    return logarithm


def constant_scales(testbed: Testbed, runs: Runs, constants: np.ndarray) -> np.ndarray:
    """Return a change in each constant that moves the first iterates by a like amount."""
    steps = min(_PROBED_STEPS, testbed.steps)
    scales = np.where(constants != 0, np.abs(constants), 1.0)
    start, end = runs.last_points(constants, 0), runs.last_points(constants, steps)
    if start is None or end is None:
        return scales
    for index, change in enumerate(np.diag(_PROBE_WIDTH * scales)):
        moved = runs.last_points(constants + change, steps)
        if moved is not None and (moved != end).any() and (start != end).any():
            slope = np.linalg.norm(moved - end) / change[index]
            scales[index] = _SCALE_SHARE * np.linalg.norm(end - start) / slope
    return scales


def scales_by_step(
    testbed: Testbed, rule: Rule, constants: np.ndarray, still_alive: Callable[[], None]
) -> np.ndarray:
    """Return `constant_scales` for a rule that may have `ck`, whose values all get one scale."""
    tied = rule.tied()
    if tied is None:
        return constant_scales(testbed, Runs(testbed, rule, still_alive), constants)
    sources = np.array(tied.sources)
    typical = np.array([np.median(constants[sources == own]) for own in range(sources.max() + 1)])
    return constant_scales(testbed, Runs(testbed, tied.rule, still_alive), typical)[sources]


def _from_a_sample(
    testbed: Testbed,
    rule: Rule,
    bounds: sampling.Bounds,
    starts: np.ndarray | None,
    clock: Clock,
    still_alive: Callable[[], None],
) -> np.ndarray:
    """Return the best constants that BFGS finds from the best few of a sample and `starts`."""
    runs = Runs(testbed, rule, still_alive)
    function = clock.limited(log_score(testbed, runs))
    points = sampling.sample(_SAMPLES_A_CONSTANT * (len(rule.constants) + 1), bounds)
    if starts is not None:
        points = np.vstack([starts.clip(*bounds), points])
    values = np.array([function(point)[0] for point in points])
    best = bfgs.Minimum(points[values.argmin()], values.min(), 0)
    for point in points[np.argsort(values, kind="stable")[:_TIED_STARTS]]:
        for _ in range(2):  # the scales at a sampled point may be far from those at the minimum
            scales = constant_scales(testbed, runs, point)
            found = bfgs.minimize(
                function, point, scales, bounds, _TIED_EVALUATIONS, _LEAST_PROGRESS
            )
            point, best = found.point, min(best, found, key=lambda each: each.value)
    return best.point


def _p_norm(values: Expr, power: int) -> Expr:
    """Return the p-norm of values that are not negative, scaled so that no power overflows."""
    largest = call("peak", values)
    return largest * call("total", (values / largest) ** power) ** (1 / power)


def _smoothed(testbed: Testbed, power: int) -> Testbed | None:
    """Return the testbed with a p-norm for each maximum in its score, or None if it has none."""
    metric, aggregate = testbed.metric, testbed.aggregate
    name = f"{power}-norm"  # they pickle by name, so they must not keep that of the maximum
    if metric is METRICS["max"]:
        metric = replace(metric, name=name, progress=_p_norm(call("abs", symbol("g")), power))
    if aggregate is AGGREGATES["max"] and not metric.is_signed:
        aggregate = replace(aggregate, name=name, term=lambda values, _: _p_norm(values, power))
    if metric is testbed.metric and aggregate is testbed.aggregate:
        return None
    return replace(testbed, metric=metric, aggregate=aggregate)


def _tuned_constants(
    testbed: Testbed,
    rule: Rule,
    bounds: sampling.Bounds,
    starts: np.ndarray | None,
    budget: int,
    is_cautious: bool,
    clock: Clock,
) -> tuple[np.ndarray, str]:
    """Return the best constants, and a note if the time ran out. This may call users' code.

    A rule with `ck` starts from the first of `starts`, or else from the best tied constants.
    """
    with calling_user_code(testbed) as still_alive:
        tied = rule.tied()
        if tied is None:
            return _from_a_sample(testbed, rule, bounds, starts, clock, still_alive), clock.note
        if starts is None:
            firsts = [tied.sources.index(own) for own in range(len(tied.rule.constants))]
            tied_bounds = bounds[0][firsts], bounds[1][firsts]
            alike = _from_a_sample(testbed, tied.rule, tied_bounds, None, clock, still_alive)
            starts = alike[None, tied.sources]
        scales = scales_by_step(testbed, rule, starts[0], still_alive)
        points = [starts[0]]
        for stage in [*filter(None, (_smoothed(testbed, power) for power in _POWERS)), testbed]:
            runs = Runs(stage, rule, still_alive, _CAUTIOUS_MEAN if is_cautious else None)
            function = clock.limited(log_score(stage, runs))
            found = bfgs.minimize(function, points[-1], scales, bounds, budget, _LEAST_PROGRESS)
            points.append(found.point)
        score = Runs(testbed, rule, still_alive).score
        return min(reversed(points), key=lambda point: score(point)[0]), clock.note


def tune_by_gradient(
    study: Study,
    rule: Rule,
    bounds: sampling.Bounds | None = None,
    starts: np.ndarray | None = None,
    budget: int = _FREE_EVALUATIONS,
) -> Fit:
    """Return the best constants found. The same arguments always give the same fit.

    `bounds` takes the place of `bounds.constants`, and each row of `starts` is tried too. `budget`
    is the number of evaluations for constants by step.
    """
    if not rule.constants:
        return first_feasible(study, rule, [()])
    settings = study.settings
    bounds = bounds or sampling.same_bounds(settings.bounds.constants, len(rule.constants))
    is_cautious = settings.aggregate.takes_logarithms and bool(study.runs("test"))
    arguments = rule, bounds, starts, budget, is_cautious, Clock(settings.tuner.time_limit)
    constants, note = run_guarded(_tuned_constants, Testbed.of(study), *arguments)
    fit = first_feasible(study, rule, [constants.tolist()])
    return replace(fit, note=fit.note or note, method="gradient")
