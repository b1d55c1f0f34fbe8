"""Fitting approximate inverse Jacobians, from secant pairs or from finite differences.

A secant pair is a move in x and the change in the residual that it brought. `moves` and `changes`
have one pair to a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case
from stepsmith._goals.solver.algorithm.solutions import SolutionChecker
from stepsmith._goals.solver.algorithm.trials import Bench, affordable_calls
from stepsmith._goals.solver.export.runtime.parts import (
    Banded,
    Dense,
    Diagonal,
    LowRank,
    Preconditioner,
)
from stepsmith._goals.solver.tuning import probing, singular
from stepsmith._goals.solver.tuning.regression import fit_surrogate

LARGEST_DRIFTING = 100  # unknowns, up to which the Jacobian follows the parameters
_LARGEST_PLACED = 10  # and up to which it follows the solution too
LARGEST_DENSE = 1000
_LARGEST_EXACT = 10_000  # numbers; a larger array is stored in single precision
_WORK = 3000  # for dense Jacobians
_MOST_JACOBIANS = 64  # dense ones; more follow the parameters better, at a call an unknown each
_BANDED_JACOBIANS = 4
_RANK = 40  # more corrects more directions, and slows every step
_UNEVEN = 5.0  # a spread of factors below this is noise, and one factor serves for all
_NULL = 1e-9  # of the largest singular value; below it lies the error of differencing


@dataclass(frozen=True)
class Solved:
    """A tuning instance, with its varying parameters as a vector, its start and its solution x."""

    case: Case
    parameters: np.ndarray
    start: np.ndarray
    x: np.ndarray


def compact(array: np.ndarray) -> np.ndarray:
    """Return a large array in single precision if its values fit, to keep the export small."""
    fits = np.abs(array).max() < np.finfo(np.float32).max
    return array.astype(np.float32) if array.size > _LARGEST_EXACT and fits else array


def secant_scale(moves: np.ndarray, changes: np.ndarray) -> float:
    """Return the median of Barzilai and Borwein's factor s.y / y.y over the pairs, or else 1."""
    return float(np.median((moves * changes).sum(axis=1) / (changes**2).sum(axis=1))) or 1.0


def secant_diagonal(moves: np.ndarray, changes: np.ndarray, is_symmetric: bool) -> Diagonal:
    """Return how far each unknown moves for a change in its own residual, over all pairs alike."""
    weights = 1 / np.sqrt((moves**2).sum(axis=1) * (changes**2).sum(axis=1))
    moved, changed = weights @ moves**2, weights @ changes**2
    known = (moved > 0) & (changed > 0)
    factors = np.full(moved.size, secant_scale(moves, changes))
    factors[known] = np.sqrt(moved[known] / changed[known])
    signs = 1.0 if is_symmetric else weights @ (moves * changes)
    return Diagonal(np.copysign(factors, signs))


