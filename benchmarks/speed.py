"""Race the scorer against C that is written for one rule.

It needs `cc`, and takes some seconds on one thread.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import least_times, study
from harness import header, launch, row, sized
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native.scorer import NativeScorer

RULE = "(c + x)*(c*g)"
ROUNDS = sized(300, quick=3)
# Case 1 and the paper's rule. Sets of constants are the inner loop, so that the compiler vectorises
# it, and BLOCK of them are in flight at a time. The best BLOCK counts.
SOURCE = r"""
#include <math.h>
void scores(long count, const double *restrict first, const double *restrict second,
            const double *restrict starts, double *restrict out) {
  for (long at = 0; at < count; at += BLOCK) {
    double total[BLOCK] = {0};
    #pragma GCC unroll 4
    for (int run = 0; run < 4; run++)
      for (int i = 0; i < BLOCK; i++) {
        double x = starts[2*run], y = starts[2*run + 1], gx, gy;
        long outside = 0;
        #pragma GCC unroll 6
        for (int step = 0; step <= 5; step++) {
          double u = x - 2, w = 4*(x - 2*y);
          gx = run < 2 ? 2*u - y : 4*u*u*u + w;
          gy = run < 2 ? 4*y - x : -2*w;
          if (step == 5) break;
          x += (first[at + i] + x)*(second[at + i]*gx);
          y += (first[at + i] + y)*(second[at + i]*gy);
          outside |= !(fabs(x) <= 10) | !(fabs(y) <= 10);
        }
        total[i] += fabs(gx) + fabs(gy) + (outside ? INFINITY : 0);
      }
    for (int i = 0; i < BLOCK; i++) out[at + i] = total[i]/4;
  }
}
"""


def c_scorer(folder: Path, block: int, constants: np.ndarray, starts: np.ndarray) -> Callable:
    (folder / "loop.c").write_text(SOURCE)
    library = folder / f"loop{block}.so"
    flags = ["-O3", "-march=native", "-fno-trapping-math", "-shared", "-fPIC", f"-DBLOCK={block}"]
    subprocess.run(["cc", *flags, folder / "loop.c", "-o", library], check=True)
    function = ctypes.CDLL(str(library)).scores
    arrays = *constants.T.copy(), starts, np.empty(len(constants))
    arguments = ctypes.c_long(len(constants)), *(a.ctypes.data_as(ctypes.c_void_p) for a in arrays)
    return lambda: (function(*arguments), arrays[-1])[1]


def main() -> None:
    case = study("paper_case_1")
    starts = np.array([run.start for run in case.runs()])
    ours = NativeScorer(Testbed.of(case), Rule.of(case, RULE))
    header("sets at a time", "C, ns a score", "Stepsmith, ns a score", "ratio")
    for count in sized((256, 4096), quick=(256,)):
        # All feasible, so that the scorer cannot stop early.
        constants = np.random.default_rng(0).uniform([4, -0.008], [6, -0.004], (count, 2))
        with tempfile.TemporaryDirectory() as folder:
            loops = [c_scorer(Path(folder), block, constants, starts) for block in (8, 32, 256)]
        for loop in loops:
            np.testing.assert_allclose(ours(constants), loop(), rtol=1e-9)
        own, *theirs = least_times([lambda c=constants: ours(c), *loops], ROUNDS) / count * 1e9
        row(count, f"{min(theirs):.1f}", f"{own:.1f}", f"{own / min(theirs):.2f}")


if __name__ == "__main__":
    launch(main)
