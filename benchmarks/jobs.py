"""Run the five jobs of examples/ through curve_fit, and against a SciPy loop on the same objective.

python -m benchmarks jobs [NAME ...]

SciPy gets residuals whose squares add up to the objective. It is timed with MINPACK where its fit
stays within the bounds, and with `trf` otherwise. Its best of three starts has one at the truth.
"""

import inspect
import runpy
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy import optimize, special, stats

import stepsmith
from common import ROOT, least_times
from harness import header, launch, options, row, sized

# The curves that are timed, and those of them that SciPy fits too.
COUNTS = {
    "t1_map": (100_000, 1000),
    "lifetimes": (4000, 500),
    "three_peaks": (1000, 60),
    "dose_response": (20_000, 700),
    "poisson_spot": (50_000, 600),
}
TIMED_BY_SCIPY = sized(50, quick=2)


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
        known = (given["known"] or {}).items()
        model = partial(
            given["model"], x, **{n: v[k] if len(v) == self.count else v for n, v in known}
        )
        if given["noise"] == "gaussian":
            return lambda p: model(*p) - y

        def root_deviances(p):
            f = np.maximum(model(*p), 1e-300)
            return np.sign(f - y) * np.sqrt(np.abs(2 * special.kl_div(y, f)))

        return root_deviances

    def objective(self, residuals, p):
        squares, scale = residuals(p) ** 2, self.given["f_scale"] ** 2
        if self.given["loss"] == "soft_l1":
            squares = 2 * scale * (np.sqrt(1 + squares / scale) - 1)
        return squares.sum()

    def in_scipy(self, residuals, start, tolerance=1e-6):
        loss = {"loss": self.given["loss"], "f_scale": self.given["f_scale"]}
        if loss["loss"] == "linear":
            x = optimize.leastsq(residuals, start, ftol=tolerance)[0]
            if ((x >= self.lower) & (x <= self.upper)).all():
                return x
        return self.within_bounds(residuals, start, tolerance)

    def within_bounds(self, residuals, start, tolerance=1e-6):
        loss = {"loss": self.given["loss"], "f_scale": self.given["f_scale"]}
        bounds = self.lower, self.upper
        return optimize.least_squares(residuals, start, bounds=bounds, ftol=tolerance, **loss).x

    def scipy_seconds(self):
        curves, times = [*map(self.residuals, range(TIMED_BY_SCIPY))], []
        for solve in (self.in_scipy, self.within_bounds):
            began = time.process_time()
            for residuals in curves:
                solve(residuals, np.array(self.given["p0"], float))
            times.append((time.process_time() - began) / len(curves))
        return min(times)

    def worse(self):
        """Return how many fits with a signal are worse than SciPy's best, and out of how many."""
        start, x = np.array(self.given["p0"], float), np.asarray(self.found.x)
        chosen = np.flatnonzero(np.asarray(self.found.has_signal)[: self.compared])
        count = 0
        for k in chosen:
            residuals, truth = self.residuals(k), self.truth[k].clip(self.lower, self.upper)
            third = start * np.random.default_rng(k).uniform(0.7, 1.4, len(start))
            starts = start, truth, third.clip(self.lower, self.upper)
            least = min(
                self.objective(residuals, self.in_scipy(residuals, s, 1e-8)) for s in starts
            )
            count += not self.objective(residuals, x[k]) <= least * (1 + 2e-6)
        return count, len(chosen)

    def coverage(self):
        """Return the least and the most that any unknown's 95% intervals cover, with a signal."""
        found, given = self.found, self.given
        is_posed = np.asarray(found.has_signal) & (np.asarray(found.status) == 0)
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
    header(
        "job", *timing, "worse than SciPy's best of three", "not converged", "95% intervals cover"
    )
    for job in map(Job, names or COUNTS):
        ours = least_times([job.fit], sized(3, quick=1), time.process_time)[0] / job.count
        with warnings.catch_warnings(action="ignore"):
            theirs, (worse, compared) = job.scipy_seconds(), job.worse()
        has_signal = np.asarray(job.found.has_signal)
        failed = (np.asarray(job.found.status)[has_signal] == 2).mean()
        times = f"{1e6 * ours:.3g}", f"{1e6 * theirs:,.0f}", f"{theirs / ours:,.0f}"
        row(job.name, *times, f"{worse} of {compared:,}", f"{failed:.2%}", job.coverage())


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*")
    launch(main, parser)
