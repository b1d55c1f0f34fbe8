"""Kernels in float32: their arithmetic, their search, their refusals and their safe entries."""

import re
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.special import lambertw

import stepsmith
from entries import c_compiler, judge_of, space_of
from helpers import ROOT, STUDIES
from kernels import study
from stepsmith import Fit
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import NUMBER, call, number, symbol
from stepsmith._goals.kernel import judging, publishing
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence import racing
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.tuning.noise import rounded_together
from stepsmith._program.precision import FLOAT32
from stepsmith._program.runtime.building import BuildError
from stepsmith._search.records import Evaluation, Proposal
from stepsmith._workflow.plan import StudyPlan

needs_compiler = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
A, B = symbol("p0"), symbol("p1")
SINGLE = {"precision": "float32", "max_error": 1e-5, "proof_effort": 0}
# One double would halve the lanes. With fused operations the last bits would differ.
IN_FLOATS = ("-O2", "-ffp-contract=off", "-Wdouble-promotion", "-Wfloat-conversion", "-Werror")


@pytest.fixture(autouse=True)
def no_race(monkeypatch):
    def unbuilt(*_):
        raise BuildError("nothing is timed here")

    monkeypatch.setattr(racing, "Compiled", unbuilt)
    monkeypatch.setattr(judging, "MEASURED_POINTS", 50_000)
    monkeypatch.setattr(judging.front, "explored", lambda *_: ())


def judged(given, *forms):
    space = space_of(given)
    space.check()
    fits = [space.tune(form) if form else Fit(form="start") for form in forms]
    history = [Evaluation(Proposal(fit.form, "guess"), fit) for fit in fits]
    return judge_of(space, 1, {0: history}).judgement


def beside(values):
    """These as float32, with their neighbours."""
    values = np.float32(values)
    return np.hstack([values, *(np.nextafter(values, np.float32(to)) for to in (0, np.inf))])


@needs_compiler
def test_operations_on_bits_mean_what_they_do_for_doubles():
    bits, sizes = lookups.whole(3), map(lookups.whole, (1023 * 8, 32, 1, 0))
    index = call("cell", A, bits, *sizes)
    values = (
        *(call(op, A) for op in ("exponent", "mantissa")),
        *(call(op, B) for op in ("nearest", "sign")),
        call("truncated", A, bits),
        call("choose", B, number(0.5), A, B),
        call("entry", lookups.table(np.arange(32.0)[:, None]), index, lookups.whole(0)),
    )
    double = Program(("a", "b"), tuple("stuvwxy"), values)
    single = double.rounded_to(FLOAT32)
    octaves = 2.0 ** np.arange(-125, 127)
    a = beside(np.hstack([octaves, octaves * 0.5**0.5, np.arange(8, 140) / 8]))
    b = np.resize(beside([*np.arange(-40, 41) / 2, 2**22 - 1.5, 1.5 - 2**22]), len(a))
    points = np.array([a, b], float)
    assert np.array_equal(Compiled(single, IN_FLOATS)(points), single(points))
    # Below a table, a cell is any that lies inside it.
    assert np.array_equal(single(points)[:-1], double(points)[:-1])
    assert np.array_equal(single(points)[-1, a >= 1], double(points)[-1, a >= 1])


@needs_compiler
def test_the_librarys_functions_are_modelled_to_their_last_bits():
    ops = ("exp", "log", "sin", "cos", "tanh", "sqrt", "cbrt", "erf", "normcdf", "digamma")
    values = (*(call(op, A) for op in ops), A**B)
    program = Program(("a", "b"), (*ops, "power"), values).rounded_to(FLOAT32)
    points = np.random.RandomState(0).uniform(0.01, 3, (2, 2000))
    modelled = program(points)
    assert modelled.dtype == np.float32
    np.testing.assert_array_max_ulp(Compiled(program)(points), modelled, 2)


def shipped(name):
    given = stepsmith.load_study(STUDIES / "kernels" / f"{name}_kernel.yaml")
    return given if name == "omega_single" else given.changed(goal={"kind": "kernel", **SINGLE})


def distortion(x, y, u, v):
    r2, p1, p2 = x**2 + y**2, 2e-4, 2e-5
    k = 1 - 0.28 * r2 + 0.07 * r2**2
    return [
        x * k + 2 * p1 * x * y + p2 * (r2 + 2 * x**2) - u,
        y * k + p1 * (r2 + 2 * y**2) + 2 * p2 * x * y - v,
    ]


