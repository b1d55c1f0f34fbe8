"""Run the five jobs of examples/ through curve_fit, and against a SciPy loop on the same objective.

python -m benchmarks jobs [NAME ...]

SciPy gets residuals whose squares add up to the objective. It is timed in the fastest of four ways:
with the exact Jacobian or with differences, and by `trf` or by MINPACK, which hands a fit that
leaves the bounds to `trf`. Its best of three starts has one at the truth.
"""

import inspect
import itertools
import runpy
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy import optimize, special, stats

import job_slopes
import stepsmith
from common import ROOT, least_times
from harness import header, launch, options, row, sized

# The curves that are timed, and those of them that SciPy fits too.
COUNTS = {
    "t1_map": (100_000, 1000),
    "lifetimes": (10_000, 500),
    "three_peaks": (10_000, 500),
    "dose_response": (20_000, 700),
    "poisson_spot": (50_000, 600),
}
TIMED_BY_SCIPY = sized(50, quick=2)
CLEAR_OF_BOUNDS = 3  # standard errors; nearer to a bound, an estimate is not normal


class Residuals:
    """One curve's residuals and their Jacobian, as functions of the unknowns."""

    def __init__(self, model, with_slopes, y, given):
        self.model, self.with_slopes, self.y = model, with_slopes, y
        self.noise, self.loss, self.scale = given["noise"], given["loss"], given["f_scale"]

    def _of_values(self, f):
        """Return the residuals for these values of the model."""
        misses = f - self.y
        if self.noise == "poisson":
            deviances = 2 * special.kl_div(self.y, np.maximum(f, 1e-300))
            return np.sign(misses) * np.sqrt(np.abs(deviances))
        if self.loss == "soft_l1":
            return misses * np.sqrt(2 / (1 + np.sqrt(1 + (misses / self.scale) ** 2)))
        return misses

    def __call__(self, p):
        return self._of_values(self.model(*p))

    def slopes(self, p):
        """Return the transposed Jacobian."""
        f, slopes = self.with_slopes(*p)
        if self.noise == "poisson":
            f = np.maximum(f, 1e-300)
            residuals = self._of_values(f)
            is_exact = np.abs(residuals) < 1e-5
            return np.array(slopes) * np.where(is_exact, f**-0.5, (1 - self.y / f) / residuals)
        if self.loss == "soft_l1":
            root = np.sqrt(1 + ((f - self.y) / self.scale) ** 2)
            return np.array(slopes) * (np.sqrt((1 + root) / 2) / root)
        return np.array(slopes)

    def objective(self, p):
        return (self(p) ** 2).sum()

    def check_slopes(self, p):
        """Stop unless the Jacobian agrees with central differences."""
        moves = np.diag(1e-6 * (np.abs(p) + 0.1))
        rough = np.array([(self(p + move) - self(p - move)) / (2 * move.sum()) for move in moves])
        if not np.abs(self.slopes(p) - rough).max() < 1e-5 * np.abs(rough).max():
            raise SystemExit("a Jacobian in job_slopes.py is not that of its example")


