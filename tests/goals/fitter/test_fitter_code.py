"""A fitter's arithmetic against mpmath and NumPy: vector functions, sums and small solves."""

import ctypes
from dataclasses import replace
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import fitters
from entries import c_compiler
from special_functions import SHIFTS
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import call, number
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.forms import PLAIN, PLAIN_CONSTANTS
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.export.files import in_python
from stepsmith._goals.fitter.tuning.bench import in_numpy
from stepsmith._goals.kernel.evidence.enclosures import incomplete
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.linear import Symmetric
from stepsmith._program.loading import executed
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.precision import FLOAT32, FLOAT64
from stepsmith._program.runtime.building import library
from stepsmith._program.runtime.jit import linked_code
from stepsmith._program.text.c import CSyntax

needs_c = pytest.mark.skipif(not c_compiler(), reason="needs a C compiler")
WAYS = ["llvm", pytest.param("c", marks=needs_c)]
HEAD = "".join(f"#include <{name}.h>\n" for name in ("math", "stddef", "stdint", "string"))
# Each one's truth, and whether its error is relative.
SHORT = {
    "exp": (np.exp, True),
    "log": (np.log, False),
    "sqrt": (np.sqrt, True),
    "sin": (np.sin, False),
    "cos": (np.cos, False),
    "tanh": (np.tanh, False),
    "atan": (np.arctan, True),
    "erf": (special.erf, False),
    "erfc": (special.erfc, False),
    "sign": (np.sign, False),
}


def address(array):
    return ctypes.c_void_p(array.ctypes.data)


def built(stages, way, lanes):
    """Return the function of each stage, which takes the addresses of the state and the curves."""
    routines = [stage.routine(lanes) for stage in stages]
    if way == "llvm":
        code = linked_code(
            llvm_text(routines, Module(quick_function)), tuple(r.name for r in routines)
        )
        return [
            lambda *arrays, r=r: ctypes.CFUNCTYPE(None)(code.addresses[r.name])(*arrays)
            for r in routines
        ]
    syntax = CSyntax(quick_function)
    for routine in routines:
        syntax.need(routine)
    calls = (f"void run_{r.name}(void *s, void *y) {{ {r.name}(s, y, 0); }}" for r in routines)
    flags = ["-O2" if lanes > 2 else "-O0"]
    found = library({"all": "\n".join([HEAD, syntax.definitions(), *calls])}, flags)
    return [found[f"run_{routine.name}"] for routine in routines]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("precision", "error"), [(FLOAT64, 4e-15), (FLOAT32, 1e-5)])
def test_vector_functions_are_accurate_or_nan(precision, error, way):
    rng, row = np.random.RandomState(0), state_row("START")  # the first row
    plan = Plan(given_points=1, used=[0], linear=[False], restarts=0)
    sizes = np.concatenate([10 ** rng.uniform(-30, 3.9, 20_000), rng.uniform(0, 8, 20_000), [0]])
    points = np.concatenate([sizes, -sizes, [np.nan] * 14]).astype(precision.name)
    stages = [Stage(f"all_{op}", "", plan, {row: call(op, row)}, precision) for op in SHORT]
    functions = dict(zip(SHORT, built(stages, way, len(points)), strict=True))

    def values(op, given):
        functions[op](address(found := np.resize(given, len(points))), address(points))
        return found

    for op, (truth, is_relative) in SHORT.items():
        found = values(op, points)
        with np.errstate(all="ignore"):
            true = truth(points.astype(float))
        is_huge = true > precision.largest**0.9
        assert (found[is_huge] > precision.largest / 2).all()
        slack = 4 * precision.smallest if is_relative else error
        np.testing.assert_allclose(found[~is_huge], true[~is_huge], error, slack, err_msg=op)
    for op in ("tanh", "erf"):  # near 0, a large factor may multiply them
        true = SHORT[op][0](points.astype(float))
        np.testing.assert_allclose(values(op, points), true, 100 * error)
    for op in ("sqrt", "log", "exp"):
        assert np.isposinf(values(op, np.array([np.inf], precision.name))).all(), op
    assert np.isnan(values("sin", np.array([1e9, np.inf], precision.name))).all()


def state_at(space, x, y):
    """Return the state and the planes of two lanes that hold the same trial point and curve."""
    plan = space.model.plan
    s = np.zeros((plan.row_count, 2))
    for name, values in {"TRIAL": x, "UNIT": [1], "COUNT": [len(y)]}.items():
        s[plan.rows[name]] = np.c_[values]
    planes = np.zeros((space.trainer.bench.guard.sums.planes, len(y), 2))
    planes[0] = np.c_[y]
    return s, planes


