"""The kernel goal as a user meets it: bad studies, the verdict, and the exports."""

import ctypes
import json
import runpy
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.special import lambertw

import stepsmith
from helpers import ROOT, STUDIES
from kernels import lambert
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._goals.kernel import compiled, judging, plotting, publishing
from stepsmith._goals.kernel.program.source import LAYOUTS, in_c, in_numpy
from stepsmith._goals.kernel.program.tape import evaluate, from_listing, to_listing
from stepsmith._goals.stages import judge_of, space_of
from stepsmith._search.records import Evaluation, Proposal
from stepsmith._tuning.fit import Fit

needs_compiler = pytest.mark.skipif(not compiled.compiler(), reason="no C compiler")
TINY = ROOT / "tests" / "data" / "tiny_kernel.yaml"


@pytest.fixture(autouse=True)
def fewer_points(monkeypatch):
    monkeypatch.setattr(judging, "MEASURED_POINTS", 50_000)
    monkeypatch.setattr(judging.front, "explored", lambda *_: ())


def study(equation, start="1", goal=(), **parameters):
    ranges = {k: {"uniform": v} if isinstance(v, list) else v for k, v in parameters.items()}
    problem = {"equations": [equation], "parameters": ranges, "starts": [[start]]}
    goal = {"kind": "kernel", **dict(goal)}
    return stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal})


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
        ("x*exp(x) - a", "1", {}, {"a": [0, 1]}, "goal.error.*zero.*`error: absolute`"),
        ("x*exp(x) - a", "1", {}, {"a": [-0.2, 1]}, "goal.error.*zero"),
        ("x^2 - a", "1", {}, {"a": {"normal": [9, 1]}}, "parameters.a.*bounded range"),
        ("x^2 - a", "1", {}, {"a": [2, 2]}, "parameters.a"),
        ("x^2 - a", "1", {}, {"a": 2}, "1 to 4 parameters"),
        ("x - a*b*c*d*f", "1", {}, {name: [1, 2] for name in "abcdf"}, "not 5"),
        ("x^2 - a", "1", {"max_error": 1e-17}, {"a": [1, 2]}, "max_error.*doubles cannot reach"),
        ("x - a", "1", {"error": "absolute"}, {"a": [1, 1e9]}, "max_error.*doubles cannot reach"),
        ("(exp(x) + 1e9) - 1e9 - a", "1", {}, {"a": [2, 3]}, "equations.*cancellation"),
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
    build = [*compiled.compiler(), "-O2", "-shared", "-fPIC", *strict, "kernel.c", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    scalar = ctypes.CDLL(str(tmp_path / "a.out")).kernel
    scalar.restype, scalar.argtypes = ctypes.c_double, [ctypes.c_double]
    z = np.linspace(0.5, 4, 1001)
    evidence = publishing.evidence(found._judge.judgement)["kernel"]
    for answers in ([*map(scalar, z)], runpy.run_path(str(tmp_path / "kernel.py"))["kernel"](z)):
        error = np.abs(answers / lambertw(z).real - 1).max()
        assert 0.9 * evidence["measured_error"] < error <= evidence["proved_error"] <= 1e-6
    assert "0.5 <= z <= 4.0" in (tmp_path / "kernel.c").read_text()
    assert set(plotting.figures(given.settings, found._judge.judgement, [])) >= {"error_map"}


@needs_compiler
@pytest.mark.parametrize(
    "names",
    [
        ["lambda", "double"],
        ["n", "out"],
        ["i", "j"],
        ["t1", "np"],
        ["λ", "lamda"],
        ["M_PI", "_x"],
        ["mantissa", "memcpy"],
        ["log", "log_"],
    ],
)
def test_any_names_give_the_same_code(names):
    a, b = symbol("p0"), symbol("p1")
    code = call("exponent", a) * call("mantissa", a * b) - call("log", b) / -((a - b * 2.5) ** 1.5)
    code = call("choose", b, number(0.5), code, call("normcdf", -b))
    points = np.random.RandomState(0).uniform([[3], [0.1]], [[900], [1]], (2, 77))
    points[:, 0] = 2**4.5, 0.5
    expected, namespace = evaluate(code, {"p0": points[0], "p1": points[1]}), {}
    notes = ['ends */ here, """ or \\N']
    exec(in_numpy(code, names, notes), namespace)
    assert namespace["kernel"](*points) == pytest.approx(expected, rel=1e-14)
    assert compiled.Compiled(in_c(code, names, notes))(points) == pytest.approx(expected, rel=1e-14)
    if names == ["n", "out"]:
        assert "double kernel(double n, double out)" in in_c(code, names)


@needs_compiler
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("flags", [compiled.PORTABLE, compiled.VECTOR])
def test_the_array_loop_may_write_over_its_input(layout, flags):
    case = lambert()
    points = case.sample.points[:, :101].copy()
    compiled.Compiled(in_c(case.kernel, ["z"], layout=layout), flags)(points, points[0])
    assert points[0] == pytest.approx(case.sample.roots[:101], rel=1e-8)
    assert np.float64(1e-308) / 100 > 0, "loading it must not flush subnormals"


def test_without_a_compiler_the_verdict_is_by_cost(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("x*exp(x) - a*k", goal={"error": "absolute"}, a=[0, 2], unused=[1, 2], k=1.5)
    judgement, report = judged(given, "ratio(plain, plain)")
    comparison = publishing.evidence(judgement)["comparison"]
    assert comparison["ratio"] == comparison["opponent_cost"] / comparison["kernel_cost"]
    assert report.outcome == "win" and "no C compiler" in report.verdict[0]
    assert "NumPy code" in report.verdict[-1]
    assert "def kernel(a, unused)" in publishing.exports(given.settings, judgement)["kernel.py"]


def test_an_opponent_that_is_not_beaten_is_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    judgement, report = judged(study("x - 3*a", "3*a", a=[1, 2]), "halley(poly(plain, plain))")
    assert (report.outcome, judgement["exported"]) == ("tie", "opponent")
    assert "so that is exported" in report.verdict[1]
    assert judgement["kernel"]["proved_error"] < 1e-12


def test_a_kernel_that_fails_between_the_samples_is_not_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given, a = study("x^2 - a", a=[1, 2]), symbol("p0")
    space = space_of(given)
    fit = space.tune("ratio(plain, plain)")
    spiked = from_listing(fit.details["code"]) + number(1e-24) / ((a - 1.2345) ** 2 + 1e-20)
    damaged = replace(fit, details=fit.details | {"code": to_listing(spiked)})
    assert np.isfinite(space.rescore(damaged))
    judgement, _ = judged(given, damaged)
    answer = evaluate(from_listing(judgement["kernel"]["code"]), {"p0": np.array([1.2345])})
    assert answer == pytest.approx(1.2345**0.5, rel=1e-8)
    assert judgement["kernel"]["proved_error"] <= 1e-8


def test_with_no_kernel_and_no_opponent_nothing_is_exported(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    given = study("(exp(x) + 1e5) - 1e5 - a", goal={"max_error": 1e-13}, a=[2, 3])
    monkeypatch.setattr(judging.Unrolled, "finalists", lambda _: [])
    judgement, report = judged(given, Fit(form="start"))
    assert report.outcome == "loss" and not publishing.exports(given.settings, judgement)
    assert "Doubles may be unable to reach it" in report.verdict[-1]
    assert publishing.evidence(judgement)["kernel"]["measured_error"] is None
    assert "front" in plotting.figures(given.settings, judgement, [])


def test_the_arguments_keep_their_order_through_sorted_settings():
    given = study("x^2 - z - a", z=[1, 2], a=[3, 4])
    as_a_job_sees_it = json.loads(json.dumps(given.settings.model_dump(), sort_keys=True))
    in_a_job = type(given)(type(given.settings).model_validate(as_a_job_sees_it), given.path)
    assert [axis.name for axis in space_of(in_a_job).problem.axes] == ["z", "a"]
    assert study("x^2 - z - a", a=[3, 4], z=[1, 2]).settings.goal != given.settings.goal
    with pytest.raises(stepsmith.StudyError, match="arguments"):
        study("x^2 - a", goal={"arguments": ["b"]}, a=[3, 4])


def test_a_stored_fit_is_scored_again():
    space = space_of(stepsmith.load_study(TINY))
    fit = space.tune("halley(poly(plain, plain))")
    assert space.rescore(fit) == fit.score
    assert space_of(stepsmith.load_study(TINY)).tune(fit.form).rule == fit.rule
    assert space.rescore(replace(fit, details={"code": to_listing(symbol("p0"))})) == np.inf
