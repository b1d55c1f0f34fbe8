"""Regularising the Jacobian where solutions are not isolated, and it is singular along them.

Finite differences then leave a tiny singular value, whose inverse would throw a step far along the
solutions. Such values are raised to a usual size.
"""

import numpy as np

from stepsmith._goals.solver.export.runtime.counter import Counter, Signals
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._settings.tasks import Task

_GAP = 100.0  # between the singular values that count and those that are errors of differencing
_STEP = 0.02  # of the unknowns' size


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Return, as rows, the right singular vectors below the first wide gap in the values.

    Poor units give such a gap too, which `is_free` tells apart.
    """
    _, values, right = np.linalg.svd(matrix)
    gaps = np.flatnonzero((values[:-1] > _GAP * values[1:]) & (values[1:] < values[0] / _GAP**2))
    return right[gaps[0] + 1 :] if gaps.size else right[:0]


def is_free(
    signals: Signals,
    x: np.ndarray,
    direction: np.ndarray,
    tol: float,
    corrector: Solver,
    limit: int,
) -> bool:
    """Return whether a short step in `direction` from the solution x leads to a new solution."""
    counter = Counter(signals, False, tol, limit)
    corrector.run(counter, x + _STEP * direction, {})
    if not counter.solved or counter.best is None:
        return False
    return bool(np.linalg.norm(counter.best.x - x) > _STEP * np.linalg.norm(direction) / 2)


def filled(matrices: np.ndarray, nullity: int, task: Task) -> np.ndarray:
    """Return the matrices with their `nullity` null directions given a typical singular value.

    The results act alike on the other directions, and vary as smoothly. With them, a fixed point's
    steps conserve what its iteration does.
    """
    left, values, right = np.linalg.svd(matrices)
    outs = left[:, :, -nullity:]
    ins = outs if task.returns_point or task.has_objective else right[:, -nullity:].swapaxes(1, 2)
    # A basis of a null space is arbitrary, so each is turned towards the first.
    turns = (outs.swapaxes(1, 2) @ outs[0]) @ (ins[0].T @ ins)
    size = np.median(values[:, :-nullity]) * (-1 if task.returns_point else 1)
    return matrices + size * outs @ turns @ ins.swapaxes(1, 2)
