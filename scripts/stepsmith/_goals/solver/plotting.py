"""A solver's figures: the instances solved within so many calls, and the search's progress."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from stepsmith._goals.solver.evidence.verdict import short_name
from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, label_plainly, numbers, progress
from stepsmith._settings.schema import Settings

_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    levels = {
        short_name(each["method"], origin): each["comparison"]["opponent_calls"]
        for origin, each in judgement["opponents"].items()
        if each["comparison"]
    }
    return {
        "solved": lambda: share_solved(judgement),
        "progress": lambda: progress(judgement, minlp, levels),
    }


def _calls_by_solver(judgement: Record) -> dict[str, list[int | None]]:
    """Return each solver's calls on each instance, with None where it failed.

    The exported solver comes first, then its opponents, and then the other standard solvers.
    """
    calls = {"the solver": [r["calls"] if r["solved"] else None for r in judgement["instances"]]}
    methods = (*judgement["methods"], *judgement["warm_methods"])
    stock = {short_name(row["method"], row["from"]): row["solved_in"] for row in methods}
    for origin, opponent in judgement["opponents"].items():
        name = short_name(opponent["method"], origin)
        calls[name] = stock[name]
    return calls | stock


def share_solved(judgement: Record) -> Figure:
    """Draw the share of the instances that each of the leading solvers has solved, by its calls."""
    leading = list(_calls_by_solver(judgement).items())[: len(_LINES)]
    shown = {name: np.sort(numbers(calls)) for name, calls in leading}
    end = 1.3 * np.nanmax([4, *np.concatenate(list(shown.values()))])
    figure = Figure(figsize=(8, 3.6))
    axes = figure.add_subplot(
        xlabel="calls", ylabel="instances solved", xscale="log", xlim=(0.9, end), ylim=(-0.02, 1.02)
    )
    for (name, calls), colour, line in zip(shown.items(), COLOURS, _LINES, strict=False):
        solved = calls[np.isfinite(calls)]
        shares = np.arange(len(solved) + 1) / len(calls)
        places, heights = [0.9, *solved, end], [*shares, shares[-1]]
        axes.step(places, heights, where="post", color=colour, linestyle=line, label=name)
    label_plainly(axes.xaxis)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=3)
    return figure
