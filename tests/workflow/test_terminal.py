"""`stepsmith run` says little, says what matters, and keeps Snakemake's log in a file."""

import contextlib
import os
import pty
import re
import signal
import subprocess
import sys
import time

import pytest

from helpers import ROOT
from stepsmith._launcher import failure_cause, with_shipped_profiles
from workflows import ENVIRONMENT, journalled, small, write_project

QUICK = small(search={"method": "random", "shards": 1, "block": 9})
RUN = [sys.executable, "-m", "stepsmith", "run"]

pytestmark = pytest.mark.xdist_group("terminal")


def run(folder, *words):
    return subprocess.run(
        [*RUN, *words], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, check=False
    )


@pytest.fixture(scope="module")
def on_a_terminal(tmp_path_factory):
    """A run of config.yaml's studies, and all that it drew."""
    solved = small(problems=[{"objective": "x1^2", "starts": [[0]]}], search=QUICK["search"])
    folder = write_project(tmp_path_factory.mktemp("terminal"), **{"[red]s": solved})
    ours, theirs = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "150"}
    drawn = b""
    with subprocess.Popen(RUN, cwd=folder, env=environment, stdout=theirs, stderr=theirs) as child:
        os.close(theirs)
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                drawn += chunk
    os.close(ours)
    assert child.returncode == 0, drawn
    return folder, re.sub(r"\x1b\[[\d;?]*[A-Za-z]", "", drawn.decode())


def test_a_terminal_gets_a_warning_one_display_and_a_table(on_a_terminal):
    folder, shown = on_a_terminal
    assert shown.index("already meet `tolerance`") < shown.index("evaluations")
    assert re.search(r"\[red\]s +writing the report .*9/9 evaluations +best 0", shown)
    assert re.search(r"study +result +opponent +gain +proved +report", shown)
    assert re.search(r"\[red\]s .* void .* results/\[red\]s/report.html", shown)
    assert "localrule" not in shown
    assert "localrule" in next(folder.glob("results/.stepsmith/logs/*")).read_text()


def test_a_rerun_prints_the_result_again_in_plain_lines(on_a_terminal):
    done = run(on_a_terminal[0])
    assert done.stderr == "Nothing to be done: the results are up to date.\n"
    assert "results/[red]s/report.html" in done.stdout
    assert "\x1b" not in done.stdout


def test_verbose_and_what_snakemake_is_asked_to_print(on_a_terminal):
    assert run(on_a_terminal[0], "--verbose").stderr.count("Building DAG") == 1
    graph = run(on_a_terminal[0], "--", "--rulegraph").stdout
    assert re.fullmatch(r"digraph .*\}\s*", graph, re.DOTALL)


def test_a_failure_gives_its_cause_and_the_log(tmp_path):
    """The package is missing, as it is from the host when a study's environment has it."""
    problem = {"python": "f.py:f", "starts": [[1]]}
    write_project(tmp_path, s=QUICK | {"problems": [problem], "environment": "own.yml"})
    (tmp_path / "own.yml").write_text("dependencies: [absent_package]\n")
    (tmp_path / "f.py").write_text("import absent_package\n")
    done = run(tmp_path, "s.yaml")
    *_, cause, log = done.stderr.splitlines()
    assert (done.returncode, "--sdm conda" in done.stderr) == (1, True)
    assert "problems[0].python: the Python function raised ModuleNotFoundError at f.py" in cause
    with open(log.removeprefix("Snakemake's log: ")) as stream:  # noqa: PTH123
        assert "Error in rule" in stream.read()
    assert len(done.stderr.splitlines()) < 8
    assert journalled(tmp_path, "s") == []


def test_a_study_is_checked_once(tmp_path):
    write_project(tmp_path, s=QUICK | {"problems": [{"python": "f.py:f", "starts": [[1]]}]})
    note = f"open({str(tmp_path / 'imports')!r}, 'a').write('.')"
    (tmp_path / "f.py").write_text(f"{note}\ndef f(x):\n    return x @ x, 2*x\n")
    (tmp_path / "below").mkdir()
    assert run(tmp_path / "below", "../s.yaml", "--", "-n").returncode == 0
    assert (tmp_path / "imports").read_text() == "."


def test_an_unknown_option_of_snakemake(on_a_terminal):
    done = run(on_a_terminal[0], "--", "--no-such-option")
    assert (done.returncode, "--no-such-option" in done.stderr) == (2, True)


def test_ctrl_c_stops_the_run_and_says_how_to_go_on(tmp_path):
    write_project(tmp_path, s=small(search={"method": "random", "iterations": 200}))
    with subprocess.Popen(
        RUN,
        cwd=tmp_path,
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A background job inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as child:
        while not list(tmp_path.glob("results/s/work/search/*/*/logs")):
            assert child.poll() is None
            time.sleep(0.1)
        os.killpg(child.pid, signal.SIGINT)
        said = child.communicate(timeout=120)[1].decode()
    assert (child.returncode != 0, "Run the same command to go on" in said) == (True, True), said


def test_the_cause_of_a_failure_that_no_job_explains():
    log = "Building DAG\nWorkflowError:\nsbatch: error: invalid partition\nComplete log(s): x\n"
    assert failure_cause(log).endswith("WorkflowError:\nsbatch: error: invalid partition")


@pytest.mark.parametrize(
    "options", [["--profile", "slurm"], ["--profile=slurm"], ["--profile=profiles/slurm"]]
)
def test_a_shipped_profile_is_found_from_anywhere(options, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    expected = ["-n", "--profile", str(ROOT / "profiles" / "slurm"), "-k"]
    assert with_shipped_profiles(["-n", *options, "-k"]) == expected
