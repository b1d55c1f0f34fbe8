"""A user's program, written against commit 62851eb. Run it in a copy of this folder."""

import csv
import dataclasses
import json
import math
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.optimize
import sympy
import torch

import stepsmith

FIT = {"form", "rule", "constants", "score", "lower_bound", "status", "seconds", "note"}
HISTORY = (
    "evaluation,form,rule,score,status,seconds,lower_bound,best_score,proposal_seconds,origin,"
    "seed,note"
)
COLUMNS = {
    "history.csv": HISTORY,
    "baselines.csv": "method,kind,form,rule,score,test_score,divergent_share,note",
    "sizes.csv": "size,form,rule,score,select_score",
}
EVERY_SETTING = """
task: minimize
problems:
  - name: formula
    objective: a*x1^2 + b*x2^2 + 0*(c + d + u)
    parameters:
      {a: {uniform: [1, 2]}, b: {log_uniform: [1, 3]}, c: {normal: [0, 1]}, d: {choice: [1, 2]},
       u: 3}
    starts: [[1, a]]
  - {objective: w*x1^2, parameter_table: t.csv, decimal: ".", variables: 1, starts: {fill: 1},
     split: select}
  - {least_squares: {A: A.csv, b: [1, 2, 3, 4], ridge: 0.1}, starts: {fill: 0}, split: test}
  - {logistic: {table: t.csv, response: y, standardize: true, intercept: true}, starts: [[0, 0]]}
  - {quadratic: {A: [[2]], b: {normal: [0, 1]}, plus: 0.1*x^4}, starts: {uniform: [0, 1]}}
  - {fit: {table: t.csv, model: x1*w/3, response: y}, rows: 1, starts: [[0]]}
steps: 2
metric: gradient_l2
aggregate: geometric_mean
tolerance: 1e-9
first_step: 0.01
timeout: 20
environment: null
bounds: {x: [-50, 50], constants: [-5, 5]}
instances: {tune: 2, select: 2, test: 2, seed: 1}
grammar: {depth: 1, operators: ["+", "*"], operands: [g, h, c], max_size: 3, vanish: true}
vae: {trees: 50, train: 40, beta: 0.1, hidden: [8], latent: 2, learning_rate: 0.01, iterations: 5,
      batch: 8, seed: 1}
search: {method: random, initial: 2, iterations: 0, seed: [1], batch: 1, guesses: [c*g/h],
         penalty: 10, block: 5, shards: 1, fan_out: false}
tuner: {method: fast, time_limit: 30, gap: 1e-3, samples: 200}
minlp: {solvers: [scip], time_limit: 1}
baselines: {threshold: 0.01, max_steps: 10}
plots: {horizon: 2, dpi: 30}
"""
ROOT = """
task: root
problems: [{equations: [x1^3 = 2], starts: [[2], [1]]}]
steps: 3
grammar: {depth: 0}
search: {method: random, guesses: ["c*f/(df - 0.5*f*d2f/df)"], initial: 1, iterations: 0, shards: 1}
minlp: {solvers: []}
plots: {dpi: 30}
"""
METRIC = """
def first(rule, problem):
    rule.reset()
    x = problem.start
    x = x + rule(x, problem.gradient(x), f=problem.objective(x), h=problem.diagonal(x))
    assert (problem.name, problem.parameters) == ("mine", {"a": 2})
    return abs(problem.residual(x)).sum()
"""


