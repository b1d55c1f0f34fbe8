"""Delimited text cut into records, with what is needed to tell if a quote or a # hides a row."""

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
SAMPLED_LINES = 500  # for the delimiter, the header and the kinds of column


class Record(NamedTuple):
    line: int  # where it begins
    cells: list[str]
    text: str  # as written; it holds line breaks if a quoted cell does

    @property
    def has_number(self) -> bool:
        return any(map(is_numeric, self.cells))


def is_numeric(cell: str) -> bool:
    """Whether it is a number in some dialect."""
    return _NUMERIC.fullmatch(cell) is not None


def count_names(cells: list[str], names: Collection[str]) -> int:
    """How many of `names`, which are in lower case, the cells hold."""
    return len({cell.strip('#" ').lower() for cell in cells}.intersection(names))


def find_delimiter(lines: list[str], decimal: str | None, names: Collection[str]) -> str:
    """The mark that sets the most `names` apart; of equals, the first that most lines hold."""
    sample = [line for line in lines[:SAMPLED_LINES] if line.strip()]
    if _is_one_grouped_column(sample, names):
        return ";"
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample if line[0] != "#"]
    marks = [mark for mark in _DELIMITERS if mark != decimal]
    common = [mark for mark in marks if 2 * sum(mark in line for line in bare) >= max(len(bare), 1)]
    if 2 * sum(" " in line for line in bare) > len(bare):
        common.append(" ")

    def names_apart(mark: str) -> int:
        return max((count_names(line.split(mark), names) for line in sample), default=0)

    return max([*common, ";" if decimal == "," else ",", *marks], key=names_apart)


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
    """Those that hold anything."""
    records, start, end = [], 0, 0

    def feed() -> Iterator[str]:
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
    """Spreadsheets pad every row to the widest range that was ever touched."""
    used = {i for record in records for i, cell in enumerate(record.cells) if cell}
    first, end = min(used, default=0), max(used, default=0) + 1
    if not first and all(len(record.cells) <= end for record in records):
        return records
    return [record._replace(cells=record.cells[first:end]) for record in records]


def refuse_hidden_rows(path: Path, record: Record, delimiter: str, width: int, own: int) -> None:
    """Ditto marks and inch signs pair up as quotes. `own` of the record's lines may be rows."""
    pieces = (line.split(delimiter) for line in record.text.split("\n"))
    rows = sum(
        len(cells) >= min(width, 2) and any(is_numeric(cell.strip('" ')) for cell in cells)
        for cells in pieces
    )
    if rows > own:
        raise StudyError(
            f'{path}, line {record.line}: a quote (") opens here and takes in the rows below;'
            ' delete it, or write the cell as """"'
        )
