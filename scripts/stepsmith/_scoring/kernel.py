"""The compiled scorer: `simulation.py` for many sets of constants at once, one in each lane.

Lanes never affect each other, so a score is the same in any batch and on any thread.
"""

import math

import numpy as np

from stepsmith._scoring import layout
from stepsmith._scoring.compiling import compact, inlined, internal, kernel
from stepsmith._scoring.functions import Pack
from stepsmith._scoring.gradients import compute_signals, fill
from stepsmith._scoring.interpreter import run_tape
from stepsmith._scoring.lanes import (
    WIDTH,
    absolute,
    all_within,
    any_below,
    if_at_most,
    if_below,
    load,
    splat,
    square_root,
    store,
)
from stepsmith._scoring.layout import FAILED, OVERSHOOT, REACHED, SCORE, VALUE, Problems, Step

# Infeasible constants score above this, the higher the sooner and the further they left the
# bounds. That slope leads a tuner into feasible regions too narrow to hit by chance.
INFEASIBLE = 1e200


@inlined
def _norm(p: Problems, memory: np.ndarray, packs: int, pack: int, size: int, measure: int) -> Pack:
    compact()
    total = splat(0.0)
    for i in range(size):
        entry = absolute(load(memory, (p.g + i) * packs + pack))
        if measure == layout.L1:
            total = total + entry
        elif measure == layout.MAX_NORM:
            total = if_at_most(entry, total, total, entry + total * 0.0)  # keeps a NaN
        else:
            total = total + entry * entry
    return total if measure in (layout.L1, layout.MAX_NORM) else square_root(total)


@inlined
def _step_with_history(
    p: Problems, rule: Step, memory: np.ndarray, packs: int, size: int, k: int
) -> None:
    """Take the step, or its stand-in where it is undefined. Leaves the gradient in dg."""
    compact()
    for pack in range(packs):
        shortened = splat(0.0)
        if k == 1:
            norm = _norm(p, memory, packs, pack, size, np.int64(layout.L2))
            shortened = -p.first_step / if_below(1.0, norm, norm, 1.0)
        for i in range(size):
            at = i * packs + pack
            step = load(memory, rule.result * packs + (at if rule.result_is_vector else pack))
            g, old = load(memory, p.g * packs + at), load(memory, p.x * packs + at)
            instead = (
                g * shortened if k == 1 else if_at_most(absolute(g), p.tolerance, 0.0, math.nan)
            )
            new = old + if_below(absolute(step), math.inf, step, instead)
            store(memory, p.x * packs + at, new)
            store(memory, p.dx * packs + at, new - old)
            store(memory, p.dg * packs + at, g)


@inlined
def _all_inside(p: Problems, memory: np.ndarray, packs: int, size: int) -> bool:
    """The common case, which needs no stores."""
    compact()
    for j in range(p.x * packs, (p.x + size) * packs):
        if not all_within(load(memory, j), p.low, p.high):
            return False
    return True


@inlined
def _check_bounds(p: Problems, memory: np.ndarray, packs: int, size: int, left: int) -> bool:
    """Mark the lanes whose x has just left the bounds. Returns whether any is still feasible."""
    compact()
    low, high, least_failed = splat(p.low), splat(p.high), splat(1.0)
    for pack in range(packs):
        overshoot = splat(0.0)
        for i in range(size):
            x = load(memory, (p.x + i) * packs + pack)
            inside = if_below(low, x, x, low)
            overshoot = overshoot + absolute(x - if_below(inside, high, inside, high))
        if p.measure == layout.STEPS:  # a run is over once it has met the tolerance
            overshoot = if_below(load(memory, REACHED * packs + pack), 0.0, overshoot, 0.0)
        failed = load(memory, FAILED * packs + pack)
        store(
            memory,
            OVERSHOOT * packs + pack,
            if_below(0.0, failed, load(memory, OVERSHOOT * packs + pack), overshoot),
        )
        failed = if_below(0.0, failed, failed, if_at_most(overshoot, 0.0, 0.0, left))
        store(memory, FAILED * packs + pack, failed)
        least_failed = if_below(failed, least_failed, failed, least_failed)
    return bool(any_below(least_failed, 0.5))


