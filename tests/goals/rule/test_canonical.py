from collections import defaultdict

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy.optimize import least_squares

from helpers import PAPER, RICH, seeds, trees
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.algorithm.canonical import UNDEFINED, canonical
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._settings.tasks import MINIMIZE

RATIONAL = Grammar(3, ("+", "-", "*", "/"), ("x", "g", "c"))
RNG = np.random.default_rng(0)
PROBES = {name: RNG.uniform(0.5, 1.5, (12, 1 if name in "kf" else 2)) for name in RICH.operands}


def form(text, symmetric=True):
    return to_text(canonical(Rule.parse(text, MINIMIZE).expr, MINIMIZE, symmetric))


def family(expr):
    rule = Rule(expr, MINIMIZE)
    program = Function([rule.body])

    def outputs(constants):
        with np.errstate(all="ignore"):
            return np.broadcast_to(
                program(PROBES | dict(zip(rule.constants, constants, strict=True)), 2)[0], (12, 2)
            ).ravel()

    return outputs, len(rule.constants)


def reaches(expr, target, rng):
    """Whether some constants make `expr` the function whose outputs are `target`."""
    outputs, count = family(expr)

    def misfit(constants):
        return np.nan_to_num((outputs(constants) - target) / (1 + np.abs(target)), nan=1e3).clip(
            -1e3, 1e3
        )

    if not count:
        return np.abs(misfit([])).max() < 1e-6
    starts = (rng.normal(size=count) * 10 ** rng.uniform(-1, 1, count) for _ in range(150))
    with np.errstate(all="ignore"):
        return any(
            np.abs(least_squares(misfit, start, method="lm", max_nfev=300).fun).max() < 1e-5
            for start in starts
        )


def assert_same_family(a, b, seed):
    rng = np.random.default_rng(seed)
    for source, other in ((a, b), (b, a)):
        outputs, count = family(source)
        target = outputs(rng.uniform(0.3, 1.2, count) * rng.choice([-1, 1], count))
        if np.abs(target).max() < 1e3:
            assert reaches(other, target, rng), f"{to_text(other)} does not reach {to_text(source)}"


@pytest.mark.parametrize(
    "texts",
    [
        ["(c + x)*(c*g)", "c*g + c*x*g", "(g*c)*(x - c)"],
        ["c*g", "g*c", "(c*c)*g", "g/c", "c*g + g", "c*(g + g)", "c*g*exp(c)", "sin(c)*g + c*g"],
        ["x + c", "x - c", "(c + c) + x"],
        ["c*x + c*g", "c*(x + g) + c*x"],
        ["cos(x - g)", "cos(g - x)"],
        ["sin(x - g)", "x - x - sin(g - x)"],
        ["g/(c - x)", "(x - x - g)/(x + c)"],
        ["dot(c*g, x)", "c*dot(x, g)"],
        ["x*g/x", "g"],
    ],
    ids=lambda texts: texts[0],
)
def test_merged(texts):
    assert len(set(map(form, texts))) == 1


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("(c + x)*(c + g)", "c + c*x + c*g + x*g"),
        ("c*(g + x)", "c*g + c*x"),
        ("(c + x)*(c + x)", "(c - x)*(c + x)"),
        ("sin(c)*g", "c*g"),
        ("exp(c)*g", "c*g"),
        ("norm(c*g)", "c*norm(g)"),
        ("c*dot(c, c)", "c"),
        ("g*dx/dx", "g"),
        ("sin(c*g)", "c*sin(g)"),
        ("c1*g + c1*x", "c*g + c*x"),
        ("(c + x)/(c + x)", "x/x"),
        ("sin(c*x) - sin(c*x)", "x - x"),
        ("sqrt(g*g)", "g"),
    ],
)
def test_kept_apart(a, b):
    assert form(a) != form(b)


def test_lopsided_bounds_keep_signs_and_constants():
    assert len({form(text, False) for text in ("x + c*g", "x - c*g", "x + c*c*g", "x + g/c")}) == 4
    assert form("g*c + x", False) == form("x + c*g", False)


def test_every_merge_in_the_papers_grammar_is_sound():
    groups = defaultdict(list)
    for tree in PAPER.enumerate():
        groups[canonical(tree, MINIMIZE)].append(tree)
    assert len(groups) == 276
    for seed, (merged, members) in enumerate(groups.items()):
        for tree in members[:: 1 + len(members) // 6]:
            assert_same_family(tree, merged, seed)


@settings(max_examples=150)
@given(trees(RATIONAL) | trees(RICH), seeds)
def test_a_tree_and_its_form_reach_the_same_functions(tree, seed):
    merged = canonical(tree, MINIMIZE)
    assume(merged is not UNDEFINED)
    assert_same_family(tree, merged, seed)


@given(trees(RICH), seeds)
def test_lopsided_forms_only_reorder_their_constants(tree, seed):
    merged = canonical(tree, MINIMIZE, False)
    (original, count), (simplified, kept) = family(tree), family(merged)
    value = np.random.default_rng(seed).uniform(0.2, 2)
    expected = original([value] * count)
    assume(np.abs(expected).max() < 1e6)
    np.testing.assert_allclose(simplified([value] * kept), expected, rtol=1e-6, atol=1e-7)
