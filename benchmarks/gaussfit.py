"""A race against gaussfit-rs, on the one model that it fits: a Gaussian line with no background.

It needs Python 3.12, so it runs in a process of its own. Both sides fit all 40 channels, from the
brightest one, on one thread and with standard errors.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import stepsmith
from common import least_times

CHANNELS = np.arange(40.0)
ITS_SIDE = """
import time
import numpy as np
from gaussfit_rs import fit_spectra_batch

y, seconds = np.load("y.npy"), []
noise = np.full_like(y, 5)
for _ in range(3):
    began = time.process_time()
    fits, _ = fit_spectra_batch(
        spectra=y, dopp_slit=np.arange(40.0), spec_noise=noise, guide_velocities=20.0,
        velocity_range=19, npix=39, npix_slack=0, dv=1, width_min=0.5, width_max=20, width_guess=3,
        amplitude_rel_min=0.1, amplitude_rel_max=2,
    )
    seconds.append(time.process_time() - began)
np.save("x.npy", fits[:, :3])
print(min(seconds))
"""


def line(x, A, centre, width):
    return A * np.exp(-0.5 * ((x - centre) / width) ** 2)


def our_fits(y):
    start = {"A": y.max(axis=1), "centre": y.argmax(axis=1), "width": 3}
    bounds = {"width": (0.5, 20)}
    return stepsmith.curve_fit(line, CHANNELS, y, start, bounds=bounds, workers=1, progress=False)


def race(python: Path, count: int) -> tuple[float, float]:
    """Return our nanoseconds for a curve, and those of gaussfit-rs in this Python."""
    rng = np.random.default_rng(0)
    truth = rng.uniform([50, 10, 1.5], [500, 30, 4], (count, 3))
    y = rng.normal(line(CHANNELS, *truth.T[:, :, None]), 5).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "y.npy"), y)
        one_thread = os.environ | {"RAYON_NUM_THREADS": "1"}
        theirs = float(
            subprocess.check_output([python, "-c", ITS_SIDE], cwd=folder, env=one_thread)
        )
        their_fits = np.load(Path(folder, "x.npy"))
    found = our_fits(y)
    if not np.median(np.abs(their_fits - found.x) / found.errors) < 0.01:
        raise SystemExit("gaussfit-rs and curve_fit did not fit the same problem")
    ours = least_times([lambda: our_fits(y)], 3, time.process_time)[0]
    return 1e9 * ours / count, 1e9 * theirs / count
