"""Reading a table of curves, which has a curve to a row or a curve to a column.

The table is tried as it stands, and transposed. Either way, labels, index columns and the sample
points are set aside, and what is left must hold one number for each point. A "grid" is the table's
cells as text, with its header, turned so that each curve would be a row. The points are those of
the study's setting `at`.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stepsmith._errors import StudyError, quote
from stepsmith._files.numerals import DECIMAL_MARKS, read_number
from stepsmith._files.records import SAMPLED_LINES, is_numeric
from stepsmith._files.tables import Table, read_table
from stepsmith._files.totals import summary_row
from stepsmith._files.units import is_word

Grid = Sequence[Sequence[str]]  # cells, with a curve to a row
Points = Mapping[str, np.ndarray]  # each coordinate of the sample points, by its name

_LOG = logging.getLogger("stepsmith")
_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_INDEX_NAME = re.compile(
    r"(.*[ _])?(id|index|no\.?|nr\.?|number)|#|row|curve|sample|well|run|subject|label|name", re.I
)
# How far a sheet may have rounded the points, relative to their range. With more, a curve that
# is nearly straight could be taken for the points.
_DISPLAY_ROUNDING = 2e-3


@dataclass(frozen=True)
class _Layout:
    """The part of a grid that holds the curves."""

    curves: list[int]  # rows of the grid
    places: list[int]  # columns of the grid, one for each point
    has_index: bool  # whether a column of numbers is set aside
    shows_points: bool  # whether a row holds the points, and cannot be a mere count
    unmatched_points: Sequence[str]  # a row that is set aside as points, but matches none
    is_reordered: bool  # whether a row holds the points in another order


def read_curve_table(
    path: Path, decimal: str | None, points: Points, has_gaps: bool = False
) -> np.ndarray:
    """Return the table's curves, in an array of shape (curves, points).

    `decimal` is the decimal mark, if the study states one. With `has_gaps`, a missing number is NaN
    and no error.
    """
    table = replace(read_table(path, decimal), has_gaps=has_gaps)
    grid = [row.cells for row in table.rows]
    if table.header:
        grid.insert(0, table.header)
    transposed = list(zip(*grid, strict=True))
    by_row, by_column = _layout(grid, points), _layout(transposed, points)
    if by_row and by_column:
        by_row, by_column = _choose(path, by_row, by_column)
    layout = by_row or by_column
    if layout is None:
        raise _wrong_shape(table, points)
    if layout.is_reordered:
        raise StudyError(f"{path}: its points are in another order than those of `at`; sort either")
    if layout.unmatched_points:
        shown = quote(", ".join(layout.unmatched_points))
        _LOG.warning(
            "%s: %s is left out; it seems to be points, but not those of `at`", path, shown
        )
    if by_row:
        return _numbers(table, layout.curves, layout.places)
    # A column without a number holds notes, or is a spacer.
    columns = [i for i in layout.curves if any(is_numeric(grid[j][i]) for j in layout.places)]
    curves = _numbers(table, layout.places, columns).T
    labels = [grid[0][i] for i in columns]
    if (total := summary_row(labels, curves, is_matrix=True)) is not None:
        raise StudyError(
            f"{path}: the column {quote(labels[total])} seems to sum up the others; delete it"
        )
    return curves


def _choose(
    path: Path, by_row: _Layout, by_column: _Layout
) -> tuple[_Layout | None, _Layout | None]:
    """Return the two layouts, with None in place of the one that is dropped.

    Both may fit if there are as many curves as points. A layout that shows the points wins.
    """
    if by_row.shows_points != by_column.shows_points:
        return (by_row, None) if by_row.shows_points else (None, by_column)
    doubt = f"{path}: a curve may be a row or a column, since there are as many curves as points"
    if by_row.has_index:
        raise StudyError(f"{doubt}; delete one curve")
    _LOG.warning("%s; each row is read as a curve. If that is wrong, delete one curve", doubt)
    return by_row, None


def _wrong_shape(table: Table, points: Points) -> StudyError:
    """Return the error for a table that fits the points neither way, with its likely cause."""
    count = _point_count(points)
    columns = zip(*(row.cells for row in table.rows), strict=True)
    numeric = [column for column in columns if any(map(is_numeric, column[1:]))]
    cause = ""
    if numeric and _goes_up_by_one(numeric[0][1:]):
        cause = ", and its first column counts the rows"
    elif len(numeric) > count:
        cause = "; delete any column of numbers that is no point"
    return StudyError(
        f"{table.path}: expected {count} numbers a curve, in a row or in a column, but it has"
        f" {len(table.rows)} row(s) of {len(numeric)}{cause}"
    )


def _numbers(table: Table, rows: list[int], columns: list[int]) -> np.ndarray:
    """Return the numbers in these rows and columns of the grid, whose row 0 is any header."""
    skipped = 1 if table.header else 0
    # Replicates often share one name, in merged cells, so a curve needs none.
    header = [
        str(i + 1) if _UNNAMED.fullmatch(name) else name for i, name in enumerate(table.header)
    ]
    kept = [table.rows[i - skipped] for i in rows]
    return replace(table, header=header, rows=kept).numbers(columns)


def _layout(grid: Grid, points: Points) -> _Layout | None:
    """Return where the curves are if each is a row of the grid, or None if they cannot be."""
    top = grid[0]
    numeric = [j for j in range(len(top)) if any(is_numeric(row[j]) for row in grid[1:])]
    places = _point_columns(grid, numeric, _point_count(points))
    if places is None:
        return None
    indices = sorted(set(numeric).difference(places))
    if not any(map(is_numeric, top)) and any(_names_points(top[j], points) for j in indices):
        return None  # the points run down that column
    layout = _below_headings(grid, places, indices, points)
    if layout is None:
        return None
    start = layout.curves[0]
    counts_rows = _goes_up_by_one([row[places[0]] for row in grid[start + 1 :]])
    is_only_unnamed = start > 0 and not top[places[0]] and all(top[j] for j in places[1:])
    if counts_rows or is_only_unnamed:
        return None  # the first of the columns is an index, so a point is lacking
    return layout


def _below_headings(
    grid: Grid, places: list[int], indices: list[int], points: Points
) -> _Layout | None:
    """Return the layout that begins at the first curve, or None if no row is a curve.

    Above the curves may stand rows of names, of column numbers and of the sample points. `places`
    are the columns that stand for points, and `indices` the other columns of numbers.
    """
    unseen = dict(points)  # the coordinates that no row has shown yet
    shows_points = is_reordered = False
    unmatched_points: Sequence[str] = []
    for index, row in enumerate(grid):
        cells = [row[j] for j in places]
        if not any(map(is_numeric, cells)) and (index == 0 or any(map(is_word, cells))):
            continue  # a row of names or units
        labels = [cell for j, cell in enumerate(row) if j not in places]
        is_named = any(_names_points(label, points) for label in labels)
        if _goes_up_by_one(cells) and not is_named:
            continue  # it may just number the columns
        if name := next((k for k, values in unseen.items() if _is_rescaled(cells, values)), None):
            shows_points = True
            del unseen[name]
        elif any(_is_permuted(cells, values) for values in unseen.values()):
            is_reordered = True
        elif _readings(cells) and (is_named or _is_heading(grid, index, places, indices)):
            unmatched_points = cells
        else:
            curves = list(range(index, len(grid)))
            return _Layout(
                curves, places, bool(indices), shows_points, unmatched_points, is_reordered
            )
    return None


def _point_columns(grid: Grid, numeric: list[int], count: int) -> list[int] | None:
    """Return those `count` of the columns of numbers that are no index or other detail."""
    if len(numeric) <= count:
        return numeric if len(numeric) == count else None
    top = grid[0]
    # The points' names differ only in a number, as in t0, t1, ... or 0.5 s, 1 s, ...
    alike = defaultdict(list)
    for j in numeric:
        pattern = "0" if is_numeric(top[j]) else re.sub(r"-?\d[\d.,]*", "0", top[j])
        alike[pattern].append(j)
    for group in alike.values():
        rest = set(numeric).difference(group)
        if len(group) == count and all(is_word(top[j]) or (j == 0 and not top[j]) for j in rest):
            return group
    places = [j for j in numeric if not _is_index([row[j] for row in grid], j == numeric[0])]
    return places if len(places) == count else None


def _is_index(column: Sequence[str], is_first: bool) -> bool:
    """Return whether a column, with its top cell, names or numbers the rows."""
    name, cells = column[0], column[1:]
    if _INDEX_NAME.fullmatch(name) or name.startswith("Unnamed: ") or _goes_up_by_one(cells):
        return True
    return is_first and (not name or any(map(is_word, cells)))


def _is_heading(grid: Grid, index: int, places: list[int], indices: list[int]) -> bool:
    """Return whether row `index` of the grid, though it holds numbers, heads the curves.

    Only the top row can. It does if it has a name over a column of `indices`, or if it is the only
    row whose numbers rise, as sample points do.
    """
    if index > 0:
        return False
    for j in indices:
        if not is_numeric(grid[0][j]) and all(is_numeric(row[j]) for row in grid[1:]):
            return True
    rising = (
        any((np.diff(values) > 0).all() for values in _readings([row[j] for j in places]))
        for row in grid[:SAMPLED_LINES]
    )
    return next(rising) and not any(rising)


def _point_count(points: Points) -> int:
    return len(next(iter(points.values())))


def _names_points(label: str, points: Points) -> bool:
    """Return whether the label is a coordinate's name or `time`, with any unit after it."""
    name = re.split(r" *[(\[/]", label)[0]
    return name in points or name.lower() == "time"


