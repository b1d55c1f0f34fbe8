import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import stepsmith
from helpers import BOWL, RICH, seeds, trees
from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import MINIMIZE
from stepsmith._backends.native.scorer import NativeScorer
from stepsmith._backends.numpy.stepper import iterates
from stepsmith._backends.scoring import INFEASIBLE, score
from stepsmith._expressions.nodes import call
from stepsmith._expressions.operators import OPERATORS

HESSIAN = np.array([[2.0, 1], [1, 6]])


def path(study, text, count=6):
    rule, run = study.rule(text), study.runs()[0]
    points = iterates(study.testbed(), rule, run.instance, run.start)
    with np.errstate(all="ignore"):
        return np.array([x for x, _ in itertools.islice(points, count)])


def test_the_reference_value_with_fixed_numbers(cases):
    assert stepsmith.tune(cases[2], "-0.11*g - 0.00161*x").score == pytest.approx(
        0.927407, abs=1e-6
    )


@settings(max_examples=300)
@given(trees(RICH), seeds)
def test_the_kernel_agrees_with_simulation(cases, tree, seed):
    study = cases[1 + seed % 2].changed(
        steps=2, aggregate=("mean", "max", "geometric_mean")[seed % 3]
    )
    rule = Rule(call("*", study.rule("c").expr, tree), MINIMIZE)
    constants = np.random.default_rng(seed).normal(size=(3, len(rule.constants)))
    constants[:, 0] *= 1e-3
    compiled = NativeScorer(study.testbed(), rule)(constants)
    plain = [score(study.testbed(), rule, row) for row in constants]
    np.testing.assert_allclose(np.where(compiled < INFEASIBLE, compiled, np.inf), plain, rtol=1e-6)


@pytest.mark.parametrize(
    "op", [op for op, entry in OPERATORS.items() if entry.partials and op != "neg"]
)
def test_every_operator_in_the_kernel(make_study, op):
    study = make_study(
        {"objective": "x1^2/2", "starts": [[0]]},
        steps=1,
        metric="gradient_max",
        bounds={"x": [-1e150, 1e150]},
    )
    two = OPERATORS[op].arity == 2
    rule = study.rule(f"c {op} 0.7" if OPERATORS[op].precedence else f"{op}(c{', 0.7' * two})")
    values = np.concatenate(
        [sign * np.geomspace(1e-9, 1e9, 300) for sign in (1, -1)] + [[0, np.pi, -745, 1, np.nan]]
    )
    with np.errstate(all="ignore"):
        expected = np.abs(OPERATORS[op].numpy(*(values, 0.7)[: 1 + two]))
    scores = NativeScorer(study.testbed(), rule)(values[:, None])
    np.testing.assert_allclose(
        np.where(scores < INFEASIBLE, scores, np.inf),
        np.where(expected <= 1e150, expected, np.inf),
        rtol=1e-13,
        atol=1e-300,
    )


def test_a_score_is_the_same_in_any_batch(cases):
    scorer = NativeScorer(cases[1].testbed(), cases[1].rule("c*sin(g) + c*dx + c*average(c, g)"))
    constants = np.random.default_rng(0).normal(size=(301, 4))
    np.testing.assert_array_equal(scorer(constants), [scorer(row[None])[0] for row in constants])


def test_heavy_ball_and_nesterov_are_the_textbook_methods(make_study):
    study = make_study(BOWL)
    x = last = y = np.array([1.0, 2.0])
    for ball in path(study, "-0.1*g + 0.5*dx"):
        np.testing.assert_allclose(ball, x)
        x, last = x - 0.1 * HESSIAN @ x + 0.5 * (x - last), x
    # With no history the first step is plain descent, as in Nesterov's method from this z.
    z = y - 0.1 * HESSIAN @ y
    for nesterov in path(study, "-0.1*g + 0.5*(dx - 0.1*dg)"):
        np.testing.assert_allclose(nesterov, y)
        descended = y - 0.1 * HESSIAN @ y
        y, z = descended + 0.5 * (descended - z), descended


def test_adam_is_torchs(make_study):
    import torch

    x = torch.tensor([1.0, 2.0], dtype=torch.float64)
    optimizer = torch.optim.Adam([x], lr=0.1)
    for point in path(make_study(BOWL), "-0.1*average(0.1, g)/(sqrt(average(0.001, g*g)) + 1e-8)"):
        np.testing.assert_allclose(point, x.numpy(), rtol=1e-10)
        x.grad = torch.tensor(HESSIAN) @ x
        optimizer.step()


def test_barzilai_borwein_starts_with_a_short_gradient_step(make_study):
    points = path(make_study(BOWL), "-g*dot(dx, dx)/dot(dx, dg)")
    g = points @ HESSIAN
    np.testing.assert_allclose(points[1] - points[0], -1e-3 * g[0] / np.linalg.norm(g[0]))
    s, y = points[2] - points[1], g[2] - g[1]
    np.testing.assert_allclose(points[3], points[2] - g[2] * (s @ s) / (s @ y))


@pytest.mark.parametrize(
    ("text", "order"), [("-f/df", 2), ("-f*dx/dg", 1.62), ("-f/(df - f*d2f/df/2)", 3)]
)
def test_root_finders_converge_at_their_order_and_then_stay(make_study, text, order):
    study = make_study({"equations": ["exp(x1) = 1"], "starts": [[1.5]]}, task="root", steps=60)
    errors = np.abs(path(study, text, 10)[:, 0])
    a, b, c = np.log(errors[errors > 1e-14][-3:])
    assert (c - b) / (b - a) == pytest.approx(order, rel=0.1)
    assert stepsmith.tune(study, text).score < 1e-14


def test_leaving_the_bounds_on_the_way_is_infeasible(make_study):
    problem = {"objective": "x1^2", "starts": [[1]]}
    assert stepsmith.tune(make_study(problem, steps=2), "-x + 5*(2 - k)").score == 0
    assert (
        stepsmith.tune(make_study(problem, steps=2, bounds={"x": [-4, 4]}), "-x + 5*(2 - k)").status
        == "none_found"
    )


def test_steps_to_tolerance(make_study):
    study = make_study(
        {"objective": "x1^2/2", "starts": [[1]]},
        metric="steps_to_tolerance",
        tolerance=1e-3,
        steps=20,
    )
    assert stepsmith.tune(study, "-0.5*g").score == 10
    assert stepsmith.tune(study, "0*g").score == pytest.approx(20 + 1 + 3)
