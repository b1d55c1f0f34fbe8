"""However a run is cut off, the next one resumes and ends with an undisturbed run's history."""

import os
import signal
import subprocess
import time

import pytest

import stepsmith
from workflows import command, history, journalled, small, snakemake, write_project

# Each finished evaluation is one journal line; the gate holds a run still until it is killed.
METRIC = """
import pathlib, time

def gated(rule, problem):
    folder = pathlib.Path(__file__).parent
    lines = sum(p.read_text().count("\\n") for p in folder.glob("results/*/work/journal/*/*"))
    while (folder / "gate").exists() and lines >= 6:
        (folder / "waiting").touch()
        time.sleep(0.05)
    x = problem.start
    return abs(problem.gradient(x + rule(x, problem.gradient(x)))).sum()
"""
STUDY = small(
    search={"method": "evolution", "batch": 1, "block": 9, "shards": 1},
    tuner={"samples": 20},
    baselines={"max_steps": 5},
)
UNTIL = ("--until", "publish_results")


def assert_undisturbed(folder):
    expected = stepsmith.search(stepsmith.load_study(folder / "s.yaml")).history
    assert history(folder, "s")["score"].tolist() == expected["score"].tolist()
    assert sorted(journalled(folder, "s")) == sorted(expected["form"])  # each exactly once


def test_a_kill_and_a_torn_line(tmp_path):
    folder = write_project(tmp_path, s=STUDY | {"metric": {"python": "metric.py:gated"}})
    (folder / "metric.py").write_text(METRIC)
    (folder / "gate").touch()
    with subprocess.Popen(
        command(folder, "-c1", "--until", "iterate_search"),
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    ) as run:
        try:
            while not (folder / "waiting").exists():
                assert run.poll() is None
                time.sleep(0.1)
            assert "another run is writing these results" in snakemake(folder, succeeds=False)
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    assert len(journalled(folder, "s")) == 6
    for path in folder.glob("results/s/work/journal/*/*"):
        with path.open("a") as stream:
            stream.write('{"format_version": 1, "key": "fast: c*g", "form": "c')
    (folder / "gate").unlink()
    snakemake(folder, *UNTIL)
    assert_undisturbed(folder)


def test_a_full_disk(tmp_path):
    folder = write_project(
        tmp_path,
        s=small(search={"method": "evolution", "iterations": 40, "block": 40, "shards": 1}),
    )
    disk = folder / "results" / "s" / "work" / "journal"
    disk.mkdir(parents=True)
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8k", "tmpfs", disk], capture_output=True, check=False
    ).returncode:
        pytest.skip("needs the right to mount a small disk")
    try:
        assert "No space left on device" in snakemake(folder, *UNTIL, succeeds=False)
        assert 4 < len(journalled(folder, "s")) < 44
        subprocess.run(["mount", "-o", "remount,size=1m", disk], check=True)
        snakemake(folder, *UNTIL)
        assert_undisturbed(folder)
    finally:
        subprocess.run(["umount", disk], check=True)
