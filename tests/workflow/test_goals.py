"""The other goals go through the workflow as rules do: killed, resumed, edited and read."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
import time

import mpmath
import pandas as pd
import pytest
import yaml

import stepsmith
import toolchains
from browser import load_cleanly
from entries import main, read_study
from manual import assert_evidence_is_described
from stepsmith._settings.layers import chosen_defaults
from workflows import command, history, journalled, planned, snakemake, tiny, write_project

NAME = '=1+1 <img src=x> */ """ $\\oops$ `a`\nb'
GOALS = [
    pytest.param(goal, marks=pytest.mark.xdist_group(goal))
    for goal in ("kernel", "solver", "fitter")
]
FINAL = {"judge_rule", "publish_results", "draw_plots", "write_report"}


@pytest.fixture(scope="module", params=GOALS)
def resumed(request, tmp_path_factory):
    """A study, and the folder of its run, which was killed in the middle of its search."""
    study = tiny(request.param)
    study["problems"][0]["name"] = NAME
    folder = write_project(tmp_path_factory.mktemp(request.param), s=study)
    with subprocess.Popen(
        command(folder, "-c2"), start_new_session=True, stderr=subprocess.DEVNULL
    ) as run:
        try:
            while len(journalled(folder, "s")) <= study["search"]["initial"]:
                assert run.poll() is None
                time.sleep(0.02)
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    assert len(journalled(folder, "s")) < study["search"]["initial"] + study["search"]["iterations"]
    snakemake(folder)
    return study, folder


def test_a_resumed_run_is_the_python_interfaces_undisturbed_one(resumed, tmp_path):
    study, folder = resumed
    found = stepsmith.search(stepsmith.load_study(folder / "s.yaml"))
    assert sorted(journalled(folder, "s")) == sorted(found.history["form"])  # each exactly once
    assert history(folder, "s")["score"].tolist() == found.history["score"].tolist()
    best = json.loads((folder / "results/s/best_rule.json").read_text())
    assert (best["form"], best["score"]) == (found.best.form, found.best.score)
    found.export(tmp_path)
    name = f"{study['goal']['kind']}.py".replace("fitter", "fit")
    assert (tmp_path / name).read_text() == (folder / "results/s/export" / name).read_text()
    compile((tmp_path / name).read_text(), name, "exec")


@pytest.mark.parametrize("title", toolchains.PROGRAMS)
@pytest.mark.parametrize("resumed", GOALS[:1], indirect=True)
def test_the_pages_program_in_each_language_runs_as_printed(resumed, title, tmp_path):
    toolchains.require(toolchains.PROGRAMS[title])
    results = resumed[1] / "results/s"
    export = shutil.copytree(results / "export", tmp_path / "export")
    page = (results / "report.html").read_text()
    snippet = html.unescape(re.search(rf"(?s)>{title}</summary><pre>(.*?)</pre>", page)[1])
    z = float(re.search(r"kernel_safe\(([\d.]+)", snippet)[1])
    true = float(mpmath.lambertw(z))
    assert toolchains.numbers_printed_by(snippet, tmp_path) == pytest.approx([true], rel=1e-6)
    header = (export / f"kernel{toolchains.BY_TITLE[title].ending}").read_text()[:2000]
    header = " ".join(re.sub(r"(?m)^\W+", "", header).split())
    assert "Domain: 0.5 <= z <= 4.0" in header and "relative error is at most" in header


@pytest.mark.parametrize("resumed", GOALS[:1], indirect=True)
def test_a_kernel_comes_with_right_answers(resumed):
    table = pd.read_csv(resumed[1] / "results/s/export/kernel_test.csv")
    assert list(table) == ["z", "w", "w_tolerance"] and len(table) > 50
    assert [*table.w] == pytest.approx([float(mpmath.lambertw(z)) for z in table.z], rel=1e-14)


def test_an_edit_redoes_only_what_it_touches(resumed):
    study, folder = resumed

    def redone(**changes):
        (folder / "s.yaml").write_text("# a comment\n" + yaml.safe_dump(study | changes))
        return {rule for rule, _ in planned(folder)}

    longer = study["search"] | {"iterations": study["search"]["iterations"] + 2}
    assert redone(search=longer) == FINAL | {"iterate_search"}
    assert redone(plots={"dpi": 60}) == {"draw_plots", "write_report"}
    other = study["goal"] | ({"effort": 0.1} if "effort" in study["goal"] else {"max_error": 1e-5})
    assert redone(goal=other) & {"evaluate_batch", "train_vae"} == {"evaluate_batch"}
    if study["goal"]["kind"] != "solver":
        assert redone(goal=study["goal"] | {"name": "w0"}) == {"publish_results", "write_report"}
    assert redone() == set()


def test_the_manual_describes_every_key_of_the_evidence(resumed):
    assert_evidence_is_described(resumed[1] / "results/s")


def test_the_page_opens_with_the_decision(resumed, tmp_path):
    shown = load_cleanly(resumed[1] / "results/s/report.html", tmp_path)
    places = [shown.index(word) for word in ("Gain", "Limits", "How to call it", "Plots")]
    assert (places, "<code>" in shown) == (sorted(places), False)


@pytest.mark.parametrize("goal", ["rule", "kernel", "fitter", "solver"])
def test_each_goal_has_a_short_valid_starter(goal, tmp_path):
    path = tmp_path / "s.yaml"
    assert main(["init", str(path), "--goal", goal]) == 0
    assert stepsmith.load_study(path).settings.goal.kind == goal
    assert len(path.read_text().splitlines()) < 40


def test_a_goals_defaults_give_way_only_to_what_the_user_chose(caplog):
    study = {key: value for key, value in tiny("kernel").items() if key != "search"}
    own = stepsmith.load_study(study).settings.search
    shipped = {"search": {"initial": 10, "iterations": 40}, "grammar": {"max_size": 3}}
    assert own.iterations != 40
    assert read_study(study, chosen_defaults(shipped)).settings == read_study(study).settings
    assert read_study(study, {"search": {"iterations": 7}}).settings.search.iterations == 7
    assert not caplog.text
    assert stepsmith.load_study(study | {"steps": 3}).settings.steps != 3
    assert "steps: ignored, since the goal is a kernel" in caplog.text
