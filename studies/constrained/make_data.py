"""Writes the data files of the constrained studies. Run it from anywhere."""

from pathlib import Path

import numpy as np
from scipy import linalg

DATA = Path(__file__).parent / "data"
INSTANCES = 400  # 160 to tune on, 40 to select on and 200 to test on
rng = np.random.RandomState(0)


def save(name, matrix, samples):
    """Write a problem's matrix, and a row of its right-hand side for each instance."""
    DATA.mkdir(exist_ok=True)
    np.save(DATA / f"{name}_A.npy", matrix)
    np.save(DATA / f"{name}_b.npy", samples.astype(np.float32))


# Three unit masses between two walls, joined by unit springs. Two actuators pull neighbours
# together. The cost is the sum of |state|^2 + 0.1 |force|^2 over 20 periods of 0.5, with the states
# eliminated.
HORIZON = 20
springs = -2 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)
continuous = np.zeros((8, 8))
continuous[:3, 3:6], continuous[3:6, :3] = np.eye(3), springs
continuous[3:6, 6:] = [[1, 0], [-1, 1], [0, -1]]
dynamics, actuation = np.hsplit(linalg.expm(0.5 * continuous)[:6], [6])
powers = [np.linalg.matrix_power(dynamics, k) for k in range(HORIZON + 1)]
from_state = np.vstack(powers[1:])
from_forces = np.block(
    [
        [powers[i - j] @ actuation if j <= i else np.zeros((6, 2)) for j in range(HORIZON)]
        for i in range(HORIZON)
    ]
)
hessian = from_forces.T @ from_forces + 0.1 * np.eye(2 * HORIZON)
states = rng.uniform(-1, 1, (INSTANCES, 6))
save("control", (hessian + hessian.T) / 2, -states @ from_state.T @ from_forces)

# A random dictionary of 100 unit atoms in 50 dimensions. A signal has about 10 of them, and noise.
dictionary = rng.normal(size=(50, 100))
dictionary /= np.linalg.norm(dictionary, axis=0)
codes = rng.normal(size=(INSTANCES, 100)) * (rng.uniform(size=(INSTANCES, 100)) < 0.1)
save("sparse_coding", dictionary, codes @ dictionary.T + rng.normal(0, 0.01, (INSTANCES, 50)))

# Spectra of 80 channels with about 6 lines, blurred by a Gaussian of width 2, with noise.
channels = np.arange(80)
blur = np.exp(-0.5 * ((channels[:, None] - channels) / 2) ** 2)
blur /= blur[40].sum()
lines = rng.exponential(size=(INSTANCES, 80)) * (rng.uniform(size=(INSTANCES, 80)) < 0.075)
save("deblurring", blur, lines @ blur.T + rng.normal(0, 0.005, (INSTANCES, 80)))

# A membrane on a 10 by 10 grid, pressed by three random patches of load towards a floor.
line = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1)
grid = np.stack(np.meshgrid(np.arange(10), np.arange(10)), axis=-1).reshape(100, 2)
centres, weights = rng.uniform(0, 9, (INSTANCES, 3, 1, 2)), rng.uniform(0, 1, (INSTANCES, 3, 1))
patches = weights * np.exp(-((grid - centres) ** 2).sum(axis=-1) / 4)
save("obstacle", np.kron(line, np.eye(10)) + np.kron(np.eye(10), line), -patches.sum(axis=1))

# An image of 9 by 9 pixels with three soft discs, seen along parallel rays from 6 angles.
# A pixel is shared between the two nearest of 13 detectors, and the readings have noise.
pixels = np.stack(np.meshgrid(np.arange(9) - 4, np.arange(9) - 4), axis=-1).reshape(81, 2)
angles = np.arange(6) * np.pi / 6
offsets = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ pixels.T
rays = (1 - np.abs(offsets[:, None] - np.arange(-6, 7)[:, None])).clip(0).reshape(-1, 81) / 9
centres, radii = rng.uniform(-3, 3, (INSTANCES, 3, 1, 2)), rng.uniform(0, 2.5, (INSTANCES, 3, 1))
images = (radii - np.linalg.norm(pixels - centres, axis=-1) + 0.5).clip(0, 1).max(axis=1)
save("tomography", rays, images @ rays.T + rng.normal(0, 0.005, (INSTANCES, len(rays))))
