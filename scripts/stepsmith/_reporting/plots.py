"""The figures."""

import contextlib
import io
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from stepsmith._algorithm.tasks import Task
from stepsmith._latent.codec import Codec

Record = Mapping[str, Any]
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def _numbers(values: Sequence[float | None]) -> np.ndarray:
    return np.array(values, dtype=float)  # null becomes NaN, which is not drawn


def _score_scale(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    return (
        "log" if finite.size and finite.min() > 0 and finite.max() > 10 * finite.min() else "linear"
    )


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
            trace["norms"].items(), _COLOURS, ("-", "--", "-.", ":"), strict=False
        ):
            shown = np.maximum(norms[: horizon * steps + 1], 1e-17)
            axes.plot(shown, line, color=colour, label=None if index else name)
            if 0 < len(shown) <= horizon * steps:
                axes.plot(len(shown) - 1, shown[-1], "x", color=colour)
        axes.axvspan(0, steps, color="0.93", zorder=0, label=None if index else "tuning horizon")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.set_title(trace["label"][:50], parse_math=False)
        axes.set_ylabel(quantity if index % columns == 0 else "")
    figure.legend(loc="outside upper center", ncols=3 if columns <= 2 else 5)
    return figure


def progress(judgement: Record, minlp: Sequence[Record]) -> Figure:
    figure = Figure(figsize=(8, 3.6))
    by_count = figure.add_subplot(1, 2, 1, xlabel="evaluation", ylabel="best score")
    by_time = figure.add_subplot(
        1, 2, 2, xlabel="seconds, proposing and evaluating", xscale="log", sharey=by_count
    )
    for index, (_, group) in enumerate(
        itertools.groupby(judgement["history"], lambda row: row["seed"])
    ):
        rows = list(group)
        best = _numbers([row["best_score"] for row in rows])
        seconds = np.cumsum([row["seconds"] + row["proposal_seconds"] for row in rows]) + 1e-3
        by_count.step(
            range(1, len(rows) + 1),
            best,
            ".-",
            where="post",
            color=_COLOURS[0],
            ms=3,
            label=None if index else "search",
        )
        by_time.step(seconds, best, ".-", where="post", color=_COLOURS[0], ms=3)
    for result, colour in zip(minlp, _COLOURS[1:], strict=False):
        if result["trace"]:
            times = [max(point["seconds"], 1e-3) for point in result["trace"]] + [result["seconds"]]
            scores = [point["score"] for point in result["trace"]] + [result["score"]]
            by_time.step(
                times, scores, ".-", where="post", color=colour, label=f"MINLP, {result['solver']}"
            )
    shown = (judgement["comparison"] or {}).get("baseline"), "gradient descent"
    for method, line in zip(
        (m for m in judgement["methods"] if m["method"] in shown and m["rule"]),
        ("--", ":"),
        strict=False,
    ):
        by_count.axhline(
            method["score"], color="0.3", linestyle=line, linewidth=1, label=method["method"]
        )
        by_time.axhline(method["score"], color="0.3", linestyle=line, linewidth=1)
    drawn = [
        np.asarray(line.get_ydata(), dtype=float) for axes in figure.axes for line in axes.lines
    ]
    by_count.set_yscale(_score_scale(np.concatenate(drawn)))
    by_count.set_xlim(left=0)
    by_time.xaxis.set_minor_formatter(ticker.NullFormatter())
    by_count.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if judgement["best"]["rule"] is None:
        by_time.set_xscale("linear")
        by_count.set_title("no feasible rule was found")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def held_out(judgement: Record) -> Figure:
    methods = [method for method in judgement["methods"] if method["test_score"] is not None]
    figure = Figure(figsize=(8, 1 + 0.36 * len(methods)))
    axes = figure.add_subplot(xlabel="metric on each held-out run (bar: the score)")
    rng = np.random.RandomState(0)
    colours = dict(zip(("discovered", "baseline", "reference"), _COLOURS, strict=False))
    everything = np.concatenate([_numbers(method["values"]) for method in methods] or [np.ones(1)])
    floor = 1e-17 if np.nanmin(everything) >= 0 else -math.inf
    for row, method in enumerate(methods):
        values = np.maximum(_numbers(method["values"]), floor)
        axes.plot(
            values,
            row + rng.uniform(-0.22, 0.22, len(values)),
            ".",
            color=colours[method["kind"]],
            alpha=0.5,
            ms=4,
        )
        axes.plot(max(method["test_score"], floor), row, "|", color="black", ms=16, mew=2)
    axes.set_xscale(_score_scale(np.maximum(everything, floor)))
    axes.set_yticks(range(len(methods)), [method["method"] for method in methods])
    axes.invert_yaxis()
    return figure


def latent_space(judgement: Record, codec: Codec, trees: np.ndarray) -> Figure:
    places = judgement["latent"]
    background = codec.encode(np.unique(trees, axis=0))
    points = np.array(
        [p["point"] or codec.encode(np.array([p["tree"]]))[0] for p in places]
    ).reshape(-1, codec.size)
    centre = background.mean(axis=0)
    plane = np.zeros((codec.size, 2))
    plane[:, : codec.size] = np.linalg.eigh((background - centre).T @ (background - centre))[1][
        :, ::-1
    ][:, :2]
    background, points = (background - centre) @ plane, (points - centre) @ plane
    scores = _numbers([place["score"] for place in places])
    feasible = np.isfinite(scores)
    figure = Figure(figsize=(6.5, 4.8))
    axes = figure.add_subplot(
        xlabel="first principal axis of the latent space", ylabel="second principal axis"
    )
    axes.plot(*background.T, ".", color="0.88", ms=3, zorder=0, label="sampled trees")
    axes.plot(*points[~feasible].T, "x", color="0.4", ms=5, label="infeasible or invalid")
    if feasible.any():
        order = np.flatnonzero(feasible)[np.argsort(-scores[feasible])]
        norm = LogNorm() if _score_scale(scores) == "log" else Normalize()
        dots = axes.scatter(
            points[order, 0],
            points[order, 1],
            c=scores[order],
            norm=norm,
            cmap="viridis",
            s=45,
            zorder=3,
        )
        axes.plot(
            *points[order[-1]], "o", ms=14, mfc="none", color=_COLOURS[1], label="lowest score"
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
        for (key, label), colour in zip(curves.items(), _COLOURS, strict=False):
            axes.plot(
                sizes,
                _numbers([report[key] for report in reports]),
                ".-",
                color=colour,
                label=label,
            )
        axes.set_ylim(bottom=0)
        axes.legend()
    return figure
