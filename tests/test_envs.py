"""The conda environments, checked without conda."""

import json
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from helpers import BOWL, ROOT
from workflows import ENVIRONMENT, small, snakemake, write_project

PYPI_NAMES = {"pytorch": "torch", "matplotlib-base": "matplotlib"}
ENVIRONMENTS = sorted((ROOT / "envs").glob("*.yaml"))
REPLAY = """
import json, runpy, sys, types
script, job = sys.argv[1], json.loads(sys.argv[2])
sys.path.append(script.rpartition("/")[0])
job |= {"params": types.SimpleNamespace(job=job["params"]), "log": ["replay.log"]}
runpy.run_path(script, {"snakemake": types.SimpleNamespace(**job)})
"""


def requirements(path):
    listed = [entry.split() for entry in yaml.safe_load(path.read_text())["dependencies"]]
    return [PYPI_NAMES.get(name, name) + versions for name, versions in listed if name != "python"]


def stages():
    """Each rule's environment and script."""
    text = "".join(path.read_text() for path in (ROOT / "rules").glob("*.smk"))
    found = re.findall(
        r"^rule (\w+):.*?conda:\s+(\S+).*?script:\s+\"\.\./(\S+)\"", text, re.MULTILINE | re.DOTALL
    )
    assert len(found) == len(re.findall(r"^rule ", text, re.MULTILINE))
    return {
        rule: (
            "search" if env == "scoring_environment" else env.split("/")[-1].split(".")[0],
            script,
        )
        for rule, env, script in found
    }


def test_environments_and_lock_file_follow_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = {requirement for path in ENVIRONMENTS for requirement in requirements(path)}
    # Snakemake and the terminal are outside the environments; only the Python interface has pandas.
    assert listed == {
        entry
        for entry in project["dependencies"]
        if not entry.startswith(("snakemake", "rich", "pandas"))
    }
    assert {env for env, _ in stages().values()} == {path.stem for path in ENVIRONMENTS}
    locked = set(
        re.findall(r"^([\w-]+)==", (ROOT / "requirements.lock").read_text().lower(), re.MULTILINE)
    )
    wanted = (
        project["dependencies"]
        + project["optional-dependencies"]["test"]
        + project["optional-dependencies"]["cluster"]
    )
    assert {re.match(r"[\w-]+", entry).group().lower() for entry in wanted} <= locked


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    """A run that uses every rule, and its jobs as their logs describe them."""
    folder = tmp_path_factory.mktemp("envs")
    (folder / "A.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 2\n"
    )
    (folder / "f.py").write_text("def f(x):\n    return x @ x, 2*x\n")
    sparse = {"least_squares": {"A": "A.mtx", "b": [1, 2]}, "starts": [[0, 0]]}
    write_project(
        folder,
        guided=small(search={"fan_out": True, "iterations": 2, "shards": 1}),
        published=small(
            problems=[sparse],
            search={"method": "latent_bo", "initial": 2, "iterations": 1, "shards": 1},
            tuner={"method": "scip", "time_limit": 1},
            minlp={"solvers": ["scip"], "time_limit": 1},
        ),
        proof=small(
            problems=[BOWL],
            grammar={"depth": 1},
            search={"method": "exhaustive", "shards": 1},
            tuner={"method": "certified"},
        ),
        python=small(
            problems=[{"python": "f.py:f", "starts": [[1]]}],
            search={"method": "random", "iterations": 0, "shards": 1},
            tuner={"samples": 10},
        ),
    )
    snakemake(folder, "all", "latent_sweep")
    return folder, [
        json.loads(path.read_text().splitlines()[0])
        for path in sorted(folder.glob("results/**/*.log"))
    ]


@pytest.mark.envs
@pytest.mark.parametrize("environment", ENVIRONMENTS, ids=lambda path: path.stem)
def test_each_stage_runs_with_only_its_environments_packages(jobs, tmp_path, environment):
    folder, described = jobs
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    python = tmp_path / "bin" / "python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "-q",
        "--no-compile",
        "-c",
        ROOT / "requirements.lock",
    ]
    subprocess.run([*install, *requirements(environment)], check=True)
    assert subprocess.run(
        [python, "-I", "-c", "import snakemake"], check=False, capture_output=True
    ).returncode
    rules = {rule: script for rule, (env, script) in stages().items() if env == environment.stem}
    # One job for each rule and study, with an empty journal so that it really tunes.
    chosen = {
        (job["rule"], job["params"].get("path") or job["params"].get("name")): job
        for job in described
        if job["rule"] in rules
    }
    assert {rule for rule, _ in chosen} == rules.keys()
    for index, job in enumerate(chosen.values()):
        job["params"]["journal"] = str(tmp_path / f"journal{index}")
        done = subprocess.run(
            [python, "-I", "-c", REPLAY, ROOT / rules[job["rule"]], json.dumps(job)],
            cwd=folder,
            env=ENVIRONMENT,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{job['rule']}: {done.stderr}"
