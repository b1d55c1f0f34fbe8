"""The exported Python module, timed as a user calls it, and what the report says of that."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.python import PythonModule
from stepsmith._program.loading import executed
from stepsmith._reporting.report import Record

_ROUNDS, _SECONDS, _CALLS = 25, 0.1, 100
_WORDS = {"compiler": "built by the C compiler", "numba": "built by Numba", "numpy": "in NumPy"}


def _least_nanoseconds(run: Callable[[], object]) -> float:
    times: list[int] = []
    while len(times) < 2 or (len(times) < _ROUNDS and sum(times) < _SECONDS * 1e9):
        began = time.thread_time_ns()
        run()
        times.append(time.thread_time_ns() - began)
    return min(times)


def timed(export: Export, points: np.ndarray) -> dict[str, Any]:
    """The safe entry, in the way that it picks here, and in NumPy alone."""
    module = PythonModule(export)
    names = executed(module.text())
    names["private_cache"] = lambda: None  # a study leaves nothing outside its results
    function, point = names[module.safe_name], points[:, 0].tolist()
    on_arrays = partial(function, *points.astype(export.program.precision.name, "C"))
    function.use(None)
    calls = 1 if function.way == "numpy" else _CALLS
    record = {
        "way": function.way,
        "array_ns": _least_nanoseconds(on_arrays) / points.shape[1],
        "number_ns": _least_nanoseconds(lambda: [function(*point) for _ in range(calls)]) / calls,
    }
    function.use("numpy")
    return record | {"numpy_array_ns": _least_nanoseconds(on_arrays) / points.shape[1]}


def sentences(record: Record | None, name: str, short: Callable[[float], str]) -> list[str]:
    if not record:
        return []
    text = (
        f"From Python, {_WORDS[record['way']]}, `{name}_safe` takes {short(record['array_ns'])} ns"
        f" a point on arrays, and {short(record['number_ns'] / 1000)} µs for one number."
    )
    alone = f" With NumPy alone it takes {short(record['numpy_array_ns'])} ns a point."
    return [text + alone * (record["way"] != "numpy")]
