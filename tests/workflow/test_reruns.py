"""An edit redoes what depends on it, and nothing else."""

import json
import re
import shutil
import subprocess

import pandas as pd
import pytest
import yaml

import stepsmith
from helpers import ROOT
from workflows import history, journalled, planned, small, snakemake, write_project

METRIC = """
from helper import STEPS

def last(rule, problem):
    x = problem.start
    for _ in range(STEPS):
        x = x + rule(x, problem.gradient(x))
    return abs(problem.gradient(x)).sum()
"""
OWN = small(
    problems=[{"least_squares": {"A": "A.csv", "b": [1, 2]}, "starts": [[1, 1]]}],
    metric={"python": "metric.py:last"},
    tuner={"samples": 20},
    baselines={"max_steps": 10},
    search={"iterations": 2},
    minlp={"solvers": ["baron"]},
)
FINAL = {"publish_results", "draw_plots", "write_report"}
SEARCH = {"draw_design", "evaluate_batch", "iterate_search", "judge_rule"} | FINAL

pytestmark = pytest.mark.xdist_group("reruns")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished run, with a workflow of its own to edit, and a copy to restore it from."""
    base = tmp_path_factory.mktemp("reruns")
    folder = write_project(base / "run", plain=small(), own=OWN)
    (folder / "A.csv").write_text("1,0.5\n0,2\n")
    (folder / "metric.py").write_text(METRIC)
    (folder / "helper.py").write_text("STEPS = 3\n")
    for name in ("rules", "scripts", "envs", "profiles"):
        shutil.copytree(
            ROOT / name, folder / "workflow" / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copy(ROOT / "Snakefile", folder / "workflow")
    output = snakemake(folder, root=folder / "workflow")
    shutil.copytree(folder, base / "copy", symlinks=True)
    return folder, output


@pytest.fixture
def folder(finished):
    folder = finished[0]
    shutil.rmtree(folder)
    shutil.copytree(folder.with_name("copy"), folder, symlinks=True)
    return folder


def redone(folder):
    return planned(folder, folder / "workflow")


def of(study, rules):
    return {(rule, study) for rule in rules}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_results(finished, folder):
    results = folder / "results" / "plain"
    best = json.loads((results / "best_rule.json").read_text())
    study = stepsmith.load_study(folder / "plain.yaml")
    assert stepsmith.tune(study, best["rule"]).score == best["score"]
    assert f"discovered rule: {best['score']:.6g} in tuning" in finished[1]
    assert {path.stem for path in (results / "plots").glob("*.png")} == {
        "convergence",
        "progress",
        "held_out",
        "latent",
    }
    assert {"gradient descent", "Adam", "L-BFGS-B"} <= set(
        pd.read_csv(results / "baselines.csv")["method"]
    )
    assert json.loads((folder / "results/own/minlp/baron.json").read_text())["rule"] is None
    assert len(list((folder / "results/_shared/vae").glob("*.npz"))) == 1

    found = stepsmith.search(study)
    assert found.best.rule == best["rule"]
    assert found.history["score"].tolist() == history(folder, "plain")["score"].tolist()


def test_comments_key_order_and_dates_run_nothing(folder):
    assert "Nothing to be done" in snakemake(folder, root=folder / "workflow")
    reordered = dict(reversed(small().items()))
    (folder / "plain.yaml").write_text("# a comment\n" + yaml.safe_dump(reordered, sort_keys=False))
    (folder / "A.csv").touch()
    assert redone(folder) == set()


def test_more_iterations_run_only_the_new_ones(folder, tmp_path):
    before = journalled(folder, "plain")
    edit(folder / "plain.yaml", "iterations: 5", "iterations: 10")
    assert redone(folder) == of("plain", {"iterate_search", "judge_rule"} | FINAL)
    snakemake(folder, root=folder / "workflow")
    assert (len(before), len(journalled(folder, "plain"))) == (9, 14)

    # One long run, with its jobs cut differently, on one core.
    whole = write_project(
        tmp_path, plain=small(search={"iterations": 10, "block": 50, "shards": 1})
    )
    snakemake(whole, "-c1", "--until", "publish_results")
    pd.testing.assert_frame_equal(history(folder, "plain"), history(whole, "plain"))


def test_a_plot_setting_redraws_only(folder):
    edit(folder / "plain.yaml", "dpi: 50", "dpi: 60")
    assert redone(folder) == of("plain", {"draw_plots", "write_report"})


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("own.yaml", "steps: 3", "steps: 4"),
        ("A.csv", "0.5", "0.6"),
        ("metric.py", ".sum()", ".max()"),
        ("helper.py", "3", "4"),
    ],
)
def test_an_edited_problem_redoes_its_scoring_alone(folder, file, old, new):
    edit(folder / file, old, new)
    assert redone(folder) == of("own", SEARCH | {"tune_baselines", "solve_minlp"})


@pytest.mark.parametrize(
    ("module", "rules"),
    [
        ("_reporting/plots.py", {"draw_plots", "write_report"}),
        ("_reporting/page.html.template", {"write_report"}),
        ("_goals/rule/tuning/minlp/model.py", {"solve_minlp"} | FINAL),
        ("_goals/rule/export/code.torch.template", {"publish_results", "write_report"}),
        ("_search/surrogate.py", SEARCH),
        (
            "_goals/rule/tuning/backends/native/driver.py",
            SEARCH | {"tune_baselines", "solve_minlp"},
        ),
        ("_latent/training.py", SEARCH | {"train_vae"}),
    ],
)
def test_an_edited_module_redoes_the_stages_that_use_it(folder, module, rules):
    with (folder / "workflow/scripts/stepsmith" / module).open("a") as stream:
        stream.write("\n# edited\n")
    assert {rule for rule, _ in redone(folder)} == rules


def test_going_back_never_leaves_other_settings_results(folder):
    first = history(folder, "plain")
    edit(folder / "plain.yaml", "iterations: 5", "iterations: 2")
    snakemake(folder, root=folder / "workflow")
    assert len(history(folder, "plain")) == 6
    edit(folder / "plain.yaml", "iterations: 2", "iterations: 5")
    shutil.rmtree(folder / ".snakemake")  # so that Snakemake has only dates to go by
    snakemake(folder, root=folder / "workflow")
    pd.testing.assert_frame_equal(history(folder, "plain"), first)


def test_snakemakes_own_report(folder):
    snakemake(folder, "--report", "all.html", root=folder / "workflow")
    assert "Every evaluation of the search" in (folder / "all.html").read_text()


def test_a_mistyped_setting_stops_the_run_before_any_job(folder):
    (folder / "config.yaml").write_text("studies: [plain.yaml]\nsearch:\n  iteration: 3\n")
    output = snakemake(folder, root=folder / "workflow", succeeds=False)
    assert (
        "config.yaml, line 3: search.iteration: unknown key; did you mean 'iterations'?" in output
    )
    assert "Traceback" not in output


def test_results_from_other_code_say_so_until_the_search_starts_afresh(finished, folder):
    def rerun():
        output = snakemake(folder, "--config", "studies=[plain.yaml]", root=folder / "workflow")
        evidence = json.loads((folder / "results/plain/evidence.json").read_text())
        return evidence["replayed"], output, (folder / "results/plain/report.html").read_text()

    assert "other code" not in finished[1]
    with (folder / "workflow/scripts/stepsmith/_search/acquisition.py").open("a") as stream:
        stream.write("\n# edited\n")
    replayed, output, page = rerun()
    assert replayed == {"proposals": 9, "fits": 0}
    assert "9 of the 9 proposals were made by other code" in output and "by other code" in page
    assert "rm -r plain/work" in page
    subprocess.run(re.search("`(rm -r .*)`", output)[1], shell=True, check=True, cwd=folder)
    replayed, output, page = rerun()
    assert replayed == {"proposals": 0, "fits": 0} and "other code" not in output + page
