"""Samples of a rule's constants with their scores, and a race of local searches from the best.

The race is successive halving (Jamieson and Talwalkar, 2016), by quarters. Many Nelder-Mead
searches run for a few scores each, and the best distinct quarter go on to the next *heat*.
"""

from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning import cells, simplex
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective

COARSE = 0.5  # the spacing of starts that are to cover all the constants' range
_HEATS = (0.5, 0.25, 0.25)  # each heat's share of the budget
# The scores that a search gets in the first heat, for each constant. With more, a search shows
# better where it is heading, and there are fewer searches.
_TICKS_A_CONSTANT = 10
_ROOM_TO_EXPLORE = 64  # with this many searches, up to half may start from poorer, distant points


class Scored(NamedTuple):
    """Sets of a rule's constants, a row for each, and their scores."""

    points: np.ndarray  # (count, constants)
    values: np.ndarray  # (count,); INFEASIBLE or more where the rule fails

    @property
    def feasible(self) -> np.ndarray:
        """The points at which the rule does not fail."""
        return self.points.compress(self.values < INFEASIBLE, axis=0)

    def joined(self, other: "Scored") -> "Scored":
        """Return these points followed by those of `other`."""
        return Scored(*map(np.concatenate, zip(self, other, strict=True)))

    def taken(self, chosen: np.ndarray) -> "Scored":
        """Return the points with these indices."""
        return Scored(self.points.take(chosen, axis=0), self.values[chosen])

    def best(self, count: int) -> "Scored":
        """Return the `count` points with the lowest scores, best first."""
        return self.taken(np.argsort(self.values, kind="stable")[:count])

    def leaders(self, count: int, spacing: float) -> "Scored":
        """Return up to `count` of the best points that lie about `spacing` apart in log size."""
        return self.taken(cells.distinct_best(*self, count, spacing))


def scored(objective: Objective, points: np.ndarray) -> Scored:
    """Clip `points` to the bounds, in place, and return them with their scores."""
    points.clip(*objective.bounds, out=points)
    return Scored(points, objective.scores(points))


def whole_packs(count: float, width: int) -> int:
    """Round `count` down to a positive multiple of `width`, the points that are scored at once."""
    return max(1, int(count) // width) * width


def race(objective: Objective, budget: int, seen: Scored, spacing: float) -> Scored:
    """Race local searches from the best of `seen`, and return the finalists, best first.

    They share about `budget` scores. The larger `spacing` is, the further apart they start.
    """
    dimension = seen.points.shape[1]
    count = whole_packs(budget * _HEATS[0] / _TICKS_A_CONSTANT / dimension, objective.width)
    radius = spacing / count ** (1 / dimension)
    starts = _starts(seen, count, radius, explores=count >= _ROOM_TO_EXPLORE and spacing >= COARSE)
    values = np.minimum(seen.values[starts], 1e300)  # finite, since the search subtracts them
    searches = simplex.begin(seen.points[starts], values, objective.bounds, min(radius, 0.25))
    for heat, share in enumerate(_HEATS):
        if heat > 0:
            count = whole_packs(count / 4, objective.width)
            chosen = cells.distinct_best(*simplex.best(searches), count, radius / 4)
            searches = simplex.subset(searches, chosen)
        searches = objective.polish(searches, int(budget * share / count))
    return Scored(*simplex.best(searches)).best(count)


def _starts(seen: Scored, count: int, radius: float, explores: bool) -> np.ndarray:
    """Return the indices of up to `count` good points that lie about `radius` apart in log size.

    If it `explores`, up to half are instead the best feasible points of other regions. A deep basin
    is often steep, so that the samples on its sides look poor.
    """
    starts = cells.distinct_best(*seen, count, radius)
    if not explores:
        return starts
    outposts = cells.outposts(*seen, INFEASIBLE / 2)
    is_new = np.ones(len(seen.values), bool)
    is_new[starts] = False
    return np.concatenate([outposts[is_new[outposts]][: count // 2], starts])[:count]
