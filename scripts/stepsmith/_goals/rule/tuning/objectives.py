"""The function that the fast tuner minimises: a rule's score, given its constants.

A problem in formulas is scored by machine code, a *pack* of WIDTH points at a time. One in Python
is scored by simulation. A *point* is one value for each constant.
"""

import math
import time
import weakref
from abc import ABC, abstractmethod

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import cells, sampling, simplex
from stepsmith._goals.rule.tuning.backends.cost import seconds_per_score
from stepsmith._goals.rule.tuning.backends.native.scorer import NativeScorer
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH
from stepsmith._goals.rule.tuning.backends.scoring import graded_scores
from stepsmith._parallel import map_in_threads
from stepsmith._problems.sandbox import UserCodeError, WorkerLostError
from stepsmith._settings.schema import Settings

# Seconds of scoring that repay each overhead. None of them changes a result.
_WORTH_A_THREAD = 5e-3
_WORTH_A_WORKER = 0.5  # a process that runs users' code
_WORTH_COMPILING = 0.04  # machine code for this one rule
_CLOCK_INTERVAL = 0.2  # a look at the time limit

_LOSSES_ALLOWED = 2  # hangs or crashes of users' code; each may take the whole timeout
_VECTORIZED_SETS = 512  # points in one call; more saves calls, and takes more memory


class Objective(ABC):
    """The score of one rule as a function of its constants, under `tuner.time_limit`.

    Attributes:
        bounds: the range of each constant; `bounds.constants`, unless a tuner sets its own.
        width: this many scores cost no more than one.
        note: why some scores are missing, if they are.
    """

    width: int

    def __init__(self, testbed: Testbed, rule: Rule, settings: Settings, threads: int) -> None:
        self.testbed = testbed
        self.rule = rule
        self.threads = threads
        self.bounds = sampling.same_bounds(settings.bounds.constants, len(rule.constants))
        self.note = ""
        self._deadline = time.monotonic() + settings.tuner.time_limit

    @property
    def stopped(self) -> bool:
        """Whether tuning must end. Once it must, `note` says why."""
        if time.monotonic() > self._deadline:
            self.note = "stopped at tuner.time_limit"
            return True
        return False

    @abstractmethod
    def scores(self, points: np.ndarray) -> np.ndarray:
        """Return a score for each row of `points`.

        An infeasible point scores INFEASIBLE or more, the higher the sooner it fails. A point that
        was left unscored, as when time ran out, gets infinity.
        """

    @abstractmethod
    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        """Advance each Nelder-Mead search by `ticks` scores, in place, and return them all."""


def objective_for(
    testbed: Testbed, rule: Rule, settings: Settings, threads: int, budget: int
) -> Objective:
    """Return the quickest objective for these problems. About `budget` scores will be asked for."""
    if testbed.is_compiled:
        return Native(testbed, rule, settings, threads, budget)
    return Simulated(testbed, rule, settings, threads)


# For each testbed, the sets of operands whose shared code is compiled.
_ready: weakref.WeakKeyDictionary[Testbed, set[frozenset[str]]] = weakref.WeakKeyDictionary()


def compile_kernels(testbed: Testbed, rule: Rule) -> None:
    """Compile the code that rules with these operands share, by running it on dummy data.

    Call this before the time limit starts to count, so that a cold cache cannot change a result.
    """
    if rule.operands in _ready.setdefault(testbed, set()) or not rule.constants:
        return
    nothing = np.zeros((1, len(rule.constants)))
    cells.outposts(nothing, np.zeros(1), 0.0)
    bounds = sampling.same_bounds((0.0, 1.0), len(rule.constants))
    searches = simplex.begin(nothing, np.zeros(1), bounds, 0.0)
    if testbed.is_compiled:
        scorer = NativeScorer(testbed, rule, is_brief=True)
        simplex.run_compiled(searches, 0, scorer.plan, scorer.workspace(), scorer(nothing[:0]))
    else:
        simplex.tell(searches, np.zeros(1))
    _ready[testbed].add(rule.operands)


