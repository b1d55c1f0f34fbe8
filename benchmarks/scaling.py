"""Measure scoring time and memory at 10 times the variables, instances and steps."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import io, sparse

from common import least_times, study
from harness import header, launch, row, sized
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native.scorer import NativeScorer
from stepsmith._problems.study import Study

RULE = "c*g + c*dx + c*g*dot(dx, dg)/dot(dg, dg)"
CONSTANTS = np.tile([-0.1, 0.3, -0.05], (8, 1))
VARIABLES = sized(
    {"banded": 10_000, "scattered": 10_000, "formula": 100},
    quick={"banded": 20, "scattered": 20, "formula": 3},
)


def study_of(kind: str, variables: int, instances: int, steps: int, folder: Path) -> Study:
    if kind != "formula":
        path = folder / f"{variables}.mtx"
        matrix = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(variables, variables)).tocsr()
        if kind == "scattered":  # the same matrix, with its variables shuffled
            order = np.random.default_rng(0).permutation(variables)
            matrix = matrix[order][:, order]
        io.mmwrite(path, matrix)
        problem = {"quadratic": {"A": str(path), "b": {"normal": [0, 1]}, "plus": "0.01*x^4"}}
    else:
        problem = {
            "objective": " + ".join(f"sqrt(1 + (x{i} - x{i + 1})^2)" for i in range(1, variables))
        }
    problem["starts"] = {"uniform": [0, 1]}
    return study(
        "bratu",
        problems=[problem],
        instances={"tune": instances},
        steps=steps,
        bounds={"x": [-1e6, 1e6]},
    )


def measure(case: Study) -> np.ndarray:
    """Return the seconds for a pack of scores and for as many gradients, and the scorer's bytes."""
    runs = case.runs()

    def gradients() -> None:
        for run in runs:
            for _ in range(case.settings.steps + 1):
                run.instance.signals(run.start, ("g",))

    gradients()
    tracemalloc.start()
    scorer = NativeScorer(Testbed.of(case), Rule.of(case, RULE))
    assert scorer(CONSTANTS).max() < 1e100, "a run that stops early would flatter the scorer"
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Each by itself, so that neither empties the cache for the other.
    jobs = lambda: scorer(CONSTANTS), gradients
    return np.array([*(least_times([job], 12, time.process_time)[0] for job in jobs), memory])


def main() -> None:
    header("problem", "10 times the", "scoring time", "NumPy gradient's time", "peak memory")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure(study_of("banded", 10, 1, 1, folder))
        for kind, variables in VARIABLES.items():
            base = np.array([variables, 2, 10])
            first = measure(study_of(kind, *base.tolist(), folder))
            for axis, grown in enumerate(("variables", "instances", "steps")):
                larger = base * np.where(np.arange(3) == axis, 10, 1)
                growth = measure(study_of(kind, *larger.tolist(), folder)) / first
                row(
                    f"{kind}, {variables:,} variables",
                    grown,
                    *(f"{factor:.1f}" for factor in growth),
                )


if __name__ == "__main__":
    launch(main)
