"""The fixed table from which the probes of `probes.py` are drawn."""

import numpy as np

GROUPS = 4  # each gives one restart: more find more minima, and take longer
GROUP_PROBES = 8  # more bring a restart nearer to a minimum, and each costs about a round
# How far each group reaches. With many unknowns, only the near probes have a chance.
_REACHES = (0.5, 1.0, 0.15, 1.0)


def probe_draws(groups: int, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws, and 1 where a draw multiplies its unknown: a row for each probe.

    Each group is a Latin hypercube, so that every unknown is tried all along its range.
    """
    rng = np.random.RandomState(0)
    draws, factors = np.zeros((2, groups, GROUP_PROBES, unknowns))
    for group, k in np.ndindex(groups, unknowns):
        places = (np.arange(GROUP_PROBES) + rng.uniform(0.1, 0.9)) / GROUP_PROBES
        order = rng.permutation(GROUP_PROBES)
        draws[group, :, k] = _REACHES[group % len(_REACHES)] * (2 * places[order] - 1)
        factors[group, :, k] = (order + group) % 2
    return draws.round(3), factors
