"""On a real one-node Slurm. Needs root, and Debian's slurmctld, slurmd, slurm-client and munge."""

import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest

import stepsmith
from helpers import ROOT
from test_interruptions import METRIC
from workflows import (
    ENVIRONMENT,
    command,
    history,
    journalled,
    small,
    snakemake,
    tiny,
    write_project,
)

STUDY = small(
    metric={"python": "metric.py:gated"},
    tuner={"samples": 20},
    baselines={"max_steps": 5},
    search={"batch": 1, "block": 9},
)
# This cluster keeps no accounts, so the plugin must ask the queue.
OPTIONS = [
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "1",
    "--seconds-between-status-checks",
    "1",
    "--latency-wait",
    "5",
]


@pytest.fixture
def cluster():
    script = ROOT / "tests" / "support" / "local-slurm.sh"
    with tempfile.TemporaryDirectory(dir="/tmp") as state:  # short, since it holds sockets
        Path(state).chmod(0o755)  # munge wants its socket open to all
        subprocess.run([script, "up", state], check=True)
        try:
            yield ENVIRONMENT | {
                "SLURM_CONF": f"{state}/slurm.conf",
                "PATH": f"{state}/bin:{ENVIRONMENT['PATH']}",
            }
        finally:
            subprocess.run([script, "down", state], check=True)


def project(folder):
    write_project(folder, s=STUDY)
    (folder / "metric.py").write_text(METRIC)
    return folder


def run_cancelling(folder, cluster, is_due, then=lambda: None):
    """Run on Slurm, and cancel the first search job that is running once `is_due`."""
    log = folder / "log"

    def slurm(*words):
        return subprocess.run(words, env=cluster, check=True, capture_output=True, text=True).stdout

    words = command(folder, "--profile", str(ROOT / "profiles" / "slurm"), *OPTIONS)
    with (
        log.open("w") as stream,
        subprocess.Popen(words, env=cluster, stdout=stream, stderr=stream) as run,
    ):
        try:
            searching = []
            while not (searching and is_due()):
                assert run.poll() is None, log.read_text()[-3000:]
                time.sleep(0.1)
                queue = slurm("squeue", "-h", "-t", "running", "-o", "%i %k").splitlines()
                searching = [line.split()[0] for line in queue if "iterate_search" in line]
            slurm("scancel", *searching)
            while searching[0] in slurm("squeue", "-h", "-o", "%i").split():
                time.sleep(0.3)
            then()
            assert run.wait(900) == 0, log.read_text()[-3000:]
        finally:
            run.kill()
    assert "CANCELLED" in log.read_text()


@pytest.mark.slurm
def test_a_cancelled_job_is_retried_and_the_history_is_the_local_one(tmp_path, cluster):
    folder = project(tmp_path / "slurm")
    (folder / "gate").touch()
    run_cancelling(
        folder, cluster, lambda: len(journalled(folder, "s")) == 6, (folder / "gate").unlink
    )
    assert len(journalled(folder, "s")) == len(history(folder, "s")) == 9
    for cores in ("1", "2"):
        local = project(tmp_path / cores)
        snakemake(local, "-c", cores, "--until", "publish_results")
        pd.testing.assert_frame_equal(history(folder, "s"), history(local, "s"))


@pytest.mark.slurm
@pytest.mark.parametrize("goal", ["kernel", "fitter", "solver"])
def test_the_same_holds_for_the_other_goals(tmp_path, cluster, goal):
    study = tiny(goal)
    folder = write_project(tmp_path, s=study | {"search": study["search"] | {"block": 99}})
    run_cancelling(folder, cluster, lambda: True)
    local = stepsmith.search(stepsmith.load_study(study)).history
    assert sorted(journalled(folder, "s")) == sorted(local["form"])
    assert history(folder, "s")["score"].tolist() == pytest.approx(
        local["score"].tolist(), rel=1e-14
    )


@pytest.mark.slurm
def test_methods_and_seeds_fan_out_and_give_the_local_history(tmp_path, cluster):
    study = small(
        search={"method": ["evolution", "random"], "seed": [1, 2], "shards": 1, "block": 9}
    )
    folder = write_project(tmp_path, s=study)
    profile = "--profile", str(ROOT / "profiles" / "slurm")
    snakemake(folder, *profile, *OPTIONS, "--until", "publish_results", env=cluster)
    local = stepsmith.search(stepsmith.load_study(study)).history
    columns = ["search", "seed", "evaluation", "score"]
    pd.testing.assert_frame_equal(history(folder, "s")[columns], local[columns])
