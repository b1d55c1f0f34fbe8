"""Runs a tape on many lanes at once. A row holds `packs` packs, a power of two."""

import math

import numpy as np

from stepsmith._scoring import tape
from stepsmith._scoring.compiling import compact, inlined, internal
from stepsmith._scoring.functions import LARGEST_ANGLE, Pack, exponential, sine
from stepsmith._scoring.lanes import (
    WIDTH,
    absolute,
    any_below,
    if_at_most,
    if_below,
    load,
    splat,
    square_root,
    store,
)


@inlined
def _one_lane(op: int, a: float, b: float) -> float:
    if op == tape.LOG:
        return math.log(a)
    if op == tape.POWER:
        return math.pow(a, b)
    if op == tape.TANH:
        return math.tanh(a)
    if op == tape.LOG10:
        return math.log10(a)
    if op == tape.TAN:
        return math.tan(a)
    if op == tape.SINH:
        return math.sinh(a)
    if op == tape.COSH:
        return math.cosh(a)
    if op == tape.ATAN:
        return math.atan(a)
    return math.asin(a) if op == tape.ASIN else math.acos(a)


@internal
def _run_rare(
    op: int,
    memory: np.ndarray,
    out: int,
    count: int,
    a: int,
    a_mask: int,
    b: int,
    b_mask: int,
    k: int,
) -> None:
    """The operators that are slow whatever we do, kept out of the hot loop."""
    compact()
    for j in range(count):
        first, second = a + (j & a_mask), b + (j & b_mask)
        if op == tape.EXP:
            store(memory, out + j, exponential(load(memory, first)))
        elif op in (tape.SIN, tape.COS):
            angle = load(memory, first)
            store(memory, out + j, sine(angle, 0.0 if op == tape.SIN else 0.5))
            if any_below(LARGEST_ANGLE, absolute(angle)):
                for lane in range(WIDTH):
                    value = memory[first * WIDTH + lane]
                    if abs(value) > LARGEST_ANGLE:
                        memory[(out + j) * WIDTH + lane] = (
                            math.sin(value) if op == tape.SIN else math.cos(value)
                        )
        elif op == tape.AVERAGE:
            rate, kept = load(memory, first), splat(1.0)
            base, power = 1.0 - rate, k
            while power:
                kept, base, power = kept * base if power & 1 else kept, base * base, power >> 1
            mean = load(memory, out + j) if k > 1 else splat(0.0)
            store(memory, out + j, mean + rate / (1.0 - kept) * (load(memory, second) - mean))
        elif op in (tape.MAX, tape.MIN):
            u, v = load(memory, first), load(memory, second)
            larger, smaller = (u, v) if op == tape.MAX else (v, u)
            store(memory, out + j, if_at_most(v, u, larger, if_below(u, v, smaller, math.nan)))
        else:
            for lane in range(WIDTH):
                memory[(out + j) * WIDTH + lane] = _one_lane(
                    op, memory[first * WIDTH + lane], memory[second * WIDTH + lane]
                )


@inlined
def _store_four(
    memory: np.ndarray, at: int, first: Pack, second: Pack, third: Pack, fourth: Pack
) -> None:
    store(memory, at, first)
    store(memory, at + 1, second)
    store(memory, at + 2, third)
    store(memory, at + 3, fourth)


@inlined
def _arithmetic(op: int, memory: np.ndarray, a: int, b: int) -> Pack:
    u, v = load(memory, a), load(memory, b)
    return u * v if op == tape.MULTIPLY else u + v if op == tape.ADD else u - v


@inlined
def _run_arithmetic(
    op: int, memory: np.ndarray, out: int, count: int, a: int, a_mask: int, b: int, b_mask: int
) -> None:
    compact()
    # Four packs a turn, loads before stores: this nearly doubles the speed.
    fours = count & -4 if a_mask & b_mask & 2 else 0
    for j in range(0, fours, 4):
        u, v = a + (j & a_mask), b + (j & b_mask)
        first, second = _arithmetic(op, memory, u, v), _arithmetic(op, memory, u + 1, v + 1)
        third, fourth = _arithmetic(op, memory, u + 2, v + 2), _arithmetic(op, memory, u + 3, v + 3)
        _store_four(memory, out + j, first, second, third, fourth)
    for j in range(fours, count):
        store(memory, out + j, _arithmetic(op, memory, a + (j & a_mask), b + (j & b_mask)))


