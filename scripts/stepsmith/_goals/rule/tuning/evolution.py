"""CMA-ES a whole generation at a time, with the settings of Hansen's tutorial (arXiv:1604.00772).

It learns the shape of a narrow valley, and only ranks points, so kinks and bounds do no harm.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.sampling import Bounds

_COLLAPSED = 1e-9  # the spread of a generation's scores, relative to the best


class Strategy:
    """Points are drawn about `centre`; the columns of `axes` are the first moves' typical sizes."""

    def __init__(
        self,
        centre: np.ndarray,
        axes: np.ndarray,
        bounds: Bounds,
        count: int,
        seed: int,
    ) -> None:
        self._centre, self._axes, self._bounds = centre, axes, bounds
        self._random, size = np.random.Generator(np.random.PCG64(seed)), len(centre)
        weights = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
        good, bad = np.maximum(weights, 0), np.minimum(weights, 0)
        self._good, bad = good / good.sum(), bad / -bad.sum()
        self._mass = mass = 1 / (self._good @ self._good)
        self._size_rate = (mass + 2) / (size + mass + 5)
        self._damping = 1 + self._size_rate + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1)
        self._path_rate = (4 + mass / size) / (size + 4 + 2 * mass / size)
        self._path_weight = one = 2 / ((size + 1.3) ** 2 + mass)
        many = min(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
        shun = min(1 + one / many, 1 + 2 / (bad @ bad) / (mass + 2), (1 - one - many) / size / many)
        self._weights = many * (self._good + shun * bad)
        self._shape, self._step = np.eye(size), 1.0
        self._size_path, self._path = np.zeros(size), np.zeros(size)
        self._factor = self._shape
        self.is_done = False

    def ask(self) -> np.ndarray:
        self._normal = self._random.standard_normal((len(self._good), len(self._centre)))
        self._moves = self._normal @ self._factor.T
        return (self._centre + self._moves @ (self._step * self._axes.T)).clip(*self._bounds)

    def tell(self, scores: np.ndarray) -> None:
        order, size = np.argsort(scores, kind="stable"), len(self._centre)
        normal, moves = self._normal[order], self._moves[order]
        move = self._good @ moves
        self._centre = (self._centre + self._step * (self._axes @ move)).clip(*self._bounds)
        self._size_path = self._faded(self._size_path, self._good @ normal, self._size_rate)
        self._path = self._faded(self._path, move, self._path_rate)
        # The worse half shrinks the shape, scaled so that it stays positive definite.
        lengths = np.einsum("ij,ij->i", normal, normal)
        weights = self._weights * np.where(self._weights < 0, size / lengths, 1.0)
        kept = 1 - self._path_weight - self._weights.sum()
        self._shape = kept * self._shape + (moves.T * weights) @ moves
        self._shape += self._path_weight * np.outer(self._path, self._path)
        expected = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        surplus = math.sqrt(self._size_path @ self._size_path) / expected - 1
        self._step *= math.exp(min(1.0, self._size_rate / self._damping * surplus))
        best, typical = scores[order[0]], scores[order[len(order) * 3 // 4]]
        self.is_done = not typical > best + _COLLAPSED * abs(best)
        try:
            self._factor = np.linalg.cholesky(self._shape)
        except np.linalg.LinAlgError:  # too thin for floating point
            self.is_done = True

    def _faded(self, path: np.ndarray, move: np.ndarray, rate: float) -> np.ndarray:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mass) * move
