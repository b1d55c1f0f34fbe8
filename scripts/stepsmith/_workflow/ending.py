"""What a run prints last: each study's verdict, then one table of them all."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stepsmith._files.stored import read_json
from stepsmith._reporting.report import how_to_start_afresh

_COLUMNS = ("study", "result", "opponent", "gain", "proved", "report")
_COLOURS = {"win": "green", "tie": "yellow", "loss": "red"}
_UNLIMITED = 1000  # columns, where there is no terminal to fit


def shown_path(path: Path, here: Path) -> str:
    """Return the path relative to `here` if it lies below that, and else in full."""
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def print_ending(folders: Mapping[str, Path], here: Path, in_full: bool) -> None:
    """Print each study's verdict, or with `in_full` its whole summary, and then the table.

    `folders` holds each finished study's results, by its name. Paths are shown from `here`.
    """
    if not folders:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in _COLUMNS:
        table.add_column(column, overflow="fold")
    for name, folder in folders.items():
        headline = read_json(folder / "work" / "headline.json")
        lines = (folder / "summary.txt").read_text(encoding="utf-8").splitlines()
        if not in_full:  # the title, the verdict and the notes come first
            lines = lines[: 1 + len(headline["verdict"]) + len(headline["notes"])]
        if headline["has_replayed"]:
            lines.append(f"  {how_to_start_afresh(Path(shown_path(folder, here)))}")
        print("", *lines, f"  {headline['advice']}", sep="\n", flush=True)
        _add_rows(table, name, headline, shown_path(folder / "report.html", here))
    console = Console(
        width=None if sys.stdout.isatty() else _UNLIMITED,
        markup=False,
        emoji=False,
        highlight=False,
    )
    with console.capture() as drawn:
        console.print(table)
    print("", *(line.rstrip() for line in drawn.get().splitlines()), sep="\n", flush=True)


def _add_rows(table: Table, name: str, headline: Mapping[str, Any], page: str) -> None:
    """Add a study's row, with its first opponent, and a row for each further opponent."""
    first, *others = headline["comparisons"] or [{"opponent": "-", "gain": "-"}]
    row = (name, headline["result"], first["opponent"], first["gain"], headline["proved"], page)
    cells = [Text(cell) for cell in row]
    cells[0].stylize(_COLOURS[headline["outcome"]])
    table.add_row(*cells)
    for other in others:
        table.add_row("", "", Text(other["opponent"]), Text(other["gain"]), "", "")
