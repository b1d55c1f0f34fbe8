"""The result files that users and their programs read, apart from the page and the plots."""

import math
from collections.abc import Sequence
from pathlib import Path

from stepsmith._files.stored import write_csv, write_json, write_text
from stepsmith._reporting.report import Publisher, Record, Report, full_report
from stepsmith._reporting.searches import summaries
from stepsmith._settings.schema import Settings

_COLUMNS_OF_AN_EMPTY_TABLE = ("size", "form", "rule", "score", "select_score")


def write_exports(
    folder: Path, publisher: Publisher, settings: Settings, judgement: Record
) -> None:
    """Write the result's code into `folder`."""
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
    """Write best_rule.json, the CSV tables, evidence.json, minlp/ and export/ into `folder`."""
    write_json(folder / "best_rule.json", judgement["best"])
    # JSON holds an infinite score as null.
    history = [
        row | {key: math.inf for key in ("score", "best_score") if row[key] is None}
        for row in judgement["history"]
    ]
    baselines, sizes = publisher.tables(judgement)
    _write_table(folder / "history.csv", history)
    by_method = summaries(judgement["history"])
    _write_table(folder / "searches.csv", [row for rows in by_method.values() for row in rows])
    _write_table(folder / "baselines.csv", baselines)
    _write_table(folder / "sizes.csv", sizes)

    report = full_report(publisher, settings, judgement, minlp)
    common = {"outcome": report.outcome, "verdict": report.verdict}
    common |= {key: judgement[key] for key in ("doubts", "seeds", "replayed", "versions")}
    write_json(folder / "evidence.json", common | dict(publisher.evidence(judgement)))

    (folder / "minlp").mkdir(exist_ok=True)
    for result in minlp:
        write_json(folder / "minlp" / f"{result['solver']}.json", result)
    write_exports(folder / "export", publisher, settings, judgement)


def _write_table(path: Path, rows: Sequence[Record]) -> None:
    """Write a CSV file with a column for every key that any row has."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_csv(path, rows, columns or _COLUMNS_OF_AN_EMPTY_TABLE)


def summary_text(name: str, report: Report) -> str:
    """Return summary.txt. The verdict and notes come first: the terminal may show only those."""
    lines = [*report.verdict, *report.notes]
    if report.method:
        lines.append(f"Method: {report.method}")
    lines += report.details
    return f"{name}\n" + "".join(f"  {line}\n" for line in lines)


def headline(report: Report) -> Record:
    """Return a study's entry in the table that ends a run."""
    shown = ("outcome", "verdict", "notes", "has_replayed", "advice", "result", "proved")
    gains = [each._asdict() for each in report.gains]
    return {key: getattr(report, key) for key in shown} | {"comparisons": gains}
