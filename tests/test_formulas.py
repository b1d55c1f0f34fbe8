"""Formulas as people write them in a study."""

import math

import numpy as np
import pytest

import stepsmith
from helpers import ROOT
from stepsmith import StudyError

CASES = ROOT / "tests/data/cases"


def residual(study, *x):
    return study.runs()[0].instance.signals(np.array(x, float), ("g",))["g"].tolist()


@pytest.fixture
def written(tmp_path):
    """Load a problem typed on one line, so that YAML cuts it at its commas."""

    def load(problem, task="root"):
        path = tmp_path / "s.yaml"
        path.write_text(f"task: {task}\nproblems: [{{{problem}}}]", encoding="utf-8")
        return stepsmith.load_study(path)

    return load


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        ("equations: [E - e*sin(E)], unknowns: [E], parameters: {e: 0.5}", 2 - math.sin(2) / 2),
        ("equations: w*exp(w) = x, unknowns: w, parameters: {x: 1}", 2 * math.exp(2) - 1),
        ("equations: [x^2 - 3]", 1),
        ("equations: [X^2 == 3]", 1),
        ("equations: [x - X], parameters: {X: 5}", -3),
        ("equations: [x1 - x], parameters: {x: 5}", -3),
        ("equations: [x - x0], parameters: {x0: pi/2}", 2 - math.pi / 2),
        ("equations: [x1 - x0], parameters: {x0: {choice: [2*π]}}", 2 - math.tau),
        ("equations: [λ - lambda], unknowns: [λ], parameters: {lambda: 1/4}", 1.75),
        ("equations: [np.exp(x1) - math.pi]", math.exp(2) - math.pi),
        ("equations: [atan2(x, 2) - max(1, min(x, 3))]", math.pi / 4 - 2),
        ("equations: atan2(x, 2)", math.pi / 4),
        ("equations: [x - a], parameters: {a: {fill: atan2(1, 1)}}", 2 - math.pi / 4),
    ],
)
def test_names_and_notations(written, problem, value):
    assert residual(written(problem + ", starts: [[1]]"), 2) == [pytest.approx(value)]


def test_unknowns_come_in_the_order_stated(written):
    study = written("equations: [p - 2*q, q^2], unknowns: [q, p], starts: [[1, pi]]")
    assert residual(study, 3, 10) == [4, 9]
    assert study.families[0].unknowns == ["q", "p"]


@pytest.mark.parametrize("equation", ["cos(x)", "x = cos(x)", "cos(x) = x"])
def test_a_fixed_point_may_be_written_either_way(written, equation):
    assert residual(written(f"equations: [{equation}], starts: [[1]]", "fixed_point"), 0) == [1]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ("equations: [2(x1-1)]", r"did you mean '2\*\(x1-1\)'"),
        ("equations: [2x + 3 sin x]", r"did you mean '2\*x\*?.*sin\(x\)'"),
        ("equations: ['x[0]**2 - 2']", r"did you mean 'x1\*\*2 - 2'"),
        ("equations: [2πx]", r"did you mean '2\*π\*x'"),
        ("equations: [sin^2(x)]", r"did you mean 'sin\(x\)\^2'"),
        ("equations: [x - 1,5]", "write decimals with a point"),
        ("equations: [log1m(x)]", "unknown function 'log1m'; the functions are"),
        ("equations: [x + y]", "unknown name 'y'.*`unknowns`"),
        ("equations: [x + x1]", "unknown name 'x'"),
        ("equations: [E - e*sin(E)], unknowns: [E]", "unknown name 'e': beside 'E'"),
        ("equations: [a - x1], unknowns: [a]", "unknown name 'x1'"),
        ("equations: [a], unknowns: [a, b]", "'b' is never used"),
        ("equations: [a], unknowns: [a, a]", "unknowns: 'a' is listed twice"),
        ("equations: [a], unknowns: [a], parameters: {a: 1}", "is a parameter too"),
        ("equations: [x - a], parameters: {a: {uniform: [0, b]}}", "'b' is not a number"),
        ("equations: [x - a], parameters: {a: 1-5}", "write a range"),
        ("equations: [x - a], parameters: {a: 1/0}", "undefined"),
    ],
)
def test_mistakes_are_named(written, problem, message):
    with pytest.raises(StudyError, match=message):
        written(problem + ", starts: [[1]]")


@pytest.mark.parametrize("name", ["log1p", "expm1", "asinh", "atanh", "erf", "cbrt"])
def test_small_arguments_keep_their_digits(written, name):
    study = written(f"equations: [{name}(x)], starts: [[0.5]]")
    assert residual(study, -1e-21) == [pytest.approx(getattr(math, name)(-1e-21), 1e-14, 0)]


def test_a_study_built_in_python_may_hold_arrays():
    problem = {"least_squares": {"A": np.eye(2), "b": np.ones(2)}, "starts": [np.zeros(2)]}
    study = stepsmith.load_study({"problems": [problem], "steps": np.int64(2)})
    assert residual(study, 3, 4) == [2, 3]


def test_two_spellings_are_two_names():
    with pytest.raises(StudyError, match="'e': beside 'E'"):
        stepsmith.load_study(CASES / "two_spellings.yaml")


def test_a_fit_may_have_columns_named_as_variables(written, tmp_path):
    (tmp_path / "t.csv").write_text("x1,x2,y\n1,2,0\n")
    fit = "starts: [[1, 1]], fit: {table: t.csv, response: y, model: "
    assert residual(written(fit + "a*x1 + b*x2}, unknowns: [a, b]", "minimize"), 1, 1) == [3, 6]
    with pytest.raises(StudyError, match="name of a column"):
        written(fit + "x1 + x2}", "minimize")
