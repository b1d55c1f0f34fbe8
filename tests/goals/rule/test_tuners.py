import dataclasses
import math

import numpy as np
import pytest

import stepsmith
from helpers import BOWL, ROOT
from stepsmith import StudyError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.fast import tune_fast

# From an independent prototype (dense multi-start, then differential evolution).
REFERENCE = {
    "c*g": (1.502387, 0.831538),
    "(c + x)*(c*g)": (1.274861, 0.640274),
    "c*g + c*x": (1.354789, 0.807745),
    "c*(g + x)": (1.360374, 1.366925),
    "c*(c + g)": (1.368668, 0.822149),
    "(g*g)*(c*x)": (10.962779, 4.903182),
    "(c + x)*(c - g)": (math.inf, math.inf),
}
TUNERS = ("fast", "scip", "certified")
SQUARE = {"objective": "x1^2", "starts": [[1]]}
BOX = {"x": [-10, 10]}


@pytest.mark.parametrize("tuner", ["fast", "certified"])
@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize("form", REFERENCE)
def test_reference_values(cases, form, case, tuner):
    fit, expected = stepsmith.tune(cases[case], form, tuner), REFERENCE[form][case - 1]
    assert fit.score == pytest.approx(expected, abs=1e-5)
    statuses = {"fast": ("feasible", "none_found"), "certified": ("optimal", "infeasible")}
    assert fit.status == statuses[tuner][expected == math.inf]
    assert fit.rule is None or stepsmith.tune(cases[case], fit.rule).score == fit.score


def test_reference_constants(cases):
    assert stepsmith.tune(cases[1], "(c + x)*(c*g)").constants == pytest.approx(
        (6.21292, -0.00921535), rel=1e-4
    )
    assert stepsmith.tune(cases[2], "(c + x)*(c*g)").constants == pytest.approx(
        (-1.79476, 0.0719978), rel=1e-4
    )
    assert stepsmith.tune(cases[1], "(g*g)*(c*x)").constants == pytest.approx(
        (-0.00049324,), rel=1e-4
    )


@pytest.mark.parametrize("tuner", TUNERS)
def test_one_exact_step(make_study, tuner):
    fit = stepsmith.tune(make_study(SQUARE, steps=1, bounds=BOX), "c*g", tuner)
    assert fit.constants == pytest.approx((-0.5,), abs=1e-6)
    assert fit.status == ("feasible" if tuner == "fast" else "optimal")


