"""The Hartree model in one dimension, with a softened Coulomb repulsion."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

POINTS, PARTICLES = 80, 4
GRID, SPACING = np.linspace(-8, 8, POINTS, retstep=True)
COULOMB = SPACING / np.sqrt(1 + (GRID[:, None] - GRID) ** 2)


def next_density(density, repulsion, barrier, tilt):
    well = 0.15 * GRID**2 + barrier * np.exp(-(GRID**2)) + tilt * GRID
    _, orbitals = eigh_tridiagonal(
        1 / SPACING**2 + well + repulsion * (COULOMB @ density),
        np.full(POINTS - 1, -0.5 / SPACING**2),
        select="i",
        select_range=(0, PARTICLES - 1),
    )
    return (orbitals**2).sum(axis=1) / SPACING
