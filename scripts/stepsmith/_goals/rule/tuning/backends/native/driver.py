"""The loop over sets of constants, runs and steps, which calls the kernels.

Numba compiles it once for all rules, so that a tuner that is itself compiled can call it.
`slabs.py` describes the slabs, which come as an array of shape (slabs, rows, WIDTH). Indices are
unsigned where it matters, since Numba tests each signed one for being negative.
"""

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
    """The kernels that score one rule. A kernel is given by its address, or by 0 if there is none.

    Attributes:
        stages: a row for each call of a problem's kernel, which is that call's argument `stage`.
            A run's first stage puts x at its start, and the others compute the signals at x.
        runs: for each run, where its stages begin and end.
        pieces: a row for each call that does part of the work of `step`, before it.
        first: sets the rule's memory before a run's first step.
        again: does so before each later pass, which is every `period` steps.
        watch: notes the lanes that have met the tolerance.
        step: moves x, and notes the lanes that have left the bounds.
        finish: adds a run's metric to the aggregate.
        conclude: turns the aggregate into the score, and clears the slabs' status.
        steps: those of each run.
        sets: how many sets of constants a slab holds.
        constants: the row of a slab that holds the first constant.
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
    """Write the call of the address `args[0]`, with the other arguments."""
    kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
    builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])


# In compiled code, _call(address, ...) calls the kernel at an address, as `kernels.py` describes.
_call: Any = intrinsic(
    lambda _, address, slabs, count, stride, stage, piece: (
        types.void(*[types.int64] * 6),
        _emit_call,
    )
)


@inlined
def _any_running(slabs: np.ndarray, count: int) -> bool:
    """Return whether any lane of the first `count` slabs has neither failed nor finished."""
    compact()  # keeps LLVM from unrolling the loops, which would only slow compiling
    for slab in range(np.uint64(count)):
        for lane in range(np.uint64(WIDTH)):
            if slabs[slab, _STATE, lane] == 0:
                return True
    return False


@inlined
def _run(plan: Plan, slabs: np.ndarray, count: int, run: int) -> None:
    """Do run number `run` in the first `count` slabs, and add its metric to their aggregates."""
    compact()
    memory, stride, table = slabs.ctypes.data, slabs.strides[0], plan.stages.ctypes.data
    begin, end = plan.runs[run, 0], plan.runs[run, 1]
    first_stage = table + begin * plan.stages.strides[0]  # it gives the run's start and bounds
    _call(plan.stages[begin, 0], memory, count, stride, first_stage, 0)
    # There is one more turn than there are steps, since the last point needs its signals too.
    for taken in range(plan.steps + 1):
        # Compute the signals at x. `at` is the address of a row of the table.
        for stage in range(begin + 1, end):
            at = table + stage * plan.stages.strides[0]
            _call(plan.stages[stage, 0], memory, count, stride, at, 0)
        if plan.watch:
            _call(plan.watch, memory, count, stride, first_stage, taken)
        if taken == plan.steps:
            break
        if plan.first and taken == 0:
            _call(plan.first, memory, count, stride, first_stage, 0)
        elif plan.again and taken % plan.period == 0:
            _call(plan.again, memory, count, stride, first_stage, 0)
        for piece in range(len(plan.pieces)):
            at = plan.pieces.ctypes.data + piece * plan.pieces.strides[0]
            _call(plan.pieces[piece, 0], memory, count, stride, first_stage, at)
        _call(plan.step, memory, count, stride, first_stage, run * plan.steps + taken)
        if not _any_running(slabs, count):
            break
    _call(plan.finish, memory, count, stride, first_stage, 0)


@inlined
def _load_constants(plan: Plan, slabs: np.ndarray, constants: np.ndarray) -> int:
    """Put as many rows of `constants` in the lanes as fit, and return how many slabs they take.

    Spare lanes repeat their slab's first set.
    """
    sets = np.uint64(plan.sets)
    count = min(len(slabs), (len(constants) - 1) // plan.sets + 1)
    for slab in range(np.uint64(count)):
        first = slab * sets
        filled = min(sets, np.uint64(len(constants)) - first)
        for index in range(np.uint64(constants.shape[1])):
            row = slabs[slab, np.uint64(plan.constants) + index]
            if filled == WIDTH:  # the usual case, whose loop has no choice in it
                for lane in range(np.uint64(WIDTH)):
                    row[lane] = constants[first + lane, index]
            else:
                for lane in range(np.uint64(WIDTH)):
                    row[lane] = constants[first + lane if lane < filled else first, index]
    return count


@inlined
def _read_scores(plan: Plan, slabs: np.ndarray, count: int, scores: np.ndarray) -> None:
    """Copy the scores of the first `count` slabs to the front of `scores`."""
    sets = np.uint64(plan.sets)
    for slab in range(np.uint64(count)):
        first = slab * sets
        filled = min(sets, np.uint64(len(scores)) - first)
        if filled == WIDTH:  # a loop of known length becomes one vector move
            for lane in range(np.uint64(WIDTH)):
                scores[first + lane] = slabs[slab, _SCORE, lane]
        else:
            for lane in range(filled):
                scores[first + lane] = slabs[slab, _SCORE, lane]


@kernel
def score_many(plan: Plan, slabs: np.ndarray, constants: np.ndarray, scores: np.ndarray) -> None:
    """Score each row of `constants` into `scores`, with all the slabs at a time."""
    compact()
    for first in range(0, len(scores), len(slabs) * plan.sets):
        count = _load_constants(plan, slabs, constants[first:])
        for run in range(len(plan.runs)):
            _run(plan, slabs, count, run)
            if not _any_running(slabs, count):
                break
        _call(plan.conclude, slabs.ctypes.data, count, slabs.strides[0], plan.stages.ctypes.data, 0)
        _read_scores(plan, slabs, count, scores[first:])


@cache
def entry() -> Callable[[Plan, np.ndarray, np.ndarray, np.ndarray], None]:
    """Return `score_many` without its check of types, which takes as long as 100 scores."""
    table = np.zeros((2, 2), np.int64)
    plan = Plan._make([table] * 3 + [0] * (len(Plan._fields) - 3))
    examples = plan, np.zeros((2, 2, 2)), np.zeros((2, 2)), np.zeros(2)
    return score_many.compile(tuple(map(typeof, examples)))
