"""What the fast tuner minimises: the native scorer, or simulation where Python is involved."""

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

# In seconds. None of them changes a result.
_WORTH_A_THREAD = 5e-3
_WORTH_A_WORKER = 0.5
_WORTH_COMPILING = 0.04
_CLOCK_INTERVAL = 0.2

_LOSSES_ALLOWED = 2  # each may take the whole timeout
_VECTORIZED_SETS = 512  # in one call


class Objective(ABC):
    """Attributes:
    bounds: the range of each constant; `bounds.constants`, unless a tuner sets its own.
    width: this many scores cost no more than one.
    note: why some scores are missing, if they are.
    """

    width: int

    def __init__(self, testbed: Testbed, rule: Rule, settings: Settings, threads: int) -> None:
        self.testbed, self.rule, self.threads = testbed, rule, threads
        self.bounds = sampling.same_bounds(settings.bounds.constants, len(rule.constants))
        self.note = ""
        self._deadline = time.monotonic() + settings.tuner.time_limit

    @property
    def stopped(self) -> bool:
        if time.monotonic() > self._deadline:
            self.note = "stopped at tuner.time_limit"
            return True
        return False

    @abstractmethod
    def scores(self, points: np.ndarray) -> np.ndarray:
        """From INFEASIBLE up where they fail, and infinite where there was no time."""

    @abstractmethod
    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches: ...


def objective_for(
    testbed: Testbed, rule: Rule, settings: Settings, threads: int, budget: int
) -> Objective:
    if testbed.is_compiled:
        return Native(testbed, rule, settings, threads, budget)
    return Simulated(testbed, rule, settings, threads)


_ready: weakref.WeakKeyDictionary[Testbed, set[frozenset[str]]] = weakref.WeakKeyDictionary()


def compile_kernels(testbed: Testbed, rule: Rule) -> None:
    """What forms share, before any clock starts: a cold cache may not change a result."""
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
    width = WIDTH

    def __init__(
        self, testbed: Testbed, rule: Rule, settings: Settings, threads: int, budget: int
    ) -> None:
        self._cost = seconds_per_score(testbed, rule.expr.size)
        self._scorer = NativeScorer(testbed, rule, budget * self._cost < _WORTH_COMPILING)
        super().__init__(testbed, rule, settings, threads)

    def _shares(self, count: int, ticks: int) -> list[slice]:
        """Whole packs for each thread that has enough work."""
        packs = -(-count // WIDTH)
        threads = max(
            1, min(self.threads, packs, int(count * ticks * self._cost / _WORTH_A_THREAD))
        )
        size = max(1, -(-packs // threads)) * WIDTH
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def scores(self, points: np.ndarray) -> np.ndarray:
        if len(points) * self._cost < _WORTH_A_THREAD:
            return self._scorer(points)
        values = np.full(len(points), math.inf)
        chunk = WIDTH * max(1, int(_CLOCK_INTERVAL / self._cost / WIDTH))

        def work(share: slice) -> None:
            for first in range(share.start, share.stop, chunk):
                if first == 0 or not self.stopped:
                    part = slice(first, min(first + chunk, share.stop))
                    values[part] = self._scorer(points[part])

        map_in_threads(work, self._shares(len(points), 1), self.threads)
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        def work(share: slice) -> None:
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
    def __init__(self, testbed: Testbed, rule: Rule, settings: Settings, threads: int) -> None:
        # Timed runs must not compete for the processor.
        super().__init__(testbed, rule, settings, 1 if testbed.metric.is_timed else threads)
        self.width = _VECTORIZED_SETS if testbed.is_vectorized else 1
        self._losses, self._is_wary = 0, False
        self._seconds: float | None = None  # for one score, once that is known

    @property
    def stopped(self) -> bool:
        return self._losses >= _LOSSES_ALLOWED or super().stopped

    def _batch(self, points: np.ndarray) -> tuple[np.ndarray, str]:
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
        """A vectorized function may round by the number of rows, so no clock may choose that."""
        if self.testbed.is_vectorized or self._seconds is None:
            return [left[: self.width]]
        size = max(1, int(_CLOCK_INTERVAL / max(self._seconds, 1e-6)))
        workers = min(self.threads, max(1, int(len(left) * self._seconds / _WORTH_A_WORKER)))
        return [left[first : first + size] for first in range(0, len(left), size)][:workers]

    def scores(self, points: np.ndarray) -> np.ndarray:
        values, done = np.full(len(points), math.inf), 0
        while done < len(points) and not self.stopped:
            # After a hang or a crash, one set at a time, to lose no other with it.
            batches = [points[done : done + 1]] if self._is_wary else self._batches(points[done:])
            try:
                results = map_in_threads(self._batch, batches, self.threads)
            except WorkerLostError as error:
                is_found = sum(map(len, batches)) == 1  # the set that is to blame
                self._losses, done = self._losses + is_found, done + is_found
                self._is_wary, self.note = True, str(error)
                continue
            for scores, note in results:
                values[done : done + len(scores)] = scores
                done, self.note = done + len(scores), note or self.note
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        for _ in range(ticks):
            if self.stopped:
                break
            simplex.tell(searches, np.minimum(self.scores(searches.trials), 1e300))
        return searches
