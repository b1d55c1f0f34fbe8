"""What a run prints last: each study's verdict, then one table of them all."""

import sys
from collections.abc import Mapping
from pathlib import Path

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
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def print_ending(folders: Mapping[str, Path], here: Path, in_full: bool) -> None:
    """`folders` holds each finished study's results. Paths are shown from `here`."""
    console = Console(
        width=None if sys.stdout.isatty() else _UNLIMITED,
        markup=False,
        emoji=False,
        highlight=False,
    )
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in _COLUMNS:
        table.add_column(column, overflow="fold")
    for name, folder in folders.items():
        headline = read_json(folder / "work" / "headline.json")
        lines = (folder / "summary.txt").read_text(encoding="utf-8").splitlines()
        shown = lines if in_full else lines[: 1 + len(headline["verdict"]) + len(headline["notes"])]
        if headline["has_replayed"]:
            shown.append(f"  {how_to_start_afresh(Path(shown_path(folder, here)))}")
        print("", *shown, f"  {headline['advice']}", sep="\n", flush=True)
        page = shown_path(folder / "report.html", here)
        comparisons = headline["comparisons"] or [{"opponent": "-", "gain": "-"}]
        for index, each in enumerate(comparisons):
            first = index == 0
            row = (name * first, headline["result"] * first, each["opponent"], each["gain"])
            cells = [*map(Text, (*row, headline["proved"] * first, page * first))]
            cells[0].stylize(_COLOURS[headline["outcome"]])
            table.add_row(*cells)
    if folders:
        with console.capture() as drawn:
            console.print(table)
        print("", *map(str.rstrip, drawn.get().splitlines()), sep="\n", flush=True)
