"""Two constants: a grid over the feasible set, and local searches from its steep troughs.

Near the edge of stability a rule is chaotic, and hides deep basins under a percent wide. Samples on
their sides look poor beside those of a broad basin, but a grid's neighbours give them away.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective
from stepsmith._goals.rule.tuning.racing import Scored, race
from stepsmith._goals.rule.tuning.sampling import across

_GRID, _RACE = 1.25, 0.4  # in budgets
_CLOSE_GRID, _CLOSE_RACE = 0.2, 0.1
_MARGIN, _CLOSE_MARGIN = 0.3, 0.15  # about the points, relative to each constant's largest size
_DEPTH = 2  # between two points, the score may fall by this many times their difference
_SPACING, _CLOSE_SPACING = 0.1, 0.05  # of a race's starts


def comb(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> Scored:
    """Finalists that are no worse."""
    feasible = np.concatenate([finalists.points[:1], seen.feasible])
    starts = _troughs(objective, _grid(objective, feasible, _MARGIN, _GRID * budget), finalists)
    finalists = race(objective, int(_RACE * budget), starts, _SPACING)
    # The deepest basins lie beside shallower ones.
    close = _grid(objective, finalists.points[:1], _CLOSE_MARGIN, _CLOSE_GRID * budget)
    starts = _troughs(objective, close, finalists)
    return race(objective, int(_CLOSE_RACE * budget), starts, _CLOSE_SPACING)


def _grid(objective: Objective, points: np.ndarray, margin: float, count: float) -> np.ndarray:
    """About `count` points over the box that holds `points`, as [row, column, constant]."""
    side = max(3, math.isqrt(int(count)))
    low, high = objective.bounds
    rows, columns = (across(points[:, j], margin, side, (low[j], high[j])) for j in range(2))
    grid = np.empty((side, side, 2))
    grid[..., 0], grid[..., 1] = rows[:, None], columns
    return grid


def _troughs(objective: Objective, grid: np.ndarray, finalists: Scored) -> Scored:
    """`finalists`, the grid's local minima, and the troughs that are steep enough to beat them."""
    points = grid.reshape(-1, 2)
    everything = Scored(points, objective.scores(points))
    values = everything.values.reshape(grid.shape[:2])
    own = values[1:-1, 1:-1]
    above, below = values[:-2, 1:-1], values[2:, 1:-1]
    left, right = values[1:-1, :-2], values[1:-1, 2:]
    in_column, in_row = own < np.minimum(above, below), own < np.minimum(left, right)
    rim = np.maximum(np.maximum(above, below), np.maximum(left, right))
    with np.errstate(invalid="ignore"):  # infinite, where there was no time
        is_steep = (own < INFEASIBLE) & (own - _DEPTH * (rim - own) < finalists.values[0])
    rows, columns = np.nonzero((in_column & in_row) | (is_steep & (in_column | in_row)))
    return finalists.joined(everything.taken((rows + 1) * len(grid) + columns + 1))
