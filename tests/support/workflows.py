"""Running the real workflow on a small study."""

import os
import re
import subprocess
import sys

import pandas as pd
import yaml

from helpers import ROOT

SMALL = {
    "problems": [
        {
            "name": "bowl",
            "objective": "x1^2 + a*x2^2",
            "parameters": {"a": {"uniform": [2, 4]}},
            "starts": [[1, 2]],
        }
    ],
    "instances": {"tune": 2, "select": 2, "test": 4},
    "steps": 3,
    "bounds": {"x": [-10, 10]},
    "vae": {"trees": 300, "train": 250, "iterations": 60},
    "search": {"initial": 4, "iterations": 5, "batch": 2, "block": 4},
    "minlp": {"solvers": []},
    "plots": {"dpi": 50},
}
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}


def small(**changes):
    merged = dict(SMALL)
    for key, value in changes.items():
        merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return merged


def tiny(goal):
    """A study of this goal that takes a few seconds."""
    return yaml.safe_load((ROOT / "tests" / "data" / f"tiny_{goal}.yaml").read_text())


def write_project(folder, **studies):
    folder.mkdir(parents=True, exist_ok=True)
    for name, study in studies.items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(study))
    (folder / "config.yaml").write_text(
        yaml.safe_dump({"studies": [f"{name}.yaml" for name in studies]})
    )
    return folder


def command(folder, *options, root=ROOT):
    return [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        str(root / "Snakefile"),
        "--directory",
        str(folder),
        *options,
    ]


def snakemake(folder, *options, root=ROOT, succeeds=True, env=None):
    done = subprocess.run(
        command(folder, "-c2", *options, root=root),
        capture_output=True,
        text=True,
        check=False,
        env=env or ENVIRONMENT,
    )
    output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, output[-4000:]
    return output


def planned(folder, root=ROOT):
    """The rules that a run would start, as (rule, study)."""
    jobs = re.findall(
        r"^(?:local)?rule (\w+):\n((?: {4}.*\n)+)", snakemake(folder, "-n", root=root), re.MULTILINE
    )
    named = [
        (rule, re.search(r"study=(\w+)", details))
        for rule, details in jobs
        if rule not in ("all", "record_settings")
    ]
    return {(rule, study and study.group(1)) for rule, study in named}


def history(folder, name):
    """Without the columns that hold times."""
    table = pd.read_csv(folder / "results" / name / "history.csv", converters={"score": float})
    return table.drop(columns=["seconds", "proposal_seconds"])


def journalled(folder, name):
    """The forms of the whole lines in a study's journals."""
    files = (folder / "results" / name / "work" / "journal").glob("*/*.jsonl")
    return [
        form
        for path in files
        for form in re.findall(r'"key": "fast: ([^"]*)".*\}\n', path.read_text())
    ]
