"""Studies with the solver goal, from their settings to the exported file."""

import json
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

import stepsmith
from helpers import ROOT, STUDIES
from stepsmith._files.stored import plain
from stepsmith._goals.solver import plotting, publishing
from stepsmith._goals.solver.algorithm.cases import WIDE_TEST, runs_of
from stepsmith._goals.solver.algorithm.forms import GRAMMAR, Form
from stepsmith._goals.solver.algorithm.records import encode, to_source
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning import solves
from stepsmith._goals.solver.tuning.builder import rebuilt
from stepsmith._goals.solver.tuning.opponents import alone
from stepsmith._goals.stages import space_of
from stepsmith._reporting.plots import png
from stepsmith._reporting.report import full_report

QUICK = {
    "goal": {"kind": "solver", "effort": 0.05, "max_calls": 300},
    "instances": {"tune": 32, "select": 8, "test": 16},
    "search": {"method": "random", "initial": 8, "iterations": 0},
}
MODEL = """
import math
import numpy as np

def sweep(x, load, λ):
    return [load * math.sqrt(x[1] + 1), λ * math.log(x[0] + 1) + 0.5 * x[1]]

def rows(x, load):
    return np.exp(x[:, ::-1]) + 3 * x - load

def bowl(x, load):
    return (np.exp(x) - load * x).sum() + x[0] * x[1] / 9, np.exp(x) - load + x[::-1] / 9

def conserving(x, load):
    return np.array([[0.9, 0.1 * load, 0], [0.1, 0.7, 0.2], [0, 0.3 - 0.1 * load, 0.8]]) @ x

def chain(x, load):
    return 2 * x - np.r_[0, x[:-1]] - np.r_[x[1:], 0] + 1e-2 * x + 1e-3 * (x**3 - load)

def drifting(x, load):
    return x + load

def crashing(x, load):
    if not 1 <= load <= 2:
        __import__("os")._exit(1)
    return np.exp(x) - load
"""
LOAD = {"load": {"uniform": [1, 2]}}
ALONE = """
import json, sys
sys.modules["stepsmith"] = None
sys.path.insert(0, ".")
import model, solver
name, x0, instances = json.load(sys.stdin)
results = [solver.solve(getattr(model, name), x0, parameters) for parameters in instances]
print(json.dumps([[result.nfev, result.success] for result in results]))
"""


@pytest.fixture
def search(make_study, tmp_path):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")

    def run(*problems, **settings):
        study = make_study(*problems, **QUICK | settings)
        found = stepsmith.search(study)
        found.export(tmp_path)
        judgement = found._judge.judgement
        report = full_report(publishing, study.settings, judgement, [])
        return judgement, report, runpy.run_path(tmp_path / "solver.py")["solve"]

    return run


@pytest.mark.parametrize(
    ("task", "name", "more"),
    [
        ("fixed_point", "sweep", {"parameters": LOAD | {"λ": {"log_uniform": [0.2, 1]}}}),
        ("root", "rows", {"vectorized": True}),
        ("minimize", "bowl", {}),
        ("root", "chain", {"starts": [[0] * 150]}),
    ],
)
def test_the_export_alone_gives_the_report_s_counts(search, tmp_path, task, name, more):
    problem = {"python": f"model.py:{name}", "parameters": LOAD, "starts": [[0, 0]]} | more
    judgement, report, _ = search(problem, task=task)
    rows = publishing.evidence(judgement)["solver"]["instances"]
    request = json.dumps([name, problem["starts"][0], [row["parameters"] for row in rows]])
    command = [sys.executable, "-I", "-W", "error", "-c", ALONE]
    output = subprocess.check_output(command, input=request, text=True, cwd=tmp_path)
    assert json.loads(output) == [[row["calls"], True] for row in rows]
    assert report.outcome == "win" and judgement["comparison"]["low"] > 1.5
    assert judgement["outside"]["failures_where_opponent_solves"] == 0


