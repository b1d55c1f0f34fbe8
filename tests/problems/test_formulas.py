"""Formulas as people write them in a study."""

import math
import runpy

import numpy as np
import pytest

import stepsmith
from helpers import ROOT
from stepsmith import StudyError
from stepsmith._expressions.parser import parse
from stepsmith._expressions.printer import to_text
from stepsmith._files.documents import Source
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._problems.family import Family
from stepsmith._settings.problems import ProblemSettings
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import TASKS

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


PARTS = "define: {z: y^2 + a, y: 2*x, b: max(a, 3)}, parameters: {a: 1}, "


def test_parts_may_come_in_any_order(written):
    study = written(PARTS + "equations: [z = b], starts: [[b + 1]]")
    assert residual(study, 2) == [14]
    assert study.runs()[0].start.tolist() == [4]


def test_parts_of_the_other_kinds_of_problem(written, tmp_path):
    (tmp_path / "t.csv").write_text("t,y\n2,0\n")
    (tmp_path / "p.csv").write_text("k,unused\n3,0\n")
    for problem, value in [
        ("define: {u: x2 - x1}, objective: u^2/2, starts: [[1, 1]]", [-1, 1]),
        ("define: {u: x1*t}, fit: {table: t.csv, response: y, model: u}, starts: [[1]]", [4]),
        ("define: {u: x^3}, quadratic: {A: [[1]], plus: u}, starts: [[1]]", [4]),
        ("define: {u: k*x}, objective: u, parameter_table: p.csv, split: tune, starts: [[1]]", [3]),
    ]:
        assert residual(written(problem, "minimize"), *[1, 2][: len(value)]) == value


def test_exact_parts_conditions_and_outputs(written):
    problem = "define: {k: 0.1*a}, equations: [x = k], parameters: {a: 2}, starts: [[1]]"
    context = written(problem + ", valid: [0 < k ≤ pi]").families[0].context
    assert [*map(to_text, context.conditions(is_exact=True))] == ["0.1*a - 0", "pi - 0.1*a"]
    output = context.formula("diff(diff(x*k, a), a)", context.output_reader(is_exact=True))
    assert to_text(output) == "diff(diff(x1*(0.1*a), a), a)"
    with pytest.raises(StudyError, match="must be a parameter"):
        context.formula("diff(a, x)", context.output_reader())


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ("define: {a: b, b: a + x}, equations: [a]", "define: .*'a' uses 'b' uses 'a'"),
        ("define: {a: 1}, parameters: {a: 1}, equations: [x]", "define.a: .*by a parameter"),
        ("define: {x: 1}, equations: [x]", "define.x: .*by a variable"),
        ("define: {k: x + q}, equations: [k]", r"line 2: problems\[0\].define.k: unknown name 'q'"),
        ("define: {2k: x}, equations: [x]", "not a name"),
        (PARTS + "equations: [z], valid: [z > 0]", r"valid\[0\]: the part 'z' holds more"),
        ("equations: [x], valid: [x > 0]", "unknown name 'x'"),
        ("equations: [x - a], parameters: {a: 1}, valid: [a = 1]", "compares formulas"),
        ("equations: [x - a], parameters: {a: 1}, valid: [a]", "compares formulas"),
        ("equations: [x - a], parameters: {a: 1}, valid: [a > 2]", "do not hold at a = 1"),
        ("equations: [x], bracket: [0, 1]", "bracket: only a kernel"),
        ("equations: [where(x == 1, 1, 2)]", "compares formulas"),
        ("equations: [where(x != 1, 1, 2)]", "compares formulas"),
        ("equations: [where(x < 1, 2)]", "where takes 3"),
        ("equations: [gamma x], parameters: {gamma: 1}", r"did you mean 'gamma\*x'"),
        ("equations: [x <= 1]", "belongs in where"),
        ("equations: [diff(x, a)], parameters: {a: 1}", "unknown function 'diff'"),
    ],
)
def test_mistakes_in_parts_and_conditions(written, problem, message):
    with pytest.raises(StudyError, match=message):
        written(problem + ", starts: [[1]]").runs()


def test_parts_cannot_grow_without_limit(written):
    parts = ", ".join(f"p{i + 1}: p{i}*p{i}" for i in range(60))
    with pytest.raises(StudyError, match="too long"):
        written(f"define: {{p0: x, {parts}}}, equations: [p60], starts: [[1]]")


@pytest.mark.parametrize("sign", ["<", "<=", ">", ">="])
def test_where_is_as_in_python_and_prints_back(written, sign):
    study = written(f"equations: [where(0 < x {sign} 4 - x, x, -7) = 0], starts: [[1]]")
    for x in (-1, 0, 1, 2, 3):
        assert residual(study, x) == [x if eval(f"0 < {x} {sign} 4 - {x}") else -7]
    (expr,) = study.runs()[0].instance.model.signal("g")
    assert parse(to_text(expr), [], "x") is expr


def test_the_branch_not_taken_may_be_undefined(written):
    objective = "objective: 3*where(x > 1, sqrt(x - 1) + 9, (x + 2)^2), starts: [[0]]"
    study = written(objective, "minimize")
    with np.errstate(invalid="ignore"):
        assert residual(study, 0) == [12] and residual(study, 5) == [0.75]
    assert stepsmith.tune(study.changed(steps=1), "c*g/h").score < 1e-6
    with pytest.raises(StudyError, match="cannot model where"):
        stepsmith.tune(study.changed(tuner={"method": "certified"}), "c*g")


def test_a_solver_for_an_equation_with_cases(tmp_path):
    problem = {
        "define": {"heat": "where(x > 1, 1 + sqrt(x - 1 + a) - sqrt(a), x)"},
        "equations": ["heat = 2*a"],
        "parameters": {"a": {"uniform": [0.2, 1]}},
        "valid": ["abs(a - 0.5) > 0.1"],
        "starts": [[0]],
    }
    settings = {
        "goal": {"kind": "solver", "effort": 0.02},
        "instances": {"tune": 8, "select": 4, "test": 4},
        "search": {"method": "random", "initial": 8, "iterations": 0},
    }
    study = stepsmith.load_study({"task": "root", "problems": [problem], **settings})
    stepsmith.search(study).export(tmp_path)
    solve = runpy.run_path(str(tmp_path / "solver.py"))["solve"]
    result = solve(lambda x, a: np.minimum(x, np.sqrt(np.abs(x))) - 2 * a, [0.0], {"a": 1.0})
    assert result.x == pytest.approx([4])


def test_draws_are_valid(written):
    problem = "equations: [x - a], starts: [[1]], parameters: {a: {uniform: [-1, 1]}}, valid: "
    study = written(problem + "[sqrt(a) >= 0.9]")
    values = {run.instance.parameters["a"] for s in ("tune", "test") for run in study.runs(s)}
    assert len(values) > 10 and min(values) >= 0.81
    with pytest.raises(StudyError, match="valid: none of 20,000 draws"):
        written(problem + "[a > 1]").runs()


def test_a_bracket_gives_the_start():
    problem = ProblemSettings(equations=["x - a"], parameters={"a": 3}, bracket=["a - 2", "2*a"])
    settings = Settings.model_construct(problems=[problem], task=TASKS["root"], goal=KernelGoal())
    (run,) = Family(settings, 0, ROOT, Source("s")).runs("tune")
    assert run.start.tolist() == [3.5]


def test_a_parameter_may_be_named_as_a_function(written):
    problem = "equations: [gamma*gamma(x) + j0(0)*j0], parameters: {gamma: 3, j0: 2}, starts: [[1]]"
    assert residual(written(problem), 4) == [20]
