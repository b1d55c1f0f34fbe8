"""A fitter's exported files, evidence, tables and report, made from its judgement."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stepsmith._goals.fitter.definition import goal_of
from stepsmith._goals.fitter.evidence import describing, verdict
from stepsmith._goals.fitter.export import files as exporting
from stepsmith._program.loading import loaded
from stepsmith._program.text.layout import wrapped
from stepsmith._reporting.report import Record, Report, Section, Table, guess_notes
from stepsmith._reporting.wording import duration, figure, listed, percent
from stepsmith._settings.problems import CurveFamily
from stepsmith._settings.schema import Settings

# The sets of curves that the fitter is raced on: their keys in a judgement, and their names.
_SETS = {"inside": "held out", "outside": "outside the ranges", "brightness": "other brightness"}
_CAPTIONS = {
    "curves": "Held-out curves with their fits. The upper three have about the median sum of"
    " squares. The lower three are those where the fitter is furthest behind its opponent, or else"
    " those that it fits least well."
}


def _notes(settings: Settings, judgement: Record) -> list[str]:
    """Return the paragraphs for the head of each exported file."""
    curves, code = settings.problems[0].curves, judgement["code"]
    assert curves is not None
    return [
        f"Fits {curves.model} to curves of {code['points']} points, {_objective(curves)}.",
        f"The unknowns come in the order {', '.join(code['unknowns'])}. Written by Stepsmith.",
        *guess_notes(judgement),
        f"A fit has converged if it is within {settings.tolerance:g}, relative, of the sum of"
        " squares at a local minimum.",
    ]


def _objective(curves: CurveFamily) -> str:
    """Say what is minimised, as in "by least squares"."""
    if curves.noise_kind != "gaussian":
        said = f"by the {curves.noise_kind.title()} likelihood"
    elif curves.loss in (None, "linear"):
        said = "by least squares"
    else:
        said = f"with the loss {curves.loss} at the scale {curves.f_scale or 1:g}"
    return f"{said}, leaving out any point that is NaN" if curves.nan_policy == "omit" else said


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    """Return the text of each file of export/, by its name."""
    return exporting.files(goal_of(settings).name, judgement["code"], _notes(settings, judgement))


def function(settings: Settings, judgement: Record) -> Callable[..., Any]:
    """Return the exported Python module's function, with no file written."""
    name = goal_of(settings).name
    return loaded(exporting.in_python(name, judgement["code"]), name)


def evidence(judgement: Record) -> Record:
    """Return the fitter's part of evidence.json."""
    own = {key: judgement.get(key) for key in ("source", "is_plain", "linear", *_SETS)}
    own |= {key: judgement[key] for key in ("spread", "signal_share", "study_seconds")}
    own["break_even_curves"] = {
        key: verdict.break_even_curves(judgement, key) for key in ("call", "scipy")
    }
    opponent = verdict.main_opponent(judgement["inside"])
    race = judgement["inside"][opponent]
    speeds = {key: race[key] for key in ("ratio", "nanoseconds", "opponent_nanoseconds")}
    return {
        "fitter": {"description": judgement["best"]["rule"]} | own,
        "comparison": {"opponent": verdict.OPPONENTS[opponent]} | speeds,
    }


def _races_run(judgement: Record) -> list[tuple[str, str]]:
    """Return the keys of the set of curves and of the opponent, for each race that took place."""
    pairs = itertools.product(_SETS, verdict.OPPONENTS)
    return [
        (curves, key) for curves, key in pairs if judgement.get(curves) and judgement[curves][key]
    ]


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    """Return the rows of baselines.csv (the races) and of sizes.csv (the cheapest forms)."""
    rows = [
        {"set": curves, "opponent": verdict.OPPONENTS[key]} | judgement[curves][key]
        for curves, key in _races_run(judgement)
    ]
    return rows, judgement["finalists"]


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    """Return what the page, the summary and the terminal say of a fitter study."""
    name = goal_of(settings).name
    others = "other values of the unknowns"
    if judgement["is_scaled"]:
        others = f"another brightness, {others}"
    return Report(
        outcome=verdict.outcome(judgement),
        verdict=verdict.sentences(judgement),
        advice=verdict.advice(judgement),
        result=describing.in_brief(judgement),
        method=describing.in_full(judgement),
        gains=[each.cell for each in verdict.comparisons(judgement)],
        proved="nothing; it checks each fit",
        limits=[
            f"Status 0 says that the sum of squares is within {settings.tolerance:g}, relative, of"
            " a local minimum; 1 says the same with an unknown at a limit. Neither proves that it"
            " is the lowest one. 2 is not converged, and 3 a flat, saturated or not finite curve.",
            f"Curves with {others} or more noise are checked in the same way, but more of them need"
            " the slower fallback. The sample points are fixed in the code.",
        ],
        usage=_python_usage(name, judgement),
        snippets={"C": _c_usage(name, judgement)},
        details=verdict.details(judgement),
        sections=[
            _model(settings, judgement),
            _stages(judgement),
            _races(judgement),
            _finalists(judgement),
        ],
        captions=_CAPTIONS,
    )


def _numbers(values: float | Sequence[float | None], missing: str) -> str:
    """Write one number or several, with commas between them."""
    listed_values = values if isinstance(values, Sequence) else [values]
    return ", ".join(missing if value is None else f"{value:.5g}" for value in listed_values)


