"""The Gaussian process of `guided_bo`, and the choice of a batch by expected improvement.

Each form comes with a vector p of features, and a quick estimate of its score. Scores span many
orders of magnitude and may be infinite, so the process models y, the normal quantile of a score's
rank. With t the centred logarithm of the estimate's rank,

    y = a + b t + u(p) + e.

The offset a and the slope b have normal priors, so the process learns how far to trust the
estimates. u has a Matérn 5/2 covariance: it is what similar forms share. e is independent from form
to form. The posterior is that of Rasmussen and Williams (2006, section 2.2).

To change the kernel, edit `_TrendAndMatern`. To change the acquisition function, edit
`_acquisition`. The paper's search has its own of each, in `latent_bo.py`.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import Kernel

from stepsmith._search.acquisition import log_expected_improvement
from stepsmith._search.space import Described

# The likeliest of these is used. Unlike forms lie about 2 apart, and three fits are far quicker
# than a continuous optimisation.
_LENGTH_SCALES = (1.5, 3.0, 6.0)
# The standard deviations of u and e. The larger u's share, the more one score says about others.
_SHARED_DEVIATION = 0.7
_OWN_DEVIATION = 0.44
_OWN_VARIANCE = _OWN_DEVIATION**2
# The prior on b: how far the estimates are trusted at first, and how soon scores overrule that.
_SLOPE_MEAN = 0.6
_SLOPE_DEVIATION = 0.3
_RANK_OFFSET = 3  # added before the logarithm, as the first few estimates are about equally good
_SHORTLIST = 100  # a batch comes from this many candidates; their covariance costs its square


class _TrendAndMatern(Kernel):
    """The covariance of a + b t + u(p). A point is a row that holds t and then p.

    The distances are matrix products: the stock kernels are far slower on thousands of points.
    """

    def __init__(self, length_scale: float) -> None:
        self.length_scale = length_scale

    def __call__(self, a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
        """Return the covariance of each row of `a` with each row of `b`, or of `a` itself."""
        b = a if b is None else b
        p, q = a[:, 1:], b[:, 1:]
        squared = (p * p).sum(axis=1)[:, None] + (q * q).sum(axis=1) - 2 * p @ q.T
        distance = np.sqrt(5 * np.maximum(squared, 0)) / self.length_scale
        matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
        trend = 1 + _SLOPE_DEVIATION**2 * np.outer(a[:, 0], b[:, 0])
        return np.asarray(trend + _SHARED_DEVIATION**2 * matern)

    def diag(self, a: np.ndarray) -> np.ndarray:
        """Return the prior variance at each row of `a`."""
        return np.asarray(1 + (_SLOPE_DEVIATION * a[:, 0]) ** 2 + _SHARED_DEVIATION**2)

    def is_stationary(self) -> bool:
        """Return False: the trend's covariance depends on more than the points' difference."""
        return False


def choose(
    observed: list[Described], scores: np.ndarray, candidates: list[Described], count: int
) -> list[int]:
    """Return the indices of the `count` candidates that are most worth tuning next.

    `scores` are those of the `observed` forms. Only their order counts, so infeasible forms tie for
    last and do not flatten the differences between the others.
    """
    known, new = _points(observed, candidates)
    targets = ndtri((rankdata(scores) - 0.5) / len(scores))
    best = targets.min()
    process = _fit_gaussian_process(known, targets)

    cross_covariance = process.kernel_(new, known)
    weights = cross_covariance @ process.K_inv_
    mean = _SLOPE_MEAN * new[:, 0] + cross_covariance @ process.alpha_
    variance = process.kernel_.diag(new) - (weights * cross_covariance).sum(axis=1)

    best_first = np.argsort(-_acquisition(mean, variance, best), kind="stable")
    shortlist = best_first[: max(_SHORTLIST, count)]
    explained = weights[shortlist] @ cross_covariance[shortlist].T
    covariance = process.kernel_(new[shortlist]) - explained
    return shortlist[_greedy_batch(mean[shortlist], covariance, best, count)].tolist()


def _points(
    observed: list[Described], candidates: list[Described]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (t, p) of the observed forms, and those of the candidates."""
    features, estimates = zip(*observed, *candidates, strict=True)
    trend = np.log(rankdata(np.nan_to_num(estimates, nan=np.inf)) + _RANK_OFFSET)
    points = np.column_stack([trend - trend[: len(observed)].mean(), np.array(features)])
    return points[: len(observed)], points[len(observed) :]


def _fit_gaussian_process(points: np.ndarray, targets: np.ndarray) -> GaussianProcessRegressor:
    """Return the likeliest process for what the prior mean of b t leaves of `targets`."""
    residuals = targets - _SLOPE_MEAN * points[:, 0]
    fits = []
    for length_scale in _LENGTH_SCALES:
        kernel = _TrendAndMatern(length_scale)
        process = GaussianProcessRegressor(kernel, alpha=_OWN_VARIANCE, optimizer=None)
        fits.append(process.fit(points, residuals))
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)


def _acquisition(mean: np.ndarray, variance: np.ndarray, best: float) -> np.ndarray:
    """Return each candidate's log expected improvement, from its posterior without e.

    Scores repeat exactly, so e is no noise of measurement, and counts towards an improvement too.
    The values are rounded so that the last bits of a matrix product do not break ties.
    """
    deviation = np.sqrt(np.maximum(variance, 0) + _OWN_VARIANCE)
    return log_expected_improvement(mean, deviation, best).round(9)


def _greedy_batch(mean: np.ndarray, covariance: np.ndarray, best: float, count: int) -> list[int]:
    """Return the indices of up to `count` candidates, picked in turn by their acquisition values.

    Each pick counts as observed at its mean, as in the kriging believer of Ginsbourger, Le Riche
    and Carraro (2010). That lowers the variance of similar candidates, and spreads the batch out.
    """
    picked: list[int] = []
    for _ in range(min(count, len(mean))):
        values = _acquisition(mean, covariance.diagonal(), best)
        values[picked] = -np.inf
        pick = int(values.argmax())
        picked.append(pick)
        column = covariance[:, pick]
        covariance = covariance - np.outer(column, column) / (column[pick] + _OWN_VARIANCE)
    return picked
