"""Three Lorentzian peaks on a sloping baseline, in spectra of 1,024 channels with cosmic spikes."""

import numpy as np

import stepsmith

CHANNELS = np.arange(1024.0)


def spectrum(x, a1, c1, w1, a2, c2, w2, a3, c3, w3, base, slope):
    peaks = (a1, c1, w1), (a2, c2, w2), (a3, c3, w3)
    return base + slope * x + sum(a / (1 + ((x - c) / w) ** 2) for a, c, w in peaks)


def fit(spectra):
    p0 = [100, 300, 15, 100, 500, 15, 100, 600, 15, 20, 0]
    return stepsmith.curve_fit(spectrum, CHANNELS, spectra, p0, loss="soft_l1", f_scale=5)


def simulated(count, rng):
    """Return the arguments of `fit`, and the true unknowns."""
    low = [50, 285, 8, 50, 485, 8, 50, 585, 8, 10, -0.01]
    high = [200, 315, 25, 200, 515, 25, 200, 615, 25, 40, 0.02]
    truth = rng.uniform(low, high, (count, 11))
    spectra = spectrum(CHANNELS, *truth.T[:, :, None]) + rng.normal(0, 5, (count, 1024))
    is_spike = rng.random(spectra.shape) < 0.004
    return (spectra + is_spike * rng.uniform(200, 2000, spectra.shape),), truth


if __name__ == "__main__":
    found = fit(*simulated(1000, np.random.default_rng(0))[0])
    print(found, "\nmedian error of the first peak's place:", np.median(found.errors[:, 1]))