def sums_in(space, s):
    def rows(name):
        return s[space.model.plan.rows[f"TRIAL_{name}"], 1]

    def matrix(name):
        lower = np.zeros((space.model.size,) * 2)
        lower[np.tril_indices_from(lower)] = rows(name)
        return lower + np.tril(lower, -1).T

    vectors = {"rss": rows("RSS")[0], "descent": rows("DESCENT")}
    return SimpleNamespace(**vectors, gram=matrix("GRAM"), hessian=matrix("HESSIAN"))


def sums_at(space, x, y):
    s, planes = state_at(space, x, y)
    in_numpy(space.trainer.bench.guard.sums)(s, planes)
    return sums_in(space, s)


def gaussian(a, b, c, t):
    return a * mpmath.exp(-((t - b) ** 2) / (2 * c**2))


MODELS = {
    "a*exp(-(t - b)^2/(2*c^2))": gaussian,
    "a*(b*exp(-t*c) + (1 - b)*exp(-t/9))": lambda a, b, c, t: (
        a * (b * mpmath.exp(-t * c) + (1 - b) * mpmath.exp(-t / 9))
    ),
    "a*exp(-(t/b)^c)": lambda a, b, c, t: a * mpmath.exp(-((t / b) ** c)),
    "a/(1 + (b/t)^c)": lambda a, b, c, t: a / (1 + (b / t) ** c) if t else mpmath.mpf(0),
    "a*t^c/(b^c + t^c) + 2": lambda a, b, c, t: a * t**c / (b**c + t**c) + 2,
    "a*sin(b*t + c)/(1 + t)": lambda a, b, c, t: a * mpmath.sin(b * t + c) / (1 + t),
    "where(t > b, a*(t - b)^c, 0)": lambda a, b, c, t: a * (t - b) ** c if t > b else 0 * a,
    "a*t/(b + t*(1 + t/c)) - log(b*(t + 1))": lambda a, b, c, t: (
        a * t / (b + t * (1 + t / c)) - mpmath.log(b * (t + 1))
    ),
}


@pytest.mark.parametrize("text", MODELS)
def test_the_normal_equations_are_those_of_the_formula_as_written(text):
    weights, x = [1, 2, 0, 0.5, 1, 3, 1], [1.3, 2.6, 0.7]
    space = fitters.space(text, {"a": 1, "b": 3.1, "c": 1.2}, weights=weights)
    y = np.random.RandomState(0).normal(size=7)
    found = sums_at(space, x, y[space.model.used])

    def half_rss(*x):
        pairs = zip(fitters.TIMES, y, weights, strict=True)
        return sum(w * (value - MODELS[text](*x, mpmath.mpf(t))) ** 2 for t, value, w in pairs) / 2

    def slopes(function):
        return [float(mpmath.diff(function, x, order)) for order in np.eye(3, dtype=int).tolist()]

    with mpmath.workdps(40):
        orders = np.eye(3, dtype=int)
        hessian = [
            [float(mpmath.diff(half_rss, x, (i + k).tolist())) for k in orders] for i in orders
        ]
        jacobian = [slopes(lambda *x, t=t: MODELS[text](*x, mpmath.mpf(t))) for t in fitters.TIMES]
        assert found.rss == pytest.approx(2 * float(half_rss(*map(mpmath.mpf, x))), 1e-12)
        assert np.negative(found.descent) == pytest.approx(slopes(half_rss), 1e-11)
    assert found.hessian == pytest.approx(np.array(hessian), 1e-10, 1e-13)
    gram = np.transpose(jacobian) * weights @ jacobian
    assert found.gram == pytest.approx(gram, 1e-11, 1e-13)


def test_a_singular_point_has_the_value_that_the_formula_gives_it():
    space, t = fitters.space("a*exp(-(t/b)^c)", {"a": 1, "b": 3, "c": 1.2}), np.array(fitters.TIMES)
    for c in (0.5, -0.5):  # at t = 0 the model is then a, and 0
        with np.errstate(divide="ignore"):
            expected = ((np.exp(-((t / 3) ** c)) - 1) ** 2).sum()
        found = sums_at(space, [1, 3, c], np.ones(7))
        assert found.rss == pytest.approx(expected, 1e-12) and np.isfinite(found.hessian).all()


