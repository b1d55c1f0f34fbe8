"""Two fluorescence lifetimes from few photons, seen through the instrument's measured response."""

import numpy as np

import stepsmith

TIMES = np.arange(256) * 12.5 / 256  # ns


def decay(t, a1, tau1, a2, tau2, background, response):
    light = a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2)
    return stepsmith.convolve(response, light) + background


def fit(counts, response):
    bounds = [0, 0.05, 0, 1, 0], [np.inf, 1, np.inf, 8, np.inf]
    p0, known = [20, 0.4, 10, 2.5, 0.1], {"response": response}
    return stepsmith.curve_fit(
        decay, TIMES, counts, p0, bounds=bounds, known=known, noise="poisson"
    )


def simulated(count, rng):
    """Return the arguments of `fit`, and the true unknowns. A pixel has about 1,000 photons."""
    pulse = np.exp(-(((TIMES - 1) / 0.12) ** 2)) + 0.05 * np.exp(-np.abs(TIMES - 1.4) / 0.2)
    measured = np.random.default_rng(0).poisson(1e4 * pulse)
    response = measured / measured.sum()
    truth = rng.uniform([15, 0.3, 5, 2, 0], [50, 0.6, 20, 3.5, 0.1], (count, 5))
    means = [decay(TIMES, *each, response) for each in truth]
    return (rng.poisson(means), response), truth


if __name__ == "__main__":
    found = fit(*simulated(64 * 64, np.random.default_rng(0))[0])
    print(found, "\nmedian lifetimes:", np.median(found["tau1"]), np.median(found["tau2"]))
