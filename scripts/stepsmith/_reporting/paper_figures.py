"""The result figures of Liu and Mitrai's paper, with its curves and no others.

A judgement is the record of all that a study chose and measured.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from stepsmith._reporting.plots import COLOURS, Record, numbers
from stepsmith._settings.tasks import FEWEST_STEPS

_LAST_STEP = 20  # the paper's text follows gradient descent to step 12
_LEAST_SHOWN = 1e-17  # a logarithmic axis cannot show an exact zero
_LOSSES = {
    "total_loss": r"$\mathcal{L} = \mathcal{L}_\mathrm{rec} + \beta\,\mathcal{L}_\mathrm{KL}$",
    "reconstruction_loss": r"$\mathcal{L}_\mathrm{rec}$",
    "kl_loss": r"$\mathcal{L}_\mathrm{KL}$",
}


def latent_loss(reports: Sequence[Record]) -> Figure:
    """Draw figure 2: the VAE's loss and its two parts, from a report for each latent size."""
    figure = Figure(figsize=(4.5, 3.2))
    axes = figure.add_subplot(xlabel="latent space dimension", ylabel="loss")
    sizes = [report["latent"] for report in reports]
    for (key, label), colour in zip(_LOSSES.items(), COLOURS, strict=False):
        losses = numbers([report[key] for report in reports])
        axes.plot(sizes, losses, ".-", color=colour, label=label)
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def gradient_norms(judgement: Record, steps: int, first_problem_only: bool = False) -> Figure:
    """Draw figure 3 or 4: the discovered rule against gradient descent, with a panel for each run.

    Gradient descent is tuned as in the paper, for the fewest steps. `steps` is the number that the
    rule was tuned for. Figure 4 shows only the runs of the study's first problem.
    """
    traces = judgement["traces"]
    if first_problem_only:
        traces = [trace for trace in traces if _problem(trace) == _problem(traces[0])]
    curves = {  # by the method's name in the judgement: its label, its colour and its line
        judgement["methods"][0]["method"]: ("discovered algorithm", COLOURS[0], ".-"),
        FEWEST_STEPS: (FEWEST_STEPS, COLOURS[1], ".--"),
    }
    rows = math.ceil(len(traces) / 2)
    figure = Figure(figsize=(8, 0.7 + 2.5 * rows))
    for index, trace in enumerate(traces, 1):
        axes = figure.add_subplot(rows, 2, index, xlabel="iteration", yscale="log")
        for method, (label, colour, line) in curves.items():
            # A method has no norms if it has no feasible rule, and fewer if it diverges.
            norms = numbers(trace["norms"].get(method, [])[: _LAST_STEP + 1])
            axes.plot(np.maximum(norms, _LEAST_SHOWN), line, color=colour, label=label)
        axes.axvspan(0, steps, color="0.93", zorder=0, label="steps tuned for")
        axes.set_xlim(0, _LAST_STEP)
        axes.xaxis.set_major_locator(ticker.MultipleLocator(5))
        axes.set_ylabel(f"gradient, {judgement['norm'].upper()} norm")
        axes.set_title(trace["label"], parse_math=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _problem(trace: Record) -> str:
    """Return the name of a run's problem, from a label such as `system_1, start 2`."""
    return trace["label"].partition(", start ")[0]
