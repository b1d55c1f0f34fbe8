"""For a single constant: look closer at every dip of the score, and at every edge, again and again.

Each step of a chaotic rule folds the line once more, so a deep basin lies within a dip of a coarser
sample. That holds where the rule is infeasible too, since failing later grades better.
"""

import numpy as np

from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._tuning import cells
from stepsmith._tuning.objectives import Objective
from stepsmith._tuning.racing import Scored, scored

_ROUNDS, _PIECES = 4, 32
_SHARE = 0.25  # of the budget, for a round's feasible dips, and again for its infeasible ones
_DEPTH = 2  # a dip may be this many times as deep as it is seen to be


def zoom(objective: Objective, budget: int, line: Scored) -> Scored:
    """The best point of each round."""
    along = cells.ranked(np.arange(len(line.values)), line.points[:, 0])
    places, values = line.points[along].T, line.values[along][None]
    room, found = max(1, int(_SHARE * budget) // _PIECES), line.leaders(1, 1.0)
    for _ in range(_ROUNDS):
        left, own, right = values[:, :-2], values[:, 1:-1], values[:, 2:]
        rim = np.maximum(left, right)
        is_edge = (own < INFEASIBLE) & (rim >= INFEASIBLE)
        rows, columns = np.nonzero(is_edge | ((own < left) & (own <= right)))
        own, rim = own[rows, columns], rim[rows, columns]
        order = np.argsort(own, kind="stable")
        is_feasible = own[order] < INFEASIBLE
        with np.errstate(invalid="ignore"):  # infinite, where there was no time
            is_hopeful = (own - _DEPTH * (rim - own) < found.values.min())[order]
        chosen = np.append(order[is_feasible & is_hopeful][:room], order[~is_feasible][:room])
        if not len(chosen):
            break
        low, high = (places[rows[chosen], columns[chosen] + side] for side in (0, 2))
        places = np.linspace(low, high, _PIECES, axis=1)
        closer = scored(objective, places.reshape(-1, 1))
        values, least = closer.values.reshape(places.shape), [closer.values.argmin()]
        found = found.joined(Scored(closer.points[least], closer.values[least]))
    return found
