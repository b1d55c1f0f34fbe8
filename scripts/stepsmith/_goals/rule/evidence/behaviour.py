"""The diagnostics of a rule and its rival, gathered over a sample of the runs."""

import math
import statistics
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence import diagnostics
from stepsmith._problems.sandbox import attempt
from stepsmith._problems.study import Study

_TRACED_RUNS, _LOCAL_RUNS, _LONG_RUNS = 8, 3, 32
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
    study: Study, rules: Mapping[str, str], compared: list[Any], split: str
) -> dict[str, Any]:
    """Return the norms by step of all `rules`, and a row of figures for those that are compared."""
    if study.settings.measure.is_users:
        # These figures come from the plain iteration, which is not what the user's loop does.
        return {"traces": [], "behaviour": [_unmeasured(study, n, rules[n]) for n in compared]}
    runs, steps = study.runs(split), diagnostics.LONG_RUN * study.settings.steps

    def spread(count: int) -> list[int]:
        """Runs from first to last, so that every problem has its turn."""
        return sorted(set(np.linspace(0, len(runs) - 1, count).round().astype(int).tolist()))

    def traced(name: str, index: int) -> Any:
        return attempt(diagnostics.trace, study, rules[name], split, index, otherwise=[])

    traces = [
        {"label": runs[i].label, "norms": {name: traced(name, i) for name in rules}}
        for i in spread(_TRACED_RUNS)
    ]
    texts = [rules[name] for name in compared]

    def sampled(job: Callable[..., Any], count: int) -> list[Any]:
        results = (attempt(job, study, texts, split, i) for i in spread(count) if texts)
        return [found for found in results if found]

    local = sampled(diagnostics.near_solution, _LOCAL_RUNS)
    headings = sampled(diagnostics.destinations, _TRACED_RUNS)
    behaviour = []
    for position, name in enumerate(compared):
        norms = [traced(name, i) for i in spread(_LONG_RUNS)]
        ends = [(run[study.settings.steps], run[-1]) for run in norms if len(run) > steps]
        rates = [rate for found in local if not math.isnan(rate := found[position]["rate"])]
        own = [found[position] for found in headings]
        behaviour.append(
            {
                "method": name,
                "long_divergent_share": 1 - len(ends) / len(norms),
                "median_norm": statistics.median(end[0] for end in ends) if ends else None,
                "long_median_norm": statistics.median(end[1] for end in ends) if ends else None,
                "fixed_points": Rule.of(study, rules[name]).vanishes_at_solutions(),
                "step_at_solution": max((found[position]["step"] for found in local), default=None),
                "local_rate": min(statistics.median(rates), 1e9) if rates else None,
                "error": statistics.median(run["error"] for run in own) if own else None,
                "other_root_share": sum(run["elsewhere"] for run in own) / max(1, len(own)),
                "fleeing_share": sum(run["flees"] for run in own) / max(1, len(own)),
            }
        )
    return {"traces": traces, "behaviour": behaviour}


def _unmeasured(study: Study, name: str, text: str) -> dict[str, Any]:
    """Return a row that holds only what follows from the rule's formula."""
    vanishes = Rule.of(study, text).vanishes_at_solutions()
    return {"method": name, "fixed_points": vanishes} | dict.fromkeys(_MEASURED)
