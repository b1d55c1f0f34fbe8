"""The `fast` tuner: sample widely, then race local searches from the best distinct samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.cost import sample_budget
from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._problems.study import Study
from stepsmith._tuning import sampling, simplex
from stepsmith._tuning.fit import Fit, first_feasible
from stepsmith._tuning.objectives import Compiled, Objective, Simulated

# Shares of the budget: the first sample, each of three near the best, then each heat of the race.
_WIDE, _NEAR, _HEATS = 0.3, 0.07, (0.25, 0.12, 0.12)
_TICKS_A_CONSTANT = 10
_ROOM_TO_EXPLORE, _COARSE = 64, 0.5
_CHEAP_SECONDS = 0.02
_COMBING_EFFORT, _WITHIN_REACH = 3, 4


class _Scored(NamedTuple):
    points: np.ndarray
    values: np.ndarray

    @property
    def feasible(self) -> np.ndarray:
        return self.points.compress(self.values < INFEASIBLE, axis=0)


def tune_fast(study: Study, rule: Rule, threads: int = 1) -> Fit:
    """The same study and rule always give the same fit."""
    dimension, bounds = len(rule.constants), study.settings.bounds.constants
    if not dimension:
        return first_feasible(study, rule, [()])
    objective = (Compiled if study.testbed().is_compiled else Simulated)(study, rule, threads)
    budget = sample_budget(study, rule.expr.size, dimension)
    prior = sampling.sample(max(1, int(budget * _WIDE)), dimension, *bounds)
    seen = _Scored(prior, objective.scores(prior))
    if not len(seen.feasible):
        # Most such forms have no feasible point, so look for one before spending the budget.
        seen = _race(objective, min(budget, max(budget // 12, 2000)), seen, _COARSE)
        if not len(seen.feasible):
            return Fit(form=rule.text, note=objective.note)
    for turn in range(3):
        parents = seen.points[sampling.distinct_best(*seen, max(2, budget // 300), 0.3)]
        seen = _with(
            objective,
            seen,
            sampling.offspring(parents, _whole_packs(budget * _NEAR, objective.width), turn),
        )
    finalists = _race(objective, budget, seen, _COARSE)
    if dimension <= 2 and budget * objective.cost < _CHEAP_SECONDS and len(finalists.feasible):
        finalists = _comb(objective, budget, seen, finalists)
    fit = first_feasible(study, rule, finalists.feasible[:4])
    return replace(fit, note=fit.note or objective.note)


def _with(objective: Objective, seen: _Scored, more: np.ndarray) -> _Scored:
    more = np.clip(more, *objective.study.settings.bounds.constants)
    return _Scored(np.vstack([seen.points, more]), np.append(seen.values, objective.scores(more)))


def _race(objective: Objective, budget: int, seen: _Scored, spacing: float) -> _Scored:
    """Local searches in heats, each for a quarter of the last one's. The finalists, best first."""
    dimension = seen.points.shape[1]
    count = _whole_packs(budget * _HEATS[0] / _TICKS_A_CONSTANT / dimension, objective.width)
    radius = spacing / count ** (1 / dimension)
    starts = sampling.distinct_best(*seen, count, radius)
    if count >= _ROOM_TO_EXPLORE and spacing >= _COARSE:
        # A deep basin is often steep, so that the samples on its sides look poor.
        order = np.flatnonzero(seen.values < INFEASIBLE)
        order = order[sampling.ranking(seen.values[order])]
        outposts = order[sampling.first_in_each(np.floor(np.arcsinh(seen.points[order] * 2) * 3))]
        starts = np.concatenate([outposts[~np.isin(outposts, starts)][: count // 2], starts])[
            :count
        ]
    bounds = objective.study.settings.bounds.constants
    searches = simplex.begin(
        seen.points[starts], np.minimum(seen.values[starts], 1e300), bounds, min(radius, 0.25)
    )
    for heat, share in enumerate(_HEATS):
        if heat:
            count = _whole_packs(count / 4, objective.width)
            searches = simplex.subset(
                searches, sampling.distinct_best(*simplex.best(searches), count, radius / 4)
            )
        searches = objective.polish(searches, int(budget * share / count))
    points, values = simplex.best(searches)
    ranked = np.argsort(values, kind="stable")
    return _Scored(points[ranked], values[ranked])


def _comb(objective: Objective, budget: int, seen: _Scored, finalists: _Scored) -> _Scored:
    """Chaotic rules hide deep basins a percent wide, so search where the score is rugged."""
    regions = sampling.regions(np.vstack([finalists.points[:1], seen.feasible]))
    best = finalists.values[0]
    if not len(_near_peaks(objective, regions, best + _WITHIN_REACH * abs(best))):
        return finalists
    for turn in range(3):  # map the feasible set, out to its thin arms and nearby islands
        nearby = _with(objective, finalists, sampling.scatter(regions, budget // 4, 0.3, turn))
        regions = sampling.regions(np.vstack([regions, nearby.feasible]))
    rugged = _near_peaks(objective, np.vstack([regions, nearby.feasible[: budget // 8]]))
    if not len(rugged):
        return finalists
    dense = _with(
        objective,
        finalists,
        sampling.scatter(sampling.regions(rugged), _COMBING_EFFORT * budget, 0.06, 0),
    )
    raced = _race(objective, budget, dense, 0.1)
    # The deepest basins lie beside shallower ones, so look once more about the finalists.
    return _race(
        objective,
        budget // 2,
        _with(objective, raced, sampling.scatter(raced.points, budget, 0.03, 1)),
        0.02,
    )


def _near_peaks(
    objective: Objective, points: np.ndarray, ceiling: float = INFEASIBLE
) -> np.ndarray:
    """Those of `points` near which the score has a peak, and dips below `ceiling`.

    A norm's kinks make only troughs, so a peak is a sign of chaos.
    """
    lines = points[:, None] * (1 + 0.025 * np.arange(-2, 3))[:, None]
    values = objective.scores(lines.reshape(-1, points.shape[1])).reshape(len(points), -1)
    values = np.where(values < INFEASIBLE, values, np.nan)
    sides = np.maximum(values[:, :-2], values[:, 2:])
    peaked = (values[:, 1:-1] - sides > 1e-3 * np.abs(sides)).any(axis=1)
    return points[peaked & (values < ceiling).any(axis=1)]


def _whole_packs(count: float, width: int) -> int:
    return max(1, int(count) // width) * width