class Job:
    def __init__(self, name):
        self.name, self.module = name, runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        self.count, self.compared = sized(COUNTS[name], quick=(40, 4))
        self.data, self.truth = self.module["simulated"](self.count, np.random.default_rng(2026))
        with mock.patch.object(stepsmith, "curve_fit", wraps=stepsmith.curve_fit) as spy:
            self.found = self.module["fit"](*self.data)
        self.call = inspect.signature(stepsmith.curve_fit).bind(
            *spy.call_args[0], **spy.call_args[1]
        )
        self.call.apply_defaults()
        self.given = self.call.arguments
        bounds = self.given["bounds"]
        if isinstance(bounds, dict):
            bounds = np.transpose([bounds[name] for name in self.found.unknowns])
        self.lower, self.upper = (np.broadcast_to(end, len(self.found.unknowns)) for end in bounds)

    def fit(self):
        return stepsmith.curve_fit(**self.given | {"workers": 1, "progress": False})

    def residuals(self, k):
        """Return the function of the unknowns that SciPy gets for curve k."""
        given = self.given
        x, y = given["xdata"], given["ydata"]
        if given["groups"] is not None:
            if not hasattr(self, "_rows"):
                self._rows = x.groupby(given["groups"]).indices
            x, y = (each.to_numpy()[self._rows[self.found.groups[k]]] for each in (x, y))
            x, y = x[~np.isnan(y)], y[~np.isnan(y)]
        else:
            y = y[k]
        known = {n: v[k] if len(v) == self.count else v for n, v in (given["known"] or {}).items()}
        models = given["model"], getattr(job_slopes, self.name)
        return Residuals(*(partial(each, x, **known) for each in models), y, given)

    def by_minpack(self, residuals, start, tolerance=1e-6, is_exact=True):
        slopes = residuals.slopes if is_exact else None
        x = optimize.leastsq(residuals, start, Dfun=slopes, col_deriv=True, ftol=tolerance)[0]
        if ((x >= self.lower) & (x <= self.upper)).all():
            return x
        return self.by_trf(residuals, start, tolerance, is_exact)

    def by_trf(self, residuals, start, tolerance=1e-6, is_exact=True):
        jacobian = (lambda p: residuals.slopes(p).T) if is_exact else "2-point"
        bounds = self.lower, self.upper
        return optimize.least_squares(residuals, start, jacobian, bounds, ftol=tolerance).x

    def scipy_seconds(self):
        """Return SciPy's time for a curve, in the fastest of its ways."""
        curves = [*map(self.residuals, range(TIMED_BY_SCIPY))]
        start = np.array(self.given["p0"], float)
        curves[0].check_slopes(start)

        def loop(solve, is_exact):
            for residuals in curves:
                solve(residuals, start, is_exact=is_exact)

        ways = itertools.product((self.by_minpack, self.by_trf), (True, False))
        times = least_times([partial(loop, *way) for way in ways], 2, time.process_time)
        return times.min() / len(curves)

    def worse(self):
        """Return how many fits with a signal are worse than SciPy's best, and out of how many."""
        start, x = np.array(self.given["p0"], float), np.asarray(self.found.x)
        chosen = np.flatnonzero(np.asarray(self.found.has_signal)[: self.compared])
        count = 0
        for k in chosen:
            residuals, truth = self.residuals(k), self.truth[k].clip(self.lower, self.upper)
            third = start * np.random.default_rng(k).uniform(0.7, 1.4, len(start))
            starts = start, truth, third.clip(self.lower, self.upper)
            least = min(residuals.objective(self.by_minpack(residuals, s, 1e-8)) for s in starts)
            count += not residuals.objective(x[k]) <= least * (1 + 2e-6)
        return count, len(chosen)

    def coverage(self, margin):
        """Return the least and the most that any unknown's 95% intervals cover.

        A curve counts if it has a signal, and its truth is `margin` errors within the bounds.
        """
        found, given = self.found, self.given
        is_posed = np.asarray(found.has_signal) & (np.asarray(found.status) == 0)
        usual_errors = np.median(np.asarray(found.errors)[is_posed], axis=0)
        room = np.minimum(self.truth - self.lower, self.upper - self.truth)
        is_posed &= (room >= margin * usual_errors).all(axis=1)
        if not is_posed.any():
            return "-"
        points = np.shape(given["ydata"])[-1]
        if given["groups"] is not None:
            points = given["ydata"].groupby(given["groups"]).count().to_numpy()[is_posed, None]
        # Where the noise's size comes from the residuals, an interval takes Student's quantile.
        freedom = np.inf if given["noise"] == "poisson" else points - len(found.unknowns)
        reach = stats.t.ppf(0.975, freedom) * found.errors[is_posed]
        shares = (np.abs(found.x - self.truth)[is_posed] < reach).mean(axis=0)
        return f"{shares.min():.1%} to {shares.max():.1%}"


def main(names):
    timing = "µs a curve", "SciPy, µs", "ratio"
    quality = "worse than SciPy's best of three", "not converged"
    header("job", *timing, *quality, "95% intervals cover", "clear of the bounds")
    for job in map(Job, names or COUNTS):
        ours = least_times([job.fit], sized(3, quick=1), time.process_time)[0] / job.count
        with warnings.catch_warnings(action="ignore"):
            theirs, (worse, compared) = job.scipy_seconds(), job.worse()
        has_signal = np.asarray(job.found.has_signal)
        failed = (np.asarray(job.found.status)[has_signal] == 2).mean()
        times = f"{1e6 * ours:.3g}", f"{1e6 * theirs:,.0f}", f"{theirs / ours:,.0f}"
        covered = job.coverage(0), job.coverage(CLEAR_OF_BOUNDS)
        row(job.name, *times, f"{worse} of {compared:,}", f"{failed:.2%}", *covered)


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*")
    launch(main, parser)
