"""The result files that users and their programs read."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from stepsmith._files.stored import write_csv, write_json, write_text
from stepsmith._reporting.report import Publisher, Record, Report, full_report
from stepsmith._settings.schema import Settings

_NO_ROWS = ("size", "form", "rule", "score", "select_score")


def write_exports(
    folder: Path, publisher: Publisher, settings: Settings, judgement: Record
) -> None:
    files = publisher.exports(settings, judgement)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_text(folder / name, text)


def publish(
    folder: Path,
    publisher: Publisher,
    settings: Settings,
    judgement: Record,
    minlp: Sequence[Record],
) -> None:
    write_json(folder / "best_rule.json", judgement["best"])
    history = [
        row | {key: math.inf for key in ("score", "best_score") if row[key] is None}
        for row in judgement["history"]
    ]
    tables = (history, *publisher.tables(judgement))
    for name, rows in zip(("history", "baselines", "sizes"), tables, strict=True):
        columns = list(dict.fromkeys(column for row in rows for column in row))
        write_csv(folder / f"{name}.csv", rows, columns or _NO_ROWS)
    report = full_report(publisher, settings, judgement, minlp)
    common = {"outcome": report.outcome, "verdict": report.verdict}
    common |= {key: judgement[key] for key in ("doubts", "seeds", "replayed", "versions")}
    write_json(folder / "evidence.json", common | dict(publisher.evidence(judgement)))
    (folder / "minlp").mkdir(exist_ok=True)
    for result in minlp:
        write_json(folder / "minlp" / f"{result['solver']}.json", result)
    write_exports(folder / "export", publisher, settings, judgement)


def summary_text(name: str, report: Report) -> str:
    lines = (*report.verdict, *report.notes, *report.details)
    return f"{name}\n" + "".join(f"  {line}\n" for line in lines)


def headline(report: Report) -> Record:
    """A study's entry in the table that ends a run."""
    shown = ("outcome", "verdict", "notes", "has_replayed", "advice", "result", "proved")
    comparisons = [asdict(each) for each in report.comparisons]
    return {key: getattr(report, key) for key in shown} | {"comparisons": comparisons}
