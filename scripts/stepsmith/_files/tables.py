"""Reading delimited tables as spreadsheets save them. What is ambiguous is refused."""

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


def is_gap(cell: str) -> bool:
    """Return whether a cell is empty, or is how spreadsheets, pandas or R mark a gap."""
    return cell.strip().lower() in ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-")


@dataclass(frozen=True)
class Table:
    """A table whose cells are still text, so that only the columns in use need be numbers."""

    path: Path
    header: list[str]  # empty if the file has none
    rows: list[Record]
    commented: list[Record]  # comments that have the shape of a row
    overlong: list[Record]  # rows that had more cells than the header, before padding was cut
    delimiter: str
    decimal: str | None  # the decimal mark, if the study states one
    has_gaps: bool = False  # whether a cell that is empty, or such as NA, is read as NaN

    def find(self, name: str) -> int:
        """Return the index of the column `name`. Letter case counts only to tell columns apart."""
        if not self.header:
            raise StudyError(
                f"{self.path}, line {self.rows[0].line}: expected a header that names the columns"
            )
        wanted = plain_text(name)
        found = [i for i, known in enumerate(self.header) if known == wanted]
        if not found:
            found = [i for i, known in enumerate(self.header) if known.lower() == wanted.lower()]
        if len(found) > 1:
            raise StudyError(f"{self.path}: the header has the column {quote(name)} twice")
        if not found:
            raise StudyError(f"{self.path}: no column {quote(name)}; {suggest(name, self.header)}")
        return found[0]

    def holds_numbers(self, name: str) -> bool:
        """Return whether any cell in the column `name` is a number."""
        columns = [i for i, known in enumerate(self.header) if known == name]
        return any(is_numeric(row.cells[i]) for row in self.rows for i in columns)

    def numbers(self, columns: list[int] | None = None) -> np.ndarray:
        """Return the given columns, or all, as finite numbers of shape (rows, columns).

        The other columns may hold anything. A row of totals is refused.
        """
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
        labels = [_label([row.cells[i] for i in others]) for row in self.rows]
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
        """Warn of comments that look like rows, or refuse them if # may begin a row's label."""
        if not self.commented:
            return
        first = self.commented[0]
        if has_labels:
            raise doubtful_comment(self.path, first)
        place = f"{self.path}, line {first.line}"
        _LOG.warning("%s: %d row(s) are left out, as comments", place, len(self.commented))

    def _refuse_cut_decimals(self) -> None:
        """Refuse a row with a cell too many, if a decimal comma may have been read as a delimiter.

        Under the header `a,note`, the row `2,5,` may be 2 and 5 with padding, or 2.5 and no note.
        """
        if self.delimiter != "," or self.decimal:
            return
        for row in self.overlong:
            if "." not in row.text:
                raise StudyError(
                    f"{self.path}, line {row.line}: more cells than the header has; if no comma"
                    ' is a decimal mark, set `decimal: "."` on the problem'
                )

    def _refuse_row_labels(self, columns: list[int]) -> None:
        """Refuse a column without a name, since pandas and R save row numbers in one."""
        for index in columns:
            if self.header and re.fullmatch(r"(Unnamed: \d+)?", self.header[index]):
                raise StudyError(
                    f"{self.path}: column {index + 1} has no name; name it or delete it"
                )

    def _number(self, row: Record, column: int, mark: str) -> float:
        """Return one cell's value with the decimal mark `mark`, or refuse the cell."""
        cell = row.cells[column]
        if (value := read_number(cell, mark)) is not None:
            return value
        if self.has_gaps and is_gap(cell):
            return np.nan
        name = quote(self.header[column]) if self.header else column + 1
        if not cell:
            raise StudyError(f"{self.path}, line {row.line}: the cell in column {name} is empty")
        may_be_unit = self.header and row is self.rows[0] and is_word(cell) and not row.has_number
        hint = "; if it is a unit, put each unit of the row in brackets" if may_be_unit else ""
        raise StudyError(
            f"{self.path}, line {row.line}: {quote(cell)} in column {name} is not a finite number "
            f"with the decimal mark '{mark}'{hint}"
        )

    def _cells_with_marks(self, columns: list[int]) -> Iterator[tuple[Record, str]]:
        """Yield the cells of these columns that hold a point or a comma, each with its row."""
        for row in self.rows:
            for cell in (row.cells[i] for i in columns):
                if "." in cell or "," in cell:
                    yield row, cell

    def _decimal_mark(self, used: list[int], others: list[int]) -> str:
        """Return the decimal mark that the cells show, or refuse a cell that stays in doubt.

        A cell such as 0,5 shows the mark. One such as 1,234 is doubtful, since it has two
        readings. `used` are the columns to be read, and the `others` give further evidence.
        """
        marked = list(self._cells_with_marks(used))
        shown = next(filter(None, (shown_mark(cell) for _, cell in marked)), None)
        doubtful = [(row, cell) for row, cell in marked if has_two_readings(cell)]
        if not doubtful:
            return shown or "."
        if shown == "." and self.delimiter == ",":  # so "1,300" is quoted for its thousands mark
            return shown
        # The other columns may hold anything, so 10.100.200 shows nothing there.
        elsewhere = [cell for _, cell in self._cells_with_marks(others) if shown_mark(cell)]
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
            thousands_mark = "," if shown == "." else "."
            cells = with_both + [cell for _, cell in marked]
            if any(thousands_mark in cell and shown_mark(cell) == shown for cell in cells):
                return shown
            doubtful = [(row, cell) for row, cell in doubtful if thousands_mark in cell]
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


def _label(cells: list[str]) -> str:
    """Return a row's label from its unused cells: their words, or else their numbers."""
    words = " ".join(cell for cell in cells if not is_numeric(cell)).strip()
    return words or " ".join(cells).strip()


def _warn_of_empty_rows(path: Path, lines: list[str], parts: Parts, delimiter: str) -> None:
    """Warn once of empty rows in the data, since they may be values that are missing."""
    first, last = parts.rows[0].line, parts.rows[-1].line
    is_one_column = len(parts.rows[0].cells) == 1
    if parts.header:
        first -= 1  # the line just under the header may be empty too
    for number in range(first, last):
        line = lines[number - 1].strip(" ")
        if not line.strip(delimiter) and (line or is_one_column):
            _LOG.warning("%s, line %d: empty rows are left out", path, number)
            return


def read_table(path: Path, decimal: str | None = None, names: Iterable[str] = ()) -> Table:
    """Return the table in a text file, with its delimiter and its header found.

    `decimal` is the decimal mark, if the study states one. `names` are the columns that the caller
    may ask for, which show which row is the header.
    """
    lines = plain_text(read_text(path, _limits.TEXT_BYTES)).split("\n")
    lines = ["" if line.startswith("```") else line for line in lines]  # a pasted code fence
    wanted = {plain_text(name).lower() for name in names}
    # Excel takes a first line such as sep=; to declare the delimiter.
    declared = re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else find_delimiter(lines, decimal, wanted)
    parts = find_parts(path, split_records(path, lines, delimiter), delimiter, wanted)
    _warn_of_empty_rows(path, lines, parts, delimiter)
    return Table(path, *parts, delimiter, decimal)
