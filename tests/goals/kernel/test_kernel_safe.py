"""Safe entries give a true root or NaN, and the C export drops into a user's program."""

import subprocess
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import stepsmith
from helpers import STUDIES
from kernels import lambert, problem
from stepsmith._expressions.nodes import ONE, call, symbol
from stepsmith._goals.kernel.algorithm.program import Program, named
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.algorithm.roots.truth import solved
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.export.continuation import anchor_of, fallback
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.root_checks import NewtonStep, checked_outputs
from stepsmith._goals.kernel.export.targets.c import in_c, in_header
from stepsmith._program.precision import FLOAT32, FLOAT64
from stepsmith._program.runtime.building import c_compiler

pytestmark = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
A, B = symbol("p0"), symbol("p1")
STRICT = ("-O2", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror")
ODD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1e308, -1e308])
WIDE = np.concatenate([sign * np.geomspace(1e-12, 1e12, 193) for sign in (1, -1)] + [ODD])


@cache
def fallback_of(given):
    truth, sample = solved(given)
    return fallback(truth.problem, anchor_of(truth, sample))


@cache
def outside(given):
    return Compiled(fallback_of(given), STRICT)


def real_lambert(z):
    return np.where(z >= -np.exp(-1), special.lambertw(z).real, np.nan)


# The equation, its start, its range, the branch's root or NaN, and where that must be found.
BRANCHES = {
    "a fold": ("x*exp(x) - a", "1", (1, 2), real_lambert, (-0.36, 1e12)),
    "a root that underflows": ("x + log(x) - a", "1", (0, 3), special.wrightomega, (-650, 1e12)),
    "poles": ("tan(x) - a", "1", (1, 2), np.arctan, (-1e6, 1e6)),
    "an asymptote": ("exp(-x) - a", "1", (0.1, 0.5), lambda a: -np.log(a), (1.01, 1e12)),
    "a double root": ("x^2 - a", "1", (1, 2), np.sqrt, (1e-12, 1e12)),
    "the tip of a kink": (
        "abs(x - 1) - a",
        "2",
        (1, 2),
        lambda a: 1 + a + 0 * np.sqrt(a),
        (1e-9, 1e12),
    ),
    "a kink on the way": (
        "where(x < 5, x, 20*x - 95) - a",
        "a",
        (1, 2),
        lambda a: np.minimum(a, (a + 95) / 20),
        (-1e12, 1e12),
    ),
    "cancellation": ("exp(x) - 1 - a", "1", (1, 2), np.log1p, (1e-6, 1e12)),
    "a special function": (
        "gammainc(3, x) - a",
        "3",
        (0.3, 0.6),
        lambda a: special.gammaincinv(3, a),
        (1e-12, 0.999),
    ),
}


@pytest.mark.parametrize("kind", BRANCHES)
@np.errstate(all="ignore")
def test_any_input_gives_the_root_or_nan(kind):
    equation, start, ends, root, (low, high) = BRANCHES[kind]
    (answers,) = outside(problem(equation, start, 1e-8, a=ends))(WIDE[None])
    is_given = ~np.isnan(answers)
    assert answers[is_given] == pytest.approx(root(WIDE[is_given]), rel=1e-8, abs=1e-315)
    assert is_given[(low <= WIDE) & (high >= WIDE)].all()


@pytest.mark.parametrize(
    ("name", "changes", "point", "root"),
    [
        ("kepler_whole_orbit", {}, [0.5, 7], 7.462095085193),
        ("omega_single", {"precision": "float64"}, [-40], 4.24835426e-18),
    ],
)
def test_the_shipped_studies_just_outside_their_boxes(name, changes, point, root):
    given = stepsmith.load_study(STUDIES / "kernels" / f"{name}_kernel.yaml")
    given = problem_of(given.changed(goal={"kind": "kernel", **changes}))
    ((answer,),) = outside(given)(np.array(point, float)[:, None])
    assert answer == pytest.approx(root, rel=max(given.max_error, 1e-12), abs=0)


