"""The worst error that a search can find: random points, and a climb from the worst of them.

It is a lower bound on the true worst error, as a proof gives an upper one. Arrays of points have
the shape (parameters, points).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth

Code = Callable[[np.ndarray], np.ndarray]  # a program, in NumPy or compiled

# More points, climbs and tries find narrower peaks of the error, and take longer.
MEASURED_POINTS = 1_000_000
_CHUNK = 25_000  # points at a time, which bounds the memory
_WORST_KEPT = 300  # points from which to climb
_CLIMBS = 14
_TRIES = 8  # random moves of each point in one climb
_FIRST_STRIDE = 0.03  # of an axis
_SHRINKING = 0.6  # of the stride, from one climb to the next
_MAP_CELLS = 60  # along each axis of the report's map


@dataclass(frozen=True)
class Gauge:
    """The means to measure the error of `code` against the true roots.

    `known` has roots on the branch that is meant. `guide` gives the roots roughly, as starts for
    finding the true ones. Without it, the code's outputs are the roots.
    """

    truth: Truth
    known: Sample
    code: Code
    guide: Code | None = None

    def errors(self, points: np.ndarray) -> np.ndarray:
        """Return the error at each point, against the root that lies beside the guide's."""
        answers = self.code(points)
        return self.truth.errors(points, answers, self.guide(points) if self.guide else answers)

    def _worst_of(self, points: np.ndarray) -> np.ndarray:
        """Return the few points with the largest errors."""
        return points[:, np.argsort(-self.errors(points), kind="stable")[:_WORST_KEPT]]

    def worst_points(self, count: int, seed: int) -> Sample:
        """Return the worst of `count` fresh points, and the peaks that they climb to.

        The climb is a random search with a shrinking stride. The sample's roots are followed from
        the known ones, so code that is on another branch shows its error.
        """
        domain, rng = self.truth.domain, np.random.RandomState(seed)
        sizes = [min(_CHUNK, count - first) for first in range(0, count, _CHUNK)]
        kept = [self._worst_of(domain.searching_points(rng.randint(1, 2**31), n)) for n in sizes]
        peaks = points = self._worst_of(np.unique(np.hstack(kept), axis=1))
        size = points.shape[1]
        for climb in range(_CLIMBS):
            origins = np.tile(peaks, _TRIES)
            shares = domain.shares(origins)
            shares += _FIRST_STRIDE * _SHRINKING**climb * rng.normal(size=shares.shape)
            moved = domain.precision.nearest(domain.at(np.clip(shares, 0, 1)))
            tried = np.hstack([peaks, np.where(domain.contains(moved), moved, origins)])
            best = self.errors(tried).reshape(-1, size).argmax(axis=0)
            peaks = tried[:, best * size + np.arange(size)]
        return self.truth.beside(self.known, np.hstack([points, peaks]))

    def largest_error(self, count: int, seed: int) -> tuple[float, np.ndarray]:
        """Return the largest error found, on fresh points and the known ones, and its point."""
        sample = self.worst_points(count, seed).joined(self.known)
        errors = sample.worst(self.code(sample.points))
        return float(errors.max()), sample.points[:, errors.argmax()]

    def error_map(self) -> dict[str, list[Any]]:
        """Return the worst error in each cell of a grid on the first two parameters.

        `edges` has the cells' edges along each axis. `errors` is NaN in a cell with no valid point.
        """
        domain = self.truth.domain
        shown = domain.axes[:2]
        cells = _MAP_CELLS if len(shown) == 2 else 10 * _MAP_CELLS
        shares = np.random.RandomState(0).uniform(size=(len(domain), 2 * _CHUNK))
        points = domain.precision.nearest(domain.at(shares))
        is_valid = domain.contains(points)
        shares, points = shares[:, is_valid], points[:, is_valid]
        worst = np.full((cells,) * len(shown), np.nan)
        places = tuple((shares[: len(shown)] * cells).astype(int))
        np.fmax.at(worst, places, self.errors(points))
        edges = [axis.at(np.linspace(0, 1, cells + 1)).tolist() for axis in shown]
        return {"edges": edges, "errors": worst.astype(np.float32).tolist()}
