"""A model of the function on solved instances, on which forms are compared at no cost.

With s = x - x* for the instance's solution x*, the residual is g(x*) + J s + c(s). J is the
family's fitted Jacobian, and c is a kernel interpolant that makes the model pass through the values
that the instance's training solve saw. The objective follows by the trapezoidal rule.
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

_NUGGET = 1e-7  # keeps the interpolation solvable where points nearly coincide
_MOST_POINTS = 60  # the last of a solve; more would slow every call of the model


def _jacobian(group: Group, parameters: Mapping[str, float], solution: Point) -> parts.Apply:
    """Return v -> J v for the J that the group's preconditioner inverts, or for the identity."""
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
    """Return the model of the function on the instance of one training solve."""
    run, has_objective = run_at(study, solve.case), study.settings.task.has_objective
    centre, last_residual = solve.x[-1], solve.g[-1]
    times = _jacobian(group, run.instance.parameters, Point(centre, solve.f, last_residual, 0.0))
    distance = np.linalg.norm(run.start - centre) or 1.0
    rows = np.flatnonzero((solve.x != centre).any(axis=1))[-_MOST_POINTS:]
    offsets = solve.x[rows] - centre
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    directions = offsets / lengths

    def kernel(s: np.ndarray) -> np.ndarray:
        """Return the kernel between the rows of s and the known offsets.

        It is linear in s, with a slope that changes over the distance from the start.
        """
        return (s @ directions.T) * parts.similarity(cdist(s, offsets, "sqeuclidean") / distance**2)

    missed = (
        solve.g[rows] - last_residual - np.array([times(s) for s in offsets]).reshape(offsets.shape)
    )
    gram = kernel(offsets) / lengths + _NUGGET * np.eye(len(rows))
    coefficients = np.linalg.solve(gram, missed / lengths)

    def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
        s = x - centre
        g = last_residual + times(s) + kernel(s[None])[0] @ coefficients
        return (solve.f + s @ (g + last_residual) / 2 if has_objective else 0.0), g

    return signals


class ModelTuner(StockTuner):
    """A tuner of the stock solvers on the model.

    The model's objective only roughly fits its gradient, which misleads the tuning of a minimiser.
    So those keep their usual line searches, and L-BFGS-B its longest memory.
    """

    def grids(self, size: int, stable: float) -> Grids:
        """Return each method's settings to try, with a single choice for a minimiser."""
        grids = super().grids(size, stable)
        if not self.bench.study.settings.task.has_objective:
            return grids
        return {
            method: {key: [max(v) if key == "maxcor" else v[0]] for key, v in grid.items()}
            for method, grid in grids.items()
        }


class Model(LocalBench):
    """A bench on the models of some solved instances, `cases`.

    `training_calls` has what the training solve of each took.
    """

    def __init__(self, study: Study, solves: Sequence[tuple[TrainingSolve, Group]]) -> None:
        super().__init__(study)
        self.cases = [solve.case for solve, _ in solves]
        self.training_calls = [solve.calls for solve, _ in solves]
        self._stand_ins = {each.case: stand_in(study, each, group) for each, group in solves}

    def signals(self, case: Case) -> Signals:
        """Return the model of the case's function."""
        return self._stand_ins[case]
