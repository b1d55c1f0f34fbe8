"""The Gaussian process of `guided_bo`, and the choice of a batch by expected improvement."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import Kernel

from stepsmith._search.acquisition import log_expected_improvement
from stepsmith._search.space import Described

_LENGTH_SCALES = (1.5, 3.0, 6.0)
_SHARED, _OWN = 0.7, 0.44  # about the trend: what like forms share, and what is a form's own
_SLOPE, _SLOPE_SPREAD = 0.6, 0.3  # the prior on the trend along the estimate
_CLOSE_RANKS = 3  # the first few estimates are about as promising as each other
_SHORTLIST = 100


class _TrendAndMatern(Kernel):
    """A line along the first column, and Matérn 5/2 on the others.

    The distances are matrix products: the stock kernels are far slower on thousands of points.
    """

    def __init__(self, length_scale: float) -> None:
        self.length_scale = length_scale

    def __call__(self, a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
        b = a if b is None else b
        p, q = a[:, 1:], b[:, 1:]
        squared = (p * p).sum(axis=1)[:, None] + (q * q).sum(axis=1) - 2 * p @ q.T
        distance = np.sqrt(5 * np.maximum(squared, 0)) / self.length_scale
        matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
        return np.asarray(1 + _SLOPE_SPREAD**2 * np.outer(a[:, 0], b[:, 0]) + _SHARED**2 * matern)

    def diag(self, a: np.ndarray) -> np.ndarray:
        return np.asarray(1 + (_SLOPE_SPREAD * a[:, 0]) ** 2 + _SHARED**2)

    def is_stationary(self) -> bool:
        return False


def choose(
    observed: list[Described], scores: np.ndarray, candidates: list[Described], count: int
) -> list[int]:
    """Indices of the best batch. Each pick counts as observed, which spreads the batch out.

    Only the order of the scores counts, so infeasible forms tie for last and flatten nothing.
    """
    features, estimates = zip(*observed, *candidates, strict=True)
    trend = np.log(rankdata(np.nan_to_num(estimates, nan=np.inf)) + _CLOSE_RANKS)
    points = np.column_stack([trend - trend[: len(observed)].mean(), np.array(features)])
    known, new = points[: len(observed)], points[len(observed) :]
    targets = ndtri((rankdata(scores) - 0.5) / len(scores))
    # Scores repeat exactly, so what the fit takes for noise counts towards an improvement too.
    noise = _OWN**2
    fits = [
        GaussianProcessRegressor(_TrendAndMatern(scale), alpha=noise, optimizer=None).fit(
            known, targets - _SLOPE * known[:, 0]
        )
        for scale in _LENGTH_SCALES
    ]
    process = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    similarity = process.kernel_(new, known)
    mean, weights = _SLOPE * new[:, 0] + similarity @ process.alpha_, similarity @ process.K_inv_

    def gain(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        deviations = np.sqrt(np.maximum(variances, 0) + noise)
        return log_expected_improvement(means, deviations, targets.min()).round(9)

    variance = process.kernel_.diag(new) - (weights * similarity).sum(axis=1)
    short = np.argsort(-gain(mean, variance), kind="stable")[: max(_SHORTLIST, count)]
    covariance = process.kernel_(new[short]) - weights[short] @ similarity[short].T
    picked: list[int] = []
    for _ in range(min(count, len(short))):
        gains = gain(mean[short], covariance.diagonal())
        gains[picked] = -np.inf
        picked.append(int(gains.argmax()))
        column = covariance[:, picked[-1]]
        covariance = covariance - np.outer(column, column) / (column[picked[-1]] + noise)
    return short[picked].tolist()
