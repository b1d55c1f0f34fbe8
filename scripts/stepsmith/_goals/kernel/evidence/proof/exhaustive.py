"""For one float32 parameter, a proof with rounding that tries every input.

Each answer is compared with that of a reference: a kernel in doubles, proved with its own rounding
to a far smaller error. The claim is for the builds that are tried, with this machine's library.
"""

import ctypes
from typing import Any

import numpy as np

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.evidence.enclosures.taylor import up
from stepsmith._program.precision import FLOAT32
from stepsmith._program.runtime.building import library

BUILDS = (("-O2", "-ffp-contract=off"), ("-O2", "-march=native", "-ffp-contract=fast"))
_SECONDS_AN_INPUT = 8e-9
_SIGN_BIT = 2**31
_DRIVER = """\
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#define SIZE 1024
typedef void (*reference)(size_t, const double *, double *);
typedef void (*array)(size_t, const float *, float *);
typedef float (*single)(float);
static double worse(double worst, const float *found, const double *right, const double *weights)
{
    int is_worse = 0;
    for (int i = 0; i < SIZE; i++)
        is_worse |= !(fabs(found[i] - right[i])*weights[i] <= worst);
    for (int i = 0; is_worse && i < SIZE; i++) {
        const double error = fabs(found[i] - right[i])*weights[i];
        worst = isnan(error) ? INFINITY : fmax(worst, error);
    }
    return worst;
}
/* Over the floats whose bits run from first to last. `least` is 0 for an absolute error. */
double worst(uint32_t first, uint32_t last, double least, reference truth, int builds,
             const array *arrays, const single *singles)
{
    double worst = 0, wide[SIZE], right[SIZE], weights[SIZE];
    float inputs[SIZE], found[SIZE];
    uint32_t bits[SIZE];
    for (uint64_t next = first; next <= last; next += SIZE) {
        for (uint32_t i = 0; i < SIZE; i++)
            bits[i] = (uint32_t)next + i < last ? (uint32_t)next + i : last;
        memcpy(inputs, bits, sizeof inputs);
        for (int i = 0; i < SIZE; i++)
            wide[i] = inputs[i];
        truth(SIZE, wide, right);
        for (int i = 0; i < SIZE; i++)
            weights[i] = least > 0 ? 1/(fabs(right[i]) > least ? fabs(right[i]) : least) : 1;
        for (int build = 0; build < builds; build++) {
            arrays[build](SIZE, inputs, found);
            worst = worse(worst, found, right, weights);
            for (int i = 0; i < SIZE; i++)
                found[i] = singles[build](inputs[i]);
            worst = worse(worst, found, right, weights);
        }
    }
    return worst;
}
"""


def _runs(problem: Problem) -> list[tuple[int, int]]:
    """The first and last bits of the inputs of each sign. Both zeros count."""
    (axis,) = problem.domain.axes
    runs = []
    for sign, (near, far) in ((0, (axis.low, axis.high)), (_SIGN_BIT, (-axis.high, -axis.low))):
        if far >= 0:
            first, last = np.abs(np.array([max(near, 0), far], np.float32)).view(np.uint32).tolist()
            runs.append((sign + first, sign + last))
    return runs


def effort_of(problem: Problem) -> float | None:
    """In about seconds. None where the method does not apply."""
    is_simple = len(problem.domain) == len(problem.outputs) == 1 and not problem.conditions
    if problem.precision != FLOAT32 or not is_simple:
        return None
    return _SECONDS_AN_INPUT * sum(last - first + 1 for first, last in _runs(problem))


def worst_error(problem: Problem, program: Program, reference: Program, doubt: float) -> float:
    """`doubt` bounds the reference's own error. Raises BuildError without a compiler."""
    builds, truth = [Compiled(program, flags) for flags in BUILDS], Compiled(reference)
    worst = library({"driver": _DRIVER}, ("-O3", "-march=native")).worst
    worst.restype = ctypes.c_double

    def entries(name: str) -> Any:
        found = (ctypes.cast(each.library[name], ctypes.c_void_p) for each in builds)
        return (ctypes.c_void_p * len(builds))(*found)

    least = ctypes.c_double(FLOAT32.smallest * problem.relative)
    code = truth.library.kernel_array, len(builds), entries("kernel_array"), entries("kernel")
    gap = max(worst(*map(ctypes.c_uint32, run), least, *code) for run in _runs(problem))
    return float(up(gap * (1 + doubt * problem.relative) + doubt))
