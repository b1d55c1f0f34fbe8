"""One pass through a flowsheet that makes C from A + B. The feed carries an inert gas.

The flows are those of A, B, C and the inert, in kmol/h. The data are made up.
"""

import numpy as np
from scipy.optimize import brentq

REACTION = np.array([-1.0, -1.0, 1.0, 0.0])
K_AT_315 = np.array([12.0, 4.0, 0.03, 30.0])  # vapour over liquid mole fraction
HEATS = np.array([900.0, 1500.0, 4000.0, 500.0])  # of vaporisation, over R


def reactor(inlet, volume):
    """A stirred tank, with a rate of the second order in the mole fractions."""

    def balance(extent):
        outlet = inlet + extent * REACTION
        return extent - 4 * volume * outlet[0] * outlet[1] / outlet.sum() ** 2

    return inlet + brentq(balance, 0, min(inlet[:2]), xtol=1e-14) * REACTION


def flash_vapour(inlet, temperature):
    """By the Rachford-Rice equation."""
    k = K_AT_315 * np.exp(HEATS * (1 / 315 - 1 / temperature))

    def excess(share):
        return inlet @ ((k - 1) / (1 + share * (k - 1)))

    if excess(0) <= 0 or excess(1) >= 0:
        return inlet * (excess(0) > 0)
    share = brentq(excess, 0, 1, xtol=1e-15)
    return inlet * share * k / (1 + share * (k - 1))


def one_pass(recycled, feed_ratio, inert, volume, flash_temperature, purge):
    mixed = 100 * np.array([feed_ratio, 1, 0, inert]) + recycled
    if min(mixed[:2]) <= 0:
        raise ValueError("the reactor's inlet lacks a reactant")
    return (1 - purge) * flash_vapour(reactor(mixed, volume), flash_temperature)
