"""A rule's figures: the search's progress, the convergence, and the held-out runs."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stepsmith._goals.rule.evidence.describing import field_name
from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, numbers, progress, score_scale
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import GRADIENT_DESCENT

_LEAST_SHOWN = 1e-17  # a logarithmic axis cannot show an exact zero
_LINES = ("-", "--", "-.", ":")
_COLOUR_BY_KIND = {
    "discovered": COLOURS[0],
    "guess": COLOURS[0],
    "baseline": COLOURS[1],
    "reference": COLOURS[2],
}


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    baseline = (judgement["comparison"] or {}).get("baseline")
    levels = {
        row["method"]: row["score"]
        for row in judgement["methods"]
        if row["method"] in (baseline, GRADIENT_DESCENT) and row["rule"]
    }
    found = {"progress": lambda: progress(judgement, minlp, levels)}
    if judgement["traces"]:
        found["convergence"] = lambda: convergence(
            judgement, field_name(settings), settings.steps, settings.plots.horizon
        )
    if judgement["split"] == "test":
        found["held_out"] = lambda: held_out(judgement)
    return found


def convergence(judgement: Record, field: str, steps: int, horizon: int) -> Figure:
    """Draw each method's norm over `horizon` times the tuned `steps`, in a panel for each run."""
    traces, last_step = judgement["traces"], horizon * steps
    # Up to four panels stand in two columns, and more in four. Sizes are in inches.
    columns = min(len(traces), 2 if len(traces) <= 4 else 4)
    rows = math.ceil(len(traces) / columns)
    figure = Figure(figsize=(8 if columns <= 2 else 11, 0.7 + 2.5 * rows))
    for index, trace in enumerate(traces):
        axes = figure.add_subplot(
            rows, columns, index + 1, yscale="log", xlabel="step", xlim=(0, last_step)
        )
        _draw_norms(axes, trace["norms"], last_step)
        axes.axvspan(0, steps, color="0.93", zorder=0, label="steps tuned for")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.set_title(trace["label"][:50], parse_math=False)
        if index % columns == 0:
            axes.set_ylabel(f"{field}, {judgement['norm'].upper()} norm")
    # The first panel's legend serves them all.
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3 if columns <= 2 else 5)
    return figure


def _draw_norms(axes: Axes, norms: Record, last_step: int) -> None:
    """Draw each method's norms on one run. A cross ends a line that stops early by diverging."""
    for (name, values), colour, line in zip(norms.items(), COLOURS, _LINES, strict=False):
        shown = np.maximum(numbers(values[: last_step + 1]), _LEAST_SHOWN)
        axes.plot(shown, line, color=colour, label=name)
        if 0 < len(shown) <= last_step:
            axes.plot(len(shown) - 1, shown[-1], "x", color=colour)


def held_out(judgement: Record) -> Figure:
    """Draw a row for each method, with a dot for each held-out run and a bar at its score."""
    methods = [method for method in judgement["methods"] if method["test_score"] is not None]
    figure = Figure(figsize=(8, 1 + 0.36 * len(methods)))
    axes = figure.add_subplot(xlabel="metric on each held-out run (bar: the score)")
    rng = np.random.RandomState(0)
    everything = np.concatenate([numbers(method["values"]) for method in methods] or [np.ones(1)])
    floor = -math.inf if (everything < 0).any() else _LEAST_SHOWN
    for row, method in enumerate(methods):
        values = np.maximum(numbers(method["values"]), floor)
        heights = row + rng.uniform(-0.22, 0.22, len(values))  # so that dots do not hide each other
        axes.plot(values, heights, ".", color=_COLOUR_BY_KIND[method["kind"]], alpha=0.5, ms=4)
        score = np.maximum(numbers(method["test_score"]), floor)
        axes.plot(score, row, "|", color="black", ms=16, mew=2)
    axes.set_xscale(score_scale(np.maximum(everything, floor)))
    axes.set_yticks(range(len(methods)), [method["method"] for method in methods])
    axes.invert_yaxis()
    return figure
