"""The percentile bootstrap (Efron, 1979), for a comparison of two methods on the same instances."""

from collections.abc import Callable, Sequence

import numpy as np

# More resamples steady the ends of an interval, and each costs one evaluation of the statistic.
_RESAMPLES = 2000


def paired_interval(
    statistic: Callable[[np.ndarray], float],
    strata: Sequence[int],
    quantiles: tuple[float, float] = (0.025, 0.975),
) -> tuple[float, float]:
    """Return two quantiles of a statistic, over instances that are drawn with replacement.

    The instances are numbered from 0, stratum after stratum, and `strata` gives the size of each.
    A resample draws from each stratum as many instances as it has. `statistic` takes the numbers
    drawn, and must use them for both methods: that pairing cancels the instances' difficulty.
    """
    rng = np.random.RandomState(0)
    firsts = np.cumsum([0, *strata[:-1]])
    values = []
    for _ in range(_RESAMPLES):
        draws = [
            first + rng.randint(size, size=size) for first, size in zip(firsts, strata, strict=True)
        ]
        values.append(statistic(np.concatenate(draws)))
    low, high = np.quantile(values, quantiles)
    return float(low), float(high)
