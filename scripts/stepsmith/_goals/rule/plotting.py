"""A rule's figures."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, numbers, progress, score_scale
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import GRADIENT_DESCENT, Task


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    shown = (judgement["comparison"] or {}).get("baseline"), GRADIENT_DESCENT
    levels = {
        m["method"]: m["score"] for m in judgement["methods"] if m["method"] in shown and m["rule"]
    }
    task, steps, horizon = settings.task, settings.steps, settings.plots.horizon
    found = {"progress": lambda: progress(judgement, minlp, levels)}
    if judgement["traces"]:
        found["convergence"] = lambda: convergence(judgement, task, steps, horizon)
    if judgement["split"] == "test":
        found["held_out"] = lambda: held_out(judgement)
    return found


def convergence(judgement: Record, task: Task, steps: int, horizon: int) -> Figure:
    traces = judgement["traces"]
    columns = min(len(traces), 2 if len(traces) <= 4 else 4)
    rows = math.ceil(len(traces) / columns)
    figure = Figure(figsize=(8 if columns <= 2 else 11, 0.7 + 2.5 * rows))
    quantity = f"{task.field_name}, {judgement['norm'].upper()} norm"
    for index, trace in enumerate(traces):
        axes = figure.add_subplot(
            rows, columns, index + 1, yscale="log", xlabel="step", xlim=(0, horizon * steps)
        )
        for (name, norms), colour, line in zip(
            trace["norms"].items(), COLOURS, ("-", "--", "-.", ":"), strict=False
        ):
            shown = np.maximum(numbers(norms[: horizon * steps + 1]), 1e-17)
            axes.plot(shown, line, color=colour, label=None if index else name)
            if 0 < len(shown) <= horizon * steps:
                axes.plot(len(shown) - 1, shown[-1], "x", color=colour)
        axes.axvspan(0, steps, color="0.93", zorder=0, label=None if index else "tuning horizon")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.set_title(trace["label"][:50], parse_math=False)
        axes.set_ylabel(quantity if index % columns == 0 else "")
    figure.legend(loc="outside upper center", ncols=3 if columns <= 2 else 5)
    return figure


def held_out(judgement: Record) -> Figure:
    methods = [method for method in judgement["methods"] if method["test_score"] is not None]
    figure = Figure(figsize=(8, 1 + 0.36 * len(methods)))
    axes = figure.add_subplot(xlabel="metric on each held-out run (bar: the score)")
    rng = np.random.RandomState(0)
    colours = dict(zip(("discovered", "baseline", "reference"), COLOURS, strict=False))
    colours["guess"] = colours["discovered"]
    everything = np.concatenate([numbers(method["values"]) for method in methods] or [np.ones(1)])
    floor = -math.inf if (everything < 0).any() else 1e-17
    for row, method in enumerate(methods):
        values = np.maximum(numbers(method["values"]), floor)
        heights = row + rng.uniform(-0.22, 0.22, len(values))
        axes.plot(values, heights, ".", color=colours[method["kind"]], alpha=0.5, ms=4)
        axes.plot(
            np.maximum(numbers(method["test_score"]), floor), row, "|", color="black", ms=16, mew=2
        )
    axes.set_xscale(score_scale(np.maximum(everything, floor)))
    axes.set_yticks(range(len(methods)), [method["method"] for method in methods])
    axes.invert_yaxis()
    return figure
