"""No point lies outside an enclosure: by the plain loop, and by 60-digit arithmetic."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import plain_loop
from algebra_cases import SMOOTH_FUNCTIONS, cases_of_every_kind, text_of
from helpers import seeds, trees
from stepsmith._expressions.nodes import NUMBER, SYMBOL, call, fold, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.enclosure.boxes import enclose
from stepsmith._goals.rule.tuning.backends.enclosure.tape import build_tape
from stepsmith._settings.tasks import MINIMIZE

WIDE = 1e100
SMOOTH = Grammar(
    3, ("+", "-", "*", "/", "sin", "cos", "exp", "sqrt", "abs", "sign"), ("x", "g", "c")
)


def random_boxes(rng, dimension, count):
    centres = rng.normal(size=(count, dimension)) * 10 ** rng.uniform(-2, 0.5, (count, dimension))
    centres[:, 0] *= 0.05
    radii = np.abs(centres) * 10 ** rng.uniform(-14, 0.7, (count, 1))
    return centres - radii, centres + radii


def assert_enclosed(found, box, low, high, point, value):
    assert found.low[box] <= value <= found.high[box]
    with np.errstate(all="ignore"):
        place = np.nan_to_num((point - 0.5 * (low + high)) / (0.5 * (high - low)))
    assert found.floor[box] + found.slopes[box] @ place <= value + 1e-12 * abs(value)


@settings(max_examples=250)
@given(cases_of_every_kind(), seeds)
def test_enclosures_hold_the_plain_loop(case, seed):
    (study, rule), rng = case, np.random.default_rng(seed)
    lows, highs = random_boxes(rng, len(rule.constants), 4)
    found = enclose(build_tape(Testbed.of(study), rule), lows, highs)
    for box, (low, high) in enumerate(zip(lows, highs, strict=True)):
        corner = np.where(rng.random(len(low)) < 0.5, low, high)
        for point in (corner, np.clip(rng.uniform(low, high), low, high)):
            value = plain_loop.score(study, text_of(rule, point))
            if math.isfinite(value):
                assert_enclosed(found, box, low, high, point, value)


@pytest.mark.parametrize(
    "form",
    [
        "c*g",
        "ck*g + c*dx",
        "c*g*dot(dx, dg)/dot(dg, dg)",
        "c*g/h/k",
        "c*average(c, g)/(sqrt(average(c, g*g)) + 1e-8)",
        "by_step(c, c)*g",  # which goes into a second, damped pass
        *(f"c*g + c*{name}(0.1*abs(x) + 0.1)" for name in SMOOTH_FUNCTIONS),
        "c*g + c*atan2(g, x)",
    ],
)
def test_the_enclosure_of_a_point_is_its_score(cases, form):
    study = cases[1].changed(steps=3)
    rule = Rule.of(study, form)
    point = -0.02 * np.ones((1, len(rule.constants)))
    found = enclose(build_tape(Testbed.of(study), rule), point, point)
    value = plain_loop.score(study, text_of(rule, point[0]))
    assert value * (1 - 1e-7) < found.low[0] <= value <= found.high[0] < value * (1 + 1e-7)


def function_of_a_constant(make_study, formula):
    """One step from 0 makes x1, which is also the score, the formula's value."""
    problem = {"objective": "x1", "starts": [[0]]}
    study = make_study(problem, steps=1, metric="objective", bounds={"x": [-WIDE, WIDE]})
    return build_tape(Testbed.of(study), Rule.of(study, formula))


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{name}(c1)" for name in (*SMOOTH_FUNCTIONS, "abs", "sign")),
        *(f"c1**{power}" for power in (2, 3, 5, 6, -1, -2, 0.5, -1.5)),
        *("2**c1", "max(c1, 1 - c1)", "min(c1, c1*c1)", "1/(1/c1)", "exp(-1/c1**2)"),
        *("atan2(c1, 1 - c1)", "atan2(c1, -1)", "atan2(c1 - c1, c1)", "atan2(1, c1)"),
    ],
)
def test_each_function_is_enclosed_over_any_range(make_study, formula):
    rng = np.random.default_rng(0)
    ends = rng.normal(size=(2, 1500)) * 10 ** rng.uniform(-3, 2, (2, 1500))
    ends[1, :700] = ends[0, :700] * (1 + 10 ** rng.uniform(-15, 0, 700))
    ends[0, -150:] = rng.choice([-1.0, 0.0, 1.0], 150)
    low, high = np.sort(ends, axis=0)
    found = enclose(function_of_a_constant(make_study, formula), low[:, None], high[:, None])
    place, slopes = np.linspace(-1, 1, 41)[:, None], found.slopes[:, 0]
    points = np.clip(0.5 * (low + high) + place * 0.5 * (high - low), low, high)
    with np.errstate(all="ignore"):
        values = eval(formula, plain_loop.FUNCTIONS | {"c1": points})
        outside = (values < found.low) | (values > found.high)
        outside |= values < found.floor + place * slopes - 1e-14 * np.abs(slopes)
    feasible = np.abs(values) <= WIDE
    assert feasible.mean() > 0.3
    assert not points[outside & feasible].tolist()


