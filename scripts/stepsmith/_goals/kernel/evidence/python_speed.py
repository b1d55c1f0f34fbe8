"""Timing the exported Python module as a user calls it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.python import PythonModule
from stepsmith._program.loading import executed

# The least of more repeats is nearer the undisturbed time, but the study waits for them.
_MOST_REPEATS = 25
_MOST_SECONDS = 0.1
_CALLS_IN_A_BATCH = 100  # one compiled call is too short for the clock


def _least_nanoseconds(run: Callable[[], object]) -> float:
    """Return the least CPU time of several calls of `run`, which is called at least twice."""
    times: list[int] = []
    while len(times) < 2 or (len(times) < _MOST_REPEATS and sum(times) < _MOST_SECONDS * 1e9):
        began = time.thread_time_ns()
        run()
        times.append(time.thread_time_ns() - began)
    return min(times)


def timed(export: Export, points: np.ndarray) -> dict[str, Any]:
    """Time the module's `_safe` function on `points`, of shape (parameters, count).

    The result has the `way` that the module chose to run here (C compiler, Numba or NumPy), and
    nanoseconds for a point: on arrays, for one number, and on arrays with NumPy alone.
    """
    module = PythonModule(export)
    namespace = executed(module.text())
    namespace["private_cache"] = lambda: None  # a study leaves nothing outside its results
    function = namespace[module.safe_name]
    arrays = list(points.astype(export.program.precision.name, "C"))
    point, count = points[:, 0].tolist(), points.shape[1]

    function.use(None)  # the module chooses its fastest way
    calls = 1 if function.way == "numpy" else _CALLS_IN_A_BATCH
    record = {
        "way": function.way,
        "array_ns": _least_nanoseconds(lambda: function(*arrays)) / count,
        "number_ns": _least_nanoseconds(lambda: [function(*point) for _ in range(calls)]) / calls,
    }
    function.use("numpy")
    return record | {"numpy_array_ns": _least_nanoseconds(lambda: function(*arrays)) / count}
