"""Runs that are stepped together as the rows of one array, and their signals at those rows.

The *signals* are what a problem gives at a point, such as the objective `f` and the gradient `g`.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stepsmith._goals.rule.tuning.backends.numpy.calls import (
    OnError,
    python_signals,
    vectorized_signals,
)
from stepsmith._problems.family import Run
from stepsmith._problems.instances import FormulaInstance, Instance, Signals
from stepsmith._problems.user_code import PythonInstance

MOST_ENTRIES = 1 << 15  # of one array, so that a step's arrays stay in the processor's cache
_FEW_POINTS = 6  # an operation on an array takes as long as this many on plain numbers


def _breadth(instance: Instance) -> int:
    """Return the entries that one point takes in the widest array of a step."""
    return max(instance.size, instance.rows if isinstance(instance, FormulaInstance) else 1)


def _source(run: Run) -> object:
    """Return what computes a run's signals. Runs with the same source are served in one go."""
    instance = run.instance
    if isinstance(instance, PythonInstance) and not instance.function.vectorized:
        return instance.function
    return (instance.model, instance.rows) if isinstance(instance, FormulaInstance) else instance


class Group:
    """Consecutive runs with the same number of variables.

    Attributes:
        first: the index of its first run among all the testbed's.
        starts: a row for each run.
        entries: those that one set of constants takes in the widest array of a step.
    """

    def __init__(self, first: int, runs: Sequence[Run]) -> None:
        self.first, self.starts = first, np.array([run.start for run in runs])
        self.entries = sum(_breadth(run.instance) for run in runs)
        self._instances = [run.instance for run in runs]
        lengths = [len(list(alike)) for _, alike in itertools.groupby(runs, _source)]
        self._edges = np.cumsum([0, *lengths])  # where each stretch of one source begins
        self._stacked: dict[int, dict[str, np.ndarray]] = {}  # by stretch, a row for each run

    def signals(
        self,
        points: np.ndarray,
        owners: np.ndarray,
        names: tuple[str, ...],
        on_error: OnError,
        on_call: Callable[[], None],
    ) -> Signals:
        """Return the named signals, each with a row for each row of `points`.

        `owners` has the run of each row, in rising order and counted within the group. `on_error`
        and `on_call` are for users' functions, as in `calls.py`.
        """
        parts, ends = [], np.searchsorted(owners, self._edges).tolist()
        for source, (begin, end) in enumerate(itertools.pairwise(ends)):
            if begin == end:
                continue
            instance = self._instances[self._edges[source]]
            own_points, own_runs = points[begin:end], owners[begin:end]
            if isinstance(instance, PythonInstance):
                on_own_error = _shifted(on_error, begin)
                if instance.function.vectorized:
                    part = vectorized_signals(instance, own_points, names, on_own_error, on_call)
                else:
                    alike: list[Any] = [self._instances[run] for run in own_runs.tolist()]
                    part = python_signals(alike, own_points, names, on_own_error, on_call)
            elif isinstance(instance, FormulaInstance) and end - begin >= _FEW_POINTS:
                part = _formula_signals(instance, self._inputs(source, own_runs), own_points, names)
            else:
                # One by one, since a product of matrices would round by the number of rows.
                pairs = zip(own_runs.tolist(), own_points, strict=True)
                each = [self._instances[run].signals(x, names) for run, x in pairs]
                part = {name: np.array([one[name] for one in each]) for name in names}
            parts.append(part)
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def _inputs(self, source: int, owners: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters and data columns of each row's run, in stretch number `source`."""
        begin, end = self._edges[source : source + 2]
        if source not in self._stacked:
            alike: list[Any] = self._instances[begin:end]
            self._stacked[source] = {
                name: np.array([one.inputs[name] for one in alike]).reshape(len(alike), -1)
                for name in alike[0].inputs
            }
        rows = owners - begin
        return {name: values[rows] for name, values in self._stacked[source].items()}


def _shifted(on_error: OnError, rows: int) -> OnError:
    """Return `on_error` for a part of the points that begins so many rows in."""
    return lambda row, error: on_error(row + rows, error)


def _formula_signals(
    instance: FormulaInstance, inputs: Signals, points: np.ndarray, names: tuple[str, ...]
) -> Signals:
    """Return a formula's signals at many points at once.

    Each of `inputs` has a row for each point, and a column for each row of the data or just one.
    """
    variables = dict(zip(instance.model.variables, points.T[:, :, None], strict=True))
    found = {}
    for name, parts in instance.model.evaluate(inputs | variables, names).items():
        found[name] = np.empty((len(points), len(parts)))
        for index, part in enumerate(parts):
            if instance.rows > 1:  # the signal is a sum over the rows of the data
                varies = np.shape(part)[1:] == (instance.rows,)
                part = part.sum(axis=1, keepdims=True) if varies else part * instance.rows
            found[name][:, index : index + 1] = part
    return found


def grouped(runs: Sequence[Run]) -> list[Group]:
    """Split runs into groups, which end where the size changes or MOST_ENTRIES is reached."""
    groups, first, entries = [], 0, 0
    for index, run in enumerate(runs):
        entries += _breadth(run.instance)
        size_goes_on = index + 1 < len(runs) and runs[index + 1].instance.size == run.instance.size
        if entries >= MOST_ENTRIES or not size_goes_on:
            groups.append(Group(first, runs[first : index + 1]))
            first, entries = index + 1, 0
    return groups
