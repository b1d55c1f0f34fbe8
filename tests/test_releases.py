"""What users wrote against a release, and stored with it, keeps working."""

import shutil
import subprocess
import sys

import pytest

from helpers import ROOT
from workflows import ENVIRONMENT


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
