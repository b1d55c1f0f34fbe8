"""Regression of a start on a curve's features: linear, or with one hidden layer beside that."""

from dataclasses import dataclass

import numpy as np

# Adam's batches, its steps and its first rate. More steps give a better start, and a longer study.
_BATCH = 256
_UPDATES = 5000
_RATE = 0.02
_REWEIGHTINGS = 6  # rounds of least squares, which approach the least absolute deviation
_SOFT = 0.03  # of a target's spread: larger misses count by their size, not their square


@dataclass(frozen=True)
class Regression:
    """The weights of a regression with one hidden layer, which may be empty.

    targets = direct @ [features, 1] + outer @ max(inner @ [features, 1], 0)**2
    """

    direct: np.ndarray
    inner: np.ndarray
    outer: np.ndarray


def _standardised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows with mean 0 and variance 1, above a row of ones; and their matrix."""
    mean, spread = rows.mean(axis=1), rows.std(axis=1)
    factors = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9 * np.abs(mean))
    matrix = np.diag([*factors, 1.0])
    matrix[:-1, -1] = -mean * factors
    return matrix @ np.vstack([rows, np.ones(rows.shape[1])]), matrix


def _least_deviation(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the weights of least absolute deviation, by iteratively reweighted least squares.

    Curves whose fit lies far off then do not pull the start of all the others.
    """
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):
        gram = (inputs * weights) @ inputs.T
        gram[np.diag_indices_from(gram)] += 1e-6 * weights.sum()
        solution = np.linalg.solve(gram, inputs @ (weights * target))
        weights = 1 / np.hypot(solution @ inputs - target, _SOFT)
    return solution


def _hidden_layer(inputs: np.ndarray, targets: np.ndarray, width: int) -> np.ndarray:
    """Train the whole network by Adam (Kingma and Ba, 2015), and return its `inner` weights.

    The loss is the sum of sqrt(miss^2 + _SOFT^2), and the rate falls linearly to 0.
    """
    rng, size = np.random.RandomState(0), len(inputs)
    shapes = (width, size), (len(targets), width), (len(targets), size)
    cuts = np.cumsum([rows * columns for rows, columns in shapes])
    # The three matrices are views of `flat`, so that Adam updates them together.
    flat, mean, square = np.zeros((3, cuts[-1]), np.float32)
    inner, outer, direct = (
        p.reshape(s) for p, s in zip(np.split(flat, cuts[:-1]), shapes, strict=True)
    )
    inner[:] = rng.normal(0, size**-0.5, inner.shape)
    rows, wanted = inputs.T.astype(np.float32), targets.T.astype(np.float32)
    for update, batch in enumerate(rng.randint(len(rows), size=(_UPDATES, _BATCH)), 1):
        given = rows[batch]
        active = np.maximum(given @ inner.T, 0)
        squares = active * active
        miss = squares @ outer.T + given @ direct.T - wanted[batch]
        by_output = miss / np.sqrt(miss * miss + _SOFT**2)  # the loss's derivative
        by_inner = (2 * (by_output @ outer) * active).T @ given
        by_outer, by_direct = by_output.T @ squares, by_output.T @ given
        slope = np.concatenate([part.ravel() for part in (by_inner, by_outer, by_direct)])
        mean += 0.1 * (slope - mean)
        square += max(0.01, 1 / update) * (slope * slope - square)
        flat -= _RATE * (1 - update / _UPDATES) * mean / (np.sqrt(square) + 1e-6)
    return inner.astype(float)


def regress(features: np.ndarray, targets: np.ndarray, width: int) -> Regression:
    """Return the regression of `targets` on `features`, which both have a column for each curve.

    `width` is the number of hidden units, and 0 gives a linear regression. Once the hidden layer is
    trained, the weights of the output are solved for again.
    """
    inputs, standardising = _standardised(features)
    centre = np.median(targets, axis=1, keepdims=True)
    spread = np.subtract(*np.quantile(targets, [0.85, 0.15], axis=1, keepdims=True)) / 2
    spread = np.where(spread > 0, spread, targets.std(axis=1, keepdims=True) + 1e-30)
    wanted = (targets - centre) / spread
    inner = _hidden_layer(inputs, wanted, width) if width else np.zeros((0, len(inputs)))
    both = np.vstack([inputs, np.maximum(inner @ inputs, 0) ** 2])
    solution = spread * np.array([_least_deviation(both, target) for target in wanted])
    direct = solution[:, : len(inputs)] @ standardising
    direct[:, -1:] += centre
    return Regression(direct, inner @ standardising, solution[:, len(inputs) :])