class Native(Objective):
    """An objective that runs in machine code, in as many threads as the work repays."""

    width = WIDTH

    def __init__(
        self, testbed: Testbed, rule: Rule, settings: Settings, threads: int, budget: int
    ) -> None:
        self._cost = seconds_per_score(testbed, rule.expr.size)
        self._scorer = NativeScorer(testbed, rule, budget * self._cost < _WORTH_COMPILING)
        super().__init__(testbed, rule, settings, threads)

    def _shares(self, count: int, ticks: int) -> list[slice]:
        """Divide `count` points, each scored `ticks` times, into whole packs for each thread."""
        packs = math.ceil(count / WIDTH)
        worthwhile = int(count * ticks * self._cost / _WORTH_A_THREAD)
        threads = max(1, min(self.threads, packs, worthwhile))
        size = max(1, math.ceil(packs / threads)) * WIDTH
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def scores(self, points: np.ndarray) -> np.ndarray:
        """Return a score for each row of `points`, or infinity where time ran out."""
        if len(points) * self._cost < _WORTH_A_THREAD:
            return self._scorer(points)
        values = np.full(len(points), math.inf)
        # Whole packs that take about _CLOCK_INTERVAL, after which the time limit is checked.
        chunk = WIDTH * max(1, int(_CLOCK_INTERVAL / self._cost / WIDTH))

        def work(share: slice) -> None:
            for first in range(share.start, share.stop, chunk):
                # The very first chunk is scored even if time is up, so that there is a result.
                if first == 0 or not self.stopped:
                    part = slice(first, min(first + chunk, share.stop))
                    values[part] = self._scorer(points[part])

        map_in_threads(work, self._shares(len(points), 1), self.threads)
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        """Advance each Nelder-Mead search by `ticks` scores, in place, until time is up."""

        def work(share: slice) -> None:
            """Advance one thread's searches, and check the time limit between chunks."""
            own, scorer = simplex.subset(searches, share), self._scorer
            scores = np.empty(len(own.phase))
            chunk = max(1, int(_CLOCK_INTERVAL / self._cost / len(scores)))
            for done in range(0, ticks, chunk):
                if not self.stopped:
                    now = min(chunk, ticks - done)
                    simplex.run_compiled(own, now, scorer.plan, scorer.workspace(), scores)

        map_in_threads(work, self._shares(len(searches.phase), ticks), self.threads)
        return searches


class Simulated(Objective):
    """An objective that simulates in NumPy, and outlives a hang or a crash in a user's function."""

    def __init__(self, testbed: Testbed, rule: Rule, settings: Settings, threads: int) -> None:
        # Timed runs must not compete for the processor.
        super().__init__(testbed, rule, settings, 1 if testbed.metric.is_timed else threads)
        self.width = _VECTORIZED_SETS if testbed.is_vectorized else 1
        self._losses = 0  # points that have hung or crashed a worker
        self._has_lost_worker = False
        self._seconds: float | None = None  # for one score, once that is known

    @property
    def stopped(self) -> bool:
        return self._losses >= _LOSSES_ALLOWED or super().stopped

    def _batch(self, points: np.ndarray) -> tuple[np.ndarray, str]:
        """Return the scores of `points` and the last error from users' code, and time them."""
        began = time.monotonic()
        try:
            result = graded_scores(self.testbed, self.rule, points)
        except WorkerLostError:
            raise
        except UserCodeError as error:
            return np.full(len(points), math.inf), str(error)
        self._seconds = (time.monotonic() - began) / len(points)
        return result

    def _batches(self, left: np.ndarray) -> list[np.ndarray]:
        """Return the next batches of the points that are `left`, one for each worker.

        A vectorized function may round by the number of rows, so no clock may choose that.
        """
        if self.testbed.is_vectorized or self._seconds is None:
            return [left[: self.width]]
        size = max(1, int(_CLOCK_INTERVAL / max(self._seconds, 1e-6)))
        workers = min(self.threads, max(1, int(len(left) * self._seconds / _WORTH_A_WORKER)))
        return [left[first : first + size] for first in range(0, len(left), size)][:workers]

    def scores(self, points: np.ndarray) -> np.ndarray:
        """Return a score for each row of `points`, or infinity for one that is left unscored.

        If a user's function hangs or crashes its worker, the points are tried again one by one, to
        find the one to blame.
        """
        values = np.full(len(points), math.inf)
        done = 0
        while done < len(points) and not self.stopped:
            if self._has_lost_worker:  # one point at a time, to lose no other with it
                batches = [points[done : done + 1]]
            else:
                batches = self._batches(points[done:])
            try:
                results = map_in_threads(self._batch, batches, self.threads)
            except WorkerLostError as error:
                if sum(len(batch) for batch in batches) == 1:  # this point is to blame, so skip it
                    self._losses += 1
                    done += 1
                self._has_lost_worker = True
                self.note = str(error)
                continue
            for scores, note in results:
                values[done : done + len(scores)] = scores
                done += len(scores)
                self.note = note or self.note
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        for _ in range(ticks):
            if self.stopped:
                break
            # The scores are kept finite, since the search subtracts them.
            simplex.tell(searches, np.minimum(self.scores(searches.trials), 1e300))
        return searches