def test_a_branch_that_turns_back_gives_no_root_of_another():
    cubic = problem("x^3 - 3*x - a", "3", a=(3, 9))
    (answers,) = outside(cubic)(np.array([[-1.99, -2.01, -3, -10, -1000]]))
    assert 1 < answers[0] < 1.1 and np.isnan(answers[1:]).all()


@cache
def kepler():
    return outside(problem("x - e*sin(x) - M", "M", 1e-11, False, e=(0, 0.5), M=(0.5, 2)))


@settings(max_examples=60)
@given(st.floats(0, 0.999), st.floats(-60, 60))
def test_keplers_equation_on_any_orbit(e, mean):
    ((answer,),) = kepler()(np.array([[e], [mean]]))
    with mpmath.workdps(40):
        true = mpmath.findroot(lambda x: x - e * mpmath.sin(x) - mean, answer)
    assert abs(answer - true) <= 1e-11


def test_each_output_of_a_system_meets_the_error():
    ranges = {name: {"uniform": [1, 2]} for name in "uv"}
    system = {
        "equations": ["x + y + z = u", "y + y^3 = v", "z = exp(-x^2)/4 + y/2"],
        "unknowns": ["x", "y", "z"],
        "parameters": ranges,
        "starts": [[0, 1, 1]],
    }
    outputs = {"sum": "x + y + z", "slope": "diff(y, v)", "steep": "exp(y)", "y": "y"}
    goal = {"kind": "kernel", "error": "absolute", "outputs": outputs}
    study = stepsmith.load_study({"task": "root", "problems": [system], "goal": goal})
    u, y = np.random.RandomState(0).uniform([[-30], [-10]], [[30], [10]], (2, 200))
    y[0] = 25  # exp(y) is too large for an absolute error
    points = np.array([u, y + y**3])
    program = fallback_of(problem_of(study))
    for answers in (Compiled(program, STRICT)(points), program(points)):
        assert np.isnan(answers[:, 0]).all()
        expected = np.array([u, 1 / (1 + 3 * y**2), np.exp(y), y])
        assert answers[:, 1:] == pytest.approx(expected[:, 1:], abs=1e-8, rel=0)


@pytest.mark.parametrize(
    ("equation", "start", "a", "x"),
    [
        ("1/(2 - x) - a", "1", 1.5, 2 - 1e-12),  # a pole, where Newton's step is small too
        ("x^2 - a", "1", -1e-40, 1e-20),
        ("abs(x - 1) - a", "2", -1e-13, 1 + 1e-13),
        ("x^2 - a", "1", 4.0, -2.0),
        ("x^2 - a", "1", 4.0, 2 + 1e-7),
        ("where(log(x) > 9, 2*x, x) - a", "1", -1.0, -1.0),
    ],
)
def test_the_last_check_refuses_what_is_no_root_of_the_branch(equation, start, a, x):
    truth, sample = solved(problem(equation, start, a=(1, 2)))
    anchor = anchor_of(truth, sample)
    checked = checked_outputs(NewtonStep(truth.problem, anchor.orientation), ONE * 0, ONE)
    inputs = named(np.array([[a, *anchor.point]])) | {"x": np.array([x, *anchor.root])}
    ((bad, good),) = evaluate_all(checked, inputs)
    assert np.isnan(bad) and good == anchor.root[0]


def test_a_missing_value_ends_at_once():
    loop = fallback_of(problem("x*exp(x) - a", "1", a=(1, 2))).loop
    rounds = loop.run(named(np.array([[np.nan, np.inf, -np.inf, -5.0, 3.0]])))[1]
    assert (rounds[:3] == 1).all() and (rounds[3:] < 600).all()


