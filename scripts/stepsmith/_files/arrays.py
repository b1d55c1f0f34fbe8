"""Matrices and vectors from CSV, NPY and Matrix Market files."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.spelling import plain_signs
from stepsmith._files.tables import read_table
from stepsmith._files.text import read_bytes, read_text

Matrix = Any  # a NumPy array, or a SciPy CSR array


def read_array(path: Path, decimal: str | None) -> Matrix:
    """Sparse files stay sparse."""
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith((".npy", ".mtx")):
        return read_table(path, decimal).numbers()
    array = _read_npy(path) if name.endswith(".npy") else _read_matrix_market(path)
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or 0 in array.shape:
        raise StudyError(f"{path}: expected a matrix or vector of real numbers")
    array = array.astype(float)
    if not np.isfinite(array if isinstance(array, np.ndarray) else array.data).all():
        raise StudyError(f"{path}: it holds a value that is not finite")
    return array


def _read_npy(path: Path) -> Matrix:
    content = read_bytes(path)
    try:
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise StudyError(f"{path}: not an NPY file of numbers: {error}") from None


def _read_matrix_market(path: Path) -> Matrix:
    from scipy import io as scipy_io
    from scipy import sparse

    text = plain_signs(read_text(path)).strip() + "\n"
    for number, line in enumerate(text.split("\n"), 1):
        # SciPy would read 1,5 as 1, and 1D3 as 1.
        if not line.startswith("%") and line.strip("0123456789+-.eE \t"):
            raise StudyError(f"{path}, line {number}: expected numbers with decimal points")
    try:
        matrix = scipy_io.mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise StudyError(f"{path}: not a Matrix Market file: {error}") from None
    return matrix if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)
