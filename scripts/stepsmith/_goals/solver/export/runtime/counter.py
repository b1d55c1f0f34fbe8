"""The counter, through which every method calls the function, and which decides when to stop."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stepsmith._problems.rounding import is_rounded_away

Signals = Callable[[np.ndarray], tuple[float, np.ndarray]]  # x -> (objective or 0, residual)

ROUNDING = 1e-10  # objectives that differ by this share are taken for equal
_FREE_REPEATS = 20  # a method that keeps asking for known points is stuck
_PROGRESS = 0.5  # the residual must fall to this share within the patience
_UNDERFLOWING = 1e-150  # the squares of smaller numbers round to zero


class Point(NamedTuple):
    """A point x with its objective f, its residual g and the norm of g.

    Where the function failed, `f` and `norm` are infinite.
    """

    x: np.ndarray
    f: float
    g: np.ndarray
    norm: float


def _without_value(x: np.ndarray) -> Point:
    """Return the point that stands for a failure of the function at x."""
    return Point(x, math.inf, np.full(x.size, math.nan), math.inf)


class Finished(Exception):
    """The tolerance is met, or the calls are used up."""


class Stalled(Exception):
    """This method is getting nowhere."""


class WrongReturnError(TypeError):
    """The function does not return what the task needs. No other method would mend that."""


class Counter:
    """The function, with its calls counted and each point tested against `tol`.

    It raises Finished at the first point that meets `tol`, from inside whichever method called. A
    flat place that lies above an attempt's first point is no minimum, and does not count. Where
    only rounding meets `tol`, the function counts as having no value.

    `norms` has the residual's norm at each call, `best` the best point of all, and `lead` the best
    of the current attempt.
    """

    def __init__(self, signals: Signals, has_objective: bool, tol: float, max_calls: int) -> None:
        self.signals, self.has_objective = signals, has_objective
        self.tol, self.max_calls = tol, max_calls
        self.norms: list[float] = []
        self.best: Point | None = None
        self.error, self.met_by_rounding = "", False
        self._known: list[Point] = []  # the first point, and the last
        self.begin()

    @property
    def calls(self) -> int:
        """The number of calls so far."""
        return len(self.norms)

    @property
    def solved(self) -> bool:
        """Whether the best point meets the tolerance."""
        return self.best is not None and self.best.norm <= self.tol

    @property
    def is_overdue(self) -> bool:
        """Whether the current attempt has used up its patience or its allowance."""
        return self.calls - self._progress_call >= self._patience or self.calls >= self._last_call

    def begin(self, patience: float = math.inf, allowance: float = math.inf) -> None:
        """Begin an attempt, which is one method's turn.

        It stalls after `patience` calls in which the residual does not halve, or `allowance` in
        all.
        """
        self.lead: Point | None = None  # its own best point
        self._ceiling = math.inf
        self._patience, self._last_call = patience, self.calls + allowance
        self._progress_norm, self._progress_call, self._repeats = math.inf, self.calls, 0

    def is_better(self, point: Point, other: Point) -> bool:
        """Return whether `point` has the lower objective or, if those tie, the smaller residual."""
        if self.has_objective and not math.isclose(point.f, other.f, rel_tol=ROUNDING):
            return point.f < other.f
        return point.norm < other.norm

    def __call__(self, x: np.ndarray) -> Point:
        """Return the point at x, or raise Finished or Stalled.

        The first, the last and the best point cost no further call.
        """
        for known in (*self._known, self.best):
            if known is not None and known.x[0] == x[0] and np.array_equal(known.x, x):
                self._repeats += 1
                if self._repeats > _FREE_REPEATS:
                    raise Stalled("it stopped moving")
                return self._record(known)
        if self.calls >= self.max_calls:
            raise Finished
        if not np.isfinite(x).all():
            raise Stalled("its step was not finite")
        if self.is_overdue:
            raise Stalled("the residual stopped falling")
        point = self._evaluate(np.array(x, dtype=float))
        self.norms.append(point.norm)
        if point.norm <= self.tol and is_rounded_away(self._probe, point.x, point.g, self.tol):
            point, self.met_by_rounding = _without_value(point.x), True
        self._known, self._repeats = [*self._known[:1], point], 0
        return self._record(point)

    def _probe(self, x: np.ndarray) -> np.ndarray:
        """Return the residual at x for the check on rounding, and count the call."""
        if self.calls >= self.max_calls:
            raise Finished
        self.norms.append(math.inf)  # a call, but no step
        return self._evaluate(x).g

    def _evaluate(self, x: np.ndarray) -> Point:
        """Call the function. An exception or a value that is not finite gives a failed point."""
        try:
            f, g = self.signals(x)
        except WrongReturnError:
            raise
        except Exception as error:
            self.error = f"{type(error).__name__}: {error}"
        else:
            norm = math.sqrt(g @ g)
            if norm < _UNDERFLOWING:
                norm = math.hypot(*g)
            if math.isfinite(norm) and math.isfinite(f):
                return Point(x, f, g, norm)
        return _without_value(x)

    def _record(self, point: Point) -> Point:
        """Update the best points and the progress, and raise Finished if `point` is a solution."""
        if point.norm == math.inf:
            return point
        if self.lead is None:
            self._ceiling = point.f + ROUNDING * abs(point.f)
        if point.norm <= self.tol and point.f <= self._ceiling:
            self.best = point
            raise Finished
        if self.lead is None or self.is_better(point, self.lead):
            self.lead = point
        if self.best is None or self.is_better(point, self.best):
            self.best = point
        if point.norm < _PROGRESS * self._progress_norm:
            self._progress_norm, self._progress_call = point.norm, self.calls
        return point
