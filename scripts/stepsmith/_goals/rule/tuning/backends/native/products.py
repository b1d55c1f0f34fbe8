"""Products of a matrix with a vector of a slab."""

from typing import NamedTuple

import numpy as np

from stepsmith._expressions.nodes import symbol, total
from stepsmith._files.arrays import Matrix
from stepsmith._goals.rule.tuning.backends.native.arithmetic import Writer
from stepsmith._goals.rule.tuning.backends.native.jit import Code, compiled
from stepsmith._goals.rule.tuning.backends.native.kernels import (
    FIRST_COLUMN,
    LENGTH,
    NUMBERS,
    Given,
    from_stage,
    kernel,
    over_slabs,
)
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH, Slot

TALLEST_SLICE = 4  # rows at a time, since one alone waits on its own additions
_MOST_DIAGONALS = 32
_LEAST_FILLED = 0.4  # of the diagonals


class Stage(NamedTuple):
    """A kernel, and what it is called with."""

    code: Code
    length: int
    numbers: np.ndarray
    columns: tuple[np.ndarray, ...] = ()


def diagonals(matrix: Matrix) -> np.ndarray | None:
    """The offsets of a sparse matrix that is a few well filled diagonals, as a stencil's is."""
    if isinstance(matrix, np.ndarray):
        return None
    entries = matrix.tocoo()
    offsets = np.unique(entries.col.astype(np.int64) - entries.row)
    filled = entries.nnz >= _LEAST_FILLED * len(offsets) * max(matrix.shape)
    return offsets if filled and 0 < len(offsets) <= _MOST_DIAGONALS else None


def by_diagonals(matrix: Matrix, source: Slot, target: Slot) -> Stage:
    """Across variables. `source` must have finite numbers as far about it as the offsets reach."""
    entries, offsets = matrix.tocoo(), diagonals(matrix)
    assert offsets is not None
    columns = np.zeros((len(offsets), matrix.shape[0] + WIDTH))
    places = np.searchsorted(offsets, entries.col.astype(np.int64) - entries.row)
    np.add.at(columns, (places, entries.row), entries.data)
    inputs: dict[str, Slot | Given] = {}
    for index, offset in enumerate(offsets.tolist()):
        inputs |= {f"a{index}": Given(index, True), f"x{index}": source._replace(shift=offset)}
    product = total(symbol(f"a{i}") * symbol(f"x{i}") for i in range(len(offsets)))
    code = kernel(inputs, [(target, product)], across=True)
    return Stage(code, matrix.shape[0], np.empty(0), tuple(columns))


def by_slices(matrix: Matrix, source: Slot, target: Slot) -> Stage:
    """A few rows make a slice, with their entries interleaved. The last may overrun `target`."""
    rows = matrix.shape[0]
    slices = -(-rows // TALLEST_SLICE)
    height = -(-rows // slices)
    is_dense = isinstance(matrix, np.ndarray)
    if is_dense:
        padded = np.vstack([matrix, np.zeros((slices * height - rows, matrix.shape[1]))])
        values = padded.reshape(slices, height, -1).transpose(0, 2, 1).ravel()
        widths, columns = np.full(slices, matrix.shape[1]), np.empty(0, np.int32)
    else:
        matrix = matrix.tocsr()
        counts = np.diff(matrix.indptr)
        widths = np.maximum(np.maximum.reduceat(counts, np.arange(0, rows, height)), 1)
        row = np.repeat(np.arange(rows), counts)
        turn = (
            (np.cumsum(widths) - widths)[row // height] + np.arange(len(row)) - matrix.indptr[row]
        )
        values = np.zeros(widths.sum() * height)
        columns = np.zeros(len(values), np.int32)
        places = turn * height + row % height
        values[places], columns[places] = matrix.data, matrix.indices
    code = compiled(_slices_text(height, is_dense, source, target))
    return Stage(code, slices, values, (widths.astype(np.int64), columns))


def _slices_text(height: int, is_dense: bool, source: Slot, target: Slot) -> str:
    writer = Writer(str)
    slices = from_stage(writer, "i64", LENGTH)
    values, widths, columns = (
        from_stage(writer, "ptr", place) for place in (NUMBERS, FIRST_COLUMN, FIRST_COLUMN + 1)
    )
    head, writer.lines = writer.lines, []
    writer.add(
        """%source = getelementptr {P}, ptr %slab, i64 {0}
        %target = getelementptr {P}, ptr %slab, i64 {1}
        br label %slice
        slice:
        %number = phi i64 [0, %each], [%number.next, %slice.over]
        %first = phi i64 [0, %each], [%entry.next, %slice.over]
        {r} = getelementptr i64, ptr {2}, i64 %number
        %width = load i64, ptr {r}
        br label %turn
        turn:
        %column = phi i64 [0, %slice], [%column.next, %turn]
        %entry = phi i64 [%first, %slice], [%entry.next, %turn]""",
        *(source.row, target.row, widths),
    )
    for row in range(height):
        writer.add("%sum{0} = phi {P} [zeroinitializer, %slice], [%new{0}, %turn]", row)
    for row in range(height):
        at = writer.add("{r} = add i64 %entry, {0}", row)
        load = "{r}a = getelementptr {0}, ptr {1}, i64 {2}\n{r} = load {0}, ptr {r}a"
        value, column = writer.splat(writer.add(load, "double", values, at)), "%column"
        if not is_dense:
            column = writer.add("{r} = zext i32 {0} to i64", writer.add(load, "i32", columns, at))
        writer.add(
            """{r}a = getelementptr {P}, ptr %source, i64 {0}
            {r} = load {P}, ptr {r}a
            %new{2} = call {P} @llvm.fmuladd.{v}({P} {1}, {P} {r}, {P} %sum{2})""",
            *(column, value, row),
        )
    writer.add(
        """%entry.next = add i64 %entry, {0}
        %column.next = add i64 %column, 1
        {r} = icmp eq i64 %column.next, %width
        br i1 {r}, label %slice.over, label %turn
        slice.over:
        %row = mul i64 %number, {0}
        %rows = getelementptr {P}, ptr %target, i64 %row""",
        height,
    )
    for row in range(height):
        writer.add("{r} = getelementptr {P}, ptr %rows, i64 {0}\nstore {P} %new{0}, ptr {r}", row)
    writer.add(
        """%number.next = add i64 %number, 1
        {r} = icmp eq i64 %number.next, {0}
        br i1 {r}, label %done, label %slice
        done:""",
        slices,
    )
    body, writer.lines = writer.lines, head
    return over_slabs(writer, body)
