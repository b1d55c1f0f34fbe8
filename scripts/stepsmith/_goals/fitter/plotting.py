"""A fitter's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from stepsmith._reporting.drawing import Drawings
from stepsmith._reporting.plots import COLOURS, Record, numbers, progress
from stepsmith._reporting.wording import figure as shown_number
from stepsmith._settings.schema import Settings

_COLUMNS = 3
_CROWDED = 50  # times their median, that points may reach on a linear axis


def drawings(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Drawings:
    """Return the function that draws each of this result's figures."""
    levels = {"Levenberg-Marquardt, in lanes": judgement["finalists"][-1]["score"]}
    return {
        "curves": lambda: curves(judgement["shown"]),
        "progress": lambda: progress(judgement, minlp, levels),
    }


def curves(shown: Record) -> Figure:
    figure, sizes = Figure(figsize=(8, 5)), np.abs(shown["places"])
    for index, curve in enumerate(shown["curves"]):
        axes = figure.add_subplot(2, _COLUMNS, index + 1)
        axes.plot(
            shown["places"], numbers(curve["y"]), "o", color="0.35", markersize=3, label="data"
        )
        if sizes.max() > _CROWDED * np.median(sizes):
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes[sizes > 0].min())))
            axes.tick_params("x", labelsize=7)
        limits = axes.get_ylim()
        axes.plot(
            shown["line_places"], numbers(curve["line"]), color=COLOURS[0], label="the export"
        )
        other = numbers(curve["other_line"])
        axes.plot(shown["line_places"], other, "--", color=COLOURS[1], label="the opponent")
        margin = 0.15 * (limits[1] - limits[0])
        axes.set_ylim(limits[0] - margin, limits[1] + margin)
        sums = (shown_number(curve[key], 4) for key in ("rss", "other_rss"))
        axes.set_title("status {}; rss {} against {}".format(curve["status"], *sums), fontsize=8)
        if index % _COLUMNS == 0:
            axes.set_ylabel("worst" if index else "typical")
        if index >= _COLUMNS:
            axes.set_xlabel(shown["axis"], parse_math=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
