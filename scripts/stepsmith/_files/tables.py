"""Delimited tables as spreadsheets save them. What is ambiguous is refused, never guessed."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.spelling import plain_text
from stepsmith._files.headers import Parts, doubtful_comment, find_parts
from stepsmith._files.numerals import has_thousands_mark, has_two_readings, read_number, shown_mark
from stepsmith._files.records import Record, find_delimiter, is_numeric, split_records
from stepsmith._files.text import read_text
from stepsmith._files.totals import summary_row
from stepsmith._files.units import is_word

_LOG = logging.getLogger("stepsmith")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # empty if the file has none
    rows: list[Record]
    commented: list[Record]
    overlong: list[Record]
    delimiter: str
    decimal: str | None

    def find(self, name: str) -> int:
        if not self.header:
            raise StudyError(
                f"{self.path}, line {self.rows[0].line}: expected a header that names the columns"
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

    def holds_numbers(self, name: str) -> bool:
        columns = [i for i, known in enumerate(self.header) if known == name]
        return any(is_numeric(row.cells[i]) for row in self.rows for i in columns)

    def numbers(self, columns: list[int] | None = None) -> np.ndarray:
        """The given columns, or all as a matrix. The other columns may hold anything."""
        everything = list(range(len(self.rows[0].cells)))
        used = everything if columns is None else columns
        self._refuse_row_labels(used)
        self._check_comments(has_labels=0 not in used)
        others = sorted(set(everything).difference(used))
        if everything[-1] in others:
            self._refuse_cut_decimals()
        self._refuse_spaces_that_may_part_cells()
        mark = self.decimal or self._decimal_mark(used, others)
        values = np.array([[self._number(row, i, mark) for i in used] for row in self.rows])
        labels = [
            " ".join(row.cells[i] for i in others if not is_numeric(row.cells[i])).strip()
            or " ".join(row.cells[i] for i in others).strip()
            for row in self.rows
        ]
        # One equation of a matrix may well be the sum of the others.
        total = summary_row(labels, values, is_matrix=columns is None)
        if total is not None:
            row = self.rows[total]
            raise StudyError(
                f"{self.path}, line {row.line}: the row {quote(row.text)} seems to sum up the"
                " others; delete it, or if it is data, rename it and move it up"
            )
        return values

    def _check_comments(self, has_labels: bool) -> None:
        for row in self.commented[:1]:
            if has_labels:
                raise doubtful_comment(self.path, row)
            place = f"{self.path}, line {row.line}"
            _LOG.warning("%s: %d row(s) are left out, as comments", place, len(self.commented))

    def _refuse_cut_decimals(self) -> None:
        """In `a,note` over `2,5,` the last comma may be padding, or end the number 2,5."""
        if self.delimiter == "," and not self.decimal:
            for row in (row for row in self.overlong if "." not in row.text):
                raise StudyError(
                    f"{self.path}, line {row.line}: more cells than the header has; if no comma"
                    ' is a decimal mark, set `decimal: "."` on the problem'
                )

    def _refuse_row_labels(self, columns: list[int]) -> None:
        """pandas and R save row numbers in a column without a name, which is not data."""
        for index in columns:
            if self.header and re.fullmatch(r"(Unnamed: \d+)?", self.header[index]):
                raise StudyError(
                    f"{self.path}: column {index + 1} has no name; name it or delete it"
                )

    def _number(self, row: Record, column: int, mark: str) -> float:
        cell = row.cells[column]
        if (value := read_number(cell, mark)) is not None:
            return value
        name = quote(self.header[column]) if self.header else column + 1
        if not cell:
            raise StudyError(f"{self.path}, line {row.line}: the cell in column {name} is empty")
        may_be_unit = self.header and row is self.rows[0] and is_word(cell) and not row.has_number
        hint = "; if it is a unit, put each unit of the row in brackets" if may_be_unit else ""
        raise StudyError(
            f"{self.path}, line {row.line}: {quote(cell)} in column {name} is not a finite number "
            f"with the decimal mark '{mark}'{hint}"
        )

    def _cells(self, columns: list[int]) -> Iterator[tuple[Record, str]]:
        """Yield the cells of these columns that hold a point or a comma, each with its row."""
        for row in self.rows:
            for cell in (row.cells[i] for i in columns):
                if "." in cell or "," in cell:
                    yield row, cell

    def _decimal_mark(self, used: list[int], others: list[int]) -> str:
        """Return the decimal mark that the cells show, or refuse a cell that stays in doubt."""
        shown = next(filter(None, (shown_mark(cell) for _, cell in self._cells(used))), None)
        doubtful = [(row, cell) for row, cell in self._cells(used) if has_two_readings(cell)]
        if not doubtful:
            return shown or "."
        if shown == "." and self.delimiter == ",":  # so "1,300" is quoted for its thousands mark
            return shown
        # The other columns may hold anything, so 10.100.200 shows nothing there.
        elsewhere = [cell for _, cell in self._cells(others) if shown_mark(cell)]
        with_both = [cell for cell in elsewhere if "." in cell and "," in cell]
        with_one = [cell for cell in elsewhere if cell.count(".") + cell.count(",") == 1]
        if not shown and with_both:
            shown = shown_mark(with_both[0])
        # Where commas or spaces part the cells, a point is a decimal point.
        if not shown and self.delimiter in ", " and any("." in cell for _, cell in doubtful):
            shown = "."
        if not shown and with_one:
            shown = shown_mark(with_one[0])
        if shown:
            # Beside 0,5 the cell 1.234 may be a slip, unless the table plainly groups its digits.
            gap = "," if shown == "." else "."
            cells = [*with_both, *(cell for _, cell in self._cells(used))]
            if any(gap in c and shown_mark(c) == shown for c in cells):
                return shown
            doubtful = [(row, cell) for row, cell in doubtful if gap in cell]
            if not doubtful:
                return shown
        row, cell = doubtful[0]
        raise StudyError(
            f"{self.path}, line {row.line}: {quote(cell)} may hold a decimal mark or"
            ' a thousands mark; set `decimal: "."` or `decimal: ","` on the problem'
        )

    def _refuse_spaces_that_may_part_cells(self) -> None:
        """Refuse `1 300,87` under no header: it may be 1300 and 87, or 1 and 300.87, or 1300.87."""
        if self.delimiter == "," and not self.decimal and not self.header:
            if any("." in row.text or '"' in row.text for row in self.rows):
                return
            for row in self.rows:
                if any(map(has_thousands_mark, row.cells)):
                    raise StudyError(
                        f"{self.path}, line {row.line}: in {quote(row.text)} the commas or the"
                        " spaces may part the cells; part them by semicolons, or put each in quotes"
                    )


def _warn_of_empty_rows(path: Path, lines: list[str], parts: Parts, delimiter: str) -> None:
    """Such a row may be a spacer, or one whose values are all missing."""
    first, last = parts.rows[0].line, parts.rows[-1].line
    is_one_column = len(parts.rows[0].cells) == 1
    for number in range(first - bool(parts.header), last):
        line = lines[number - 1].strip(" ")
        if not line.strip(delimiter) and (line or is_one_column):
            _LOG.warning("%s, line %d: empty rows are left out", path, number)
            return


def read_table(path: Path, decimal: str | None = None, names: Iterable[str] = ()) -> Table:
    """`names` are those that the caller may ask for. They show which row is the header."""
    lines = plain_text(read_text(path, _limits.TEXT_BYTES)).split("\n")
    lines = ["" if line.startswith("```") else line for line in lines]  # a pasted code fence
    wanted = {plain_text(name).lower() for name in names}
    declared = re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else find_delimiter(lines, decimal, wanted)
    parts = find_parts(path, split_records(path, lines, delimiter), delimiter, wanted)
    _warn_of_empty_rows(path, lines, parts, delimiter)
    return Table(path, *parts, delimiter, decimal)
