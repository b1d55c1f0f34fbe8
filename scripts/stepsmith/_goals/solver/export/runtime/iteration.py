"""The tuned step, run with a line search that costs nothing while full steps succeed."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.solver.export.runtime.counter import ROUNDING, Counter, Point, Stalled
from stepsmith._goals.solver.export.runtime.parts import Apply
from stepsmith._goals.solver.export.runtime.steps import OPERATORS

_TRIES = 5  # lengths of one step
_ARMIJO = 1e-4
_STILL_STEEP = 0.95  # with this share of its slope left, a step was far too short
_SHRINK = 0.25  # the factor on a step that made the residual too large
_EXTEND = 4.0  # the factor on a step that was far too short


@dataclass(frozen=True)
class Step:
    """The iteration x <- x - d, where d is the preconditioned residual after the operators.

    Attributes:
        scale: the factor on the preconditioned residual.
        operators: names with their constants, from the innermost.
        leeway: a step is shortened if the residual grows by more than this factor; or, with an
            objective, if that rises above its last `leeway` values.
    """

    scale: float
    operators: tuple[tuple[str, tuple[float, ...]], ...]
    leeway: int

    def run(self, counter: Counter, point: Point, precondition: Apply) -> None:
        """Iterate until the counter ends the solve, or raise Stalled.

        Where no length of step will do, the operators forget their history and try once more.
        """
        while True:
            reached = self._advance(counter, point, precondition)
            if reached is point:
                raise Stalled("no step helped")
            point = reached

    def _advance(self, counter: Counter, point: Point, precondition: Apply) -> Point:
        """Iterate with fresh operators until a line search fails, and return the last point."""
        operators = [OPERATORS[name](*constants) for name, constants in self.operators]
        recent = deque([point.f], maxlen=self.leeway)
        while True:
            d = self.scale * precondition(point.g)
            for operator in operators:
                d = operator(d, point)
            if counter.has_objective:
                reached = _descend(counter, point, d, max(recent))
            else:
                reached = _backtrack(counter, point, d, self.leeway * point.norm)
            if reached is None:
                return point
            point = reached
            recent.append(point.f)


def _backtrack(counter: Counter, point: Point, d: np.ndarray, ceiling: float) -> Point | None:
    """Shorten the step -d until the residual's norm is below `ceiling`, or return None."""
    for tries in range(_TRIES):
        trial = counter(point.x - _SHRINK**tries * d)
        if trial.norm < ceiling:
            return trial
    return None


def _descend(counter: Counter, point: Point, d: np.ndarray, ceiling: float) -> Point | None:
    """Search along -d for a point that meets Armijo's condition, or return None.

    The decrease is measured from `ceiling`, so the objective may rise for a while (Grippo,
    Lampariello and Lucidi, 1986). A full step that leaves the slope steep is extended.
    """
    slope, length = point.g @ d, 1.0
    if not slope > 0:
        return None
    accepted = None
    for _ in range(_TRIES):
        trial = counter(point.x - length * d)
        if trial.f <= ceiling - _ARMIJO * length * slope + ROUNDING * abs(ceiling):
            if length < 1 or trial.g @ d < _STILL_STEEP * slope:
                return trial
            accepted, ceiling, length = trial, trial.f, length * _EXTEND
        elif accepted:
            break
        else:  # to the lowest point of the parabola through what is known
            fall = length * slope
            length *= min(0.5, max(0.1, fall / (2 * (trial.f - point.f + fall))))
    return accepted
