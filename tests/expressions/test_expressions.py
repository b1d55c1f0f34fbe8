import gc
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from helpers import RICH, trees
from special_functions import shifted
from stepsmith import StudyError
from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.parser import parse
from stepsmith._expressions.printer import to_text, without_leading_minus
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._settings.tasks import MINIMIZE

POINT = {"x1": np.float64(0.3), "x2": np.float64(0.7)}
SCALAR = [op for op, entry in OPERATORS.items() if entry.in_formulas]

IN_SYMPY = {
    "log10": lambda a: sympy.log(a, 10),
    "log2": lambda a: sympy.log(a, 2),
    "log1p": lambda a: sympy.log(1 + a),
    "expm1": lambda a: sympy.exp(a) - 1,
    "normcdf": lambda a: (1 + sympy.erf(a / sympy.sqrt(2))) / 2,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "max": sympy.Max,
    "min": sympy.Min,
}

formulas = st.recursive(
    st.sampled_from([symbol("x1"), symbol("x2")]) | st.floats(-9, 9).map(number),
    lambda parts: st.builds(
        lambda op, a, b: call(op, *(a, b, a)[: OPERATORS[op].arity]),
        st.sampled_from(SCALAR),
        parts,
        parts,
    ),
    max_leaves=8,
)


def evaluate(expr, point=POINT):
    with np.errstate(all="ignore"):
        return Function([expr])(point)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x1^2", -0.09),
        ("2^3^2*x1", 153.6),
        ("x1 - x2 - 1", -1.4),
        ("1e-3*X1", 3e-4),
        ("x1**2/x2", 0.09 / 0.7),
        ("x1 − 2×x2", -1.1),
        ("x1² + x2⁻¹", 0.09 + 1 / 0.7),
        ("ln(x1) + SIN(pi*x2)", math.log(0.3) + math.sin(0.7 * math.pi)),
        (" x1 +\n x2", 1.0),
        (" + ".join(["x1"] * 900), 270),
    ],
    ids=lambda value: str(value)[:20],
)
def test_formulas_mean_what_they_say(text, expected):
    assert evaluate(parse(text, [], "x")) == pytest.approx(expected)


@given(formulas)
def test_printing_keeps_every_bit(expr):
    try:
        again = parse(without_leading_minus(to_text(expr)), [], "x")
    except StudyError as error:
        assert "made only of numbers" in str(error)
    else:
        np.testing.assert_array_equal(evaluate(again), evaluate(expr))


@given(trees(RICH))
def test_rules_print_and_parse_to_the_same_tree(tree):
    assert Rule.parse(to_text(tree), MINIMIZE).expr is tree


@given(st.text(max_size=30) | st.text("x12+-*/^(). ,e_[]'sin", max_size=20))
def test_any_text_parses_or_gives_one_line(text):
    try:
        assert parse(text, [], "x").size >= 1
    except StudyError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x1.real",
        "[x1][0]",
        "(lambda: 1)()",
        "x1 if x1 else 2",
        "'a'",
        "x1 < 2",
        "sin(x=1)",
        "sin(*x1)",
        "True",
        "1j",
        "x1 # + x2",
        "(y := 1)",
        "dot(x1, x1)",
        "x0",
        "1,5*x1",
        "x1 // 2",
    ],
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(StudyError):
        parse(text, [], "x")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "too large"),
        ("x1 + 1e999", "too large"),
        ("9" * 400, "too large"),
        ("(" * 300 + "x1" + ")" * 300, "nests"),
        ("-" * 20000 + "x1", "nests"),
        ("sin(" * 150 + "x1" + ")" * 150, "nests"),
        ("x1+" * 20000 + "1", "longer"),
        ("sine(x1)", "did you mean 'sin'"),
        ("2x1", "2\\*x1"),
        ("e^x1", "exp"),
    ],
    ids=lambda value: value[:12],
)
def test_limits_and_hints(text, cause):
    with pytest.raises(StudyError, match=cause):
        parse(text, [], "x")


# test_special_functions.py checks the others against mpmath.
@pytest.mark.parametrize("op", [op for op in SCALAR if OPERATORS[op].in_rules])
def test_derivatives_and_expansions_agree_with_sympy(op):
    args = (parse("x1*x2", [], "x"), parse("x1 + 2*x2", [], "x"))[: OPERATORS[op].arity]
    expr, names = shifted(op, *args), {name: sympy.Symbol(name, positive=True) for name in POINT}
    theirs = sympy.sympify(
        to_text(expr),
        {**names, **IN_SYMPY},
    )
    for ours, variable in zip(gradient(expr, list(POINT)), names.values(), strict=True):
        assert evaluate(ours) == pytest.approx(
            float(theirs.diff(variable).subs({names[k]: v for k, v in POINT.items()}))
        )
    if OPERATORS[op].expansion:
        assert evaluate(OPERATORS[op].expansion(*expr.args)) == pytest.approx(evaluate(expr))


def test_each_c_is_its_own_constant_but_named_ones_are_tied():
    rule = Rule.parse("c*g + c1*(dx + c*dg) - c1", MINIMIZE)
    assert to_text(rule.filled([-1.5, 2.0, 0.25])) == "-1.5*g + 2*(dx + 0.25*dg) - 2"


@pytest.mark.parametrize(
    ("text", "vanishes"),
    [
        ("c*g", True),
        ("c*g + c*x", False),
        ("c*g*dx/dg", True),
        ("g/norm(g)", False),
        ("sqrt(abs(g))", True),
        ("sin(g) + c*dx", True),
        ("exp(g)", False),
    ],
)
def test_steps_that_vanish_at_a_solution(text, vanishes):
    assert Rule.parse(text, MINIMIZE).vanishes_at_solutions() == vanishes


def test_formulas_are_read_in_several_threads_at_once():
    """A collection of garbage can switch threads while a syntax tree is being built."""

    def switch_threads(*_):
        time.sleep(1e-5)

    def read(depth):
        return read(depth - 1) if depth else parse(" + ".join(["sin(x*x)"] * 40), ["x"])

    thresholds = gc.get_threshold()
    gc.callbacks.append(switch_threads)
    gc.set_threshold(20)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(read, range(16)))) == 1
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(switch_threads)
