"""Tuning from the good rules of a search, where scores are too dear to look everywhere.

A new form is often a small change to a good rule. The constants with which it best imitates that
rule's steps (`imitation.py`) cost no score, and are a good start for CMA-ES.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import sampling
from stepsmith._goals.rule.tuning.backends.cost import sample_budget
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE, score
from stepsmith._goals.rule.tuning.cma_es import CmaEs
from stepsmith._goals.rule.tuning.fast import tune_fast
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.imitation import Imitation
from stepsmith._goals.rule.tuning.objectives import objective_for
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

_WIDE_SHARE = 0.1  # of the budget samples everywhere, in case no imitation is any good
_FIRST_MOVE = 0.1  # CMA-ES first changes the rule's step by about this share of its length
_GENERATION = 8  # scores; few, since they are dear and the start is good
_HORIZON = 12  # generations over which progress is judged; fewer give up sooner, and more rashly
_FINALISTS = 4  # more than one, since plain simulation may refuse a chaotic one


@np.errstate(all="ignore")
def tune_warm(study: Study, rule: Rule, warm_starts: Sequence[str], threads: int = 1) -> Fit:
    """Tune by CMA-ES, from the best of a thin sample and of the imitations of `warm_starts`.

    Those are feasible rules with numbers for their constants, the best first. If none can be
    imitated, the fast tuner runs instead.
    """
    dimension = len(rule.constants)
    if dimension == 0:
        return tune_fast(study, rule, threads)
    imitations = [Imitation(study, rule, start) for start in warm_starts]
    imitations = [imitation for imitation in imitations if imitation.is_possible]
    if not imitations:
        return tune_fast(study, rule, threads)
    budget = sample_budget(study, rule.expr.size, dimension)
    objective = objective_for(Testbed.of(study), rule, study.settings, threads, budget)
    closest = [imitation.closest() for imitation in imitations]
    points = np.vstack([*closest, sampling.sample(int(budget * _WIDE_SHARE) + 1, objective.bounds)])
    values = objective.scores(points)
    centre = points[values.argmin()]
    axes = imitations[-1].axes(centre)
    strategy = CmaEs(centre, _FIRST_MOVE * axes, objective.bounds, _GENERATION, seed=0)
    goal = min(score(Testbed.of(study), Rule.of(study, warm_starts[0])), INFEASIBLE)
    progress: list[tuple[float, float]] = []
    while len(points) < budget and not (objective.stopped or strategy.is_done):
        trials = strategy.ask()
        scores = objective.scores(trials)
        strategy.tell(scores)
        points, values = np.vstack([points, trials]), np.append(values, scores)
        progress.append((float(values.min()), float(np.median(scores))))
        if _is_done(progress, goal):
            break
    best = np.argsort(values, kind="stable")[:_FINALISTS]
    fit = first_feasible(study, rule, points[best[values[best] < INFEASIBLE]])
    return replace(fit, note=fit.note or objective.note, method="imitation, CMA-ES")


def _is_done(progress: list[tuple[float, float]], goal: float) -> bool:
    """Return whether CMA-ES has stalled, or is too slow to catch up with the score `goal`.

    `progress` has the best score so far, and the median score, for each generation.
    """
    if len(progress) <= _HORIZON:
        return False
    best, typical = progress[-1]
    gain = progress[-1 - _HORIZON][0] - best
    # Three more horizons at this pace would not bring it within 10% of the goal.
    is_too_slow = best - goal > 3 * gain + 0.1 * abs(goal)
    # It gained under 0.5%, and the last generation's median is within 2% of the best.
    has_stalled = max(gain, (typical - best) / 4) < 0.005 * abs(best)
    return best >= INFEASIBLE or is_too_slow or has_stalled