def command(*words):
    done = subprocess.run(
        [sys.executable, "-m", "stepsmith", *words], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def python_interface():
    study = stepsmith.load_study(path=Path("proof.yaml"))
    assert isinstance(study, stepsmith.Study)
    for tuner in (None, "fast", "scip", "certified"):
        fit = stepsmith.tune(study=study, rule="c*f", tuner=tuner)
        assert isinstance(fit, stepsmith.Fit)
        assert math.isclose(fit.score, 0.146351, rel_tol=1e-3)
        assert fit.status == ("feasible" if tuner == "fast" else "optimal")
        assert stepsmith.tune(study, fit.rule).score == fit.score >= fit.lower_bound
    assert FIT.issubset(dataclasses.asdict(fit))
    assert stepsmith.Fit(**{name: getattr(fit, name) for name in FIT}).constants == fit.constants
    found = stepsmith.search(study)
    assert (found.proved, found.best.form) == (True, "c*f")
    assert ",".join(found.history.columns).startswith(HISTORY)
    assert not stepsmith.SearchResult(best=found.best, history=found.history, proved=False).proved
    guided = stepsmith.load_study("guided.yaml")
    for method in ("guided_bo", "latent_bo", "evolution", "random"):
        history = stepsmith.search(study=guided, method=method, seed=3).history
        assert history["seed"].tolist() == [3] * 16
    try:
        stepsmith.load_study("absent.yaml")
    except stepsmith.StudyError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("a missing study must be refused")


def metrics_and_functions():
    problem = "problems: [{name: mine, python: 'model.py:valley', parameters: {a: 2},"
    problem += " starts: [[1, 1]]}]\nsteps: 1\ntolerance: 1e-3\nmetric: "
    Path("metric.py").write_text(METRIC)
    expected = {
        "gradient_l1": 3,
        "residual_l2": math.sqrt(5),
        "gradient_max": 2,
        "objective": 0.75,
        "steps_to_tolerance": 2 + math.log10(math.sqrt(5) / 1e-3),
        "{python: 'metric.py:first'}": 3,
        "wall_time": None,
    }
    for metric, score in expected.items():
        Path("metric.yaml").write_text(problem + metric)
        fit = stepsmith.tune(stepsmith.load_study("metric.yaml"), "-0.5*g/h + 0*(f + dx + dg + k)")
        assert math.isclose(fit.score, score, rel_tol=1e-6) if score else fit.score > 0, metric


def commands():
    assert command("--version").strip() == f"stepsmith {stepsmith.__version__}"
    command("init")
    command("init", "new/mine.yaml")
    assert "is valid" in command("check", "study.yaml")
    assert "status:" in command("tune", "guided.yaml", "-0.1*g")
    fit = json.loads(command("tune", "proof.yaml", "c*f", "--tuner", "certified", "--json"))
    assert fit.keys() >= FIT | {"format_version"}
    Path("t.csv").write_text("w,y\n1,0\n2,1\n3,0\n4,1\n5,1\n")
    Path("every.yaml").write_text(EVERY_SETTING)
    Path("root.yaml").write_text(ROOT)
    command("run", "every.yaml", "root.yaml", "--out", "out", "--", "--cores", "2")


def keys(value):
    """Every path through nested records."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item)}
    items = value.items() if isinstance(value, dict) else ()
    return {(key, *path) for key, item in items for path in {(), *keys(item)}}


def results(folder):
    def read(path):
        return json.loads(path.read_text())

    stored = Path("results/guided")
    for name in ("best_rule.json", "evidence.json", "minlp/scip.json"):
        assert keys(read(folder / name)) >= keys(read(stored / name)), name
    assert read(folder / "settings.json").keys() >= read(stored / "settings.json").keys()
    assert read(folder / "evidence.json")["outcome"] in ("win", "tie", "loss")
    solved = {"solver_bound", "termination", "binaries", "variables", "constraints"}
    assert read(folder / "minlp/scip.json").keys() >= solved
    for name, columns in COLUMNS.items():
        with (folder / name).open() as stream:
            assert ",".join(next(csv.reader(stream))).startswith(columns)
    plots = ("plots/convergence.png", "plots/progress.png", "plots/held_out.png")
    for name in ("report.html", "summary.txt", "export/rule.tex", *plots):
        assert (folder / name).stat().st_size


def exported_minimizer(folder):
    (size,) = json.loads((folder / "best_rule.json").read_text())["constants"]
    code = runpy.run_path(folder / "export/rule_numpy.py")
    assert (code["NEEDS"], code["USES_HISTORY"]) == (("h",), False)
    assert (code["FIRST_STEP"], code["TOLERANCE"]) == (0.01, 1e-9)
    rule = code["Rule"]()
    np.testing.assert_allclose(rule.step(x=[1.0], g=[2.0], h=[4.0]), size / 2)
    assert rule.k == 1
    seen = []
    result = scipy.optimize.minimize(
        lambda x, a: a * x @ x,
        [1.0, 2.0],
        args=(3,),
        jac=lambda x, a: 2 * a * x,
        hess=lambda x, a: 2 * a * np.eye(2),
        method=code["minimize"],
        callback=seen.append,
        tol=1e-6,
        options={"maxiter": 100},
    )
    assert (result.success, result.status, result.njev) == (True, 0, result.nit + 1)
    assert len(seen) == result.nit
    assert result.message
    np.testing.assert_allclose([*result.x, *result.jac, result.fun], 0, atol=1e-6)

    x = torch.ones(1, dtype=torch.float64, requires_grad=True)
    optimizer = runpy.run_path(folder / "export/rule_torch.py")["Rule"](params=[x])

    def closure():
        loss = 2 * x @ x
        loss.backward()
        return loss

    assert optimizer.step(closure=closure, h=[4.0]).item() == 2
    assert math.isclose(x.item(), 1 + size)
    code = runpy.run_path(folder / "export/rule_sympy.py")
    assert isinstance(code["step"], sympy.Expr)
    assert math.isclose(code["step"].subs({code["g"]: 2, code["h"]: 4}), size / 2)


def exported_root_finder(folder):
    root = runpy.run_path(folder / "export/rule_numpy.py")["root"]
    seen = []
    result = root(
        fun=lambda x, a: x**3 - a,
        x0=[2.0],
        args=(2,),
        df=lambda x, a: 3 * x**2,
        d2f=lambda x, a: 6 * x,
        callback=seen.append,
        tol=1e-12,
        maxiter=30,
    )
    assert isinstance(result, dict)
    assert (result["success"], result["status"], result["nit"]) == (True, 0, len(seen))
    assert result["message"]
    np.testing.assert_allclose([result["x"][0] ** 3 - 2, result["fun"][0]], 0, atol=1e-12)


if __name__ == "__main__":
    python_interface()
    metrics_and_functions()
    commands()
    results(Path("out/every"))
    exported_minimizer(Path("out/every"))
    exported_root_finder(Path("out/root"))
    print("The program ran to its end.")
