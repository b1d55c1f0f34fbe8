"""Along lines of constants: look closer wherever the score is low and steep, again and again.

Each step of a chaotic rule folds a line once more, so a deep basin lies beside a steep change in
a coarser sample. Where the rule is infeasible it lies in a dip, since failing later grades better.
"""

import numpy as np

from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._tuning import cells
from stepsmith._tuning.objectives import Objective
from stepsmith._tuning.racing import Scored, scored

_ROUNDS, _PIECES = 3, 16
_FEASIBLE_SHARE, _INFEASIBLE_SHARE = 0.5, 0.125  # of the budget, at most, in a round
_DEPTH = 2  # between two points, the score may fall by this many times their difference


def zoom(objective: Objective, budget: int, lines: Scored, length: int, found: Scored) -> Scored:
    """`found`, and the hopeful points. Each `length` points of `lines` lie in order on one."""
    for turn in range(_ROUNDS + 1):
        values = lines.values.reshape(-1, length)
        left, own, right = values[:, :-2], values[:, 1:-1], values[:, 2:]
        rim = np.maximum(left, right)
        with np.errstate(invalid="ignore"):  # infinite, where there was no time
            is_steep = own - _DEPTH * (rim - own) < found.values.min()
        is_dip = (own < left) & (own <= right)
        rows, columns = np.nonzero(np.where(own < INFEASIBLE, is_steep, is_dip))
        places = cells.ranked(rows * length + columns + 1, lines.values)
        feasible = np.count_nonzero(lines.values[places] < INFEASIBLE)
        places = np.append(
            places[: min(feasible, _room(_FEASIBLE_SHARE * budget))],
            places[feasible:][: _room(_INFEASIBLE_SHARE * budget)],
        )
        found = found.joined(Scored(lines.points[places], lines.values[places]))
        if turn == _ROUNDS or not len(places):
            break
        closer = np.linspace(lines.points[places - 1], lines.points[places + 1], _PIECES, axis=1)
        lines, length = scored(objective, closer.reshape(-1, closer.shape[2])), _PIECES
    return found


def _room(scores: float) -> int:
    return max(1, int(scores) // _PIECES)
