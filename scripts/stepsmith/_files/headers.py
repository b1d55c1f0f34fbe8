"""Telling a table's header and data from its titles, comments and units.

A record is one row of the file, cut into cells. `width` is everywhere the number of cells in a row
of data. A row that may be data is never dropped in silence: it gets a warning or an error.
"""

import logging
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from stepsmith._errors import StudyError
from stepsmith._files.records import (
    SAMPLED_LINES,
    Record,
    count_names,
    is_numeric,
    refuse_hidden_rows,
    trimmed,
)
from stepsmith._files.units import (
    BROKEN_NUMBER,
    NO_UNIT,
    is_bracketed,
    is_unit,
    is_units,
    is_word,
    over_numbers,
)

_LOG = logging.getLogger("stepsmith")
_YEAR = re.compile(r"(?<![\d.])(19|20)\d\d(?!\d)|\b\d\d?\.\d\d?\.(19|20)\d\d\b")
_COMMENT = re.compile(r"#(\s|#*$)")


class Parts(NamedTuple):
    """The header and the rows of data of a table, with the records that leave some doubt."""

    header: list[str]  # empty if the file has none
    rows: list[Record]
    commented: list[Record]  # comments that have the shape of a row
    overlong: list[Record]  # rows with more cells than the header, if only empty ones


def find_parts(path: Path, records: list[Record], delimiter: str, names: Collection[str]) -> Parts:
    """Return the header and the data among a file's records, or refuse a doubtful file.

    `names` are the columns that the caller may ask for, in lower case. If a record holds any of
    them, the one with the most is the header. Otherwise the header is guessed from the layout.
    """
    if not records:
        raise StudyError(f"{path}: the file holds no rows")
    width = _data_width(path, records)
    start = _after_named_header(records, names)
    header: Record | None
    if start:
        above, header = records[: start - 1], _uncommented(records[start - 1])
    else:
        start, header = _guess_header(path, records, width)
        above = []
    for record in records:
        if "\n" in record.text:
            is_data = start < len(records) and record.line >= records[start].line
            refuse_hidden_rows(path, record, delimiter, width, allowed=1 if is_data else 0)
    body, commented = _without_comments(records[start:], width)
    if commented and not any(row.cells[0] for row in body):  # a column that only they fill
        raise doubtful_comment(path, commented[0])
    overlong = [row for row in body if header and len(row.cells) > len(header.cells)]
    if header:
        # Files that were joined end to end repeat their header.
        body = [row for row in _without_units(path, body) if row.cells != header.cells]
        header, *body = trimmed([header, *body])
    else:
        body = trimmed(body)
    if not body:
        raise StudyError(f"{path}, line {records[-1].line}: no row of numbers follows the header")
    _check_widths(path, header, body)
    _check_titles(path, above, body[0])
    return Parts(header.cells if header else [], body, commented, overlong)


def _data_width(path: Path, records: list[Record]) -> int:
    """Return how many cells most of the records that hold a number have."""
    plain = trimmed([record for record in records if not record.text.startswith("#")])
    rows = [record for record in plain[:SAMPLED_LINES] if record.has_number]
    if not rows:  # the labels of all rows may begin with #
        rows = [record for record in records if record.has_number]
    if not rows:
        raise StudyError(f"{path}, line {records[-1].line}: the file holds no row of numbers")
    return _commonest_width(rows)


def _commonest_width(rows: list[Record]) -> int:
    """Return the commonest number of cells. In a tie the later row wins, as titles come first."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def doubtful_comment(path: Path, record: Record) -> StudyError:
    """Return the error for a record that may be either a comment or a row of data."""
    return StudyError(
        f"{path}, line {record.line}: this may be a comment, or a row whose label begins with #;"
        " delete the line, or put the label in quotes"
    )


def _uncommented(record: Record) -> Record:
    """Return the record without a leading #, since NumPy writes its header as a comment."""
    if record.text.startswith("# ") and record.text.split()[:2] == ["#", *record.cells[1:2]]:
        return record._replace(cells=record.cells[1:])
    first = record.cells[0].lstrip("# ") or record.cells[0]
    return record._replace(cells=[first, *record.cells[1:]])


def _after_named_header(records: list[Record], names: Collection[str]) -> int:
    """Return the index of the record below the header, or 0 if no record holds any of `names`."""

    def rank(index: int) -> tuple[int, bool, bool]:
        """Return a key that is largest for the likeliest header."""
        record, below = records[index], records[index + 1]
        return count_names(record.cells, names), not record.text.startswith("#"), below.has_number

    best = max(range(min(len(records) - 1, SAMPLED_LINES)), key=rank, default=None)
    if best is None or not rank(best)[0]:
        return 0
    # In `L,m` over `m,kg` both rows hold the name m, and the upper one is the header.
    is_tied = best > 0 and rank(best - 1)[:2] == rank(best)[:2]
    if is_tied and len(records[best - 1].cells) == len(records[best].cells):
        is_under_names = all(records[best - 1].cells[1:]) and not records[best - 1].has_number
        if is_under_names and is_units(records[best], records[best + 1 :]):
            return best
    return best + 1


def _is_dated(record: Record) -> bool:
    """Return whether the record has a year or a date, and no other number, as a title may."""
    numbers = filter(is_numeric, record.cells)
    return bool(_YEAR.search(record.text)) and all(map(_YEAR.fullmatch, numbers))


def _has_word(record: Record) -> bool:
    """Return whether some cell is neither a number nor a broken one, such as #N/A."""
    return not all(is_numeric(cell) or BROKEN_NUMBER.fullmatch(cell) for cell in record.cells)


