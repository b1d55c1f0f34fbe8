"""One EM step for a mixture of two Poisson distributions."""

from functools import lru_cache

import numpy as np

COUNTS = 2000


@lru_cache(maxsize=4096)
def frequencies(mean, dispersion):
    """How often each count was seen, in a sample from some mixture with these moments."""
    rng = np.random.RandomState(int(1e9 * mean * dispersion) % 2**32)
    weight = rng.uniform(0.35, 0.65)
    gap = np.sqrt(mean * (dispersion - 1) / (weight * (1 - weight)))
    low, high = mean - (1 - weight) * gap, mean + weight * gap
    return np.bincount(rng.poisson(np.where(rng.uniform(size=COUNTS) < weight, low, high)))


def em_step(x, mean, dispersion):
    share, means = x[0], x[1:, None]
    if not 0 < share < 1 or means.min() <= 0:
        raise ValueError("not a mixture of Poisson distributions")
    seen = frequencies(mean, dispersion)
    counts = np.arange(len(seen))
    joint = np.array([[share], [1 - share]]) * np.exp(counts * np.log(means) - means)
    members = seen * joint / joint.sum(axis=0)
    totals = members.sum(axis=1)
    return np.array([totals[0] / COUNTS, *(members @ counts / totals)])
