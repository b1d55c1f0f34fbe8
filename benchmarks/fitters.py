"""Race fitters against MINPACK's lmder, a loop of curve_fit, and Optimistix.

python -m benchmarks fitters RESULTS [NAME ...] [--only speed quality ...]

A study that RESULTS lacks is run first, through the workflow, and timed.
"""

import os
import runpy
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from scipy import optimize

from common import ROOT, least_times, run_workflow, shrunk_file, timed
from harness import header, launch, note, options, row, sized, stored_path, three_digits
from minpack import VARIANTS, Lmder, weighted
from stepsmith._expressions.nodes import NUMBER, SYMBOL, fold
from stepsmith._goals.fitter.algorithm.leaves import values_of
from stepsmith._goals.fitter.evidence.opponents import CurveFitLoop, Rows, called
from stepsmith._goals.fitter.tuning import sample
from stepsmith._goals.stages import space_of
from stepsmith._program.runtime.building import library
from stepsmith._program.runtime.ways import WAYS
from stepsmith._workflow.reading import read_study

STUDIES = ROOT / "studies" / "fitters"
CURVES, TIMED, BY_SCIPY = sized((100_000, 20_000, 300), quick=(2048, 200, 10))
NATIVE = ("-O3", "-march=native")


class Case:
    def __init__(self, name, results):
        path, self.name = shrunk_file(STUDIES / f"{name}_fitter.yaml", results), name
        self.export = results / path.stem / "export"
        if not self.export.exists():
            seconds = timed(run_workflow, path, results)[0]
            note(f"{name}: the study took {seconds:.0f} s")
        space = space_of(read_study(path))
        self.model, self.tolerance = space.model, space.settings.tolerance
        self.fit = partial(runpy.run_path(str(self.export / "fit.py"))["fit"], progress=False)
        self.curves = Rows(self.model, self._fresh(np.random.RandomState(2024)))
        self.rows = self.curves.y

    def _fresh(self, rng):
        """Return curves that were not tuned on.

        Real curves are few, so the held-out ones come first, and then a bootstrap of them.
        """
        if self.model.curves.examples is None:
            return sample.drawn(self.model, CURVES, rng)
        held_out = sample.examples(self.model, "test", 0)
        found = self.fit(sample.as_rows(self.model, held_out.y))
        held_out = replace(held_out, x=found.x.T)
        known = held_out.take(found.status < 2)
        return held_out.joined(sample.resampled(self.model, known, CURVES - len(held_out), rng))

    def in_c(self, flags):
        built = library({"fit": (self.export / "fit.c").read_text()}, flags)
        x, status = np.empty((TIMED, self.model.size)), np.empty(TIMED, np.intc)
        return partial(called, built.fit_array, self.rows[:TIMED], x, status)

    def residuals(self, x, k):
        y = self.rows[k, self.model.used]
        return (self.model(x[:, None])[:, 0] - y) * self.model.root_weights


def nanoseconds(functions, count, rounds=5):
    return least_times(functions, rounds, time.process_time) * 1e9 / count


def geometric_means(ratios, skipped):
    """End a table with the means of its last columns. So many columns before them stay empty."""
    means = np.exp(np.log(ratios).mean(axis=0))
    row("geometric mean", *[""] * skipped, *map(three_digits, means))


