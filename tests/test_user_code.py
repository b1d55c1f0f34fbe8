import math

import pytest

import stepsmith
from helpers import BOWL
from stepsmith import StudyError

CODE = """
import os, time
import numpy as np

def bowl(x, a=3.0):
    print("chatter")
    return x[0]**2 + a*x[1]**2 + x[0]*x[1], np.array([2*x[0] + x[1], 2*a*x[1] + x[0]])

def wrong(x):
    return x @ x, 3*x

def no_gradient(x):
    return x @ x

def broken(x):
    return 1/0

def cubic(x):
    return x**3 - 2

def after_five(rule, problem):
    x = problem.start
    for _ in range(5):
        x = x + rule(x, problem.gradient(x))
    return np.abs(problem.gradient(x)).sum()

def moody(rule, problem):
    step = rule([1.0], [7.0])[0]
    if step == 14:
        os.abort()
    if step == 7:
        time.sleep(600)
    if step == 49:
        raise RuntimeError("no")
    return abs(step)
"""
TORCH = """
import torch

def bowl(x):
    return torch.sum(torch.tensor([1.0, 3.0], dtype=x.dtype) * x**2) + x[0]*x[1]

def cubic(x):
    return torch.pow(x, 3) - 2
"""
STARTS = {"starts": BOWL["starts"]}


@pytest.fixture(autouse=True)
def code(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "tensors.py").write_text(TORCH)


@pytest.mark.parametrize("file", ["mine", "tensors"])
def test_python_problems_score_as_their_formulas(make_study, file):
    for problem, formula, task, rule in [
        (
            {"python": f"{file}.py:bowl", **STARTS},
            BOWL,
            "minimize",
            "-0.5*g/h + 0.2*dx - 0.001*f*g",
        ),
        (
            {"python": f"{file}.py:cubic", "starts": [[2]]},
            {"equations": ["x1^3 - 2"], "starts": [[2]]},
            "root",
            "-f/(df - 0.3*f*d2f/df)",
        ),
    ]:
        ours, theirs = (
            stepsmith.tune(make_study(p, task=task, steps=2), rule).score
            for p in (problem, formula)
        )
        assert ours == pytest.approx(theirs, rel=1e-5)


def test_tuning_through_python(make_study):
    expected = stepsmith.tune(make_study(BOWL), "c*g").score
    assert stepsmith.tune(
        make_study({"python": "mine.py:bowl", **STARTS}), "c*g"
    ).score == pytest.approx(expected, rel=1e-4)
    assert stepsmith.tune(
        make_study(BOWL, metric={"python": "mine.py:after_five"}), "c*g"
    ).score == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:wrong", "is 3 at the start, but finite differences give 2"),
        ("mine.py:no_gradient", "must return .objective, gradient."),
        ("mine.py:broken", "ZeroDivisionError at mine.py, line 16"),
        ("mine.py:absent", "has no function 'absent'"),
        ("absent.py:f", "there is no file"),
        ("mine.py", "expected file.py:function"),
    ],
)
def test_faulty_functions_are_refused_on_loading(make_study, name, message):
    with pytest.raises(StudyError, match=rf"problems\[0\].python: .*{message}"):
        make_study({"python": name, "starts": [[1, 1]]})


def test_a_raise_a_hang_and_a_crash_each_cost_one_evaluation(make_study):
    search = {"guesses": ["g + g", "g", "g*g", "x"], "initial": 4, "iterations": 0}
    study = make_study(BOWL, metric={"python": "mine.py:moody"}, timeout=1, search=search)
    history = stepsmith.search(study, "random").history
    assert history["score"].tolist() == [math.inf, math.inf, math.inf, 1]
    assert ["crashed or hung" in note for note in history["note"]] == [True, True, False, False]
    assert "RuntimeError at mine.py" in history["note"][2]


def test_solvers_refuse_python_problems(make_study):
    with pytest.raises(StudyError, match="cannot model a Python function"):
        stepsmith.tune(make_study({"python": "mine.py:bowl", **STARTS}), "c*g", "scip")


def test_a_negative_metric_has_no_geometric_mean(make_study, tmp_path):
    (tmp_path / "gain.py").write_text(
        "from tools.signs import SIGN\ngain = lambda rule, problem: SIGN\n"
    )
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "__init__.py").touch()
    (tmp_path / "tools" / "signs.py").write_text("SIGN = -1\n")
    study = make_study(BOWL, metric={"python": "gain.py:gain"}, aggregate="geometric_mean")
    assert "geometric mean needs" in stepsmith.tune(study, "g").note
    assert {path.name for path in study.files} == {"gain.py", "__init__.py", "signs.py"}
