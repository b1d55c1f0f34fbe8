"""Tuning from the good rules of a search, where scores are too dear to look everywhere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import sampling
from stepsmith._goals.rule.tuning.backends.cost import sample_budget
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE, score
from stepsmith._goals.rule.tuning.evolution import Strategy
from stepsmith._goals.rule.tuning.fast import tune_fast
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.imitation import Imitation
from stepsmith._goals.rule.tuning.objectives import objective_for
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

_WIDE = 0.1  # of the budget
_FIRST_MOVE = 0.1  # of a step's length
_GENERATION = 8  # scores
_HORIZON = 12  # generations


@np.errstate(all="ignore")
def tune_warm(study: Study, rule: Rule, warm_starts: Sequence[str], threads: int = 1) -> Fit:
    """CMA-ES, from the best of a thin sample and of the constants that imitate `warm_starts`.

    These are feasible rules with numbers for their constants, the best first.
    """
    dimension = len(rule.constants)
    imitations = [Imitation(study, rule, start) for start in warm_starts if dimension]
    imitations = [imitation for imitation in imitations if imitation.is_possible]
    if not imitations:
        return tune_fast(study, rule, threads)
    budget = sample_budget(study, rule.expr.size, dimension)
    objective = objective_for(Testbed.of(study), rule, study.settings, threads, budget)
    closest = [imitation.closest() for imitation in imitations]
    points = np.vstack([*closest, sampling.sample(int(budget * _WIDE) + 1, objective.bounds)])
    values = objective.scores(points)
    centre = points[values.argmin()]
    axes = imitations[-1].axes(centre)
    strategy = Strategy(centre, _FIRST_MOVE * axes, objective.bounds, _GENERATION, seed=0)
    goal = min(score(Testbed.of(study), Rule.of(study, warm_starts[0])), INFEASIBLE)
    trail: list[tuple[float, float]] = []
    while len(points) < budget and not (objective.stopped or strategy.is_done):
        trials = strategy.ask()
        scores = objective.scores(trials)
        strategy.tell(scores)
        points, values = np.vstack([points, trials]), np.append(values, scores)
        trail.append((float(values.min()), float(np.median(scores))))
        if _is_done(trail, goal):
            break
    best = np.argsort(values, kind="stable")[:4]
    fit = first_feasible(study, rule, points[best[values[best] < INFEASIBLE]])
    return replace(fit, note=fit.note or objective.note, method="imitation, CMA-ES")


def _is_done(trail: list[tuple[float, float]], goal: float) -> bool:
    """Whether progress has stalled, or is too slow to catch up with `goal`.

    `trail` has the best score so far, and the median score, of each generation.
    """
    if len(trail) <= _HORIZON:
        return False
    best, typical = trail[-1]
    gain = trail[-1 - _HORIZON][0] - best
    if best >= INFEASIBLE or best - goal > 3 * gain + 0.1 * abs(goal):
        return True
    return max(gain, (typical - best) / 4) < 0.005 * abs(best)
