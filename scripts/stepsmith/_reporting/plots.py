"""The figures that every goal has, and the style of them all."""

import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from stepsmith._errors import ignored_warnings
from stepsmith._latent.codec import Codec
from stepsmith._reporting.searches import rows_by_search

Record = Mapping[str, Any]
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_LARGEST_DRAWN = 1e100
_EARLIEST = 1e-3  # seconds; a logarithmic axis cannot show a time of zero
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Apply the reports' style to the figures that are drawn and saved in this block."""
    with mpl.rc_context(_STYLE), ignored_warnings("Glyph "):  # a name may use any script
        yield


def png(figure: Figure, dpi: int) -> bytes:
    """Return a figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def images(figure: Figure, dpi: int) -> dict[str, bytes]:
    """Return a figure as the bytes of a PNG and of a PDF file, by their suffixes.

    The PDF holds no date, so the same figure always gives the same bytes.
    """
    raster = png(figure, dpi)
    figure.set_layout_engine("none")  # the layout is done, and is slow to do again
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", dpi=dpi, metadata={"CreationDate": None})
    return {".png": raster, ".pdf": buffer.getvalue()}


def numbers(values: Any) -> np.ndarray:
    """Return stored figures as numbers that an axis can hold. A null is NaN, which is not drawn.

    Matplotlib overflows while it places the margins and ticks around a number near the ends of the
    doubles' range. So a huge number is drawn at 1e100, and a tiny one at 1e-100.
    """
    found = np.array(values, dtype=float)
    sizes = np.clip(np.abs(found), 1 / _LARGEST_DRAWN, _LARGEST_DRAWN)
    return np.where(np.isfinite(found), np.sign(found) * sizes, np.nan)


def score_scale(values: np.ndarray) -> str:
    """Return "log" if the values are positive and span over a decade, and otherwise "linear"."""
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() > 0 and finite.max() > 10 * finite.min():
        return "log"
    return "linear"


def label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis 1, 2, 5, 10 and so on, in place of powers of ten."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def progress(judgement: Record, minlp: Sequence[Record], levels: Mapping[str, float]) -> Figure:
    """Draw each search method's best score so far, against the evaluations and the CPU time.

    A line is the median over the method's seeds, and its band lies between their quartiles.
    `levels` has opponents' scores by their names. The first two are drawn as horizontal lines.
    """
    figure = Figure(figsize=(8, 3.6))
    by_count = figure.add_subplot(1, 2, 1, xlabel="evaluation", ylabel="best score")
    by_time = figure.add_subplot(
        1, 2, 2, xlabel="CPU seconds, proposing and tuning", xscale="log", sharey=by_count
    )
    band_edges = _draw_searches(by_count, by_time, judgement["history"])
    _draw_minlp(by_time, minlp)
    drawn_levels = {name: float(numbers(at)) for name, at in levels.items() if at is not None}
    for (name, level), line in zip(drawn_levels.items(), ("--", ":"), strict=False):
        by_count.axhline(level, color="0.3", linestyle=line, linewidth=1, label=name)
        by_time.axhline(level, color="0.3", linestyle=line, linewidth=1)
    # The two panels share their scale of scores, so it must suit all the lines of both.
    drawn = [
        np.asarray(line.get_ydata(), dtype=float) for axes in figure.axes for line in axes.lines
    ]
    by_count.set_yscale(score_scale(np.concatenate([*drawn, *band_edges])))
    by_count.set_xlim(left=0)
    by_time.xaxis.set_minor_formatter(ticker.NullFormatter())
    earliest, latest = by_time.dataLim.intervalx
    if 0 < earliest <= latest < 100 * earliest:  # too narrow to be sure of two powers of ten
        label_plainly(by_time.xaxis)
    by_count.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if judgement["best"]["rule"] is None:
        # A logarithmic axis needs at least one point to draw.
        by_time.set_xscale("linear")
        by_count.set_title("nothing feasible was found")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


class Quartiles(NamedTuple):
    """The quartiles over several seeds of the best score so far, at each cost in `costs`.

    A seed that has found nothing feasible yet has an infinite score.
    """

    costs: np.ndarray
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


def quartiles(costs: Sequence[np.ndarray], scores: Sequence[np.ndarray]) -> Quartiles:
    """Return the quartiles of the seeds' best scores, wherever one of them changes or ends.

    For each seed, `costs` has what it had spent after each evaluation, and `scores` its best score
    by then. A seed that has ended keeps its last score.
    """
    changes = []
    for spent, best in zip(costs, scores, strict=True):
        is_change = np.append(True, best[1:] != best[:-1])
        changes += [spent[is_change], spent[-1:]]
    grid = np.unique(np.concatenate(changes))
    table = [
        np.append(np.inf, best)[np.searchsorted(spent, grid, side="right")]
        for spent, best in zip(costs, scores, strict=True)
    ]
    # The outer quartiles are seeds' own scores, since one cannot interpolate towards infinity.
    ranked = np.sort(table, axis=0)
    outside = (len(ranked) - 1) // 4
    return Quartiles(grid, ranked[outside], np.median(ranked, axis=0), ranked[-1 - outside])


def _draw_searches(by_count: Axes, by_time: Axes, history: Sequence[Record]) -> list[np.ndarray]:
    """Draw each method's median and band on both axes, and return the edges of the bands."""
    # Where the upper quartile is infinite, a band reaches up to the worst score that is drawn.
    all_scores = numbers([row["best_score"] for row in history])
    ceiling = np.nanmax(all_scores, initial=-np.inf)
    edges: list[np.ndarray] = []
    for (method, by_seed), colour in zip(rows_by_search(history).items(), COLOURS, strict=False):
        scores, counts, seconds = [], [], []
        for rows in by_seed.values():
            scores.append(np.nan_to_num(numbers([row["best_score"] for row in rows]), nan=np.inf))
            counts.append(np.arange(1, len(rows) + 1))
            durations = numbers([[row["seconds"], row["proposal_seconds"]] for row in rows])
            seconds.append(np.cumsum(np.nansum(durations, axis=1)) + _EARLIEST)
        label = method if len(by_seed) == 1 else f"{method}, {len(by_seed)} seeds"
        style: Any = {"where": "post", "color": colour, "markevery": [-1]}  # a dot marks the end
        for axes, costs, name in ((by_count, counts, label), (by_time, seconds, None)):
            curve = quartiles(costs, scores)
            axes.step(curve.costs, numbers(curve.median), ".-", label=name, **style)
            if len(by_seed) > 1:
                band = numbers(curve.lower), numbers(np.minimum(curve.upper, ceiling))
                axes.fill_between(curve.costs, *band, step="post", color=colour, alpha=0.18, lw=0)
                edges += band
    return edges


