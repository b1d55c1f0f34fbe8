"""Delimited tables as spreadsheets save them. What is ambiguous is refused, never guessed."""

import csv
import io
import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.spelling import plain_text
from stepsmith._files.text import read_text

Row = tuple[int, list[str]]  # a line number and its cells

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"\s*#(\s|#* *$)")  # but not #N/A or ####,1, which are broken cells
_BROKEN_NUMBER = re.compile(r"#.*|[<>~($]? *[-+]?[\d.,]+ *(%|\)|\^.*)?")
_MISSING = frozenset(["", "-", "?", "na", "n/a", "#n/a", "null", "none"])
_DELIMITERS = ("\t", ";", "|", ",")


def _is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # empty if the file has none
    rows: list[Row]
    delimiter: str
    decimal: str | None

    def find(self, name: str) -> int:
        if not self.header:
            raise StudyError(
                f"{self.path}, line {self.rows[0][0]}: expected a header that names the columns"
            )
        wanted = plain_text(name)
        found = [i for i, known in enumerate(self.header) if known == wanted]
        found = found or [
            i for i, known in enumerate(self.header) if known.lower() == wanted.lower()
        ]
        if len(found) > 1:
            raise StudyError(f"{self.path}: the header has the column {quote(name)} twice")
        if not found:
            raise StudyError(f"{self.path}: no column {quote(name)}; {suggest(name, self.header)}")
        return found[0]

    def numbers(self, columns: list[int] | None = None) -> np.ndarray:
        """The given columns, or all. Columns that are not asked for may hold anything."""
        if columns is None:
            columns = list(range(len(self.rows[0][1])))
            self.refuse_row_labels(columns)
        values = [[self._number(line, cells[i], i) for i in columns] for line, cells in self.rows]
        return np.array(values, dtype=float).reshape(len(self.rows), len(columns))

    def refuse_row_labels(self, columns: list[int]) -> None:
        """pandas and R save row numbers in a column without a name, which is not data."""
        for index in columns:
            if self.header and not self.header[index]:
                raise StudyError(
                    f"{self.path}: column {index + 1} has no name; name it or delete it"
                )

    def _number(self, line: int, cell: str, column: int) -> float:
        name = quote(self.header[column]) if self.header else column + 1
        if not cell:
            raise StudyError(f"{self.path}, line {line}: the cell in column {name} is empty")
        mark = self._decimal_mark
        text = cell.replace(mark, ".") if {".": ",", ",": "."}[mark] not in cell else ""
        if _PLAIN.fullmatch(text) and math.isfinite(value := float(text)):
            return value
        raise StudyError(
            f"{self.path}, line {line}: {quote(cell)} in column {name} is not a finite number "
            f"with the decimal mark '{mark}' and no thousands mark"
        )

    @cached_property
    def _decimal_mark(self) -> str:
        if self.decimal:
            return self.decimal
        doubtful = None
        for line, cells in self.rows:
            for cell in cells:
                marks = [mark for mark in cell if mark in ".,"]
                if len(marks) != 1 or not _is_numeric(cell):
                    continue
                # Where commas or spaces part the cells, a point is a decimal point.
                if not _MAYBE_THOUSANDS.fullmatch(cell) or (
                    marks == ["."] and self.delimiter in ", "
                ):
                    return marks[0]
                doubtful = doubtful or (line, cell)
        if doubtful:
            raise StudyError(
                f"{self.path}, line {doubtful[0]}: {quote(doubtful[1])} may hold a decimal mark or"
                ' a thousands mark; set `decimal: "."` or `decimal: ","` on the problem'
            )
        return "."


def read_table(path: Path, decimal: str | None = None) -> Table:
    text = plain_text(read_text(path))
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    if declared:
        kept[0] = ""
    delimiter = declared.group(1) if declared else _delimiter(kept, decimal)
    rows = _split(path, kept, delimiter)
    header, body = _find_header(path, rows)
    return Table(path, header, body, delimiter, decimal)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first mark that most lines hold outside quotes. A title may hold any."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines[:500] if line.strip()]
    for mark in _DELIMITERS:
        if mark != decimal and 2 * sum(mark in line for line in bare) >= max(len(bare), 1):
            return mark
    if 2 * sum(" " in line for line in bare) > len(bare):
        return " "
    return ";" if decimal == "," else ","


def _split(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    text = "\n".join(line.strip(" ") for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise StudyError(f"{path}, line {reader.line_num}: {error}") from None
    rows = [row for row in rows if any(row[1])]
    # Spreadsheets pad every row to the widest range that was ever touched.
    used = max((i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell), default=0)
    skipped = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[skipped:used]) for line, cells in rows]


def _find_header(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Data begins at the first row with a number. The row above it is the header."""
    if not rows:
        raise StudyError(f"{path}: the file holds no rows")
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    first = next((i for i, (_, cells) in enumerate(rows) if any(map(_is_numeric, cells))), None)
    if first is None:
        raise StudyError(f"{path}, line {rows[-1][0]}: the file holds no row of numbers")
    above, body = rows[:first], rows[first:]
    # A line with one cell over a wider table is a title, unless it cuts decimals in two.
    labels = [row for row in above if sum(map(bool, row[1])) > 1 or width <= 2]
    for line, cells in labels:
        if all(cell.lower() in _MISSING or _BROKEN_NUMBER.fullmatch(cell) for cell in cells):
            raise StudyError(f"{path}, line {line}: this row holds neither names nor plain numbers")
    header = labels[-1][1] if labels else []
    if labels and len(header) != width:
        hint = (
            '; for decimal commas set `decimal: ","` on the problem' if len(header) < width else ""
        )
        raise StudyError(
            f"{path}, line {labels[-1][0]}: the header has {len(header)} cell(s) but the rows have"
            f" {width}{hint}"
        )
    for line, cells in body:
        if len(cells) != width:
            raise StudyError(
                f"{path}, line {line}: {len(cells)} cell(s), but the other rows have {width}"
            )
    counts_up = not header and width > 1 and body[0][1] == [str(i) for i in range(width)]
    if counts_up and any("." in cell for _, cells in body[1:] for cell in cells):
        raise StudyError(
            f"{path}, line {body[0][0]}: 0, 1, ... may be column numbers or data; "
            "delete the line, or write 0.0 for 0"
        )
    return header, body
