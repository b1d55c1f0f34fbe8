"""What is published of a fitter."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stepsmith._goals.fitter.definition import goal_of
from stepsmith._goals.fitter.evidence import verdict
from stepsmith._goals.fitter.export import files as exporting
from stepsmith._program.loading import loaded
from stepsmith._program.text.layout import wrapped
from stepsmith._reporting.guesses import guess_notes
from stepsmith._reporting.report import Comparison, Record, Report, Section, Table, figure, percent
from stepsmith._settings.schema import Settings

_SETS = {"inside": "held out", "outside": "outside the ranges", "brightness": "other brightness"}
_CAPTIONS = {
    "curves": "Held-out curves with their fits. Above are three of median misfit. Below are those"
    " where the export is furthest behind its opponent, or else those that it fits least well."
}


def _notes(settings: Settings, judgement: Record) -> list[str]:
    curves, code = settings.problems[0].curves, judgement["code"]
    assert curves is not None
    return [
        f"Fits {curves.model} to curves of {code['points']} points, by least squares. The unknowns"
        f" come in the order {', '.join(code['unknowns'])}. Written by Stepsmith.",
        *guess_notes(judgement),
        f"A fit has converged if it is within {settings.tolerance:g}, relative, of the sum of"
        " squares at a local minimum.",
    ]


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    return exporting.files(goal_of(settings).name, judgement["code"], _notes(settings, judgement))


def function(settings: Settings, judgement: Record) -> Callable[..., Any]:
    name = goal_of(settings).name
    return loaded(exporting.in_python(name, judgement["code"]), name)


def evidence(judgement: Record) -> Record:
    own = {key: judgement.get(key) for key in ("source", "is_plain", "linear", *_SETS)}
    opponent, race = verdict.main_race(judgement["inside"])
    speeds = {key: race[key] for key in ("ratio", "nanoseconds", "opponent_nanoseconds")}
    return {
        "fitter": {"description": judgement["best"]["rule"]} | own,
        "comparison": {"opponent": opponent} | speeds,
    }


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    rows = [
        {"set": name, "opponent": opponent} | judgement[name][key]
        for name in _SETS
        for key, opponent in verdict.OPPONENTS.items()
        if judgement.get(name) and judgement[name][key]
    ]
    return rows, judgement["finalists"]


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    inside, name = judgement["inside"], goal_of(settings).name
    offered = "another brightness, " * judgement["is_scaled"]
    return Report(
        outcome=verdict.outcome(judgement),
        verdict=verdict.sentences(judgement),
        advice=verdict.advice(judgement),
        result=judgement["best"]["form"],
        comparisons=[
            Comparison(opponent, verdict.gain(inside[key]["ratio"]))
            for key, opponent in verdict.OPPONENTS.items()
            if inside[key]
        ],
        proved="nothing; it checks each fit",
        limits=[
            f"Status 0 says that the sum of squares is within {settings.tolerance:g}, relative, of"
            " a local minimum; 1 says the same with an unknown at a limit. Neither proves that it"
            " is the lowest one. 2 is not converged, and 3 a flat, saturated or not finite curve.",
            f"Curves of {offered}other unknowns or more noise are checked in the same way, but more"
            " of them need the slower fallback. The sample points are fixed in the code.",
        ],
        usage=_python_usage(name, judgement),
        snippets={"C": _c_usage(name, judgement)},
        details=verdict.details(judgement),
        sections=[_course(judgement), _races(judgement), _finalists(judgement)],
        captions=_CAPTIONS,
    )


def _example(judgement: Record) -> str:
    return ", ".join(f"{value:.5g}" for value in judgement["example"])


def _python_usage(name: str, judgement: Record) -> str:
    return f"""\
# In export/, or beside a copy of {name}.py.
from {name} import {name}

{wrapped(f"y = [{_example(judgement)}]", 0)}
found = {name}(y)  # or of shape (..., {len(judgement["example"])}); workers=-1 takes every core
print({name}.unknowns, found.x, found.errors, found.rss, found.status)"""


def _c_usage(name: str, judgement: Record) -> str:
    return f"""\
/* C or C++: cc -O2 -Iexport yours.c export/{name}.c -lm */
#include "{name}.h"
#include <stdio.h>

int main(void)
{{
    /* One curve. Pass thousands at a time, a row each. */
{wrapped(f"const double y[{name.upper()}_POINTS] = {{{_example(judgement)}}};", 4)}
    double x[{name.upper()}_UNKNOWNS];
    int status;
    {name}_array(1, y, x, &status);
    for (int k = 0; k < {name.upper()}_UNKNOWNS; k++)
        printf("%g ", x[k]);
    printf("status %d\\n", status);
    return 0;
}}"""


def _course(judgement: Record) -> Section:
    lines = [
        note + f" ({count} times)" * (count > 1)
        for note, run in itertools.groupby(judgement["course"])
        for count in [len([*run])]
    ]
    lines.append("The check, in doubles. A curve that fails it goes to Levenberg-Marquardt.")
    linear = ", ".join(judgement["linear"]) or "none of its unknowns"
    text = f"The form is `{judgement['best']['rule']}`. The model is linear in {linear}."
    return Section(
        "The fitter", [text], code="\n".join(f"{k}. {line}" for k, line in enumerate(lines, 1))
    )


def _races(judgement: Record) -> Section:
    rows = [
        [
            _SETS[row["set"]],
            row["opponent"],
            *(
                verdict.duration(row[key]).replace(" ", "\N{NO-BREAK SPACE}")
                for key in ("nanoseconds", "opponent_nanoseconds")
            ),
            verdict.gain(row["ratio"]),
            *(f"{row[key]:,}" for key in ("curves", "worse", "better")),
            percent(judgement[row["set"]]["handed_over"]),
        ]
        for row in tables(judgement)[0]
    ]
    columns = (
        "curves",
        "opponent",
        "export",
        "its time",
        "gain",
        "compared",
        "worse",
        "better",
        "handed over",
    )
    text = (
        "Times are for one curve on one thread: C at -O2 against C, and Python against Python."
        " Both opponents begin at the study's first start, and have its tolerance. Worse and better"
        " count the sums of squares that differ by more than that."
    )
    return Section("Against the opponents", [text], Table(columns, rows, 0))


def _finalists(judgement: Record) -> Section:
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
    text = (
        "A cost is the expected number of operations for a curve, fallbacks included. The last row"
        " is Levenberg-Marquardt from the study's start, in the same vector lanes."
    )
    chosen = [row["rule"] for row in finalists].index(judgement["best"]["rule"])
    columns = ("form", "cost in tuning", "on other curves", "handed over")
    return Section("The cheapest forms", [text], Table(columns, rows, chosen))
