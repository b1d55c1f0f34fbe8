"""Cutting delimited text into records, which are rows of cells as the file has them."""

import csv
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from stepsmith._errors import StudyError
from stepsmith._files.numerals import has_thousands_mark

_NUMERIC = re.compile(
    r"[-+]?[.,]?\d[\d.,'\u2019 ]*([eE][-+]?\d+|[dD][-+]\d+)?|[-+]?(nan|inf)", re.I
)
_DELIMITERS = ("\t", ";", "|", ",")
# The delimiter, the header and the kinds of column are judged from so many lines. More would
# allow a longer preamble, and take longer.
SAMPLED_LINES = 500


class Record(NamedTuple):
    """One row of a file, be it a title, a comment, the header or data."""

    line: int  # where it begins
    cells: list[str]
    text: str  # as written; it holds line breaks if a quoted cell does

    @property
    def has_number(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_numeric, self.cells))


def is_numeric(cell: str) -> bool:
    """Return whether the cell looks like a number, with any decimal and thousands marks."""
    return _NUMERIC.fullmatch(cell) is not None


def count_names(cells: list[str], names: Collection[str]) -> int:
    """Return how many of `names`, which are in lower case, the cells hold."""
    return len({cell.strip('#" ').lower() for cell in cells}.intersection(names))


def find_delimiter(lines: list[str], decimal: str | None, names: Collection[str]) -> str:
    """Return the mark that parts the cells.

    That is the mark which makes cells of the most `names` in one line. In a tie, a mark that at
    least half of the lines hold comes first. `decimal` is the decimal mark, if known, which parts
    nothing.
    """
    sample = [line for line in lines[:SAMPLED_LINES] if line.strip()]
    if _is_one_grouped_column(sample, names):
        return ";"
    # Marks inside quotes and comments part nothing.
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample if line[0] != "#"]
    marks = [mark for mark in _DELIMITERS if mark != decimal]
    common = [mark for mark in marks if 2 * sum(mark in line for line in bare) >= max(len(bare), 1)]
    if 2 * sum(" " in line for line in bare) > len(bare):
        common.append(" ")

    def names_apart(mark: str) -> int:
        """Return the most `names` that any one line gives when it is cut at `mark`."""
        return max((count_names(line.split(mark), names) for line in sample), default=0)

    usual = ";" if decimal == "," else ","
    return max([*common, usual, *marks], key=names_apart)


def _is_one_grouped_column(lines: list[str], names: Collection[str]) -> bool:
    """Return whether one name heads numbers such as 1 300,87, whose marks then part no cells."""
    cells = [line.strip(' "') for line in lines]
    start = next((i for i, cell in enumerate(cells) if cell.lower() in names), len(cells))
    numbers = [cell for cell in cells[start + 1 :] if is_numeric(cell)]
    # R writes row numbers under no name, so `1 300.87` over `2 410.5` is two columns.
    leading = [re.split("[ ,]", cell)[0] for cell in numbers]
    is_numbered = leading == [str(i + 1) for i in range(len(numbers))]
    return not is_numbered and any(map(has_thousands_mark, numbers))


def split_records(path: Path, lines: list[str], delimiter: str) -> list[Record]:
    """Return the records that are not empty. A quoted cell may span several lines."""
    records = []
    start = end = 0  # the current record is lines[start:end]

    def feed() -> Iterator[str]:
        """Yield the lines to the CSV reader, and count in `end` those that it has taken."""
        nonlocal end
        while end < len(lines):
            end += 1
            yield lines[end - 1].strip(" ") + "\n"
        if end > start:
            raise StudyError(f'{path}, line {start + 1}: a quote (") opens here and never closes')

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            text = "\n".join(lines[start:end]).strip(" ")
            stripped = [cell.strip() for cell in cells]
            if any(stripped) or text == '""':  # as pandas writes a lone missing value
                records.append(Record(start + 1, stripped, text))
            start = end
    except csv.Error:
        raise StudyError(
            f'{path}, line {start + 1}: a cell is too long; does a quote (") never close?'
        ) from None
    return records


def trimmed(records: list[Record]) -> list[Record]:
    """Return the records without the columns on the left and right that are empty in all.

    Spreadsheets pad every row to the widest range that was ever touched.
    """
    used = {i for record in records for i, cell in enumerate(record.cells) if cell}
    first, end = min(used, default=0), max(used, default=0) + 1
    if not first and all(len(record.cells) <= end for record in records):
        return records
    return [record._replace(cells=record.cells[first:end]) for record in records]


def refuse_hidden_rows(
    path: Path, record: Record, delimiter: str, width: int, allowed: int
) -> None:
    """Refuse a record of several lines, if more than `allowed` of them look like rows of data.

    Ditto marks and inch signs pair up as quotes, which turns the rows between them into one cell.
    `width` is the number of cells in a row of data.
    """
    pieces = (line.split(delimiter) for line in record.text.split("\n"))
    rows = sum(
        len(cells) >= min(width, 2) and any(is_numeric(cell.strip('" ')) for cell in cells)
        for cells in pieces
    )
    if rows > allowed:
        raise StudyError(
            f'{path}, line {record.line}: a quote (") opens here and takes in the rows below;'
            ' delete it, or write the cell as """"'
        )
