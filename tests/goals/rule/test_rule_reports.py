"""A report says where its rule came from, and how far its measurements can be trusted."""

import itertools
import re

import pytest

import stepsmith
from entries import stage
from helpers import BOWL, judgement_of
from stepsmith import Fit
from stepsmith._goals.rule import plotting, publishing
from stepsmith._reporting.report import full_report
from stepsmith._search.records import Evaluation, Proposal
from workflows import tiny

SQUARE = {"objective": "x1^2", "starts": [[1]]}
BACKTRACKING = """
def final_objective(rule, problem):
    x = problem.start
    for _ in range(5):
        step = rule(x, problem.gradient(x))
        while problem.objective(x + step) > problem.objective(x):
            step = step / 2
        x = x + step
    return problem.objective(x)
"""


def judged(study, *entries, baseline="-0.1*g"):
    """Return the judgement and the report on a history of (form, origin) pairs or evaluations."""
    history = [
        Evaluation(Proposal(*entry), stepsmith.tune(study, entry[0]))
        if isinstance(entry, tuple)
        else entry
        for entry in entries
    ]
    judgement = judgement_of(study, history, {"gradient descent": stepsmith.tune(study, baseline)})
    return judgement, full_report(publishing, study.settings, judgement, [])


def everything_said(study, judgement, report):
    exports = publishing.exports(study.settings, judgement)
    figures = [draw() for draw in plotting.drawings(study.settings, judgement, []).values()]
    legends = [text.get_text() for each in figures for box in each.legends for text in box.texts]
    return {
        "report": repr(report),
        "evidence": repr(publishing.evidence(judgement)),
        "legends": " ".join(legends),
        **{name: text.splitlines()[0] for name, text in exports.items() if name.endswith(".py")},
    }


def test_a_chosen_guess_is_called_a_guess_everywhere(make_study):
    study = make_study(BOWL)
    judgement, report = judged(study, ("-0.2*g", "guess"), ("-0.01*g", "edit"), ("-0.2*g", "edit"))
    for place, text in everything_said(study, judgement, report).items():
        assert "guess" in text, place
        assert "discovered" not in text, place
        assert "found by" not in text, place
    assert "is a guess" in report.notes[0]


def test_a_rule_that_beats_the_guesses_is_no_guess(make_study):
    study = make_study(BOWL)
    judgement, report = judged(study, ("-0.01*g", "guess"), ("-0.2*g", "edit"))
    for place, text in everything_said(study, judgement, report).items():
        assert "guess" not in text, place
    assert judgement["methods"][0]["method"] == "discovered rule"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "guess", "file"),
    [
        ("fitter", "newton(projections)", "fit.h"),
        ("solver", "fitted_start(anderson(secant))", "solver.py"),
    ],
)
def test_a_fitter_and_a_solver_call_a_guess_a_guess(goal, guess, file):
    search = {"method": "random", "guesses": [guess], "initial": 1, "iterations": 0}
    study = stepsmith.load_study(tiny(goal) | {"search": search})
    judgement, publisher = (
        stepsmith.search(study)._judge.judgement,
        stage(study.settings, "publishing"),
    )
    assert judgement["best"]["form"] == guess
    assert "is a guess" in full_report(publisher, study.settings, judgement, []).notes[0]
    assert "is a guess" in publisher.exports(study.settings, judgement)[file]


def test_a_time_out_that_is_looked_up_again_is_counted_once(make_study):
    lost = [
        Evaluation(Proposal(form, "latent"), Fit(form=form, note="stopped at tuner.time_limit"))
        for form in ("c*x", "c*x", "c*g*x", "c*x", "c*g*x")
    ]
    _, report = judged(make_study(BOWL), ("-0.2*g", "edit"), *lost)
    assert report.details[-1].startswith("history.csv has a note on 2 forms")


def test_a_users_loop_gets_no_diagnostics_of_the_plain_iteration(make_study, tmp_path):
    (tmp_path / "loop.py").write_text(BACKTRACKING)
    study = make_study(SQUARE, metric={"python": "loop.py:final_objective"})
    # The plain iteration diverges. The loop halves the step twice, and converges.
    judgement, report = judged(study, ("-2.1*g", "edit"))
    assert report.outcome == "win"
    assert not any("diverges" in text or "moves away" in text for text in report.verdict)
    assert judgement["behaviour"][0]["long_divergent_share"] is None
    assert list(plotting.drawings(study.settings, judgement, [])) == ["progress"]
    assert "a loop of its own" in report.notes[0]
    assert not re.search(r"\d steps?\b", repr(report))
    assert "rule.step(x, g)" in report.usage


def timed_study(make_study, monkeypatch, seconds_a_gradient):
    """Return a study whose clock advances by the next of these at each gradient."""
    study = make_study(SQUARE, metric="wall_time", tolerance=1e-3, steps=50)
    instance, ticks = study.runs()[0].instance, []
    signals = instance.signals

    def slow_signals(*arguments):
        ticks.append(next(seconds_a_gradient))
        return signals(*arguments)

    monkeypatch.setattr(instance, "signals", slow_signals)
    monkeypatch.setattr("time.perf_counter", lambda: sum(ticks))
    return study


def test_one_interruption_does_not_change_a_timed_score(make_study, monkeypatch):
    study = timed_study(make_study, monkeypatch, itertools.chain([1, 1000], itertools.repeat(1)))
    assert stepsmith.tune(study, "-0.25*g").score == 12


@pytest.mark.parametrize("is_busy", [False, True])
def test_timings_that_vary_get_a_note_and_give_no_win(make_study, monkeypatch, is_busy):
    # The busy machine slows down all the time, so the rule gains by being timed before its rival.
    seconds = (1.002**k for k in itertools.count()) if is_busy else itertools.repeat(1)
    study = timed_study(make_study, monkeypatch, seconds)
    _, report = judged(study, ("-0.25*g", "edit"), baseline="-0.24*g")
    assert report.outcome == ("tie" if is_busy else "win")
    assert any("tuned to noise" in note for note in report.notes) == is_busy