@pytest.mark.parametrize("tuner", TUNERS)
def test_the_minimax_step_is_two_over_the_sum_of_the_curvatures(make_study, tuner):
    problems = (
        {"objective": "x1^2/2", "starts": [[1]]},
        {"objective": "10*x1^2/2", "starts": [[0.1]]},
    )
    fit = stepsmith.tune(make_study(*problems, aggregate="max", steps=3, bounds=BOX), "c*g", tuner)
    assert fit.constants == pytest.approx((-2 / 11,), abs=1e-4)


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ("c*g", {}),
        ("c*g/(1 + abs(x))", {"steps": 1}),
        ("c*g + c*dx", {"metric": "gradient_l2"}),
        ("c*sin(g)", {"steps": 1}),
        ("c*g/(1 + exp(x))", {"metric": "gradient_max"}),
        ("c*g/norm(g)", {"metric": "objective", "steps": 1}),
        ("c*g*dot(dx, dx)/dot(dx, dg)", {}),
        ("c*g", {"aggregate": "geometric_mean", "steps": 1}),
    ],
)
def test_the_three_tuners_agree(make_study, form, settings):
    study = make_study(BOWL, **{"steps": 2, "bounds": BOX, "tuner": {"time_limit": 20}} | settings)
    fast, scip, certified = (stepsmith.tune(study, form, tuner) for tuner in TUNERS)
    assert (scip.status, certified.status) == ("optimal", "optimal")
    assert scip.score == pytest.approx(fast.score, rel=2e-4, abs=1e-5)
    assert certified.lower_bound <= scip.score
    assert certified.score == pytest.approx(fast.score, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("tuner", ["scip", "certified"])
def test_infeasibility_is_proved(make_study, tuner):
    fit = stepsmith.tune(make_study(SQUARE, bounds=BOX), "5 + c*c*0 + exp(c)", tuner)
    assert (fit.status, fit.score, fit.rule) == ("infeasible", math.inf, None)


@pytest.mark.parametrize(("tuner", "limit"), [("scip", 1.5), ("certified", 1e-4)])
def test_a_time_out_keeps_a_true_bound(cases, tuner, limit):
    fit = stepsmith.tune(
        cases[2].changed(tuner={"time_limit": limit, "gap": 1e-9}), "(c + x)*(c*g)", tuner
    )
    assert fit.status in ("feasible", "none_found")
    assert "time_limit" in fit.note
    assert fit.lower_bound < 0.640273 < fit.score


def test_constants_stay_within_lopsided_bounds(make_study):
    assert stepsmith.tune(
        make_study(SQUARE, steps=1, bounds={"constants": [-0.2, 3]}), "c*g"
    ).constants == (-0.2,)


def test_threads_change_nothing(make_study):
    study = make_study(BOWL, steps=200)
    rule = Rule.of(study, "c*g + c*dx + c*sin(dg)")
    assert dataclasses.astuple(tune_fast(study, rule, 1)) == dataclasses.astuple(
        tune_fast(study, rule, 3)
    )


def test_solvers_say_what_they_cannot_model(make_study):
    with pytest.raises(StudyError, match="scip tuner cannot model sign"):
        stepsmith.tune(make_study(BOWL), "c*sign(g)", "scip")
    with pytest.raises(StudyError, match="certified tuner cannot model the metric wall_time"):
        stepsmith.tune(make_study(BOWL, metric="wall_time"), "c*g", "certified")
    with pytest.raises(StudyError, match="did you mean 'certified'"):
        stepsmith.tune(make_study(BOWL), "c*g", "certifed")


def test_wall_time_is_the_time_to_the_tolerance(make_study, monkeypatch):
    study = make_study(SQUARE, metric="wall_time", tolerance=1e-3, steps=50)
    instance, calls = study.runs()[0].instance, []
    signals = instance.signals
    # A clock that ticks once a gradient.
    monkeypatch.setattr(instance, "signals", lambda *args: calls.append(args) or signals(*args))
    monkeypatch.setattr("time.perf_counter", lambda: len(calls))
    assert stepsmith.tune(study, "-0.25*g").score == 1 + 11
    assert stepsmith.tune(study, "0*g").score > 51
    fit = stepsmith.tune(study, "c*g")
    assert (fit.score, fit.constants) == (2, pytest.approx((-0.5,), abs=1e-3))


@pytest.mark.parametrize("steps", [4, 8])
def test_constants_by_step_find_chebyshevs(make_study, steps):
    spectrum = np.linspace(1, 10, 100).tolist()
    problems = [{"objective": f"{a}*x1^2/2", "starts": [[1 / a]]} for a in spectrum]
    matrix = {"quadratic": {"A": np.diag(spectrum).tolist(), "b": [1] * 100}, "starts": {"fill": 0}}
    study = make_study(*problems, aggregate="max") if steps == 4 else make_study(matrix)
    fit = stepsmith.tune(study.changed(steps=steps, metric="gradient_max"), "ck*g")
    factors = np.prod(1 + np.outer(np.linspace(1, 10, 10_000), fit.constants), axis=1)
    chebyshev = 1 / math.cosh(steps * math.acosh(11 / 9))
    assert chebyshev <= np.abs(factors).max() < 1.02 * chebyshev
    assert fit.method.startswith("tied steps")


def test_constants_by_step_do_no_worse_than_one_for_all(make_study):
    study = make_study(BOWL, steps=30, tuner={"samples": 300})
    tied = stepsmith.tune(study, "c1*g + c*(dx + c1*dg)")
    assert stepsmith.tune(study, "c1*g + ck*(dx + c1*dg)").score <= tied.score < 1e-3


def test_a_basin_among_chaos_is_found(make_study):
    """It is 1e-5 wide, on an island of feasible steps. The certified tuner proves it the best."""
    banana = {"objective": "(1 - x1)^2 + 3*(x2 - x1^2)^2", "starts": [[-0.6, 0.9], [1.4, 0.7]]}
    tilted = {"objective": "2*(x1-1)^2 + (x2+2)^2 + 0.7*x1*x2", "starts": [[3, 1], [-1.5, -3]]}
    fit = stepsmith.tune(make_study(banana, tilted, bounds={"x": [-8, 8]}), "c*g")
    assert fit.score == pytest.approx(0.76573, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "form", "best"),
    [("unseen_root", "c*f + c*f**2", 0.0072525), ("unseen_ratio", "c*g + c*g**2", 0.48122)],
)
def test_the_narrow_basins_of_two_grammars_are_found(name, form, best):
    study = stepsmith.load_study(ROOT / "benchmarks" / "studies" / f"{name}.yaml")
    assert stepsmith.tune(study, form).score < best * 1.0001


def test_a_fit_names_the_ways_that_were_taken(cases, make_study):
    assert stepsmith.tune(make_study(SQUARE), "c*g").method == "sampling, simplex"
    assert stepsmith.tune(cases[1], "c*g").method == "sampling, simplex, zoom"
    chaotic = stepsmith.tune(cases[1], "(c - x)*(c + x)")
    assert (chaotic.method, chaotic.score) == ("sampling, simplex, comb", pytest.approx(1.258904))
