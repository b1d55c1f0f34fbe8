"""The worst error that can be found by looking."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._goals.kernel.truth import Sample, Truth

Code = Callable[[np.ndarray], np.ndarray]  # from points to answers

MEASURED_POINTS = 1_000_000
_CHUNK = 50_000
_WORST_KEPT = 300
_CLIMBS, _TRIES = 14, 8
_FIRST_STRIDE = 0.03  # of an axis
_MAP_CELLS = 60


def worst_points(truth: Truth, known: Sample, code: Code, count: int, seed: int) -> Sample:
    """Of `count` fresh points the worst, each also climbed towards its peak, with true roots."""
    problem, rng = truth.problem, np.random.RandomState(seed)

    def errors(points: np.ndarray) -> np.ndarray:
        return truth.estimated_errors(points, code(points))

    kept = []
    for first in range(0, count, _CHUNK):
        points = problem.searching_points(rng.randint(1, 2**31), min(_CHUNK, count - first))
        kept.append(points[:, np.argsort(-errors(points), kind="stable")[:_WORST_KEPT]])
    points = np.unique(np.hstack(kept), axis=1)
    points = points[:, np.argsort(-errors(points), kind="stable")[:_WORST_KEPT]]
    peaks, size = points, points.shape[1]
    for climb in range(_CLIMBS):
        shares = np.tile(problem.shares(peaks), _TRIES)
        shares += _FIRST_STRIDE * 0.6**climb * rng.normal(size=shares.shape)
        tried = np.hstack([peaks, problem.at(np.clip(shares, 0, 1))])
        peaks = tried[:, errors(tried).reshape(-1, size).argmax(axis=0) * size + np.arange(size)]
    return truth.beside(known, np.hstack([points, peaks]))


def largest_error(sample: Sample, code: Code) -> tuple[float, np.ndarray]:
    """The error, and its point."""
    errors = np.abs(sample.misses(code(sample.points)))
    return float(errors.max()), sample.points[:, errors.argmax()]


def error_map(truth: Truth, code: Code) -> dict[str, list[Any]]:
    """The worst error in each cell of a grid on the first two parameters."""
    problem = truth.problem
    shown = problem.axes[:2]
    cells = _MAP_CELLS if len(shown) == 2 else 10 * _MAP_CELLS
    shares = np.random.RandomState(0).uniform(size=(len(problem.axes), 2 * _CHUNK))
    points, worst = problem.at(shares), np.zeros((cells,) * len(shown))
    places = tuple((shares[: len(shown)] * cells).astype(int))
    np.maximum.at(worst, places, truth.estimated_errors(points, code(points)))
    edges = [axis.at(np.linspace(0, 1, cells + 1)).tolist() for axis in shown]
    return {"edges": edges, "errors": worst.astype(np.float32).tolist()}