def _python_usage(name: str, judgement: Record) -> str:
    """Return a Python program that fits one curve with the export called `name`."""

    def written(values: float | list[float | None]) -> str:
        text = _numbers(values, 'float("nan")')
        return f"[{text}]" if isinstance(values, list) else text

    arguments = [
        "y",
        *(f"{key}={written(each)}" for key, each in judgement["example_inputs"].items()),
    ]
    return f"""\
# In export/, or beside a copy of {name}.py.
from {name} import {name}

{wrapped(f"y = {written(judgement['example'])}", 0)}
# y may have shape (..., {len(judgement["example"])}), and workers=-1 takes every core.
{wrapped(f"found = {name}({', '.join(arguments)})", 0)}
print({name}.unknowns, found.x, found.errors, found.rss, found.status)"""


def _c_usage(name: str, judgement: Record) -> str:
    """Return a C program that fits one curve with the export called `name`."""
    curve = f"const double y[{name.upper()}_POINTS] = {{{_numbers(judgement['example'], 'NAN')}}};"
    given, inputs = [wrapped(curve, 4)], ""
    if names := [each for each, _ in judgement["code"]["inputs"]]:
        row = ", ".join(_numbers(judgement["example_inputs"][each], "NAN") for each in names)
        given.append(wrapped(f"const double inputs[] = {{{row}}};", 4))
        inputs = "inputs, "
    declared = "\n".join(given)
    return f"""\
/* C or C++: cc -O2 -Iexport yours.c export/{name}.c -lm */
#include "{name}.h"
#include <math.h>
#include <stdio.h>

int main(void)
{{
    /* One curve. Pass thousands at a time, a row each. */
{declared}
    double x[{name.upper()}_UNKNOWNS];
    int status;
    {name}_array(1, y, {inputs}x, &status);
    for (int k = 0; k < {name.upper()}_UNKNOWNS; k++)
        printf("%g ", x[k]);
    printf("status %d\\n", status);
    return 0;
}}"""


def _limit(spread: Record, side: str) -> str:
    """Return an unknown's "lower" or "upper" limit, for a table."""
    if side in spread["own"]:
        return "each curve's own"
    return "none" if spread[side] is None else figure(spread[side], 4)


def _model(settings: Settings, judgement: Record) -> Section:
    """State the model, and tabulate each unknown's limits and the spread of its fits."""
    curves = settings.problems[0].curves
    assert curves is not None
    rows = [
        [
            row["unknown"],
            *(_limit(row, side) for side in ("lower", "upper")),
            *(figure(value, 4) for value in row["quantiles"]),
            figure(row["error"], 3),
            percent(row["at_a_limit"]),
        ]
        for row in judgement["spread"]
    ]
    text = (
        f"It is fitted to {judgement['code']['points']:,} points, {_objective(curves)}."
        " The table is of the held-out curves that converged."
    )
    columns = ("unknown", "lower limit", "upper limit", "5% of fits below", "median", "5% above")
    table = Table((*columns, "median standard error", "on a limit"), rows, None)
    return Section("The model", [text], table, code=curves.model)


def _stages(judgement: Record) -> Section:
    """List the stages that every curve goes through, with repeated ones counted."""
    lines = []
    for note, repeats in itertools.groupby(judgement["course"]):
        count = len(list(repeats))
        lines.append(f"{note} ({count} times)" if count > 1 else note)
    lines.append("A test of convergence, in doubles. If it fails, Levenberg-Marquardt goes on.")
    linear = listed(judgement["linear"] or ["none of its unknowns"])
    text = f"The model is linear in {linear}. Every curve goes through these stages."
    numbered = "\n".join(f"{number}. {line}" for number, line in enumerate(lines, 1))
    return Section("The fitter", [text], code=numbered)


def _races(judgement: Record) -> Section:
    """Tabulate the times and the quality of the fits, for each set of curves and each opponent."""
    rows = []
    for curves, key in _races_run(judgement):
        speed, race = verdict.against(judgement, curves, key), judgement[curves][key]
        times = [duration(speed.value), duration(speed.opponent_value)]
        counts = [f"{race[column]:,}" for column in ("curves", "worse", "better")]
        fallback = percent(judgement[curves]["handed_over"])
        rows.append([_SETS[curves], speed.opponent, *times, speed.gain, *counts, fallback])
    columns = (
        "curves",
        "opponent",
        "fitter's time",
        "opponent's time",
        "gain",
        "compared",
        "worse",
        "better",
        "fallback",
    )
    text = (
        "Times are for one curve on one thread: C at -O2 against C, and Python against Python."
        " Both opponents begin at the study's first start, and have its tolerance. Worse and better"
        " count the sums of squares that differ by more than that. The last column is the share of"
        " the curves for which the fitter fell back to Levenberg-Marquardt."
    )
    return Section("Against the opponents", [text], Table(columns, rows, 0))


def _finalists(judgement: Record) -> Section:
    """Tabulate the cheapest fitters that the search found, and mark the exported one."""
    finalists = judgement["finalists"]
    rows = [
        [
            f"`{row['rule']}`",
            figure(row["score"], 5),
            figure(row["select_score"], 5),
            percent(row["handed_over"]),
        ]
        for row in finalists
    ]
    text = [
        "A cost is the expected number of operations for a curve, fallbacks included. The last row"
        " is Levenberg-Marquardt from the study's start, vectorised in the same way as the others.",
        "A form reads from the inside out: how the start is found, and then what is added to the"
        " Gauss-Newton steps. So `newton(network(projections))` is a neural network on the curve's"
        " principal components, then Gauss-Newton steps, and then Newton steps.",
    ]
    chosen = [row["rule"] for row in finalists].index(judgement["best"]["rule"])
    columns = ("form", "cost on the tuning curves", "on other curves", "fallback")
    return Section("The cheapest forms", text, Table(columns, rows, chosen))
