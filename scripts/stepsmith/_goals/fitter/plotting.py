"""A fitter's figures: some curves with their fits, and the search's progress."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, numbers, progress
from stepsmith._reporting.wording import figure as shown_number
from stepsmith._settings.schema import Settings

_COLUMNS = 3
_CROWDED = 50  # if the points reach this many times their median, a linear axis would crowd them


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    # The last finalist is always the plain method.
    levels = {"vectorised Levenberg-Marquardt": judgement["finalists"][-1]["score"]}
    return {
        "curves": lambda: curves(judgement["shown"]),
        "progress": lambda: progress(judgement, minlp, levels),
    }


def curves(shown: Record) -> Figure:
    """Draw some held-out curves with both fits: typical ones above, and the worst below."""
    figure = Figure(figsize=(8, 5))
    for index, curve in enumerate(shown["curves"]):
        axes = figure.add_subplot(2, _COLUMNS, index + 1)
        _draw_curve(axes, curve, shown["places"], shown["line_places"])
        if index % _COLUMNS == 0:
            axes.set_ylabel("typical" if index == 0 else "worst")
        if index >= _COLUMNS:
            axes.set_xlabel(shown["axis"], parse_math=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _draw_curve(
    axes: Axes, curve: Record, places: Sequence[float], line_places: Sequence[float]
) -> None:
    """Draw one curve's data at `places`, and the two fitted models at the finer `line_places`."""
    axes.plot(places, numbers(curve["y"]), "o", color="0.35", markersize=3, label="data")
    sizes = np.abs(places)
    if sizes.max() > _CROWDED * np.median(sizes):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes[sizes > 0].min())))
        axes.tick_params("x", labelsize=7)
    low, high = axes.get_ylim()  # of the data alone, which a wild fit must not squeeze
    axes.plot(line_places, numbers(curve["line"]), color=COLOURS[0], label="the fitter")
    other = numbers(curve["other_line"])
    axes.plot(line_places, other, "--", color=COLOURS[1], label="the opponent")
    margin = 0.15 * (high - low)
    axes.set_ylim(low - margin, high + margin)
    own_rss, other_rss = shown_number(curve["rss"], 4), shown_number(curve["other_rss"], 4)
    title = f"status {curve['status']}; sum of squares {own_rss}\nthe opponent's: {other_rss}"
    axes.set_title(title, fontsize=8)
