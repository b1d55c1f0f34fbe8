import math

import mpmath
import numpy as np
import pandas as pd
import pytest

import stepsmith
from entries import space_of
from helpers import BOWL, ROOT
from stepsmith import StudyError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._search.acquisition import log_expected_improvement
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal
from stepsmith._search.records import Proposal

METHODS = ("guided_bo", "latent_bo", "evolution", "random")
QUICK_VAE = {"trees": 400, "train": 300, "iterations": 80}
TIMES = ["seconds", "proposal_seconds"]


@pytest.mark.parametrize("z", [5, 0, -0.999, -1.001, -8, -50, -999, -1001, -1e7])
def test_log_expected_improvement_far_into_the_tail(z):
    with mpmath.workdps(80):
        exact = float(mpmath.log(2 * (mpmath.npdf(z) + z * mpmath.ncdf(z))))
    assert log_expected_improvement(np.array([-2.0 * z]), np.array([2.0]), 0.0)[0] == pytest.approx(
        exact, rel=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_budget_seed_and_prefix(cases, method):
    study = cases[1].changed(vae=QUICK_VAE, search={"initial": 5, "iterations": 8, "batch": 3})
    history = stepsmith.search(study, method, seed=1).history.drop(columns=TIMES)
    assert history["evaluation"].tolist() == list(range(1, 14))
    assert history["form"].is_unique or method == "latent_bo"
    shorter = stepsmith.search(
        study.changed(search={"iterations": 4}), method, seed=1
    ).history.drop(columns=TIMES)
    pd.testing.assert_frame_equal(shorter.astype(str), history[:9].astype(str))
    assert (
        stepsmith.search(study, method, seed=2).history["form"].tolist() != history["form"].tolist()
    )


def test_invalid_trees_count_but_are_not_tuned(cases):
    study = cases[1].changed(
        vae=QUICK_VAE | {"iterations": 1}, search={"initial": 3, "iterations": 4}
    )
    invalid = stepsmith.search(study, "latent_bo").history.query("status == 'invalid'")
    assert len(invalid)
    assert (invalid["score"] == math.inf).all()
    assert (invalid["seconds"] == 0).all()


@pytest.mark.parametrize("method", ["guided_bo", "evolution", "random"])
@pytest.mark.parametrize("initial", [3, 50])
def test_a_budget_larger_than_the_space_ends_cleanly(make_study, method, initial):
    study = make_study(
        BOWL,
        grammar={"depth": 1},
        vae=QUICK_VAE,
        search={"initial": initial, "iterations": 60, "batch": 4},
    )
    assert sorted(stepsmith.search(study, method).history["form"]) == sorted(
        stepsmith.search(study, "exhaustive").history["form"]
    )


@pytest.mark.parametrize(
    ("case", "form", "score"), [(1, "(c - x)*(c + x)", 1.258904), (2, "c*g + c*g*x", 0.640274)]
)
def test_the_best_rule_of_each_case_is_found_and_proved(cases, case, form, score):
    proved = stepsmith.search(cases[case].changed(tuner={"method": "certified"}), "exhaustive")
    assert (proved.proved, proved.best.form, proved.best.status) == (True, form, "optimal")
    assert proved.best.score == pytest.approx(score, abs=1e-6)
    guided = stepsmith.search(cases[case])
    assert (guided.proved, guided.best.score) == (False, pytest.approx(score, abs=1e-6))


def test_case_1s_optimum_by_plain_python():
    """It beats the paper's form without the gradient, by landing near both minima by chance."""
    total = 0
    for index, start in enumerate(
        [(0.766078, 2.488435), (1.750911, 3.141434), (3.119903, 1.09037), (1.105857, 3.207489)]
    ):
        a, b = start
        for _ in range(5):
            a, b = (x + (2.77389548 - x) * (x + 0.21219716) for x in (a, b))
        gradient = (
            (2 * (a - 2) - b, 4 * b - a)
            if index < 2
            else (4 * (a - 2) ** 3 + 4 * (a - 2 * b), -8 * (a - 2 * b))
        )
        total += sum(map(abs, gradient)) / 4
    assert total == pytest.approx(1.258904, abs=1e-5)


def test_forms_stay_open_when_time_runs_out(cases):
    study = cases[2].changed(
        grammar={"depth": 1}, tuner={"method": "certified", "time_limit": 1e-9}
    )
    assert not stepsmith.search(study, "exhaustive").proved


def test_exhaustive_refuses_a_large_space(cases):
    with pytest.raises(StudyError, match=r"21,918,630 trees.*guided_bo"):
        stepsmith.search(cases[1].changed(grammar={"depth": 3}), "exhaustive")


def test_newtons_step_is_rediscovered(make_study):
    problems = [
        {
            "equations": ["x1^2 - a"],
            "parameters": {"a": {"log_uniform": [0.5, 20]}},
            "starts": [[2]],
        },
        {"equations": ["exp(x1) - a"], "parameters": {"a": {"uniform": [1, 4]}}, "starts": [[1]]},
    ]
    study = make_study(
        *problems,
        task="root",
        steps=6,
        grammar={"operators": ["+", "-", "*", "/"], "operands": ["f", "df", "c"]},
        vae=QUICK_VAE,
        search={"iterations": 12},
    )
    best = stepsmith.search(study).best
    assert stepsmith.tune(study, "-f/df").score < 1e-10
    assert best.form in ("c*f/df", "-f/df")
    assert best.constants in ((), pytest.approx((-1,), abs=1e-3))


def test_momentum_is_rediscovered(make_study):
    problem = {
        "objective": "x1^2 + a*x2^2 + 50*x3^2",
        "parameters": {"a": {"uniform": [2, 40]}},
        "starts": {"normal": [0, 1]},
    }
    study = make_study(
        problem,
        steps=30,
        metric="gradient_l2",
        grammar={"operands": ["g", "dx", "c"]},
        vae=QUICK_VAE,
        search={"iterations": 10},
    )
    best = stepsmith.search(study).best
    assert best.form == "c*dx + c*g"
    assert 0.4 < best.constants[0] < 0.9


def test_guesses_size_limit_and_vanishing(make_study):
    grammar = {
        "depth": 3,
        "operators": ["+", "*", "/", "cos"],
        "operands": ["x", "g", "dx", "c"],
        "max_size": 7,
        "vanish": True,
    }
    study = make_study(
        BOWL,
        grammar=grammar,
        search={"guesses": ["classical", "c*x"], "initial": 9, "iterations": 12},
    )
    history = stepsmith.search(study, "evolution").history
    assert history["origin"].tolist().count("guess") == 7
    for form in history["form"][7:]:
        assert Rule.of(study, form).expr.size <= 7
        assert Rule.of(study, form).vanishes_at_solutions()


def test_nothing_feasible(make_study):
    study = make_study(
        {"objective": "x1^2", "starts": [[1]]},
        bounds={"x": [0.5, 1.5]},
        grammar={"depth": 0, "operands": ["x", "g"]},
    )
    best = stepsmith.search(study, "random").best
    assert (best.status, best.score, best.rule) == ("none_found", math.inf, None)


def test_a_format_1_journal_opens_whole():
    journal = Journal(ROOT / "tests" / "data" / "journal_format_1")
    tuned, infeasible, torn = (journal.get(key, bool) for key in ("c*g", "x", "torn"))
    tuned, infeasible = tuned.fit, infeasible.fit
    assert (tuned.constants, tuned.lower_bound) == ((-0.25,), -math.inf)
    assert (infeasible.score, infeasible.lower_bound) == (math.inf, math.inf)
    assert torn is None


def test_the_journal_keeps_tuners_apart(make_study):
    study, journal = make_study(BOWL), Journal()
    for tuner, status in (("fast", "feasible"), ("certified", "optimal")):
        evaluator = Evaluator(space_of(study.changed(tuner={"method": tuner})), journal=journal)
        assert evaluator.evaluate([Proposal("c*g", "guess")])[0].fit.status == status
