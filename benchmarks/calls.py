"""Race curve_fit, with no study, against MINPACK's lmder and other packages, and time its start.

python -m benchmarks calls [NAME ...] [--only lmder packages start memory] [--gaussfit PYTHON]

The models and their curves are those of the studies in studies/fitters.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import gaussfit
import stepsmith
from common import ROOT, least_times
from fitters import NATIVE, optimistix_seconds
from harness import header, launch, note, options, row, sized
from minpack import VARIANTS, Lmder, weighted
from stepsmith._expressions.nodes import TABLE, replaced, substitute, symbol, walk
from stepsmith._expressions.printer import in_statements, to_text
from stepsmith._goals.fitter.algorithm.leaves import values_of
from stepsmith._goals.fitter.tuning import sample
from stepsmith._goals.stages import space_of
from stepsmith._problems.curves import column_name
from stepsmith._program.text.numpy_syntax import NumPySyntax
from stepsmith._workflow.reading import read_study

STUDIES = ROOT / "studies" / "fitters"
CURVES, TIMED = sized((20_000, 2048), quick=(64, 32))


class Case:
    """A study's model and some curves like its own, as the arguments of a call."""

    def __init__(self, name):
        space = space_of(read_study(STUDIES / f"{name}_fitter.yaml"))
        self.name, self.model, self.tolerance = name, space.model, space.settings.tolerance
        curves, rng = self.model.curves, np.random.RandomState(2024)
        names = {f"x{k + 1}": symbol(each) for k, each in enumerate(curves.unknowns)}
        names |= {each: symbol(column_name(each)) for each in curves.columns}
        self.call = partial(
            stepsmith.curve_fit,
            to_text(substitute([curves.model], names)[0]),
            {column_name(each): values for each, values in curves.columns.items()},
            p0=dict(zip(curves.unknowns, space.study.runs()[0].start, strict=True)),
            sigma=None if (curves.weights == 1).all() else curves.weights**-0.5,
            bounds=(curves.lower, curves.upper),
            workers=1,
            progress=False,
        )
        if curves.examples is None:
            self.rows = sample.as_rows(self.model, sample.drawn(self.model, CURVES, rng).y)
        else:  # real curves are few, so a bootstrap of them follows
            known = sample.Sample(
                curves.examples.T,
                self.call(curves.examples).x.T,
                np.empty((0, len(curves.examples))),
            )
            self.rows = np.ascontiguousarray(
                known.joined(sample.resampled(self.model, known, CURVES, rng)).y.T[:CURVES]
            )
        self.found = self.call(self.rows)
        self.nanoseconds = nanoseconds([partial(self.call, self.rows)], CURVES)


def nanoseconds(functions, count):
    return least_times(functions, 3, time.process_time).min() * 1e9 / count


def lmder(cases):
    header("model", "ns", "`lmder`, ns", "ratio", "worse", "better", "not converged")
    ratios = []
    for case in cases:
        opponent = Lmder(case.model, case.tolerance, NATIVE)
        theirs = nanoseconds(
            [partial(opponent, case.rows[:TIMED], *each) for each in VARIANTS], TIMED
        )
        least, own = opponent.least_rss(case.rows), case.found
        worse, better = (
            ~(own.rss <= least * (1 + case.tolerance)),
            own.rss < least * (1 - case.tolerance),
        )
        ratios.append(theirs / case.nanoseconds)
        times = (f"{each:,.0f}" for each in (case.nanoseconds, theirs))
        shares = (f"{each.mean():.3%}" for each in (worse, better, own.status == 2))
        row(f"`{case.name}`", *times, f"{ratios[-1]:.1f}", *shares)
    row("geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.1f}", "", "", "")


def lumafit_seconds(case, rows):
    """Time lumafit's core in a compiled loop, on a model that Numba compiles point by point."""
    import lumafit
    import numba

    model = case.model
    roots = weighted(model, [model.objective.value, *model.objective.slopes])
    tables = [node for node in walk(roots) if node.op == TABLE]
    leaves = {leaf: symbol(f"c[{k}, i]") for k, leaf in enumerate(tables)}
    leaves |= {leaf: symbol(f"p[{k}]") for k, leaf in enumerate(model.objective.unknowns)}
    roots, syntax, known = replaced(roots, leaves), NumPySyntax(), {"np": np}

    def compiled(shape, targets, values):
        names = (f"t{k}" for k in range(10**6))
        statements, values = in_statements(values, "numpy", names, lambda *each: each[2])
        lines = [
            f"{a} = {syntax.text(b)}" for a, b in [*statements, *zip(targets, values, strict=True)]
        ]
        body = "".join(f"        {line}\n" for line in lines).replace("np.where", "where")
        head = f"def f(p, c):\n    out = np.empty({shape})\n    for i in range({model.points}):\n"
        known["where"] = numba.njit(lambda condition, yes, no: yes if condition else no)
        exec(f"{head}{body}    return out", known)
        return numba.njit(known["f"], error_model="numpy")

    value = compiled(model.points, ["out[i]"], roots[:1])
    slopes = compiled(
        (model.points, model.size), [f"out[i, {k}]" for k in range(model.size)], roots[1:]
    )
    core, tolerance = lumafit.levenberg_marquardt_core, case.tolerance

    @numba.njit
    def loop(y, start, columns):
        for curve in y:
            core(value, start, curve, tol_c=tolerance, jac_func=slopes, args=(columns,))

    y, columns = rows[:, model.used] * model.root_weights, np.array([*map(values_of, tables)])
    run = partial(loop, np.ascontiguousarray(y), model.starts[0].copy(), columns)
    return least_times([run], 2, time.process_time)[0]


