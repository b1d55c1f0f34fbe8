"""Reading Matrix Market files (Boisvert, Pozo and Remington, 1996).

SciPy's reader pads, truncates and doubles faulty files in silence. This one refuses them.
"""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote
from stepsmith._expressions.spelling import plain_signs
from stepsmith._files.text import read_text

_LOG = logging.getLogger("stepsmith")
_BANNER = re.compile(
    r"%+ ?matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|(?:unsigned-)?integer|pattern)\s+(general|symmetric|hermitian|skew-symmetric)"
)
# The factor from entry (i, j) to entry (j, i), or 0 where the file lists both.
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_FORTRAN_LETTERS = str.maketrans("dDqQ", "eeee")
_BARE_EXPONENT = re.compile(r"(\.\d*)([-+]\d{3})\b")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class _Entries:
    """The lines below the size line, and the line number of each in the file."""

    path: Path
    lines: list[str]
    numbers: list[int]

    def error(self, index: int, cause: str) -> StudyError:
        """Return the error that quotes entry `index`, followed by `cause`."""
        return StudyError(
            f"{self.path}, line {self.numbers[index]}: {quote(self.lines[index])} {cause}"
        )

    def refuse_any(self, faulty: np.ndarray, cause: str) -> None:
        """Raise the error for the first entry at which `faulty` is true, if there is one."""
        if faulty.any():
            raise self.error(int(faulty.argmax()), cause)

    def read(self, count: int, width: int) -> np.ndarray:
        """Return the entries as finite numbers of shape (count, width), or refuse them."""
        if not self.lines and not count:
            return np.zeros((0, width))
        text = _BARE_EXPONENT.sub(r"\1e\2", "\n".join(self.lines).translate(_FORTRAN_LETTERS))
        lines = text.split("\n") if text else []
        if len(lines) == count:
            with suppress(ValueError):
                table = np.loadtxt(lines, ndmin=2, comments=None)
                if table.shape == (count, width) and np.isfinite(table).all():
                    return table
        # Something is wrong, so look for the line to blame.
        for index, fields in enumerate(map(str.split, lines)):
            if not all(map(_NUMBER.fullmatch, fields)):
                raise self.error(index, "is not made of finite numbers with decimal points")
            if len(fields) != width:
                raise self.error(index, f"has {len(fields)} field(s), where {width} belong")
            if not np.isfinite([float(field) for field in fields]).all():
                raise self.error(index, "is not finite")
        hint = "; is the file cut short?" if len(lines) < count else ""
        raise StudyError(
            f"{self.path}: its header calls for {count} entries, but it has {len(lines)}{hint}"
        )


def read_matrix_market(path: Path) -> Any:
    """Return the file's matrix: dense for the `array` format, and CSR for `coordinate`."""
    lines = [line.strip() for line in plain_signs(read_text(path, _limits.TEXT_BYTES)).split("\n")]
    first = next(filter(None, lines), "")
    banner = _BANNER.fullmatch(first.lower())
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        raise StudyError(
            f"{path}: not a Matrix Market file of real numbers: it begins {quote(first)}, and not"
            " like '%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = banner.groups()
    is_sparse = layout == "coordinate"
    mirror = _MIRROR[symmetry]
    # The numbers of the lines that are not blank or comments. The first is the size line: rows,
    # columns and, in a sparse file, the number of entries.
    numbers = [number for number, line in enumerate(lines, 1) if line and line[0] != "%"]
    if not numbers:
        raise StudyError(f"{path}: it has no size line; is the file cut short?")
    place = f"{path}, line {numbers[0]}"
    rows, columns, *stated = _sizes(place, lines[numbers[0] - 1], 3 if is_sparse else 2)
    if mirror and rows != columns:
        raise StudyError(f"{place}: a {symmetry} matrix must be square")
    entries = _Entries(path, [lines[number - 1] for number in numbers[1:]], numbers[1:])
    if is_sparse:
        table = entries.read(stated[0], 2 if field == "pattern" else 3)
    else:
        # One triangle has n(n + 1)/2 entries, or n(n - 1)/2 without a skew matrix's diagonal.
        count = rows * (rows + mirror) // 2 if mirror else rows * columns
        table = entries.read(count, 1)
    values = np.ones(len(table)) if field == "pattern" else table[:, -1]
    if field.endswith("integer"):
        entries.refuse_any(values % 1 != 0, "holds a fraction, but the header says integer")
    if is_sparse:
        return _sparse(entries, table[:, :2], values, (rows, columns), mirror, field == "pattern")
    if not mirror:
        # The file lists the entries column by column.
        return np.ascontiguousarray(values.reshape(columns, rows).T)
    # The file lists the lower triangle by columns, which is its transpose by rows.
    upper = np.zeros((rows, rows))
    upper[np.triu_indices(rows, 1 if mirror < 0 else 0)] = values
    return upper.T + mirror * np.triu(upper, 1)


def _sizes(place: str, line: str, count: int) -> list[int]:
    """Return the `count` numbers of the size line. `place` names that line, for errors."""
    fields = line.split()
    if len(fields) != count or not all(re.fullmatch(r"\+?[0-9]{1,18}", f) for f in fields):
        raise StudyError(f"{place}: expected {count} whole numbers for the size, not {quote(line)}")
    sizes = [int(field) for field in fields]
    if max(sizes[:2]) > _limits.VARIABLES:
        raise StudyError(f"{place}: the limit is {_limits.VARIABLES:,} rows or columns")
    return sizes


def _sparse(
    entries: _Entries,
    places: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    mirror: int,
    is_pattern: bool,
) -> Any:
    """Return the CSR array of a `coordinate` file.

    `places` holds each value's row and column, counted from 1. `mirror` is a value of `_MIRROR`. A
    pattern file lists places alone, so it may not repeat one.
    """
    from scipy import sparse

    outside = (places < 1) | (places > shape) | (places % 1 != 0)
    entries.refuse_any(outside.any(axis=1), f"lies outside the matrix, which counts 1 to {shape}")
    row, column = (places - 1).astype(np.int32).T
    key = row.astype(np.int64) * shape[1] + column  # one number for each place
    if mirror:
        twice = (row < column) & np.isin(column.astype(np.int64) * shape[1] + row, key)
        entries.refuse_any(twice, "is given in both triangles; keep one, or write `general`")
    if mirror < 0:
        entries.refuse_any((row == column) & (values != 0), "lies on a skew matrix's diagonal")
    repeated = np.ones(len(key), bool)
    repeated[np.unique(key, return_index=True)[1]] = False
    entries.refuse_any(repeated & is_pattern, "is listed twice")
    if repeated.any():  # as finite-element codes mean it
        _LOG.warning("%s", entries.error(int(repeated.argmax()), "repeats a place; they are added"))
    if mirror:
        off = row != column
        row, column = np.append(row, column[off]), np.append(column, row[off])
        values = np.append(values, mirror * values[off])
    return sparse.csr_array((values, (row, column)), shape=shape)
