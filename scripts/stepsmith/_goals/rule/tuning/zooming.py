"""The search for narrow basins in the score of a rule with one constant.

It samples a line, and then finer lines wherever the score is low and steep, again and again. Each
step of a chaotic rule folds the score's graph once more, so a deep basin lies beside a steep change
in a coarser sample. Among infeasible points it lies in a dip, since failing later scores better.
"""

import numpy as np

from stepsmith._goals.rule.tuning import cells
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective
from stepsmith._goals.rule.tuning.racing import Scored, race, scored
from stepsmith._goals.rule.tuning.sampling import across

_MARGIN = 0.3  # the first line reaches beyond the feasible points by this share of their size
# More rounds reach narrower basins. More pieces miss fewer, and let fewer places be looked at.
_ROUNDS = 3
_PIECES = 16  # points on each closer line
# The most of the budget that one round may spend at feasible places, and at infeasible ones.
_FEASIBLE_SHARE = 0.5
_INFEASIBLE_SHARE = 0.125
_POLISHING_SHARE = 0.125  # of the budget, for Nelder-Mead at the end
_POLISHING_SPACING = 1e-6  # of its starts, in log size: neighbouring basins are this close
_DEPTH = 2  # between two points, the score may fall by this many times their difference


def zoom(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> Scored:
    """Return the best points after zooming in, which are no worse than `finalists`.

    `seen` is all that was sampled before. `finalists` come best first.
    """
    seen = seen.joined(finalists)
    (low,), (high,) = objective.bounds
    even = across(seen.feasible, _MARGIN, budget, (low, high))
    seen = seen.joined(scored(objective, even[:, None]))
    lines = seen.taken(cells.ranked(np.arange(len(seen.values)), seen.points[:, 0]))
    length = len(lines.values)  # at first there is one line, in the order of the constant
    found = finalists
    for turn in range(_ROUNDS + 1):
        places = _promising_places(lines.values, length, found.values.min(), budget)
        found = found.joined(lines.taken(places))
        if turn == _ROUNDS or not len(places):
            break
        closer = np.linspace(lines.points[places - 1], lines.points[places + 1], _PIECES, axis=1)
        lines = scored(objective, closer.reshape(-1, 1))
        length = _PIECES
    if found.values.min() >= finalists.values[0]:
        return finalists
    return race(objective, int(budget * _POLISHING_SHARE), found, _POLISHING_SPACING)


def _promising_places(values: np.ndarray, length: int, best: float, budget: int) -> np.ndarray:
    """Return the indices of the `values` beside which the score `best` may be beaten.

    `values` holds lines of `length` points each, end to end. The best places come first, and no
    more of them than one round's share of `budget` can look at.
    """
    lines = values.reshape(-1, length)
    left, own, right = lines[:, :-2], lines[:, 1:-1], lines[:, 2:]
    with np.errstate(invalid="ignore"):  # infinite, where there was no time
        is_steep = own - _DEPTH * (np.maximum(left, right) - own) < best
    is_dip = (own < left) & (own <= right)
    rows, columns = np.nonzero(np.where(own < INFEASIBLE, is_steep, is_dip))
    places = cells.ranked(rows * length + columns + 1, values)
    feasible, infeasible = np.split(places, [np.count_nonzero(values[places] < INFEASIBLE)])
    return np.append(
        feasible[: _lines_within(_FEASIBLE_SHARE * budget)],
        infeasible[: _lines_within(_INFEASIBLE_SHARE * budget)],
    )


def _lines_within(scores: float) -> int:
    """Return how many closer lines this many scores pay for, and at least one."""
    return max(1, int(scores) // _PIECES)
