"""Many Nelder-Mead searches in step, one in each lane of the scorer.

The method needs no derivative, so the kinks of a norm do not trouble it, and it adapts to narrow
valleys. Each search restarts when it has collapsed, which frees it if it stalled on a kink.
"""

from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import compact, inlined, kernel
from stepsmith._goals.rule.tuning.backends.native.driver import Plan, score_many
from stepsmith._goals.rule.tuning.sampling import Bounds

# What a search's trial point is. Values from 1 up: that vertex of a new simplex.
_REFLECTED, _EXPANDED, _CONTRACTED = -1, -2, -3
_COLLAPSED = 1e-10


class Searches(NamedTuple):
    vertices: np.ndarray  # [search, vertex, constant], best first; the extra one is the reflection
    values: np.ndarray
    phase: np.ndarray
    restarts: np.ndarray
    trials: np.ndarray
    low: np.ndarray  # the bounds of each constant
    high: np.ndarray


def begin(points: np.ndarray, values: np.ndarray, bounds: Bounds, spread: float) -> Searches:
    count, dimension = points.shape
    searches = Searches(
        np.repeat(points[:, None], dimension + 2, axis=1),
        np.repeat(values[:, None], dimension + 2, axis=1),
        np.ones(count, np.int64),
        np.zeros(count, np.int64),
        np.empty_like(points),
        *bounds,
    )
    _surround_all(searches, spread)
    return searches


def subset(searches: Searches, chosen: np.ndarray | slice) -> Searches:
    """A slice shares its memory with `searches`."""
    vertices, values, phase, restarts, trials = (array[chosen] for array in searches[:5])
    return Searches(vertices, values, phase, restarts, trials, searches.low, searches.high)


def best(searches: Searches) -> tuple[np.ndarray, np.ndarray]:
    rows, vertex = np.arange(len(searches.values)), searches.values.argmin(axis=1)
    return searches.vertices[rows, vertex], searches.values[rows, vertex]


@inlined
def _ask_vertex(s: Searches, i: int, vertex: int) -> None:
    compact()
    s.phase[i] = vertex
    for j in range(s.trials.shape[1]):
        s.trials[i, j] = s.vertices[i, vertex, j]


@inlined
def _surround(s: Searches, i: int, spread: float) -> None:
    """A new simplex about the best vertex, with sides in proportion to the constants."""
    compact()
    dimension = s.trials.shape[1]
    for vertex in range(1, dimension + 1):
        for j in range(dimension):
            s.vertices[i, vertex, j] = s.vertices[i, 0, j]
        centre = s.vertices[i, 0, vertex - 1]
        side = (
            spread
            * (abs(centre) if centre else 1e-3)
            * (1 - 2 * ((s.restarts[i] >> (vertex - 1)) & 1))
        )
        low, high = s.low[vertex - 1], s.high[vertex - 1]
        moved = centre + side if low <= centre + side <= high else centre - side
        s.vertices[i, vertex, vertex - 1] = min(max(moved, low), high)
        s.values[i, vertex] = np.inf
    _ask_vertex(s, i, 1)


@kernel
def _surround_all(s: Searches, spread: float) -> None:
    compact()
    for i in range(len(s.phase)):
        _surround(s, i, spread)


@inlined
def _ask_along(s: Searches, i: int, distance: float, phase: int) -> None:
    """Try the point at `distance` beyond the centroid, away from the worst vertex."""
    compact()
    dimension = s.trials.shape[1]
    s.phase[i] = phase
    for j in range(dimension):
        centroid = 0.0
        for vertex in range(dimension):
            centroid += s.vertices[i, vertex, j]
        centroid /= dimension
        trial = centroid + distance * (centroid - s.vertices[i, dimension, j])
        s.trials[i, j] = min(max(trial, s.low[j]), s.high[j])


@inlined
def _keep_trial(s: Searches, i: int, vertex: int, value: float) -> None:
    compact()
    s.values[i, vertex] = value
    for j in range(s.trials.shape[1]):
        s.vertices[i, vertex, j] = s.trials[i, j]


@inlined
def _swap(s: Searches, i: int, a: int, b: int) -> None:
    compact()
    s.values[i, a], s.values[i, b] = s.values[i, b], s.values[i, a]
    for j in range(s.trials.shape[1]):
        s.vertices[i, a, j], s.vertices[i, b, j] = s.vertices[i, b, j], s.vertices[i, a, j]


@inlined
def _next_iteration(s: Searches, i: int) -> None:
    compact()
    dimension = s.trials.shape[1]
    for last in range(1, dimension + 1):
        vertex = last
        while vertex and s.values[i, vertex] < s.values[i, vertex - 1]:
            _swap(s, i, vertex, vertex - 1)
            vertex -= 1
    if s.values[i, dimension] - s.values[i, 0] <= _COLLAPSED * abs(s.values[i, 0]):
        s.restarts[i] += 1
        _surround(s, i, 0.3 * 0.05 ** (s.restarts[i] % 3))
    else:
        _ask_along(s, i, 1.0, _REFLECTED)


@kernel
def tell(s: Searches, scores: np.ndarray) -> None:
    """Take the scores of `s.trials`, and put the next trials there."""
    compact()
    worst = s.trials.shape[1]
    reflection = worst + 1
    for i in range(len(scores)):
        value, phase = scores[i], s.phase[i]
        if phase > 0:
            s.values[i, phase] = value
            if phase < worst:
                _ask_vertex(s, i, phase + 1)
                continue
        elif phase == _REFLECTED:
            _keep_trial(s, i, reflection, value)
            if value < s.values[i, 0]:
                _ask_along(s, i, 2.0, _EXPANDED)
                continue
            if value >= s.values[i, worst - 1]:
                _ask_along(s, i, 0.5 if value < s.values[i, worst] else -0.5, _CONTRACTED)
                continue
            _swap(s, i, worst, reflection)
        elif value < min(s.values[i, reflection], s.values[i, worst]):
            _keep_trial(s, i, worst, value)
        elif phase == _EXPANDED:
            _swap(s, i, worst, reflection)
        else:
            for vertex in range(1, worst + 1):
                s.values[i, vertex] = np.inf
                for j in range(worst):
                    s.vertices[i, vertex, j] = 0.5 * (
                        s.vertices[i, 0, j] + s.vertices[i, vertex, j]
                    )
            _ask_vertex(s, i, 1)
            continue
        _next_iteration(s, i)


@kernel
def run_compiled(
    s: Searches,
    ticks: int,
    plan: Plan,
    slabs: np.ndarray,
    scores: np.ndarray,
) -> None:
    compact()
    for _ in range(ticks):
        score_many(plan, slabs, s.trials, scores)
        tell(s, scores)
