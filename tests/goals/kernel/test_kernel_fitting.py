"""Roots, rewrites, steps and fits, against theory and independent solvers."""

import itertools
import math
import random
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import brentq
from scipy.special import lambertw

from helpers import seeds
from kernels import GRAMMAR, kepler, lambert, problem, tuned, tuner
from stepsmith._expressions.nodes import ONE, call, number, symbol, walk
from stepsmith._goals.kernel.algorithm.algebra import steps
from stepsmith._goals.kernel.algorithm.forms import ORDERS, Form
from stepsmith._goals.kernel.algorithm.program import Program, from_listing
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.scaling import rescaled
from stepsmith._goals.kernel.algorithm.tape import Tape, bundled, evaluate
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.evidence.opponents import Unrolled
from stepsmith._goals.kernel.tuning import front
from stepsmith._goals.kernel.tuning.approximations import inlined
from stepsmith._goals.kernel.tuning.formulations import sound_formulations
from stepsmith._goals.kernel.tuning.minimax import Minimax
from stepsmith._goals.kernel.tuning.regression import Band, regress
from stepsmith._goals.kernel.tuning.trimming import trimmed
from stepsmith._goals.kernel.tuning.tuner import Tuner
from stepsmith._program.costs import cost, is_call
from stepsmith._program.precision import FLOAT64

P, Q, X = symbol("p0"), symbol("p1"), symbol("x")


def calls(kernel):
    return {node.op for node in walk([kernel]) if is_call(node)}


def test_roots_go_beyond_doubles():
    sample = Truth(problem("x + log(x/z)", "log(1 + z)", 2e-15, z=(0.01, 100))).sample()
    sample = sample.take(np.arange(40))
    with mpmath.workdps(40):
        for z, root, tail in zip(sample.points[0], *sample.roots, *sample.tails, strict=True):
            assert abs((mpmath.mpf(root) + tail) / mpmath.lambertw(z) - 1) < 1e-19


@pytest.mark.parametrize(("start", "branch"), [("-0.1", 0), ("-4", -1)])
def test_the_start_picks_the_branch(start, branch):
    sample = Truth(problem("x*exp(x) - z", start, z=(-0.35, -0.01))).sample()
    assert sample.roots[0] == pytest.approx(lambertw(sample.points[0], branch).real, rel=1e-13)


def test_the_branch_is_followed_where_newton_fails_from_the_start():
    wide = problem("tanh(x - a) - 0.5", "1", a=(0, 400))
    sample = Truth(wide).sample()
    assert sample.roots[0] == pytest.approx(sample.points[0] + math.atanh(0.5))


@pytest.mark.parametrize("name", ORDERS)
def test_every_spelling_of_a_step_has_its_order(name):
    residual = problem("x^3/a + log(x + a)*exp(x/3) - 1/x - 2", "1", a=(1, 2)).residuals[0]
    root = brentq(lambda x: evaluate(residual, {"x": x, "p0": 1.5}), 0.5, 3, xtol=1e-15)
    inputs = {"x": root + np.array([1, 0.5]) * 1e-10 ** (1 / ORDERS[name]), "p0": np.full(2, 1.5)}
    for step in (steps.as_written(residual, X, name), *steps.spellings(residual, X, name)):
        far, near = np.abs(evaluate(step, inputs) - root)
        assert math.log2(far / near) == pytest.approx(ORDERS[name], abs=0.35)


@pytest.mark.parametrize(
    ("equation", "start", "left"),
    [
        ("1/sqrt(x) + 2*log10(0.001 + a/1e5/sqrt(x))", "0.02", {"log"}),
        ("x^(2/3) + x - a", "1", set()),
        ("(x + a)^1.5 - 9*x", "0.3", set()),
        ("exp(x)^3 + exp(x) - a", "0", set()),
    ],
)
def test_some_rewrite_clears_the_calls(equation, start, left):
    given = problem(equation, start, relative=False, a=(1, 1.5))
    formulations = sound_formulations(given, Truth(given).sample().take(np.arange(100)), (ONE,))
    assert left in [calls(*formulation.step("halley")) for formulation in formulations]


