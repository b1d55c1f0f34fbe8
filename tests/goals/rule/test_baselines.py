"""Each baseline is the textbook method of that name, with constants that the method allows."""

import numpy as np
import pytest

import stepsmith
from helpers import ROOT
from stepsmith._goals.rule.evidence.baselines import tune_baselines


@pytest.fixture(scope="module")
def case_1(cases):
    return tune_baselines(cases[1])


def mean_gradient_norm(study, solve):
    """Return the study's score of `solve(gradient, start)`, which gives a run's last point."""
    norms = []
    for run in study.runs():

        def gradient(x, run=run):
            return run.instance.signals(x, ("g",))["g"]

        norms.append(np.abs(gradient(solve(gradient, run.start))).sum())
    return np.mean(norms)


def test_tuned_adam_is_an_adam_that_torch_accepts(cases, case_1):
    import torch

    step, first, second = case_1["Adam"].constants

    def solve(gradient, start):
        x = torch.tensor(start, requires_grad=True)
        optimizer = torch.optim.Adam([x], lr=-step, betas=(1 - first, 1 - second))
        for _ in range(5):
            x.grad = torch.tensor(gradient(x.detach().numpy().copy()))
            optimizer.step()
        return x.detach().numpy()

    assert mean_gradient_norm(cases[1], solve) == pytest.approx(case_1["Adam"].score, rel=1e-6)
    assert case_1["Adam"].score == pytest.approx(0.096, abs=0.001)


def test_momentum_is_below_one_and_steps_go_downhill(case_1):
    momentum, step = case_1["heavy ball"].constants
    assert step < 0 <= momentum < 1
    step, momentum = case_1["Nesterov"].constants
    assert step < 0 <= momentum < 1


def test_nesterov_gets_no_negative_momentum_even_where_that_scores_better():
    # With no range, the best momentum on this study is -2.3.
    study = stepsmith.load_study(ROOT / "tests" / "data" / "release_1" / "guided.yaml")
    step, momentum = tune_baselines(study)["Nesterov"].constants
    assert step < 0 <= momentum < 1


def test_a_step_length_is_not_held_back_by_the_searchs_bounds(make_study):
    study = make_study({"objective": "1e-3*x1^2/2", "starts": [[1]]}, steps=1)
    assert tune_baselines(study)["gradient descent"].constants == pytest.approx([-1000], rel=1e-3)


@pytest.mark.parametrize("slope", [0.5, 3])
def test_relaxation_follows_the_slope_of_the_map(make_study, slope):
    problem = {"equations": [f"{slope}*x1 + 1"], "starts": [[0]]}
    fits = tune_baselines(make_study(problem, task="fixed_point", steps=1))
    relaxation = 1 / (1 - slope)
    assert fits["fixed-point iteration"].constants == pytest.approx([relaxation], rel=1e-4)
    assert fits["heavy ball"].constants[1] == pytest.approx(relaxation, rel=1e-4)
