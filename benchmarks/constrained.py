"""Tabulate the constrained studies' results, and time the control rule's C against OSQP.

python -m benchmarks constrained [RESULTS]

Run the studies of studies/constrained into RESULTS first. A quick run writes a tiny one's results.
"""

import ctypes
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import stepsmith
from common import ROOT, run_workflow, shrunk_file
from harness import QUICK, header, launch, options, row, sized, stored_path
from stepsmith._judging.trusted import least_objective

STUDIES = ROOT / "studies" / "constrained"
HAND_WRITTEN = "ck*g + ck*dx + ck*dg"
TINY = {
    "steps": 3,
    "instances": {"tune": 8, "select": 8, "test": 8},
    "search": {"guesses": [HAND_WRITTEN], "initial": 1, "iterations": 0},
}
ROUNDS = sized(20, quick=1)
PENALTIES = (0.1, 0.3, 1, 3, 10)  # OSQP's rho; each is kept fixed, so that it factors only once
CONTROLLER = """
#include <string.h>
#include "rule.h"
struct problem { const double *A, *b; };
static void gradient(size_t n, const double *restrict x, double *restrict g, void *data)
{
    const struct problem *p = data;
    for (size_t i = 0; i < n; i++) g[i] = -p->b[i];
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < n; i++) g[i] += p->A[j*n + i]*x[j];
}
void solve_all(size_t count, size_t n, const double *A, const double *b, double *x)
{
    double work[RULE_WORK(n)];
    memset(x, 0, count*n*sizeof *x);
    for (size_t k = 0; k < count; k++)
        rule_run(n, x + k*n, gradient, &(struct problem){A, b + k*n}, work);
}
"""


def tabulate(folders: list[Path]) -> None:
    columns = (
        "best baseline",
        "ratio",
        "95% interval",
        "FISTA's steps",
        "over the hand-written form",
    )
    header("study", "form", *columns, "diverges when run on")
    for folder in folders:
        best, evidence = (
            json.loads((folder / f"{name}.json").read_text()) for name in ("best_rule", "evidence")
        )
        tuned = pd.read_csv(folder / "history.csv", index_col="form")["score"]
        comparison = evidence["comparison"]
        row(
            folder.name,
            f"`{best['form']}`",
            comparison["baseline"],
            f"{comparison['ratio']:.3g}",
            f"{comparison['low']:.3g} to {comparison['high']:.3g}",
            f"{evidence['steps_to_match']['FISTA']['steps']:.1f}",
            f"{tuned[HAND_WRITTEN] / best['score']:.3g}",
            f"{evidence['behaviour'][0]['long_divergent_share']:.0%}",
        )


def rule_in_c(export: Path, matrix: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the rule's result for each right-hand side, and its least seconds for one."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(folder, "controller.c"), Path(folder, "controller.so")
        source.write_text(CONTROLLER)
        flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-I{export}"]
        subprocess.run(["cc", *flags, source, export / "rule.c", "-o", built, "-lm"], check=True)
        solve_all = ctypes.CDLL(str(built)).solve_all
    x, seconds = np.empty_like(sides), []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        solve_all(*map(ctypes.c_size_t, sides.shape), *(each.ctypes for each in (matrix, sides, x)))
        seconds.append((time.perf_counter() - began) / len(sides))
    return x, min(seconds)


def osqp_solutions(matrix, sides, limits, penalty: float, iterations: int, rounds: int = 1):
    """Return OSQP's clipped results after so many iterations, and its own least time for one."""
    import osqp

    size, solver = len(matrix), osqp.OSQP()
    ends = (np.full(size, end[0]) for end in (limits.low, limits.high))
    fixed = {
        "adaptive_rho": False,
        "check_termination": 0,
        "warm_starting": False,
        "verbose": False,
    }
    problem = sparse.csc_matrix(matrix), -sides[0], sparse.csc_matrix(np.eye(size)), *ends
    solver.setup(*problem, rho=penalty, max_iter=iterations, **fixed)
    x, seconds = np.empty_like(sides), np.empty((rounds, len(sides)))
    for turn, index in np.ndindex(seconds.shape):
        solver.update(q=-sides[index])
        found = solver.solve(raise_error=False)
        x[index], seconds[turn, index] = limits.projected(found.x), found.info.solve_time
    return x, seconds.min(axis=0).mean()


def against_osqp(folder: Path) -> None:
    study = stepsmith.load_study(STUDIES / "control.yaml")
    runs, limits = study.runs("test")[: sized(200, quick=4)], study.settings.constraints
    matrix = np.ascontiguousarray(runs[0].instance.matrix)
    sides = np.array([run.instance.b for run in runs], dtype=float)
    minima = np.array([least_objective(run) for run in runs])

    def gap(x: np.ndarray) -> float:
        gaps = (x * (x @ matrix / 2 - sides)).sum(axis=1) - minima
        return float(np.exp(np.log(gaps.clip(study.settings.tolerance)).mean()))

    x, seconds = rule_in_c(folder / "export", matrix, sides)
    header("solver", "iterations", "objective gap", "µs a solve")
    steps = json.loads((folder / "settings.json").read_text())["steps"]
    row("the rule, in C", steps, f"{gap(x):.3g}", f"{1e6 * seconds:.1f}")
    for iterations in range(1, 500):
        for penalty in PENALTIES:
            if gap(osqp_solutions(matrix, sides, limits, penalty, iterations)[0]) <= gap(x):
                theirs, seconds = osqp_solutions(matrix, sides, limits, penalty, iterations, ROUNDS)
                row(
                    f"OSQP, rho = {penalty}",
                    iterations,
                    f"{gap(theirs):.3g}",
                    f"{1e6 * seconds:.1f}",
                )
                return


def main(results: Path) -> None:
    if QUICK:
        run_workflow(shrunk_file(STUDIES / "control.yaml", results, **TINY), results)
    folders = [results / path.stem for path in sorted(STUDIES.glob("*.yaml"))]
    folders = [folder for folder in folders if (folder / "evidence.json").exists()]
    if not folders:
        raise SystemExit(f"{results} holds no constrained study's results; run those first")
    tabulate(folders)
    if results / "control" in folders:
        against_osqp(results / "control")


if __name__ == "__main__":
    parser = options()
    parser.add_argument("results", nargs="?", type=stored_path, default="results")
    launch(main, parser)
