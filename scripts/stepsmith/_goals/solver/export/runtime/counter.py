"""The one way to the function: every call is counted, and every point is tested."""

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
    """Where the function failed, `f` and `norm` are infinite."""

    x: np.ndarray
    f: float
    g: np.ndarray
    norm: float


def _without_value(x: np.ndarray) -> Point:
    return Point(x, math.inf, np.full(x.size, math.nan), math.inf)


class Finished(Exception):
    """The tolerance is met, or the calls are used up."""


class Stalled(Exception):
    """This method is getting nowhere."""


class WrongReturnError(TypeError):
    """The function does not return what the task needs. No other method would mend that."""


class Counter:
    """Raises Finished at the first point that meets `tol`, from inside whichever method called.

    A flat place that lies above an attempt's first point is no minimum, and does not count.
    Where only rounding meets `tol`, the function counts as having no value.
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
        return len(self.norms)

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.norm <= self.tol

    @property
    def is_overdue(self) -> bool:
        return self.calls - self._marked >= self._patience or self.calls >= self._last_call

    def begin(self, patience: float = math.inf, allowance: float = math.inf) -> None:
        """An attempt, Stalled after `patience` calls without progress or `allowance` in all."""
        self.lead: Point | None = None  # its own best point
        self._ceiling = math.inf
        self._patience, self._last_call = patience, self.calls + allowance
        self._mark, self._marked, self._repeats = math.inf, self.calls, 0

    def is_better(self, point: Point, other: Point) -> bool:
        if self.has_objective and not math.isclose(point.f, other.f, rel_tol=ROUNDING):
            return point.f < other.f
        return point.norm < other.norm

    def __call__(self, x: np.ndarray) -> Point:
        for known in (*self._known, self.best):
            if known is not None and known.x[0] == x[0] and np.array_equal(known.x, x):
                self._repeats += 1
                if self._repeats > _FREE_REPEATS:
                    raise Stalled("it stopped moving")
                return self._weigh(known)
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
        return self._weigh(point)

    def _probe(self, x: np.ndarray) -> np.ndarray:
        if self.calls >= self.max_calls:
            raise Finished
        self.norms.append(math.inf)  # a call, but no step
        return self._evaluate(x).g

    def _evaluate(self, x: np.ndarray) -> Point:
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

    def _weigh(self, point: Point) -> Point:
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
        if point.norm < _PROGRESS * self._mark:
            self._mark, self._marked = point.norm, self.calls
        return point
