"""Run the constrained studies, with and without a guarantee, and race a rule's C against OSQP.

python -m benchmarks constrained [RESULTS] [--only plain guarantee searches]

The studies of studies/constrained run through the workflow into RESULTS, unless they are there.
"""

import ctypes
import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy import sparse

import stepsmith
from common import ROOT, run_workflow, shrunk_file
from harness import header, launch, options, row, sized, stored_path
from stepsmith._goals.rule.evidence import proximal
from stepsmith._goals.rule.evidence.holdout import rule_values
from stepsmith._judging.trusted import least_objective
from stepsmith._settings.schema import overlay

STUDIES = ROOT / "studies" / "constrained"
HAND_WRITTEN = "ck*g + ck*dx + ck*dg"
TINY = {
    "steps": 3,
    "instances": {"tune": 8, "select": 8, "test": 8},
    "search": {"guesses": [HAND_WRITTEN], "initial": 1, "iterations": 0},
}
SEARCHES = ("evolution", "random", "guided_bo")  # only the last uses the VAE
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


def results_of(path: Path, results: Path, **changes) -> tuple[Path, float]:
    """Return the folder of a study's results, and the CPU seconds that the workflow took."""
    timing = results / f"{path.stem}.seconds"
    if not timing.exists():
        before = sum(os.times()[2:4])
        given = yaml.safe_load(shrunk_file(path, results, **TINY).read_text())
        shutil.copytree(STUDIES, results / "given", dirs_exist_ok=True)
        copy = results / "given" / path.name
        copy.write_text(yaml.safe_dump(overlay(given, changes), sort_keys=False))
        run_workflow(copy, results)
        timing.write_text(str(sum(os.times()[2:4]) - before))
    return results / path.stem, float(timing.read_text())


def largest_curvature(study) -> float:
    instance = study.runs()[0].instance
    gradients = np.array([instance.signals(x, ("g",))["g"] for x in np.eye(instance.size)])
    hessian = gradients - instance.signals(np.zeros(instance.size), ("g",))["g"]
    return float(np.linalg.eigvalsh(hessian)[-1])


def plain_fistas_steps(study, rule: str) -> float:
    """Return the steps that FISTA needs with its textbook length, 1/L, to match the rule."""
    targets = rule_values(study, rule, "test")
    return proximal.steps_to_match(
        study, "test", proximal.FISTA, 1 / largest_curvature(study), targets, factors=(1,)
    )["steps"]


def tabulate(paths: list[Path], results: Path, has_guarantee: bool) -> None:
    last = "bound over FISTA's" if has_guarantee else "over the hand-written form"
    against = "best baseline", "ratio", "95% interval", "FISTA's steps", "tuned FISTA's"
    header("study", "form", *against, last, "diverges when run on", "CPU s")
    figures = []
    for path in paths:
        study = stepsmith.load_study(shrunk_file(path, results, **TINY))
        guarantee = {"L": float(f"{1.001 * largest_curvature(study):.4g}"), "within": 2}
        changes = {"guarantee": guarantee} if has_guarantee else {}
        folder, seconds = results_of(path, results, **changes)
        best, evidence = (
            json.loads((folder / f"{name}.json").read_text()) for name in ("best_rule", "evidence")
        )
        if has_guarantee:
            figure = evidence["worst_case"]["bound"] / evidence["worst_case"]["accelerated_bound"]
        else:
            by_hand = pd.read_csv(folder / "history.csv", index_col="form")["rule"][HAND_WRITTEN]
            figure = held_out_score(study, by_hand) / held_out_score(study, best["rule"])
        comparison = evidence["comparison"]
        steps = (
            plain_fistas_steps(study, best["rule"]),
            evidence["steps_to_match"]["FISTA"]["steps"],
        )
        figures.append([comparison["ratio"], *steps, figure])
        row(
            path.stem,
            f"`{best['form']}`",
            comparison["baseline"],
            f"{comparison['ratio']:.3g}",
            f"{comparison['low']:.3g} to {comparison['high']:.3g}",
            *(f"{each:.1f}" for each in steps),
            f"{figure:.3g}",
            f"{evidence['behaviour'][0]['long_divergent_share']:.0%}",
            round(seconds),
        )
    ratio, *others = (f"{each:.3g}" for each in np.exp(np.log(figures).mean(axis=0)))
    row("geometric mean", "", "", ratio, "", *others, "", "")


def held_out_score(study, rule: str) -> float:
    values = rule_values(study, rule, "test")
    return float(study.settings.aggregate.of(values, study.settings.tolerance))


def compare_searches(paths: list[Path], plain: Path, results: Path) -> None:
    """Give the evaluations that each search needs to find the best form, in the median."""
    header("study", *(f"`{method}`" for method in SEARCHES))
    if not results.exists():  # the journals spare tuning the forms again
        shutil.copytree(plain, results, ignore=shutil.ignore_patterns("*.seconds"))
    for path in paths:
        search = {"method": list(SEARCHES), "seed": list(range(sized(5, quick=1)))}
        # The default first design holds most of the forms, and would leave the searches no choice.
        search |= sized({"initial": 3, "shards": 1}, quick={})
        folder, _ = results_of(path, results, search=search)
        history = pd.read_csv(folder / "history.csv")
        history["count"] = history.groupby(["search", "seed"]).cumcount() + 1
        found = history[history["score"] == history["score"].min()]
        needed = found.groupby(["search", "seed"])["count"].min().groupby("search").median()
        row(path.stem, *(f"{needed.get(method, np.inf):g}" for method in SEARCHES))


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


def main(results: Path, only: list[str]) -> None:
    paths = sized(sorted(STUDIES.glob("*.yaml")), quick=[STUDIES / "control.yaml"])
    if "plain" in only:
        tabulate(paths, results / "plain", has_guarantee=False)
        against_osqp(results / "plain" / "control")
    if "guarantee" in only:
        tabulate(paths, results / "guarantee", has_guarantee=True)
    if "searches" in only:
        for path in paths:
            results_of(path, results / "plain")
        compare_searches(paths, results / "plain", results / "searches")


if __name__ == "__main__":
    parts = ["plain", "guarantee", "searches"]
    parser = options()
    parser.add_argument("results", nargs="?", type=stored_path, default="results/constrained")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    launch(main, parser)
