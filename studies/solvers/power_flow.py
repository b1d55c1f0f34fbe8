"""The power balance of a ring of buses with cross links, in per unit. Bus 0 is the slack."""

from functools import lru_cache

import numpy as np

BUSES = 30


def admittances():
    rng, matrix = np.random.RandomState(0), np.zeros((BUSES, BUSES), complex)
    lines = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)]
    for ends in lines + [(bus, (bus + 11) % BUSES) for bus in range(0, BUSES, 4)]:
        impedance = (0.3 + 1j) * rng.uniform(0.02, 0.15)
        matrix[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / impedance
    return matrix


ADMITTANCES = admittances()


@lru_cache(maxsize=4096)
def injections(demand, solar):
    rng = np.random.RandomState(int(1e9 * (demand + solar)) % 2**32)
    loads = demand * (0.06 + 0.02j) * rng.normal(1, 0.2, BUSES)
    return 0.2 * solar * (np.arange(BUSES) % 5 == 2) - loads


def mismatch(x, demand, solar):
    angles, rises = x.reshape(2, -1)
    voltages = np.r_[1, (1 + rises) * np.exp(1j * angles)]
    excess = (voltages * np.conj(ADMITTANCES @ voltages) - injections(demand, solar))[1:]
    return np.r_[excess.real, excess.imag]
