"""Pyomo's real BARON interface, with a stand-in for the executable."""

import json
import os
import sys

import pytest

import stepsmith
from helpers import BOWL, ROOT
from stepsmith._goals.rule.tuning.minlp.model import Superstructure
from stepsmith._goals.rule.tuning.minlp.solving import solve_minlp

TINY = {"steps": 1, "bounds": {"x": [-10, 10]}, "minlp": {"time_limit": 7}}
NOTHING = {"lower": "-0.1E+52", "model": 5, "solved": False}
DISCLAIMER = "*** Globality is therefore not guaranteed ***"


@pytest.fixture
def study(make_study):
    return make_study(BOWL, grammar={"depth": 1}, **TINY)


@pytest.fixture
def baron(tmp_path, monkeypatch):
    command = tmp_path / "baron"
    script = ROOT / "tests" / "support" / "baron_stand_in.py"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "{script}" "{tmp_path}" "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def solve(study, **scenario):
        (tmp_path / "scenario.json").write_text(json.dumps(scenario))
        return solve_minlp(study, "baron")

    return solve


def test_a_finished_solve_is_read_back(study, baron, tmp_path):
    descent = stepsmith.tune(study, "c*g").score
    result = baron(study, solver=1, model=1, lower=descent, solved=True)
    assert (result["status"], result["form"], result["note"]) == ("optimal", "g*c", "")
    assert (result["score"], result["lower_bound"]) == pytest.approx((descent, descent))
    assert "MaxTime: 7.0;" in (tmp_path / "seen.bar").read_text()


def test_barons_own_solution_is_decoded(study, baron, monkeypatch):
    """The stand-in returns its start, so start it from another rule than the one we hold."""
    tree, start_from = study.settings.tree_grammar.parse("x*c"), Superstructure.start_from
    monkeypatch.setattr(Superstructure, "start_from", lambda self, *_: start_from(self, tree, [-1]))
    result = baron(study, solver=1, model=1, lower=0, solved=True)
    assert (result["status"], result["form"], result["score"]) == ("optimal", "x*c", 0)


@pytest.mark.parametrize(
    ("scenario", "status", "words"),
    [
        ({"solver": 11}, "unavailable", "licence"),
        ({"solver": 11, "exit": 0}, "unavailable", "licence"),
        ({"solver": 11, "exit": 1}, "unavailable", "licence"),
        ({"solver": 2}, "failed", "memory"),
        ({"solver": 7}, "failed", "memory"),
        ({"solver": 9}, "failed", "BARON failed"),
        ({"solver": 10}, "failed", "could not read"),
        ({"exit": 3}, "failed", "BARON failed"),
        ({"exit": 0}, "failed", "without writing its results"),
    ],
)
def test_a_breakdown_is_named_and_gives_no_bound(study, baron, scenario, status, words):
    result = baron(study, **NOTHING | scenario)
    assert (result["status"], result["lower_bound"]) == (status, -float("inf"))
    assert words in result["note"]


@pytest.mark.parametrize(
    "scenario",
    [
        {"solver": 1, "model": 4, "missing": 3},
        {"solver": 1, "model": 4},
        {"solver": 1, "model": 1, "log": DISCLAIMER},
        {"solver": 4, "model": 4, "missing": 1},
        {"solver": 5, "model": 4},
    ],
)
def test_a_doubtful_bound_proves_nothing(study, baron, scenario):
    result = baron(study, lower=stepsmith.tune(study, "c*g").score, solved=True, **scenario)
    assert (result["status"], result["lower_bound"]) == ("feasible", -float("inf"))
    assert "does not guarantee" in result["note"]


@pytest.mark.parametrize(
    ("scenario", "status", "bound"),
    [
        ({"solver": 4}, "none_found", -float("inf")),
        ({"solver": 4, "lower": 0.25}, "none_found", 0.25),
        ({"solver": 1, "model": 2}, "infeasible", float("inf")),
        ({"solver": 1, "model": 2, "missing": 2}, "none_found", -float("inf")),
    ],
)
def test_a_solve_without_a_solution(study, baron, scenario, status, bound):
    result = baron(study.changed(minlp={"warm_start": False}), **NOTHING | scenario)
    assert (result["status"], result["lower_bound"]) == (status, bound)


def test_an_interrupted_baron_interrupts_us(study, baron):
    with pytest.raises(KeyboardInterrupt):
        baron(study, **NOTHING | {"solver": 6})


@pytest.mark.parametrize(
    ("objective", "operators", "name"),
    [
        ("x1^2", ["*", "sin"], "sin"),
        ("x1^2 + sin(x1)", ["*"], "cos"),
        ("x1^2 + x1*atan(x1)", ["*"], "atan"),
    ],
)
def test_trigonometry_is_unsupported(make_study, baron, objective, operators, name):
    study = make_study(
        {"objective": objective, "starts": [[1]]}, grammar={"operators": operators}, **TINY
    )
    result = baron(study)
    assert (result["status"], result["note"]) == (
        "unsupported",
        f"the MINLP with BARON cannot model {name}",
    )


def test_a_missing_baron_is_reported(study, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = solve_minlp(study, "baron")
    assert (result["status"], "not installed" in result["note"]) == ("unavailable", True)
