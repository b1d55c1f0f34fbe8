"""What the fast tuner minimises: the compiled scorer, or plain simulation of users' code."""

import math
import time
from abc import ABC, abstractmethod

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.cost import seconds_per_score
from stepsmith._backends.native.arithmetic import WIDTH
from stepsmith._backends.native.scorer import NativeScorer
from stepsmith._backends.scoring import INFEASIBLE, score
from stepsmith._parallel import map_in_threads
from stepsmith._problems.sandbox import UserCodeError, WorkerLostError
from stepsmith._problems.study import Study
from stepsmith._tuning import simplex

_WORTH_A_THREAD = 2e-3  # seconds
_CLOCK_INTERVAL = 0.2
_LOSSES_ALLOWED = 2


class Objective(ABC):
    width: int  # this many scores cost no more than one

    def __init__(self, study: Study, rule: Rule, threads: int) -> None:
        self.study, self.rule, self.threads = study, rule, threads
        self.cost = seconds_per_score(study, rule.expr.size)
        self.deadline = time.monotonic() + study.settings.tuner.time_limit
        self.note = ""

    @property
    def stopped(self) -> bool:
        if time.monotonic() > self.deadline:
            self.note = "stopped at tuner.time_limit"
            return True
        return False

    @abstractmethod
    def scores(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches: ...


def compile_kernels(study: Study) -> None:
    """Before any clock starts, so that a cold cache changes neither a result nor a timing."""
    if not study.testbed().is_compiled or simplex.run_compiled.signatures:
        return
    scorer, nothing = NativeScorer(study.testbed(), study.rule("c")), np.empty((0, 1))
    searches = simplex.begin(nothing, scorer(nothing), (0.0, 1.0), 0.0)
    simplex.run_compiled(searches, 0, scorer.plan, scorer.workspace(), np.empty(0))


class Compiled(Objective):
    width = WIDTH

    def __init__(self, study: Study, rule: Rule, threads: int) -> None:
        self.scorer = NativeScorer(study.testbed(), rule, True)
        compile_kernels(study)
        super().__init__(study, rule, threads)

    def _shares(self, count: int, ticks: int) -> list[np.ndarray]:
        """Whole packs for each thread that has enough work."""
        packs = -(-count // WIDTH)
        threads = max(1, min(self.threads, packs, int(count * ticks * self.cost / _WORTH_A_THREAD)))
        size = -(-packs // threads) * WIDTH
        return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]

    def scores(self, points: np.ndarray) -> np.ndarray:
        values = np.full(len(points), math.inf)
        chunk = WIDTH * max(1, int(_CLOCK_INTERVAL / self.cost / WIDTH))

        def work(share: np.ndarray) -> None:
            for first in range(share[0], share[-1] + 1, chunk):
                part = slice(first, min(first + chunk, share[-1] + 1))
                if first == 0 or not self.stopped:
                    values[part] = self.scorer(points[part])

        map_in_threads(work, self._shares(len(points), 1), self.threads)
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        def work(share: np.ndarray) -> simplex.Searches:
            own = simplex.subset(searches, share)
            chunk = max(1, int(_CLOCK_INTERVAL / self.cost / len(share)))
            for done in range(0, ticks, chunk):
                if self.stopped:
                    break
                simplex.run_compiled(
                    own,
                    min(chunk, ticks - done),
                    self.scorer.plan,
                    self.scorer.workspace(),
                    np.empty(len(share)),
                )
            return own

        parts = map_in_threads(work, self._shares(len(searches.phase), ticks), self.threads)
        return simplex.joined(parts)


class Simulated(Objective):
    width = 1
    losses = 0

    @property
    def stopped(self) -> bool:
        return self.losses >= _LOSSES_ALLOWED or super().stopped

    def _try(self, point: np.ndarray) -> float | UserCodeError:
        try:
            return min(score(self.study.testbed(), self.rule, point.tolist()), INFEASIBLE)
        except UserCodeError as error:
            return error

    def scores(self, points: np.ndarray) -> np.ndarray:
        values = np.full(len(points), math.inf)
        # Timed runs must not compete for the processor.
        threads = 1 if self.study.settings.measure.is_timed else self.threads
        for first in range(0, len(points), threads):
            if self.stopped:
                break
            results = map_in_threads(self._try, list(points[first : first + threads]), threads)
            for index, result in enumerate(results, first):
                if self.losses >= _LOSSES_ALLOWED:
                    break  # where one thread would have stopped
                if isinstance(result, UserCodeError):
                    self.losses += isinstance(result, WorkerLostError)
                    self.note = str(result)
                else:
                    values[index] = result
        return values

    def polish(self, searches: simplex.Searches, ticks: int) -> simplex.Searches:
        for _ in range(ticks):
            if self.stopped:
                break
            simplex.tell(searches, np.minimum(self.scores(searches.trials), INFEASIBLE))
        return searches
