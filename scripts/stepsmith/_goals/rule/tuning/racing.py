"""Scored samples, and the race of local searches from the best of them."""

from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning import cells, simplex
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective

COARSE = 0.5  # the spacing of starts that are to cover all the constants' range
_HEATS = (0.5, 0.25, 0.25)  # shares of the budget
_TICKS_A_CONSTANT = 10  # in the first heat
_ROOM_TO_EXPLORE = 64  # searches


class Scored(NamedTuple):
    points: np.ndarray
    values: np.ndarray

    @property
    def feasible(self) -> np.ndarray:
        return self.points.compress(self.values < INFEASIBLE, axis=0)

    def joined(self, other: "Scored") -> "Scored":
        return Scored(*map(np.concatenate, zip(self, other, strict=True)))

    def taken(self, chosen: np.ndarray) -> "Scored":
        return Scored(self.points.take(chosen, axis=0), self.values[chosen])

    def best(self, count: int) -> "Scored":
        return self.taken(np.argsort(self.values, kind="stable")[:count])

    def leaders(self, count: int, spacing: float) -> "Scored":
        """The best that lie apart."""
        return self.taken(cells.distinct_best(*self, count, spacing))


def scored(objective: Objective, points: np.ndarray) -> Scored:
    """Moves `points` within the bounds, in place."""
    points.clip(*objective.bounds, out=points)
    return Scored(points, objective.scores(points))


def whole_packs(count: float, width: int) -> int:
    return max(1, int(count) // width) * width


def race(objective: Objective, budget: int, seen: Scored, spacing: float) -> Scored:
    """Local searches in heats, each for a quarter of the last one's. The finalists, best first."""
    dimension = seen.points.shape[1]
    count = whole_packs(budget * _HEATS[0] / _TICKS_A_CONSTANT / dimension, objective.width)
    radius = spacing / count ** (1 / dimension)
    starts = cells.distinct_best(*seen, count, radius)
    if count >= _ROOM_TO_EXPLORE and spacing >= COARSE:
        # A deep basin is often steep, so that the samples on its sides look poor.
        outposts = cells.outposts(*seen, INFEASIBLE / 2)
        is_new = np.ones(len(seen.values), bool)
        is_new[starts] = False
        starts = np.concatenate([outposts[is_new[outposts]][: count // 2], starts])[:count]
    values = np.minimum(seen.values[starts], 1e300)
    searches = simplex.begin(seen.points[starts], values, objective.bounds, min(radius, 0.25))
    for heat, share in enumerate(_HEATS):
        if heat:
            count = whole_packs(count / 4, objective.width)
            chosen = cells.distinct_best(*simplex.best(searches), count, radius / 4)
            searches = simplex.subset(searches, chosen)
        searches = objective.polish(searches, int(budget * share / count))
    return Scored(*simplex.best(searches)).best(count)
