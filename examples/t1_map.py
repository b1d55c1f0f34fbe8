"""A T1 map from five flip angles, with a map of the true flip angle (B1), and with air."""

import numpy as np

import stepsmith

ANGLES = np.array([3.0, 6, 10, 20, 30])  # degrees
TR = 15.0  # ms


def signal(angle, S0, T1, B1):
    a, E = np.deg2rad(angle) * B1, np.exp(-TR / T1)
    return S0 * np.sin(a) * (1 - E) / (1 - E * np.cos(a))


def fit(images, b1_map):
    bounds = {"S0": (0, np.inf), "T1": (50, 6000)}
    return stepsmith.curve_fit(
        signal, ANGLES, images, p0=[5000, 1000], bounds=bounds, known={"B1": b1_map}
    )


def simulated(count, rng):
    """Return the arguments of `fit`, and the true unknowns. Two in five voxels are air."""
    truth = np.c_[rng.uniform(3000, 9000, count), rng.uniform(500, 2500, count)]
    truth[rng.random(count) < 0.4, 0] = 0
    b1_map = rng.uniform(0.8, 1.2, count)
    clean = signal(ANGLES, truth[:, :1], truth[:, 1:], b1_map[:, None])
    noise = rng.normal(0, 3, (2, *clean.shape))
    return (np.hypot(clean + noise[0], noise[1]), b1_map), truth


if __name__ == "__main__":
    (images, b1_map), _ = simulated(256 * 256, np.random.default_rng(0))
    found = fit(images.reshape(256, 256, 5), b1_map.reshape(256, 256))
    print(found, "\nmedian T1 in tissue:", np.median(found["T1"][found.has_signal]))
