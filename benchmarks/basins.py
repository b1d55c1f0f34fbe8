"""Count how often `fast` misses a narrow basin, with and without its zoom and its comb.

The studies are drawn: half least squares, half polynomials. `fast` is compared with `certified` on
each feasible form of the paper's grammar. It takes 2 minutes.
"""

import statistics
import time
from typing import Any
from unittest.mock import patch

import numpy as np

import stepsmith
from common import shrunk
from harness import header, launch, note, row, share, sized
from searching import TINY_GRAMMAR
from stepsmith._goals.rule.tuning import fast
from stepsmith._goals.stages import space_of
from stepsmith._search.fit import Fit

SEEDS = sized(range(150, 162), quick=range(150, 151))
SETTINGS = {
    "steps": 5,
    "bounds": {"x": [-10, 10]},
    "grammar": {"depth": 2, "operators": ["+", "-", "*"], "operands": ["x", "g", "c"]},
}
BOWL = "(x1 - {0})^2 + (1 + {1})*(x2 - {2})^2 + {3}*x1*x2/2"
QUARTICS = (
    "{0}*(x1 - {1})^4/2 + {2}*(x1 - {3}*x2)^2",
    "({0} - x1)^2 + {1}*(x2 - x1^2)^2/3",
    "(x1^2 - {0})^2/4 + {1}*(x2 - x1)^2",
)


def least_squares(rng: np.random.RandomState) -> dict[str, Any]:
    size = rng.randint(2, 5)
    rows = size + rng.randint(1, 4)
    system = {"A": rng.normal(size=(rows, size)).tolist(), "b": rng.normal(size=rows).tolist()}
    return {"least_squares": system, "starts": rng.normal(size=(2, size)).tolist()}


def polynomial(rng: np.random.RandomState, template: str) -> dict[str, Any]:
    objective = template.format(*rng.uniform(0.4, 2, 4).round(1))
    return {"objective": objective, "starts": rng.uniform(-0.5, 3, (2, 2)).tolist()}


def studies(seed: int) -> list[stepsmith.Study]:
    rng = np.random.RandomState(seed)
    systems = [least_squares(rng) for _ in range(2)]
    polynomials = [polynomial(rng, text) for text in (BOWL, QUARTICS[seed % len(QUARTICS)])]
    return [
        shrunk(stepsmith.load_study(SETTINGS | {"problems": two}), grammar=TINY_GRAMMAR)
        for two in (systems, polynomials)
    ]


def optima(study: stepsmith.Study) -> list[Fit]:
    prover = study.changed(tuner={"method": "certified", "time_limit": 1})
    fits = (stepsmith.tune(prover, form) for form in space_of(study).everything)
    return [fit for fit in fits if fit.constants]


def attempt(study: stepsmith.Study, optimum: Fit) -> tuple[float, float]:
    """Return the CPU seconds of `fast`, and its score's relative excess over the optimum."""
    began = time.process_time()
    fit = stepsmith.tune(study, optimum.form)
    return time.process_time() - began, fit.score / optimum.score - 1


def main() -> None:
    results: dict[tuple[int, str], list[tuple[float, float]]] = {}
    proved = []
    for study in (study for seed in SEEDS for study in studies(seed)):
        for optimum in optima(study):
            count = len(optimum.constants)
            proved.append(optimum.status == "optimal")
            results.setdefault((count, "with"), []).append(attempt(study, optimum))
            with patch.object(fast, "can_comb", return_value=False):
                results.setdefault((count, "without"), []).append(attempt(study, optimum))
    header("constants", "zoom or comb", "median ms", "missed", "by over 1%")
    for key, attempts in sorted(results.items()):
        seconds, excesses = zip(*attempts, strict=True)
        misses = (share(excess > gap for excess in excesses) for gap in (1e-4, 1e-2))
        row(*key, 1e3 * statistics.median(seconds), *misses)
    note(f"{share(proved)} optima are proved.")


if __name__ == "__main__":
    launch(main)
