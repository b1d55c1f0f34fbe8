import json

import numpy as np
import pandas as pd
import pytest

import stepsmith
from entries import space_of
from helpers import judgement_of
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence.baselines import tune_baselines
from stepsmith._goals.rule.tuning.backends import cost
from stepsmith._goals.rule.tuning.imitation import Imitation
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal
from stepsmith._search.records import Proposal
from stepsmith._search.runner import advance, design, make_method

VALLEY = {"objective": "x1^2/2 + 5*x2^2 + 30*x3^2 + x1^4/4", "starts": [[1, 1, 1], [-1, 0.5, 0.2]]}
LARGE = {
    "depth": 3,
    "operators": ["+", "*", "/", "abs", "dot"],
    "operands": ["g", "dx", "dg", "k", "c"],
}
MOMENTUM = "-0.02*g + 0.6*dx"


@pytest.fixture
def starved(make_study, monkeypatch):
    monkeypatch.setattr(cost, "_TUNING_SECONDS", 1e-6)
    return make_study(
        VALLEY,
        steps=15,
        grammar=LARGE,
        tuner={"samples": 400},
        vae={"trees": 300, "train": 200, "iterations": 30},
        search={"guesses": ["c*g", "c*g + c*dx"], "initial": 3, "iterations": 9, "batch": 3},
    )


@pytest.mark.parametrize(
    ("form", "constants"),
    [("c*g + c*dx + c*dg*k", [-0.02, 0.6, 0]), ("(c + c/k)*(c*dx + g)", [-0.02, 0, -30])],
)
def test_imitation_recovers_a_nested_rule(starved, form, constants):
    study = starved.changed(bounds={"constants": (-50, 50)})
    with np.errstate(all="ignore"):
        imitation = Imitation(study, Rule.of(study, form), MOMENTUM)
        best = min(imitation.closest(), key=lambda c: np.abs(imitation.misses(c)).sum())
    np.testing.assert_allclose(best, constants, atol=1e-6)


def test_imitation_of_inner_products_from_a_sample_of_coordinates(make_study):
    objective = " + ".join(f"{1 + i / 100}*x{i}^2" for i in range(1, 201))
    study = make_study({"objective": objective, "starts": {"fill": 1}})
    with np.errstate(all="ignore"):
        imitation = Imitation(
            study, Rule.of(study, "c*g + c*norm(g) + c*dx"), "-0.2*g + 0.001*norm(g)"
        )
        np.testing.assert_allclose(imitation.closest()[0], [-0.2, 0.001, 0], atol=1e-9)


def test_a_wider_form_beats_its_warm_start_on_any_number_of_threads(starved):
    start = tune_rule(starved, Rule.of(starved, "c*g + c*dx"))
    rule = Rule.of(starved, "c*g + c*dx + c*dx/k + c*dg")
    one, two = (tune_rule(starved, rule, threads, [start.rule]) for threads in (1, 2))
    assert one.constants == two.constants
    assert one.score < start.score


def test_a_warm_start_reaches_the_known_optimum(make_study):
    study = make_study(
        {"objective": "x1^2/2", "starts": [[1]]},
        {"objective": "10*x1^2/2", "starts": [[0.1]]},
        aggregate="max",
        tuner={"samples": 400},
    )
    fit = tune_rule(study, Rule.of(study, "c*g"), 1, ["-0.1*g"])
    assert fit.constants[0] == pytest.approx(-2 / 11, abs=1e-3)


def test_a_warm_start_that_takes_no_step(make_study):
    study = make_study({"objective": "x1^2", "starts": [[0]]}, tuner={"samples": 100})
    assert tune_rule(study, Rule.of(study, "c*g"), 1, ["-0.5*g"]).score == 0


def test_the_journal_keeps_warm_starts_apart(starved):
    journal = Journal()
    proposals = [Proposal("c*dx + c*g", "edit", warm_starts=t) for t in ((), (MOMENTUM,))]
    for proposal in proposals:
        (entry,) = Evaluator(space_of(starved), journal=journal).evaluate([proposal])
        alone = tune_rule(starved, Rule.of(starved, proposal.form), 1, proposal.warm_starts)
        assert entry.fit.constants == alone.constants


def test_only_a_starved_tuner_gets_warm_starts(starved):
    for samples, expected in ((400, True), (20_000, False)):
        study = starved.changed(tuner={"samples": samples}, search={"method": "evolution"})
        evaluator = Evaluator(space_of(study))
        first = evaluator.evaluate(design(space_of(study), 0))
        last = advance(make_method(space_of(study), 0, None), evaluator, first, 4)[-1]
        assert bool(last.proposal.warm_starts) == expected


def test_a_small_budget_on_cheap_scores_is_not_starved(make_study):
    assert not cost.is_starved(make_study(VALLEY, tuner={"samples": 400}))


def test_baselines_of_a_starved_study_get_more_samples_and_so_do_its_guesses(starved):
    study = starved.changed(tuner={"samples": 30}, search={"guesses": "classical"})
    (guess,) = Evaluator(space_of(study)).evaluate([Proposal("c*dx + c*g", "guess")])
    baselines = tune_baselines(study)
    assert baselines["heavy ball"].score < guess.fit.score
    assert judgement_of(study, [guess], baselines)["best"]["rule"] == baselines["heavy ball"].rule


def test_the_trust_region_search_improves_on_its_guesses_and_repeats(starved):
    times = ["seconds", "proposal_seconds"]
    history = stepsmith.search(starved, "guided_bo").history.drop(columns=times)
    assert (history["origin"] == "extension").sum() >= 4
    assert history["origin"].isin(["edit", "latent neighbour"]).any()
    assert history["form"].is_unique
    assert history["score"].min() < history["score"][:3].min()
    shorter = stepsmith.search(starved.changed(search={"iterations": 5}), "guided_bo").history
    pd.testing.assert_frame_equal(shorter.drop(columns=times).astype(str), history[:8].astype(str))


def test_warm_starts_are_stored_under_the_key_of_the_first_release():
    proposal = Proposal("c*g", "edit", warm_starts=(MOMENTUM,))
    record = json.loads(json.dumps(proposal.to_record()))
    assert record["teachers"] == [MOMENTUM]
    assert Proposal.from_record(record) == proposal