# Each likelihood's settings, and what a point adds to the objective, with z = (y - f)/sigma.
OBJECTIVES = {
    "soft_l1": ({"sigma": 2, "f_scale": 0.5}, lambda y, f, z: (mpmath.sqrt(1 + 4 * z * z) - 1) / 2),
    "huber": ({"sigma": 2}, lambda y, f, z: z * z if abs(z) < 1 else 2 * abs(z) - 1),
    "cauchy": ({"sigma": 2}, lambda y, f, z: mpmath.log(1 + z * z)),
    "poisson": ({}, lambda y, f, z: 2 * (f - y + y * mpmath.log(y / f)) if y else 2 * f),
    "rician": (
        {"sigma": 2},
        lambda y, f, z: (y * y + f * f) / 4 - 2 * mpmath.log(mpmath.besseli(0, y * f / 4)),
    ),
}
CONVOLVED = {
    "convolve(r, a*exp(-t/b)) + c": lambda a, b, c, t, r, i: (
        c + sum(r[k] * a * mpmath.exp(-t[i - k] / b) for k in range(i + 1))
    ),
    "a*convolve(exp(-t*c)*r, 1/(b + t))": lambda a, b, c, t, r, i: (
        a * sum(mpmath.exp(-t[k] * c) * r[k] / (b + t[i - k]) for k in range(i + 1))
    ),
    "convolve(convolve(r, exp(-t/b)), a*exp(c - t*c))": lambda a, b, c, t, r, i: sum(
        r[m] * mpmath.exp(-t[k - m] / b) * a * mpmath.exp(c - t[i - k] * c)
        for k in range(i + 1)
        for m in range(k + 1)
    ),
}


def assert_are_the_derivatives(found, objective, x):
    orders = np.eye(3, dtype=int)
    with mpmath.workdps(40):
        slopes = [float(mpmath.diff(objective, x, each.tolist())) for each in orders]
        hessian = [
            [float(mpmath.diff(objective, x, (i + k).tolist())) for k in orders] for i in orders
        ]
        assert found.rss == pytest.approx(float(objective(*map(mpmath.mpf, x))), 1e-10, 1e-6)
    assert -2 * found.descent == pytest.approx(slopes, 1e-9)
    assert 2 * found.hessian == pytest.approx(np.array(hessian), 1e-8, 1e-10)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_each_likelihood_has_its_own_derivatives_and_leaves_gaps_out(name):
    settings, term = OBJECTIVES[name]
    kind = {"noise": name} if name in ("poisson", "rician") else {"loss": name}
    space = fitters.space(
        "a*exp(-t/b) + c", {"a": 9, "b": 3, "c": 1}, nan_policy="omit", **kind, **settings
    )
    x, y = [41.3, 2.6, 0.7], [42, 36, np.nan, 9.5, 0, 1, 7]

    def objective(a, b, c):
        pairs = ((v, a * mpmath.exp(-t / b) + c) for t, v in zip(fitters.TIMES, y, strict=True))
        return sum(term(v, f, (v - f) / 2) for v, f in pairs if not np.isnan(v))

    assert_are_the_derivatives(sums_at(space, x, y), objective, x)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("power", [1, 1.1], ids=["even", "uneven"])
@pytest.mark.parametrize("text", CONVOLVED)
def test_a_convolution_has_its_own_derivatives(text, power, way):
    rng = np.random.RandomState(0)
    t, (r, y), x = 0.5 + np.arange(11) ** power / 4, rng.rand(2, 11), [1.3, 2.6, 0.7]
    space = fitters.space(text, {"a": 1, "b": 3, "c": 1}, at={"t": t, "r": r})

    def objective(*x):
        return sum((y[i] - CONVOLVED[text](*x, t, r, i)) ** 2 for i in range(11))

    s, planes = state_at(space, x, y)
    built([space.trainer.bench.guard.sums], way, lanes=2)[0](address(s), address(planes))
    assert_are_the_derivatives(sums_in(space, s), objective, x)
    assert sums_at(space, x, y).hessian == pytest.approx(sums_in(space, s).hessian, 1e-11)


