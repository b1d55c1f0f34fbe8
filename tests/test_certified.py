import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import stepsmith
from helpers import BOWL, RICH, seeds, trees
from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import MINIMIZE
from stepsmith._backends.enclosure.tape import build_tape, enclose
from stepsmith._backends.native.scorer import NativeScorer
from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._expressions.nodes import NUMBER, SYMBOL, call, fold
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._tuning.certified import tune_certified

SMOOTH = Grammar(
    3, ("+", "-", "*", "/", "sin", "cos", "exp", "sqrt", "abs", "sign"), ("x", "g", "c")
)


def scaled(study, tree):
    return Rule(call("*", study.rule("c").expr, tree), MINIMIZE)


def random_boxes(rng, dimension):
    centres = rng.normal(size=(12, dimension)) * 10 ** rng.uniform(-2, 0.5, (12, dimension))
    centres[:, 0] *= 0.05
    radii = np.abs(centres) * 10 ** rng.uniform(-14, 0.7, (12, 1))
    return centres - radii, centres + radii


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


@settings(max_examples=120)
@given(trees(SMOOTH), seeds)
def test_enclosures_contain_high_precision_values(cases, tree, seed):
    study, rng = cases[1].changed(steps=3), np.random.default_rng(seed)
    rule = scaled(study, tree)
    lows, highs = random_boxes(rng, len(rule.constants))
    with mpmath.workdps(60):
        for low, high, (bottom, top) in zip(
            lows, highs, enclose(build_tape(study, rule), lows, highs)[0], strict=True
        ):
            for point in (low, np.clip(rng.uniform(low, high), low, high)):
                value = exact_score(study, rule, point)
                assert value is None or mpmath.mpf(bottom) <= value <= mpmath.mpf(top)


@settings(max_examples=150)
@given(trees(RICH), seeds)
def test_enclosures_cover_every_operand_and_metric(cases, tree, seed):
    rng = np.random.default_rng(seed)
    metric = ("gradient_l1", "gradient_l2", "gradient_max", "objective")[seed % 4]
    study = cases[2].changed(
        steps=2,
        metric=metric,
        aggregate=("mean", "max", "geometric_mean")[seed % (2 if seed % 4 == 3 else 3)],
    )
    rule = scaled(study, tree)
    lows, highs = random_boxes(rng, len(rule.constants))
    for low, high, (bottom, top) in zip(
        lows, highs, enclose(build_tape(study, rule), lows, highs)[0], strict=True
    ):
        scores = NativeScorer(study.testbed(), rule)(rng.uniform(low, high, (40, len(low))))
        feasible = scores[scores < INFEASIBLE]
        assert ((feasible >= bottom - 1e-9) & (feasible <= top + 1e-9)).all()


@settings(max_examples=40)
@given(trees(RICH), seeds)
def test_no_constants_score_below_a_reported_bound(cases, tree, seed):
    study, rng = (
        cases[1].changed(steps=2, tuner={"time_limit": 0.05, "samples": 100}),
        np.random.default_rng(seed),
    )
    rule = scaled(study, tree)
    shape = (20000, len(rule.constants))
    scores = NativeScorer(study.testbed(), rule)(
        rng.choice([-1, 1], shape) * 10 ** rng.uniform(-5, 1, shape)
    )
    assert (
        scores[scores < INFEASIBLE].min(initial=math.inf)
        >= tune_certified(study, rule).lower_bound - 1e-9
    )


@pytest.mark.parametrize(
    "form", ["g/c", "c*g/(c + x)", "c*g + 0.01/x", "c*tanh(g)", "c*sqrt(abs(g))*sign(g)"]
)
def test_the_gap_closes_across_poles_and_kinks(make_study, form):
    fit = stepsmith.tune(
        make_study(BOWL, steps=2, bounds={"x": [-10, 10]}, tuner={"time_limit": 20}),
        form,
        "certified",
    )
    assert fit.status == "optimal"


def test_branching_finds_what_a_poor_start_missed(cases):
    study = cases[1].changed(tuner={"samples": 20})
    assert stepsmith.tune(study, "c*x + c*x*x", "certified").score == pytest.approx(
        3.55913, rel=1e-4
    )
    assert stepsmith.tune(study, "c*x + c*x*x", "fast").score > 3.6