def speed(cases):
    builds = {"-O2": ("-O2",), "native": NATIVE}
    builds |= {"AVX2": ("-O2", "-mavx2", "-mfma"), "SSE2": ("-O2", "-DSTEPSMITH_ONE_BUILD")}
    header("study", "ns", "`lmder`, ns", *(f"ratio, {name}" for name in builds))
    ratios = []
    for case in cases:
        ours = nanoseconds([case.in_c(flags) for flags in builds.values()], TIMED)
        theirs = {}
        for flags in (("-O2",), NATIVE):
            lmder, few = Lmder(case.model, case.tolerance, flags), case.rows[: TIMED // 10]
            variants = [partial(lmder, few, *each) for each in VARIANTS]
            theirs[flags] = nanoseconds(variants, len(few), 3).min()
        ratios.append(
            [
                theirs.get(f, theirs["-O2",]) / ns
                for f, ns in zip(builds.values(), ours, strict=True)
            ]
        )
        row(f"`{case.name}`", *map(three_digits, [ours[0], theirs["-O2",], *ratios[-1]]))
    geometric_means(ratios, skipped=2)


def is_local_minimum(case, k, x, rss):
    limits = case.model.curves.lower, case.model.curves.upper
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    size = np.abs(x) + 1e-12
    moved = optimize.least_squares(
        lambda u: case.residuals(x + u * size * 1e-4, k),
        np.zeros_like(x),
        bounds=[(end - x) / size * 1e4 for end in limits],
        **tight,
    )
    return 2 * moved.cost >= rss * (1 - case.tolerance)


def quality(cases):
    header(
        "study", "worse", "status 0", "no minimum", "better", "at a limit", "not converged", "bad"
    )
    for case in cases:
        own = case.fit(case.rows)
        least = Lmder(case.model, case.tolerance, ("-O2",)).least_rss(case.rows)
        is_worse = ~(own.rss <= least * (1 + case.tolerance))
        claimed = np.flatnonzero(is_worse & (own.status == 0))
        false = sum(not is_local_minimum(case, k, own.x[k], own.rss[k]) for k in claimed)
        better = (own.rss < least * (1 - case.tolerance)).sum()
        statuses = np.bincount(own.status, minlength=4)[1:]
        row(f"`{case.name}`", is_worse.sum(), len(claimed), false, better, *statuses)


def agreement(cases):
    """Compare with curve_fit, run to 1e-14, on curves where both end at the same minimum."""
    header("study", "curves", "unknowns, in standard errors", "errors, relative")
    for case in cases:
        own, model, misses = case.fit(case.rows[:BY_SCIPY]), case.model, []
        for k in np.flatnonzero(own.status == 0):
            with warnings.catch_warnings(action="ignore"):
                x, covariance = optimize.curve_fit(
                    lambda _, *x, model=model: model(np.array(x)[:, None])[:, 0],
                    None,
                    case.rows[k, model.used],
                    own.x[k] + 0.3 * own.errors[k].clip(max=0.1 * np.abs(own.x[k])),
                    sigma=1 / model.root_weights,
                    ftol=1e-14,
                    xtol=1e-14,
                    maxfev=10**5,
                )
            errors = np.sqrt(np.diag(covariance))
            if np.isclose((case.residuals(x, k) ** 2).sum(), own.rss[k], 1e-4):
                misses.append([(own.x[k] - x) / errors, own.errors[k] / errors - 1])
        row(case.name, len(misses), *np.abs(misses).max(axis=(0, 2)))


def optimistix_seconds(case, rows):
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    jnp, model = jax.numpy, case.model
    own = {"+": jnp.add, "-": jnp.subtract, "*": jnp.multiply, "/": jnp.divide, "neg": jnp.negative}
    own |= {"choose": lambda a, cut, yes, no: jnp.where(a > cut, yes, no), "**": jnp.power}

    def residuals(x, y):
        def visit(node, args):
            if node.op == SYMBOL:
                return x[model.objective.unknowns.index(node)]
            if not args:
                return node.value if node.op == NUMBER else values_of(node)
            return (own.get(node.op) or getattr(jnp, node.op))(*args)

        return fold(weighted(model, [model.objective.value]), visit)[0] - y

    # A batch goes on until its slowest curve ends, so few steps and small batches serve it best.
    solver = optimistix.LevenbergMarquardt(rtol=case.tolerance**0.5, atol=case.tolerance**0.5)
    start = jnp.asarray(model.starts[0])

    def one(y):
        return optimistix.least_squares(
            residuals, solver, start, y, max_steps=50, throw=False
        ).value

    y, times = rows[:, model.used] * model.root_weights, []
    for batch in sized((32, 512), quick=(32,)):
        fit = jax.jit(partial(jax.lax.map, jax.vmap(one)))
        batches = y.reshape(-1, batch, y.shape[1])
        fit(batches).block_until_ready()
        times.append(timed(lambda f=fit, b=batches: f(b).block_until_ready())[0])
    return min(times)


def python(cases):
    """Time the export against a Python loop of curve_fit."""
    header("study", "ns", "curve_fit, ns", "ratio")
    ratios = []
    for case in cases:
        loop, few = (
            CurveFitLoop(case.model, case.tolerance, case.curves),
            case.curves.first(BY_SCIPY),
        )
        (ours,) = nanoseconds([partial(case.fit, case.rows)], CURVES)
        theirs = min(loop.timed(few) for _ in range(3))
        ratios.append([theirs / ours])
        row(f"`{case.name}`", *map(three_digits, [ours, theirs, theirs / ours]))
    geometric_means(ratios, skipped=2)


def ways(cases):
    """Time each way in which the export's Python module can run, from an empty cache."""
    header("study", "way", "first call, s", "ns", "over the C")
    for case in cases:
        fits, seconds = [], []
        with TemporaryDirectory() as cache, mock.patch.dict(os.environ, STEPSMITH_CACHE=cache):
            for way in WAYS:
                fit = runpy.run_path(str(case.export / "fit.py"))["fit"]
                seconds.append(timed(fit.use, way)[0])
                fits.append(partial(fit, case.rows[:TIMED], progress=False))
        times = [*nanoseconds(fits[:-1], TIMED, 15), *nanoseconds(fits[-1:], TIMED, 1)]
        for way, first_call, ns in zip(WAYS, seconds, times, strict=True):
            row(case.name, way, first_call, ns, ns / times[0])


def in_jax(cases):
    header("study", "Optimistix, ns", "ratio")
    ratios = []
    for case in cases:
        (ours,) = nanoseconds([partial(case.fit, case.rows)], CURVES)
        theirs = optimistix_seconds(case, case.rows[:2048]) * 1e9 / 2048
        ratios.append([theirs / ours])
        row(f"`{case.name}`", *map(three_digits, [theirs, theirs / ours]))
    geometric_means(ratios, skipped=1)


STREAMING = """
import runpy, sys, time
fit = runpy.run_path(sys.argv[1])["fit"]
fit.way
began = time.process_time()
fit(sys.argv[2], out=sys.argv[3], progress=False)
seconds = time.process_time() - began
print(seconds, next(l.split()[1] for l in open("/proc/self/status") if l.startswith("VmHWM")))
"""


def scaling(cases):
    """Time the fit of a file of float32 into a folder, in a process of its own."""
    header("study", "curves", "seconds", "peak memory, MB")
    for case in cases[:2]:
        for copies in (10, 100):
            folder = case.export.parent / "streamed"
            folder.mkdir(exist_ok=True)
            np.save(folder / "y.npy", np.tile(case.rows.astype(np.float32), (copies, 1)))
            command = [sys.executable, "-c", STREAMING, case.export / "fit.py", folder / "y.npy"]
            seconds, kilobytes = map(float, subprocess.check_output([*command, folder]).split())
            row(case.name, f"{copies * CURVES:,}", seconds, kilobytes / 1024)
            for file in folder.iterdir():
                file.unlink()


PARTS = {each.__name__: each for each in (speed, quality, agreement, python, ways, in_jax, scaling)}


def main(results, names, only):
    every = sorted(path.stem.removesuffix("_fitter") for path in STUDIES.glob("*.yaml"))
    cases = [Case(name, results) for name in names or sized(every, quick=["michaelis_menten"])]
    for name in only:
        PARTS[name](cases)


if __name__ == "__main__":
    parser = options()
    parser.add_argument("results", type=stored_path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=[*PARTS])
    launch(main, parser)
