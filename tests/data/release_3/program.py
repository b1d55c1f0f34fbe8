"""A user's program, written against commit 69ce1dd. Run it in a copy of this folder."""

import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.optimize

import stepsmith

T = np.array([0.0, 1, 2, 4, 8, 16, 32])
RACE = "curves worse worse_and_converged better nanoseconds opponent_nanoseconds ratio"
KEYS = {
    (): "format_version outcome verdict doubts seeds versions",
    ("fitter",): "description source is_plain linear inside outside brightness",
    ("fitter", "inside"): "curves statuses handed_over",
    ("fitter", "inside", "scipy"): RACE + " way",
    ("fitter", "inside", "compiled"): RACE,
    ("comparison",): "opponent ratio nanoseconds opponent_nanoseconds",
}
COLUMNS = {
    "history.csv": "evaluation form rule score status seconds best_score origin seed note method",
    "baselines.csv": "set opponent way " + RACE,
    "sizes.csv": "size form rule score select_score handed_over",
}
CALLER = r"""
#include <stdio.h>
#include "fit.h"

int main(void)
{
    double y[FIT_POINTS], x[FIT_UNKNOWNS], errors[FIT_UNKNOWNS], rss;
    int status;
    while (fread(y, sizeof y, 1, stdin)) {
        fit_array(1, y, x, &status);
        printf("%.17g %.17g %.17g %d ", x[0], x[1], x[2], status);
        fit_array_full(1, y, x, &status, errors, &rss);
        printf("%.17g %.17g %.17g %.17g\n", errors[0], errors[1], errors[2], rss);
    }
    return 0;
}
"""


def decay(t, amplitude, tau, base):
    return amplitude * np.exp(-t / tau) + base


def curves():
    rng = np.random.RandomState(0)
    x = rng.uniform([100, 2, 0], [500, 10, 10], (12, 3))
    return decay(T, *x.T[..., None]) + rng.normal(0, 3, (12, len(T)))


def assert_fitted(x, status, errors, rss):
    assert not status.any()
    for k, y in enumerate(curves()):
        best, covariance = scipy.optimize.curve_fit(decay, T, y, [200, 5, 0], ftol=1e-14)
        np.testing.assert_allclose((x[k] - best) / errors[k], 0, atol=5e-3)
        np.testing.assert_allclose(errors[k], np.sqrt(np.diag(covariance)), 5e-3)
        np.testing.assert_allclose(rss[k], ((decay(T, *best) - y) ** 2).sum(), 1e-6)


def results(folder):
    evidence = json.loads((folder / "evidence.json").read_text())
    for path, keys in KEYS.items():
        section = evidence
        for key in path:
            section = section[key]
        assert set(keys.split()) <= section.keys(), path
    for name, columns in COLUMNS.items():
        with (folder / name).open() as stream:
            assert set(columns.split()) <= set(next(csv.reader(stream))), name
    assert json.loads((folder / "best_rule.json").read_text())["rule"]


def in_python(fit):
    y = curves()
    found = fit(y)
    assert_fitted(*found)
    assert_fitted(found.x, found.status, found.errors, found.rss)
    assert fit.unknowns == ("A", "tau", "base") and fit.way == "compiler" and fit.why
    assert fit(y[0]).x.shape == (3,) and fit(y.reshape(3, 4, 7), workers=-1).rss.shape == (3, 4)
    assert (fit([np.ones(7), np.full(7, np.nan)], progress=False).status == 3).all()

    np.save("scan.npy", y)
    told = []
    fit("scan.npy", out="maps", workers=2, progress=lambda done, total: told.append((done, total)))
    assert told[-1] == (12, 12)
    assert_fitted(*(np.load(f"maps/{name}.npy") for name in ("x", "status", "errors", "rss")))

    fit.use("numpy")
    assert_fitted(*fit(y))


def in_c(folder):
    Path("yours.c").write_text(CALLER)
    files = ["yours.c", folder / "fit.c"]
    subprocess.run(["cc", "-O0", "-I", folder, *files, "-o", "yours", "-lm"], check=True)
    said = subprocess.check_output("./yours", input=curves().tobytes())
    table = np.loadtxt(said.decode().splitlines())
    assert_fitted(table[:, :3], table[:, 3], table[:, 4:7], table[:, 7])


def exported(folder):
    in_python(runpy.run_path(str(folder / "fit.py"))["fit"])
    in_c(folder)


def python_interface():
    found = stepsmith.search(stepsmith.load_study("fitter.yaml"))
    assert isinstance(found.best, stepsmith.Fit) and len(found.history) == 2
    assert_fitted(*found.function(curves()))
    found.export("new")
    exported(Path("new"))


if __name__ == "__main__":
    results(Path("results/fitter"))
    exported(Path("results/fitter/export"))
    if "--results-only" not in sys.argv:
        python_interface()
    print("The program ran to its end.")
