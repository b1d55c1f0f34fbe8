"""The covariance matrix adaptation evolution strategy, CMA-ES, a whole generation at a time.

Each generation draws points x = m + sigma A y, with y from N(0, C), and ranks them by their scores.
The mean m moves to a weighted mean of the better half. C learns the shape of a narrow valley, and
sigma its scale. Only ranks count, so kinks and infeasible points do no harm. A is a fixed scaling.

The symbols and the settings are those of Hansen's tutorial (2016, arXiv:1604.00772), with its
negative weights. We factor C by Cholesky, clip points to the bounds, and leave out h_sigma.
"""

import math

import numpy as np

from stepsmith._goals.rule.tuning.sampling import Bounds

# A run ends when three quarters of a generation score within this share of its best. A smaller
# share gives more digits, and leaves fewer scores for a restart.
_COLLAPSED = 1e-9


class CmaEs:
    """One run of CMA-ES. Call `ask` and `tell` in turn, until `is_done`.

    The first generation is drawn about `centre`. The columns of `axes`, which is A, are its typical
    moves. Every generation has `count` points.
    """

    def __init__(
        self,
        centre: np.ndarray,
        axes: np.ndarray,
        bounds: Bounds,
        count: int,
        seed: int,
    ) -> None:
        self._axes = axes
        self._bounds = bounds
        self._random = np.random.Generator(np.random.PCG64(seed))
        n = len(centre)
        self._set_learning_rates(n, count)
        self._mean = centre
        self._sigma = 1.0
        self._covariance: np.ndarray = np.eye(n)
        self._cholesky = self._covariance
        self._sigma_path = np.zeros(n)  # p_sigma
        self._covariance_path = np.zeros(n)  # p_c
        self.is_done = False

    def _set_learning_rates(self, n: int, count: int) -> None:
        """Set the tutorial's default weights and rates, for `n` unknowns and `count` points."""
        by_rank = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
        positive, negative = np.maximum(by_rank, 0), np.minimum(by_rank, 0)
        positive, negative = positive / positive.sum(), negative / -negative.sum()
        self._mean_weights = positive
        self._mu_eff = mu_eff = 1 / (positive @ positive)

        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self._d_sigma = 1 + self._c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)

        self._c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        self._c_1 = c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = min(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        negative_scale = min(
            1 + c_1 / c_mu,
            1 + 2 / (negative @ negative) / (mu_eff + 2),
            (1 - c_1 - c_mu) / n / c_mu,
        )
        self._covariance_weights = c_mu * (positive + negative_scale * negative)

    def ask(self) -> np.ndarray:
        """Draw the next generation, and return its points as rows."""
        self._z = self._random.standard_normal((len(self._mean_weights), len(self._mean)))
        self._y = self._z @ self._cholesky.T
        return (self._mean + self._y @ (self._sigma * self._axes.T)).clip(*self._bounds)

    def tell(self, scores: np.ndarray) -> None:
        """Update the distribution from the scores of the points that `ask` gave last."""
        order = np.argsort(scores, kind="stable")
        z, y = self._z[order], self._y[order]
        mean_y = self._mean_weights @ y
        self._mean = (self._mean + self._sigma * (self._axes @ mean_y)).clip(*self._bounds)
        self._adapt_covariance(z, y, mean_y)
        self._adapt_sigma(self._mean_weights @ z)

        best, upper_quartile = scores[order[0]], scores[order[len(order) * 3 // 4]]
        self.is_done = not upper_quartile > best + _COLLAPSED * abs(best)
        try:
            self._cholesky = np.linalg.cholesky(self._covariance)
        except np.linalg.LinAlgError:  # too thin for floating point
            self.is_done = True

    def _adapt_covariance(self, z: np.ndarray, y: np.ndarray, mean_y: np.ndarray) -> None:
        """Apply the rank-mu and rank-one updates to C. The rows of `z` and `y` come best first."""
        path = self._covariance_path = self._cumulated(self._covariance_path, mean_y, self._c_c)
        # The worse half shrinks C, scaled so that it stays positive definite.
        squared_lengths = np.einsum("ij,ij->i", z, z)
        is_negative = self._covariance_weights < 0
        weights = self._covariance_weights * np.where(is_negative, len(path) / squared_lengths, 1.0)
        kept = 1 - self._c_1 - self._covariance_weights.sum()
        self._covariance = kept * self._covariance + (y.T * weights) @ y
        self._covariance += self._c_1 * np.outer(path, path)

    def _adapt_sigma(self, mean_z: np.ndarray) -> None:
        """Raise sigma if recent moves add up to more than random ones would, and else lower it."""
        path = self._sigma_path = self._cumulated(self._sigma_path, mean_z, self._c_sigma)
        n = len(path)
        expected_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))  # of N(0, I)
        surplus = math.sqrt(path @ path) / expected_length - 1
        self._sigma *= math.exp(min(1.0, self._c_sigma / self._d_sigma * surplus))

    def _cumulated(self, path: np.ndarray, move: np.ndarray, rate: float) -> np.ndarray:
        """Return an evolution path, a fading sum of the mean's moves, after one more `move`."""
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mu_eff) * move
