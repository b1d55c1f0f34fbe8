import numpy as np
import pytest

import stepsmith
from helpers import BOWL, judgement_of
from stepsmith._goals.rule import publishing
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence.baselines import FEWEST_STEPS, tune_baselines
from stepsmith._goals.rule.evidence.holdout import charged, ratio_with_interval
from stepsmith._goals.rule.evidence.references import reference_value
from stepsmith._goals.rule.evidence.selection import choose
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._search.records import Evaluation, Proposal

FAMILY = {
    "objective": "x1^2 + a*x2^2",
    "parameters": {"a": {"uniform": [2, 6]}},
    "starts": {"normal": [0, 1]},
}


def curved(curvature, split):
    return {"objective": f"{curvature}*x1^2/2", "starts": [[1]], "split": split}


def history(study, *forms):
    return [
        Evaluation(Proposal(form, "random", form), stepsmith.tune(study, form)) for form in forms
    ]


def judged(study, form, baseline="c*g"):
    baselines = {"gradient descent": stepsmith.tune(study, baseline)}
    return judgement_of(study, history(study, form), baselines)


def report_on(study, judgement):
    return publishing.report(study.settings, judgement, [])


def test_selection_decides_and_the_test_set_does_not(make_study):
    for test_curvature in (1, 3):
        study = make_study(curved(1, "tune"), curved(3, "select"), curved(test_curvature, "test"))
        choice = choose(study, history(study, "-0.9*g", "-0.4*g"))
        assert choice.best.form == "-0.4*g"
        assert [fit.form for _, fit in choice.by_size] == ["-0.9*g", "-0.4*g"]


def test_a_win_a_tie_and_a_loss(make_study):
    study = make_study(FAMILY)
    assert report_on(study, judged(study, "c*g/h")).outcome == "win"
    assert report_on(study, judged(study, "c*g")).outcome == "tie"
    loss = report_on(study, judged(study, "c*g", baseline="c*g/h"))
    assert (loss.outcome, "x worse" in loss.verdict[0]) == ("loss", True)
    assert "mean L1 gradient norm after 5 steps" in loss.verdict[0]
    assert "that of tuned gradient descent" in loss.verdict[0]
    assert loss.method.index("the gradient `g`") < loss.method.index("x <- x +")


def test_overfitting_and_a_moving_solution_are_called_out(make_study):
    shifted = {
        "objective": "(x1 - a)^2 + 3*(x2 - a)^2",
        "parameters": {"a": {"normal": [0, 2]}},
        "starts": [[5, -5]],
    }
    study = make_study(shifted, instances={"tune": 1})
    record = judged(study, "c - x")
    report = report_on(study, record)
    sentences = report.verdict
    assert report.outcome == "loss"
    assert (
        "x worse" in sentences[0],
        "overfits" in sentences[1],
        "does not vanish" in sentences[-1],
    ) == (True,) * 3
    assert record["behaviour"][0]["step_at_solution"] > 0.1


def test_local_rate_and_long_run_follow_theory(make_study):
    study = make_study(
        {"objective": "x1^2/2 + 5*x2^2", "starts": [[1, 1]]}, bounds={"x": [-50, 50]}
    )
    stable, unstable = judged(study, "-0.1*g", baseline="-0.22*g")["behaviour"]
    assert stable["local_rate"] == pytest.approx(0.9, rel=1e-3)
    assert stable["long_median_norm"] == pytest.approx(0.9**50)
    assert (stable["long_divergent_share"], unstable["long_divergent_share"]) == (0, 1)
    assert unstable["local_rate"] > 1


def test_the_interval_covers_the_true_ratio(make_study):
    study, rng = make_study(FAMILY, aggregate="geometric_mean"), np.random.default_rng(0)
    hardness = np.exp(rng.normal(0, 3, 64))  # pairing cancels this
    ratio, low, high = ratio_with_interval(
        study, 2 * hardness * np.exp(rng.normal(0, 0.4, 64)), hardness, "test"
    )
    assert low < min(ratio, 2) <= max(ratio, 2) < high
    assert np.log(high / low) == pytest.approx(2 * 1.96 * 0.4 / 8, rel=0.25)


def test_a_divergent_run_is_charged_the_worst_seen(make_study):
    study = make_study(curved(1, "tune"), curved(3, "tune"))
    assert charged(study, np.array([[np.inf, np.inf], [0.1, 7]]), "tune").tolist() == [
        [1, 7],
        [0.1, 7],
    ]


def test_baselines_are_tuned_whatever_the_searchs_bounds(make_study):
    problem = {"objective": "x1^2/2 + 5*x2^2", "starts": [[1, 0.1]]}
    fits = tune_baselines(make_study(problem, bounds={"constants": [0, 1]}, steps=8))
    assert len(fits) == 7
    sizes, k = np.linspace(0.1, 0.2, 2001)[:, None], np.arange(200)
    steps = (np.hypot((1 - sizes) ** k, (1 - 10 * sizes) ** k) > 1e-3).sum(axis=1)
    assert fits[FEWEST_STEPS].note.startswith(f"{steps.min()} steps")
    assert fits["heavy ball"].score < fits["gradient descent"].score <= fits[FEWEST_STEPS].score
    assert fits["Adam"].score < fits["gradient descent"].score


def test_scipy_gets_as_many_gradients_as_a_rule(make_study, monkeypatch):
    study = make_study(BOWL, steps=3)
    instance, calls = study.runs()[0].instance, []
    signals = instance.signals
    monkeypatch.setattr(instance, "signals", lambda *args: calls.append(args) or signals(*args))
    assert reference_value(study, "tune", 0, "L-BFGS-B") < 1
    assert len(calls) == 1 + 3


def test_a_binding_bound_and_a_missing_baseline_are_called_out(make_study):
    study = make_study(curved(0.01, "tune"))
    fits = {
        "gradient descent": stepsmith.tune(study, "c*g"),
        "Newton": stepsmith.tune(study, "1/(x - x)"),
    }
    said = " ".join(report_on(study, judgement_of(study, history(study, "c*g"), fits)).verdict)
    assert "c*g ended on its bound" in said
    assert "no feasible result: Newton" in said


def test_an_idle_term_does_not_win_the_selection(make_study):
    problem = {"objective": "x1^2", "starts": {"uniform": [1, 2]}}
    study = make_study(problem, steps=1, instances={"tune": 2, "select": 2, "test": 2})

    def chosen(extra):
        fits = [
            first_feasible(study, Rule.of(study, form), [constants])
            for form, constants in (("c*g", [-0.25]), ("c*g + c*x", [-0.25, extra]))
        ]
        return choose(
            study, [Evaluation(Proposal(fit.form, "edit"), fit) for fit in fits]
        ).best.form

    assert (chosen(-1e-6), chosen(-0.1)) == ("c*g", "c*g + c*x")


def test_a_rule_that_diverges_when_run_on_is_passed_over(make_study):
    problem = {"objective": "a*x1^2/2", "parameters": {"a": {"uniform": [1, 1.1]}}, "starts": [[1]]}
    unstable, steady = "-0.9*(k - 1)*g", "-0.3*g"  # the first ends near 0, and then overshoots

    def chosen(*guesses):
        search = {"method": "random", "guesses": guesses, "initial": len(guesses), "iterations": 0}
        return stepsmith.search(make_study(problem, steps=2, search=search))

    found = chosen(unstable, steady)
    assert found.history["score"][0] < found.history["score"][1] == found.best.score
    assert "k" in found._judge.judgement["passed_over"]["rule"]
    assert "k" in chosen(unstable).best.rule  # with no other, it stays
