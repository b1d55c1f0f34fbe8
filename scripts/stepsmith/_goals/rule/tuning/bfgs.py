"""BFGS with a weak Wolfe line search, for functions that need not be smooth.

A worst case, a maximum over runs and a projection all have kinks, and their minima usually lie on
one. With the weak Wolfe conditions BFGS still converges there, where a search for the strong ones
gives up (Lewis and Overton, 2013).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stepsmith._goals.rule.tuning.sampling import Bounds

# Gives the value at a point, and a function for the gradient there, which is not always needed.
Differentiable = Callable[[np.ndarray], tuple[float, Callable[[], np.ndarray]]]

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_CURVATURE = 0.9  # the slope must rise to this share of the first one
_MOST_TRIALS = 20  # in one line search
_FIRST_MOVE = 0.1  # in the scaled variables
_PATIENCE = 15  # iterations over which the progress is measured


class Minimum(NamedTuple):
    """The best point that a search found, with its value and the evaluations that it took."""

    point: np.ndarray
    value: float
    evaluations: int


class _Trial(NamedTuple):
    """A point in the scaled variables, with the value and the gradient there."""

    point: np.ndarray
    value: float
    gradient: np.ndarray


def minimize(
    function: Differentiable,
    start: np.ndarray,
    scales: np.ndarray,
    bounds: Bounds,
    budget: int,
    least_progress: float,
) -> Minimum:
    """Return the best point within `bounds` that `budget` evaluations find from `start`.

    A change of `scales` in any variable should matter about equally. The search ends early once the
    value falls by less than `least_progress` over some iterations.
    """
    search = _LineSearch(function, scales, bounds, budget)
    value, gradient = search.evaluated(start / scales)
    if not math.isfinite(value):
        return Minimum(start, math.inf, 1)
    now = _Trial(start / scales, value, gradient())
    inverse_hessian: np.ndarray | None = None
    values = [value]
    while len(values) <= _PATIENCE or values[-1 - _PATIENCE] - now.value > least_progress:
        if inverse_hessian is not None:
            direction = -inverse_hessian @ now.gradient
        else:
            direction = -_FIRST_MOVE * now.gradient / (np.abs(now.gradient).max() or 1.0)
        following = search.along(now, direction)
        if following is None:
            if inverse_hessian is None:
                break
            inverse_hessian = None  # steepest descent gets one try
            continue
        inverse_hessian = _updated(
            inverse_hessian, following.point - now.point, following.gradient - now.gradient
        )
        now = following
        values.append(now.value)
    return Minimum((now.point * scales).clip(*bounds), now.value, budget - search.left)


def _updated(inverse: np.ndarray | None, move: np.ndarray, change: np.ndarray) -> np.ndarray | None:
    """Return the inverse Hessian after a move, over which the gradient changed by `change`."""
    curvature = move @ change
    if not curvature > 0:
        return inverse
    if inverse is None:  # Shanno and Phua's scaling of the identity
        inverse = np.eye(len(move)) * curvature / (change @ change)
    factor = np.eye(len(move)) - np.outer(move, change) / curvature
    return factor @ inverse @ factor.T + np.outer(move, move) / curvature


class _LineSearch:
    """The function in scaled variables, with the evaluations that are `left`."""

    def __init__(
        self, function: Differentiable, scales: np.ndarray, bounds: Bounds, budget: int
    ) -> None:
        self._function, self._scales, self._bounds = function, scales, bounds
        self.left = budget

    def evaluated(self, scaled: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        """Return the value and the gradient's function. Beyond a bound, the value stays level."""
        self.left -= 1
        point = scaled * self._scales
        inside = point.clip(*self._bounds)
        value, gradient = self._function(inside)
        return value, lambda: np.where(inside == point, np.nan_to_num(gradient()), 0) * self._scales

    def along(self, start: _Trial, direction: np.ndarray) -> _Trial | None:
        """Return a point that meets the weak Wolfe conditions, or else any lower one, or None.

        The step is doubled while it is too short, and then the bracket is halved.
        """
        slope = start.gradient @ direction
        shortest, longest, step, found = 0.0, math.inf, 1.0, None
        for _ in range(_MOST_TRIALS):
            if self.left <= 0 or not slope < 0:
                break
            point = start.point + step * direction
            value, gradient = self.evaluated(point)
            if value < start.value + _SUFFICIENT_DECREASE * step * slope:
                found = _Trial(point, value, gradient())
                if found.gradient @ direction > _CURVATURE * slope:
                    break
                shortest = step
            else:
                longest = step
            step = (shortest + longest) / 2 if math.isfinite(longest) else 2 * step
        return found
