"""What a goal has to say of a result, in a form that the page, the files and the terminal share.

All text is plain. The page escapes it, and shows what stands between backticks as code.
"""

import logging
import math
import shlex
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from stepsmith._reporting.guesses import guess_notes
from stepsmith._settings.schema import Settings

Record = Mapping[str, Any]
_LOG = logging.getLogger("stepsmith")


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    chosen: int | None = None  # the row to highlight


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()  # paragraphs
    table: Table | None = None
    code: str = ""
    latex: str = ""


@dataclass(frozen=True)
class Comparison:
    """Both are short enough for a cell of the terminal's table."""

    opponent: str  # such as "2 Halley steps"
    gain: str  # such as "2.1x faster"


@dataclass(frozen=True, kw_only=True)
class Report:
    """
    Attributes:
        outcome: `win`, `tie` or `loss`.
        verdict: sentences that give the outcome with its figures, bad news first.
        advice: whether to use the export, in one short sentence.
        result: what was found, in a few words.
        proved: what is proved, in a few words.
        limits: where the result holds, and what happens elsewhere.
        usage: the lines of code that call the export.
        snippets: the same in further languages, by their names.
        notes: what the reader must know of the run itself. The terminal always shows these.
        has_replayed: whether some of the search's results were made by other code.
        details: more lines for summary.txt.
        captions: by the name of each of the goal's figures, in the page's order.
    """

    outcome: str
    verdict: Sequence[str]
    advice: str
    result: str
    comparisons: Sequence[Comparison]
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
    """A goal's `publishing` module."""

    def exports(self, settings: Settings, judgement: Record) -> Mapping[str, str]:
        """The text of each file of export/."""

    def evidence(self, judgement: Record) -> Record:
        """evidence.json, but for `outcome`, `verdict`, `seeds` and `versions`."""

    def tables(self, judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
        """The rows of baselines.csv (the opponents) and of sizes.csv (the best by size or cost)."""

    def report(self, settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report: ...


def figure(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def factor(ratio: float) -> float:
    """Return the ratio or its reciprocal, whichever is at least 1."""
    return max(ratio, 1 / ratio) if ratio else math.inf


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def full_report(
    publisher: Publisher, settings: Settings, judgement: Record, minlp: Sequence[Record]
) -> Report:
    """The goal's report, with what holds for every goal."""
    try:
        report = publisher.report(settings, judgement, minlp)
    except (ArithmeticError, TypeError, ValueError) as error:  # a figure that no sentence can hold
        _LOG.exception("the verdict could not be written")
        report = _without_verdict(error)
    report = replace(report, notes=[*guess_notes(judgement), *report.notes])
    # A form that is proposed again is looked up, so its time-out or error happened only once.
    notes = list({row["form"]: row["note"] for row in judgement["history"] if row["note"]}.values())
    noted = [f"{len(notes)} form(s) have a note in history.csv, such as: {n}" for n in notes]
    report = replace(report, details=[*report.details, *seed_sentences(judgement), *noted[:1]])
    if replayed := _replay_notes(judgement):
        report = replace(report, notes=[*report.notes, *replayed], has_replayed=True)
    if not judgement["doubts"]:
        return report
    return replace(
        report,
        outcome="loss" if report.outcome == "loss" else "tie",
        verdict=[*judgement["doubts"], "So the comparison means nothing, and no win is claimed."],
        advice="Do not use it: mend the study first.",
        comparisons=[replace(each, gain="void") for each in report.comparisons],
    )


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
        comparisons=[],
        proved="see evidence.json",
    )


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


def seed_sentences(judgement: Record) -> list[str]:
    seeds = judgement["seeds"]
    scores = [entry["score"] for entry in seeds if entry["score"] is not None]
    if len(seeds) < 2 or not scores:
        return []
    failed = f"; {len(seeds) - len(scores)} found nothing feasible" * (len(scores) < len(seeds))
    spread = (
        f"best {figure(min(scores))}, median {figure(statistics.median(scores))}, worst"
        f" {figure(max(scores))}"
    )
    return [f"Scores over {len(seeds)} seeds: {spread}{failed}."]
