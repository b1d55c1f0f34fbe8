"""`stepsmith run`: the Snakemake workflow, from anywhere."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from stepsmith._files.stored import write_text
from stepsmith._imports import LIBRARY
from stepsmith._workflow.checks import checked_study
from stepsmith._workflow.project import check_names


def workflow_folder() -> Path:
    """In a wheel the workflow is inside the library; in a checkout the library is inside it."""
    packaged = LIBRARY / "workflow"
    return packaged if packaged.is_dir() else LIBRARY.parents[1]


def _with_shipped_profiles(options: Sequence[str]) -> list[str]:
    """Let `--profile slurm` name a profile that came with the package, unless the user has one."""
    from snakemake.cli import get_profile_dir

    resolved = list(options)
    for index, option in enumerate(options[1:], 1):
        if options[index - 1] == "--profile" and get_profile_dir(option) is None:
            shipped = workflow_folder() / "profiles" / Path(option).name
            resolved[index] = str(shipped) if shipped.is_dir() else option
    return resolved


def run_workflow(studies: Sequence[str], out: str, options: Sequence[str]) -> int:
    check_names(studies)
    if not any(option.startswith("--config") or option == "-C" for option in options):
        for path in studies:  # here, so that a mistake leaves nothing behind
            checked_study(path)
    # Snakemake's records live with the results, so a rerun from another folder finds them.
    directory = Path(out).absolute() / ".stepsmith"
    config = {"studies": [os.path.abspath(path) for path in studies], "results": ".."}  # noqa: PTH100
    write_text(directory / "config.yaml", yaml.safe_dump(config))
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "--snakefile",
        str(workflow_folder() / "Snakefile"),
    ]
    command += ["--cores", "all"] * (
        not any(
            option.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for option in options
        )
    )
    command += [
        "--directory",
        str(directory),
        *(_with_shipped_profiles(options) if "--profile" in options else options),
    ]
    if os.name == "posix":  # become Snakemake, so that signals reach it
        sys.stdout.flush()
        os.execv(sys.executable, command)
    return subprocess.call(command)
