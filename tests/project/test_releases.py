"""What users wrote against a release, and stored with it, keeps working."""

import json
import re
import runpy
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from helpers import ROOT
from workflows import ENVIRONMENT, snakemake


def copy_of(release, folder):
    return shutil.copytree(ROOT / "tests" / "data" / release, folder / release)


def assert_program_runs(folder, *options):
    done = subprocess.run(
        [sys.executable, "program.py", *options],
        cwd=folder,
        env=ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "ran to its end" in done.stdout, done.stderr[-3000:]


@pytest.mark.parametrize("release", ["release_1", "release_2", "release_3"])
@pytest.mark.slow
def test_a_program_written_for_a_release(release, tmp_path):
    assert_program_runs(copy_of(release, tmp_path))


@pytest.mark.slow
def test_a_fitters_stored_results_run_on_to_a_report_and_an_export_that_works(tmp_path):
    folder = copy_of("release_3", tmp_path)
    results = folder / "results" / "fitter"

    def stored():
        history = pd.read_csv(results / "history.csv")
        journals = {path: path.read_bytes() for path in results.glob("work/journal/*/*")}
        return history, journals, (results / "export" / "fit.py").read_text()

    history, journals, export = stored()
    snakemake(folder)
    new_history, new_journals, new_export = stored()
    # A score counts the operations of the present code, so it is worked out again.
    kept = ["evaluation", "form", "rule", "status", "origin", "seed"]
    pd.testing.assert_frame_equal(new_history[kept], history[kept])
    assert (new_history["score"] < 1.05 * history["score"]).all()
    assert new_journals.items() >= journals.items()
    assert len({path.parent for path in new_journals}) == 1  # the journal has kept its name
    assert new_export != export and (results / "report.html").is_file()
    assert_program_runs(folder, "--results-only")


@pytest.mark.parametrize(
    ("release", "studies"),
    [("release_1", ["guided", "proof", "python", "warm"]), ("release_2", ["kernel", "solver"])],
)
def test_a_releases_results_open_with_every_evaluation_reused(release, studies, tmp_path):
    folder = copy_of(release, tmp_path)
    paths = [folder / "results" / name / "history.csv" for name in studies]

    def stored():
        return [pd.read_csv(path) for path in paths], sorted(folder.glob("*/*/work/journal/*/*"))

    before, journals = stored()
    for path in paths:
        path.unlink()
    snakemake(folder, "--until", "publish_results")
    after, journals_after = stored()
    assert journals_after == journals != []
    for name, old, new in zip(studies, before, after, strict=True):
        kept = old.columns.drop("proposal_seconds")
        pd.testing.assert_frame_equal(new[kept], old[kept], obj=name)
    if release == "release_1":
        # Its stored "Nesterov" has a momentum of -2.3, so the baselines must be tuned again.
        tuned = pd.read_csv(folder / "results/guided/baselines.csv", index_col="method")
        momentum = re.search(r"([-+]) (\S+)\*\(dx", tuned["rule"]["Nesterov"])
        assert 0 <= float("".join(momentum.groups())) < 1


@pytest.mark.slow
def test_a_proof_about_folded_constants_is_set_aside_and_its_owner_told(tmp_path):
    folder = copy_of("release_2", tmp_path)
    studies = "studies=[folded.yaml, kernel.yaml]"
    output = snakemake(folder, "--until", "publish_results", "--config", studies)
    assert "folded: the stored result is set aside" in output
    assert "kernel: the stored" not in output
    results = folder / "results" / "folded"
    assert json.loads((results / "evidence.json").read_text())["kernel"]["proved_error"] <= 1e-8
    kernel = runpy.run_path(str(results / "export" / "kernel.py"))["kernel"]
    assert kernel(2) == pytest.approx(0.682327803828, rel=1e-8)
