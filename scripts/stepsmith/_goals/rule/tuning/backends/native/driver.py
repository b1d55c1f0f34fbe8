"""The loop over sets of constants, runs and steps, which calls the kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import intrinsic

from stepsmith._goals.rule.tuning.backends.compiling import compact, inlined, kernel
from stepsmith._goals.rule.tuning.backends.native.slabs import STATUS, WIDTH

_STATE, _SCORE = STATUS.index("state"), STATUS.index("score")


class Plan(NamedTuple):
    """Attributes:
    stages: a row for each call of a problem's kernel. A run's first one sets it at its start.
    runs: where each run's stages begin and end.
    pieces: calls that do part of the work of `step`, before it.
    first, again, watch, step, finish, conclude: kernels' addresses, or 0 for nothing to do.
    sets: how many sets of constants a slab holds.
    constants: the row of the first.
    """

    stages: np.ndarray
    runs: np.ndarray
    pieces: np.ndarray
    first: int
    again: int
    watch: int
    step: int
    finish: int
    conclude: int
    steps: int
    period: int
    sets: int
    constants: int


def _emit_call(_: Any, builder: Any, __: Any, args: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
    builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])


_call: Any = intrinsic(
    lambda _, address, slabs, count, stride, stage, piece: (
        types.void(*[types.int64] * 6),
        _emit_call,
    )
)


@inlined
def _any_running(slabs: np.ndarray, count: int) -> bool:
    compact()
    for slab in range(np.uint64(count)):
        for lane in range(np.uint64(WIDTH)):
            if slabs[slab, _STATE, lane] == 0:
                return True
    return False


@inlined
def _run(plan: Plan, slabs: np.ndarray, count: int, run: int) -> None:
    compact()
    memory, stride, table = slabs.ctypes.data, slabs.strides[0], plan.stages.ctypes.data
    begin, end = plan.runs[run, 0], plan.runs[run, 1]
    own = table + begin * plan.stages.strides[0]
    _call(plan.stages[begin, 0], memory, count, stride, own, 0)
    for taken in range(plan.steps + 1):
        for stage in range(begin + 1, end):
            at = table + stage * plan.stages.strides[0]
            _call(plan.stages[stage, 0], memory, count, stride, at, 0)
        if plan.watch:
            _call(plan.watch, memory, count, stride, own, taken)
        if taken == plan.steps:
            break
        if plan.first and taken == 0:
            _call(plan.first, memory, count, stride, own, 0)
        elif plan.again and taken % plan.period == 0:
            _call(plan.again, memory, count, stride, own, 0)
        for piece in range(len(plan.pieces)):
            at = plan.pieces.ctypes.data + piece * plan.pieces.strides[0]
            _call(plan.pieces[piece, 0], memory, count, stride, own, at)
        _call(plan.step, memory, count, stride, own, run * plan.steps + taken)
        if not _any_running(slabs, count):
            break
    _call(plan.finish, memory, count, stride, own, 0)


@inlined
def _deal(plan: Plan, slabs: np.ndarray, constants: np.ndarray) -> int:
    """Put the first sets in the lanes; spare lanes repeat one. Returns the slabs in use."""
    sets = np.uint64(plan.sets)
    count = min(len(slabs), (len(constants) - 1) // plan.sets + 1)
    for slab in range(np.uint64(count)):
        first = slab * sets
        own = min(sets, np.uint64(len(constants)) - first)
        for index in range(np.uint64(constants.shape[1])):
            row = slabs[slab, np.uint64(plan.constants) + index]
            if own == WIDTH:
                for lane in range(np.uint64(WIDTH)):
                    row[lane] = constants[first + lane, index]
            else:
                for lane in range(np.uint64(WIDTH)):
                    row[lane] = constants[first + lane if lane < own else first, index]
    return count


@inlined
def _collect(plan: Plan, slabs: np.ndarray, count: int, scores: np.ndarray) -> None:
    sets = np.uint64(plan.sets)
    for slab in range(np.uint64(count)):
        first = slab * sets
        own = min(sets, np.uint64(len(scores)) - first)
        if own == WIDTH:
            for lane in range(np.uint64(WIDTH)):
                scores[first + lane] = slabs[slab, _SCORE, lane]
        else:
            for lane in range(own):
                scores[first + lane] = slabs[slab, _SCORE, lane]


@kernel
def score_many(plan: Plan, slabs: np.ndarray, constants: np.ndarray, scores: np.ndarray) -> None:
    """Score each row of `constants`, with as many slabs at a time as there are."""
    compact()
    for first in range(0, len(scores), len(slabs) * plan.sets):
        count = _deal(plan, slabs, constants[first:])
        for run in range(len(plan.runs)):
            _run(plan, slabs, count, run)
            if not _any_running(slabs, count):
                break
        _call(plan.conclude, slabs.ctypes.data, count, slabs.strides[0], plan.stages.ctypes.data, 0)
        _collect(plan, slabs, count, scores[first:])


@cache
def entry() -> Callable[[Plan, np.ndarray, np.ndarray, np.ndarray], None]:
    """`score_many` without the check of its arguments' types, which takes as long as 100 scores."""
    table = np.zeros((2, 2), np.int64)
    plan = Plan._make([table] * 3 + [0] * (len(Plan._fields) - 3))
    examples = plan, np.zeros((2, 2, 2)), np.zeros((2, 2)), np.zeros(2)
    return score_many.compile(tuple(map(typeof, examples)))
