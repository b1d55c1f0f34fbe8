"""A budget caps every call of a solver study, whatever is run, killed or raised."""

import json
import os
import runpy
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import stepsmith
from helpers import ROOT, seeds
from stepsmith._cli import main
from stepsmith._goals.solver import plotting, publishing
from stepsmith._goals.solver.algorithm.journal import CallJournal
from stepsmith._goals.solver.algorithm.metering import CappedMeter, Spent
from stepsmith._goals.solver.algorithm.shares import spare
from stepsmith._goals.solver.evidence.comparing import Counts, compare
from stepsmith._goals.solver.tuning.builder import Group
from stepsmith._goals.solver.tuning.model import stand_in
from stepsmith._goals.solver.tuning.secants import Pairs, mean_jacobian, own_jacobians
from stepsmith._goals.solver.tuning.solves import TrainingSolve
from stepsmith._goals.stages import judge_of, space_of
from stepsmith._problems import sandbox
from stepsmith._reporting.plots import png
from stepsmith._reporting.report import full_report
from stepsmith._search.runner import run_search
from workflows import ENVIRONMENT

MODEL = """
import os, pathlib, time
import numpy as np

FOLDER = pathlib.Path(__file__).parent

def counted(function):
    def call(x, load):
        with (FOLDER / "calls").open("a") as stream:
            print(load, x.tolist(), file=stream)
        time.sleep(float(os.environ.get("SLEEP", 0)))
        return function(x, load)
    return call

@counted
def sweep(x, load):
    return 0.9 * np.cos(np.roll(x, 1)) + load * np.array([0.1, 0.3, 0.2])

@counted
def bowl(x, load):
    return (np.exp(x) - load * x).sum() + x.sum() ** 2, np.exp(x) - load + 2 * x.sum()

@counted
def wrong(x, load):
    return x @ x + load * x.sum(), 2 * x + 2 * load

@counted
def broken(x, load):
    raise KeyError("mesh")

@counted
def rootless(x, load):
    return x * x + load

@counted
def stiff(x, load):
    x = np.r_[0, x, 0]
    return 2 * x[1:-1] - x[2:] - x[:-2] + 1e-4 * (x[1:-1] ** 3 - load)

@counted
def crashing(x, load):
    if 1.5 < load < 1.55:
        os._exit(1)
    return np.exp(x) - load
"""
SEARCH = {"method": "random", "initial": 7, "iterations": 0}


def write_study(folder, name="sweep", budget=250, task="fixed_point", size=3, **more):
    (folder / "model.py").write_text(MODEL)
    problem = {"python": f"model.py:{name}", "parameters": {"load": {"uniform": [1, 2]}}}
    study = {
        "task": task,
        "problems": [problem | {"starts": [[0.1] * size]}],
        "goal": {"kind": "solver", "budget": budget, "effort": 0.05},
        "instances": {"tune": 40, "select": 8, "test": 30},
        "search": SEARCH,
    }
    (folder / "s.yaml").write_text(yaml.safe_dump(study | more))
    return folder / "s.yaml"


def calls_in(folder):
    path = folder / "calls"
    return path.read_text().splitlines() if path.exists() else []


