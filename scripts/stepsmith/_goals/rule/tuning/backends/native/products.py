"""Kernels that multiply a vector of a slab by a matrix. `slabs.py` describes the two layouts."""

from typing import NamedTuple

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import ZERO, call, symbol, total
from stepsmith._files.arrays import Matrix
from stepsmith._goals.rule.tuning.backends.native.kernels import (
    FIRST_COLUMN,
    LANE,
    LENGTH,
    NUMBERS,
    PACKS,
    SLAB_ADDRESS,
    Given,
    kernel,
    over_slabs,
)
from stepsmith._goals.rule.tuning.backends.native.operators import Code
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, WIDTH, Slot
from stepsmith._program.form.statements import (
    DOUBLE,
    SIZE,
    WHOLE,
    Array,
    For,
    Let,
    Set,
    Statement,
    at,
    shifted,
)

TALLEST_SLICE = 4  # rows that are summed side by side, since one alone waits on its own additions
# A product by diagonals has code for each diagonal, and multiplies the zeros in them too.
_MOST_DIAGONALS = 32
_LEAST_FILLED = 0.4  # the share of the diagonals' entries that are not zero


class Stage(NamedTuple):
    """A kernel, with the length, the parameters and the columns that its argument `stage` gives."""

    code: Code
    length: int
    numbers: np.ndarray
    columns: tuple[np.ndarray, ...] = ()


def diagonals(matrix: Matrix) -> np.ndarray | None:
    """Return the offsets of a sparse matrix's diagonals if they are few and well filled, or None.

    A stencil's matrix is of that kind. An offset is the column less the row.
    """
    if isinstance(matrix, np.ndarray):
        return None
    entries = matrix.tocoo()
    offsets = np.unique(entries.col.astype(np.int64) - entries.row)
    is_filled = entries.nnz >= _LEAST_FILLED * len(offsets) * max(matrix.shape)
    return offsets if is_filled and 0 < len(offsets) <= _MOST_DIAGONALS else None


def by_diagonals(matrix: Matrix, source: Slot, target: Slot) -> Stage:
    """Return the product `target = matrix @ source` for lanes that run across the variables.

    It is the sum of each diagonal times a shifted `source`. So the slab must hold finite numbers
    on either side of `source`, as far as the offsets reach.
    """
    entries, offsets = matrix.tocoo(), diagonals(matrix)
    assert offsets is not None
    columns = np.zeros((len(offsets), matrix.shape[0] + WIDTH))
    places = np.searchsorted(offsets, entries.col.astype(np.int64) - entries.row)
    np.add.at(columns, (places, entries.row), entries.data)
    inputs: dict[str, Slot | Given] = {}
    for index, offset in enumerate(offsets.tolist()):
        inputs[f"a{index}"] = Given(index, is_vector=True)
        inputs[f"x{index}"] = source._replace(shift=offset)
    product = total(symbol(f"a{i}") * symbol(f"x{i}") for i in range(len(offsets)))
    code = kernel(inputs, [(target, product)], across=True)
    return Stage(code, matrix.shape[0], np.empty(0), tuple(columns))


def by_slices(matrix: Matrix, source: Slot, target: Slot) -> Stage:
    """Return the product `target = matrix @ source` for lanes that each have their own constants.

    The matrix is stored in the sliced ELLPACK format. A few rows make a slice, are padded with
    zeros to the same number of entries (the slice's width), and have their entries interleaved.
    The last slice may write up to TALLEST_SLICE - 1 rows past the end of `target`.
    """
    slices = -(-matrix.shape[0] // TALLEST_SLICE)
    height = -(-matrix.shape[0] // slices)
    is_dense = isinstance(matrix, np.ndarray)
    if is_dense:
        values, widths, columns = _dense_slices(matrix, slices, height)
    else:
        values, widths, columns = _sparse_slices(matrix.tocsr(), height)
    code = _slices_kernel(height, is_dense, source, target)
    return Stage(code, slices, values, (widths.astype(np.int64), columns))


def _dense_slices(matrix: np.ndarray, slices: int, height: int) -> tuple[np.ndarray, ...]:
    """Return the interleaved entries, each slice's width, and an empty list of columns."""
    rows, width = matrix.shape
    padded = np.vstack([matrix, np.zeros((slices * height - rows, width))])
    values = padded.reshape(slices, height, -1).transpose(0, 2, 1).ravel()
    return values, np.full(slices, width), np.empty(0, np.int32)


def _sparse_slices(matrix: Matrix, height: int) -> tuple[np.ndarray, ...]:
    """Return a CSR matrix's interleaved entries, each slice's width, and each entry's column."""
    rows, counts = matrix.shape[0], np.diff(matrix.indptr)
    widths = np.maximum(np.maximum.reduceat(counts, np.arange(0, rows, height)), 1)
    row = np.repeat(np.arange(rows), counts)  # of each entry
    place_in_row = np.arange(len(row)) - matrix.indptr[row]
    earlier_widths = np.cumsum(widths) - widths
    places = (earlier_widths[row // height] + place_in_row) * height + row % height
    values = np.zeros(widths.sum() * height)
    columns = np.zeros(len(values), np.int32)
    values[places], columns[places] = matrix.data, matrix.indices
    return values, widths, columns


def _slices_kernel(height: int, is_dense: bool, source: Slot, target: Slot) -> Code:
    """Compile the loop over slices, in which each of `height` rows has its own running sum."""
    # A turn adds one entry of each of the slice's rows to that row's sum. `entry` is the place in
    # `values` of the turn's first entry, and `current` is the slice's number.
    entry, turn, current = symbol("entry"), symbol("turn"), symbol("slice")
    sums = [symbol(f"sum{row}") for row in range(height)]
    one_turn: list[Statement] = []
    stores = []
    for row, so_far in enumerate(sums):
        column = turn if is_dense else at("columns", shifted(entry, row))
        factors = at("values", shifted(entry, row)), at("source", column, LANE)
        one_turn.append(Set(so_far, call("multiply_add", *factors, so_far)))
        stores.append(
            Set(at("target", shifted(call("*", current, whole(height)), row), LANE), so_far)
        )
    one_turn.append(Set(entry, shifted(entry, height)))
    one_slice: list[Statement] = [
        *(Let(so_far.name, DOUBLE, ZERO) for so_far in sums),
        For(turn.name, whole(0), at("widths", current), one_turn),
        *stores,
    ]
    # Read the arrays that `by_slices` has put into the stage.
    setup = [
        Let("slices", SIZE, at("stage", whole(LENGTH))),
        Let("values", Array(DOUBLE), at("stage", whole(NUMBERS))),
        Let("widths", Array(SIZE), at("stage", whole(FIRST_COLUMN))),
        Let("columns", Array(WHOLE), at("stage", whole(FIRST_COLUMN + 1))),
    ]
    body: list[Statement] = [
        Let("source", PACKS, shifted(SLAB_ADDRESS, source.row * ROW_BYTES)),
        Let("target", PACKS, shifted(SLAB_ADDRESS, target.row * ROW_BYTES)),
        Let(entry.name, SIZE, whole(0)),
        For(current.name, whole(0), symbol("slices"), one_slice),
    ]
    return over_slabs(setup, body)
