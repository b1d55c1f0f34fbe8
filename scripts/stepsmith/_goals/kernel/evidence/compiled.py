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
from stepsmith._goals.kernel.export.targets.c_arrays import STAGED
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._program.runtime.building import library
from stepsmith._program.timing import PORTABLE, clocked

TIMED_POINTS = 2**16  # more than a branch predictor can learn
# A race lasts for both of these, so that one busy moment cannot spoil every round.
_LEAST_ROUNDS = 15
_LEAST_SECONDS = 0.5
# Slow code is timed on fewer points: on as many multiples of the fewest as fit into one run.
_FEWEST_POINTS = 2**12
_LONGEST_RUN = 3e6  # nanoseconds


def _chain_source(code: CFunction) -> str:
    """Return the C function `chain`, which calls `kernel` on one point after another.

    It is in a file of its own, so that nothing is inlined. Each call's inputs take in the bits of
    the last call's results, under a mask that is zero. So no value changes, but the calls cannot
    overlap, and their time is the latency.
    """
    real = code.c_type
    arguments = [f"after(in[{k}*n + i], last & mask)" for k in range(len(code.inputs))]
    results = [f"out[{k}*n + i]" for k in range(len(code.outputs))]
    if code.is_single:
        call = f"{results[0]} = kernel({', '.join(arguments)})"
    else:
        call = f"kernel({', '.join(arguments + [f'&{each}' for each in results])})"
    return f"""\
#include <stddef.h>
#include <stdint.h>
#include <string.h>
{code.signature()};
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
    """A program's exported C, which is called as the program is.

    It runs through `kernel_array`, or through `kernel_safe_array` for an export with a fallback.
    Making one raises BuildError if there is no compiler.
    """

    def __init__(
        self, code: Program | Export, flags: Sequence[str] = PORTABLE, layout: str = STAGED
    ) -> None:
        export = replace(code, name="kernel") if isinstance(code, Export) else Export(code)
        self.program = export.program
        self._entry = "kernel_safe_array" if export.fallback else "kernel_array"
        sources = {"kernel": in_c(export, layout), "chain": _chain_source(CFunction(self.program))}
        self.library = library(sources, flags)

    def bound(
        self, points: np.ndarray, out: np.ndarray | None = None, *, chained: bool = False
    ) -> tuple[Callable[[], object], np.ndarray]:
        """Return a call with its arguments made ready, and the array that it fills.

        If it is `chained`, it takes the points one by one, and each waits for the last.
        """
        rows = np.ascontiguousarray(points, self.program.precision.name)
        if out is None:
            out = np.empty((len(self.program.outputs), rows.shape[1]), rows.dtype)
        arrays = (rows, out) if chained else (*rows, *out)
        # Each of these pointers keeps its array alive.
        arguments = [each.ctypes.data_as(ctypes.c_void_p) for each in arrays]
        count = ctypes.c_size_t(rows.shape[1])
        if chained:
            return partial(self.library.chain, count, *arguments, ctypes.c_uint64(0)), out
        return partial(self.library[self._entry], count, *arguments), out

    def __call__(self, points: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return a row for each output, given a row for each input."""
        run, out = self.bound(points, out)
        run()
        return out


def _timed_count(program: Compiled, points: np.ndarray, chained: bool) -> int:
    """Return the number of points on which a program is timed, by a short trial."""
    trial, _ = program.bound(points[:, :_FEWEST_POINTS], chained=chained)
    multiple = max(int(_LONGEST_RUN / min(clocked(trial), clocked(trial))), 1)
    return min(multiple * _FEWEST_POINTS, points.shape[1])


def nanoseconds(
    programs: Sequence[Compiled], points: np.ndarray, *, chained: bool = False
) -> list[float]:
    """Return each program's processor time a point: its least over rounds of taking turns."""
    # They write to one array where they can, so that none has a better place in the cache.
    shared_out = programs[0](points[:, :1]).repeat(points.shape[1], axis=1)
    counts = [_timed_count(program, points, chained) for program in programs]
    runs = []
    for program, count in zip(programs, counts, strict=True):
        out = shared_out if count == points.shape[1] else None
        runs.append(program.bound(points[:, :count], out, chained=chained)[0])
    least = np.full(len(programs), np.inf)
    rounds, end = 0, time.thread_time() + _LEAST_SECONDS
    while rounds < _LEAST_ROUNDS or time.thread_time() < end:
        least = np.minimum(least, [clocked(run) for run in runs])
        rounds += 1
    return [float(each) for each in least / counts]
