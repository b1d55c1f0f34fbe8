"""A stand-in for the function on solved instances, on which forms are compared at no cost.

It is the family's Jacobian about the instance's solution, plus a correction that makes it pass
through every value that the instance's own solve saw.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.trials import LocalBench
from stepsmith._goals.solver.export.runtime import parts
from stepsmith._goals.solver.export.runtime.counter import Point, Signals
from stepsmith._goals.solver.tuning.builder import Group
from stepsmith._goals.solver.tuning.opponents import Grids, StockTuner
from stepsmith._goals.solver.tuning.solves import TrainingSolve
from stepsmith._problems.study import Study

_NUGGET = 1e-7
_MOST_POINTS = 60


def _jacobian(group: Group, parameters: Mapping[str, float], solution: Point) -> parts.Apply:
    """The product with the matrix that the group's preconditioner inverts."""
    fitted = group.preconditioners.get("jacobian")
    if isinstance(fitted, parts.Banded):
        return sparse.dia_array((fitted.diagonals, fitted.offsets), (group.size,) * 2).dot
    if isinstance(fitted, parts.LowRank):
        return parts.LowRank(
            1 / fitted.factors, fitted.outputs, fitted.inputs, fitted.is_symmetric
        ).apply
    if not isinstance(fitted, parts.Dense):
        return np.asarray
    known = parts.Parts(group.size, group.parameters, None, None).read(parameters)
    return np.linalg.pinv(fitted.at(known, solution)(np.eye(group.size))).dot


def stand_in(study: Study, solve: TrainingSolve, group: Group) -> Signals:
    run, has_objective = run_at(study, solve.case), study.settings.task.has_objective
    centre, last_residual = solve.x[-1], solve.g[-1]
    times = _jacobian(group, run.instance.parameters, Point(centre, solve.f, last_residual, 0.0))
    distance = np.linalg.norm(run.start - centre) or 1.0
    rows = np.flatnonzero((solve.x != centre).any(axis=1))[-_MOST_POINTS:]
    offsets = solve.x[rows] - centre
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    directions = offsets / lengths

    def kernel(s: np.ndarray) -> np.ndarray:
        """Linear in the offset, with a slope that changes over the distance from the start."""
        return (s @ directions.T) * parts.similarity(cdist(s, offsets, "sqeuclidean") / distance**2)

    missed = solve.g[rows] - last_residual - np.array([*map(times, offsets)]).reshape(offsets.shape)
    gram = kernel(offsets) / lengths + _NUGGET * np.eye(len(rows))
    coefficients = np.linalg.solve(gram, missed / lengths)

    def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
        s = x - centre
        g = last_residual + times(s) + kernel(s[None])[0] @ coefficients
        return (solve.f + s @ (g + last_residual) / 2 if has_objective else 0.0), g

    return signals


class ModelTuner(StockTuner):
    """The model's objective only roughly fits its gradient, which misleads the tuning of a
    minimiser. So those keep their usual line searches, and L-BFGS-B its longest memory."""

    def grids(self, size: int, stable: float) -> Grids:
        grids = super().grids(size, stable)
        if not self.bench.study.settings.task.has_objective:
            return grids
        return {
            method: {key: [max(v) if key == "maxcor" else v[0]] for key, v in grid.items()}
            for method, grid in grids.items()
        }


class Model(LocalBench):
    def __init__(self, study: Study, solves: Sequence[tuple[TrainingSolve, Group]]) -> None:
        super().__init__(study)
        self.cases = [solve.case for solve, _ in solves]
        self.training_calls = [solve.calls for solve, _ in solves]
        self._stand_ins = {each.case: stand_in(study, each, group) for each, group in solves}

    def signals(self, case: Case) -> Signals:
        return self._stand_ins[case]
