"""The `fast` tuner: sample widely, then race local searches from the best distinct samples."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stepsmith._expressions.rules import Rule
from stepsmith._scoring.cost import sample_budget
from stepsmith._scoring.kernel import INFEASIBLE
from stepsmith._study.study import Study
from stepsmith._tuning import simplex
from stepsmith._tuning.fit import Fit, first_feasible
from stepsmith._tuning.objectives import Compiled, Objective, Simulated

# Shares of the budget: the first sample, the second, then each heat of the race.
_WIDE, _NEAR, _HEATS = 0.35, 0.15, (0.25, 0.12, 0.13)
_TICKS_A_CONSTANT = 10
_DECADES = 7
_ROOM_TO_EXPLORE = 64
_CHEAP_SECONDS = 0.02
_RUGGED_EFFORT = 32


@lru_cache(maxsize=64)
def _sample(count: int, dimension: int, low: float, high: float) -> np.ndarray:
    """Good constants span many decades, and are often near 0, 1 or -1."""
    rng = np.random.RandomState(dimension)
    shape = (count, dimension)
    largest = max(abs(low), abs(high))
    signs = rng.choice([-1.0, 1.0], shape)
    kinds = [
        signs * largest * 10 ** -rng.uniform(0, _DECADES / 2 + max(0, np.log10(largest)), shape),
        signs * largest * 10 ** -rng.uniform(0, _DECADES + max(0, np.log10(largest)), shape),
        rng.uniform(-1.2, 1.2, shape),
        rng.uniform(low, high, shape),
        signs * (1 + rng.choice([-1.0, 1.0], shape) * 10 ** -rng.uniform(0.5, 4, shape)),
        signs * 10 ** -rng.uniform(_DECADES, 2 * _DECADES, shape),
    ]
    kinds.append(rng.normal(0, 2, shape))
    points = np.choose(
        rng.choice(len(kinds), shape, p=[0.3, 0.15, 0.14, 0.06, 0.04, 0.02, 0.29]), kinds
    )
    # Textbook rules sit at whole numbers, in basins that narrow as they converge faster.
    corners = min(count // 8, 8 * 3**dimension)
    points[:corners] = rng.choice(
        [-1.0, 0.0, 1.0, -2.0, 2.0, -0.5, 0.5],
        (corners, dimension),
        p=[0.25, 0.2, 0.25, *[0.075] * 4],
    )
    outside = (points < low) | (points > high)
    mirrored = np.where((-points >= low) & (-points <= high), -points, kinds[3])
    return np.where(outside, mirrored, points)


@lru_cache(maxsize=16)
def _jitter(count: int, dimension: int, rugged: bool) -> np.ndarray:
    rng = np.random.RandomState(0)
    widths = 0.05 if rugged else 10 ** rng.uniform(-1.5, -0.2, (count, 1))
    return np.exp(rng.normal(size=(count, dimension)) * widths)


def _first_in_each(cells: np.ndarray) -> np.ndarray:
    """Indices of the first of each distinct row. Irrational weights make one number of a row."""
    names = (cells * np.sqrt(np.arange(cells.shape[1]) + np.pi)).sum(axis=1)
    return np.sort(np.unique(names, return_index=True)[1])


def _distinct_best(points: np.ndarray, values: np.ndarray, count: int, radius: float) -> np.ndarray:
    """The best point of each of the best `count` cells, whose sides are `radius` in log size."""
    looked_at = min(len(values) - 1, 24 * count)
    leading = np.flatnonzero(values <= np.partition(values, looked_at)[looked_at])
    order = leading[np.argsort(values[leading], kind="stable")]
    order = order[_first_in_each(np.floor(np.arcsinh(points[order] * 1e30) / radius))]
    # Points that differ only in a constant too small to matter score alike.
    ranked = values[order]
    with np.errstate(invalid="ignore"):
        fresh = np.append(True, np.diff(ranked) > 1e-4 * radius * np.abs(ranked[1:]))
    return np.concatenate([order[fresh], order[~fresh]])[:count]


def _regions(points: np.ndarray) -> np.ndarray:
    """One point from each cell of a grid that is even in the large constants, where samples are thin."""
    largest = np.abs(points).max(axis=0, initial=1e-300)
    return points[_first_in_each(np.floor(np.arcsinh(points / largest * 8) * 16))]


def _rugged_points(objective: Objective, points: np.ndarray) -> np.ndarray:
    """Those of `points` near which the score has a peak. A norm's kinks make only troughs."""
    lines = points[:, None] * (1 + 0.012 * np.arange(-2, 3))[:, None]
    values = objective.scores(lines.reshape(-1, points.shape[1])).reshape(len(points), -1)
    values = np.where(values < INFEASIBLE, values, np.nan)
    sides = np.maximum(values[:, :-2], values[:, 2:])
    peaks: np.ndarray = (values[:, 1:-1] - sides > 1e-3 * np.abs(sides)).any(axis=1)
    return points[peaks]


