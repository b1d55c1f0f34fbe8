"""A study whose verdict would mean nothing is called out, and a sound one never is."""

import math

import pytest

import stepsmith
from entries import main
from helpers import ROOT, STUDIES, judgement_of
from stepsmith._goals.rule import publishing
from stepsmith._judging.soundness import study_doubts
from stepsmith._judging.trusted import solve
from stepsmith._reporting.report import full_report
from stepsmith._search.records import Evaluation, Proposal

CASES = ROOT / "tests" / "data" / "cases"
WARNINGS = ("tolerance", "bounds.x", "no solution")


def named(text):
    return [warning for warning in WARNINGS if warning in text]


def one(task, formula, start, **settings):
    kind = {"objective": formula} if task == "minimize" else {"equations": formula.split(";")}
    return stepsmith.load_study({"task": task, "problems": [kind | {"starts": [start]}]} | settings)


def report_on(study, rule, baseline):
    history = [Evaluation(Proposal(rule, "guess", rule), stepsmith.tune(study, rule))]
    judgement = judgement_of(study, history, {"the rival": stepsmith.tune(study, baseline)})
    return full_report(publishing, study.settings, judgement, [])


@pytest.mark.parametrize(
    ("case", "warning"),
    [
        ("tiny_scale", "tolerance"),
        ("rounding_floor", "tolerance"),
        ("beyond_bounds", "bounds.x"),
        ("no_root", "no solution"),
    ],
)
def test_check_names_the_fault(capsys, case, warning):
    assert main(["check", str(CASES / f"{case}.yaml")]) == 0
    assert warning in named(capsys.readouterr().out)


@pytest.mark.parametrize(
    "path",
    [*sorted(STUDIES.glob("*.yaml")), CASES / "flash.yaml", CASES / "volatility.yaml"],
    ids=lambda path: path.stem,
)
def test_sound_studies_get_no_warning(path):
    assert study_doubts(stepsmith.load_study(path)) == []


@pytest.mark.parametrize(
    ("task", "formula", "start", "expected"),
    [
        ("root", "exp(-x)", [1], ["no solution"]),
        ("root", "1/x", [1], ["no solution"]),
        ("root", "x^2 + 1e-6", [3], ["no solution"]),
        ("root", "x1^2 + x2^2 - 1; x1 + x2 - 3", [1, 0], ["no solution"]),
        ("fixed_point", "x + 1", [0], ["no solution"]),
        ("minimize", "x^3 + x", [1], ["no solution"]),
        ("minimize", "exp(-x)", [1], ["no solution"]),
        ("minimize", "log(1 + exp(-x1)) + (x2 - 1)^2", [0, 0], ["no solution"]),
        ("minimize", "1e-9*(x - 5e7)^2", [1], ["bounds.x"]),
        ("root", "log(x) - 20", [1], ["bounds.x"]),
        ("minimize", "1e-14*(x - 3)^2", [1], ["tolerance"]),
        ("root", "1e12*(x^2 - 2)", [1], ["tolerance"]),
        ("root", "(x - 1)^2", [3], []),
        ("root", "x^3", [3], []),
        ("root", "x^3 - 2*x + 2", [0], []),
        ("root", "atan(x)", [30], []),
        ("root", "x*exp(-x)", [2], []),
        ("root", "log(x) + 9", [1], []),
        ("root", "1e8*(x - 1)", [3], []),
        ("fixed_point", "cos(x)", [0], []),
        ("minimize", "x - 0.1*log(x)", [5], []),
        ("minimize", "x1*log(x1) + x2*log(x2) + 3*x1 + x2", [4, 9], []),
        ("minimize", "log(x)", [5], ["no solution"]),
        ("minimize", "-exp(x)", [1], ["no solution"]),
        ("minimize", "abs(x - 0.3)", [1], []),
        ("minimize", "x1^4 + x2^4", [1, 2], []),
        ("minimize", "(x1 + x2 - 1)^2", [1, 2], []),
        ("minimize", "100*(x2 - x1^2)^2 + (1 - x1)^2", [-1.2, 1], []),
    ],
)
def test_other_faults_of_these_kinds(task, formula, start, expected):
    assert named(" ".join(study_doubts(one(task, formula, start)))) == expected


def test_a_root_inside_the_bounds_counts_though_newton_leaps_past_it():
    assert study_doubts(one("root", "sin(x) - 0.5", [1.57], bounds={"x": [0, 2]})) == []


def test_the_trusted_root_at_a_tiny_scale():
    study = one("root", "x^2 - 5e-10*(0.02 - x)", [1e-7], tolerance=1e-22)
    assert study_doubts(study) == []
    assert solve(study.runs()[0], study.settings.task) == pytest.approx(3.16202767e-6, rel=1e-8)


def test_a_doubt_comes_first_and_voids_a_win():
    sound, unsound = (one("root", f"x^2 - 2*x + {a}", [4], steps=3) for a in (-1, 2))
    assert report_on(sound, "-f/df", "-0.01*f").outcome == "win"
    report = report_on(unsound, "c*f/df", "-0.01*f")
    assert (report.outcome, named(report.verdict[0])) == ("tie", ["no solution"])
    assert "x better" not in " ".join(report.verdict)


def test_another_root_and_the_absolute_error():
    study = one("root", "x^2 - 4", [1], steps=6)
    report = report_on(study, "0.25*f", "-0.01*f")
    assert "heads for another root" in " ".join(report.verdict)
    assert "error in x is 4." in " ".join(report.verdict)
    assert "another root" not in " ".join(report_on(study, "-f/df", "-0.01*f").verdict)


def test_fleeing_to_where_the_residual_fades_is_no_win():
    report = report_on(one("root", "x*exp(-x)", [0.5], steps=3), "5", "-0.1*f")
    assert "gains only by fleeing" in " ".join(report.verdict)
    assert f"after 3 steps is {15.5 * math.exp(-15.5):.3g}" in " ".join(report.verdict)
    assert (report.outcome, report.advice) == ("tie", "Do not use it.")


@pytest.mark.parametrize(
    ("task", "formula", "rules"),
    [("minimize", "x^2 + x^4", ("-0.1*g", "-0.01*g")), ("root", "x + x^3", ("-0.2*f", "-0.01*f"))],
)
def test_a_stock_solver_that_does_better_is_named(task, formula, rules):
    report = report_on(one(task, formula, [1], steps=8), *rules)
    assert report.outcome == "win"
    assert "SciPy's" in report.advice
    assert any("goal: {kind: solver}" in sentence for sentence in report.verdict)


def test_no_stock_solver_is_named_if_none_does_better():
    report = report_on(one("root", "exp(x) - 2", [2], steps=4), "-f/df", "-0.01*f")
    assert "SciPy" not in " ".join([report.advice, *report.verdict])
