"""One constant: look closer wherever the score is low and steep, again and again.

Each step of a chaotic rule folds its line once more, so a deep basin lies beside a steep change in
a coarser sample. Where the rule is infeasible it lies in a dip, since failing later grades better.
"""

import numpy as np

from stepsmith._goals.rule.tuning import cells
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.objectives import Objective
from stepsmith._goals.rule.tuning.racing import Scored, race, scored
from stepsmith._goals.rule.tuning.sampling import across

_MARGIN = 0.3  # about the feasible points
_ROUNDS, _PIECES = 3, 16
_FEASIBLE_SHARE, _INFEASIBLE_SHARE = 0.5, 0.125  # of the budget, at most, in a round
_POLISHING_SHARE, _POLISHING_SPACING = 0.125, 1e-6
_DEPTH = 2  # between two points, the score may fall by this many times their difference


def zoom(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> Scored:
    """Finalists that are no worse."""
    seen = seen.joined(finalists)
    (low,), (high,) = objective.bounds
    even = across(seen.feasible, _MARGIN, budget, (low, high))
    seen = seen.joined(scored(objective, even[:, None]))
    lines = seen.taken(cells.ranked(np.arange(len(seen.values)), seen.points[:, 0]))
    found, length = finalists, len(lines.values)
    for turn in range(_ROUNDS + 1):
        places = _hopeful(lines.values, length, found.values.min(), budget)
        found = found.joined(lines.taken(places))
        if turn == _ROUNDS or not len(places):
            break
        closer = np.linspace(lines.points[places - 1], lines.points[places + 1], _PIECES, axis=1)
        lines, length = scored(objective, closer.reshape(-1, 1)), _PIECES
    if found.values.min() >= finalists.values[0]:
        return finalists
    return race(objective, int(budget * _POLISHING_SHARE), found, _POLISHING_SPACING)


def _hopeful(values: np.ndarray, length: int, best: float, budget: int) -> np.ndarray:
    """The places beside which `best` may be beaten. Each `length` values lie in order on a line."""
    lines = values.reshape(-1, length)
    left, own, right = lines[:, :-2], lines[:, 1:-1], lines[:, 2:]
    with np.errstate(invalid="ignore"):  # infinite, where there was no time
        is_steep = own - _DEPTH * (np.maximum(left, right) - own) < best
    is_dip = (own < left) & (own <= right)
    rows, columns = np.nonzero(np.where(own < INFEASIBLE, is_steep, is_dip))
    places = cells.ranked(rows * length + columns + 1, values)
    feasible, infeasible = np.split(places, [np.count_nonzero(values[places] < INFEASIBLE)])
    return np.append(
        feasible[: _room(_FEASIBLE_SHARE * budget)], infeasible[: _room(_INFEASIBLE_SHARE * budget)]
    )


def _room(scores: float) -> int:
    return max(1, int(scores) // _PIECES)
