"""Several search methods and seeds in one study."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import stepsmith
from entries import judge_of, main, read_study, settings_of, space_of
from helpers import BOWL, ROOT, STUDIES
from stepsmith import StudyError
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal
from stepsmith._search.records import Search, history_rows
from stepsmith._search.runner import run_search
from stepsmith._workflow.plan import StudyPlan
from workflows import history, small, snakemake, tiny, write_project

TIMES = ["seconds", "proposal_seconds"]


def plan_of(**search):
    return StudyPlan(read_study(small(search=search)), "results", ROOT / "scripts")


def test_one_method_is_a_plain_string_however_it_is_written():
    plain, listed = (read_study(small(search={"method": m})) for m in ("random", ["Random"]))
    assert listed.settings.search.method == "random"
    assert listed.settings.model_dump_json() == plain.settings.model_dump_json()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ([], r"search\.method: this list is too short"),
        (["random", "RANDOM"], r"search\.method: 'random' is listed twice"),
        (["random", "guided"], r"search\.method\[1\]: unknown value 'guided'"),
        ({"a": 1}, r"search\.method: expected one value or a list"),
    ],
)
def test_a_bad_list_of_methods_is_refused(method, message):
    with pytest.raises(StudyError, match=message):
        read_study(small(search={"method": method}))


def test_each_listed_method_is_checked_as_it_is_alone():
    deep = small(search={"method": ["random", "exhaustive"]}, grammar={"depth": 4})
    with pytest.raises(StudyError, match="exhaustive search takes"):
        stepsmith.search(stepsmith.load_study(deep))
    many = {"seed": list(range(1000)), "iterations": 60, "batch": 1, "block": 1}
    read_study(small(search=many))
    with pytest.raises(StudyError, match="124,000 jobs"):
        read_study(small(search=many | {"method": ["random", "evolution"]}))


@pytest.mark.parametrize("method", ["guided_bo", "latent_bo", "random", "exhaustive"])
def test_a_methods_files_and_jobs_do_not_depend_on_the_other_methods_or_seeds(method):
    alone = plan_of(method=method)
    together = plan_of(method=["latent_bo", "exhaustive", "random", "guided_bo"], seed=[0, 7])
    (own,) = alone.searches
    assert together.search(own.key).final_history(0) == own.final_history(0)
    assert together.search(own.key).weights == own.weights
    assert together.params("search", own.key) == alone.params("search", own.key)
    assert together.params("search", own.key)["settings"]["search"]["method"] == method
    assert together.keys["judgement"] != alone.keys["judgement"]
    assert len(together.final_histories()) == 3 * 2 + 1  # exhaustive search needs one seed


def test_the_judge_is_told_the_guesses():
    """It gives a guess that is also a baseline the better constants, as `stepsmith.search` does."""
    plan = plan_of(guesses=["c*g"])
    told = settings_of(plan.params("judgement", plan.keys["judgement"])["settings"])
    assert told.search.guesses == ["c*g"]


def test_each_search_of_a_list_is_the_one_that_it_is_alone():
    study = stepsmith.load_study(small(search={"method": ["evolution", "random"], "seed": [1, 2]}))
    together = stepsmith.search(study).history.drop(columns=TIMES)
    alone = [
        stepsmith.search(study, method, seed).history.drop(columns=TIMES)
        for method in ("evolution", "random")
        for seed in (1, 2)
    ]
    assert together.to_csv(index=False) == pd.concat(alone).to_csv(index=False)
    assert together.groupby(["search", "seed"]).size().tolist() == [9] * 4


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["kernel", "fitter", "solver"])
def test_the_other_goals_take_a_list_too(goal):
    given = tiny(goal)
    given["search"] |= {"method": ["random", "evolution"], "iterations": 2}
    found = stepsmith.search(stepsmith.load_study(given))
    random, evolution = (rows for _, rows in found.history.groupby("search", sort=False))
    assert len(random) == len(evolution) == given["search"]["initial"] + 2
    assert random["score"].tolist()[:-2] == evolution["score"].tolist()[:-2]  # one initial design
    assert found.best.rule


def test_a_fit_from_the_journal_is_charged_its_tuning_time(tmp_path, monkeypatch):
    space = space_of(read_study(small(search={"method": "random"})))
    first = run_search(space, 0, None, journal=Journal(tmp_path))
    monkeypatch.setattr(space, "tune", None)  # so that the second can only look its fits up
    second = Evaluator(space, journal=Journal(tmp_path)).evaluate([e.proposal for e in first])
    charged = [row["seconds"] for row in history_rows(second, Search("evolution", 0))]
    assert charged == [entry.fit.seconds for entry in first]
    assert min(charged) > 0


@pytest.mark.slow
def test_a_proof_rests_on_the_exhaustive_search_alone():
    study = stepsmith.load_study(
        small(
            problems=[BOWL],
            grammar={"depth": 1, "operators": ["*"], "operands": ["g", "c"]},
            search={"initial": 2, "iterations": 0},
            tuner={"method": "certified"},
        )
    )
    assert not stepsmith.search(study, ["random", "evolution"]).proved
    found = stepsmith.search(study, ["random", "exhaustive"])
    proof, forms = found._judge.judgement["proof"], found.history.groupby("search").size()
    assert found.proved and proof["forms"] == forms["exhaustive"] > forms["random"]
    # One form without a bound costs the proof, whatever the other searches have bounded.
    judge = found._judge
    histories = dict(judge.histories)
    first, *others = histories[Search("exhaustive", 0)]
    unbounded = replace(first, fit=replace(first.fit, lower_bound=-1.0))
    histories[Search("exhaustive", 0)] = [unbounded, *others]
    assert not judge_of(judge.space, 1, histories).is_proved


def test_check_lists_each_method(tmp_path, capsys):
    study = small(search={"method": ["random", "exhaustive"]}, grammar={"depth": 1})
    assert main(["check", str(write_project(tmp_path, s=study) / "s.yaml")]) == 0
    printed = capsys.readouterr().out
    forms = re.search(r"(\d+) distinct forms", printed)[1]
    assert "random, 9 evaluations" in printed and f"exhaustive, {forms} evaluations" in printed


def test_three_methods_and_twenty_seeds_are_one_command(tmp_path):
    search = {"method": ["guided_bo", "latent_bo", "random"], "seed": list(range(20))}
    options = f"studies=[{STUDIES / 'paper_case_1.yaml'}]", f"override={{search: {search}}}"
    output = snakemake(tmp_path, "search", "-n", "--config", *options)
    assert output.count("rule iterate_search:") == 3 * 20
    assert output.count("rule train_vae:") == 1
    assert "judge_rule" not in output and "solve_minlp" not in output


@pytest.mark.slow
def test_adding_a_method_and_a_seed_reruns_no_search(tmp_path):
    search = {"method": "random", "seed": 1, "shards": 1, "block": 9}
    folder = write_project(tmp_path, s=small(search=search))
    snakemake(folder, "search")

    def dates():
        return {
            path: path.stat().st_mtime_ns for path in folder.glob("*/s/work/search/*/*/*.json*")
        }

    before = dates()
    write_project(
        folder, s=small(search=search | {"method": ["latent_bo", "random"], "seed": [1, 2]})
    )
    output = snakemake(folder)
    assert dates().items() > before.items() and before
    assert "Scores of `latent_bo` over 2 seeds" in output

    expected = stepsmith.search(stepsmith.load_study(folder / "s.yaml")).history
    columns = ["search", "seed", "evaluation", "score"]
    assert history(folder, "s")[columns].equals(expected[columns])
    results = folder / "results" / "s"
    searches = pd.read_csv(results / "searches.csv", index_col=["search", "seed"])
    best = expected.groupby(["search", "seed"])["score"].min()
    assert searches["score"].to_dict() == pytest.approx(best.to_dict())
    assert "Invalid trees" in (results / "report.html").read_text()
    assert (results / "plots" / "progress.pdf").is_file()
