"""Many Nelder-Mead searches in step, so that one call of the scorer serves them all.

The method (Nelder and Mead, 1965) moves a simplex of n + 1 points in n constants. It reflects the
worst vertex through the others' centroid, and may then expand by 2, contract by 1/2, or shrink the
whole simplex by 1/2. It needs no derivative, so the kinks of a norm do not trouble it, and it
adapts to narrow valleys. A search restarts when it has collapsed, which frees it if it stalled on a
kink.

Each search is a state machine that wants one score at a time: a *tick*. Numba compiles these
functions, and `compact()` only tells it not to unroll their loops.
"""

from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning.backends.compiling import compact, inlined, kernel
from stepsmith._goals.rule.tuning.backends.native.driver import Plan, score_many
from stepsmith._goals.rule.tuning.sampling import Bounds

# A search's phase says what its trial point is. From 1 up, it is that vertex of a new simplex.
_REFLECTED = -1
_EXPANDED = -2
_CONTRACTED = -3

# A search restarts when its vertices' scores agree to this share. A smaller one gives more digits,
# and leaves a stalled search stuck for longer.
_COLLAPSED = 1e-10


class Searches(NamedTuple):
    """The state of some Nelder-Mead searches over n constants."""

    vertices: np.ndarray  # (searches, n + 2, n): the simplex, best first, and then the reflection
    values: np.ndarray  # (searches, n + 2): their scores
    phase: np.ndarray  # (searches,)
    restarts: np.ndarray  # (searches,): how often each has collapsed
    trials: np.ndarray  # (searches, n): the points that wait for their scores
    low: np.ndarray  # (n,): the bounds of each constant
    high: np.ndarray


def begin(points: np.ndarray, values: np.ndarray, bounds: Bounds, spread: float) -> Searches:
    """Start a search at each row of `points`, whose scores are `values`.

    The first simplex's sides are `spread` times the size of each constant.
    """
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
    """Return the `chosen` searches. If that is a slice, they share their memory with `searches`."""
    vertices, values, phase, restarts, trials = (array[chosen] for array in searches[:5])
    return Searches(vertices, values, phase, restarts, trials, searches.low, searches.high)


def best(searches: Searches) -> tuple[np.ndarray, np.ndarray]:
    """Return the best point of each search, and its score."""
    rows, vertex = np.arange(len(searches.values)), searches.values.argmin(axis=1)
    return searches.vertices[rows, vertex], searches.values[rows, vertex]


@inlined
def _ask_vertex(s: Searches, i: int, vertex: int) -> None:
    """Make one of its vertices the next trial of search `i`."""
    compact()
    s.phase[i] = vertex
    for j in range(s.trials.shape[1]):
        s.trials[i, j] = s.vertices[i, vertex, j]


@inlined
def _surround(s: Searches, i: int, spread: float) -> None:
    """Give search `i` a new simplex at its best vertex, with sides `spread` times each constant."""
    compact()
    dimension = s.trials.shape[1]
    for vertex in range(1, dimension + 1):
        for j in range(dimension):
            s.vertices[i, vertex, j] = s.vertices[i, 0, j]
        centre = s.vertices[i, 0, vertex - 1]
        side = spread * (abs(centre) if centre else 1e-3)
        if (s.restarts[i] >> (vertex - 1)) & 1:  # each restart points into another orthant
            side = -side
        low, high = s.low[vertex - 1], s.high[vertex - 1]
        moved = centre + side if low <= centre + side <= high else centre - side
        s.vertices[i, vertex, vertex - 1] = min(max(moved, low), high)
        s.values[i, vertex] = np.inf
    _ask_vertex(s, i, 1)


@kernel
def _surround_all(s: Searches, spread: float) -> None:
    """Give every search a new simplex at its best vertex."""
    compact()
    for i in range(len(s.phase)):
        _surround(s, i, spread)


@inlined
def _ask_along(s: Searches, i: int, distance: float, phase: int) -> None:
    """Make search `i` try a point on the line from its worst vertex through the others' centroid.

    `distance` counts from the centroid, where 1 is the reflection. `phase` names the move.
    """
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
    """Store search `i`'s trial point, whose score is `value`, as this vertex."""
    compact()
    s.values[i, vertex] = value
    for j in range(s.trials.shape[1]):
        s.vertices[i, vertex, j] = s.trials[i, j]


@inlined
def _swap(s: Searches, i: int, a: int, b: int) -> None:
    """Exchange two vertices of search `i`, with their scores."""
    compact()
    s.values[i, a], s.values[i, b] = s.values[i, b], s.values[i, a]
    for j in range(s.trials.shape[1]):
        s.vertices[i, a, j], s.vertices[i, b, j] = s.vertices[i, b, j], s.vertices[i, a, j]


@inlined
def _next_iteration(s: Searches, i: int) -> None:
    """Sort search `i`'s vertices, and then reflect the worst, or restart if it has collapsed."""
    compact()
    dimension = s.trials.shape[1]
    for last in range(1, dimension + 1):  # insertion sort
        vertex = last
        while vertex and s.values[i, vertex] < s.values[i, vertex - 1]:
            _swap(s, i, vertex, vertex - 1)
            vertex -= 1
    if s.values[i, dimension] - s.values[i, 0] <= _COLLAPSED * abs(s.values[i, 0]):
        s.restarts[i] += 1
        _surround(s, i, 0.3 * 0.05 ** (s.restarts[i] % 3))  # three sizes in turn
    else:
        _ask_along(s, i, 1.0, _REFLECTED)


@inlined
def _shrink(s: Searches, i: int) -> None:
    """Move search `i`'s vertices halfway to its best one, and begin to score them again."""
    compact()
    dimension = s.trials.shape[1]
    for vertex in range(1, dimension + 1):
        s.values[i, vertex] = np.inf
        for j in range(dimension):
            s.vertices[i, vertex, j] = 0.5 * (s.vertices[i, 0, j] + s.vertices[i, vertex, j])
    _ask_vertex(s, i, 1)


@kernel
def tell(s: Searches, scores: np.ndarray) -> None:
    """Take the scores of `s.trials`, and put the next trials there."""
    compact()
    worst = s.trials.shape[1]
    reflection = worst + 1
    for i in range(len(scores)):
        value, phase = scores[i], s.phase[i]
        if phase > 0:  # a vertex of a new simplex
            s.values[i, phase] = value
            if phase < worst:
                _ask_vertex(s, i, phase + 1)
                continue
        elif phase == _REFLECTED:
            _keep_trial(s, i, reflection, value)
            if value < s.values[i, 0]:
                _ask_along(s, i, 2.0, _EXPANDED)
                continue
            if value >= s.values[i, worst - 1]:  # contract, outside or inside
                _ask_along(s, i, 0.5 if value < s.values[i, worst] else -0.5, _CONTRACTED)
                continue
            _swap(s, i, worst, reflection)
        elif value < min(s.values[i, reflection], s.values[i, worst]):
            _keep_trial(s, i, worst, value)  # the expansion or the contraction succeeded
        elif phase == _EXPANDED:  # it failed, so the reflection is kept
            _swap(s, i, worst, reflection)
        else:  # the contraction failed
            _shrink(s, i)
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
    """Advance every search by `ticks` scores, all in machine code.

    `plan` is the scorer's program and `slabs` its workspace. `scores` has room for one score a
    search.
    """
    compact()
    for _ in range(ticks):
        score_many(plan, slabs, s.trials, scores)
        tell(s, scores)
