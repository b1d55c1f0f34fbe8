"""What a goal has to say of a result, in a form that the page, the files and the terminal share.

A judgement is the plain record of all that a study chose and measured. A goal's `publishing` module
turns it into a `Report`. All text is plain: the page escapes it, and shows what stands between
backticks as code. A form is a candidate algorithm whose constants are still free.
"""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from stepsmith._reporting.comparison import Gain
from stepsmith._reporting.searches import score_sentences
from stepsmith._reporting.wording import counted
from stepsmith._settings.schema import Settings

Record = Mapping[str, Any]
_LOG = logging.getLogger("stepsmith")


@dataclass(frozen=True)
class Table:
    """A table of the page. `chosen` is the index of a row to highlight."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    chosen: int | None = None


@dataclass(frozen=True)
class Section:
    """A part of the page: a title and paragraphs of text, and then any formula, code and table."""

    title: str
    text: Sequence[str] = ()
    table: Table | None = None
    code: str = ""
    latex: str = ""


@dataclass(frozen=True, kw_only=True)
class Report:
    """All that is said of one study's result.

    Attributes:
        outcome: `win`, `tie` or `loss`.
        verdict: sentences that give the outcome with its figures, bad news first.
        advice: whether to use the export, in a short sentence.
        result: what was found, in a few words.
        method: how it works, in sentences. Any formula or form comes after the words.
        gains: how it compares with each opponent, in a few words.
        proved: what is proved, in a few words.
        limits: where the result holds, and what happens elsewhere.
        usage: the lines of code that call the export.
        snippets: the same in further languages, by their names.
        notes: what the reader must know of the run itself. The terminal always shows these.
        has_replayed: whether some of the search's results were made by other code.
        details: more lines for summary.txt.
        sections: the body of the page.
        captions: by the name of each of the goal's figures, in the page's order.
    """

    outcome: str
    verdict: Sequence[str]
    advice: str
    result: str
    method: str = ""
    gains: Sequence[Gain]
    proved: str
    limits: Sequence[str] = ()
    usage: str = ""
    snippets: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    has_replayed: bool = False
    details: Sequence[str] = ()
    sections: Sequence[Section] = ()
    captions: Mapping[str, str] = field(default_factory=dict)


class Publisher(Protocol):
    """The functions of a goal's `publishing` module."""

    def exports(self, settings: Settings, judgement: Record) -> Mapping[str, str]:
        """Return the text of each file of export/, by its name."""

    def evidence(self, judgement: Record) -> Record:
        """Return the keys of evidence.json that are the goal's own."""

    def tables(self, judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
        """Return the rows of baselines.csv (the opponents) and of sizes.csv (the best forms)."""

    def report(self, settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
        """Return the goal's report. `minlp` has each MINLP solver's result, in a rule study."""


def full_report(
    publisher: Publisher, settings: Settings, judgement: Record, minlp: Sequence[Record]
) -> Report:
    """Return the goal's report, with the notes and the checks that all goals share."""
    try:
        report = publisher.report(settings, judgement, minlp)
    except (ArithmeticError, TypeError, ValueError) as error:  # a figure that no sentence can hold
        _LOG.exception("the verdict could not be written")
        report = _without_verdict(error)
    replayed = _replay_notes(judgement)
    report = replace(
        report,
        notes=[*guess_notes(judgement), *report.notes, *replayed],
        has_replayed=bool(replayed),
        details=[
            *report.details,
            *score_sentences(judgement["history"]),
            *_history_notes(judgement),
        ],
    )
    if judgement["doubts"]:
        return _voided(report, judgement["doubts"])
    return report


def _without_verdict(error: Exception) -> Report:
    """Return a report that claims nothing, so that the run still ends with its files."""
    return Report(
        outcome="tie",
        verdict=[
            f"The verdict could not be written ({type(error).__name__}: {error}), so no win is"
            " claimed. `evidence.json` has the figures."
        ],
        advice="Read `evidence.json` before you use it.",
        result="no verdict",
        gains=[],
        proved="see evidence.json",
    )


def _voided(report: Report, doubts: Sequence[str]) -> Report:
    """Withdraw a report's claims, and give the reasons why the study itself is at fault."""
    return replace(
        report,
        outcome="loss" if report.outcome == "loss" else "tie",
        verdict=[*doubts, "So the comparison means nothing, and no win is claimed."],
        advice="Do not use it: mend the study first.",
        gains=[Gain(each.opponent, "void") for each in report.gains],
    )


def is_guess(judgement: Record) -> bool:
    """Return whether the chosen form was given in `search.guesses`, and so was not discovered."""
    best = judgement["best"]
    guesses = {row["form"] for row in judgement["history"] if row["origin"] == "guess"}
    return best["rule"] is not None and best["form"] in guesses


def guess_notes(judgement: Record) -> list[str]:
    """Return the note that calls the result a guess, if it is one."""
    if not is_guess(judgement):
        return []
    return [
        "The best form is a guess from `search.guesses`. The study tuned it, but did not find it."
    ]


def _history_notes(judgement: Record) -> list[str]:
    """Point to the forms whose tuning left a note, such as a time-out, if there are any."""
    # A form that is proposed again is looked up, so its time-out or error happened only once.
    notes = {row["form"]: row["note"] for row in judgement["history"] if row["note"]}
    if not notes:
        return []
    example = next(iter(notes.values()))
    return [f"history.csv has a note on {counted(len(notes), 'form')}, such as: {example}"]


def _replay_notes(judgement: Record) -> list[str]:
    """Return what the reader must know if the code has changed since part of the search ran."""
    replayed, total = judgement["replayed"], len(judgement["history"])
    notes = []
    if replayed["proposals"]:
        notes.append(
            f"{replayed['proposals']} of the {total} proposals were made by other code, before an"
            " edit or an upgrade, and were replayed. The present code may propose other forms."
        )
    if replayed["fits"]:
        notes.append(
            f"{replayed['fits']} of the {total} evaluations were tuned by other code, before an"
            " edit or an upgrade. Their scores were checked, but they were not tuned again."
        )
    return notes


def how_to_start_afresh(folder: Path) -> str:
    """Return the sentence with the command that discards the stored search in a study's folder."""
    stored = (folder / "work").as_posix()
    if stored.startswith("-"):
        stored = f"./{stored}"
    return f"To start afresh, delete the stored search and run again: `rm -r {shlex.quote(stored)}`"
