"""Rules and exports keep their compiled code in one folder, which only its owner can write to."""

import os
import stat
import subprocess
import sys

import pytest

from helpers import ROOT
from stepsmith._program.runtime.building import private_cache

ENTRY = "0123456789abcdef"


@pytest.fixture
def usual(tmp_path, monkeypatch):
    """The usual place of the cache, for a user whose files are open to their group."""
    for name in ("STEPSMITH_CACHE", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    former = os.umask(0o002)
    yield tmp_path / "stepsmith"
    os.umask(former)


def test_a_rule_study_leaves_a_cache_that_exports_accept(usual):
    subprocess.run(
        [sys.executable, "-c", "import stepsmith._goals.rule.tuning.simplex"],
        env=os.environ | {"PYTHONPATH": str(ROOT / "scripts")},
        check=True,
    )
    made = list(usual.iterdir())
    assert made and stat.S_IMODE(usual.stat().st_mode) == 0o700
    assert private_cache() == usual and list(usual.iterdir()) == made


def test_a_cache_that_was_open_to_the_group_is_begun_again(usual):
    (usual / ENTRY).mkdir(parents=True)
    assert private_cache() == usual
    assert (stat.S_IMODE(usual.stat().st_mode), list(usual.iterdir())) == (0o700, [])


def test_an_open_folder_with_other_files_is_neither_used_nor_emptied(usual):
    (usual / ENTRY).mkdir(parents=True)
    (usual / "notes.txt").write_text("mine")
    assert private_cache() is None
    assert (usual / "notes.txt").read_text() == "mine"
