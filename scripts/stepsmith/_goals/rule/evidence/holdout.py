"""Scores on instances that tuning never saw, and how sure a comparison of them is."""

import math
from collections.abc import Sequence

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.scoring import run_values
from stepsmith._problems.study import Study

_RESAMPLES = 2000
_TIMED_SCORES = 5


def rule_values(study: Study, text: str | None, split: str) -> np.ndarray:
    """Each run's metric under a rule with numbers for its constants; infinite where it diverges."""
    if not text:
        return np.full(len(study.runs(split)), math.inf)
    return run_values(Testbed.of(study, split), Rule.of(study, text))


def charged(study: Study, values: np.ndarray, split: str) -> np.ndarray:
    """`values[method, run]`, with each divergent run charged the worst that was seen on that run.

    Left infinite, one divergent run would decide every comparison. Its start counts as seen.
    """
    seen = values
    if study.settings.measure.has_closed_form:
        seen = np.vstack([values, rule_values(study.changed(steps=1), "0", split)])
    worst = np.where(np.isfinite(seen), seen, -math.inf).max(axis=0)
    worst = np.where(
        np.isfinite(worst), worst, worst.max() if np.isfinite(worst).any() else math.inf
    )
    return np.where(np.isfinite(values), values, worst)


def comparable(study: Study, values: np.ndarray) -> np.ndarray:
    """Positive values, whose ratios mean something: an objective counts from the least seen."""
    if study.settings.measure.is_signed or values.min() < 0:
        values = values - values.min(axis=0)
    return np.maximum(values, study.settings.tolerance)


def ratio_with_interval(
    study: Study, baseline: np.ndarray, rule: np.ndarray, split: str
) -> tuple[float, float | None, float | None]:
    """baseline / rule, with a paired 95% bootstrap interval.

    Whole instances are resampled, within each problem, since their starts are not independent.
    """
    score = Testbed.of(study).score
    ratio = float(score(baseline) / score(rule))
    groups: dict[str, dict[int, list[int]]] = {}
    for index, run in enumerate(study.runs(split)):
        groups.setdefault(run.problem, {}).setdefault(run.draw, []).append(index)
    strata = [list(draws.values()) for draws in groups.values() if len(draws) > 1]
    singles = [runs for draws in groups.values() if len(draws) == 1 for runs in draws.values()]
    strata += [singles] * bool(singles)
    if split == "tune" or all(len(stratum) < 2 for stratum in strata):
        return ratio, None, None
    rng = np.random.RandomState(0)
    ratios = []
    for _ in range(_RESAMPLES):
        chosen = [
            i
            for stratum in strata
            for pick in rng.randint(len(stratum), size=len(stratum))
            for i in stratum[pick]
        ]
        ratios.append(score(baseline[chosen]) / score(rule[chosen]))
    low, high = np.quantile(ratios, [0.025, 0.975])
    return ratio, float(low), float(high)


def timing_spread(study: Study, texts: Sequence[str], split: str) -> float | None:
    """Return by what share the score of one of these rules varies when it is timed again.

    The result is None unless the metric is a time.
    """
    if not study.settings.measure.is_timed:
        return None
    spreads = [0.0]
    for text in texts:
        times = np.array([rule_values(study, text, split) for _ in range(_TIMED_SCORES)])
        times = times[:, np.isfinite(times).all(axis=0)]  # a divergent run has no time
        if times.size:
            scores = Testbed.of(study).score(times)
            if scores.min() > 0:
                spreads.append(float(scores.max() / scores.min() - 1))
    return max(spreads)
