"""The loop over sets of constants, runs and steps, which calls the kernels."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stepsmith._backends.compiling import compact, inlined, kernel
from stepsmith._backends.native.arithmetic import WIDTH
from stepsmith._backends.native.signals import STATUS

_STATE, _STEPS_LEFT, _SCORE = map(STATUS.index, ("state", "steps_left", "score"))


class Plan(NamedTuple):
    """Attributes:
    stages: a row for each call of a problem's kernel. A run's first one sets it at its start.
    runs: where each run's stages begin, and where the last one's end.
    first, again, watch, step, finish, conclude: kernels' addresses, or 0 for nothing to do.
    sets: how many sets of constants a slab holds.
    constants: the row of the first.
    """

    stages: np.ndarray
    runs: np.ndarray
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
    lambda _, address, slabs, count, stride, stage: (types.void(*[types.int64] * 5), _emit_call)
)


@inlined
def _any_zero(slabs: np.ndarray, count: int, row: int) -> bool:
    compact()
    for slab in range(count):
        for lane in range(WIDTH):
            if slabs[slab, row, lane] == 0:
                return True
    return False


@inlined
def _run(plan: Plan, slabs: np.ndarray, count: int, run: int) -> None:
    compact()
    memory, stride, table = slabs.ctypes.data, slabs.strides[0], plan.stages.ctypes.data
    begin, end = plan.runs[run], plan.runs[run + 1]
    own = table + begin * plan.stages.strides[0]
    _call(plan.stages[begin, 0], memory, count, stride, own)
    for taken in range(plan.steps + 1):
        for stage in range(begin + 1, end):
            at = table + stage * plan.stages.strides[0]
            _call(plan.stages[stage, 0], memory, count, stride, at)
        if plan.watch:
            _call(plan.watch, memory, count, stride, own)
        if taken == plan.steps:
            break
        if plan.first and taken == 0:
            _call(plan.first, memory, count, stride, own)
        elif plan.again and taken % plan.period == 0:
            _call(plan.again, memory, count, stride, own)
        _call(plan.step, memory, count, stride, own)
        if not _any_zero(slabs, count, _STATE):
            break
    _call(plan.finish, memory, count, stride, own)


@kernel
def score_many(plan: Plan, slabs: np.ndarray, constants: np.ndarray, scores: np.ndarray) -> None:
    """Score each row of `constants`, with as many slabs at a time as there are."""
    compact()
    last, spread = len(scores) - 1, plan.sets > 1
    for first in range(0, len(scores), len(slabs) * plan.sets):
        count = min(len(slabs), (last - first) // plan.sets + 1)
        for slab in range(count):
            for lane in range(WIDTH):
                own = min(first + slab * plan.sets + lane * spread, last)
                for index in range(constants.shape[1]):
                    slabs[slab, plan.constants + index, lane] = constants[own, index]
        for run in range(len(plan.runs) - 1):
            _run(plan, slabs, count, run)
            if not _any_zero(slabs, count, _STEPS_LEFT):
                break
        _call(plan.conclude, slabs.ctypes.data, count, slabs.strides[0], plan.stages.ctypes.data)
        for slab in range(count):
            for lane in range(min(plan.sets, last + 1 - first - slab * plan.sets)):
                scores[first + slab * plan.sets + lane] = slabs[slab, _SCORE, lane]