def _without_units(path: Path, body: list[Record]) -> list[Record]:
    """Return the rows under the header, less a first row of units."""
    if not body:
        return body
    first, below = body[0], body[1:]
    if is_units(first, below):
        return below
    cells = over_numbers(first, below)
    is_words = len(cells) > 1 and all(map(is_word, cells))
    if is_words or _is_dashes(first):
        _LOG.warning("%s, line %d: this row is left out, as units", path, first.line)
        return below
    if "1" in cells and any(map(is_unit, cells)) and set(filter(is_numeric, cells)) == {"1"}:
        raise StudyError(
            f"{path}, line {first.line}: this row may hold units or data; if 1 is a unit, write [1]"
        )
    return body


def _is_dashes(record: Record) -> bool:
    """Return whether the record holds only dashes, which say that no column has a unit."""
    return set(record.cells) - {""} == {"-"}


def _is_all_units(record: Record) -> bool:
    """Return whether the record holds nothing but units.

    One cell would not tell, since names such as T and m are units too.
    """
    units = [cell for cell in record.cells if cell not in NO_UNIT]
    return is_bracketed(record) or all(map(is_unit, units))


def _filled_cells(record: Record) -> int:
    """Return how many of the record's cells are not empty."""
    return sum(map(bool, record.cells))


def _guess_header(path: Path, records: list[Record], width: int) -> tuple[int, Record | None]:
    """Return the index of the first record below the header, and the header if there is one.

    The header is the fullest row of names above the first row of numbers; of equals, the last.
    """
    start, header = 0, None
    for index, record in enumerate(records):
        is_remark = record.text.startswith("#") and _has_word(record) and not record.has_number
        is_comment = is_remark or bool(_COMMENT.match(record.text))
        is_short = len(record.cells) < width or _filled_cells(record) == 1 < width
        if header is None and index + 1 < len(records) and _is_title(record, is_short, width):
            start = index + 1
        elif is_comment and not (header and record.has_number):
            if header is None:
                start = index + 1
        elif record.has_number or (header and _is_all_units(record)):
            break
        elif not _has_word(record):
            raise StudyError(
                f"{path}, line {record.line}: this row holds neither names nor plain numbers"
            )
        elif header is None or _filled_cells(record) >= _filled_cells(header):
            start, header = index + 1, record
    if header is None and start:
        last = _uncommented(records[start - 1])  # the header may be written as a comment
        header = last if _filled_cells(last) == len(last.cells) == width else None
    return start, header


def _is_title(record: Record, is_short: bool, width: int) -> bool:
    """Return whether a record at the top of the file is a title, and neither header nor data.

    `is_short` says that it has fewer cells than a row of data, or fills only one of several.
    """
    if _is_dated(record):
        return _has_word(record) or (is_short and len(record.cells) < width)
    # One name over two columns may be the header of a column of decimal commas.
    may_be_header = width == 2 and len(record.cells) <= 1 and " " not in record.text
    is_lone = _filled_cells(record) == 1 < width and bool(record.cells[0]) and not may_be_header
    is_row = width in (len(record.cells), len(trimmed([record])[0].cells))  # padded or not
    return _has_word(record) and (is_lone or (record.has_number and not is_row))


def _without_comments(records: list[Record], width: int) -> tuple[list[Record], list[Record]]:
    """Return the rows of data, and the comments that look like rows.

    Not all that begins with # is a comment: #1 is a label, and #N/A a broken cell.
    """
    has_plain_rows = any(r.has_number and not r.text.startswith("#") for r in records)
    rows: list[Record] = []
    commented: list[Record] = []
    for record in records:
        if not record.text.startswith("#"):
            rows.append(record)
            continue
        cells = _uncommented(record).cells
        is_wide = max(len(cells), len(record.cells)) >= width
        if BROKEN_NUMBER.fullmatch(record.cells[0]) and is_wide:
            rows.append(record)
        elif is_wide and any(map(is_numeric, cells)):
            if has_plain_rows and _COMMENT.match(record.text):
                commented.append(record)
            else:
                rows.append(record)
    return rows, commented


def _check_widths(path: Path, header: Record | None, body: list[Record]) -> None:
    """Refuse a table whose header and rows do not all have the same number of cells."""
    width = _commonest_width(body)
    if header and all(len(row.cells) != len(header.cells) for row in body):
        hint = '; for decimal commas set `decimal: ","` on the problem'
        raise StudyError(
            f"{path}, line {header.line}: the header has {len(header.cells)} cell(s) but the rows"
            f" have {width}{hint if len(header.cells) < width else ''}"
        )
    if header:
        width = len(header.cells)
    for row in body:
        if len(row.cells) != width:
            raise StudyError(
                f"{path}, line {row.line}: {len(row.cells)} cell(s), but the others have {width}"
            )


def _check_titles(path: Path, above: list[Record], row: Record) -> None:
    """Refuse, or warn of, a record `above` the header that is shaped like the data in `row`.

    Sorting a sheet can move its header down among the rows.
    """
    shape = [is_numeric(cell) for cell in row.cells]
    for record in above:
        is_title = record.text.startswith("#") or _is_dated(record)
        if not is_title and [is_numeric(cell) for cell in record.cells] == shape:
            if shape[0]:
                raise StudyError(f"{path}, line {record.line}: this row stands above the header")
            _LOG.warning("%s, line %d: this row is left out, as a title", path, record.line)
