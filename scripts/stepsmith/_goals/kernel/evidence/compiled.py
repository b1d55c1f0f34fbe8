"""A program in C, built and loaded, to be measured and timed."""

import ctypes
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c import in_c
from stepsmith._goals.kernel.export.targets.c_arrays import LAYOUTS
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._program.runtime.building import library
from stepsmith._program.timing import PORTABLE, clocked

TIMED_POINTS = 2**16  # more than a branch predictor can learn
_LEAST_ROUNDS, _LEAST_SECONDS = 15, 0.5  # so that one busy moment cannot spoil every round
_FEWEST_POINTS, _LONGEST_RUN = 2**12, 3e6  # slow code is timed on the points that take so many ns


def _chain(file: CFunction) -> str:
    """Calls `kernel` from another file, so that nothing is inlined. Each call's inputs wait for the
    last one's results, whose bits they take in under a mask that is zero."""
    real, inputs, outputs = file.real, range(len(file.inputs)), range(len(file.outputs))
    arguments = [f"after(in[{k}*n + i], last & mask)" for k in inputs]
    results = [f"out[{k}*n + i]" for k in outputs]
    if file.is_single:
        call = f"{results[0]} = kernel({', '.join(arguments)})"
    else:
        call = f"kernel({', '.join(arguments + [f'&{each}' for each in results])})"
    return f"""\
#include <stddef.h>
#include <stdint.h>
#include <string.h>
{file.signature()};
static inline uint64_t bits({real} a) {{ uint64_t b = 0; memcpy(&b, &a, sizeof a); return b; }}
static inline {real} after({real} a, uint64_t b)
{{ b |= bits(a); memcpy(&a, &b, sizeof a); return a; }}
void chain(size_t n, const {real} *in, {real} *out, uint64_t mask)
{{
    uint64_t last = 0;
    for (size_t i = 0; i < n; i++) {{
        {call};
        last = {" | ".join(f"bits({each})" for each in results)};
    }}
}}
"""


class Compiled:
    """Runs as its program does: through `kernel_array`, or as a chain of single calls. An export
    with a fallback runs through `kernel_safe_array`."""

    def __init__(
        self, code: Program | Export, flags: Sequence[str] = PORTABLE, layout: str = LAYOUTS[0]
    ) -> None:
        export = replace(code, name="kernel") if isinstance(code, Export) else Export(code)
        self.program, file = export.program, CFunction(export.program)
        self._entry = "kernel_safe_array" if export.fallback else "kernel_array"
        self.library = library({"kernel": in_c(export, layout), "chain": _chain(file)}, flags)

    def bound(
        self, points: np.ndarray, out: np.ndarray | None = None, *, chained: bool = False
    ) -> tuple[Callable[[], object], np.ndarray]:
        """A call with its arguments made ready, and the array that it fills."""
        rows = np.ascontiguousarray(points, self.program.precision.name)
        if out is None:
            out = np.empty((len(self.program.outputs), rows.shape[1]), rows.dtype)
        arrays = (rows, out) if chained else (*rows, *out)
        arguments = [each.ctypes.data_as(ctypes.c_void_p) for each in arrays]  # these keep them
        count = ctypes.c_size_t(rows.shape[1])
        if chained:
            return partial(self.library.chain, count, *arguments, ctypes.c_uint64(0)), out
        return partial(self.library[self._entry], count, *arguments), out

    def __call__(self, points: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        run, out = self.bound(points, out)
        run()
        return out


def nanoseconds(
    programs: Sequence[Compiled], points: np.ndarray, *, chained: bool = False
) -> list[float]:
    """CPU time a point: each one's least over rounds in which they take turns."""
    runs, counts, out = [], [], programs[0](points[:, :1]).repeat(points.shape[1], axis=1)
    for program in programs:
        trial = program.bound(points[:, :_FEWEST_POINTS], chained=chained)[0]
        multiple = max(int(_LONGEST_RUN / min(clocked(trial), clocked(trial))), 1)
        counts.append(count := min(multiple * _FEWEST_POINTS, points.shape[1]))
        shared = out if count == points.shape[1] else None
        runs.append(program.bound(points[:, :count], shared, chained=chained)[0])
    least = np.full(len(programs), np.inf)
    rounds, end = 0, time.thread_time() + _LEAST_SECONDS
    while (rounds := rounds + 1) <= _LEAST_ROUNDS or time.thread_time() < end:
        least = np.minimum(least, [*map(clocked, runs)])
    return [*map(float, least / counts)]
