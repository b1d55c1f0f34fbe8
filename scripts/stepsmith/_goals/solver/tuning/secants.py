"""Estimating a family's Jacobian from the calls that its training solves made anyway.

Two points of a solve give a secant pair: a move s and a change in the residual, y = J s. All pairs
give one mean J by least squares. What that leaves unexplained is regressed on the parameters.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from stepsmith._goals.solver.export.runtime.parts import similarity
from stepsmith._goals.solver.tuning.regression import skewed
from stepsmith._goals.solver.tuning.solves import TrainingSolve

_NOISE = 1e-13  # of a point's size; a shorter move shows rounding
_BENDING = 3.0  # a pair this many times nearer than the start has half its weight
_PRIORS = (1.0, 0.1, 1e-3, 10.0)  # weights of the first guess, as against a pair's
_FIRST_PRIOR = 0.1  # that weight where it cannot be cross-validated
_FOLDS = 3
_LARGEST_TRIED = 300  # unknowns; beyond, trying each weight takes too long
_MOST_PAIRS = 700  # for the regression on the parameters, whose work is cubic
_LEAST_SOLVES = 5
_STRETCHES = (1.2, 4.0)  # inverse length scales of the kernel, on the parameters' ranges
_NUGGETS = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_LEAST_GAIN = 0.05  # in the mean log error
_FARTHEST = 10.0  # the factor by which a curvature may differ from the mean's


@dataclass(frozen=True)
class Pairs:
    """Secant pairs, one to a row. `solves` has the index of the solve that each comes from.

    `weights` fall with the distance from the solution, where J is wanted.
    """

    moves: np.ndarray
    changes: np.ndarray
    weights: np.ndarray
    solves: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Pairs":
        return Pairs(self.moves[rows], self.changes[rows], self.weights[rows], self.solves[rows])


def pairs_of(solves: Sequence[TrainingSolve], usual_distance: float) -> Pairs:
    """Pair each point of each solve with the nearest point before it.

    `usual_distance` is that from a start to its solution, and sets how fast the weights fall.
    """
    rows = []
    for number, solve in enumerate(solves):
        x, g, gaps = solve.x, solve.g, cdist(solve.x, solve.x)
        for i in range(1, len(x)):
            j = gaps[i, :i].argmin()
            if gaps[i, j] > _NOISE * np.linalg.norm(x[i]) and (g[i] != g[j]).any():
                weight = 1 / (1 + (_BENDING * max(gaps[-1, i], gaps[-1, j]) / usual_distance) ** 2)
                rows.append((x[i] - x[j], g[i] - g[j], weight, number))
    return Pairs(*(np.array([row[column] for row in rows]) for column in range(4)))


def _units(rows: np.ndarray) -> np.ndarray:
    """Return a typical size for each column, with every row counted alike whatever its length."""
    units = np.ones(rows.shape[1])
    for _ in range(3):
        shares = rows / np.linalg.norm(rows / units, axis=1, keepdims=True)
        units = np.sqrt((shares**2).mean(axis=0))
        units = np.where(units > 0, units, units.mean())
    return units


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Return a power of a symmetric matrix, with its eigenvalues kept positive."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T


def mean_jacobian(
    pairs: Pairs, guess: np.ndarray, is_symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean Jacobian, and the units in which the unknowns were compared.

    `guess` is the diagonal of a prior estimate. Its weight and the units are chosen by
    cross-validation over the solves.
    """
    units = [_units(pairs.moves)]
    if not is_symmetric:
        units.append(np.ones(len(guess)))
    if pairs.solves[-1] + 1 < _FOLDS or len(guess) > _LARGEST_TRIED:
        return _mean(pairs, guess, is_symmetric, units[0], _FIRST_PRIOR), units[0]

    def loss(choice: tuple[np.ndarray, float]) -> float:
        """Return the cross-validated error for a choice of (units, the guess's weight)."""
        steps = np.empty(pairs.moves.shape)
        for fold in range(_FOLDS):
            out = pairs.solves % _FOLDS == fold
            mean = _mean(pairs[~out], guess, is_symmetric, *choice)
            steps[out] = np.linalg.solve(mean, pairs.changes[out].T).T
        return step_loss(pairs, steps)

    best = min(itertools.product(units, _PRIORS), key=loss)
    return _mean(pairs, guess, is_symmetric, *best), best[0]