def test_a_rewrite_for_the_wrong_sign_is_dropped():
    given = problem("sqrt(x^2 + 1) + x/4 - a", "-2", a=(1.5, 2))
    sample = Truth(given).sample().take(np.arange(100))
    for formulation in sound_formulations(given, sample, (ONE,)):
        assert formulation.run(formulation.rewrite.back, formulation.roots) == pytest.approx(
            sample.roots
        )


def random_code(seed):
    rng, nodes = random.Random(seed), [P, Q]
    for _ in range(14):
        op = rng.choice(["+", "-", "*", "*", "/", "neg", "atan"])
        args = [rng.choice([number(rng.choice([-2.5, -1, 0.3, 1, 7])), *nodes[-4:]]), nodes[-1]]
        nodes.append(call(op, *rng.sample(args, 2)) if len(op) == 1 else call(op, nodes[-1]))
    return nodes[-1]


@given(seeds)
def test_tidying_and_rescaling_keep_the_value_and_add_no_cost(seed):
    code, inputs = random_code(seed), {"p0": np.array([0.61, -1.7]), "p1": np.array([1.37, 0.43])}
    tidy, values = tidied(code), evaluate(code, inputs)
    assert from_listing(Program(("a", "b"), ("x",), (code,)).listing) == (code,)
    assert cost(rescaled(tidy)) <= cost(tidy) <= cost(code)
    if all(np.isfinite(evaluate(node, inputs)).all() for node in walk([code])):
        assert evaluate(rescaled(tidy), inputs) == pytest.approx(values, rel=1e-7, abs=1e-9)


def test_rescaling_makes_a_ratio_monic():
    ratio = tidied((P * 3 + 2) / (P * 5 + 7))
    assert cost(rescaled(ratio)) == cost(ratio) - 1


def test_adjoints_match_differences():
    case = lambert()
    tape, inputs = Tape(case.kernel), {"p0": np.array([0.03, 1.9, 77.0])}
    exact = tape.adjoints(tape.values(inputs), np.ones(3))[tape.tunable]
    for row, nudge in zip(
        exact, np.diag(1e-11 * tape.constants.astype(np.longdouble)), strict=True
    ):
        up, down = (tape.values(inputs, tape.constants + side * nudge)[-1] for side in (1, -1))
        assert (up - down) / 2 == pytest.approx(row * nudge.sum(), rel=1e-3, abs=1e-16)


@pytest.mark.parametrize(("slack", "degree"), [(1.1, 4), (0.9, 5)])
def test_regression_is_as_short_as_chebyshev_allows(slack, degree):
    t = np.cos(np.random.RandomState(0).uniform(0, np.pi, 2000))
    target = t**5 + t**4 + t**2
    band = Band(target, np.full(len(t), slack / 16))  # the best quartic misses t^5 by 1/16
    formula = regress([P], t[None], band, rational=False, rows=100, most_terms=9, precision=FLOAT64)
    assert (np.abs(evaluate(formula, {"p0": t}) - target) <= band.width).all()
    assert len(Tape(formula).constants) == degree + 1


def test_minimax_reaches_the_best_line():
    given = problem("x - exp(a)", "1", relative=False, a=(0, 1))
    slope = math.e - 1
    least = (1 - slope + slope * math.log(slope)) / 2
    minimax = Minimax(Truth(given).sample(), 50, 1.02 * least)
    assert 0.999 * least <= minimax.tuned(bundled([P * 3 + 0.2]), 60).error <= 1.02 * least


def test_trimming_drops_what_the_error_can_spare():
    given = problem("x - 2 - a - a^3/1e6", "1", 1e-4, a=(0, 1))
    minimax = Minimax(Truth(given).sample(), 100, 1e-4)
    wasteful = P * (P * (P * 1e-6 + 1e-9) + 1.00001) + 2
    assert cost(trimmed(minimax.tuned(bundled([wasteful]), 5), minimax).kernel) == 1


