"""A dense search of one or two constants, where the score is rugged.

Near the edge of stability a rule is chaotic, and hides deep basins a percent wide.
"""

import numpy as np

from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._tuning import cells, sampling
from stepsmith._tuning.objectives import Objective
from stepsmith._tuning.racing import Scored, race, scored
from stepsmith._tuning.zooming import zoom

_MAP, _DENSE = 0.25, 5  # in budgets: each of three maps of the feasible set, and the dense sample
_SCORES_A_PLACE = 250  # a few rugged places need less than that
_MOST_LOOKS, _GAIN = 3, 1e-4  # about the finalists; the relative gain that earns another
_CROSSES, _CROSS_WIDTH = 16, 0.3  # the latter relative to the constant
_WITHIN_REACH = (
    4  # a rugged place matters if its score is at most this many times the best above it
)
_NEIGHBOURS = 1 + 0.025 * np.arange(-2, 3)
_PEAK = 1e-3  # of the score beside it


def comb(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> Scored | None:
    """Finalists that are no worse, or None if the score is smooth wherever it is good."""
    rugged = _rugged(objective, budget, seen, finalists)
    if seen.points.shape[1] == 1:
        return _comb_line(objective, budget, seen, finalists, rugged)
    if not len(rugged):
        return None
    budgets = min(_DENSE, 1 + _SCORES_A_PLACE * len(rugged) // budget)
    dense = objective.promising(sampling.scatter(rugged, budgets * budget, 0.06, 0))
    raced = race(objective, budget // 2, finalists.joined(scored(objective, dense)), 0.1)
    # The deepest basins lie beside shallower ones, so look about the finalists while that pays.
    for turn in range(1, _MOST_LOOKS + 1):
        best = finalists.values[0]
        beside = objective.promising(sampling.scatter(raced.points, budget, 0.03, turn))
        raced = raced.joined(scored(objective, beside))
        lines = scored(objective, _crosses(raced.leaders(_CROSSES, 0.02).points, budget // 2))
        raced = zoom(objective, budget // 4, lines, _arm(budget // 2), raced)
        finalists = raced = race(objective, budget // 4, raced, 0.02)
        if finalists.values[0] > best - _GAIN * abs(best):
            break
    return finalists


def _comb_line(
    objective: Objective, budget: int, seen: Scored, finalists: Scored, rugged: np.ndarray
) -> Scored | None:
    if len(rugged):
        seen = scored(objective, sampling.scatter(rugged, 2 * budget, 0.06, 0))
    seen = seen.joined(finalists)
    along = cells.ranked(np.arange(len(seen.values)), seen.points[:, 0])
    line = Scored(seen.points[along], seen.values[along])
    found = zoom(objective, budget, line, len(along), finalists)
    if found.values.min() < finalists.values[0]:
        return race(objective, budget // 8, found, 1e-6)
    return finalists if len(rugged) else None


def _arm(count: int) -> int:
    return max(3, count // (2 * _CROSSES))


def _crosses(centres: np.ndarray, count: int) -> np.ndarray:
    """Lines through each centre, along each constant. They cut basins that are thin threads."""
    moves = np.linspace(-_CROSS_WIDTH, _CROSS_WIDTH, _arm(count))[:, None] * np.eye(2)[:, None]
    return (centres[:, None, None] * (1 + moves)).reshape(-1, 2)


def _rugged(objective: Objective, budget: int, seen: Scored, finalists: Scored) -> np.ndarray:
    """Points spread over where the score is rugged; none, unless it is so near a good score."""
    regions = cells.regions(np.concatenate([finalists.points[:1], seen.feasible]))
    best = finalists.values[0]
    if not len(_near_peaks(objective, regions, best + _WITHIN_REACH * abs(best))):
        return regions[:0]
    for turn in range(3):  # out to the feasible set's thin arms and nearby islands
        around = sampling.scatter(regions, int(_MAP * budget), 0.3, turn)
        nearby = scored(objective, around).feasible
        regions = cells.regions(np.concatenate([regions, nearby]))
    return cells.regions(_near_peaks(objective, np.concatenate([regions, nearby[: budget // 8]])))


def _near_peaks(
    objective: Objective, points: np.ndarray, ceiling: float = INFEASIBLE
) -> np.ndarray:
    """Those of `points` near which the score has a peak, and dips below `ceiling`.

    A norm's kinks make only troughs, so a peak is a sign of chaos.
    """
    lines = np.multiply.outer(_NEIGHBOURS, points).reshape(-1, points.shape[1])
    values = objective.scores(lines).reshape(len(_NEIGHBOURS), -1)
    values = np.where(values < INFEASIBLE, values, np.nan)
    sides = np.maximum(values[:-2], values[2:])
    peaked = (values[1:-1] - sides > _PEAK * np.abs(sides)).any(axis=0)
    return points.compress(peaked & (values < ceiling).any(axis=0), axis=0)