def test_a_solver_keeps_what_the_iteration_conserves(search):
    problem = {"python": "model.py:conserving", "parameters": LOAD, "starts": {"uniform": [0, 1]}}
    judgement, _, solve = search(problem | {"variables": 3}, task="fixed_point")
    namespace = {}
    exec(MODEL, namespace)
    result = solve(namespace["conserving"], [0.9, 0.8, 0.7], {"load": 1.5})
    assert result.success and result.x.sum() == pytest.approx(2.4, rel=1e-3)
    assert judgement["parts"]["start"] is None


def test_a_crash_outside_the_ranges_costs_no_result(search):
    problem = {"python": "model.py:crashing", "parameters": LOAD, "starts": [[0]]}
    judgement, report, _ = search(problem, task="root", instances=QUICK["instances"] | {"test": 8})
    assert report.outcome == "win" and judgement["outside"]["failures"] == 2


def test_a_stock_solver_is_exported_if_nothing_beats_it(search):
    problem = {"equations": ["x - a"], "parameters": {"a": {"uniform": [1, 2]}}, "starts": [[0]]}
    only_slow = QUICK["search"] | {"guesses": ["momentum(g)"], "initial": 1}
    _, report, solve = search(problem, task="root", search=only_slow)
    assert report.outcome == "tie" and "Nothing beat the best stock solver" in report.verdict[0]
    assert solve(lambda x, a: x - a, [0], {"a": 1.5}).x == pytest.approx([1.5])


def test_no_win_is_claimed_with_nothing_held_out(search):
    _, report, _ = search({"objective": "(x1 - 1)^2 + exp(x2) - x1*x2/2", "starts": [[2, 1]]})
    assert report.outcome == "tie" and "Nothing is held out" in report.verdict[0]


def test_a_study_without_solutions_says_so(search):
    problem = {"equations": ["x^2 + a"], "parameters": {"a": {"uniform": [1, 2]}}, "starts": [[1]]}
    judgement, report, solve = search(problem, task="root", goal=QUICK["goal"] | {"max_calls": 20})
    assert report.outcome == "tie" and judgement["inside"]["failures"] == 16
    assert not solve(lambda x, a: x * x + a, [1], {"a": 1}).success
    assert png(plotting.share_solved(judgement), 30)


def test_a_study_counts_no_solve_that_only_rounding_makes(search):
    problem = {"python": "model.py:drifting", "parameters": LOAD, "starts": [[0.3]]}
    few = {"tune": 8, "select": 2, "test": 4}
    judgement, report, solve = search(problem, task="fixed_point", instances=few)
    assert all(row["failures"] == row["instances"] for row in judgement["methods"])
    assert judgement["inside"]["failures"] == 4 and "found no solution" in str(report)
    assert not solve(lambda x: x + 1, [0.3]).success


def test_each_problem_gets_its_own_parts_and_another_size_the_stock_solver(search, tmp_path):
    (tmp_path / "cases.csv").write_text("a\n" + "\n".join(map(str, np.linspace(1, 3, 40))))
    judgement, _, solve = search(
        {"equations": ["x*exp(x) - a"], "parameter_table": "cases.csv", "starts": [[1]]},
        {"equations": ["x1 - cos(x2)", "x2 - x1^2"], "starts": {"uniform": [0, 1]}},
        task="root",
    )
    for row in judgement["instances"]:  # the second problem's nearest solution is its own
        assert row["calls"] <= row["opponent_calls"]
        assert row["calls"] < row["opponent_calls_from_start"]
    assert solve(lambda x, a: x * np.exp(x) - a, [1], {"a": 50}).success
    assert solve(lambda x: np.exp(x) - 2, np.zeros(5)).x == pytest.approx(np.log([2] * 5))


@pytest.fixture(scope="module")
def tiny():
    return stepsmith.load_study(ROOT / "tests" / "data" / "tiny_solver.yaml")


