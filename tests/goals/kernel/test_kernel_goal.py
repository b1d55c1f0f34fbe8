"""The kernel goal as a user meets it: bad studies, the verdict, and the exports."""

import ctypes
import json
import runpy
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from scipy.special import lambertw

import stepsmith
from entries import c_compiler, judge_of, settings_of, space_of
from helpers import ROOT, STUDIES
from kernels import study
from stepsmith import Fit
from stepsmith._expressions.nodes import number, symbol
from stepsmith._goals.kernel import judging, plotting, publishing
from stepsmith._goals.kernel.algorithm.program import from_listing
from stepsmith._goals.kernel.algorithm.tape import evaluate
from stepsmith._goals.kernel.evidence import compiled, opponents, racing
from stepsmith._reporting import page
from stepsmith._search.records import Evaluation, Proposal

needs_compiler = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
TINY = ROOT / "tests" / "data" / "tiny_kernel.yaml"


@pytest.fixture(autouse=True)
def fewer_points(monkeypatch):
    monkeypatch.setattr(judging, "MEASURED_POINTS", 50_000)
    monkeypatch.setattr(compiled, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(compiled, "_LEAST_ROUNDS", 1)
    monkeypatch.setattr(racing, "LAYOUTS", racing.LAYOUTS[::2])
    monkeypatch.setattr(racing, "Compiled", cache(racing.Compiled))
    monkeypatch.setattr(judging.front, "explored", lambda *_: ())


def judged(given, *fits):
    space = space_of(given)
    fits = [space.tune(fit) if isinstance(fit, str) else fit for fit in fits]
    history = [Evaluation(Proposal(fit.form, "guess"), fit) for fit in fits]
    judgement = judge_of(space, 1, {0: history}).judgement
    return judgement, publishing.report(given.settings, judgement, [])


@pytest.mark.parametrize(
    ("equation", "start", "goal", "parameters", "message"),
    [
        ("x^2 + a", "1", {}, {"a": [1, 2]}, "starts.*no root from this start"),
        ("x^2 - a", "1", {}, {"a": [-1, 3]}, "parameters.*branch ends.*no root is found"),
        ("x^3 - 3*x - a", "2", {}, {"a": [-4, 9]}, "parameters.*branch ends.*near a = -2"),
        ("x^2 - 1 - a^2", "a", {}, {"a": [-1, 3]}, "starts.*jumps between branches"),
        ("x*exp(x) - a + 0.3", "1", {}, {"a": [0.1, 1]}, "goal.error.*zero.*`error: absolute`"),
        ("x*exp(x) - a + b", "1", {}, {"a": [1, 2], "b": [0, 1.2]}, "goal.error.*zero"),
        ("x - a", "1", {"outputs": {"y": "log(x - 3)"}}, {"a": [1, 2]}, "outputs.*no finite"),
        ("x - a", "1", {"outputs": {"y": "diff(x, b)"}}, {"a": [1, 2]}, "goal.outputs.y"),
        ("x - a", "1", {"outputs": ["sin(x)"]}, {"a": [1, 2]}, "outputs.*name of its own"),
        ("x^2 - a", "1", {}, {"a": {"normal": [9, 1]}}, "parameters.a.*bounded range"),
        ("x^2 - a", "1", {}, {"a": [2, 2]}, "parameters.a"),
        ("x^2 - a", "1", {}, {"a": 2}, "1 to 12 parameters"),
        ("x^2 - a", "1", {"max_error": 1e-17}, {"a": [1, 2]}, "max_error.*doubles cannot reach"),
        ("x - a", "1", {"error": "absolute"}, {"a": [1, 1e9]}, "max_error.*doubles cannot reach"),
        ("x^2 - a", "1", {"max_error": 0.5}, {"a": [1, 2]}, "max_error.*0.1 at most"),
    ],
)
def test_a_bad_case_gets_its_cause(equation, start, goal, parameters, message):
    with pytest.raises(stepsmith.StudyError, match=message):
        space_of(study(equation, start, goal, **parameters)).check()


def test_the_shipped_studies_set_nothing_but_the_goal():
    paths = [*(STUDIES / "kernels").glob("*.yaml"), *ROOT.glob("scripts/*/_goals/kernel/*.yaml")]
    assert len(paths) > 8
    for path in paths:
        assert set(yaml.safe_load(path.read_text())) == {"task", "problems", "goal"}
        space_of(stepsmith.load_study(path)).check()


@needs_compiler
def test_a_search_exports_proved_code_that_solves_the_equation(tmp_path):
    given = stepsmith.load_study(TINY)
    found = stepsmith.search(given, method="random")
    found.export(tmp_path)
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    build = [*c_compiler(), "-O2", "-shared", "-fPIC", *strict, "kernel.c", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    scalar = ctypes.CDLL(str(tmp_path / "a.out")).kernel
    scalar.restype, scalar.argtypes = ctypes.c_double, [ctypes.c_double]
    z = np.linspace(0.5, 4, 1001)
    evidence = publishing.evidence(found._judge.judgement)["kernel"]
    for answers in ([*map(scalar, z)], runpy.run_path(str(tmp_path / "kernel.py"))["kernel"](z)):
        error = np.abs(answers / lambertw(z).real - 1).max()
        assert 0.9 * evidence["measured_error"] < error <= evidence["proved_error"] <= 1e-6
    assert "0.5 <= z <= 4.0" in (tmp_path / "kernel.c").read_text()
    drawings = plotting.drawings(given.settings, found._judge.judgement, [])
    assert {name for name, draw in drawings.items() if draw().axes} >= {"error_map"}


def test_without_a_compiler_the_verdict_is_by_cost(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("x*exp(x) - a*k", goal={"error": "absolute"}, a=[0, 2], unused=[1, 2], k=1.5)
    judgement, report = judged(given, "ratio(plain, plain)")
    comparison = publishing.evidence(judgement)["comparison"]
    assert comparison["ratio"] == comparison["opponent_cost"] / comparison["kernel_cost"]
    assert report.outcome == "win" and "no C compiler" in report.verdict[0]
    assert [row["array_ns"] for row in comparison["opponents"]] == [None] * 3
    assert "NumPy code" in report.verdict[-1]
    assert "def kernel(a, unused)" in publishing.exports(given.settings, judgement)["kernel.py"]


def test_a_kernel_that_was_a_guess_says_so_in_its_header(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("x*exp(x) - a*k", goal={"error": "absolute"}, a=[0, 2], k=1.5)
    judgement, _ = judged(given, "ratio(plain, plain)")
    assert "is a guess" in publishing.exports(given.settings, judgement)["kernel.py"]


def test_an_opponent_that_is_not_beaten_is_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    judgement, report = judged(study("x - 3*a", "3*a", a=[1, 2]), "halley(poly(plain, plain))")
    assert (report.outcome, judgement["exported"]) == ("tie", "opponent")
    assert "so that is exported" in report.verdict[1]
    assert judgement["kernel"]["proved_error"] < 1e-12


@needs_compiler
def test_the_clock_decides_the_verdict_but_never_the_export(monkeypatch):
    given, outcomes, exports = study("x*exp(x) - a", a=[1, 2]), [], []
    for own in (0.5, 1.0, 2.0):

        def times(programs, _, own=own, chained=False):
            return [3.0 if each.program.tables else 1.0 for each in programs[:-1]] + [own]

        monkeypatch.setattr(compiled, "nanoseconds", times)
        judgement, report = judged(given, "ratio(plain, plain)")
        outcomes.append(report.outcome)
        exports.append(publishing.exports(given.settings, judgement))
    assert outcomes == ["win", "tie", "loss"] and exports[0] == exports[1] == exports[2]


def run_as_printed(usage, files, folder):
    (folder / "export").mkdir()
    for name, text in files.items():
        (folder / "export" / name).write_text(text)
    (folder / "yours.c").write_text(usage)
    subprocess.run(usage.split(": ")[1].split("*/")[0].split(), cwd=folder, check=True)
    return [*map(float, subprocess.check_output(folder / "a.out").split(b","))]


@needs_compiler
def test_the_report_shows_a_call_that_works(tmp_path):
    given = study("x^2 - a", goal={"name": "square_root"}, a=[1, 2])
    judgement, report = judged(given, "ratio(plain, plain)")
    printed = run_as_printed(report.usage, publishing.exports(given.settings, judgement), tmp_path)
    assert printed == pytest.approx(np.sqrt(judgement["safe"]["anchor"]["point"]), rel=1e-6)
    assert "square_root_safe(" in report.usage


def several(**goal):
    problem = {
        "equations": ["x + 0.1*y^3 = u", "y + 0.1*sin(x) = v"],
        "unknowns": ["x", "y"],
        "parameters": {"u": {"uniform": [0, 1]}, "v": {"uniform": [0, 1]}},
        "valid": ["u + v <= 1.5"],
        "starts": [["u", "v"]],
    }
    goal = {"kind": "kernel", "max_error": 1e-6, "error": "absolute", "proof_effort": 0} | goal
    return stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal})


@needs_compiler
def test_the_report_shows_calls_that_work_for_several_outputs(tmp_path):
    given = several(outputs={"x": "x", "lambda": "y", "u": "x + 0.1*y^3", "dx": "diff(x, u)"})
    judgement, report = judged(given, "table(plain, plain)")
    files = publishing.exports(given.settings, judgement)
    for text in (files["kernel.c"], files["kernel.h"], files["kernel.py"]):
        header = " ".join(text[:3000].replace("\n *", "").split())
        assert "0.1*sin(x) - v = 0 for x, y" in header and "dx = diff(x, u)" in header
        assert "where 1.5 - (u + v) >= 0" in header
    listing = page._listing(files["kernel.c"])
    assert "kernel(" in listing and "left out here" in listing
    (u, _), (x, y) = (judgement["safe"]["anchor"][key] for key in ("point", "root"))
    expected = pytest.approx([x, y, u, 1 / (1 - 0.03 * y**2 * np.cos(x))], abs=1e-6)
    assert run_as_printed(report.usage, files, tmp_path) == expected

    assert judgement["kernel"]["cost"] and "coefficients" in report.sections[0].code
    published = report, publishing.evidence(judgement), publishing.tables(judgement)
    assert len(repr(published)) < 40_000, "no table's contents"
    assert np.isnan(np.array(judgement["kernel"]["map"]["errors"], float)[-1, -1])
    plotting.drawings(given.settings, judgement, [])["error_map"]().savefig(tmp_path / "map.png")


def test_a_poor_start_does_not_flatter_the_kernel(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("x^(1/n) = n^(1/n)", goal={"proof_effort": 0}, n=[2, 50])
    judgement, report = judged(given, "poly(plain, plain)")
    comparison = publishing.evidence(judgement)["comparison"]
    unrolled, loop, table = comparison["opponents"]
    assert unrolled["ratio"] > 129 and loop["counts"]
    assert comparison["opponent"] == table["method"] and table["method"] in report.verdict[0]
    assert comparison["ratio"] == table["ratio"] < unrolled["ratio"] / 5


def test_a_loop_costs_what_typical_points_need():
    """Only a few points are far from the start, but unrolled steps must serve them all."""
    unrolled = unrolled_of(study("x^3 = 1 + 1e6*a^200", "1", a=[0, 1]))
    loop = opponents.Safeguarded(unrolled).finalists()[0]
    rounds = loop.program.loop.run({"p0": np.array([0.5, 1.0])})[1]
    assert loop.error <= 1e-8 and rounds[0] == 1 and rounds[1] > 5
    assert loop.program.loop.mean_rounds < 2
    assert loop.program.cost < unrolled.finalists()[0].program.cost


def test_a_loop_may_start_on_a_multiple_root():
    unrolled = unrolled_of(
        study("x^2 - a", "a", {"error": "absolute", "max_error": 1e-6}, a=[0, 1])
    )
    loop = opponents.Safeguarded(unrolled).finalists()[0]
    assert not loop.missed and loop.program(np.zeros((1, 1))) == 0


def test_a_loop_stops_as_early_as_the_error_allows():
    loops = opponents.Safeguarded(unrolled_of(study("x*exp(x) - a", a=[0.1, 20])))
    assert all(1e-9 < each.error <= 1e-8 for each in loops.finalists())
    assert all(each.missed for each in loops.finalists(margin=0.5))


@pytest.mark.parametrize("guard", [{"starts": [["9"]]}, {"bracket": [-3, 20]}])
@pytest.mark.parametrize("sign", ["", "-"])
def test_a_loop_is_exported_where_nothing_else_meets_the_error(guard, sign, monkeypatch):
    """Newton's own steps would leave for infinity."""
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(opponents, "MOST_STEPS", 1)
    problem = {"equations": [f"{sign}(atan(x) - a)"], "parameters": {"a": {"uniform": [0.1, 1]}}}
    goal = {"kind": "kernel", "table_kilobytes": 0, "outputs": {"square": "x^2"}}
    given = stepsmith.load_study({"task": "root", "problems": [problem | guard], "goal": goal})
    judgement, report = judged(given, Fit(form="start"))
    assert judgement["exported"] == "opponent" and "safeguarded" in judgement["kernel"]["how"]
    assert judgement["kernel"]["proved_error"] is None and report.outcome == "loss"
    namespace, a = {}, np.linspace(0.1, 1, 1001)
    exec(publishing.exports(given.settings, judgement)["kernel.py"], namespace)
    assert namespace["kernel"](a) == pytest.approx(np.tan(a) ** 2, rel=1e-8)
    assert np.isnan(namespace["kernel"](2.0)), "there is no root"
    assert all(not each.missed for each in opponents.Safeguarded(unrolled_of(given)).finalists())


def unrolled_of(given):
    space = space_of(given)
    return opponents.Unrolled(space.problem, space.sample_of_roots)


def test_a_kernel_that_is_a_table_wins_over_the_iterations(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("x*exp(x) - a", goal={"proof_effort": 0}, a=[0.1, 20])
    judgement, report = judged(given, "table(plain, plain)")
    comparison = publishing.evidence(judgement)["comparison"]
    assert comparison["ratio"] < 1.1 and comparison["iterative_ratio"] > 3
    assert report.outcome == "win" and "best iterative opponent" in report.verdict[0]
    assert "itself much like a plain table" in report.verdict[1]


def test_a_kernel_that_fails_between_the_samples_is_not_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given, a = study("x^2 - a", a=[1, 2]), symbol("p0")
    space = space_of(given)
    fit = space.tune("ratio(plain, plain)")
    spiked = from_listing(fit.details["code"])[0] + number(1e-24) / ((a - 1.2345) ** 2 + 1e-20)
    damaged = replace(fit, details=fit.details | {"code": space.problem.program([spiked]).listing})
    assert np.isfinite(space.rescore(damaged))
    judgement, _ = judged(given, damaged)
    answer = evaluate(from_listing(judgement["kernel"]["code"])[0], {"p0": np.array([1.2345])})
    assert answer == pytest.approx(1.2345**0.5, rel=1e-8)
    assert judgement["kernel"]["proved_error"] <= 1e-8


def test_with_no_kernel_and_no_opponent_nothing_is_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("(exp(x) + 1e5) - 1e5 - a", goal={"max_error": 1e-13}, a=[2, 3])
    for limit in ("MOST_STEPS", "MOST_ROUNDS", "TABLE_KILOBYTES"):
        monkeypatch.setattr(opponents, limit, int(limit != "TABLE_KILOBYTES"))
    judgement, report = judged(given, Fit(form="start"))
    assert report.outcome == "loss" and not publishing.exports(given.settings, judgement)
    assert "Doubles may be unable to reach it" in report.verdict[-1]
    assert publishing.evidence(judgement)["kernel"]["measured_error"] is None
    rows = publishing.evidence(judgement)["comparison"]["opponents"]
    assert not any(row["counts"] for row in rows) and rows[1]["missed"] > 0
    drawings = plotting.drawings(given.settings, judgement, [])
    assert {name for name, draw in drawings.items() if draw().axes} >= {"front"}


def test_the_arguments_keep_their_order_through_sorted_settings():
    given = study("x^2 - z - a", z=[1, 2], a=[3, 4])
    as_a_job_sees_it = json.loads(json.dumps(given.settings.model_dump(), sort_keys=True))
    in_a_job = type(given)(settings_of(as_a_job_sees_it), given.path)
    assert [axis.name for axis in space_of(in_a_job).problem.domain.axes] == ["z", "a"]
    assert study("x^2 - z - a", a=[3, 4], z=[1, 2]).settings.goal != given.settings.goal
    with pytest.raises(stepsmith.StudyError, match="arguments"):
        study("x^2 - a", goal={"arguments": ["b"]}, a=[3, 4])


def test_a_stored_fit_is_scored_again():
    space = space_of(stepsmith.load_study(TINY))
    fit = space.tune("halley(poly(plain, plain))")
    assert space.rescore(fit) == fit.score
    assert space_of(stepsmith.load_study(TINY)).tune(fit.form).rule == fit.rule
    assert space.rescore(replace(fit, details={"code": [["symbol", "p0"]]})) == np.inf
