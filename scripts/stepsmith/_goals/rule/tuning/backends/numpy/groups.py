"""Runs that are stepped together, and their signals at many points at once."""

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
    return max(instance.size, instance.rows if isinstance(instance, FormulaInstance) else 1)


def _source(run: Run) -> object:
    """Runs with the same source have their signals computed in one go."""
    instance = run.instance
    if isinstance(instance, PythonInstance) and not instance.function.vectorized:
        return instance.function
    return (instance.model, instance.rows) if isinstance(instance, FormulaInstance) else instance


class Group:
    """Consecutive runs of one size, from run number `first` on."""

    def __init__(self, first: int, runs: Sequence[Run]) -> None:
        self.first, self.starts = first, np.array([run.start for run in runs])
        self.entries = sum(_breadth(run.instance) for run in runs)
        self._instances = [run.instance for run in runs]
        lengths = [len(list(alike)) for _, alike in itertools.groupby(runs, _source)]
        self._edges = np.cumsum([0, *lengths])
        self._stacked: dict[int, dict[str, np.ndarray]] = {}

    def signals(
        self,
        points: np.ndarray,
        owners: np.ndarray,
        names: tuple[str, ...],
        on_error: OnError,
        on_call: Callable[[], None],
    ) -> Signals:
        """`owners` has the run of each row, in rising order."""
        parts, ends = [], np.searchsorted(owners, self._edges).tolist()
        for source, (begin, end) in enumerate(itertools.pairwise(ends)):
            if begin == end:
                continue
            instance, own = self._instances[self._edges[source]], points[begin:end]
            if isinstance(instance, PythonInstance) and instance.function.vectorized:
                parts.append(
                    vectorized_signals(instance, own, names, _shifted(on_error, begin), on_call)
                )
            elif isinstance(instance, PythonInstance):
                alike: list[Any] = [self._instances[owner] for owner in owners[begin:end].tolist()]
                parts.append(python_signals(alike, own, names, _shifted(on_error, begin), on_call))
            elif isinstance(instance, FormulaInstance) and end - begin >= _FEW_POINTS:
                inputs = self._inputs(source, owners[begin:end])
                parts.append(_formula_signals(instance, inputs, own, names))
            else:
                # One by one, since a product of matrices would round by the number of rows.
                pairs = zip(owners[begin:end].tolist(), own, strict=True)
                each = [self._instances[owner].signals(x, names) for owner, x in pairs]
                parts.append({name: np.array([one[name] for one in each]) for name in names})
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def _inputs(self, source: int, owners: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters and data columns of each row's run."""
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
    return lambda row, error: on_error(row + rows, error)


def _formula_signals(
    instance: FormulaInstance, inputs: Signals, points: np.ndarray, names: tuple[str, ...]
) -> Signals:
    variables = dict(zip(instance.model.variables, points.T[:, :, None], strict=True))
    found = {}
    for name, parts in instance.model.evaluate(inputs | variables, names).items():
        found[name] = np.empty((len(points), len(parts)))
        for index, part in enumerate(parts):
            if instance.rows > 1:
                varies = np.shape(part)[1:] == (instance.rows,)
                part = part.sum(axis=1, keepdims=True) if varies else part * instance.rows
            found[name][:, index : index + 1] = part
    return found


def grouped(runs: Sequence[Run]) -> list[Group]:
    groups, first, entries = [], 0, 0
    for index, run in enumerate(runs):
        entries += _breadth(run.instance)
        size_goes_on = index + 1 < len(runs) and runs[index + 1].instance.size == run.instance.size
        if entries >= MOST_ENTRIES or not size_goes_on:
            groups.append(Group(first, runs[first : index + 1]))
            first, entries = index + 1, 0
    return groups
