"""A proof with rounding that tries every input, for a kernel of one float32 parameter.

Each answer is compared with that of a reference: a kernel in doubles, proved with its own rounding
to a far smaller error. The claim is only for the builds that are tried, with this machine's
library.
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

# The compiler's flags for the builds that are tried: without fused multiply-adds, and with them.
BUILDS = (("-O2", "-ffp-contract=off"), ("-O2", "-march=native", "-ffp-contract=fast"))
_SECONDS_AN_INPUT = 8e-9  # the effort charged, so that no clock decides a proof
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
/* Return the larger of `worst` and the block's weighted errors. NaN counts as infinite.
   The first loop vectorises, and nearly always shows that the second is not needed. */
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
/* Return the worst error of each build's array and scalar entries, over the floats whose bits run
   from first to last. It is relative to max(|reference|, least), or absolute if least is 0. */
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
    """Return the first and last bit patterns of the inputs of each sign. Both zeros count."""
    (axis,) = problem.domain.axes
    runs = []
    for sign, (near, far) in ((0, (axis.low, axis.high)), (_SIGN_BIT, (-axis.high, -axis.low))):
        if far >= 0:
            first, last = np.abs(np.array([max(near, 0), far], np.float32)).view(np.uint32).tolist()
            runs.append((sign + first, sign + last))
    return runs


def effort_of(problem: Problem) -> float | None:
    """Return about how many seconds it takes, or None where the method does not apply."""
    is_simple = len(problem.domain) == len(problem.outputs) == 1 and not problem.conditions
    if problem.precision != FLOAT32 or not is_simple:
        return None
    return _SECONDS_AN_INPUT * sum(last - first + 1 for first, last in _runs(problem))


def worst_error(
    problem: Problem, program: Program, reference: Program, reference_error: float
) -> float:
    """Return a bound on the program's error at every input, in each of `BUILDS`.

    `reference_error` is the proved error of `reference`, so the triangle inequality gives the
    bound. Raise BuildError without a compiler.
    """
    builds = [Compiled(program, flags) for flags in BUILDS]
    truth = Compiled(reference)
    worst = library({"driver": _DRIVER}, ("-O3", "-march=native")).worst
    worst.restype = ctypes.c_double

    def entries(name: str) -> Any:
        """Return a C array of pointers to the function of this name in each build."""
        found = (ctypes.cast(each.library[name], ctypes.c_void_p) for each in builds)
        return (ctypes.c_void_p * len(builds))(*found)

    least = ctypes.c_double(FLOAT32.smallest if problem.relative else 0.0)
    code = truth.library.kernel_array, len(builds), entries("kernel_array"), entries("kernel")
    gap = max(
        worst(ctypes.c_uint32(first), ctypes.c_uint32(last), least, *code)
        for first, last in _runs(problem)
    )
    if problem.relative:  # the gap is relative to the reference, which may exceed the true value
        gap *= 1 + reference_error
    return float(up(gap + reference_error))