def _draw_minlp(by_time: Axes, minlp: Sequence[Record]) -> None:
    """Draw each MINLP solver's incumbent against its time, up to the end of its run."""
    style: Any = {"where": "post", "color": "black", "ms": 4, "linewidth": 1}
    for result, line in zip(minlp, ("s-", "^-"), strict=False):
        if result["trace"]:
            times = [max(point["seconds"], _EARLIEST) for point in result["trace"]]
            scores = numbers([point["score"] for point in [*result["trace"], result]])
            label = f"MINLP, {result['solver']}"
            by_time.step([*times, result["seconds"]], scores, line, label=label, **style)


def latent_space(judgement: Record, codec: Codec, trees: np.ndarray) -> Figure:
    """Draw the search's evaluations among the VAE's sampled `trees`, coloured by their scores."""
    places = judgement["latent"]
    background = codec.encode(np.unique(trees, axis=0))
    # A proposal that did not come from the latent space has a tree in place of a point.
    points = np.array(
        [place["point"] or codec.encode(np.array([place["tree"]]))[0] for place in places]
    ).reshape(-1, codec.size)
    centre = background.mean(axis=0)
    plane = _principal_plane(background - centre)
    background, points = (background - centre) @ plane, (points - centre) @ plane
    scores = numbers([place["score"] for place in places])
    feasible = np.isfinite(scores)
    figure = Figure(figsize=(6.5, 4.8))
    axes = figure.add_subplot(
        xlabel="first principal axis of the latent space", ylabel="second principal axis"
    )
    axes.plot(*background.T, ".", color="0.88", ms=3, zorder=0, label="sampled trees")
    axes.plot(*points[~feasible].T, "x", color="0.4", ms=5, label="infeasible or invalid")
    if feasible.any():
        order = np.flatnonzero(feasible)[np.argsort(-scores[feasible])]  # the best on top
        norm = LogNorm() if score_scale(scores) == "log" else Normalize()
        x, y = points[order].T
        dots = axes.scatter(x, y, c=scores[order], norm=norm, cmap="viridis", s=45, zorder=3)
        axes.plot(
            *points[order[-1]], "o", ms=14, mfc="none", color=COLOURS[1], label="lowest score"
        )
        figure.colorbar(dots, label="score")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _principal_plane(centred: np.ndarray) -> np.ndarray:
    """Return the first two principal axes of these rows, as columns. In 1-D the second is zero."""
    size = centred.shape[1]
    _, directions = np.linalg.eigh(centred.T @ centred)
    plane = np.zeros((size, 2))
    plane[:, :size] = directions[:, ::-1][:, :2]
    return plane


def latent_sweep(reports: Sequence[Record]) -> Figure:
    """Draw the VAE's losses and accuracy against its latent size, from a report for each size."""
    figure = Figure(figsize=(8, 3.4))
    sizes = [report["latent"] for report in reports]
    # For each panel's quantity: the key of each curve in a report, and its label.
    panels = {
        "loss per tree": {
            "total_loss": "total",
            "reconstruction_loss": "reconstruction",
            "kl_loss": "KL divergence",
        },
        "share": {
            "unseen_reconstruction": "unseen trees reconstructed",
            "valid_share": "latent points that are valid trees",
        },
    }
    for index, (quantity, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, 2, index, xlabel="latent size", ylabel=quantity)
        for (key, label), colour in zip(curves.items(), COLOURS, strict=False):
            values = numbers([report[key] for report in reports])
            axes.plot(sizes, values, ".-", color=colour, label=label)
        axes.set_ylim(bottom=0)
        axes.legend()
    return figure
