"""Chandrasekhar's H-equation, by the midpoint rule."""

import numpy as np

NODES = 200
MU = (np.arange(NODES) + 0.5) / NODES
KERNEL = MU[:, None] / (MU[:, None] + MU) / (2 * NODES)


def sweep(h, albedo):
    return 1 / (1 - albedo * (KERNEL @ h))