# A study's form, a word of its method, and its residuals.
CASES = {
    "colebrook": (
        "halley(ratio(scaled, scaled))",
        "Halley",
        lambda x, reynolds, rough: [x + 2 * mpmath.log10(rough / 3.7 + 2.51 * x / reynolds)],
    ),
    "omega_single": ("table(plain, plain)", "table", lambda w, z: [w + mpmath.log(w) - z]),
    "undistort": ("newton(poly(plain, plain))", "Newton", distortion),
    "kepler_whole_orbit": (
        "fold(order4(table(plain, plain)))",
        "mirror",
        lambda x, ecc, mean: [x - ecc * mpmath.sin(x) - mean],
    ),
}


@cache
def tuned(name):
    space = space_of(shipped(name))
    fit = space.tune(CASES[name][0])
    assert CASES[name][1] in fit.details["how"]
    return space.problem, space.program_of(fit.details)


@needs_compiler
@pytest.mark.parametrize("name", CASES)
def test_the_c_is_the_code_that_was_tuned_and_meets_the_error(name):
    problem, program = tuned(name)
    numbers = [node.value for node in program.nodes if node.op == NUMBER]
    numbers += [each for table in program.tables for each in lookups.rows_of(table).ravel()]
    assert numbers and np.array_equal(np.float32(numbers), numbers)
    points = problem.domain.searching_points(7, 5000)
    answers = Compiled(program, IN_FLOATS)(points)
    assert np.array_equal(answers, program(points))
    for point, answer in zip(points.T[:150].tolist(), answers.T[:150].tolist(), strict=True):
        with mpmath.workdps(30):
            roots = mpmath.findroot(
                lambda *x, p=point: CASES[name][2](*x, *p), answer, solver="mdnewton"
            )
        for root, given in zip(roots, answer, strict=True):
            assert abs(given - root) <= problem.max_error * (abs(root) if problem.relative else 1)


def test_a_cast_of_the_doubles_kernel_misses_where_the_searched_one_meets():
    problem, program = tuned("omega_single")
    double = space_of(
        shipped("omega_single").changed(goal={"kind": "kernel", "precision": "float64"})
    )
    cast = double.program_of(double.tune(CASES["omega_single"][0]).details).rounded_to(FLOAT32)
    sample = space_of(shipped("omega_single")).sample_of_roots
    searched_error, cast_error = (sample.errors(each.values).max() for each in (program, cast))
    assert searched_error <= problem.max_error < cast_error


def test_constants_make_up_for_each_others_rounding():
    powers = np.linspace(1, 2, 200) ** np.arange(6)[:, None]
    drawn = np.random.RandomState(0).uniform(1, 2, (20, 6))
    together = np.array([rounded_together(each, powers) for each in drawn])
    assert np.array_equal(np.float32(together), together)
    joint, alone = (np.linalg.norm((c - drawn) @ powers) for c in (together, np.float32(drawn)))
    assert joint < alone / 10


def test_an_error_out_of_reach_is_refused_with_one_that_is_met():
    def at(error):
        return study("x*exp(x) - a", goal=SINGLE | {"max_error": error}, a=[1, 2])

    with pytest.raises(stepsmith.StudyError, match="max_error: float32 cannot reach 1e-08") as said:
        space_of(at(1e-8)).check()
    least = float(re.search(r"reached is (\S+)\. ", str(said.value))[1])
    assert FLOAT32.rounding < least < 6 * FLOAT32.rounding
    with pytest.raises(stepsmith.StudyError, match=f"reached is {least:g}"):
        space_of(at(least / 2)).check()
    given = at(least)
    export = publishing.export_of(given.settings, judged(given, *space_of(given).classical()[:7]))
    every = np.arange(*np.float32([1, 2]).view(np.int32), 61, np.int32).view(np.float32)
    errors = export.program(every[None])[0] / lambertw(every.astype(float)).real - 1
    assert np.abs(errors).max() <= least


def test_a_search_that_finds_nothing_reports_the_least_error(monkeypatch):
    monkeypatch.setattr(judging.KernelJudge, "_stand_ins", lambda *_: iter(()))
    goal = SINGLE | {"table_kilobytes": 0, "max_error": 1e-6}
    given = study("(exp(x) + 1e4) - 1e4 - a", goal=goal, a=[2, 3])
    judgement = judged(given, None)
    least = publishing.evidence(judgement)["kernel"]["least_error"]
    assert least > 1e-6 and not publishing.exports(given.settings, judgement)
    verdict = " ".join(publishing.report(given.settings, judgement, []).verdict)
    assert f"float32 kernel reached is {least:g}" in verdict


def with_valid(condition, equation, **parameters):
    ranges = {name: {"uniform": ends} for name, ends in parameters.items()}
    problem = {"equations": [equation], "parameters": ranges, "starts": [[1]], "valid": [condition]}
    goal = {"kind": "kernel", **SINGLE}
    return stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal})


