"""Matrices and vectors from CSV, NPY and Matrix Market files."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError
from stepsmith._files.matrix_market import read_matrix_market
from stepsmith._files.tables import Table, read_table
from stepsmith._files.text import read_bytes

Matrix = Any  # a NumPy array, or a SciPy CSR array
Fits = Callable[[int, int], bool]  # whether so many rows and columns are what the problem needs


def read_array(path: Path, decimal: str | None, fits: Fits | None = None) -> Matrix:
    """Return the matrix or vector in a file, as finite floats.

    The file's suffix gives its format, and a sparse file gives a sparse matrix. `decimal` is a
    table's decimal mark, if the study states one. `fits(rows, columns)` says whether the problem
    could use that shape, which helps to tell a header from data.
    """
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith((".npy", ".mtx", ".mm")):
        return _without_column_numbers(read_table(path, decimal), fits).numbers()
    array = _read_npy(path) if name.endswith(".npy") else read_matrix_market(path)
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or 0 in array.shape:
        raise StudyError(f"{path}: expected a matrix or vector of real numbers")
    array = array.astype(float)
    if not np.isfinite(array if isinstance(array, np.ndarray) else array.data).all():
        raise StudyError(f"{path}: it holds a value that is not finite")
    return array


def mapped_npy(path: Path) -> np.ndarray:
    """Return an NPY file's array of any shape, mapped into memory and not yet read."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        read_bytes(path, _limits.BINARY_BYTES)  # this raises an error that explains the cause
        raise
    except (ValueError, EOFError, OverflowError) as error:
        raise StudyError(f"{path}: not an NPY file of numbers: {error}") from None
    if array.dtype.kind not in "fiub" or not array.size:
        raise StudyError(f"{path}: expected an array of real numbers")
    return array


def _read_npy(path: Path) -> Matrix:
    """Return an NPY file's array. Pickled objects are refused, since they could run code."""
    content = read_bytes(path, _limits.BINARY_BYTES)
    try:
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError) as error:
        raise StudyError(f"{path}: not an NPY file of numbers: {error}") from None


def _without_column_numbers(table: Table, fits: Fits | None) -> Table:
    """Return the table with a first row of 0, 1, 2, ... as its header, if that row is no data.

    pandas writes such a header over an array. Only the shape that the problem needs can tell it
    from data, so where `fits` does not settle the matter, the table is refused.
    """
    first, *rest = table.rows
    width = len(first.cells)
    numbers = [str(i) for i in range(width)]
    if table.header or not rest or first.cells not in (numbers, ["", *numbers[:-1]]):
        return table
    has_index_column = not first.cells[0]
    if fits and not has_index_column and fits(len(rest) + 1, width):
        return table
    if has_index_column or (fits and fits(len(rest), width)):
        return replace(table, header=first.cells, rows=rest)
    if width == 1 and not all("." in row.text for row in rest):
        return table  # a 0 over other whole numbers is one of them
    raise StudyError(
        f"{table.path}, line {first.line}: {', '.join(numbers[:3])} may be a header of column"
        " numbers, or data; delete the line, or write 0.0 for 0"
    )
