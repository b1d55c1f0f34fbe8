"""Measure what each part of a search from guesses adds to its best score.

It runs shortened example studies, in 20 minutes. A figure is the best score without the part over
the best score with it, at the same seed: the geometric mean, and its 95% interval.
"""

from unittest import mock

import numpy as np
from scipy import stats

from common import study
from harness import header, launch, row, sized
from searching import TINY_SEARCH, Bench, search_options
from stepsmith._goals.rule.tuning.backends import cost
from stepsmith._search.runner import best_score

SEARCH = sized({"initial": 8, "iterations": 64, "batch": 4}, quick=TINY_SEARCH)
INSTANCES = {"least_squares": 2, "kinetics": 8, "logistic": 6, "kepler": 50}
SAMPLES = {"kepler": 10_000}
METHODS = ("no_trust_region", "no_rule_edits", "no_warm_start")


def ratio_with_interval(without: list[float], whole: list[float]) -> str:
    """Return the geometric mean of the ratios, with its 95% interval, as text."""
    logarithms = np.log(without) - np.log(whole)
    mean, half = logarithms.mean(), stats.t.ppf(0.975, len(whole) - 1) * stats.sem(logarithms)
    return f"{np.exp(mean):.2f} ({np.exp(mean - half):.2f} to {np.exp(mean + half):.2f})"


def main(studies, methods, seeds, cache) -> None:
    header("study", *(f"`{method}`" for method in methods))
    for name in studies:
        changes = {"instances": {"tune": INSTANCES[name]}, "tuner": {"samples": SAMPLES.get(name)}}
        bench = Bench(study(name, search=SEARCH, **changes), cache)
        # Fewer instances must not buy more scores a form than the whole study gets.
        fraction = INSTANCES[name] / study(name).settings.instances.tune
        with mock.patch.object(cost, "_TUNING_SECONDS", fraction * cost._TUNING_SECONDS):
            whole, *others = (
                [best_score(bench.run(method, seed)) for seed in range(seeds)]
                for method in ("guided_bo", *methods)
            )
        row(name, *(ratio_with_interval(scores, whole) for scores in others))


if __name__ == "__main__":
    parser = search_options(METHODS, seeds=5)
    every = sized([*INSTANCES], quick=["kepler"])
    parser.add_argument("--studies", nargs="+", default=every, choices=INSTANCES)
    launch(main, parser)
