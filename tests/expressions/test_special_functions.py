"""The special functions and their derivatives, in every form, against mpmath."""

import itertools
import subprocess

import mpmath
import numpy as np
import pytest
from flint import arb, arb_series

from entries import c_compiler
from kernels import IN_MPMATH, in_numpy
from stepsmith._expressions.calculus import derivative
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import call, symbol, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._expressions.special.shapes import rough_partials
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence import compiled
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls, precise
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c import in_c

NAMES = ("p0", "p1", "p2")
INPUTS = [*map(symbol, NAMES)]
PUBLIC = [op for op, row in SPECIAL.items() if row.in_formulas]
needs_a_compiler = pytest.mark.skipif(not c_compiler(), reason="there is no C compiler")


def exact(op):
    return IN_MPMATH.get(op) or getattr(mpmath, op)


def applied(op):
    return call(op, *INPUTS[: OPERATORS[op].arity])


def program(*values):
    return Program(NAMES, tuple(f"y{i}" for i in range(len(values))), values)


def padded(points):
    return np.vstack([np.transpose(points), np.zeros((2, len(points)))])[:3]


def as_mpmath(ball):
    mantissa, exponent = ball.man_exp()
    return mpmath.ldexp(int(mantissa), int(exponent))


def holds(ball, value):
    """mpmath's own value is good to 45 digits."""
    return abs(as_mpmath(ball.mid()) - value) <= as_mpmath(ball.rad()) + abs(value) * 1e-45 + 1e-60


@pytest.fixture(autouse=True)
def with_many_digits():
    with mpmath.workdps(60):
        yield


def arguments(op, count=120):
    rng = np.random.RandomState(0)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    if op.startswith("gammainc"):
        a = spread(1e-6, 1e3)
        return [*zip(a, spread(1e-6, 100), strict=True), *zip(a, a * spread(0.8, 1.3), strict=True)]
    if op == "betainc":
        a, b = spread(0.1, 100), spread(0.1, 100)
        return [*zip(a, b, rng.beta(a / 2 + 0.5, b / 2 + 0.5), strict=True)]
    sizes = [*spread(1e-12, 1), *spread(0.5, 25), *spread(10, 160)]
    if op.startswith("ellip"):
        return [(m,) for size in sizes for m in (1 - size, -size, -(size**3))]
    if op in ("gamma", "gammaln", "digamma"):
        return [(x,) for x in (*sizes, 1 + 1e-9, 2 - 1e-9, 1.461632145, -0.3, -1.001, -20.5, -1e-9)]
    return [(x,) for x in (*sizes, *np.negative(sizes[: 2 * count]), 700.0)]


@needs_a_compiler
@pytest.mark.parametrize("op", PUBLIC)
def test_c_is_accurate(op):
    points = arguments(op)
    values = compiled.Compiled(program(applied(op)))(padded(points))[0]
    for point, value in zip(points, values, strict=True):
        true = exact(op)(*map(mpmath.mpf, point))
        # Near one of its zeros, J is as accurate as between them.
        size = point[0] ** -0.5 if op[0] == "j" and point[0] > 2 else abs(true)
        size = abs(point[0]) ** -0.5 if op[0] == "j" and point[0] < -2 else size
        far_out = max(1, -float(mpmath.log(size)) / 10)
        assert abs(value - true) <= 2e-14 * far_out * size + 1e-300, point


@needs_a_compiler
@pytest.mark.parametrize("a", [100_001.0, 3e6, 1e13])
@pytest.mark.parametrize("deviations", [-30, -2, 0, 0.01, 1, 30])
def test_the_incomplete_gamma_of_a_large_shape(a, deviations):
    """Against the density's integral, over the tail that is the smaller."""
    x, side = a + deviations * a**0.5, 1 if deviations > 0 else -1
    op, shape = "gammaincc" if side > 0 else "gammainc", mpmath.mpf(a)
    cuts = [x + side * a**0.5 * mpmath.mpf(each) for each in (0, 0.1, 0.3, 1, 3, 7, 15)]
    peak = (shape - 1) * mpmath.log(x) - x
    with mpmath.workdps(40):
        area = mpmath.quad(lambda t: mpmath.exp((shape - 1) * mpmath.log(t) - t - peak), cuts)
    true = side * area * mpmath.exp(peak - mpmath.loggamma(shape))
    ((value,),) = compiled.Compiled(program(applied(op)))(padded([(a, x)]))
    assert abs(value / true - 1) <= 2e-14 * max(1, -float(mpmath.log(true)) / 10)


@needs_a_compiler
@pytest.mark.parametrize("op", PUBLIC)
def test_c_follows_scipy_at_the_edges(op):
    edges = [0.0, -0.0, 1.0, 0.5, -1.0, -2.0, -2.5, 1e-300, 800.0, np.inf, -np.inf, np.nan]
    points = [*itertools.product(edges, repeat=OPERATORS[op].arity)]
    values = compiled.Compiled(program(applied(op)))(padded(points))[0]
    expected = OPERATORS[op].numpy(*np.transpose(points))
    np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize("op", ["gammainc", "gammaincc", "betainc"])
def test_the_rough_derivatives_by_shapes_are_near_the_true_ones(op):
    args = INPUTS[: OPERATORS[op].arity]
    inputs = dict(zip(NAMES, padded(arguments(op)), strict=True))
    rough, true = rough_partials(op, *args), OPERATORS[op].partials(*args)
    assert not any("_d" in node.op for node in walk(rough))
    for found, expected, arg in zip(
        *(Function(f)(inputs) for f in (rough, true)), args, strict=True
    ):
        size = inputs[arg.name]
        np.testing.assert_allclose(found * size, expected * size, rtol=1e-5, atol=1e-7)


