"""The `certified` tuner: branch and bound over a rule's constants, which proves a lower bound.

It solves the paper's equation 9, but in the space of the constants alone: the iterates follow from
them. The unrolled iteration is a *tape* of operations. Running the tape in affine arithmetic
*encloses* the score over a box of constants, between a lower and an upper bound. Each round halves
the boxes with the least lower bounds, tries some centres for a better score, and discards what
cannot beat the best score by more than the allowed gap.

The proved bound is the least over all boxes, open or discarded, so it holds wherever the search
stops.
"""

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

_MOST_OPEN_BOXES = 4_000_000  # the search gives up here, to bound its memory
# Work is counted in operations: lines of the tape times boxes. Large rounds have less overhead,
# and small ones use a better score sooner.
_MOST_OPERATIONS_A_ROUND = 8_000_000  # between looks at the clock
_FEWEST_OPERATIONS_A_ROUND = 8_000  # below this, a round's own overhead is most of its cost
_OPERATIONS_WORTH_THREADS = 200_000
_FEWEST_BOXES = 8  # in a round, however long the tape
_BOXES_A_PROBE = 16  # one centre in this many is tried for a better score, at the cost of a box
# A box is discarded if its bound is within a share of the allowed gap below the best score.
_WITHIN_GAP = 0.999  # just under 1, so that rounding cannot leave the gap open
_POLISHED = 0.001  # once the start has been beaten, to refine the new score


def tune_certified(
    study: Study, rule: Rule, threads: int = 1, start: Fit | None = None, cutoff: float = math.inf
) -> Fit:
    """Return the best fit found, with a proved lower bound on the rule's score.

    The search improves on `start`, by default the fast tuner's fit. It does not explore boxes that
    cannot beat `cutoff`.
    """
    tape = build_tape(Testbed.of(study), rule)
    fit = start or tune_fast(study, rule, threads)
    if not rule.constants:
        return with_bound(fit, fit.score, 0.0)
    search = _BranchAndBound(study, rule, tape, fit, cutoff)
    note = search.run(threads)
    bound = float(search.boxes.bound.min(initial=search.discarded_bound))
    gap = allowed_gap(search.fit.score, study.settings)
    return replace(with_bound(search.fit, bound, gap), note=note)


class _BranchAndBound:
    """The state of the search for one rule.

    Attributes:
        fit: the best constants so far.
        boxes: the open boxes.
        discarded_bound: the least lower bound of all that has been discarded.
        best_provable: the least lower bound at a single point. No box about that point can be
            bounded better, so no more than this can be proved.
    """

    def __init__(self, study: Study, rule: Rule, tape: Tape, start: Fit, cutoff: float) -> None:
        self._study = study
        self._rule = rule
        self._tape = tape
        self._cutoff = cutoff
        self.fit = start
        self._share = _WITHIN_GAP
        root = Boxes.whole(len(rule.constants), *study.settings.bounds.constants)
        points = np.reshape(start.constants, (-1, len(rule.constants)))
        found, at_points = _enclose_both(tape, root, points, 1)
        self.best_provable = at_points.low.min(initial=math.inf)
        self.boxes, self.discarded_bound = root.trimmed(found, self._threshold(self._share))

    def _below(self, score: float, share: float = _WITHIN_GAP) -> float:
        """Return `score` less a share of the gap that is allowed there."""
        return score - share * allowed_gap(score, self._study.settings)

    def _threshold(self, share: float) -> float:
        """Return the lower bound at which a box may be discarded.

        That is `share` of the gap below the best score, if so much can be proved. Otherwise it is
        the whole gap below that score, or failing that, below `best_provable`.
        """
        best = min(self.fit.score, self._cutoff)
        aims = self._below(best, share), self._below(best), self._below(self.best_provable)
        return next(aim for aim in aims if aim <= self.best_provable)

    def run(self, threads: int) -> str:
        """Branch until the gap closes or a limit is met. Return why it stays open, if it does."""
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
        if self.best_provable < self._below(min(self.fit.score, self._cutoff)):
            return "rounding decides the score at some constants, so the gap cannot close"
        return ""

    def _branch(self, threads: int) -> int:
        """Do one round on the boxes with the least bounds. Return how many parts it enclosed."""
        parents, waiting = self.boxes.lowest(_boxes_in(_MOST_OPERATIONS_A_ROUND // 2, self._tape))
        children = parents.halved()
        points = _probes(parents)
        while len(children.bound) < _boxes_in(_FEWEST_OPERATIONS_A_ROUND, self._tape):
            children = children.halved()
        found, at_points = _enclose_both(self._tape, children, points, threads)
        # A box that floating point cannot halve is as good as a single point.
        too_small = parents.bound[~parents.widths.any(axis=1)]
        self.best_provable = too_small.min(initial=min(self.best_provable, at_points.low.min()))
        if at_points.high.min() < self.fit.score:
            tried = first_feasible(self._study, self._rule, [points[at_points.high.argmin()]])
            if tried.score < self.fit.score:
                self.fit = replace(tried, method="branch and bound")
                self._share = _POLISHED
        threshold = self._threshold(self._share)
        boxes, bound_of_trimmed = children.trimmed(found, threshold)
        waiting, bound_of_dropped = waiting.below(threshold)
        self.boxes = boxes.joined(waiting)
        self.discarded_bound = min(self.discarded_bound, bound_of_trimmed, bound_of_dropped)
        return len(children.bound)


def _boxes_in(operations: int, tape: Tape) -> int:
    """Return how many boxes can be enclosed in about this many operations."""
    return max(_FEWEST_BOXES, operations // len(tape.code))


def _probes(boxes: Boxes) -> np.ndarray:
    """Return the centres of the boxes with the least upper bounds, and of the lowest box."""
    promising = np.argsort(boxes.ceiling, kind="stable")[: 1 + len(boxes.bound) // _BOXES_A_PROBE]
    return boxes.centres[np.append(promising, boxes.bound.argmin())]


def _enclose_both(
    tape: Tape, boxes: Boxes, points: np.ndarray, threads: int
) -> tuple[Enclosures, Enclosures]:
    """Return the enclosures of the score over `boxes`, and those at the rows of `points`."""
    lows, highs = np.concatenate([boxes.lows, points]), np.concatenate([boxes.highs, points])
    if threads > 1 and len(lows) * len(tape.code) > _OPERATIONS_WORTH_THREADS:
        shares = np.array_split(np.arange(len(lows)), threads)
        parts = map_in_threads(lambda rows: enclose(tape, lows[rows], highs[rows]), shares, threads)
        found = Enclosures(*map(np.concatenate, zip(*parts, strict=True)))
    else:
        found = enclose(tape, lows, highs)
    count = len(boxes.bound)
    over_boxes = Enclosures(*(column[:count] for column in found))
    at_points = Enclosures(*(column[count:] for column in found))
    return over_boxes, at_points