def _readings(cells: Sequence[str]) -> list[np.ndarray]:
    """Return the cells' values for each decimal mark that makes numbers of them all."""
    both = ([read_number(cell, mark) for cell in cells] for mark in DECIMAL_MARKS)
    return [np.array(values) for values in both if None not in values]


def _goes_up_by_one(cells: Sequence[str]) -> bool:
    """Return whether the cells count, as 1, 2, 3, ... do, from any first number."""
    sample = cells[:SAMPLED_LINES]
    return len(sample) > 2 and any((np.diff(values) == 1).all() for values in _readings(sample))


def _is_rescaled(cells: Sequence[str], coordinate: np.ndarray) -> bool:
    """Return whether the cells hold the coordinate, in any unit and from any origin."""

    def scaled(values: np.ndarray) -> np.ndarray:
        """Return the values mapped linearly onto [0, 1]."""
        with np.errstate(all="ignore"):  # a constant gives NaN, which matches nothing
            return (values - values.min()) / np.ptp(values)

    wanted = scaled(coordinate)
    return any(
        (abs(scaled(values) - wanted) <= _DISPLAY_ROUNDING).all() for values in _readings(cells)
    )


def _is_permuted(cells: Sequence[str], coordinate: np.ndarray) -> bool:
    """Return whether the cells hold the coordinate's own values, in any order."""
    wanted = np.sort(coordinate)
    return any(np.allclose(np.sort(values), wanted, 1e-12, 0) for values in _readings(cells))
