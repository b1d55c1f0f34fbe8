"""Probing a Jacobian by finite differences: its scale, its entries, or its extreme directions."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case
from stepsmith._goals.solver.algorithm.trials import Bench, residual_at
from stepsmith._goals.solver.export.runtime.counter import Signals

_DIFFERENCE = 1e-6  # of an unknown's size; above the usual 1e-8, for functions with inner solves
_PROBED_COLUMNS = 12  # random ones, to find the diagonals; each costs a call
_MOST_DIAGONALS = 40
_MOST_COLOURS = 200  # groups of columns; each costs a call
_BAND_ERROR = 1e-2  # of a random product, beyond which the diagonals are not the whole matrix
_POWER_STEPS = 4
_BALANCING_ROUNDS = 4
_BALANCING_PROBES = 16  # random products in a round; more estimate the rows' lengths better


class ProbeError(Exception):
    """The function fails here, or its Jacobian is not of the kind that was sought."""


class Probe:
    """Products with the Jacobian at `x`. `sizes` are those of the unknowns, none of them 0."""

    def __init__(self, signals: Signals, x: np.ndarray, sizes: np.ndarray) -> None:
        self.signals, self.x, self.sizes, self.calls = signals, x, sizes, 0
        self.rng = np.random.RandomState(0)
        self.g = self._residual(x)

    def _residual(self, x: np.ndarray) -> np.ndarray:
        """Return the residual at x, and count the call."""
        self.calls += 1
        return residual_at(self.signals, x)

    def times(self, v: np.ndarray) -> np.ndarray:
        """Return J v by a forward difference, or by a backward one if the function fails there."""
        width = _DIFFERENCE / np.abs(v / self.sizes).max()
        for step in (width, -width):
            product = (self._residual(self.x + step * v) - self.g) / step
            if np.isfinite(product).all():
                return product
        raise ProbeError

    def column(self, index: int) -> np.ndarray:
        """Return one column of the Jacobian."""
        return self.times(np.eye(1, self.x.size, index)[0])

    def random_signs(self) -> np.ndarray:
        """Return a vector whose entries are 1 or -1 at random."""
        return self.rng.choice([-1.0, 1.0], self.x.size)


def probed(
    bench: Bench, method: Callable[..., Any], case: Case, x: np.ndarray, sizes: np.ndarray
) -> Any:
    """Return what `method` finds from a `Probe` at x, or None if that fails."""
    return bench.apply(_probed, case, method, x, sizes)


def _probed(signals: Signals, method: Callable[..., Any], x: np.ndarray, sizes: np.ndarray) -> Any:
    """Run `method` on a new probe, and return None for a ProbeError."""
    try:
        return method(Probe(signals, x, sizes))
    except ProbeError:
        return None


def typical_sizes(points: np.ndarray) -> np.ndarray:
    """Return each unknown's root mean square over the rows, or their mean where it is near 0."""
    sizes = np.sqrt((points**2).mean(axis=0))
    return np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.mean() or 1.0)


def stable_scale(probe: Probe) -> float:
    """Return about the largest factor on the residual at which plain iteration converges.

    That is the inverse of the largest eigenvalue, here from a few steps of the power method.
    """
    v, scale = probe.random_signs(), 1.0
    for _ in range(_POWER_STEPS):
        product = probe.times(v)
        if not product.any():
            raise ProbeError
        scale = np.copysign(np.linalg.norm(v) / np.linalg.norm(product), v @ product)
        v = product * scale
    return float(scale)


def dense(probe: Probe) -> np.ndarray:
    """Return the whole Jacobian, at one call a column."""
    return np.array([probe.column(index) for index in range(probe.x.size)]).T


def diagonals(probe: Probe) -> dict[int, np.ndarray]:
    """Return the Jacobian as {offset: diagonal}, or raise ProbeError unless it has only a few.

    Some columns show which diagonals there are. Columns that share no row are then probed together
    (Curtis, Powell and Reid, 1974), and one random product checks the result.
    """
    size, offsets = probe.x.size, set[int]()
    for column in [0, 1, size - 2, size - 1, *probe.rng.randint(size, size=_PROBED_COLUMNS)]:
        entries = np.abs(probe.column(column))
        offsets.update((column - np.flatnonzero(entries > 1e-7 * entries.max())).tolist())
        if len(offsets) > _MOST_DIAGONALS:
            raise ProbeError
    gaps = np.array([a - b for a, b in itertools.combinations(offsets, 2)])
    colours = next((m for m in range(1, _MOST_COLOURS) if (gaps % m).all()), 0)
    if not colours or not offsets:
        raise ProbeError
    columns = np.arange(size)
    sums = np.array([probe.times(probe.sizes * (columns % colours == c)) for c in range(colours)])
    v = probe.sizes * probe.random_signs()
    found, product = {}, probe.times(v)
    missed = product.copy()
    for offset in sorted(offsets):
        inside = columns[(columns >= offset) & (columns < size + offset)]
        found[offset] = np.zeros(size)
        found[offset][inside] = sums[inside % colours, inside - offset] / probe.sizes[inside]
        missed[inside - offset] -= found[offset][inside] * v[inside]
    if np.linalg.norm(missed) > _BAND_ERROR * np.linalg.norm(product):
        raise ProbeError
    return found


def balancing(probe: Probe) -> np.ndarray:
    """Return factors d such that the rows of sqrt(d) J sqrt(d) have about unit length."""
    root, trace = np.ones(probe.x.size), 0.0
    for _ in range(_BALANCING_ROUNDS):
        random_signs = np.array([probe.random_signs() for _ in range(_BALANCING_PROBES)])
        products = np.array([root * probe.times(root * v) for v in random_signs])
        lengths, trace = np.sqrt((products**2).mean(axis=0)), (random_signs * products).sum()
        root /= np.sqrt(np.where(lengths > 0, lengths, 1.0))
    return np.copysign(root**2, trace)


def krylov_pairs(probe: Probe, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return balancing factors, and moves with their changes in g, from Arnoldi's process.

    The moves span a Krylov space of the balanced Jacobian, which holds its extreme eigenvectors.
    """
    factors = balancing(probe)
    root, basis, changes = np.sqrt(np.abs(factors)), np.empty((0, probe.x.size)), []
    v = probe.random_signs()
    for _ in range(rank):
        before = np.linalg.norm(v)
        for _ in range(2):
            v = v - (basis @ v) @ basis
        if np.linalg.norm(v) <= 1e-4 * before:  # what is left is the error of differencing
            break
        basis = np.vstack([basis, v / np.linalg.norm(v)])
        changes.append(probe.times(root * basis[-1]))
        v = root * changes[-1]
    return factors, basis * root, np.array(changes)
