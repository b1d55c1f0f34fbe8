"""The figures that every goal has, and the style of them all."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from stepsmith._errors import ignored_warnings
from stepsmith._latent.codec import Codec

Record = Mapping[str, Any]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_LARGEST_DRAWN = 1e100
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), ignored_warnings("Glyph "):  # that the font lacks
        yield


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def numbers(values: Any) -> np.ndarray:
    """Return stored figures as numbers that an axis can hold. A null is NaN, which is not drawn.

    Matplotlib overflows while it places the margins and ticks around a number near the ends of the
    doubles' range. So a huge number is drawn at 1e100, and a tiny one at 1e-100.
    """
    found = np.array(values, dtype=float)
    sizes = np.clip(np.abs(found), 1 / _LARGEST_DRAWN, _LARGEST_DRAWN)
    return np.where(np.isfinite(found), np.sign(found) * sizes, np.nan)


def score_scale(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    return (
        "log" if finite.size and finite.min() > 0 and finite.max() > 10 * finite.min() else "linear"
    )


def progress(judgement: Record, minlp: Sequence[Record], levels: Mapping[str, float]) -> Figure:
    """The best score so far, with up to two opponents' scores as lines."""
    figure = Figure(figsize=(8, 3.6))
    by_count = figure.add_subplot(1, 2, 1, xlabel="evaluation", ylabel="best score")
    by_time = figure.add_subplot(
        1, 2, 2, xlabel="seconds, proposing and evaluating", xscale="log", sharey=by_count
    )
    for index, (_, group) in enumerate(
        itertools.groupby(judgement["history"], lambda row: row["seed"])
    ):
        rows = list(group)
        best = numbers([row["best_score"] for row in rows])
        seconds = numbers([[row["seconds"], row["proposal_seconds"]] for row in rows])
        seconds = np.cumsum(np.nansum(seconds, axis=1)) + 1e-3
        counts, label = range(1, len(rows) + 1), None if index else "search"
        for axes, places, name in ((by_count, counts, label), (by_time, seconds, None)):
            axes.step(places, best, ".-", where="post", color=COLOURS[0], ms=3, label=name)
    for result, colour in zip(minlp, COLOURS[1:], strict=False):
        if result["trace"]:
            times = [max(point["seconds"], 1e-3) for point in result["trace"]] + [result["seconds"]]
            scores = numbers([point["score"] for point in [*result["trace"], result]])
            by_time.step(
                times, scores, ".-", where="post", color=colour, label=f"MINLP, {result['solver']}"
            )
    drawn_levels = {name: float(numbers(at)) for name, at in levels.items() if at is not None}
    for (name, level), line in zip(drawn_levels.items(), ("--", ":"), strict=False):
        by_count.axhline(level, color="0.3", linestyle=line, linewidth=1, label=name)
        by_time.axhline(level, color="0.3", linestyle=line, linewidth=1)
    drawn = [
        np.asarray(line.get_ydata(), dtype=float) for axes in figure.axes for line in axes.lines
    ]
    by_count.set_yscale(score_scale(np.concatenate(drawn)))
    by_count.set_xlim(left=0)
    by_time.xaxis.set_minor_formatter(ticker.NullFormatter())
    by_count.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if judgement["best"]["rule"] is None:
        by_time.set_xscale("linear")
        by_count.set_title("nothing feasible was found")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def latent_space(judgement: Record, codec: Codec, trees: np.ndarray) -> Figure:
    places = judgement["latent"]
    background = codec.encode(np.unique(trees, axis=0))
    points = np.array(
        [p["point"] or codec.encode(np.array([p["tree"]]))[0] for p in places]
    ).reshape(-1, codec.size)
    centre = background.mean(axis=0)
    plane = np.zeros((codec.size, 2))
    _, directions = np.linalg.eigh((background - centre).T @ (background - centre))
    plane[:, : codec.size] = directions[:, ::-1][:, :2]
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
        order = np.flatnonzero(feasible)[np.argsort(-scores[feasible])]
        norm = LogNorm() if score_scale(scores) == "log" else Normalize()
        x, y = points[order].T
        dots = axes.scatter(x, y, c=scores[order], norm=norm, cmap="viridis", s=45, zorder=3)
        axes.plot(
            *points[order[-1]], "o", ms=14, mfc="none", color=COLOURS[1], label="lowest score"
        )
        figure.colorbar(dots, label="score")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def latent_sweep(reports: Sequence[Record]) -> Figure:
    figure = Figure(figsize=(8, 3.4))
    sizes = [report["latent"] for report in reports]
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
