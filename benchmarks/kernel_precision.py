"""Race float32 kernels against float64 kernels that are searched at the same error.

python -m benchmarks kernel_precision [--cache FOLDER] [NAME ...]

Each side is its search's cheapest kernel that passes a search for errors, on arrays at -O2. Nothing
is proved. Where float32 is refused, both are searched at the least error that it reaches, and the
study counts as a miss.
"""

import statistics

import numpy as np

import stepsmith
from harness import header, launch, note, row, sized
from kernels import kernel_options, kernel_study, searched
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled, nanoseconds
from stepsmith._goals.kernel.evidence.selection import Selection
from stepsmith._goals.kernel.tuning import reach
from stepsmith._goals.stages import space_of

ERROR, TARGET = 1e-5, 1.6
NAMES = (
    "kepler",
    "colebrook",
    "lambert_w",
    "undistort",
    "peng_robinson",
    "critical_depth",
    "wet_bulb",
)
MEASURED_POINTS, ROUNDS = sized((200_000, 3), quick=(2000, 1))


def study_of(name, precision, error):
    goal = {"kind": "kernel", "max_error": error, "precision": precision}
    return kernel_study(name).changed(goal=goal)


def reachable_error(name):
    """Return ERROR, or the least error that float32 can reach if that is larger."""
    space = space_of(study_of(name, "float32", ERROR))
    try:
        space.check()
    except stepsmith.StudyError:
        if least := reach.least_error(space.problem, space.sample_of_roots):
            return least
        raise
    return ERROR


def best_kernel(name, precision, error, cache):
    """Return the compiled kernel, its measured error, and points to time it on."""
    path = cache and cache / f"{name}_{precision}_{error:g}.pickle"
    judge, _ = searched(study_of(name, precision, error), path)
    selection = Selection(judge.space.tuner, effort=0)
    if not (chosen := selection.choose(judge._ranked)):
        raise SystemExit(f"{name}: the search found no {precision} kernel at {error:g}")
    code = Compiled(program := chosen.built.program)
    measured, _ = selection.gauge(program, code).largest_error(MEASURED_POINTS, seed=10**6)
    return code, measured, selection.problem.domain.typical_points(0, TIMED_POINTS)


def main(names, cache):
    columns = [
        f"{side} {each}" for side in ("double", "float32") for each in ("cost", "kB", "error", "ns")
    ]
    header("study", "allowed", *columns, "ratio")
    ratios, met = [], 0
    for name in names:
        error = reachable_error(name)
        sides = [best_kernel(name, precision, error, cache) for precision in ("float64", "float32")]
        rounds = [[nanoseconds([code], at)[0] for code, _, at in sides] for _ in range(ROUNDS)]
        cells, times = [], np.min(rounds, axis=0)
        for (code, measured, _), time in zip(sides, times, strict=True):
            kilobytes = round(code.program.table_bytes / 1024)
            cells += [code.program.cost, kilobytes, f"{measured:.2g}", f"{time:.3g}"]
        ratios.append(ratio := times[0] / times[1])
        met += ratio >= TARGET and error == ERROR and all(side[1] <= ERROR for side in sides)
        row(name, f"{error:g}", *cells, f"{ratio:.2f}")
    note(
        f"{met} of {len(names)} are {TARGET}x as fast at {ERROR:g}. Of all the ratios:"
        f" least {min(ratios):.2f}, geometric mean {statistics.geometric_mean(ratios):.2f}"
    )


if __name__ == "__main__":
    launch(main, kernel_options(NAMES))
