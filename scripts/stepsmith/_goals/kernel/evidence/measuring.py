"""The worst error that can be found by looking."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth

Code = Callable[[np.ndarray], np.ndarray]  # a program, in NumPy or compiled

MEASURED_POINTS = 1_000_000
_CHUNK = 25_000
_WORST_KEPT = 300
_CLIMBS, _TRIES = 14, 8
_FIRST_STRIDE = 0.03  # of an axis
_MAP_CELLS = 60


@dataclass(frozen=True)
class Gauge:
    """Measures `code`. `guide` gives the roots roughly; without one, the outputs are the roots."""

    truth: Truth
    known: Sample
    code: Code
    guide: Code | None = None

    def errors(self, points: np.ndarray) -> np.ndarray:
        answers = self.code(points)
        return self.truth.errors(points, answers, self.guide(points) if self.guide else answers)

    def _worst_of(self, points: np.ndarray) -> np.ndarray:
        return points[:, np.argsort(-self.errors(points), kind="stable")[:_WORST_KEPT]]

    def worst_points(self, count: int, seed: int) -> Sample:
        """Of `count` fresh points the worst, each also climbed towards its peak."""
        domain, rng = self.truth.domain, np.random.RandomState(seed)
        sizes = [min(_CHUNK, count - first) for first in range(0, count, _CHUNK)]
        kept = [self._worst_of(domain.searching_points(rng.randint(1, 2**31), n)) for n in sizes]
        peaks = points = self._worst_of(np.unique(np.hstack(kept), axis=1))
        size = points.shape[1]
        for climb in range(_CLIMBS):
            origins = np.tile(peaks, _TRIES)
            shares = domain.shares(origins)
            shares += _FIRST_STRIDE * 0.6**climb * rng.normal(size=shares.shape)
            moved = domain.precision.nearest(domain.at(np.clip(shares, 0, 1)))
            tried = np.hstack([peaks, np.where(domain.contains(moved), moved, origins)])
            best = self.errors(tried).reshape(-1, size).argmax(axis=0)
            peaks = tried[:, best * size + np.arange(size)]
        return self.truth.beside(self.known, np.hstack([points, peaks]))

    def largest_error(self, count: int, seed: int) -> tuple[float, np.ndarray]:
        """The error, and its point."""
        sample = self.worst_points(count, seed).joined(self.known)
        errors = sample.worst(self.code(sample.points))
        return float(errors.max()), sample.points[:, errors.argmax()]

    def error_map(self) -> dict[str, list[Any]]:
        """The worst error in each cell of a grid on the first two parameters; NaN if invalid."""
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