@pytest.mark.parametrize(
    ("equation", "goal", "ends", "message"),
    [
        ("x - exp(a)", {}, [1, 200], r"goal.precision: x is 7.23e\+86 at a = 200"),
        ("x - exp(-a)", {}, [1, 200], "goal.precision: x is 1.38e-87.*`error: absolute`"),
        ("x - a", {}, [1, 1e39], r"parameters.a: float32 cannot hold 1e\+39"),
        ("x - a", {}, [1e-40, 1], "parameters.a: float32 cannot hold 1e-40"),
        ("x - a", {"error": "absolute"}, [1, 1e4], "max_error: float32 cannot reach 1e-05"),
        ("x - a", {"precision": "half"}, [1, 2], "precision.*choose from float64, float32"),
    ],
)
def test_what_float32_cannot_hold_gets_its_cause(equation, goal, ends, message):
    with pytest.raises(stepsmith.StudyError, match=message):
        space_of(study(equation, goal=SINGLE | goal, a=ends)).check()


@pytest.mark.parametrize(
    ("condition", "equation", "ends"),
    [
        ("a^2 <= 1e-49", "x*exp(x) - 1e25*a", [1e-25, 1e-23]),
        ("(a + 1e4)^2 <= 100030000", "x*exp(x) - a", [1, 2]),
    ],
)
def test_a_condition_that_float32_gets_wrong_is_refused(condition, equation, ends):
    with pytest.raises(stepsmith.StudyError, match="valid: in float32 these conditions"):
        space_of(with_valid(condition, equation, a=ends)).check()


@pytest.mark.filterwarnings("error")
def test_an_equation_may_have_constants_that_float32_cannot_hold():
    given = study("1e45*x^3 + 1e45*x - 1e45*a", goal=SINGLE, a=[1, 2])
    program = publishing.export_of(given.settings, judged(given, "table(plain, plain)")).program
    assert program(np.array([[2.0]]))[0, 0] == pytest.approx(1, rel=1e-5)


def test_ends_move_outwards_unless_the_root_ends_there():
    goal = SINGLE | {"max_error": 1e-3, "error": "absolute"}
    (axis,) = space_of(study("x^2 - a + 0.1", goal=goal, a=[0.1, 0.7])).problem.domain.axes
    assert np.nextafter(np.float32(axis.low), np.float32(0)) < np.float64(0.1) <= axis.low
    assert np.nextafter(np.float32(axis.high), np.float32(0)) < np.float64(0.7) <= axis.high


@needs_compiler
@np.errstate(all="ignore")
def test_the_safe_entry_gives_the_root_or_nan():
    given = with_valid("a^2 + b^2 <= 5.3", "x*exp(x) - a*b", a=[0.1, 2], b=[0.7, 2])
    export = publishing.export_of(given.settings, judged(given, "newton(poly(plain, plain))"))
    assert (export.program.precision.name, export.fallback.precision.name) == ("float32", "float64")
    assert any("float32" in note for note in export.notes)
    safe, rng = Compiled(export), np.random.RandomState(0)
    odd = [np.nan, np.inf, -np.inf, 0.0, 1e-45, 3e38, -3e38, 1.0]
    wide = np.hstack([rng.uniform(-10, 10, (2, 3000)), np.reshape(np.meshgrid(odd, odd), (2, -1))])
    inside = rng.uniform([[0.1], [0.7]], 1.6, (2, 100))
    a, b = points = FLOAT32.nearest(np.hstack([inside, wide]))
    points[:, 100:] = np.float32(wide)
    (answers,) = safe(points)
    assert np.array_equal(answers[:100], Compiled(replace(export, fallback=None))(inside)[0])
    roots, is_given = (
        np.where(a * b >= -np.exp(-1), lambertw(a * b).real, np.nan),
        ~np.isnan(answers),
    )
    assert answers[is_given] == pytest.approx(
        roots[is_given], rel=1e-5, abs=1e-5 * FLOAT32.smallest
    )
    assert is_given[(a > 0.01) & (b > 0.01) & (a + b < 20)].all()


def test_journals_keep_their_names_unless_the_precision_changes():
    release = ROOT / "tests" / "data" / "release_2"
    (stored,) = (release / "results" / "kernel" / "work" / "journal").iterdir()

    def journal(**goal):
        given = stepsmith.load_study(release / "kernel.yaml").changed(
            goal={"kind": "kernel", **goal}
        )
        return StudyPlan(given, "results", ROOT / "scripts").keys["journal"]

    assert journal() == journal(precision="float64") == journal(name="lambert") == stored.name
    assert journal(precision="float32") != stored.name
