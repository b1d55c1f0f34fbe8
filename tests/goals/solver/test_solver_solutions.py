"""Which solutions count as the same, and the opponent that starts from the nearest one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stepsmith
from helpers import ROOT, seeds
from stepsmith._goals.solver import publishing
from stepsmith._goals.solver.algorithm.solutions import are_joined
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning import singular
from stepsmith._goals.solver.tuning.nearest import Nearest
from stepsmith._goals.solver.tuning.opponents import alone
from stepsmith._goals.stages import space_of
from stepsmith._problems import sandbox
from stepsmith._reporting.report import full_report
from stepsmith._settings.tasks import TASKS

SEARCH = {"method": "random", "initial": 7, "iterations": 0}
FEW = {"tune": 32, "select": 8, "test": 16}
SETTLER = alone(Stock("Anderson", {"memory": 5, "scale": 0.5}))
BUDGETS = [{"effort": 0.05}, {"effort": 0.05, "budget": 2000}]


@pytest.fixture(autouse=True)
def in_process(monkeypatch):
    monkeypatch.setattr(sandbox, "_in_worker", True)
    monkeypatch.setattr(sandbox.faulthandler, "dump_traceback_later", lambda *_, **__: None)


def joined(field, a, b):
    ends = np.array(a, float), np.array(b, float)
    return are_joined(lambda x: (0.0, field(x)), ends, 1e-9, SETTLER, 100)


def rings(x):
    """Zero on the circles of radius 0.5, 1, 1.5, ..."""
    radius = np.linalg.norm(x)
    return np.sin(2 * np.pi * radius) / (2 * np.pi) * x / radius


def on_ring(radius, angle):
    return [radius * np.cos(angle), radius * np.sin(angle)]


@given(st.floats(0, 6), st.floats(0.05, 0.9), st.floats(0.1, 30))
def test_a_line_or_a_curve_of_solutions_is_one_and_two_curves_are_not(angle, turn, shift):
    assert joined(lambda x: np.tanh(x - x[::-1]), [angle] * 2, [angle + shift] * 2)
    assert joined(rings, on_ring(1, angle), on_ring(1, angle + turn))
    assert not joined(rings, on_ring(1, angle), on_ring(2, angle + turn))


@pytest.mark.parametrize("count", range(1, 41))
def test_roots_in_a_row_stay_separate(count):
    assert not joined(np.sin, [np.pi], [np.pi * (1 + count)])


def test_a_scaling_that_has_shrunk_to_nothing_is_another_solution():
    assert joined(lambda x: x - x[::-1], [1, 1], [0.3, 0.3])
    assert not joined(lambda x: x - x[::-1], [1, 1], [1e-9, 1e-9])


@given(seeds, st.integers(1, 3), st.sampled_from(["root", "fixed_point", "minimize"]))
@settings(max_examples=30)
def test_a_filled_jacobian_gives_short_steps_that_solve(seed, nullity, task):
    rng = np.random.RandomState(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, 7, 7)))[0]
    values = np.r_[rng.uniform(1, 3, 7 - nullity), [0] * nullity]
    true = (left * values) @ (right if task == "root" else left).T
    measured = true + 1e-7 * rng.normal(size=(3, 7, 7))
    assert len(singular.null_space(measured[0])) == nullity
    g = true @ rng.normal(size=7)
    step = np.linalg.solve(singular.filled(measured, nullity, TASKS[task]).mean(axis=0), g)
    assert step == pytest.approx(np.linalg.pinv(true, 1e-9) @ g, abs=1e-4)


def judged(study):
    judgement = stepsmith.search(study)._judge.judgement
    return judgement, full_report(publishing, study.settings, judgement, [])


@pytest.mark.parametrize("goal", BUDGETS)
@pytest.mark.parametrize(
    ("name", "instances"), [("ranking", FEW), pytest.param("transport", {}, marks=pytest.mark.slow)]
)
def test_solutions_that_are_not_isolated_win(name, instances, goal):
    study = stepsmith.load_study(ROOT / "benchmarks" / "studies" / "solvers" / f"{name}.yaml")
    study = study.changed(goal=goal, search=SEARCH, instances=instances)
    judgement, report = judged(study)
    assert report.outcome == "win" and not judgement["inside"]["other_solutions"]
    # From scattered starts, no two solves end at the same point.
    (problem,) = study.settings.model_dump(exclude_unset=True)["problems"]
    judgement, report = judged(
        study.changed(problems=[problem | {"starts": {"uniform": [0.1, 0.3]}}])
    )
    assert report.outcome == "win" and not judgement["inside"]["other_solutions"]
    assert judgement["inside"]["joined_solutions"] > judgement["inside"]["instances"] / 2


def loaded(function, starts, task, goal):
    problem = {"python": function, "parameters": {"a": {"uniform": [1, 2]}}, "variables": 3}
    study = {"task": task, "problems": [problem | {"starts": starts}], "instances": FEW}
    return stepsmith.load_study(study | {"goal": {"kind": "solver"} | goal, "search": SEARCH})


@pytest.mark.parametrize("goal", BUDGETS)
def test_branches_that_the_start_picks_still_count(goal):
    def wells(x, a):
        return np.array([x[0] ** 3 - a * x[0], np.tanh(x[1] - x[2]), np.tanh(x[2] - x[1])])

    study = loaded(wells, [[-1.5, 0, 1], [1.5, 0, 1]], "root", goal)
    judgement, report = judged(study)
    assert judgement["parts"]["start"] is None and not judgement["inside"]["other_solutions"]
    assert list(judgement["opponents"]) == ["start"] and "often reach another" in str(report)


def test_a_total_that_the_start_sets_is_kept_under_a_budget(tmp_path):
    def mixing(x, a):
        return x + np.array([2, -1, 0]) * (a * x[1] - x[0]) / 9 + np.array([0, 1, -1]) * x[2] / 3

    found = stepsmith.search(loaded(mixing, {"uniform": [0, 1]}, "fixed_point", BUDGETS[1]))
    found.export(tmp_path)
    namespace = {}
    exec((tmp_path / "solver.py").read_text(), namespace)
    result = namespace["solve"](mixing, [0.9, 0.8, 0.7], {"a": 1.5})
    assert result.success and result.x @ [1, 2, 2] == pytest.approx(3.9)


@pytest.mark.parametrize("goal", BUDGETS)
def test_the_verdict_names_the_stronger_opponent(goal):
    study = loaded(lambda x, a: np.exp(x) + x[::-1] / 3 - 9 * a, {"fill": 0}, "root", goal)
    judgement, report = judged(study)
    evidence = publishing.evidence(judgement)["solver"]
    warm, cold = (evidence["opponents"][key]["comparison"] for key in ("nearest", "start"))
    assert evidence["comparison"] == warm and 1 < warm["ratio"] < cold["ratio"]
    assert f"{evidence['opponent']} from the nearest solved instance, the best" in str(report)


def test_nearness_takes_each_parameter_by_its_range():
    rates = np.geomspace(1e-4, 1, 5)
    table = np.array([[rate, size] for rate in rates for size in (1000.0, 3000.0)])
    nearest = Nearest(table, table)
    assert nearest(np.array([5e-4, 2200.0])) == pytest.approx([1e-3, 3000])
    assert nearest(np.array([-1.0, 0.0])) == pytest.approx([1e-4, 1000])


def test_an_ample_budget_buys_the_dense_jacobian_of_a_large_problem():
    """A few solves' secant pairs span little of 120 unknowns, so only differences give this."""
    size = 120
    matrix = np.eye(size) + 0.06 * np.random.RandomState(0).normal(size=(size, size))
    problem = {
        "python": lambda x, a: matrix @ x - np.sin(a * np.arange(size)),
        "parameters": {"a": {"uniform": [1, 2]}},
        "starts": [[0] * size],
    }
    goal = {"kind": "solver", "effort": 0.02}
    study = {"task": "root", "problems": [problem], "goal": goal, "instances": {"tune": 3}}
    (group,) = space_of(stepsmith.load_study(study)).builder.groups
    inverse = group.preconditioners["jacobian"].inverse
    assert inverse @ matrix == pytest.approx(np.eye(size), abs=1e-3)
