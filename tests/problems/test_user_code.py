import math
import os
import threading

import numpy as np
import pytest

import stepsmith
from helpers import BOWL
from stepsmith import StudyError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import objectives
from stepsmith._goals.rule.tuning.backends.scoring import graded_scores, run_values
from stepsmith._goals.rule.tuning.fast import tune_fast
from stepsmith._problems.sandbox import run_guarded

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


def in_memory(function, task="minimize", vectorized=None, **settings):
    """`function` is local, as a notebook's is: a worker cannot import it."""
    problem = {"python": function, "vectorized": vectorized, **STARTS}
    return stepsmith.load_study({"task": task, "problems": [problem], **settings})


def bowl_in_rows():
    hessian = np.array([[2.0, 1], [1, 6]])
    return lambda x: ((x @ hessian * x).sum(axis=-1) / 2, x @ hessian)


def map_in_rows():
    return lambda x: (np.cos(x[..., 1]), x[..., 0] ** 2 / 9)


def in_torch():
    def bowl(x):
        import torch

        return torch.square(x[:, 0]) + 3 * x[:, 1] ** 2 + x[:, 0] * x[:, 1]

    return bowl


MAP = {"equations": ["cos(x2)", "x1^2/9"], **STARTS}


@pytest.mark.parametrize(
    ("make", "formula", "task", "vectorized"),
    [
        (bowl_in_rows, BOWL, "minimize", False),
        (bowl_in_rows, BOWL, "minimize", True),
        (in_torch, BOWL, "minimize", True),
        (map_in_rows, MAP, "fixed_point", False),
        (map_in_rows, MAP, "fixed_point", True),
    ],
)
def test_batches_of_a_function_score_as_its_formula(make_study, make, formula, task, vectorized):
    ours, theirs = in_memory(make(), task, vectorized), make_study(formula, task=task)
    constants = np.array([[-0.1, 0.2], [-0.2, 0.1], [1e4, 0], [0.05, -0.3]])
    for form in ("c*g + c*dx", "c*g/h + c*0.01*f" if task == "minimize" else "c*f/df + c*f"):
        scores = (
            graded_scores(Testbed.of(s), Rule.of(s, form), constants)[0] for s in (ours, theirs)
        )
        np.testing.assert_allclose(*scores, rtol=1e-6)


def test_a_vectorized_function_is_tuned_in_few_calls(make_study):
    calls, bowl = [], bowl_in_rows()
    study = in_memory(lambda x: calls.append(len(x)) or bowl(x), vectorized=True)
    expected = stepsmith.tune(make_study(BOWL), "c*g").score
    assert stepsmith.tune(study, "c*g").score == pytest.approx(expected, rel=1e-3)

    def made(testbed):
        return testbed.user_functions[0].call.__closure__[1].cell_contents

    counts = run_guarded(made, Testbed.of(study))
    assert 20 < len(counts) < 150
    assert sum(counts) > 5000


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: (np.sum(x * x), 2 * x), r"one row a point.*returned \(\) where \(3, 1\)"),
        (lambda x: ((x * x).sum(axis=1), 2 * x.T), r"returned \(2, 3\) where \(3, 2\)"),
        (lambda x: (np.linalg.norm(x, axis=1), x / np.linalg.norm(x)), "changes with the others"),
    ],
)
def test_a_function_that_is_not_vectorized_is_refused(function, message):
    with pytest.raises(StudyError, match=rf"problems\[0\].python: .*{message}"):
        in_memory(function, vectorized=True)


def test_what_cannot_reach_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(StudyError, match=r"python: .*cannot be sent.*file.py:function"):
        in_memory(lambda x: (lock, x))
    with pytest.raises(StudyError, match="vectorized: only a `python` problem"):
        stepsmith.load_study({"problems": [BOWL | {"vectorized": True}]})


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_raise_costs_only_the_constants_that_caused_it(vectorized):
    buffer = np.zeros((99, 2))

    def picky(x):
        if np.abs(x).max() > 5:
            raise ValueError("too far")
        gradient = buffer[: len(x)] if x.ndim == 2 else buffer[0]  # the same memory each time
        gradient[:] = 2 * x
        return (x * x).sum(axis=-1), gradient

    study = in_memory(picky, vectorized=vectorized, steps=2)
    constants = np.array([[-0.25], [3], [-0.4]])
    scores, note = graded_scores(Testbed.of(study), Rule.of(study, "c*g"), constants)
    assert scores[[0, 2]] == pytest.approx([6 * 0.5**2, 6 * 0.2**2])
    assert scores[1] >= 1e200
    assert "ValueError" in note


def test_a_crash_costs_only_its_own_run_or_constants():
    def fragile(x):
        if x[1] > 100:
            os._exit(1)
        return x @ x, 2 * x

    study = in_memory(fragile, steps=1, tuner={"samples": 40})
    assert run_values(Testbed.of(study), Rule.of(study, "35*g")).tolist() == [math.inf, 6 * 71]
    fit = stepsmith.tune(study.changed(bounds={"constants": [-1, 60]}), "c*g")
    assert fit.score < 6
    assert "crashed" in fit.note


def test_the_worker_has_one_thread_in_every_library(monkeypatch):
    monkeypatch.setenv("MKL_NUM_THREADS", "8")
    environment = run_guarded(lambda _: dict(os.environ), in_memory(bowl_in_rows()))
    assert [environment[f"{name}_NUM_THREADS"] for name in ("MKL", "OMP", "OPENBLAS")] == ["1"] * 3


def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(objectives, "_WORTH_A_WORKER", 1e-9)
    monkeypatch.setattr(objectives, "_CLOCK_INTERVAL", 1e-3)
    study = in_memory(bowl_in_rows(), tuner={"samples": 100})
    one, two = (tune_fast(study, Rule.of(study, "c*g + c*dx"), threads) for threads in (1, 2))
    assert len(study.sandbox.idle) == 2
    assert one == two


def test_a_long_formula_reaches_the_worker(make_study):
    objective = " + ".join(f"x{i}^2" for i in range(1, 2001))
    problem = {"objective": objective, "starts": {"fill": 1}}
    study = make_study(problem, metric={"python": "mine.py:after_five"})
    assert stepsmith.tune(study, "-0.25*g").score == pytest.approx(4000 / 2**5)
