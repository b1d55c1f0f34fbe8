"""What users wrote against a release, and stored with it, keeps working."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from helpers import ROOT
from workflows import ENVIRONMENT, snakemake


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(ROOT / "tests" / "data" / "release_1", tmp_path / "release")


def test_a_program_written_for_the_first_release(release):
    done = subprocess.run(
        [sys.executable, "program.py"],
        cwd=release,
        env=ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "ran to its end" in done.stdout, done.stderr[-3000:]


def test_the_first_releases_results_open_with_every_evaluation_reused(release):
    def stored():
        tables = {p.parent.name: pd.read_csv(p) for p in release.glob("results/*/history.csv")}
        return tables, sorted(release.glob("results/*/work/journal/*/*"))

    before, journals = stored()
    for path in release.glob("results/*/history.csv"):
        path.unlink()
    snakemake(release, "--until", "publish_results")
    after, journals_after = stored()
    assert (len(after), journals_after) == (4, journals)
    for name, table in before.items():
        kept = table.columns.drop("proposal_seconds")
        pd.testing.assert_frame_equal(after[name][kept], table[kept], obj=name)
