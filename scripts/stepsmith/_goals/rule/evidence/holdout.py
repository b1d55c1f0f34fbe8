"""A rule's values on the runs of a split, and how sure a comparison of such values is.

A run is one instance of a problem from one start. Its value is the study's metric, and a method's
score is the aggregate of its values, such as their mean. The splits are `tune`, `select` and
`test`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.scoring import run_values
from stepsmith._judging.bootstrap import paired_interval
from stepsmith._judging.trusted import least_objective
from stepsmith._problems.sandbox import calling_user_code
from stepsmith._problems.study import Study
from stepsmith._settings.metrics import METRICS

_TIMING_REPEATS = 5  # more show more of the noise, and each runs the whole split again
_REFERENCE_ERROR = 1e-6  # a reference minimum may be off by this share of the gap at the start

_Instance = list[int]  # the indices of the runs of one instance


def rule_values(study: Study, text: str | None, split: str) -> np.ndarray:
    """Return each run's value under a rule that has numbers for its constants.

    The value is infinite where the run diverges, and everywhere if there is no rule.
    """
    if not text:
        return np.full(len(study.runs(split)), math.inf)
    return run_values(Testbed.of(study, split), Rule.of(study, text))


def share_below_the_minimum(study: Study, text: str, split: str) -> float:
    """Return the share of runs on which a rule ends clearly below the reference's least objective.

    Those problems are not convex, and a gap of 0 would call such a run solved. This calls users'
    code.
    """
    testbed = replace(Testbed.of(study, split), metric=METRICS["objective"])
    first, last = (run_values(testbed, Rule.of(study, each)) for each in ("0", text))
    with calling_user_code(study):
        minima = np.array([least_objective(run) for run in testbed.runs])
    errors = _REFERENCE_ERROR * (first - minima) + study.settings.tolerance * (1 + np.abs(minima))
    return float(np.mean(last < minima - errors))


def charged(study: Study, values: np.ndarray, split: str) -> np.ndarray:
    """Return `values[method, run]` with each infinite value replaced by the worst seen on its run.

    Left infinite, one divergent run would decide every comparison. The value at the run's start
    counts as seen. A run with no finite value at all is charged the worst of any run.
    """
    seen = values
    if study.settings.measure.has_closed_form:
        at_the_start = rule_values(study.changed(steps=1), "0", split)
        seen = np.vstack([values, at_the_start])
    worst = np.where(np.isfinite(seen), seen, -math.inf).max(axis=0)
    worst_of_all = worst.max() if np.isfinite(worst).any() else math.inf
    worst = np.where(np.isfinite(worst), worst, worst_of_all)
    return np.where(np.isfinite(values), values, worst)


def comparable(study: Study, values: np.ndarray) -> np.ndarray:
    """Return `values[method, run]` made positive, so that their ratios mean something.

    A metric that may be negative is measured from the least value of any method on that run.
    Values below the tolerance differ by rounding alone, so they are raised to it.
    """
    if study.settings.measure.is_signed or values.min() < 0:
        values = values - values.min(axis=0)
    return np.maximum(values, study.settings.tolerance)


def ratio_with_interval(
    study: Study, baseline: np.ndarray, rule: np.ndarray, split: str
) -> tuple[float, float | None, float | None]:
    """Return the baseline's score over the rule's, and the ends of a 95% interval for that ratio.

    `baseline` and `rule` hold each run's value. Whole instances are resampled, since the runs of
    one instance are not independent. The ends are None on the tuning instances, where an interval
    would be biased, and where there are too few instances to resample.
    """
    score = Testbed.of(study).score
    ratio = float(score(baseline) / score(rule))
    strata = _strata(study, split)
    if split == "tune" or all(len(stratum) < 2 for stratum in strata):
        return ratio, None, None
    instances = [instance for stratum in strata for instance in stratum]

    def resampled_ratio(drawn: np.ndarray) -> float:
        runs = [run for number in drawn for run in instances[number]]
        return float(score(baseline[runs]) / score(rule[runs]))

    low, high = paired_interval(resampled_ratio, [len(stratum) for stratum in strata])
    return ratio, low, high


def _strata(study: Study, split: str) -> list[list[_Instance]]:
    """Group a split's instances by their problem; those that are alone in theirs form one group."""
    by_problem: dict[str, dict[int, _Instance]] = {}
    for index, run in enumerate(study.runs(split)):
        by_problem.setdefault(run.problem, {}).setdefault(run.draw, []).append(index)
    strata = []
    alone: list[_Instance] = []
    for instances in by_problem.values():
        if len(instances) > 1:
            strata.append(list(instances.values()))
        else:
            alone += instances.values()
    if alone:
        strata.append(alone)
    return strata


def timing_spread(study: Study, texts: Sequence[str], split: str) -> float | None:
    """Return the largest share by which one of these rules' scores varies when it is timed again.

    The result is None unless the metric is a time.
    """
    if not study.settings.measure.is_timed:
        return None
    spreads = [0.0]
    for text in texts:
        times = np.array([rule_values(study, text, split) for _ in range(_TIMING_REPEATS)])
        times = times[:, np.isfinite(times).all(axis=0)]  # a divergent run has no time
        if times.size:
            scores = Testbed.of(study).score(times)
            if scores.min() > 0:
                spreads.append(float(scores.max() / scores.min() - 1))
    return max(spreads)
