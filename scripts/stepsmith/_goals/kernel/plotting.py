"""A kernel's figures: error against cost, the search's progress, and a map of the error."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, label_plainly, numbers, progress
from stepsmith._settings.schema import Settings

_LEAST_SHOWN = 1e-17  # a logarithmic axis cannot show an error of zero
_MOST_SHOWN = 1e3  # steps that diverge would squeeze every other error into a line
_MAP_RANGE = 1e4  # the map's colours reach this far below the error allowed
_NARROW = 1e-6  # of its size: a narrower range is drawn from its lower end
_MARKERS = {"loop": "X", "table": "D"}


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    fastest = judgement["comparison"]["opponent"]
    levels = {fastest["method"]: fastest["cost"]} if fastest else {}
    found = {
        "front": lambda: front(judgement),
        "progress": lambda: progress(judgement, minlp, levels),
    }
    if judgement["kernel"]:
        found["error_map"] = lambda: error_map(judgement)
    return found


def _shown(errors: Any) -> np.ndarray:
    """Clip stored errors to the range that the plot of error against cost shows."""
    return np.clip(numbers(errors), _LEAST_SHOWN, _MOST_SHOWN)


def front(judgement: Record) -> Figure:
    """Draw the error against the cost, for the kernels found and for their opponents."""
    problem = judgement["problem"]
    figure = Figure(figsize=(8, 4.2))
    axes = figure.add_subplot(
        xscale="log",
        yscale="log",
        xlabel="cost, in additions",
        ylabel=f"worst {problem['error']} error",
    )
    lines = {"kernels found": judgement["front"]}
    unrolled = judgement["opponents"]["ladder"]  # 1, 2, 3, ... steps of each method
    for name in ("Newton", "Halley"):
        lines[f"{name} steps"] = [row for row in unrolled if name in row["method"]]
    for (label, rows), colour, marker in zip(lines.items(), COLOURS, "os^", strict=False):
        errors = _shown([row["error"] for row in rows])
        # A logarithmic axis cannot show a cost of zero.
        costs = [max(row["cost"], 1) for row in rows]
        axes.step(costs, errors, where="post", marker=marker, color=colour, label=label)
    # Loops and tables have no ladder of steps, so each is one marker.
    for row in judgement["comparison"]["kinds"]:
        if row["kind"] in _MARKERS and row["error"] is not None:
            place = row["cost"], _shown(row["error"])
            axes.plot(*place, _MARKERS[row["kind"]], color="0.25", label=row["kind"])
    axes.axhline(problem["max_error"], color="0.4", linestyle=":", label="allowed")
    if kernel := judgement["kernel"]:
        place = max(kernel["cost"], 1), _shown(kernel["measured_error"])
        axes.plot(*place, "k*", markersize=14, markerfacecolor="none", label="exported")
    label_plainly(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


class _Edges(NamedTuple):
    """The edges of the map's cells along one parameter, as they are drawn."""

    places: np.ndarray
    label: str
    scale: str = "linear"


def _drawn_edges(edges: np.ndarray, axis: Record) -> _Edges:
    """Return the edges in terms that an axis can hold, however wide or narrow the range is."""
    name, size = axis["name"], np.abs(edges).max()
    is_extreme = not np.array_equal(numbers(edges), edges)
    if axis["is_wide"] and is_extreme:
        return _Edges(np.log10(edges), f"log10({name})")
    if axis["is_wide"]:  # the range spans so many factors that its cells grow geometrically
        return _Edges(edges, name, "log")
    if is_extreme:
        return _Edges(edges / size, f"{name} / {size:.3g}")
    if np.ptp(edges) < _NARROW * size:
        return _Edges(edges - edges[0], f"{name} - {float(edges[0])!r}")
    return _Edges(edges, name)


def error_map(judgement: Record) -> Figure:
    """Draw the exported code's error over the first parameter, or over the first two."""
    problem, drawn = judgement["problem"], judgement["kernel"]["map"]
    edges = [
        _drawn_edges(np.array(each, float), axis)
        for each, axis in zip(drawn["edges"], problem["axes"], strict=False)
    ]
    figure = Figure(figsize=(8, 4.2))
    axes = figure.add_subplot()
    label = f"{problem['error']} error"
    errors = numbers(drawn["errors"])
    if errors.ndim == 1:
        axes.stairs(np.nan_to_num(errors), edges[0].places, color=COLOURS[0], fill=True)
        axes.axhline(problem["max_error"], color="0.4", linestyle=":", label="allowed")
        axes.set_ylabel(label)
        figure.legend(loc="outside upper center")
    else:
        allowed = problem["max_error"]
        scale = LogNorm(allowed / _MAP_RANGE, allowed)
        mesh = axes.pcolormesh(
            edges[0].places, edges[1].places, np.maximum(errors.T, allowed / _MAP_RANGE), norm=scale
        )
        figure.colorbar(mesh, label=f"{label}, up to what is allowed")
        axes.set_ylabel(edges[1].label, parse_math=False)
        axes.set_yscale(edges[1].scale)
    axes.set_xlabel(edges[0].label, parse_math=False)
    axes.set_xscale(edges[0].scale)
    return figure
