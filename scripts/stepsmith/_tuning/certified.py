"""The `certified` tuner: branch and bound over the constants alone."""

import math
import time
from dataclasses import replace

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.enclosure.boxes import Enclosures, Tape, enclose
from stepsmith._backends.enclosure.tape import build_tape
from stepsmith._parallel import map_in_threads
from stepsmith._problems.study import Study
from stepsmith._tuning.boxes import Boxes
from stepsmith._tuning.fast import tune_fast
from stepsmith._tuning.fit import Fit, allowed_gap, first_feasible, with_bound

_MOST_OPEN_BOXES = 4_000_000
# Operations are lines of the tape times boxes.
_MOST_OPERATIONS_A_ROUND = 8_000_000  # between looks at the clock
_FEWEST_OPERATIONS_A_ROUND = 8_000  # below this, a round's own overhead is most of its cost
_OPERATIONS_WORTH_THREADS = 200_000
_FEWEST_BOXES = 8
_BOXES_A_PROBE = 16
_WITHIN_GAP = 0.999  # so that rounding cannot leave the gap open


def tune_certified(
    study: Study, rule: Rule, threads: int = 1, start: Fit | None = None, cutoff: float = math.inf
) -> Fit:
    """Improve on `start` and bound the score. Boxes that cannot beat `cutoff` are not explored."""
    settings, dimension = study.settings, len(rule.constants)
    tape = build_tape(study.testbed(), rule)
    fit = start or tune_fast(study, rule, threads)
    if not dimension:
        return with_bound(fit, fit.score, 0.0)

    def threshold(score: float, reachable: float = math.inf) -> float:
        """No box is bounded better than a point in it, so aiming above the points is no use."""
        aim = score - _WITHIN_GAP * allowed_gap(score, settings)
        return threshold(reachable) if reachable < aim else aim

    root = Boxes.whole(dimension, *settings.bounds.constants)
    found, at_points = _enclose_both(tape, root, np.reshape(fit.constants, (-1, dimension)), 1)
    reachable, note = at_points.low.min(initial=math.inf), ""
    # `settled` is the least bound of all that has been set aside.
    boxes, settled = root.trimmed(found, threshold(min(fit.score, cutoff), reachable))
    deadline = time.monotonic() + settings.tuner.time_limit  # compiling does not count
    while len(boxes.bound):
        if time.monotonic() > deadline:
            note = "stopped at tuner.time_limit"
            break
        if len(boxes.bound) > _MOST_OPEN_BOXES:
            note = "stopped with too many open boxes"
            break
        parents, waiting = boxes.lowest(_boxes_in(_MOST_OPERATIONS_A_ROUND // 2, tape))
        children, points = parents.halved(), _probes(parents)
        while len(children.bound) < _boxes_in(_FEWEST_OPERATIONS_A_ROUND, tape):
            children = children.halved()
        found, at_points = _enclose_both(tape, children, points, threads)
        too_small = ~parents.widths.any(axis=1)
        reachable = parents.bound[too_small].min(initial=min(reachable, at_points.low.min()))
        if at_points.high.min() < fit.score:
            tried = first_feasible(study, rule, [points[at_points.high.argmin()]])
            fit = replace(tried, method=fit.method) if tried.score < fit.score else fit
        below = threshold(min(fit.score, cutoff), reachable)
        boxes, trimmed = children.trimmed(found, below)
        waiting, dropped = waiting.below(below)
        boxes, settled = boxes.joined(waiting), min(settled, trimmed, dropped)
    if not note and reachable < threshold(min(fit.score, cutoff)):
        note = "rounding decides the score at some constants, so the gap cannot close"
    bound = float(boxes.bound.min(initial=settled))
    return replace(with_bound(fit, bound, allowed_gap(fit.score, settings)), note=note)


def _boxes_in(operations: int, tape: Tape) -> int:
    return max(_FEWEST_BOXES, operations // len(tape.code))


def _probes(boxes: Boxes) -> np.ndarray:
    """The centres of the boxes that promise most, and of the one that holds the bound down."""
    promising = np.argsort(boxes.ceiling, kind="stable")[: 1 + len(boxes.bound) // _BOXES_A_PROBE]
    return boxes.centres[np.append(promising, boxes.bound.argmin())]


def _enclose_both(
    tape: Tape, boxes: Boxes, points: np.ndarray, threads: int
) -> tuple[Enclosures, Enclosures]:
    lows, highs = np.concatenate([boxes.lows, points]), np.concatenate([boxes.highs, points])
    if threads > 1 and len(lows) * len(tape.code) > _OPERATIONS_WORTH_THREADS:
        shares = list(
            zip(np.array_split(lows, threads), np.array_split(highs, threads), strict=True)
        )
        parts = map_in_threads(lambda share: enclose(tape, *share), shares, threads)
        found = Enclosures(*map(np.concatenate, zip(*parts, strict=True)))
    else:
        found = enclose(tape, lows, highs)
    count = len(boxes.bound)
    return Enclosures(*(c[:count] for c in found)), Enclosures(*(c[count:] for c in found))
