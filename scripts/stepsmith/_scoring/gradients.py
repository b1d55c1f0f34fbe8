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


@internal
def _matrix_signals(p: Problems, run: int, memory: np.ndarray, packs: int) -> None:  # noqa: C901
    compact()
    kind, rows = p.runs[run, layout.KIND], p.runs[run, layout.ROWS]
    pointers, targets = (
        p.pointers[p.runs[run, layout.POINTERS] :],
        p.reals[p.runs[run, layout.TARGETS] :],
    )
    for pack in range(packs):
        x, g, h, f = (
            p.x * packs + pack,
            p.g * packs + pack,
            p.h * packs + pack,
            layout.F * packs + pack,
        )
        for row in range(rows):
            begin, end, b = np.uint64(pointers[row]), np.uint64(pointers[row + 1]), targets[row]
            product = splat(0.0)
            for entry in range(begin, end):
                product = product + p.entries[entry] * load(memory, x + p.columns[entry] * packs)
            slope, curvature = product - b, splat(1.0)
            if kind == layout.QUADRATIC:
                store(memory, g + row * packs, slope)
                if p.needs_f:
                    _add(memory, f, load(memory, x + row * packs) * (0.5 * product - b))
                if p.needs_h:
                    for entry in range(begin, end):
                        if p.columns[entry] == row:
                            _add(memory, h + row * packs, splat(p.entries[entry]))
                continue
            if kind == layout.LOGISTIC:
                wrong = 1.0 / (1.0 + exponential(b * product))
                slope, curvature = wrong * (-b / rows), wrong * (1.0 - wrong) * (1.0 / rows)
                if p.needs_f:
                    store(memory, layout.VALUE * packs, b * product)
                    for lane in range(WIDTH):
                        margin = memory[layout.VALUE * packs * WIDTH + lane]
                        memory[f * WIDTH + lane] += (
                            max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
                        ) / rows
            elif p.needs_f:
                _add(memory, f, 0.5 * slope * slope)
            for entry in range(begin, end):
                _add(memory, g + p.columns[entry] * packs, p.entries[entry] * slope)
            if p.needs_h:
                for entry in range(begin, end):
                    _add(memory, h + p.columns[entry] * packs, p.entries[entry] ** 2 * curvature)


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
        _matrix_signals(p, run, memory, packs)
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
