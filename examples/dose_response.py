"""A drug screen as a long table: a row for each well, with gaps and doses that differ."""

import numpy as np
import pandas as pd

import stepsmith


def hill(dose, bottom, top, log_ic50, slope):
    return bottom + (top - bottom) / (1 + (dose / 10**log_ic50) ** slope)


def fit(table):
    bounds = {"bottom": (-50, 100), "top": (50, 150), "log_ic50": (-5, 3), "slope": (0.2, 6)}
    dose, viability, compound = table["dose"], table["viability"], table["compound"]
    return stepsmith.curve_fit(
        hill, dose, viability, [0, 100, -1, 1], bounds=bounds, groups=compound
    )


def simulated(count, rng):
    """Return the arguments of `fit`, and the true unknowns. One compound in five does nothing."""
    truth = rng.uniform([0, 90, -2, 0.7], [30, 110, 0, 2], (count, 4))
    is_inactive = rng.random(count) < 0.2
    truth[is_inactive, 0] = truth[is_inactive, 1]
    doses = np.r_[0, 3.0 ** np.arange(-10, 1)] * rng.choice([10, 30], (count, 1))
    viability = hill(doses, *truth.T[:, :, None]) + rng.normal(0, 4, doses.shape)
    viability[rng.random(doses.shape) < 0.03] = np.nan
    names = np.repeat([f"compound {k:07}" for k in range(count)], doses.shape[1])
    table = pd.DataFrame({"compound": names, "dose": doses.ravel(), "viability": viability.ravel()})
    return (table[rng.random(len(table)) > 0.03],), truth


if __name__ == "__main__":
    print(fit(*simulated(1000, np.random.default_rng(0))[0]).to_frame())
