"""One record of a comparison gives the outcome, the sentence, the table's cell and the advice."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stepsmith._goals.kernel.evidence import verdict as kernel_verdict
from stepsmith._judging.bootstrap import paired_interval
from stepsmith._reporting.comparison import Comparison, Margin, Quantity, advice, running_time

ADAM = Comparison(
    subject="the rule",
    opponent="Adam",
    quantity=Quantity("mean gradient norm after 5 steps"),
    where="On held-out instances",
    value=1.26,
    opponent_value=0.042,
    ratio=0.042 / 1.26,
    margin=Margin(loss=1 / 1.1, win=1.1),
)


@pytest.mark.parametrize(
    ("figures", "outcome", "ending"),
    [
        ({"ratio": 2.0}, "win", "is 2x better."),
        ({"ratio": 0.5}, "loss", "is 2x worse."),
        ({"ratio": 1.0}, "tie", "is as good."),
        ({"ratio": 1.1}, "tie", "is 1.1x better, which counts as a tie."),
        ({"ratio": 2.0, "interval": (1.5, 3.0)}, "win", "(95% interval 1.5x to 3x)."),
        ({"ratio": 2.0, "interval": (1.05, 3.0)}, "tie", "which counts as a tie."),
        ({"ratio": 2.0, "interval": (0.9, 3.0)}, "tie", "which is not significant."),
        ({"ratio": 0.5, "interval": (0.25, 0.8)}, "loss", "2x worse (95% interval 1.25x to 4x)."),
        ({"ratio": 0.5, "interval": (0.25, 1.25)}, "tie", "0.8x to 4x), which is not significant."),
        ({"ratio": 9.0, "interval": (0, math.inf)}, "tie", "too few instances to be significant."),
        ({"ratio": 2.0, "noise": 1.5}, "tie", "within the noise of the measurement."),
        ({"ratio": 3.0, "noise": 1.5}, "win", "is 3x better."),
    ],
)
def test_a_win_or_a_loss_needs_the_whole_interval_beyond_the_margin(figures, outcome, ending):
    compared = replace(ADAM, **figures)
    assert compared.outcome == outcome
    assert compared.sentence.endswith(ending)


def test_the_sentence_names_the_metric_the_opponent_and_both_values():
    assert replace(ADAM, role="the best baseline").sentence == (
        "On held-out instances, the rule's mean gradient norm after 5 steps is 1.26, and that of"
        " Adam, the best baseline, is 0.042: the rule is 30x worse."
    )
    assert ADAM.cell == ("Adam", "30x worse")


def test_times_are_shown_in_their_units():
    times = {"value": 241.45, "opponent_value": 1_778_089.0, "ratio": 7364.2}
    sentence = replace(ADAM, quantity=running_time("time"), **times).sentence
    assert "is 241 ns, and that of Adam is 1.78 ms: the rule is 7,360x faster." in sentence


def test_an_opponent_that_was_stopped_early_gives_bounds():
    stopped = replace(ADAM, is_lower_bound=True, ratio=2.0, interval=(1.5, math.inf))
    assert "at least 0.042: the rule is at least 2x better (95% interval 1.5x or more)" in (
        stopped.sentence
    )
    behind = replace(stopped, ratio=0.5, interval=(0.25, math.inf))
    assert behind.outcome == "tie"
    assert "at most 2x worse (95% interval 4x or less)" in behind.sentence


def test_only_a_win_is_recommended():
    assert advice("win", "Adam") == "Use it."
    assert "see the warnings" in advice("win", "Adam", has_warnings=True)
    assert advice("tie", "Adam") == "Do not switch: Adam does about as well."
    assert advice("loss", "Adam") == "Do not switch: Adam does better."
    assert advice("tie", None) == "Do not rely on it."


@pytest.mark.parametrize(
    ("cost", "other", "outcome"), [(10, 11, "win"), (20, 21, "tie"), (11, 10, "loss")]
)
def test_a_kernels_ratio_of_costs_may_lie_exactly_on_the_margin(cost, other, outcome):
    opponent = {"method": "1 Newton step", "kind": "unrolled", "cost": other, "ratio": other / cost}
    race = {"timings": [{"note": ""}], "cost": cost, "opponent": opponent, "matches_table": False}
    assert kernel_verdict.outcome(race, may_win=True) == outcome
    assert kernel_verdict.outcome(race, may_win=False) != "win"


def test_the_bootstrap_draws_within_each_stratum():
    values = np.random.default_rng(0).normal(size=200)
    values[100:] += 1000  # draws across the strata would widen the interval 500 times
    low, high = paired_interval(lambda drawn: values[drawn].mean(), [100, 100])
    assert low < values.mean() < high
    assert high - low == pytest.approx(2 * 1.96 / math.sqrt(200), rel=0.15)