@inlined
def _pair(
    op: int, memory: np.ndarray, a: int, b: int, c: int, signs: tuple[float, float, float]
) -> Pack:
    """Multiplying by a sign is exact, so this rounds just as the two operations would."""
    u, v, w = load(memory, a), load(memory, b), load(memory, c)
    inner = u * v if op >= tape.PRODUCT_PLUS else u + v * signs[0]
    return inner * w if op & 1 else inner * signs[1] + w * signs[2]


@inlined
def _run_pair(op: int, line: np.ndarray, memory: np.ndarray, packs: int, count: int) -> None:
    compact()
    out, a, b, c = line[1] * packs, line[3] * packs, line[5] * packs, line[7] * packs
    a_mask, b_mask, c_mask = -line[4] | packs - 1, -line[6] | packs - 1, -line[8] | packs - 1
    signs = float(line[9]), float(line[10]), float(line[11])
    fours = count & -4 if a_mask & b_mask & c_mask & 2 else 0
    for j in range(0, fours, 4):
        u, v, w = a + (j & a_mask), b + (j & b_mask), c + (j & c_mask)
        first = _pair(op, memory, u, v, w, signs)
        second = _pair(op, memory, u + 1, v + 1, w + 1, signs)
        third = _pair(op, memory, u + 2, v + 2, w + 2, signs)
        fourth = _pair(op, memory, u + 3, v + 3, w + 3, signs)
        _store_four(memory, out + j, first, second, third, fourth)
    for j in range(fours, count):
        store(
            memory,
            out + j,
            _pair(op, memory, a + (j & a_mask), b + (j & b_mask), c + (j & c_mask), signs),
        )


@internal
def run_tape(  # noqa: C901
    code: np.ndarray, begin: int, end: int, memory: np.ndarray, packs: int, size: int, k: int
) -> None:
    compact()
    for line in range(np.uint64(begin), np.uint64(end)):
        op, out = code[line, 0], code[line, 1] * packs
        count = size * packs if code[line, 2] else packs
        # A mask makes a scalar's one row stand for every coordinate.
        a, a_mask = code[line, 3] * packs, -1 if code[line, 4] else packs - 1
        b, b_mask = code[line, 5] * packs, -1 if code[line, 6] else packs - 1
        # Each case names its operator again, so that the helper compiles to that one alone.
        if op == tape.PRODUCT_PLUS:
            _run_pair(np.int64(tape.PRODUCT_PLUS), code[line], memory, packs, count)
        elif op == tape.SUM_TIMES:
            _run_pair(np.int64(tape.SUM_TIMES), code[line], memory, packs, count)
        elif op == tape.PRODUCT_TIMES:
            _run_pair(np.int64(tape.PRODUCT_TIMES), code[line], memory, packs, count)
        elif op == tape.SUM_PLUS:
            _run_pair(np.int64(tape.SUM_PLUS), code[line], memory, packs, count)
        elif op == tape.MULTIPLY:
            _run_arithmetic(np.int64(tape.MULTIPLY), memory, out, count, a, a_mask, b, b_mask)
        elif op == tape.ADD:
            _run_arithmetic(np.int64(tape.ADD), memory, out, count, a, a_mask, b, b_mask)
        elif op == tape.SUBTRACT:
            _run_arithmetic(np.int64(tape.SUBTRACT), memory, out, count, a, a_mask, b, b_mask)
        elif op == tape.DIVIDE:
            for j in range(count):
                store(
                    memory, out + j, load(memory, a + (j & a_mask)) / load(memory, b + (j & b_mask))
                )
        elif op == tape.COPY:
            for j in range(count):
                store(memory, out + j, load(memory, a + (j & a_mask)))
        elif op == tape.NEGATE:
            for j in range(count):
                store(memory, out + j, load(memory, a + j) * -1.0)
        elif op == tape.ABS:
            for j in range(count):
                store(memory, out + j, absolute(load(memory, a + j)))
        elif op == tape.SQRT:
            for j in range(count):
                store(memory, out + j, square_root(load(memory, a + j)))
        elif op == tape.SIGN:
            for j in range(count):
                value = load(memory, a + j)
                store(memory, out + j, if_below(0.0, value, 1.0, if_below(value, 0.0, -1.0, value)))
        elif op in (tape.DOT, tape.NORM, tape.SUM_INTO):
            for pack in range(packs):
                total = load(memory, out + pack) if op == tape.SUM_INTO else splat(0.0)
                for i in range(size):
                    j = i * packs + pack
                    term = load(memory, a + (j & a_mask))
                    total = total + (
                        term if op == tape.SUM_INTO else term * load(memory, b + (j & b_mask))
                    )
                store(memory, out + pack, square_root(total) if op == tape.NORM else total)
        else:
            _run_rare(op, memory, out, count, a, a_mask, b, b_mask, k)
