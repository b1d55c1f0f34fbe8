"""The jobs' environments: rebuilt with pip, and with conda itself."""

import importlib.util
import json
import os
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from entries import goal_kinds
from helpers import BOWL, ROOT
from workflows import ENVIRONMENT, small, snakemake, tiny, write_project

PYPI_NAMES = {"pytorch": "torch", "matplotlib-base": "matplotlib"}
MODULE_NAMES = {"python-flint": "flint", "scikit-optimize": "skopt"}
ENVIRONMENTS = sorted((ROOT / "envs").glob("*.yaml"))
NO_PATH = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
REPLAY = """
import json, runpy, sys, types
script, job = sys.argv[1], json.loads(sys.argv[2])
sys.path.append(script.rpartition("/")[0])
job |= {"params": types.SimpleNamespace(job=job["params"]), "log": ["replay.log"]}
runpy.run_path(script, {"snakemake": types.SimpleNamespace(**job)})
"""


def requirements(path):
    entries = yaml.safe_load(path.read_text())["dependencies"]
    named = [entry.split() for entry in entries if isinstance(entry, str) and entry != "pip"]
    from_pip = [line for entry in entries if isinstance(entry, dict) for line in entry["pip"]]
    return [
        PYPI_NAMES.get(name, name) + limits for name, limits in named if name != "python"
    ] + from_pip


def clean_python(folder, *to_install):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    python = folder / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "-q", "--no-compile", *to_install], check=True, env=NO_PATH)
    return python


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


@pytest.mark.parametrize(("environment", "stage"), [("base", "publishing"), ("report", "plotting")])
def test_the_light_stages_import_only_what_their_environments_have(environment, stage):
    def packages(*paths):
        return {re.match(r"[\w-]+", each)[0] for path in paths for each in requirements(path)}

    absent = packages(*ENVIRONMENTS) - packages(ROOT / "envs" / f"{environment}.yaml")
    blocked = [MODULE_NAMES.get(name, name) for name in absent]
    imports = [f"import stepsmith._goals.{goal}.{stage}" for goal in goal_kinds()]
    lines = ["import sys", f"sys.modules.update(dict.fromkeys({blocked}))", *imports]
    subprocess.run([sys.executable, "-c", "\n".join(lines)], cwd=ROOT / "scripts", check=True)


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
        kernel=tiny("kernel"),
        solver=tiny("solver"),
        fitter=tiny("fitter"),
        guided=small(search={"fan_out": True, "iterations": 2, "shards": 1}),
        paper_case_2=small(
            search={"method": "latent_bo", "initial": 2, "iterations": 0, "shards": 1}
        ),
        paper_case_1=small(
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
    snakemake(folder, "paper")
    return folder, [
        json.loads(path.read_text().splitlines()[0])
        for path in sorted(folder.glob("results/**/*.log"))
    ]


@pytest.mark.envs
@pytest.mark.parametrize("environment", ENVIRONMENTS, ids=lambda path: path.stem)
def test_each_stage_runs_with_only_its_environments_packages(jobs, tmp_path, environment):
    folder, described = jobs
    python = clean_python(tmp_path, "-c", ROOT / "requirements.lock", *requirements(environment))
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
        job["params"] |= {name: str(tmp_path / f"{name}{index}") for name in ("journal", "trail")}
        done = subprocess.run(
            [python, "-I", "-c", REPLAY, ROOT / rules[job["rule"]], json.dumps(job)],
            cwd=folder,
            env=ENVIRONMENT,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{job['rule']}: {done.stderr}"


@pytest.mark.envs
def test_each_goal_runs_on_the_lowest_versions_that_are_declared(tmp_path):
    """torch stays as it is locked, since its other builds take gigabytes."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = dict(re.match(r"([\w-]+)>=([\d.]+)", entry).groups() for entry in declared)
    lowest["torch"] = re.search(r"torch==(\S+)", (ROOT / "requirements.lock").read_text())[1]
    python = clean_python(tmp_path / "venv", *map("==".join, lowest.items()))
    sine = {"equations": ["x - sin(x)/9 = a"], "parameters": {"a": {"uniform": [1, 2]}}}
    quick = {"method": "random", "initial": 2, "iterations": 0, "shards": 1}
    kernel, solver = tiny("kernel"), tiny("solver")
    kernel |= {"problems": [sine | {"starts": [["a"]]}], "search": kernel["search"] | quick}
    solver |= {"problems": [solver["problems"][0] | {"equations": None, "python": "g.py:g"}]}
    rule = small(
        search={"iterations": 2, "shards": 1}, minlp={"solvers": ["scip"], "time_limit": 1}
    )
    folder = write_project(
        tmp_path / "project",
        kernel=kernel,
        fitter=tiny("fitter"),
        solver=solver | {"search": quick | {"initial": 7}},
        rule=rule,
    )
    (folder / "g.py").write_text("import numpy as np\ng = lambda x, a, b: a * np.cos(x[::-1]) + b")
    paths = {"PYTHONPATH": str(ROOT / "scripts"), "PYTHONPYCACHEPREFIX": str(tmp_path / "cache")}
    from_python = "import stepsmith as s; s.search(s.load_study('solver.yaml')).history.form"
    for words in (["-m", "stepsmith", "run", "--", "-c1"], ["-c", from_python]):
        done = subprocess.run(
            [python, *words],
            cwd=folder,
            env=NO_PATH | paths,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr

    def result(name):
        return json.loads((folder / "results" / name).read_text())

    evidence = result("kernel/evidence.json")
    assert evidence["versions"]["python-flint"].startswith(lowest["python-flint"])
    assert evidence["kernel"]["proved_error"] <= 1e-6
    assert result("solver/evidence.json")["outcome"] == "win"
    assert result("fitter/evidence.json")["fitter"]["inside"]["scipy"]["worse"] == 0
    assert result("rule/best_rule.json")["rule"] and result("rule/minlp/scip.json")["rule"]


@pytest.mark.conda
def test_conda_builds_every_environment_and_a_studys_own_supplies_a_package(tmp_path):
    own = yaml.safe_load((ROOT / "envs" / "search.yaml").read_text())
    own["dependencies"].insert(0, "boltons")
    assert importlib.util.find_spec("boltons") is None
    (tmp_path / "own.yml").write_text(yaml.safe_dump(own))
    (tmp_path / "f.py").write_text(
        "from boltons.iterutils import first\n\n"
        "def f(x):\n    return x @ x, first([2*x], key=len)\n"
    )
    quick = {"method": "random", "iterations": 0, "shards": 1}
    write_project(
        tmp_path,
        kernel=tiny("kernel"),
        solver=tiny("solver"),
        fitter=tiny("fitter"),
        rule=small(search=quick, minlp={"solvers": ["scip"], "time_limit": 1}),
        own=small(
            problems=[{"python": "f.py:f", "starts": [[1]]}], search=quick, environment="own.yml"
        ),
    )
    snakemake(tmp_path, "--sdm", "conda")
    for name in ("kernel", "solver", "fitter", "rule", "own"):
        assert json.loads((tmp_path / "results" / name / "best_rule.json").read_text())["rule"]
