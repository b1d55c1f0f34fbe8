"""Measure Stepsmith's share of the time, and `vectorized`, on a Python function."""

import tempfile
import time
from pathlib import Path

import numpy as np

import stepsmith
from harness import header, launch, row, sized
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._problems.sandbox import run_guarded

CODE = """
import time
import numpy as np

BEACONS = np.array([[0.0, 0.0], [10.0, 0.0], [5.0, 2.0]])
inside = 0.0

def plain(x, east, north, error):
    measured = np.linalg.norm([east, north] - BEACONS, axis=1) + [error, 0, -error]
    offsets = x - BEACONS
    distances = np.linalg.norm(offsets, axis=1)
    residuals = distances - measured
    return 0.5 * residuals @ residuals, (residuals / distances) @ offsets

def in_rows(x, east, north, error):
    measured = np.linalg.norm([east, north] - BEACONS, axis=1) + [error, 0, -error]
    offsets = x[:, None] - BEACONS
    distances = np.linalg.norm(offsets, axis=2)
    residuals = distances - measured
    return 0.5 * (residuals**2).sum(axis=1), np.einsum("pb,pbi->pi", residuals / distances, offsets)

def timed(function):
    def wrapped(x, east, north, error):
        global inside
        began = time.process_time()
        result = function(x, east, north, error)
        inside += time.process_time() - began
        return result
    return wrapped

plain, in_rows = timed(plain), timed(in_rows)
"""
PROBLEM = {
    "parameters": {
        "east": {"uniform": [2, 8]},
        "north": {"uniform": [6, 12]},
        "error": {"normal": [0, 0.1]},
    },
    "starts": [[5, 9]],
}
SETTINGS = {"steps": 4, "metric": "gradient_l2", "aggregate": "geometric_mean"}
FORM = "c*g + c*dx"


def measure(file: Path, vectorized: bool, samples: int | None) -> tuple[float, float, float]:
    """Return the seconds in all, those inside the function, and the score: the least of three."""
    problem = {"python": f"{file}:{'in_rows' if vectorized else 'plain'}", "vectorized": vectorized}
    study = stepsmith.load_study(
        {"problems": [PROBLEM | problem], "tuner": {"samples": samples}, **SETTINGS}
    )
    results = []
    for _ in range(3):
        before = clocks(study)
        fit = tune_rule(study, Rule.of(study, FORM))
        results.append((*(clocks(study) - before), fit.score))
    return min(results)


def clocks(study: stepsmith.Study) -> np.ndarray:
    """Return the CPU seconds so far: of both processes, and inside the function."""
    worker, inside = run_guarded(
        lambda own: (time.process_time(), own.user_functions[0].call.__globals__["inside"]),
        Testbed.of(study),
    )
    return np.array([time.process_time() + worker, inside])


def main() -> None:
    header("`vectorized`", "`tuner.samples`", "CPU seconds", "over the function's own", "score")
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "beacons.py")).write_text(CODE)
        for samples in sized((None, 2000), quick=(50,)):
            for vectorized in (False, True):
                seconds, own, score = measure(file, vectorized, samples)
                shown = str(vectorized).lower(), samples or "default"
                row(*shown, f"{seconds:.3f}", f"{seconds / own:.2f}", f"{score:.7g}")


if __name__ == "__main__":
    launch(main)
