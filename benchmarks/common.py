"""What the benchmarks share: their studies, which a quick run shrinks, and a clock."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import yaml

from harness import QUICK
from stepsmith._problems.study import Study
from stepsmith._settings.schema import overlay
from stepsmith._workflow.reading import read_study

ROOT = Path(__file__).parents[1]
# The reference forms that are feasible on both of the paper's cases.
REFERENCE_FORMS = ("c*g", "(c + x)*(c*g)", "c*g + c*x", "c*(g + x)", "c*(c + g)", "(g*g)*(c*x)")
TINY_VAE = {"trees": 100, "train": 80, "hidden": [16], "latent": 4, "iterations": 10}
# For each goal, the settings that a quick run puts over a study's own.
QUICK_SETTINGS: dict[str, dict[str, Any]] = {
    "rule": {"vae": TINY_VAE, "tuner": {"samples": 32}},
    "kernel": {
        "goal": {"kind": "kernel", "max_error": 1e-4, "table_kilobytes": 16, "proof_effort": 2},
        "search": {"guesses": ["halley(poly(best, best))"], "initial": 2, "iterations": 0},
        "vae": TINY_VAE,
    },
    "fitter": {
        "goal": {"kind": "fitter", "effort": 0.05},
        "search": {
            "method": "random",
            "guesses": ["newton(projections)"],
            "initial": 1,
            "iterations": 0,
        },
    },
    "solver": {
        "goal": {"kind": "solver", "effort": 0.1},
        "search": {"method": "evolution", "initial": 8, "iterations": 1},
    },
}
# The library's own sizes that no setting reaches, and that would take most of a quick run.
QUICK_CONSTANTS: dict[str, dict[str, Any]] = {
    "_search.guided_bo": {
        "_PRIOR_DRAWS": 30,
        "_POOL_SIZE": 60,
        "_LATENT_NEIGHBOURS": 10,
        "_EDITS": 10,
        "_ONE_NODE_NEIGHBOURS": 20,
    },
    "_goals.kernel.evidence.compiled": {"_LEAST_ROUNDS": 2, "_LEAST_SECONDS": 0.0},
    "_goals.kernel.tuning.front": {"_TIGHTEST": 1e-2},
    "_goals.kernel.judging": {"MEASURED_POINTS": 5000},
    "_goals.kernel.evidence.opponents": {"_FINALISTS": 1, "_MOST_TABLES_BUILT": 2},
    "_goals.kernel.evidence.selection": {"_SEARCHED_POINTS": 5000},
    "_goals.kernel.algorithm.roots.truth": {"_SAMPLE_SIZES": (2000,) * 4},
}
if QUICK:
    for module, constants in QUICK_CONSTANTS.items():
        mock.patch.multiple(f"stepsmith.{module}", **constants).start()  # fails if one is renamed


def shrunk(case: Study, **changes: Any) -> Study:
    """Return the study as it is in a full run. A quick run gets a tiny one, with `changes` too."""
    if not QUICK:
        return case
    return case.changed(**overlay(QUICK_SETTINGS[case.settings.goal.kind], changes))


def shrunk_file(path: Path, folder: Path, **changes: Any) -> Path:
    """Return the path of a study, or in a quick run that of a tiny copy in `folder`."""
    if not QUICK:
        return path
    shutil.copytree(ROOT / "studies", folder / "studies", dirs_exist_ok=True)
    copy = folder / path.relative_to(ROOT)
    tiny = overlay(QUICK_SETTINGS[read_study(path).settings.goal.kind], changes)
    given = yaml.safe_load(path.read_text(encoding="utf-8"))
    copy.write_text(yaml.safe_dump(overlay(given, tiny), sort_keys=False), encoding="utf-8")
    return copy


def run_workflow(path: Path, results: Path) -> None:
    """Run a study through the command line, and show what it printed only if it fails."""
    command = [sys.executable, "-m", "stepsmith", "run", path, "--out", results, "--", "-c2"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)


def study(name: str, **changes: Any) -> Study:
    """Return the study of this name, from `studies/` or else from `benchmarks/studies/`."""
    folder = (
        ROOT / "studies"
        if (ROOT / "studies" / f"{name}.yaml").exists()
        else ROOT / "benchmarks" / "studies"
    )
    return shrunk(read_study(folder / f"{name}.yaml").changed(**changes))


def timed(function: Callable[..., Any], *args: Any, repeats: int = 1) -> tuple[float, Any]:
    """Return the median time of `repeats` calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function(*args)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def least_times(
    functions: Sequence[Callable[[], Any]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> np.ndarray:
    """Return each function's shortest time.

    They take turns, so that other load on the machine slows them all alike.
    """
    seconds = np.empty((rounds, len(functions)))
    for turn, index in np.ndindex(seconds.shape):
        began = clock()
        functions[index]()
        seconds[turn, index] = clock() - began
    return seconds.min(axis=0)