def _mean(
    pairs: Pairs, guess: np.ndarray, is_symmetric: bool, units: np.ndarray, weight: float
) -> np.ndarray:
    """Return the J that best fits y = J s, drawn towards the diagonal `guess` by `weight`.

    A Hessian instead solves J S J = Y, for the scatter matrices S of the moves and Y of the
    changes, which keeps it positive definite.
    """
    prior = weight * np.eye(len(guess))
    if is_symmetric:
        root = np.sqrt(np.abs(guess))
        s, y = pairs.moves * root, pairs.changes / root
        sizes = np.linalg.norm(s, axis=1) * np.linalg.norm(y, axis=1)
        weights = pairs.weights / sizes
        half = _power((s.T * weights) @ s + prior, 0.5)
        middle = _power(half @ ((y.T * weights) @ y + prior) @ half, 0.5)
        return np.linalg.solve(half, np.linalg.solve(half, middle).T) * root * root[:, None]
    s, y = pairs.moves / units, pairs.changes / (guess * units)
    # An error in J changes y by a share of itself, so a soft direction is measured finely.
    weights = pairs.weights / np.maximum((y**2).sum(axis=1), 1e-6 * (s**2).sum(axis=1))
    scaled = np.linalg.solve((s.T * weights) @ s + prior, (s.T * weights) @ y + prior).T
    return scaled * (guess * units)[:, None] / units


def own_jacobians(
    pairs: Pairs, mean: np.ndarray, units: np.ndarray, inputs: np.ndarray, is_symmetric: bool
) -> np.ndarray | None:
    """Return a Jacobian for each solve, by kernel regression on its row of `inputs`.

    Return None if that predicts the pairs no better than `mean` does.
    """
    if len(inputs) < _LEAST_SOLVES or not np.ptp(inputs, axis=0).any():
        return None
    pairs = pairs[np.sort(np.argsort(-pairs.weights, kind="stable")[:_MOST_PAIRS])]
    # In these coordinates the mean is the identity, and a pair's error is that of a step.
    inward = _power(mean, 0.5) if is_symmetric else np.diag(1 / units)
    s = pairs.moves @ inward.T
    lengths = np.linalg.norm(s, axis=1, keepdims=True)
    errors = (np.linalg.solve(mean, pairs.changes.T).T @ inward.T - s) / lengths
    s /= lengths
    places = np.log(inputs, out=inputs.copy(), where=skewed(inputs))
    places = places[:, np.ptp(places, axis=0) > 0]
    places /= np.ptp(places, axis=0) * np.sqrt(places.shape[1])
    least, drifts = _loss(errors, pairs) - _LEAST_GAIN, None
    for stretch in _STRETCHES:
        near = similarity(cdist(places, places, "sqeuclidean") * stretch**2)[:, pairs.solves]
        loss, shares = _regressed(near[pairs.solves] * (s @ s.T), errors, pairs)
        if loss < least:
            least, drifts = loss, np.array([(shares.T * row) @ s for row in near])
    if drifts is None:
        return None
    relative = np.eye(len(mean)) + drifts
    if is_symmetric:
        values, vectors = np.linalg.eigh((relative + relative.transpose(0, 2, 1)) / 2)
        values = np.clip(values, 1 / _FARTHEST, _FARTHEST)[:, None]
        relative = (vectors * values) @ vectors.transpose(0, 2, 1)
    return mean @ np.linalg.inv(inward) @ relative @ inward


def step_loss(pairs: Pairs, steps: np.ndarray) -> float:
    """Return the mean log relative error of `steps` as estimates of the pairs' moves."""
    return _loss((steps - pairs.moves) / np.linalg.norm(pairs.moves, axis=1, keepdims=True), pairs)


def _loss(errors: np.ndarray, pairs: Pairs) -> float:
    """Return the weighted mean of the logarithms of the rows' norms."""
    return float(np.average(np.log(np.linalg.norm(errors, axis=1) + 1e-9), weights=pairs.weights))


def _regressed(kernel: np.ndarray, errors: np.ndarray, pairs: Pairs) -> tuple[float, np.ndarray]:
    """Return the loss and the coefficients of a kernel ridge regression of `errors`.

    The ridge is the one that best predicts the pairs of a solve that is left out.
    """
    root = np.sqrt(pairs.weights)[:, None]
    values, vectors = np.linalg.eigh(kernel * root * root.T)
    turned, found = vectors.T @ (errors * root), []
    ends = [0, *np.flatnonzero(np.diff(pairs.solves)) + 1, len(root)]
    for nugget in _NUGGETS:
        scaled = vectors / (np.maximum(values, 0) + nugget)
        shares = scaled @ turned
        missed = [
            np.linalg.solve(scaled[a:b] @ vectors[a:b].T, shares[a:b])
            for a, b in itertools.pairwise(ends)
        ]
        found.append((_loss(np.vstack(missed) / root, pairs), shares * root))
    return min(found, key=lambda each: each[0])
