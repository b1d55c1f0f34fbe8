"""An edit of any file that an export is printed from makes the workflow write it again."""

import json
import shutil
import subprocess
import sys
from functools import cache

import pytest

from entries import read_study
from helpers import ROOT
from stepsmith import _imports
from stepsmith._workflow import plan
from workflows import ENVIRONMENT, small, tiny

# In a process of its own, since a module that is already imported is not opened again.
LIST_WHAT_AN_EXPORT_READS = """
import json, sys
read = set()
sys.addaudithook(lambda event, arguments: event == "open" and read.add(str(arguments[0])))
import stepsmith
given = json.loads(sys.argv[1])
stepsmith.search(stepsmith.load_study(given)).export(sys.argv[2])
read |= {str(getattr(module, "__file__", "")) for module in list(sys.modules.values())}
print(json.dumps(sorted(read)))
"""
# The Python interface, and how it reads a study. A job is given the settings that were read.
NOT_IN_JOBS = {"__init__.py", "_api.py", "reading.py", "layers.py", "sizes.py"}
AFTER_THE_EXPORT = {"draw_plots", "plotting", "write_report"}


def studies():
    special = tiny("kernel")
    special["problems"][0]["equations"] = ["w + erf(w) + i0(w/4) = z + 1"]
    return {"rule": small(), "kernel": special, "fitter": tiny("fitter"), "solver": tiny("solver")}


@pytest.mark.slow
@pytest.mark.parametrize("goal", studies())
def test_each_file_that_an_export_comes_from_is_in_its_digest(goal, tmp_path, monkeypatch):
    given = studies()[goal]
    given["search"] = given["search"] | {"method": "random", "iterations": 0}
    command = [sys.executable, "-c", LIST_WHAT_AN_EXPORT_READS, json.dumps(given), tmp_path / "out"]
    environment = ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts")}
    read = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])

    scripts = shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    prefix = f"{ROOT / 'scripts'}/"
    files = [scripts / name.removeprefix(prefix) for name in read if name.startswith(prefix)]
    files = [file for file in files if file.is_file() and file.suffix != ".pyc"]
    assert any(file.suffix == ".template" for file in files) and len(files) > 50
    monkeypatch.setattr(_imports, "LIBRARY", scripts / "stepsmith")
    monkeypatch.setattr(plan, "GOALS", scripts / "stepsmith" / "_goals")
    study = read_study(given)

    # These edits do not change which files a job uses, so that is found only once.
    monkeypatch.setattr(_imports, "library_files", used := cache(_imports.library_files))
    digests = {}
    monkeypatch.setattr(
        plan, "_code", lambda job: digests.setdefault(job, _imports.library_digest(job))
    )
    assert plan.StudyPlan(study, "results", scripts).keys["results"]
    jobs = [job for job in digests if job.stem not in AFTER_THE_EXPORT]

    unnoticed = []
    for file in files:
        content = file.read_bytes()
        file.write_bytes(content + b"\n")
        likeliest_first = sorted(jobs, key=lambda job: file not in used(job))
        is_noticed = any(_imports.library_digest(job) != digests[job] for job in likeliest_first)
        if not is_noticed and file.name not in NOT_IN_JOBS:
            unnoticed.append(str(file.relative_to(scripts)))
        file.write_bytes(content)
    assert unnoticed == []


def test_every_template_belongs_to_a_module_beside_it():
    for template in _imports.LIBRARY.rglob("*.template"):
        readers = [m for m in template.parent.glob("*.py") if ".template" in m.read_text()]
        assert any(template in _imports.library_files(module) for module in readers), template
