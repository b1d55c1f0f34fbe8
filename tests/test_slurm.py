"""On a real one-node Slurm. Needs root, and Debian's slurmctld, slurmd, slurm-client and munge."""

import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest

from helpers import ROOT
from test_interruptions import METRIC
from workflows import ENVIRONMENT, command, history, journalled, small, snakemake, write_project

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
    script = ROOT / "tests" / "local-slurm.sh"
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


@pytest.mark.slurm
def test_a_cancelled_job_is_retried_and_the_history_is_the_local_one(tmp_path, cluster):
    folder, log = project(tmp_path / "slurm"), tmp_path / "log"
    (folder / "gate").touch()

    def slurm(*words):
        return subprocess.run(words, env=cluster, check=True, capture_output=True, text=True).stdout

    with (
        log.open("w") as stream,
        subprocess.Popen(
            command(folder, "--profile", str(ROOT / "profiles" / "slurm"), *OPTIONS),
            env=cluster,
            stdout=stream,
            stderr=stream,
        ) as run,
    ):
        try:
            searching = []
            while not (searching and len(journalled(folder, "s")) == 6):
                assert run.poll() is None, log.read_text()[-3000:]
                time.sleep(0.3)
                queue = slurm("squeue", "-h", "-t", "running", "-o", "%i %k")
                searching = [
                    line.split()[0] for line in queue.splitlines() if "iterate_search" in line
                ]
            slurm("scancel", *searching)
            while searching[0] in slurm("squeue", "-h", "-o", "%i").split():
                time.sleep(0.3)
            (folder / "gate").unlink()
            assert run.wait(900) == 0, log.read_text()[-3000:]
        finally:
            run.kill()
    assert "CANCELLED" in log.read_text()
    assert len(journalled(folder, "s")) == len(history(folder, "s")) == 9
    for cores in ("1", "2"):
        local = project(tmp_path / cores)
        snakemake(local, "-c", cores, "--until", "publish_results")
        pd.testing.assert_frame_equal(history(folder, "s"), history(local, "s"))