POINTS = {
    "gamma": [0.01, 1.5, 30, -2.3],
    "erfcx": [-3, 0, 0.9, 1.1, 8, 1e4],
    "ellip": [-50, -0.8, -0.7, 0, 1e-9, 0.7, 0.8, 0.9999],
    "i": [0, 1e-9, -2.5, 20, 60],
    "j": [0, 1e-9, -2.5, 20, 60],
}


def smooth_points(op):
    return next(POINTS[key] for key in POINTS if op.removeprefix("di").startswith(key))


def check_everywhere(exprs, points, expected, rtol):
    """`expected` has a row for each expression."""
    columns, close = padded(points), {"rtol": rtol, "atol": 1e-40}
    inputs, doubles = dict(zip(NAMES, columns, strict=True)), np.array(expected, float)
    np.testing.assert_allclose(Function(exprs)(inputs), doubles, **close)
    np.testing.assert_allclose(in_numpy(program(*exprs))(*columns), doubles, **close)
    if c_compiler():
        np.testing.assert_allclose(compiled.Compiled(program(*exprs))(columns), doubles, **close)
    listed = {name: column.tolist() for name, column in inputs.items()}
    for balls, row in zip(in_balls(exprs, listed), expected, strict=True):
        for ball, value in zip(balls, row, strict=True):
            assert holds(ball, value) and float(ball.rad()) <= 1e-25 * abs(value) + 1e-35


@pytest.mark.parametrize("op", [op for op in PUBLIC if OPERATORS[op].arity == 1])
def test_six_derivatives_and_the_series(op):
    exprs, points = [applied(op)], smooth_points(op)
    for _ in range(6):
        exprs.append(derivative(exprs[-1], "p0"))
    expected = [[*mpmath.diffs(exact(op), mpmath.mpf(x), 6)] for x in points]
    check_everywhere(exprs, [(x,) for x in points], [*zip(*expected, strict=True)], 1e-10)
    for (x, values), radius in itertools.product(zip(points, expected, strict=True), (0, 1e-6)):
        with precise():
            series = OPERATORS[op].ball(arb_series([arb(x + radius / 2, radius), 2], prec=7))
        for k, value in enumerate(values):
            assert holds(series[k], value * 2**k / mpmath.factorial(k)) and series[k].is_finite()


@pytest.mark.parametrize(
    ("op", "points", "orders"),
    [
        (
            "gammainc",
            [(0.1, 1e-20), (0.1, 3), (2.5, 3), (100, 90)],
            [(1, 0), (3, 0), (2, 2), (6, 0)],
        ),
        ("gammaincc", [(0.3, 0.5), (3, 60), (100, 130)], [(0, 0), (1, 0), (0, 6), (1, 1)]),
        (
            "betainc",
            [(0.2, 3.3, 1e-9), (50, 0.5, 0.99), (20, 30.5, 0.45)],
            [(0, 0, 0), (1, 0, 0), (0, 1, 0), (2, 1, 0), (1, 1, 1), (0, 0, 6)],
        ),
    ],
)
def test_derivatives_by_every_argument(op, points, orders):
    exprs = []
    for order in orders:
        exprs.append(applied(op))
        for name, count in zip(NAMES, order, strict=False):
            for _ in range(count):
                exprs[-1] = derivative(exprs[-1], name)
    expected = [[mpmath.diff(exact(op), point, order) for point in points] for order in orders]
    check_everywhere(exprs, points, expected, 1e-8)


@pytest.mark.parametrize(
    ("op", "base", "point", "order"),
    [
        ("gammainc", "gammainc", (2.5, 3), (0, 0)),
        ("gammaincc", "gammaincc", (2.5, 3), (0, 0)),
        ("betainc", "betainc", (2.5, 3, 0.4), (0, 0, 0)),
        ("gammainc_d1", "gammainc", (2.5, 3), (1, 0)),
        ("betainc_d1_1", "betainc", (2.5, 3, 0.4), (1, 1, 0)),
    ],
)
def test_a_wide_ball_holds_its_corners(op, base, point, order):
    for radii in 1e-3 * np.vstack([np.eye(len(point)), np.ones(len(point))]):
        with precise():
            ball = OPERATORS[op].ball(*map(arb, point, radii))
        assert ball.is_finite()
        for signs in ((1, 1, 1), (-1, 1, 1), (1, -1, -1)):
            corner = point + 0.999 * radii * signs[: len(point)]
            assert holds(ball, mpmath.diff(exact(base), corner.tolist(), order))


@needs_a_compiler
def test_all_of_the_c_is_strict_c99_and_each_function_comes_once(tmp_path):
    (tmp_path / "all.c").write_text(in_c(Export(program(*map(applied, SPECIAL))), layout="plain"))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    subprocess.run([*c_compiler(), *flags, tmp_path / "all.c"], check=True)
    assert "sf_bessel" not in in_c(Export(program(applied("gammainc"))))


def test_numba_agrees_with_numpy_at_the_edges():
    edges = [0.0, -0.0, 1.0, 0.5, -2.0, np.inf, -np.inf, np.nan]
    points = np.transpose([*itertools.product(edges, repeat=3)])
    function = in_numpy(program(*map(applied, PUBLIC)))
    with np.errstate(all="ignore"):
        expected = function(*points)
        function.use("numba")
        np.testing.assert_allclose(function(*points), expected, rtol=1e-11, atol=1e-15)