@pytest.mark.parametrize(
    ("op", "low", "high"),
    [
        ("log", 1e-9, 1e4),
        ("exp", -12, 9),
        ("sin", -0.2, 3.3),
        ("cos", 2, 5),
        ("atan", 0.1, 30),
        ("erfc", -1, 2),
        ("tanh", 0, 2),
        ("cbrt", 1e-3, 1e3),
        ("**", 0.01, 50),
    ],
)
def test_a_approximation_is_cheaper_and_accurate(op, low, high):
    stage = X**-0.37 if op == "**" else call(op, X)
    spacing = np.geomspace if low > 0 else np.linspace
    inputs, fresh = ({"x": spacing(low, high, count)} for count in (1000, 7777))

    def allowed(at):
        return 1e-8 * (np.abs(evaluate(stage, at)) + (op in ("log", "sin", "cos", "tanh")))

    (formula,) = inlined(bundled([stage]), inputs, allowed(inputs)[None], FLOAT64).args
    assert not calls(formula) and cost(formula) < 0.7 * cost(stage)
    assert (np.abs(evaluate(formula, fresh) - evaluate(stage, fresh)) < 1.5 * allowed(fresh)).all()


@given(seeds)
def test_every_tree_is_a_form_whose_text_means_the_same(seed):
    form = Form.of(GRAMMAR.sample(random.Random(seed)))
    assert Form.of(form.tree) == form


@pytest.mark.parametrize(
    "form",
    [
        "start",
        "ratio(best, best)",
        "table(plain, plain)",
        "fold(newton(power_table(plain, plain)))",
        "series4(power(turned, turned))",
        "second(order5(poly(cheap, spare)))",
        "third(newton(split(split(poly(lead, extra)))))",
    ],
)
def test_each_kind_of_form_meets_the_error(form):
    given = problem("x^2.5 + a*x - b", "b/(1 + a)", 1e-7, a=(0.5, 2), b=(0.3, 3))
    kernel = tuned(given, form).kernel
    for a, b in given.domain.typical_points(5, 30).T:
        root = brentq(lambda x, a, b: x**2.5 + a * x - b, 0, 9, (a, b), xtol=1e-15)
        assert evaluate(kernel, {"p0": a, "p1": b}) == pytest.approx(root, rel=1e-7)


def test_opponents_take_the_fewest_steps():
    square = problem("x^2 - a", "1", 1e-9, a=(1, 2))
    # From 1 to sqrt(2), steps whose orders multiply to n leave an error of 2*0.1716^n.
    found = Unrolled(square, Truth(square).sample()).finalists()
    runs = [re.findall(r"(\d+) (\w+)", each.method.lower()) for each in found]
    orders = [math.prod(ORDERS[name] ** int(count) for count, name in each) for each in runs]
    assert min(orders) >= 13 and {16, 18} <= set(orders)


def test_the_front_trades_cost_for_error():
    given = kepler().problem
    explored = front.explored(tuner(given), Form("ratio", ("plain",), ("order4",)))
    pairs = [(built.program.cost, built.error) for _, built in itertools.islice(explored, 4)]
    costs, errors = zip(*(pairs[i] for i in front.undominated([*pairs, (1e3, 1.0)])), strict=True)
    assert len(costs) > 1 and list(costs) == sorted(costs)
    assert list(errors) == sorted(errors, reverse=True)


def test_a_kernel_does_not_depend_on_the_forms_tuned_before_it():
    given, sample = kepler().problem, kepler().sample
    forms = [
        Form("table", ("plain",), ("order4",)),
        Form("poly", ("cheap", "spare"), ("order4",)),
        Form("ratio", ("best", "extra"), ("halley",)),
    ]
    forwards, backwards = Tuner(Truth(given), sample), Tuner(Truth(given), sample)
    assert [*map(forwards.tune, forms)] == [*map(backwards.tune, forms[::-1])][::-1]
