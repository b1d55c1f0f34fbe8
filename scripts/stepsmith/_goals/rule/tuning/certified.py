"""The `certified` tuner: branch and bound over the constants alone."""

import math
import time
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.enclosure.boxes import Enclosures, Tape, enclose
from stepsmith._goals.rule.tuning.backends.enclosure.tape import build_tape
from stepsmith._goals.rule.tuning.boxes import Boxes
from stepsmith._goals.rule.tuning.fast import tune_fast
from stepsmith._goals.rule.tuning.fit import allowed_gap, first_feasible, with_bound
from stepsmith._parallel import map_in_threads
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

_MOST_OPEN_BOXES = 4_000_000
# Operations are lines of the tape times boxes.
_MOST_OPERATIONS_A_ROUND = 8_000_000  # between looks at the clock
_FEWEST_OPERATIONS_A_ROUND = 8_000  # below this, a round's own overhead is most of its cost
_OPERATIONS_WORTH_THREADS = 200_000
_FEWEST_BOXES = 8
_BOXES_A_PROBE = 16
# Shares of the gap: one that rounding cannot leave open, and the aim once the start is beaten.
_WITHIN_GAP, _POLISHED = 0.999, 0.001


def tune_certified(
    study: Study, rule: Rule, threads: int = 1, start: Fit | None = None, cutoff: float = math.inf
) -> Fit:
    """Improve on `start` and bound the score. Boxes that cannot beat `cutoff` are not explored."""
    tape = build_tape(Testbed.of(study), rule)
    fit = start or tune_fast(study, rule, threads)
    if not rule.constants:
        return with_bound(fit, fit.score, 0.0)
    search = _BranchAndBound(study, rule, tape, fit, cutoff)
    note = search.run(threads)
    bound = float(search.boxes.bound.min(initial=search.settled))
    gap = allowed_gap(search.fit.score, study.settings)
    return replace(with_bound(search.fit, bound, gap), note=note)


class _BranchAndBound:
    """Attributes:
    settled: the least bound of all that has been set aside.
    reachable: the least bound of a single point. No box about it can be bounded better.
    """

    def __init__(self, study: Study, rule: Rule, tape: Tape, start: Fit, cutoff: float) -> None:
        self._study, self._rule, self._tape, self._cutoff = study, rule, tape, cutoff
        self.fit, self._share = start, _WITHIN_GAP
        root = Boxes.whole(len(rule.constants), *study.settings.bounds.constants)
        points = np.reshape(start.constants, (-1, len(rule.constants)))
        found, at_points = _enclose_both(tape, root, points, 1)
        self.reachable = at_points.low.min(initial=math.inf)
        self.boxes, self.settled = root.trimmed(found, self._threshold(self._share))

    def _below(self, score: float, share: float = _WITHIN_GAP) -> float:
        return score - share * allowed_gap(score, self._study.settings)

    def _threshold(self, share: float) -> float:
        """The highest aim that is within reach."""
        best = min(self.fit.score, self._cutoff)
        aims = self._below(best, share), self._below(best), self._below(self.reachable)
        return next(aim for aim in aims if aim <= self.reachable)

    def run(self, threads: int) -> str:
        """Returns why the gap stays open, if it does."""
        deadline = time.monotonic() + self._study.settings.tuner.time_limit
        spent = 0
        while self.boxes.bound.min(initial=math.inf) < self._threshold(_WITHIN_GAP):
            if time.monotonic() > deadline:
                return "stopped at tuner.time_limit"
            if len(self.boxes.bound) > _MOST_OPEN_BOXES:
                return "stopped with too many open boxes"
            spent += self._branch(threads)
        # A score that branching found is as coarse as the gap, so spend as much again on it.
        while len(self.boxes.bound) and spent > 0 and time.monotonic() < deadline:
            spent -= self._branch(threads)
        if self.reachable < self._below(min(self.fit.score, self._cutoff)):
            return "rounding decides the score at some constants, so the gap cannot close"
        return ""

    def _branch(self, threads: int) -> int:
        """Split the boxes with the least bounds. Returns how many parts were enclosed."""
        parents, waiting = self.boxes.lowest(_boxes_in(_MOST_OPERATIONS_A_ROUND // 2, self._tape))
        children, points = parents.halved(), _probes(parents)
        while len(children.bound) < _boxes_in(_FEWEST_OPERATIONS_A_ROUND, self._tape):
            children = children.halved()
        found, at_points = _enclose_both(self._tape, children, points, threads)
        too_small = parents.bound[~parents.widths.any(axis=1)]
        self.reachable = too_small.min(initial=min(self.reachable, at_points.low.min()))
        if at_points.high.min() < self.fit.score:
            tried = first_feasible(self._study, self._rule, [points[at_points.high.argmin()]])
            if tried.score < self.fit.score:
                self.fit, self._share = replace(tried, method="branch and bound"), _POLISHED
        threshold = self._threshold(self._share)
        boxes, trimmed = children.trimmed(found, threshold)
        waiting, dropped = waiting.below(threshold)
        self.boxes, self.settled = boxes.joined(waiting), min(self.settled, trimmed, dropped)
        return len(children.bound)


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
        shares = np.array_split(np.arange(len(lows)), threads)
        parts = map_in_threads(lambda rows: enclose(tape, lows[rows], highs[rows]), shares, threads)
        found = Enclosures(*map(np.concatenate, zip(*parts, strict=True)))
    else:
        found = enclose(tape, lows, highs)
    count = len(boxes.bound)
    return Enclosures(*(c[:count] for c in found)), Enclosures(*(c[count:] for c in found))
