"""The search for narrow basins in the score of a rule with two constants.

It lays a grid over the feasible points, and races local searches from the grid's steep troughs.
Near the edge of stability a rule is chaotic, and hides deep basins under a percent wide. Samples on
their sides look poor beside those of a broad basin, but a grid's neighbours give them away.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective
from stepsmith._goals.rule.tuning.racing import Scored, race
from stepsmith._goals.rule.tuning.sampling import across

# The scores for each part, as multiples of the tuner's budget. A finer grid finds narrower basins.
_GRID = 1.25
_RACE = 0.4
_CLOSE_GRID = 0.2
_CLOSE_RACE = 0.1
# How far a grid reaches beyond its points, as a share of each constant's largest size.
_MARGIN = 0.3
_CLOSE_MARGIN = 0.15
# How far apart a race's starts lie. Closer ones tell more basins apart, and repeat more work.
_SPACING = 0.1
_CLOSE_SPACING = 0.05
_DEPTH = 2  # between two points, the score may fall by this many times their difference


def comb(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> Scored:
    """Return the best points after a wide grid and a close one, no worse than `finalists`.

    `seen` is all that was sampled before. `finalists` come best first.
    """
    feasible = np.concatenate([finalists.points[:1], seen.feasible])
    starts = _troughs(objective, _grid(objective, feasible, _MARGIN, _GRID * budget), finalists)
    finalists = race(objective, int(_RACE * budget), starts, _SPACING)
    # The deepest basins lie beside shallower ones.
    close = _grid(objective, finalists.points[:1], _CLOSE_MARGIN, _CLOSE_GRID * budget)
    starts = _troughs(objective, close, finalists)
    return race(objective, int(_CLOSE_RACE * budget), starts, _CLOSE_SPACING)


def _grid(objective: Objective, points: np.ndarray, margin: float, count: float) -> np.ndarray:
    """Return about `count` points over the box that holds `points`, shaped (rows, columns, 2)."""
    side = max(3, math.isqrt(int(count)))
    low, high = objective.bounds
    rows, columns = (across(points[:, j], margin, side, (low[j], high[j])) for j in range(2))
    grid = np.empty((side, side, 2))
    grid[..., 0], grid[..., 1] = rows[:, None], columns
    return grid


def _troughs(objective: Objective, grid: np.ndarray, finalists: Scored) -> Scored:
    """Score the grid, and return `finalists` with those of its points that are worth a search.

    Those are its local minima, and the minima along one axis that are steep enough to hide a better
    score than the best finalist's.
    """
    points = grid.reshape(-1, 2)
    everything = Scored(points, objective.scores(points))
    values = everything.values.reshape(grid.shape[:2])
    own = values[1:-1, 1:-1]
    above, below = values[:-2, 1:-1], values[2:, 1:-1]
    left, right = values[1:-1, :-2], values[1:-1, 2:]
    least_in_column = own < np.minimum(above, below)
    least_in_row = own < np.minimum(left, right)
    rim = np.maximum(np.maximum(above, below), np.maximum(left, right))
    with np.errstate(invalid="ignore"):  # infinite, where there was no time
        is_steep = (own < INFEASIBLE) & (own - _DEPTH * (rim - own) < finalists.values[0])
    is_minimum = least_in_column & least_in_row
    is_trough = least_in_column | least_in_row
    rows, columns = np.nonzero(is_minimum | (is_steep & is_trough))
    return finalists.joined(everything.taken((rows + 1) * len(grid) + columns + 1))
