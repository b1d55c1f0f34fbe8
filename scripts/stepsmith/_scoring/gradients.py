"""The kernel's side of `Instance.signals`."""

import math

import numpy as np

from stepsmith._scoring import layout
from stepsmith._scoring.compiling import compact, inlined, internal
from stepsmith._scoring.functions import Pack, exponential
from stepsmith._scoring.interpreter import run_tape
from stepsmith._scoring.lanes import WIDTH, load, splat, store
from stepsmith._scoring.layout import Problems


@inlined
def fill(memory: np.ndarray, row: int, rows: int, packs: int, value: float) -> None:
    compact()
    for j in range(row * packs, (row + rows) * packs):
        store(memory, j, splat(value))


@inlined
def _add(memory: np.ndarray, index: int, value: Pack) -> None:
    store(memory, index, load(memory, index) + value)


@inlined
def _row_loss(
    p: Problems, run: int, memory: np.ndarray, packs: int, pack: int, row: int, product: Pack
) -> tuple[Pack, Pack]:
    """Add a row's loss to f. Returns that loss's slope and curvature at the row's product."""
    compact()
    kind, rows = p.runs[run, layout.KIND], p.runs[run, layout.ROWS]
    b, f = p.reals[p.runs[run, layout.TARGETS] + row], layout.F * packs + pack
    if kind == layout.LOGISTIC:
        if p.needs_f:
            store(memory, layout.VALUE * packs, b * product)
            for lane in range(WIDTH):
                margin = memory[layout.VALUE * packs * WIDTH + lane]
                memory[f * WIDTH + lane] += (
                    max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
                ) / rows
        wrong = 1.0 / (1.0 + exponential(b * product))
        return wrong * (-b / rows), wrong * (1.0 - wrong) * (1.0 / rows)
    slope = product - b
    if kind == layout.QUADRATIC:
        store(memory, (p.g + row) * packs + pack, slope)
        if p.needs_f:
            _add(memory, f, load(memory, (p.x + row) * packs + pack) * (0.5 * product - b))
    elif p.needs_f:
        _add(memory, f, 0.5 * slope * slope)
    return slope, splat(1.0)


@internal
def _dense_rows(p: Problems, run: int, memory: np.ndarray, packs: int, rows: int) -> None:
    """Four rows a turn, since one alone waits on its own additions. It rounds as `_rows` does."""
    compact()
    size, start = p.runs[run, layout.SIZE], p.pointers[p.runs[run, layout.POINTERS]]
    for pack in range(packs):
        x, g = p.x * packs + pack, p.g * packs + pack
        for row in range(0, rows, 4):
            at = start + row * size
            a, b = p.entries[at:], p.entries[at + size :]
            c, d = p.entries[at + 2 * size :], p.entries[at + 3 * size :]
            first = second = third = fourth = splat(0.0)
            for i in range(size):
                entry = load(memory, x + i * packs)
                first, second = first + a[i] * entry, second + b[i] * entry
                third, fourth = third + c[i] * entry, fourth + d[i] * entry
            first = _row_loss(p, run, memory, packs, pack, row, first)[0]
            second = _row_loss(p, run, memory, packs, pack, row + 1, second)[0]
            third = _row_loss(p, run, memory, packs, pack, row + 2, third)[0]
            fourth = _row_loss(p, run, memory, packs, pack, row + 3, fourth)[0]
            for i in range(size * (p.runs[run, layout.KIND] != layout.QUADRATIC)):
                total = load(memory, g + i * packs) + a[i] * first + b[i] * second
                store(memory, g + i * packs, total + c[i] * third + d[i] * fourth)


@internal
def _rows(p: Problems, run: int, memory: np.ndarray, packs: int, first_row: int) -> None:
    compact()
    pointers = p.pointers[p.runs[run, layout.POINTERS] :]
    is_quadratic = p.runs[run, layout.KIND] == layout.QUADRATIC
    for pack in range(packs):
        x, g, h = p.x * packs + pack, p.g * packs + pack, p.h * packs + pack
        for row in range(first_row, p.runs[run, layout.ROWS]):
            begin, end = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
            product = splat(0.0)
            for entry in range(begin, end):
                product = product + p.entries[entry] * load(memory, x + p.columns[entry] * packs)
            slope, curvature = _row_loss(p, run, memory, packs, pack, row, product)
            if not is_quadratic:
                for entry in range(begin, end):
                    _add(memory, g + p.columns[entry] * packs, p.entries[entry] * slope)
            if not p.needs_h:
                continue
            for entry in range(begin, end):
                if not is_quadratic:
                    _add(memory, h + p.columns[entry] * packs, p.entries[entry] ** 2 * curvature)
                elif p.columns[entry] == row:
                    _add(memory, h + row * packs, splat(p.entries[entry]))


@inlined
def compute_signals(p: Problems, run: int, memory: np.ndarray, packs: int, first: bool) -> None:
    compact()
    kind, size = p.runs[run, layout.KIND], p.runs[run, layout.SIZE]
    rows, columns = p.runs[run, layout.DATA_ROWS], p.runs[run, layout.DATA_COLUMNS]
    if columns or kind != layout.FORMULA:
        fill(memory, layout.F, 1, packs, 0.0)
        fill(memory, p.g, size * (kind != layout.QUADRATIC), packs, 0.0)
        fill(memory, p.h, size * p.needs_h, packs, 0.0)
    if kind != layout.FORMULA:
        in_fours = p.runs[run, layout.IS_DENSE] and not p.needs_h
        dense_rows = p.runs[run, layout.ROWS] & -4 if in_fours else 0
        _dense_rows(p, run, memory, packs, dense_rows)
        _rows(p, run, memory, packs, dense_rows)
    for row in range(rows):
        if first or rows > 1:
            for column in range(columns):
                fill(
                    memory,
                    p.inputs + column,
                    1,
                    packs,
                    p.reals[p.runs[run, layout.DATA] + row * columns + column],
                )
        run_tape(
            p.code,
            p.runs[run, layout.CODE_BEGIN],
            p.runs[run, layout.CODE_END],
            memory,
            packs,
            size,
            np.int64(0),
        )