def test_the_information_of_a_magnitude_is_the_variance_of_its_score():
    space = fitters.space("a*t", {"a": 1}, at={"t": [1, 1]}, noise="rician", sigma=1)
    y = np.linspace(0.025, 20, 400)
    for f in (0.3, 0.7, 1, 1.5, 2, 4, 10):
        density = y * np.exp(-((y - f) ** 2) / 2) * special.i0e(y * f)
        scores = y * special.i1e(y * f) / special.i0e(y * f) - f
        information = np.trapezoid(density * scores**2, y)
        assert sums_at(space, [f], [1, 1]).gram[0, 0] / 2 == pytest.approx(information, 0.01)


def applied(op):
    row, first = OPERATORS[op], f"(b*(0.4 + t/200) + {SHIFTS.get(op, 0)})"
    if row.precedence:
        return f"(-{first})" if op == "neg" else f"({first} {op} (1 + t/50))"
    others = ["(0.3 + t/90)"] * (row.arity - 1)
    return f"{op}({', '.join([*others, first] if op in incomplete.OPS else [first, *others])})"


@pytest.mark.parametrize("way", WAYS)
def test_every_operator_in_numpy_and_compiled(way):
    ops, x, y = [op for op, row in OPERATORS.items() if row.in_formulas], [1.5, 1.1], np.ones(7)
    spaces = [fitters.space(f"a*{applied(op)}", {"a": 1, "b": 1}) for op in ops]
    stages = [
        replace(each.trainer.bench.guard.sums, name=f"sums_{k}") for k, each in enumerate(spaces)
    ]
    functions = built(stages, way, lanes=2)
    for function, op, space in zip(functions, ops, spaces, strict=True):
        found, step, model = sums_at(space, x, y), np.array([0, 1e-6]), space.model
        s, planes = state_at(space, x, y)
        function(address(s), address(planes))
        for name, value in vars(sums_in(space, s)).items():
            assert value == pytest.approx(getattr(found, name), 1e-9, 1e-12), op
        values = Function([model.curves.model])({"x1": x[0], "x2": x[1]} | model.curves.columns)
        assert found.rss == pytest.approx(((y - values[0]) ** 2).sum(), 1e-12), op
        above, below = sums_at(space, x + step, y), sums_at(space, x - step, y)
        assert found.descent[1] == pytest.approx((below.rss - above.rss) / 4e-6, 1e-6, 1e-8), op
        curvature = (below.descent[1] - above.descent[1]) / 2e-6
        assert found.hessian[1][1] == pytest.approx(curvature, 1e-6, 1e-8), op


@pytest.mark.parametrize(
    ("text", "linear", "scales"),
    [
        ("a*exp(-t/b) + c", "ac", True),
        ("c*(a*exp(-t*b) + (1 - a)*exp(-t))", "c", True),
        ("a + (c - a)/(1 + t/b)", "ac", True),
        ("a*exp(-t/b) + c*t + 1", "ac", False),
        ("where(a > 5, a*t, b*t^2) + c", "bc", False),
        ("abs(a - b*exp(-t/c))", "", False),
    ],
)
def test_linear_unknowns_are_read_from_the_formula(text, linear, scales):
    model = fitters.space(text, {"a": 1, "b": 3, "c": 2}).model
    assert ("".join("abc"[i] for i in model.linear), model.is_homogeneous) == (linear, scales)


@given(st.integers(1, 8), st.integers(0, 10**6), st.sampled_from([0, -3]))
def test_symmetric_solves_and_tells_a_definite_matrix(size, seed, shift):
    rng = np.random.RandomState(seed)
    half, vector = rng.normal(size=(size + 3, size)), rng.normal(size=size)
    matrix = half.T @ half + shift * np.eye(size)
    factors = Symmetric([[*map(number, row[: i + 1])] for i, row in enumerate(matrix)])

    def values(exprs):
        return [each.value for each in exprs]

    assert (min(values(factors.pivots)) > 0) == (np.linalg.eigvalsh(matrix).min() > 0)
    if not shift:
        inverse = np.linalg.inv(matrix)
        assert values(factors.solve([*map(number, vector)])) == pytest.approx(inverse @ vector)


def test_a_fitter_may_have_a_name_that_its_run_time_code_uses():
    record = fitters.space().tuner.fitter(PLAIN, PLAIN_CONSTANTS).printed()
    y = 200 * np.exp(-np.array(fitters.TIMES) / 5) + 4
    for name, way in [("cache", "numba"), ("all", "numpy"), ("globals", "numpy"), ("np", "numpy")]:
        fit = executed(in_python(name, record))[name]
        fit.use(way)
        assert fit(y).x == pytest.approx([200, 5, 4])
