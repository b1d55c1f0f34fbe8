"""A testbed's runs in batches, each of which gives its signals at one point for each of its runs.

The *signals* are what a problem gives at a point, such as the objective `f` and the gradient `g`.
Instances that differ only in b share one product of matrices. That rounds otherwise than a product
for each would, so batches serve tuning and opponents, and a rule's reported score never uses them.
"""

import weakref
from collections.abc import Callable

import numpy as np

from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.groups import Group, grouped
from stepsmith._problems.instances import MatrixInstance, Signals
from stepsmith._settings.metrics import function_of

_batches: weakref.WeakKeyDictionary[Testbed, list["Batch"]] = weakref.WeakKeyDictionary()


class Batch:
    """Consecutive runs with the same number of variables.

    Attributes:
        runs: their indices in the testbed.
        starts: a row for each.
    """

    def __init__(self, testbed: Testbed, group: Group) -> None:
        self._group = group
        self.starts = group.starts
        self.runs = range(group.first, group.first + len(group.starts))
        instances = [testbed.runs[index].instance for index in self.runs]
        first = instances[0]
        self._shared: MatrixInstance | None = None
        if isinstance(first, MatrixInstance) and first.loss != "logistic" and not first.plus:
            alike = [
                each
                for each in instances
                if isinstance(each, MatrixInstance) and each.matrix is first.matrix
            ]
            if len(alike) == len(instances):
                self._shared, self._b = first, np.array([each.b for each in alike])

    def signals(
        self, x: np.ndarray, names: tuple[str, ...], still_alive: Callable[[], None]
    ) -> Signals:
        """Return the named signals at the rows of x. They are NaN where a user's function fails."""
        if self._shared and "h" not in names:
            return self._from_one_product(self._shared, x, names)
        failed: list[int] = []
        owners = np.arange(len(x))
        found = self._group.signals(
            x, owners, names, lambda row, _: failed.append(row), still_alive
        )
        for rows in found.values():
            rows[failed] = np.nan
        return found

    def _from_one_product(
        self, shared: MatrixInstance, x: np.ndarray, names: tuple[str, ...]
    ) -> Signals:
        """Return `g`, and `f` if it is named, for quadratics or least squares with one matrix."""
        residual = (shared.matrix @ x.T).T - self._b
        is_quadratic = shared.loss == "quadratic"
        found = {"g": residual if is_quadratic else residual @ shared.matrix}
        if "f" in names:
            terms = x * (residual - self._b) if is_quadratic else residual * residual
            found["f"] = 0.5 * terms.sum(axis=1, keepdims=True)
        return found


def batches_of(testbed: Testbed) -> list[Batch]:
    """Return the testbed's batches, in the order of its runs."""
    if testbed not in _batches:
        _batches[testbed] = [Batch(testbed, group) for group in grouped(testbed.runs)]
    return _batches[testbed]


def progress_at(testbed: Testbed, batch: Batch, x: np.ndarray, signals: Signals) -> np.ndarray:
    """Return the metric's progress for each run of a batch, at its row of x; infinite for NaN."""
    (values,) = function_of(testbed.progress())(
        testbed.measured(x, signals, batch.runs), x.shape[1]
    )
    return np.where(np.isnan(values[:, 0]), np.inf, values[:, 0])