def packages(cases, gaussfit_python):
    """Race each package on one thread, with exact Jacobians and without the bounds."""
    header("package", "models", "our speed over its, in geometric mean", "least", "most")
    ratios = {}
    for package, seconds in {"lumafit": lumafit_seconds, "Optimistix": optimistix_seconds}.items():
        theirs = [1e9 * seconds(case, case.rows[:TIMED]) / TIMED for case in cases]
        ratios[package] = np.divide(theirs, [case.nanoseconds for case in cases])
    if gaussfit_python:
        ours, theirs = gaussfit.race(gaussfit_python, CURVES)
        ratios["gaussfit-rs"] = np.array([theirs / ours])
    for package, each in ratios.items():
        figures = np.exp(np.log(each).mean()), each.min(), each.max()
        row(package, len(each), *(f"{figure:.1f}" for figure in figures))


FIRST_RESULT = """
import sys
import numpy as np
import stepsmith

def peaks(x, *p):
    shapes = (p[k] * np.exp(-((x - p[k + 1]) / p[k + 2]) ** 2) for k in range(0, len(p) - 2, 3))
    return sum(shapes) + sum(each * x**k for k, each in enumerate(p[len(p) // 3 * 3 :]))

unknowns, x = int(sys.argv[1]), np.linspace(0, 1, int(sys.argv[2]))
count = unknowns // 3
shapes = [(1, (k + 0.5) / count, 0.2 / count) for k in range(count)]
p0 = np.r_[np.ravel(shapes), [0.1] * (unknowns % 3)]
y = peaks(x, *p0 * 1.01) + np.random.default_rng(0).normal(0, 0.01, (8, len(x)))
assert not stepsmith.curve_fit(peaks, x, y, p0).status.any()
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def start(_):
    """Time a new process to its first result, from an empty cache and then from that one."""
    header("unknowns", "points", "cold, s", "warm, s", "peak memory, MB")
    for size in sized([(3, 32), (5, 64), (8, 256), (12, 1024), (24, 4096)], quick=[(3, 32)]):
        with tempfile.TemporaryDirectory() as cache:
            command, seconds = [sys.executable, "-c", FIRST_RESULT, *map(str, size)], []
            kilobytes = []
            for _ in range(2):
                began = time.perf_counter()
                kilobytes.append(
                    int(
                        subprocess.check_output(
                            command, env=os.environ | {"STEPSMITH_CACHE": cache}
                        )
                    )
                )
                seconds.append(f"{time.perf_counter() - began:.2f}")
        row(*size, *seconds, round(kilobytes[0] / 1024))


def memory(cases):
    """Measure the memory that a call takes beyond its input and its results."""
    header("order", "curves", "working memory, MB")
    for order in "CF":
        for copies in (10, 100):
            y = np.asarray(np.tile(cases[0].rows.astype(np.float32), (copies, 1, 1)), order=order)
            tracemalloc.start()
            found = cases[0].call(y)
            kept, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            row(order, f"{found.status.size:,}", f"{(peak - kept) / 2**20:.1f}")
    note(f"The model is `{cases[0].name}`.")


PARTS = {each.__name__: each for each in (lmder, packages, start, memory)}


def main(names, only, gaussfit_python):
    every = sorted(path.stem.removesuffix("_fitter") for path in STUDIES.glob("*.yaml"))
    cases = [Case(name) for name in names or sized(every, quick=["decay"])]
    for name in only:
        if name == "packages":
            packages(cases, gaussfit_python)
        else:
            PARTS[name](cases)


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=[*PARTS])
    parser.add_argument(
        "--gaussfit", dest="gaussfit_python", type=Path, help="a Python that has gaussfit-rs"
    )
    launch(main, parser)
