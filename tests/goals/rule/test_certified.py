import math

import numpy as np
import pytest
from hypothesis import given, settings

import stepsmith
from algebra_cases import cases_of_every_kind
from helpers import BOWL, seeds
from stepsmith import Fit
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import certified
from stepsmith._goals.rule.tuning.backends.scoring import graded_scores
from stepsmith._goals.rule.tuning.certified import tune_certified
from stepsmith._goals.rule.tuning.fit import first_feasible

BOX = {"x": [-10, 10]}


@settings(max_examples=40)
@given(cases_of_every_kind(), seeds)
def test_no_constants_score_below_a_reported_bound(case, seed):
    study, rule = case[0].changed(tuner={"time_limit": 0.03}), case[1]
    rng, shape = np.random.default_rng(seed), (3000, len(rule.constants))
    points = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-4, 1, shape)
    best = first_feasible(
        study, rule, [points[graded_scores(Testbed.of(study), rule, points)[0].argmin()]]
    )
    # With no start, so that the bound is not capped by a good score.
    assert tune_certified(study, rule, start=Fit(form=rule.text)).lower_bound <= best.score


@pytest.mark.parametrize(
    "form",
    [
        "g/c",
        "c*g/(c + x)",
        "c*g + 0.01/x",
        "c*tanh(g)",
        "c*sqrt(abs(g))*sign(g)",
        "c*erf(c*g)",
        "c*cbrt(g)",
        "c*atan2(g, c)",
    ],
)
def test_the_gap_closes_across_poles_and_kinks(make_study, form):
    study = make_study(BOWL, steps=2, bounds=BOX, tuner={"time_limit": 20})
    assert stepsmith.tune(study, form, "certified").status == "optimal"


def test_branching_finds_what_a_poor_start_missed(cases):
    rule = Rule.of(cases[1], "c*x + c*x*x")
    fit = tune_certified(cases[1], rule, start=first_feasible(cases[1], rule, [(0, 0)]))
    assert (fit.status, fit.score) == ("optimal", pytest.approx(3.55913, rel=2e-6))
    assert fit.score <= stepsmith.tune(cases[1], rule.text, "certified").score * (1 + 1e-7)


def test_polishing_beyond_rounding_leaves_the_gap_closed(cases):
    study = cases[1].changed(tuner={"gap": 1e-9})
    rule = Rule.of(study, "c*x + c*x*x")
    assert tune_certified(study, rule, start=Fit(form=rule.text)).status == "optimal"


def test_threads_change_no_proof(cases):
    rule = Rule.of(cases[1], "(c + x)*(c*g)")
    start = Fit(form=rule.text)
    assert tune_certified(cases[1], rule, 1, start) == tune_certified(cases[1], rule, 3, start)


@pytest.mark.parametrize("tuner", ["certified", "scip"])
def test_steps_with_their_own_constants_are_proved_to_be_chebyshevs(make_study, tuner):
    """On [1, 9] the best quadratic has its extremes at 1, 5 and 9, and there it is 8/17."""
    problems = [{"objective": f"{a}*x1^2/2", "starts": [[1 / a]]} for a in (1, 5, 9)]
    fit = stepsmith.tune(make_study(*problems, steps=2, aggregate="max", bounds=BOX), "ck*g", tuner)
    assert fit.status == "optimal"
    assert (fit.lower_bound, fit.score) == pytest.approx((8 / 17, 8 / 17), rel=2e-4)
    roots = [5 - math.sqrt(8), 5 + math.sqrt(8)]
    assert sorted(-1 / step for step in fit.constants) == pytest.approx(roots, rel=1e-3)


@pytest.mark.parametrize("tuner", ["certified", "scip"])
def test_the_best_relaxation_of_a_fixed_point_is_proved(make_study, tuner):
    """Slopes of 0.2 and 0.8 call for 2/(2 - 0.2 - 0.8), which contracts by 0.6."""
    maps = [{"equations": [f"{slope}*x1 + 1"], "starts": [[0]]} for slope in (0.2, 0.8)]
    study = make_study(*maps, task="fixed_point", steps=3, aggregate="max", bounds=BOX)
    fit = stepsmith.tune(study, "c*f", tuner)
    assert fit.status == "optimal"
    assert (*fit.constants, fit.lower_bound) == pytest.approx((2, 0.6**3), rel=2e-4)


@pytest.fixture
def rounds(monkeypatch):
    calls, enclose = [], certified.enclose
    monkeypatch.setattr(certified, "enclose", lambda *args: calls.append(1) or enclose(*args))
    return calls


@pytest.mark.parametrize(
    "form",
    [
        "c*g/(x - x)",
        "c*g/(x*g - g*x)",
        "c*g/(x + x - 2*x)",
        "c*g/(x/x - 1)",
        "c*g/(abs(x) - x)",
        "c*g/(sign(x) - 1)",
        "c*g/sin(x - x)",
        "c*g/norm(g - g)",
        "c*g/(k - 1)",
        "c*g/(c*(x - x))",
        "c*g/((c + g)*(x - x))",
        "c*g/(c1*x - x*c1)",
        "c*g/(dx - dx)",
        "c*g/(dx*x - x*dx)",
        "c*log(x - x)",
        "c*sqrt(-x)",
        "c*g/sqrt(-1 - c1*c1)",
        "c*sin(c/(x - x))",
        "c*exp(exp(exp(exp(x))))",
    ],
)
def test_a_rule_that_is_never_defined_is_settled_by_one_enclosure(cases, rounds, form):
    study = cases[1].changed(tuner={"time_limit": 2})
    fit = tune_certified(study, Rule.of(study, form), start=Fit(form=form))
    assert (fit.status, fit.lower_bound, len(rounds)) == ("infeasible", math.inf, 1)


@pytest.mark.parametrize(
    "form", ["c*g/(k - 2)", "c*g/((x + g) - x - g)", "c*g/(sin(x)^2 + cos(x)^2 - 1)"]
)
def test_a_divisor_that_is_zero_but_for_rounding_ends_the_search_soon(cases, rounds, form):
    fit = stepsmith.tune(cases[1].changed(tuner={"time_limit": 2}), form, "certified")
    assert fit.status == "infeasible" or "rounding" in fit.note
    assert len(rounds) < 100


def test_a_score_that_rounding_decides_is_not_called_optimal(cases, rounds):
    study = cases[1].changed(tuner={"time_limit": 2})
    rule = Rule.of(study, "c*g/((c1 + 0.1) - c1 - 0.1)")
    fit = tune_certified(study, rule, start=first_feasible(study, rule, [(-1e-18, 1.0)]))
    assert (fit.status, "rounding" in fit.note, len(rounds)) == ("feasible", True, 1)


def test_a_division_by_zero_that_comes_out_finite_is_not_ruled_out(cases):
    fit = stepsmith.tune(cases[1], "c*g + g/(c/(x - x))", "certified")
    assert (fit.status, fit.score) == ("optimal", pytest.approx(1.502387, rel=1e-6))