def marked(precision, name="kernel"):
    """Its outputs show which code gave them. The domain is a part of a box."""
    inside = Program(("a", "b"), ("u", "v"), (A + B, call("sqrt", A * A))).rounded_to(precision)
    domain = (Range(A, 0.0, 1.0), Range(B, -2.0, 3.0), Range(call("log", A + B + 1), 0.0, np.inf))
    return Export(inside, name, domain, Program(("a", "b"), ("u", "v"), (ONE * -7, B)))


@pytest.mark.parametrize("precision", [FLOAT64, FLOAT32])
@pytest.mark.parametrize("build", [(), ("-DSTEPSMITH_ONE_BUILD",)])
@np.errstate(all="ignore")
def test_one_stray_input_is_seen_wherever_it_lies(precision, build):
    code, kind = Compiled(marked(precision), (*STRICT, *build)), np.dtype(precision.name).type
    past = np.nextafter(kind([0, 1, 3]), kind([-1, 2, 4]))
    strays = [(past[0], 1), (past[1], 1), (1, past[2]), (0.2, -0.5), (0.2, -2), (np.inf, 1)]
    strays += [(np.nan, 1), (-np.nan, 1), (1, np.nan), (1, -np.nan), (1, -np.inf)]
    inside = np.resize(kind([[0, 0], [1, 3], [-0.0, 1], [0.5, 2]]), (101, 2)).T
    clean = np.resize(kind([[0, 0.25], [1, 3], [0.5, 2]]), (101, 2)).T
    for points in (inside, clean):
        for stray in strays:
            for place in (0, 31, 32, 77, 95, 96, 100):
                given, expected = points.copy(), np.array([points.sum(axis=0), points[0]])
                given[:, place], expected[:, place] = stray, (-7, stray[1])
                np.testing.assert_array_equal(code(given, given), expected)


def test_both_builds_give_the_same_bits():
    case = lambert()
    wide, plain = (Compiled(case.program, ("-O2", *f)) for f in ((), ("-DSTEPSMITH_ONE_BUILD",)))
    np.testing.assert_array_equal(wide(case.sample.points), plain(case.sample.points))


def lambert_export(name):
    case = lambert()
    return Export(case.program, name, (Range(A, 0.01, 100.0),), fallback_of(case.problem))


@pytest.mark.parametrize("language", ["c", "c++"])
def test_two_named_kernels_link_into_one_sanitized_program(language, tmp_path):
    second, words = marked(FLOAT32, "second"), ("namespace", "second")
    program, beyond = (replace(each, inputs=words) for each in (second.program, second.fallback))
    for export in (lambert_export("first"), replace(second, program=program, fallback=beyond)):
        (tmp_path / f"{export.name}.c").write_text(in_c(export))
        (tmp_path / f"{export.name}.h").write_text(in_header(export))
    values = ", ".join(map(repr, WIDE.tolist())).replace("nan", "NAN").replace("inf", "INFINITY")
    (tmp_path / "main.txt").write_text(f"""
        #include <math.h>
        #include <stdio.h>
        #include "first.h"
        #include "second.h"
        #include "first.h"
        int main(void) {{
            double z[] = {{{values}}};
            float u, v;
            first_safe_array(0, z, z);
            first_safe_array({len(WIDE)}, z, z);
            second_safe(0.5f, 2, &u, &v);
            printf("%.12g %.12g %.12g %g %g", z[192], first(1), first_safe(1e-9), u, v);
        }}""")
    build = [*c_compiler(), "-O1", "-Wall", "-Wextra", "-Werror"]
    build += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = ["first.c", "second.c", f"-x{language}", "main.txt", "-lm"]
    subprocess.run([*build, *sources], cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "a.out", env={"ASAN_OPTIONS": "detect_leaks=0"})
    expected = [*real_lambert(np.array([1e12, 1, 1e-9])), 2.5, 0.5]
    assert [*map(float, printed.split())] == pytest.approx(expected, rel=1e-8, abs=0)