@pytest.mark.parametrize(
    ("name", "at"),
    [
        *((name, 1e-20) for name in ("log1p", "expm1", "erf", "asinh", "atanh", "tanh", "cbrt")),
        ("erfc", 20.0),
        ("normcdf", -20.0),
        ("asinh", -1e10),
    ],
)
def test_functions_keep_their_relative_accuracy(make_study, name, at):
    point = np.array([[at]])
    found = enclose(function_of_a_constant(make_study, f"{name}(c1)"), point, point)
    with mpmath.workdps(60):
        exact = getattr(mpmath, name.replace("normcdf", "ncdf"))(mpmath.mpf(at))
        assert found.low[0] <= exact <= found.high[0]
        assert found.high[0] - found.low[0] < 1e-10 * abs(exact)


def exact_score(study, rule, constants):
    """Case 1 by hand, to 60 digits. None if it is infeasible."""

    def step(x, g):
        known = {"x": x, "g": g} | dict(
            zip(rule.constants, map(mpmath.mpf, constants), strict=True)
        )

        def visit(node, args):
            if node.op in (NUMBER, SYMBOL):
                return known[node.name]
            if (node.op == "sqrt" and args[0] < 0) or abs(args[0]) > (
                700 if node.op == "exp" else 1e40
            ):
                raise ArithmeticError
            return getattr(mpmath, node.op, OPERATORS[node.op].numpy)(*args)

        return fold([rule.body], visit)[0]

    gradients = {
        "quadratic": lambda a, b: (2 * (a - 2) - b, 4 * b - a),
        "quartic": lambda a, b: (4 * (a - 2) ** 3 + 4 * (a - 2 * b), -8 * (a - 2 * b)),
    }
    total = 0
    for run in study.runs():
        x, gradient = list(map(mpmath.mpf, run.start)), gradients[run.problem]
        for _ in range(study.settings.steps):
            try:
                x = [xi + step(xi, gi) for xi, gi in zip(x, gradient(*x), strict=True)]
            except ArithmeticError:
                return None
            if max(map(abs, x)) > 10:
                return None
        total += sum(map(abs, gradient(*x)))
    return total / 4


@settings(max_examples=60)
@given(trees(SMOOTH), seeds)
def test_enclosures_contain_high_precision_values(cases, tree, seed):
    study, rng = cases[1].changed(steps=3), np.random.default_rng(seed)
    rule = Rule(call("*", symbol("c"), tree), MINIMIZE)
    lows, highs = random_boxes(rng, len(rule.constants), 8)
    found = enclose(build_tape(Testbed.of(study), rule), lows, highs)
    with mpmath.workdps(60):
        for low, high, bottom, top in zip(lows, highs, found.low, found.high, strict=True):
            value = exact_score(study, rule, np.clip(rng.uniform(low, high), low, high))
            assert value is None or mpmath.mpf(bottom) <= value <= mpmath.mpf(top)


def test_errors_shrink_with_a_contraction_and_do_not_pile_up(make_study):
    """Bounded term by term, the error of x - 0.9*x would grow 1.9 times at each step."""
    study = make_study({"objective": "x1^2/2", "starts": [[1]]}, steps=30)
    low, high = np.array([[-0.901]]), np.array([[-0.899]])
    found = enclose(build_tape(Testbed.of(study), Rule.of(study, "c*g")), low, high)
    assert 0.101**30 <= found.high[0] < 1e-12