def judged(study, journal=None):
    """As the workflow's jobs do it, with the calls journalled in a folder."""
    space = space_of(study)
    space.calls_folder = journal
    return judge_of(space, 1, {0: run_search(space, 0, None)}).judgement


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting a worker. Like one, it has not loaded torch."""
    monkeypatch.delitem(sys.modules, "torch", raising=False)
    monkeypatch.setattr(sandbox, "_in_worker", True)
    monkeypatch.setattr(sandbox.faulthandler, "dump_traceback_later", lambda *_, **__: None)
    monkeypatch.setattr(sys, "path", [*sys.path])


@pytest.mark.parametrize(("name", "task"), [("sweep", "fixed_point"), ("bowl", "minimize")])
def test_the_function_counts_what_the_study_reports_and_no_more(tmp_path, name, task):
    study = stepsmith.load_study(write_study(tmp_path, name, 400, task))
    assert not calls_in(tmp_path)
    found = stepsmith.search(study)
    found.export(tmp_path)
    judgement, calls = found._judge.judgement, calls_in(tmp_path)
    assert 300 < len(calls) == len(set(calls)) == judgement["study_calls"] <= 400
    assert sum(map(judgement["budget"].get, ("learning", "selecting", "testing"))) == len(calls)
    assert full_report(publishing, study.settings, judgement, []).outcome == "win"
    assert png(plotting.share_solved(judgement), 30)
    solve, model = (runpy.run_path(tmp_path / file) for file in ("solver.py", "model.py"))
    for row in judgement["instances"]:
        assert solve["solve"](model[name], [0.1] * 3, row["parameters"]).nfev == row["calls"]


def test_check_makes_no_call_and_says_what_the_budget_buys(tmp_path, capsys, in_process):
    assert main(["check", str(write_study(tmp_path, budget=2000))]) == 0
    said = capsys.readouterr().out
    assert "2,000 calls at most: 792 to learn" in said and "if a stock solve takes 10" in said
    assert main(["check", str(write_study(tmp_path, budget=40))]) == 2
    assert "goal.budget: 40 calls are too few" in capsys.readouterr().err
    assert not calls_in(tmp_path)


class Killed(BaseException):
    pass


def test_kills_repeat_only_the_calls_under_way_and_change_nothing(
    tmp_path, monkeypatch, in_process
):
    path = write_study(tmp_path)
    expected, whole = judged(stepsmith.load_study(path)), calls_in(tmp_path)
    (tmp_path / "calls").unlink()
    deaths, add = [1, 60, 130, 200], CallJournal.add

    def dying(self, *arguments):
        if deaths and self.begun >= deaths[0]:
            deaths.pop(0)
            raise Killed
        add(self, *arguments)

    monkeypatch.setattr(CallJournal, "add", dying)
    while deaths:
        with pytest.raises(Killed):
            judged(stepsmith.load_study(path), tmp_path / "journal")
    found, calls = judged(stepsmith.load_study(path), tmp_path / "journal"), calls_in(tmp_path)
    assert list(dict.fromkeys(calls)) == whole
    assert len(whole) + 4 == len(calls) == found["study_calls"] <= 250
    for key in ("source", "instances", "opponents", "budget"):
        assert found[key] == expected[key]


@given(st.lists(st.integers(0, 60), max_size=12))
@settings(max_examples=15)
def test_no_number_of_kills_or_changes_of_path_passes_the_budget(tmp_path_factory, lives):
    problem = {"equations": ["x - 1"], "starts": [[0]]}
    goal = {"kind": "solver", "budget": 90}
    study = stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal})
    folder, made = tmp_path_factory.mktemp("journal"), []
    for life, length in enumerate([*lives, 200]):
        meter = CappedMeter(study, CallJournal(folder), "learning")
        real = meter._call

        def call(case, x, real=real, length=length):
            made.append(x)
            if x[0] % 1000 == length:
                raise Killed
            return real(case, x)

        meter._call = call
        with pytest.raises((Killed, Spent)):
            for step in range(201):
                meter.ask(("tune", 0), np.array([1000.0 * (life // 3) + step]))
    assert 90 - spare(90) <= len(made) == CallJournal(folder).begun <= 90


def test_a_larger_budget_goes_on_and_a_spent_one_is_kept_or_refused(tmp_path, in_process):
    def run(budget, **more):
        path = write_study(tmp_path, budget=budget, **more)
        return judged(stepsmith.load_study(path), tmp_path / "journal")

    first, before = run(150), len(calls_in(tmp_path))
    other = run(150, search=SEARCH | {"guesses": ["ck(broyden(secant))"], "initial": 1})
    assert other["source"] == first["source"] and other["budget"]["has_earlier_finalists"]
    with pytest.raises(stepsmith.StudyError, match=rf"goal.budget: earlier runs made {before} "):
        run(160)
    assert len(calls_in(tmp_path)) == before
    second, calls = run(300), calls_in(tmp_path)
    assert len(calls) == len(set(calls)) == second["study_calls"] <= 300
    assert second["budget"]["earlier"] == before
    assert second["fitted_on"] > 2 * first["fitted_on"]


@pytest.mark.parametrize(
    ("name", "task", "error", "most"),
    [
        ("wrong", "minimize", r"python: its gradient gives a slope of", 7),
        ("broken", "root", r"python: the Python function raised KeyError at model.py", 1),
        ("rootless", "root", r"goal.budget: no instance was solved", 250),
    ],
)
def test_a_fault_is_named_within_the_budget(tmp_path, in_process, name, task, error, most):
    with pytest.raises(stepsmith.StudyError, match=error):
        stepsmith.search(stepsmith.load_study(write_study(tmp_path, name, task=task)))
    assert 0 < len(calls_in(tmp_path)) <= most


def test_an_opponent_that_is_cut_short_gives_a_lower_bound(tmp_path, in_process):
    study = stepsmith.load_study(write_study(tmp_path, "stiff", 300, "root", size=150))
    judgement = judged(study)
    report, comparison = (
        full_report(publishing, study.settings, judgement, []),
        judgement["comparison"],
    )
    assert len(calls_in(tmp_path)) <= 300 and judgement["parts"]["preconditioners"] == ["Banded"]
    assert comparison["cut_short"] == comparison["instances"] and comparison["high"] is None
    assert "not known whether both reach the same" in report.verdict[0]
    assert "the solver takes at least" in report.verdict[1]
    assert not judgement["inside"]["opponent_failures"]


@pytest.mark.slow
def test_a_crash_is_a_call_that_failed(tmp_path):
    judgement = judged(stepsmith.load_study(write_study(tmp_path, "crashing", 150, "root", 1)))
    loads = [float(line.split()[0]) for line in calls_in(tmp_path)]
    assert any(1.5 < load < 1.55 for load in loads)
    assert len(loads) == judgement["study_calls"] <= 150


@pytest.mark.slow
def test_torch_s_first_try_is_counted(tmp_path):
    pytest.importorskip("torch")
    path = write_study(tmp_path, "autograd", 150, "minimize")
    with (tmp_path / "model.py").open("a") as stream:
        stream.write("import torch\nautograd = counted(lambda x, a: (torch.exp(x) - a*x).sum())\n")
    assert judged(stepsmith.load_study(path))["study_calls"] == len(calls_in(tmp_path)) <= 150


@pytest.mark.slow
def test_the_workflow_killed_twice_repeats_only_the_calls_under_way(tmp_path):
    """SLEEP=1 gives the function a second a call."""
    path = write_study(tmp_path, budget=150)
    command = [sys.executable, "-m", "stepsmith", "run", path, "--", "--cores", "1"]
    environment = {"SLEEP": "0.02"} | ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts")}
    for calls in (30, 110):  # while it learns, and while it tests
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment, start_new_session=True
        ) as run:
            try:
                while len(calls_in(tmp_path)) < calls:
                    assert run.poll() is None
                    time.sleep(0.002)
            finally:
                os.killpg(run.pid, signal.SIGKILL)
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    calls = calls_in(tmp_path)
    print(len(calls), "calls, of which", len(calls) - len(set(calls)), "were repeated")
    assert len(calls) <= 150 and len(calls) - len(set(calls)) <= 2
    assert max(Counter(calls).values()) <= 2
    evidence = json.loads((tmp_path / "results/s/evidence.json").read_text())["solver"]
    assert len(calls) <= evidence["study_calls"] <= len(set(calls)) + 2
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert calls_in(tmp_path) == calls
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SLEEP", raising=False)
        stepsmith.search(stepsmith.load_study(path)).export(tmp_path)
    exported = (tmp_path / "results/s/export/solver.py").read_text()
    assert (tmp_path / "solver.py").read_text() == exported


def family_pairs(rng, matrix_at, solves=30, size=4):
    inputs, moves = rng.uniform(size=(solves, 1)), rng.normal(size=(solves, 3, size))
    changes = np.array([s @ matrix_at(p[0]).T for s, p in zip(moves, inputs, strict=True)])
    numbers = np.repeat(np.arange(solves), 3)
    return inputs, Pairs(np.vstack(moves), np.vstack(changes), np.ones(len(numbers)), numbers)


@given(seeds, st.booleans())
@settings(max_examples=20)
def test_pairs_give_the_jacobian_and_its_drift(seed, is_symmetric):
    rng = np.random.RandomState(seed)
    base, drift = 0.3 * rng.normal(size=(2, 4, 4))
    base, drift = (base @ base.T, drift @ drift.T) if is_symmetric else (base / 2, drift / 2)
    _, pairs = family_pairs(rng, lambda _: 2 * np.eye(4) + base)
    mean, _ = mean_jacobian(pairs, np.ones(4), is_symmetric)
    assert mean == pytest.approx(2 * np.eye(4) + base, abs=1e-2)
    inputs, pairs = family_pairs(rng, lambda p: 2 * np.eye(4) + base + p * drift)
    mean, units = mean_jacobian(pairs, np.ones(4), is_symmetric)
    true = 2 * np.eye(4) + base + inputs[:, :, None] * drift
    own = own_jacobians(pairs, mean, units, inputs, is_symmetric)
    assert np.linalg.norm(own - true) < 0.2 * np.linalg.norm(mean - true)


@given(seeds)
@settings(max_examples=20)
def test_the_model_passes_through_what_a_training_solve_saw(seed):
    problem = {"equations": ["x1", "x2", "x3"], "starts": [[1, 1, 1]]}
    study = stepsmith.load_study({"task": "root", "problems": [problem], "goal": "solver"})
    x = np.random.RandomState(seed).normal(size=(4, 3)) * [[1], [0.1], [1e-3], [0]]
    solve = TrainingSolve(("tune", 0), x, np.sin(3 * x[:, ::-1]) + x**2, 0.0, 4, True)
    model = stand_in(study, solve, Group(3, {}, None, {}, None))
    for point, residual in zip(solve.x, solve.g, strict=True):
        assert np.linalg.norm(model(point)[1] - residual) <= 0.01 * np.linalg.norm(residual)


def test_the_interval_holds_the_truth_with_five_instances():
    rng, covered = np.random.RandomState(0), 0
    for _ in range(400):
        theirs = Counts([*np.round(200 * np.exp(0.3 * rng.normal(size=5)))], [True] * 5, [])
        found = compare(Counts([100] * 5, [True] * 5, []), theirs, 2000, range(5))
        covered += found["low"] <= 2 <= found["high"]
    assert covered >= 370