def test_a_fit_depends_on_the_study_alone_and_scores_the_same_again(tiny):
    form, first, second = "ck(anderson(secant))", space_of(tiny), space_of(tiny)
    second.prepared = json.loads(json.dumps(space_of(tiny).prepared))  # as a later job gets it
    fit, again = first.tune(form), second.tune(form)
    assert (fit.constants, fit.score) == (again.constants, again.score)
    assert second.rescore(fit) == fit.score
    # The model checks its own scores, but not one that was measured on the function.
    assert second.rescore(replace(fit, score=99.0)) == fit.score
    assert second.rescore(replace(fit, score=99.0, details={"instances": 6, "calls": 50})) == 99


def test_a_long_training_solve_is_thinned_and_keeps_its_ends(tiny, monkeypatch):
    solver = alone(Stock("plain iteration", {"scale": -0.3}))
    whole = solves.solve_for_training(space_of(tiny).meter("learning"), solver, ("tune", 0), 500)
    monkeypatch.setattr(solves, "_MOST_NUMBERS", 40)
    thin = solves.solve_for_training(space_of(tiny).meter("learning"), solver, ("tune", 0), 500)
    assert len(thin.x) <= 20 < len(whole.x) == whole.calls == thin.calls
    assert np.array_equal(thin.x[[0, -1]], whole.x[[0, -1]]) and thin.solved


def test_the_search_runs_through_the_vae_and_the_ablation_is_whole(tiny):
    found = stepsmith.search(tiny)
    judgement = found._judge.judgement
    assert len(found.history) == 12 and found.history.form.is_unique
    calls = {row["variant"]: row["comparison"]["calls"] for row in judgement["ablation"]}
    assert calls["the export"] < calls["without the fitted start"] < calls["best stock solver"]
    assert calls["the export"] < calls["without the preconditioner"]
    assert calls["best stock solver, from the fitted start"] < calls["best stock solver"]
    assert len(judgement["methods"]) == 8
    assert all(png(draw(), 30) for draw in plotting.drawings(tiny.settings, judgement, []).values())


def test_the_wide_instances_span_twice_the_range(tiny):
    study = tiny.changed(instances={"test": 300})
    assert all(0.5 <= run.instance.parameters["a"] <= 1 for run in study.runs("test"))
    drawn = [run.instance.parameters["a"] for run in runs_of(study, WIDE_TEST)]
    assert (min(drawn), max(drawn)) == pytest.approx((0.25, 1.25), abs=0.02)


@pytest.mark.parametrize("key", ["max_calls", "effort"])
@pytest.mark.parametrize("value", [0, 10**7])
def test_an_option_out_of_range_is_refused_by_its_key(make_study, key, value):
    with pytest.raises(stepsmith.StudyError, match=f"goal.{key}"):
        make_study({"objective": "x^2", "starts": [[1]]}, goal={"kind": "solver", key: value})


def test_a_form_is_its_own_simplest_spelling():
    forms = {Form.of(tree) for tree in GRAMMAR.enumerate()}
    assert all(Form.read(form.text) == form for form in forms)
    assert (
        Form.read("anderson(fitted_start(ck(broyden(g))))").text == "fitted_start(ck(broyden(g)))"
    )


def test_users_text_stays_text_in_the_export():
    value = {'"""\nimport os # ' * 9 + "λ": (1.5, float("inf")), "new": (None,)}
    record = json.loads(json.dumps(plain(encode(value))))
    assert rebuilt(record) == eval(to_source(record)) == value


@pytest.mark.parametrize("path", sorted((STUDIES / "solvers").glob("*.yaml")), ids=lambda p: p.stem)
def test_an_example_sets_only_its_goal_and_tolerance(path):
    given = yaml.safe_load(path.read_text(encoding="utf-8"))
    assert set(given) == {"task", "problems", "tolerance", "goal"}
    assert given["goal"] == {"kind": "solver"}
    assert stepsmith.load_study(path).runs("test")
