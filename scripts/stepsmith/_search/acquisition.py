"""Log expected improvement, stable far into the tail (after Ament et al., 2023)."""

import numpy as np
from scipy.special import erfcx, ndtr

_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)
_FAR = -1e3


def log_expected_improvement(mean: np.ndarray, deviation: np.ndarray, best: float) -> np.ndarray:
    """log E[max(best - y, 0)] for normal y. The plain formula underflows from z = -39."""
    deviation = np.maximum(deviation, 1e-12)
    z = (best - mean) / deviation
    log_density = -0.5 * z * z - _LOG_ROOT_TAU
    with np.errstate(all="ignore"):
        near = np.log(np.exp(log_density) + z * ndtr(z))
        tail = log_density + np.log1p(z * np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2)))
        far = log_density - 2 * np.log(-z) - 3 / (z * z)
    return np.log(deviation) + np.where(z > -1, near, np.where(z > _FAR, tail, far))
