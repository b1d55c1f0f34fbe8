"""Equations on their whole domain: edges, zeros, seams, symmetries, systems and outputs."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

import stepsmith
from entries import space_of
from helpers import STUDIES
from kernels import study
from stepsmith._expressions.nodes import walk
from stepsmith._goals.kernel.algorithm.algebra.elimination import eliminated
from stepsmith._goals.kernel.algorithm.symmetry import reduction_of

TABLE = "fold(table(plain, plain))"


def shipped(name):
    return space_of(stepsmith.load_study(STUDIES / "kernels" / f"{name}_kernel.yaml"))


def stated(goal=(), **problem):
    ranges = {name: {"uniform": ends} for name, ends in problem.pop("parameters").items()}
    problems = [problem | {"parameters": ranges}]
    goal = {"kind": "kernel", **dict(goal)}
    return space_of(stepsmith.load_study({"task": "root", "problems": problems, "goal": goal}))


def code(space, form):
    return space.program_of(space.tune(form).details)


def at(*values):
    return np.array(values, float)[:, None]


# The values are mpmath's, at 40 digits.
@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("mollweide", [1.5707], [1.568576979528]),
        ("ease_out", [1e-6], [7.582203018664e-4]),
        ("kepler_from_zero", [0.99, 1e-9], [9.999999999998e-8]),
        ("kepler_from_zero", [0.99, 0], [0]),
        ("kepler_whole_orbit", [0.999, 6.28], [6.022931658664]),
        ("langevin", [1e-6], [3.000000000002e-6]),
        ("langevin", [0], [0]),
        ("cheap_option", [0, 1e-8], [2.506628274631e-8]),
        ("option_chain", [90, 0.5, 0.04, 14], [0.2444764018608]),
        ("gamma_quantile", [0.18, 0.25], [2.910095643495e-4]),
        ("enthalpy", [10000], [2740.465328523]),
        ("cloud", [285, 0.015, 9e4], [289.7029865917]),
        ("undistort", [0.8, 0.55], [1.10629480117, 0.760113620456]),
        ("solar_peak", [8, 1e-10, 1.6, 0.3, 500], [35.32854711547]),
    ],
)
def test_the_true_roots(name, point, expected):
    space = shipped(name)
    found = space.truth.beside(space.sample_of_roots, at(*point))
    assert found.roots[:, 0] == pytest.approx(expected, rel=1e-11, abs=0)


def test_an_equation_that_cancels_gets_the_digits_that_it_needs():
    sample = space_of(study("(exp(x) + 1e13) - 1e13 - a", a=[2, 3])).sample_of_roots
    assert sample.roots == pytest.approx(np.log(sample.points), rel=1e-11)


def test_a_triple_root_at_both_ends():
    kernel = code(shipped("mollweide"), TABLE)
    with mpmath.workdps(60):
        for gap in (0, 3e-16, 1e-13, 1e-9, 1e-4, 0.7):
            lat = math.pi / 2 - gap
            rest = mpmath.pi * (1 - mpmath.sin(mpmath.mpf(lat)))
            guess = mpmath.cbrt(6 * rest)
            t = (
                mpmath.pi / 2
                - mpmath.findroot(lambda d, r=rest: (d - mpmath.sin(d)) / r - 1, guess) / 2
            )
            assert kernel(np.array([[lat, -lat]]))[0] == pytest.approx([t, -t], abs=1e-9)


def test_a_branch_that_meets_another_on_a_face():
    sample = shipped("magnetisation").sample_of_roots
    (t,), (m,) = sample.points, sample.roots
    near = t > 1 - 1e-6
    assert near.sum() > 50 and m[near] == pytest.approx(np.sqrt(3 * (1 - t[near])), abs=2e-8)


def test_an_end_that_is_rounded_past_the_last_root():
    space = space_of(
        study("x*exp(x) - z", "0", {"error": "absolute", "max_error": 1e-6}, z=["-exp(-1)", 1])
    )
    (axis,) = space.problem.domain.axes
    assert 0 < axis.low + math.exp(-1) < 1e-15
    z = -math.exp(-1) + np.geomspace(1e-15, 1, 50)
    expected = [float(mpmath.lambertw(each).real) for each in z]
    assert code(space, TABLE)(z[None])[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("form", [TABLE, "halley(ratio(best, best))"])
@pytest.mark.parametrize(
    ("equation", "ends", "zero", "inverse"),
    [
        ("x*exp(x) - a", [-0.2, 1], 0, lambda a: special.lambertw(a).real),
        ("expm1(x) - (a - 1)", [0.5, 3], 1, np.log),
        ("sinh(x) - a^3", [0, 2], 0, lambda a: np.arcsinh(a**3)),
    ],
)
def test_a_relative_error_holds_through_a_zero(form, equation, ends, zero, inverse):
    kernel = code(space_of(study(equation, "0.3", a=ends)), form)
    gaps = np.array([0, *np.geomspace(1e-60, 0.2, 40)])
    a = np.clip([*(zero + gaps), *(zero - gaps)], *ends)
    assert kernel(a[None])[0] == pytest.approx(inverse(a), rel=1e-8, abs=0)


def test_a_square_root_through_zero():
    a = np.array([0, *np.geomspace(1e-100, 1, 40)])
    kernel = code(space_of(study("sinh(x)^2 - a", "1", a=[0, 1])), TABLE)
    assert kernel(a[None])[0] == pytest.approx(np.arcsinh(np.sqrt(a)), rel=1e-8, abs=0)


@pytest.mark.parametrize("jump", [-3e-5, 3e-5])
def test_a_seam_may_overlap_or_gape_by_less_than_the_error(jump):
    space = space_of(study(f"where(x < 2, x, x + {jump}) - a", "1", {"max_error": 1e-4}, a=[1, 3]))
    a = 2 + np.linspace(-5e-5, 5e-5, 41)
    assert space.truth.beside(space.sample_of_roots, a[None]).roots[0] == pytest.approx(
        a, abs=3.1e-5
    )


def test_a_wide_gap_is_refused_where_it_is():
    with pytest.raises(stepsmith.StudyError, match=r"near a = 2(\.5)?, .*`valid`"):
        space_of(study("where(x < 2, x, x + 0.5) - a", "1", a=[1, 3])).check()


def test_a_root_may_jump_with_a_parameter():
    a = np.array([[1, 1.999999, 2, 3]])
    kernel = code(space_of(study("x^3 + x - where(a < 2, a, 2*a)", a=[1, 3])), "halley(start)")
    assert kernel(a) ** 3 + kernel(a) == pytest.approx(np.where(a < 2, a, 2 * a), rel=3e-8)


def test_a_kink_is_solved_on_each_side():
    space = space_of(
        study("x - a - max(0, b - exp(x))", "a", {"error": "absolute"}, a=[0, 1], b=[0.5, 3])
    )
    fit, (a, b) = (
        space.tune("halley(poly(plain, plain))"),
        space.problem.domain.typical_points(1, 500),
    )
    assert "each side of the kink" in fit.details["how"]
    expected = np.maximum(a, a + b - special.lambertw(np.exp(a + b)).real)
    assert space.program_of(fit.details)(np.array([a, b]))[0] == pytest.approx(expected, abs=1e-8)


def test_periods_and_mirrors_are_taken_off():
    space = space_of(
        study("x - 0.6*sin(x) - M", "M", {"error": "absolute", "max_error": 1e-10}, M=[-100, 1000])
    )
    reduction = reduction_of(space.truth, space.sample_of_roots)
    assert (reduction.domain.axes[0].low, reduction.domain.axes[0].high) == (0, math.pi)
    points = space.problem.domain.searching_points(3, 2000)
    kernel = code(space, TABLE)
    assert np.abs(kernel(points) - 0.6 * np.sin(kernel(points)) - points).max() < 1.6e-10
    assert kernel.table_bytes < 200_000


@pytest.mark.parametrize("name", ["colebrook", "undistort", "lambert_w"])
def test_no_symmetry_is_seen_where_there_is_none(name):
    space = shipped(name)
    assert reduction_of(space.truth, space.sample_of_roots) is None


def test_valid_leaves_out_what_has_no_root():
    problem = {
        "equations": ["x^2 + a*x + b"],
        "parameters": {"a": [1, 3], "b": [0.1, 2]},
        "starts": [["-a"]],
    }
    with pytest.raises(stepsmith.StudyError, match="`valid`"):
        stated(**problem).check()
    space = stated(**problem, valid=["a^2 - 4*b >= 0.2"])
    a, b = points = space.problem.domain.searching_points(1, 3000)
    assert 0 <= (a**2 - 4 * b - 0.2).min() < 1e-12
    expected = -(a + np.sqrt(a**2 - 4 * b)) / 2
    assert code(space, "halley(poly(best, best))")(points)[0] == pytest.approx(expected, rel=1.2e-8)


def test_a_bracket_picks_the_root():
    problem = {"equations": ["sin(x) = a"], "parameters": {"a": [0.1, 0.9]}}
    sample = stated(**problem, bracket=["pi/2", "pi"]).sample_of_roots
    assert sample.roots == pytest.approx(np.pi - np.arcsin(sample.points))
    with pytest.raises(stepsmith.StudyError, match=r"bracket.*no root inside.*a = .*`valid`"):
        stated(**problem, bracket=["pi/2", 2.5]).check()


def test_unknowns_that_an_equation_gives_outright_are_eliminated():
    space = shipped("binding")
    whole, smaller = (space.tune(f"{way}(halley(ratio(plain, plain)))") for way in ("", "second"))
    assert smaller.score < 0.8 * whole.score and "outright" in smaller.details["how"]
    first, second = points = space.problem.domain.searching_points(2, 500)
    a, b, r, s = space.program_of(smaller.details)(points)
    totals = [a * (1 + 2 * r + 0.3 * s) / first, b * (1 + 0.5 * r + 4 * s) / second]
    totals += [r * (1 + 2 * a + 0.5 * b), s * (1 + 0.3 * a + 4 * b) / 0.6]
    assert np.abs(np.array(totals) - 1).max() < 3e-7


def test_no_unknown_is_eliminated_by_a_slope_that_vanishes():
    space = stated(
        {"error": "absolute", "max_error": 1e-6},
        equations=["x*y + y^3 + y = a", "x^3 + x + y^2/9 = 2"],
        unknowns=["x", "y"],
        parameters={"a": [-1, 1]},
        starts=[[1, 0]],
    )
    assert eliminated(space.problem, space.sample_of_roots)[0] is space.problem


@pytest.mark.parametrize(
    "form",
    ["newton(poly(plain, plain))", "halley(start)", TABLE, "second(halley(poly(plain, plain)))"],
)
def test_a_system_whose_equations_need_reordering(form):
    equations = ["y + z^3/9 = b", "z + x/4 = a*b", "exp(x) + y/5 = a"]
    space = stated(
        {"error": "absolute", "max_error": 1e-6},
        equations=equations,
        unknowns=["x", "y", "z"],
        parameters={"a": [1, 2], "b": [0, 1]},
        starts=[[0, "b", "a*b"]],
    )
    a, b = points = space.problem.domain.searching_points(2, 500)
    x, y, z = code(space, form)(points)
    assert np.abs([y + z**3 / 9 - b, z + x / 4 - a * b, np.exp(x) + y / 5 - a]).max() < 3e-6


@pytest.mark.parametrize("form", ["order4(poly(plain, plain))", TABLE])
def test_outputs_each_meet_the_error(form):
    outputs = {"s": "sin(E)", "c": "cos(E)", "rate": "diff(E, M)", "bend": "diff(diff(E, M), e)"}
    space = stated(
        {"error": "absolute", "max_error": 1e-7, "outputs": outputs},
        equations=["E - e*sin(E) = M"],
        unknowns=["E"],
        parameters={"e": [0, 0.4], "M": [0, 3]},
        starts=[["M"]],
    )
    kernel, (e, mean) = code(space, form), space.problem.domain.typical_points(1, 300)
    angle = mean
    for _ in range(60):
        angle = mean + e * np.sin(angle)
    s, c, rate = np.sin(angle), np.cos(angle), 1 / (1 - e * np.cos(angle))
    assert kernel.outputs == tuple(outputs)
    expected = np.array([s, c, rate, rate**2 * (c - e * s * s * rate)])
    assert kernel(np.array([e, mean])) == pytest.approx(expected, abs=1e-7)
    assert not {"sin", "cos"} & {node.op for node in walk(kernel.values)}


def test_twelve_parameters_need_no_corner_by_corner():
    names = [f"a{i}" for i in range(12)]
    space = stated(
        {"max_error": 1e-6},
        equations=[f"x + x^3 = {' + '.join(names)}"],
        parameters=dict.fromkeys(names, (0.1, 0.2)),
        starts=[[1]],
    )
    points = space.problem.domain.searching_points(4, 1000)
    (x,) = code(space, "halley(poly(lead, lead))")(points)
    assert x + x**3 == pytest.approx(points.sum(axis=0), rel=3e-6)


@pytest.mark.parametrize("kilobytes", [0, 1, 16])
def test_a_table_keeps_to_the_size_that_is_set(kilobytes):
    space = space_of(study("x*exp(x) - a", goal={"table_kilobytes": kilobytes}, a=[0.5, 50]))
    fit = space.tune(TABLE)
    assert (fit.rule is None) == (kilobytes == 0)
    assert not fit.rule or 0 < space.program_of(fit.details).table_bytes <= 1024 * kilobytes


@pytest.mark.parametrize(
    ("equations", "parameters", "message"),
    [(7, 1, "equations.*up to 6.*solver"), (1, 13, "parameters.*not 13.*solver")],
)
def test_past_the_limits_the_solver_is_offered(equations, parameters, message):
    names = [f"a{i}" for i in range(parameters)]
    with pytest.raises(stepsmith.StudyError, match=message):
        stated(
            equations=[f"x{i + 1} = {' + '.join(names)}" for i in range(equations)],
            parameters=dict.fromkeys(names, (1, 2)),
            starts=[[1] * equations],
        )
