"""The workflow's other shapes: as a module, fanned out, with a proof, and with nothing found."""

import json
import re

import pytest
import yaml

import stepsmith
from helpers import BOWL, ROOT
from workflows import history, small, snakemake, write_project


def test_as_a_module_with_a_proof_and_with_nothing_feasible(tmp_path):
    exhaustive = small(
        problems=[BOWL],
        grammar={"depth": 1},
        search={"method": "exhaustive"},
        tuner={"method": "certified"},
        minlp={"solvers": ["scip"], "time_limit": 1},
    )
    hopeless = small(
        problems=[BOWL],
        grammar={"depth": 0, "operands": ["x", "g"]},
        search={"method": "random", "shards": 1},
        steps=9,
    )
    folder = write_project(tmp_path, proof=exhaustive, hopeless=hopeless)
    (folder / "config.yaml").write_text(
        yaml.safe_dump({"theirs": 1, "rules": {"studies": ["proof.yaml", "hopeless.yaml"]}})
    )
    (folder / "Snakefile").write_text(
        'configfile: "config.yaml"\nmodule discovery:\n    snakefile:'
        f' {str(ROOT / "Snakefile")!r}\n    config: config["rules"]\nuse rule * from discovery as'
        " discovery_*\n"
    )
    snakemake(folder, root=folder)
    results = folder / "results"
    assert "proved best in the whole grammar" in (results / "proof" / "summary.txt").read_text()
    assert json.loads((results / "proof" / "best_rule.json").read_text())["status"] == "optimal"
    assert json.loads((results / "proof" / "minlp" / "scip.json").read_text())["binaries"] == 12
    assert "No feasible rule was found" in (results / "hopeless" / "report.html").read_text()
    nothing = json.loads((results / "hopeless" / "best_rule.json").read_text())
    assert (nothing["status"], nothing["score"]) == ("none_found", None)


@pytest.mark.slow
def test_seeds_and_batches_fan_out_through_a_generic_scheduler(tmp_path):
    study = small(
        search={
            "method": "evolution",
            "seed": [1, 2],
            "fan_out": True,
            "iterations": 2,
            "shards": 1,
        }
    )
    folder = write_project(tmp_path, s=study)
    submit = folder / "submit"
    submit.write_text(f'#!/bin/sh\nsh "$1" >>"{folder}/jobs.log" 2>&1\necho $$\n')
    submit.chmod(0o755)
    profile = (
        "--profile",
        str(ROOT / "profiles" / "cluster-generic"),
        "--cluster-generic-submit-cmd",
        str(submit),
    )
    output = snakemake(folder, *profile, "--seconds-between-status-checks", "1")
    assert output.count("Submitted job") == 2 * 2 + 2
    assert "Scores over 2 seeds" in output
    expected = stepsmith.search(stepsmith.load_study(folder / "s.yaml")).history
    assert history(folder, "s")[["seed", "score"]].equals(expected[["seed", "score"]])


def test_the_latent_sweep_and_the_published_settings_plan(tmp_path):
    output = snakemake(tmp_path, "-n", "--configfile", str(ROOT / "published.yaml"), "--", "paper")
    assert output.count("rule train_vae:") == 1 + 13
    assert output.count("rule solve_minlp:") == 2 * 2
    assert "rule draw_paper:" in output and "rule tabulate_paper:" in output


@pytest.mark.slow
def test_the_target_paper_refuses_another_search(tmp_path):
    assert "add --configfile published.yaml" in snakemake(tmp_path, "paper", "-n", succeeds=False)


@pytest.mark.slow
def test_the_papers_figures_and_table_come_from_the_run(tmp_path):
    override = {
        "vae": {"trees": 300, "train": 250, "iterations": 60},
        "search": {"initial": 5, "iterations": 3, "shards": 1},
        "tuner": {"time_limit": 0.5},
        "minlp": {"solvers": ["scip"], "time_limit": 2},
    }
    published = str(ROOT / "published.yaml")
    snakemake(tmp_path, "paper", "--configfile", published, "--config", f"override={override}")
    paper = tmp_path / "results" / "_shared" / "paper"
    figures = {f"figure_{number}.{kind}" for number in (2, 3, 4) for kind in ("png", "pdf")}
    assert {path.name for path in paper.iterdir()} == {"claims.md", *figures}
    claims = (paper / "claims.md").read_text()
    assert "had 0.5 s for each tree" in claims and "had 2 s from a cold start" in claims
    # The paper's forms are tuned whatever the search found. docs/paper.md has these scores.
    assert "1.27486 against 1.50239, a gain of 1.18" in claims
    assert "0.807745 against 0.831538" in claims
    for number in (1, 2):
        best = history(tmp_path, f"paper_case_{number}")["score"].min()
        assert f"Case {number}: BO {best:.6g}, SCIP" in claims.replace("nothing feasible", "inf")


def test_no_job_asks_for_more_minutes_than_the_cap(tmp_path):
    slow = small(
        tuner={"method": "scip", "time_limit": 11_000}, search={"iterations": 25, "block": 25}
    )
    write_project(tmp_path, usual=slow, capped=slow | {"max_job_minutes": 240})
    jobs = re.findall(
        r"study=(\w+).*\n(?:.*threads.*\n)?.*runtime=(\d+)", snakemake(tmp_path, "-n")
    )
    longest = {name: max(int(m) for study, m in jobs if study == name) for name, _ in jobs}
    assert longest == {"usual": 1440, "capped": 240}