def tune_fast(study: Study, rule: Rule, threads: int = 1) -> Fit:
    """The same study and rule always give the same fit."""
    dimension, bounds = len(rule.constants), study.settings.bounds.constants
    if not dimension:
        return first_feasible(study, rule, [()])
    objective = (Compiled if study.is_compiled else Simulated)(study, rule, threads)
    budget = sample_budget(study, rule.expr.size, dimension)
    points = _sample(max(1, int(budget * _WIDE)), dimension, *bounds)
    values = objective.scores(points)
    if values.min() >= INFEASIBLE:
        budget = min(budget, max(budget // 8, 2000))  # most such forms have no feasible point
    parents = points[_distinct_best(points, values, max(2, budget // 200), 0.3)]
    finalists, scores = _race(objective, budget, points, values, parents, rugged=False)

    # Chaotic rules hide deep basins a percent wide. With few constants they can be combed out.
    if dimension <= 2 and budget * objective.cost < _CHEAP_SECONDS and scores[0] < INFEASIBLE:
        regions = _regions(np.vstack([finalists[:1], points[values < INFEASIBLE]]))
        if len(_rugged_points(objective, regions[:: 1 + len(regions) // 250])):
            around = np.resize(regions, (budget // 4, dimension))
            around = np.clip(around * _jitter(*around.shape, rugged=False), *bounds)
            around = around[objective.scores(around) < INFEASIBLE]
            parents = _rugged_points(objective, np.vstack([regions, around]))
            finalists, scores = _race(
                objective, budget, finalists, scores, _regions(parents), rugged=True
            )
    fit = first_feasible(study, rule, finalists[scores < INFEASIBLE][:4])
    return replace(fit, note=fit.note or objective.note)


def _race(
    objective: Objective,
    budget: int,
    points: np.ndarray,
    values: np.ndarray,
    parents: np.ndarray,
    rugged: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample near `parents`, then race from the best points. Returns the finalists, best first."""
    dimension, bounds = points.shape[1], objective.study.settings.bounds.constants
    jitter = _jitter(
        max(1, int(budget * _NEAR)) * (_RUGGED_EFFORT if rugged else 1), dimension, rugged
    )
    children = np.clip(np.resize(parents, jitter.shape) * jitter, *bounds)
    points, values = np.vstack([points, children]), np.append(values, objective.scores(children))

    count = _whole_packs(budget * _HEATS[0] / _TICKS_A_CONSTANT / dimension, objective.width)
    radius = (0.1 if rugged else 0.5) / count ** (1 / dimension)
    starts = _distinct_best(points, values, count, radius)
    if count >= _ROOM_TO_EXPLORE and not rugged:
        # A deep basin is often steep, so that the samples on its sides look poor.
        order = np.flatnonzero(values < INFEASIBLE)
        order = order[np.argsort(values[order], kind="stable")]
        outposts = order[_first_in_each(np.floor(np.arcsinh(points[order] * 2) * 3))]
        starts = np.concatenate([outposts[~np.isin(outposts, starts)][: count // 2], starts])[
            :count
        ]
    searches = simplex.begin(
        points[starts], np.minimum(values[starts], 1e300), bounds, min(radius, 0.25)
    )
    for heat, share in enumerate(_HEATS):
        if heat:
            count = _whole_packs(count / 4, objective.width)
            searches = simplex.subset(
                searches, _distinct_best(*simplex.best(searches), count, radius / 4)
            )
        searches = objective.polish(searches, int(budget * share / count))
    points, values = simplex.best(searches)
    ranked = np.argsort(values, kind="stable")
    return points[ranked], values[ranked]


def _whole_packs(count: float, width: int) -> int:
    return max(1, int(count) // width) * width