@inlined
def _note_tolerance(p: Problems, memory: np.ndarray, packs: int, size: int, k: int) -> bool:
    """Returns whether any feasible lane has yet to meet the tolerance."""
    compact()
    waiting = False
    for pack in range(packs):
        reached = load(memory, REACHED * packs + pack)
        norm = _norm(p, memory, packs, pack, size, np.int64(layout.L2))
        reached = if_below(reached, 0.0, if_at_most(norm, p.tolerance, k, -1.0), reached)
        store(memory, REACHED * packs + pack, reached)
        waiting |= any_below(reached + load(memory, FAILED * packs + pack), 0.0)
    return waiting


@inlined
def _add_to_score(p: Problems, memory: np.ndarray, packs: int, size: int) -> None:
    compact()
    for pack in range(packs):
        if p.measure == layout.OBJECTIVE:
            store(memory, VALUE * packs + pack, load(memory, layout.F * packs + pack))
        else:
            store(memory, VALUE * packs + pack, _norm(p, memory, packs, pack, size, p.measure))
    lanes = packs * WIDTH
    if p.measure == layout.STEPS or p.aggregate == layout.GEOMETRIC_MEAN:
        for lane in range(lanes):
            value, reached = memory[VALUE * lanes + lane], memory[REACHED * lanes + lane]
            if p.measure == layout.STEPS:
                value = reached if reached >= 0 else p.steps + 1 + math.log10(value / p.tolerance)
            if p.aggregate == layout.GEOMETRIC_MEAN:
                value = math.log(p.tolerance if value < p.tolerance else value)
            memory[VALUE * lanes + lane] = value
    for pack in range(packs):
        value, score = load(memory, VALUE * packs + pack), load(memory, SCORE * packs + pack)
        value = if_below(absolute(value), math.inf, value, math.inf)
        store(
            memory,
            SCORE * packs + pack,
            if_below(score, value, value, score) if p.aggregate == layout.WORST else score + value,
        )


@internal
def _score_block(p: Problems, rule: Step, memory: np.ndarray, packs: int) -> None:
    compact()
    runs = len(p.runs)
    fill(memory, FAILED, 1, packs, 0.0)
    fill(memory, SCORE, 1, packs, -math.inf if p.aggregate == layout.WORST else 0.0)
    for run in range(runs):
        size = p.runs[run, layout.SIZE]
        for i in range(size):
            fill(memory, p.x + i, 1, packs, p.reals[p.runs[run, layout.START] + i])
        fill(memory, REACHED, 1, packs, -1.0)
        for k in range(p.steps + 1):
            compute_signals(p, run, memory, packs, k == 0)
            if p.measure == layout.STEPS and not _note_tolerance(p, memory, packs, size, k):
                break
            if k == p.steps:
                break
            if rule.uses_history and k == 0:
                fill(memory, p.dx, size, packs, 0.0)
                fill(memory, p.dg, size, packs, 0.0)
            elif rule.uses_history:
                for j in range(size * packs):  # dg holds the last gradient until here
                    store(
                        memory,
                        p.dg * packs + j,
                        load(memory, p.g * packs + j) - load(memory, p.dg * packs + j),
                    )
            if rule.uses_k:
                fill(memory, layout.K, 1, packs, k + 1)
            run_tape(rule.code, np.int64(0), len(rule.code), memory, packs, size, k + 1)
            if rule.uses_history:
                _step_with_history(p, rule, memory, packs, size, k + 1)
            if _all_inside(p, memory, packs, size):
                continue
            if not _check_bounds(p, memory, packs, size, (runs - run) * p.steps - k):
                return
        _add_to_score(p, memory, packs, size)


@kernel
def score_many(
    p: Problems,
    rule: Step,
    memory: np.ndarray,
    packs: int,
    constants: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Score each row of `constants`."""
    compact()
    lanes, count = packs * WIDTH, len(scores)
    for first in range(0, count, lanes):
        for index in range(constants.shape[1]):
            for lane in range(lanes):
                memory[(rule.constants + index) * lanes + lane] = constants[
                    min(first + lane, count - 1), index
                ]
        _score_block(p, rule, memory, packs)
        for lane in range(min(lanes, count - first)):
            score, failed = memory[SCORE * lanes + lane], memory[FAILED * lanes + lane]
            if failed:
                overshoot = memory[OVERSHOOT * lanes + lane]
                score = INFEASIBLE * (
                    1 + failed + (overshoot / (1 + overshoot) if overshoot < 1e15 else 1.0)
                )
            elif p.aggregate != layout.WORST:
                score /= len(p.runs)
                score = math.exp(score) if p.aggregate == layout.GEOMETRIC_MEAN else score
            scores[first + lane] = score if failed or score < INFEASIBLE else INFEASIBLE
