"""A kernel's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, numbers, progress
from stepsmith._settings.schema import Settings

_LEAST_SHOWN = 1e-17
_MAP_RANGE = 1e4
_MARKERS = {"loop": "X", "table": "D"}


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    rival = judgement["comparison"]["opponent"]
    levels = {rival["method"]: rival["cost"]} if rival else {}
    found = {
        "front": lambda: front(judgement),
        "progress": lambda: progress(judgement, minlp, levels),
    }
    if judgement["kernel"]:
        found["error_map"] = lambda: error_map(judgement)
    return found


def front(judgement: Record) -> Figure:
    figure, problem = Figure(figsize=(8, 4.2)), judgement["problem"]
    axes = figure.add_subplot(
        xscale="log",
        yscale="log",
        xlabel="cost, in additions",
        ylabel=f"worst {problem['error']} error",
    )
    lines = {"kernels found": judgement["front"]}
    for name in ("Newton", "Halley"):
        lines[f"{name} steps"] = [
            r for r in judgement["opponents"]["ladder"] if name in r["method"]
        ]
    for (label, rows), colour, marker in zip(lines.items(), COLOURS, "os^", strict=False):
        errors = np.maximum(numbers([row["error"] for row in rows]), _LEAST_SHOWN)
        costs = [max(row["cost"], 1) for row in rows]
        axes.step(costs, errors, where="post", marker=marker, color=colour, label=label)
    for row in judgement["comparison"]["kinds"]:
        if row["kind"] in _MARKERS and row["error"] is not None:
            place = row["cost"], max(row["error"], _LEAST_SHOWN)
            axes.plot(*place, _MARKERS[row["kind"]], color="0.25", label=row["kind"])
    axes.axhline(problem["max_error"], color="0.4", linestyle=":", label="allowed")
    if kernel := judgement["kernel"]:
        place = max(kernel["cost"], 1), max(kernel["measured_error"], _LEAST_SHOWN)
        axes.plot(*place, "k*", markersize=14, markerfacecolor="none", label="exported")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def error_map(judgement: Record) -> Figure:
    problem, drawn = judgement["problem"], judgement["kernel"]["map"]
    figure = Figure(figsize=(8, 4.2))
    axes, label = figure.add_subplot(), f"{problem['error']} error"
    errors, first = np.array(drawn["errors"], float), problem["axes"][0]
    if errors.ndim == 1:
        axes.stairs(np.nan_to_num(errors), drawn["edges"][0], color=COLOURS[0], fill=True)
        axes.axhline(problem["max_error"], color="0.4", linestyle=":", label="allowed")
        axes.set_ylabel(label)
        figure.legend(loc="outside upper center")
    else:
        second, allowed = problem["axes"][1], problem["max_error"]
        scale = LogNorm(allowed / _MAP_RANGE, allowed)
        mesh = axes.pcolormesh(
            *drawn["edges"], np.maximum(errors.T, allowed / _MAP_RANGE), norm=scale
        )
        figure.colorbar(mesh, label=f"{label}, up to what is allowed")
        axes.set_ylabel(second["name"], parse_math=False)
        axes.set_yscale("log" if second["is_wide"] else "linear")
    axes.set_xlabel(first["name"], parse_math=False)
    axes.set_xscale("log" if first["is_wide"] else "linear")
    return figure
