"""What is stored is reused once it is confirmed, and only then."""

from dataclasses import replace

import pytest

from entries import space_of
from helpers import BOWL
from stepsmith._goals.rule.tuning import prover
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal, Trail
from stepsmith._search.records import Evaluation, Proposal, count_replayed

FORM = [Proposal("c*g", "guess")]


@pytest.mark.parametrize(
    ("changes", "is_reused"),
    [({}, True), ({"score": 1e-3}, False), ({"rule": "-0.01*g"}, False), ({"rule": "?"}, False)],
)
def test_a_stored_fit_is_scored_again(make_study, tmp_path, changes, is_reused):
    space = space_of(make_study(BOWL))
    true = space.tune("c*g")
    Journal(tmp_path / "j").add("fast: c*g", replace(true, seconds=1234.0, **changes))
    for _ in range(2):  # the second time, the journal also holds what the first made of it
        (entry,) = Evaluator(space, journal=Journal(tmp_path / "j")).evaluate(FORM)
        assert (entry.fit.score, entry.fit.seconds == 1234.0) == (true.score, is_reused)
    assert len(list((tmp_path / "j").iterdir())) == 2 - is_reused


def test_a_stored_proof_needs_the_same_prover(make_study, tmp_path, monkeypatch):
    space = space_of(make_study(BOWL, tuner={"method": "certified"}))

    def journals_after_a_run():
        Evaluator(space, journal=Journal(tmp_path / "j")).evaluate(FORM)
        return len(list((tmp_path / "j").iterdir()))

    assert (journals_after_a_run(), journals_after_a_run()) == (1, 1)
    monkeypatch.setattr(prover, "PROVER_VERSION", prover.PROVER_VERSION + 1)
    assert (journals_after_a_run(), journals_after_a_run()) == (2, 2)


@pytest.mark.parametrize(
    ("fault", "is_kept"),
    [("import absent_package", False), ("raise ValueError('it raised ImportError')", True)],
)
def test_a_failure_is_kept_unless_a_package_is_missing(make_study, tmp_path, fault, is_kept):
    source = f"def f(x):\n    if abs(x[0] - 1) > 0.01:\n        {fault}\n    return x @ x, 2*x\n"
    (tmp_path / "f.py").write_text(source)
    space = space_of(make_study({"python": "f.py:f", "starts": [[1]]}))
    (entry,) = Evaluator(space, journal=Journal(tmp_path / "j")).evaluate([Proposal("-g", "guess")])
    assert "the Python function raised" in entry.fit.note
    assert bool(list(tmp_path.glob("j/*"))) == is_kept


def test_a_changed_search_follows_the_old_trail_to_its_end(tmp_path):
    old, new = ([Proposal(form, "edit") for form in forms] for forms in ("ab", "xy"))
    assert Trail(tmp_path).follow(4, 6, lambda: old) == old
    assert Trail(tmp_path).follow(4, 7, lambda: new) == old
    assert Trail(tmp_path).follow(6, 8, lambda: new) == new


def test_what_other_code_stored_is_marked(make_study, tmp_path):
    space = space_of(make_study(BOWL))

    def replayed(code):
        proposals = Trail(tmp_path / "t", code).follow(0, 1, lambda: FORM)
        history = Evaluator(space, journal=Journal(tmp_path / "j", code)).evaluate(proposals)
        return count_replayed([Evaluation.from_record(entry.to_record()) for entry in history])

    assert replayed("old") == replayed("old") == {"proposals": 0, "fits": 0}
    assert replayed("new") == {"proposals": 1, "fits": 1}
