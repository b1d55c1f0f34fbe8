"""The place of a single molecule, from 7 by 7 photon counts with almost no background."""

import numpy as np

import stepsmith

PIXELS = tuple(np.mgrid[:7, :7].reshape(2, 49).astype(float))


def spot(pixels, photons, row, column, width, background):
    squares = (pixels[0] - row) ** 2 + (pixels[1] - column) ** 2
    return photons / (2 * np.pi * width**2) * np.exp(-squares / (2 * width**2)) + background


def fit(patches):
    bounds = [0, 0, 0, 0.5, 0], [np.inf, 6, 6, 3, np.inf]
    counts, p0 = patches.reshape(-1, 49), [300, 3, 3, 1.2, 0.5]
    return stepsmith.curve_fit(spot, PIXELS, counts, p0, bounds=bounds, noise="poisson")


def simulated(count, rng):
    """Return the arguments of `fit`, and the true unknowns."""
    truth = rng.uniform([100, 2, 2, 0.9, 0], [1000, 4, 4, 1.4, 2], (count, 5))
    return (rng.poisson(spot(PIXELS, *truth.T[:, :, None])).reshape(-1, 7, 7),), truth


if __name__ == "__main__":
    found = fit(*simulated(100_000, np.random.default_rng(0))[0])
    print(found, "\nmedian error of the row, in pixels:", np.median(found.errors[:, 1]))
