"""The diagnostics of a rule and of the best baseline, gathered over a sample of the runs.

A run is one instance from one start. A long run goes on for `diagnostics.LONG_RUN` times the steps
that the rule was tuned for.
"""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence import diagnostics
from stepsmith._judging.judge import Record
from stepsmith._problems.sandbox import attempt
from stepsmith._problems.study import Study

# The sizes of the samples. Larger ones would catch rarer faults, at the cost of more calls.
_TRACED_RUNS = 8  # are plotted, and compared with a reference solution
_LOCAL_RUNS = 3  # are restarted near their solution
_LONG_RUNS = 32  # are checked for divergence
_LARGEST_RATE = 1e9  # stands for an infinite rate, which JSON would make null
_MEASURED = (
    "long_divergent_share",
    "median_norm",
    "long_median_norm",
    "step_at_solution",
    "local_rate",
    "error",
    "other_root_share",
    "fleeing_share",
)


def traces_and_behaviour(
    study: Study, rules: Mapping[str, str], compared: Sequence[str], split: str
) -> Record:
    """Return the judgement's `traces` and `behaviour`, on the runs of one split.

    `rules` has the text of each method's rule, by its name. The traces are the norms at each step,
    for all of them. The behaviour has a row of figures for each name in `compared`.
    """
    if study.settings.measure.is_users:
        # These figures come from the plain iteration, which is not what the user's loop does.
        rows = [_unmeasured(study, name, rules[name]) for name in compared]
        return {"traces": [], "behaviour": rows}
    traces = []
    for index in _sample(study, split, _TRACED_RUNS):
        norms = {name: _trace(study, text, split, index) for name, text in rules.items()}
        traces.append({"label": study.runs(split)[index].label, "norms": norms})

    texts = [rules[name] for name in compared]
    local = _on_a_sample(diagnostics.near_solution, study, texts, split, _LOCAL_RUNS)
    destinations = _on_a_sample(diagnostics.destinations, study, texts, split, _TRACED_RUNS)
    behaviour = []
    for position, name in enumerate(compared):
        row = {"method": name} | _long_run_figures(study, rules[name], split)
        row["fixed_points"] = Rule.of(study, rules[name]).vanishes_at_solutions()
        row |= _local_figures([run[position] for run in local])
        row |= _destination_figures([run[position] for run in destinations])
        behaviour.append(row)
    return {"traces": traces, "behaviour": behaviour}


def _sample(study: Study, split: str, count: int) -> list[int]:
    """Return the indices of up to `count` evenly spaced runs, so that each problem has its turn."""
    last = len(study.runs(split)) - 1
    return sorted(set(np.linspace(0, last, count).round().astype(int).tolist()))


def _trace(study: Study, text: str, split: str, index: int) -> list[float]:
    """Return a rule's norm at each point of a long run, or no norms if the user's code fails."""
    norms: list[float] = attempt(diagnostics.trace, study, text, split, index, otherwise=[])
    return norms


def _on_a_sample(
    diagnostic: Callable[..., Any], study: Study, texts: list[str], split: str, count: int
) -> list[list[Record]]:
    """Return a diagnostic's records by run and then by rule, for the sampled runs that give any."""
    if not texts:
        return []
    results = [attempt(diagnostic, study, texts, split, i) for i in _sample(study, split, count)]
    return [found for found in results if found]


def _long_run_figures(study: Study, text: str, split: str) -> Record:
    """Return the share of long runs that diverge, and the median norms of the others."""
    steps = study.settings.steps
    traces = [_trace(study, text, split, index) for index in _sample(study, split, _LONG_RUNS)]
    whole = [norms for norms in traces if len(norms) > diagnostics.LONG_RUN * steps]
    return {
        "long_divergent_share": 1 - len(whole) / len(traces),
        "median_norm": _median([norms[steps] for norms in whole]),
        "long_median_norm": _median([norms[-1] for norms in whole]),
    }


def _local_figures(runs: Sequence[Record]) -> Record:
    """Return a rule's largest step from a solution, and its median rate of convergence there."""
    rate = _median([run["rate"] for run in runs if not math.isnan(run["rate"])])
    return {
        "step_at_solution": max((run["step"] for run in runs), default=None),
        "local_rate": None if rate is None else min(rate, _LARGEST_RATE),
    }


def _destination_figures(runs: Sequence[Record]) -> Record:
    """Return a rule's median error in x, and the shares of runs that miss the reference root."""
    count = max(1, len(runs))
    return {
        "error": _median([run["error"] for run in runs]),
        "other_root_share": sum(run["elsewhere"] for run in runs) / count,
        "fleeing_share": sum(run["flees"] for run in runs) / count,
    }


def _median(values: Sequence[float]) -> float | None:
    return statistics.median(values) if values else None


def _unmeasured(study: Study, name: str, text: str) -> Record:
    """Return a row that holds only what follows from the rule's formula."""
    vanishes = Rule.of(study, text).vanishes_at_solutions()
    return {"method": name, "fixed_points": vanishes} | dict.fromkeys(_MEASURED)