def secant_low_rank(moves: np.ndarray, changes: np.ndarray, is_symmetric: bool) -> LowRank:
    """Return a diagonal preconditioner with a low-rank correction, both fitted to the pairs."""
    factors = secant_diagonal(moves, changes, is_symmetric).factors
    if np.abs(factors).max() < _UNEVEN * np.abs(factors).min():
        factors = np.full(factors.size, secant_scale(moves, changes))
    return low_rank(factors, moves, changes, min(_RANK, (len(moves) + 1) // 2), is_symmetric)


def low_rank(
    factors: np.ndarray, moves: np.ndarray, changes: np.ndarray, rank: int, is_symmetric: bool
) -> LowRank:
    """Return the least-squares map from changes to moves, on the changes' leading directions.

    On the other directions it multiplies by `factors`. A symmetric map is made positive definite.
    """
    root = np.sqrt(np.abs(factors))
    lengths = np.linalg.norm(changes * root, axis=1, keepdims=True)
    left, singular, inputs = np.linalg.svd(changes * root / lengths, full_matrices=False)
    rank = min(rank, int((singular > 1e-4 * singular[0]).sum()))
    inputs = inputs[:rank]
    outputs = (left[:, :rank] / singular[:rank]).T @ (moves / root / lengths)
    if is_symmetric:
        core = outputs @ inputs.T
        values, vectors = np.linalg.eigh((core + core.T) / 2)
        values = np.maximum(np.abs(values), 1e-6 * np.abs(values).max())
        outputs += ((vectors * values) @ vectors.T - core) @ inputs
        factors = np.abs(factors)
    return LowRank(factors, compact(inputs / root), compact(outputs * root), is_symmetric)


def _inverse(matrix: np.ndarray, is_symmetric: bool) -> np.ndarray:
    """Return a pseudo-inverse, after equilibration so that units do not decide what is null."""
    rows, columns = np.ones((2, len(matrix)))
    for _ in range(8):
        balanced = np.abs(matrix) * rows[:, None] * columns
        for factors, largest in ((rows, balanced.max(axis=1)), (columns, balanced.max(axis=0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    inverse = np.linalg.pinv(matrix * rows[:, None] * columns, _NULL, hermitian=is_symmetric)
    return inverse * columns[:, None] * rows


def drift_inputs(solved: Solved) -> np.ndarray:
    """Return what a dense Jacobian may depend on: the parameters, and a small solution too."""
    size = solved.x.size
    if size > LARGEST_DRIFTING:
        return np.empty(0)
    if size > _LARGEST_PLACED:
        return solved.parameters
    return np.concatenate([solved.parameters, solved.x])


def dense(inputs: np.ndarray, matrices: np.ndarray, is_symmetric: bool) -> Dense:
    """Return the dense preconditioner, from a Jacobian for each row of `drift_inputs`."""
    if is_symmetric:
        matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
    mean = matrices.mean(axis=0)
    inverse = _inverse(mean, is_symmetric)
    if not inputs.size:
        return Dense(compact(inverse), None)
    relative = np.eye(len(mean)) + inverse @ (matrices - mean)
    drift = fit_surrogate(inputs, relative.reshape(len(inputs), -1))[0]
    return Dense(
        inverse, replace(drift, modes=compact(drift.modes)) if drift.weights.size else None
    )


def banded(found: Sequence[dict[int, np.ndarray]]) -> Banded | None:
    """Return the mean of Jacobians given as {offset: diagonal}, or None if it is singular."""
    offsets = tuple(sorted(set().union(*found)))
    mean = np.array([sum(each.get(k, 0.0) for each in found) / len(found) for k in offsets])
    try:
        _ = Banded(offsets, mean).factors
    except RuntimeError:  # singular
        return None
    return Banded(offsets, mean)


class Jacobians:
    """Preconditioners from finite differences at solutions. Each is None if it cannot be had."""

    def __init__(self, bench: Bench, solved: Sequence[Solved], checker: SolutionChecker) -> None:
        self.bench, self.size, self.checker = bench, solved[0].x.size, checker
        self.is_symmetric = bench.study.settings.task.has_objective
        solutions = np.array([each.x for each in solved])
        self.sizes = np.maximum(
            probing.typical_sizes(solutions),
            # A solution at 0 has no size, but the way to it has.
            1e-2 * np.median([np.abs(each.start - each.x) for each in solved], axis=0),
        )
        distances = np.linalg.norm(solutions - solutions.mean(axis=0), axis=1)
        self.solved, self.central = solved, [solved[i] for i in np.argsort(distances)]

    def large(self) -> Preconditioner | None:
        """Return a large problem's preconditioner: banded if possible, else dense or low-rank."""
        calls = affordable_calls(self.bench.study, _WORK)
        if on_a_grid := self._banded():
            return on_a_grid
        return self.dense(calls) if self.size <= LARGEST_DENSE else self._low_rank()

    def _at(self, each: Solved, method: Callable[..., Any]) -> Any:
        """Return what a method of `probing` finds at one solution."""
        return probing.probed(self.bench, method, each.case, each.x, self.sizes)

    def dense(self, calls: float) -> Dense | None:
        """Return the dense preconditioner, from as many Jacobians as `calls` pay for."""
        count = min(_MOST_JACOBIANS, int(calls / self.size))
        drifts = self.size <= LARGEST_DRIFTING
        chosen = (self.solved if drifts else self.central)[: max(count, 1)]
        found = [(each, self._at(each, probing.dense)) for each in chosen]
        found = [(each, matrix) for each, matrix in found if matrix is not None]
        if not found:
            return None
        inputs = np.array([drift_inputs(each) for each, _ in found])
        matrices = np.array([matrix for _, matrix in found])
        if nullity := self._nullity(*found[0]):
            matrices = singular.filled(matrices, nullity, self.bench.study.settings.task)
        return dense(inputs, matrices, self.is_symmetric)

    def _nullity(self, each: Solved, matrix: np.ndarray) -> int:
        """Return the dimension of the set of solutions, given the Jacobian at one of them."""
        free, corrector = singular.null_space(matrix), self.checker.corrector
        if not len(free) or not corrector:
            return 0
        way = free[0] * np.linalg.norm(free[0] * self.sizes) * np.sqrt(self.size)
        how = self.bench.study.settings.tolerance, corrector, self.checker.limit
        is_free = self.bench.apply(singular.is_free, each.case, each.x, way, *how)
        return len(free) if is_free else 0

    def _banded(self) -> Banded | None:
        """Return the mean banded Jacobian at the most central solutions."""
        found = []
        for each in self.central[:_BANDED_JACOBIANS]:
            if (diagonals := self._at(each, probing.diagonals)) is None:
                return None
            found.append(diagonals)
        return banded(found)

    def _low_rank(self) -> LowRank | None:
        """Return a low-rank preconditioner from a Krylov space at the most central solution."""
        found = self._at(self.central[0], partial(probing.krylov_pairs, rank=_RANK))
        if not found:
            return None
        factors, moves, changes = found
        return low_rank(factors, moves, changes, _RANK, self.is_symmetric)
