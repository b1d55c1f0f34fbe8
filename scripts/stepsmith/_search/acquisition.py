"""Log expected improvement, the acquisition function of both Bayesian searches.

If a score y is normal with mean m and standard deviation s, its expected improvement on the lowest
score so far is

    E[max(best - y, 0)] = s h(z),    z = (best - m) / s,    h(z) = phi(z) + z Phi(z),

where phi and Phi are the standard normal density and distribution. h underflows from z = -39, which
would leave an optimiser no slope to follow. So log h is computed in three ranges of z, after Ament,
Daulton, Eriksson, Balandat and Bakshy (2023).
"""

import numpy as np
from scipy.special import erfcx, ndtr

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_ASYMPTOTIC_BELOW = -1e3  # here cancellation in `tail` costs more than the series' truncation


def log_expected_improvement(mean: np.ndarray, deviation: np.ndarray, best: float) -> np.ndarray:
    """Return log E[max(best - y, 0)] for each normal y of this mean and standard deviation."""
    deviation = np.maximum(deviation, 1e-12)
    z = (best - mean) / deviation
    log_density = -0.5 * z * z - _LOG_ROOT_TWO_PI
    with np.errstate(all="ignore"):  # each formula may fail outside its own range
        direct = np.log(np.exp(log_density) + z * ndtr(z))
        # h = phi (1 + z Phi/phi), and the scaled erfc gives that ratio without underflow.
        tail = log_density + np.log1p(z * np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2)))
        # h = phi (1/z^2 - 3/z^4 + ...)
        asymptotic = log_density - 2 * np.log(-z) - 3 / (z * z)
    log_h = np.select([z > -1, z > _ASYMPTOTIC_BELOW], [direct, tail], asymptotic)
    return np.log(deviation) + log_h
