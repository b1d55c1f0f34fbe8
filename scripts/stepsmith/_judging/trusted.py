"""A reference solution that other results can be held against, from SciPy's methods.

A run is one instance of a problem with its start. Its field is the vector that must vanish: the
gradient, the residual, or G(x) - x. Under constraints it is the gradient mapping. A minimum is
sought by L-BFGS-B. A root is sought by one method after another, until one succeeds.

A small field proves little: it depends on the units, and it may merely fade, as exp(-x) does. So a
point counts as a root only if the field is far larger close by.
"""

import contextlib
import math
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from stepsmith._errors import StudyError, ignored_warnings, quote
from stepsmith._problems.family import Run
from stepsmith._problems.instances import Instance
from stepsmith._problems.rounding import is_rounded_away
from stepsmith._problems.sandbox import restart_watchdog
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.tasks import MINIMIZE, Task

# These limit the work. More would solve harder problems, and take longer to give up on others.
_LARGEST_DENSE_SOLVE = 200  # unknowns, for a method that forms the Jacobian
_CALLS = 3000  # for one method
_RANDOM_STARTS = 6
_MOST_BRACKETS = 8
_MOST_RESTARTS = 8
_STATIONARY = 1e-4  # of the step from the start; a point with a longer one is no minimum
_FARTHEST = 1e30  # a search that ends further out has run away

# At a root, a relative move of _CLOSE_BY makes the field at least _CONTRAST times larger.
_CLOSE_BY = 1e-4
_CONTRAST = 100.0
_UNDERFLOWING = 1e-150  # a smaller field may be on its way to a zero that is only underflow
_NEGLIGIBLE = 1e-8  # of the field at the start; rounding may hide so much
_FAR_AHEAD = 30.0  # times the way that an unknown has come
_SCAN = np.geomspace(1e-12, 1e12, 193)  # distances from the start at which signs are compared
_REFUSALS = (ArithmeticError, ValueError, RuntimeError)  # raised outside a function's domain

# For each instance, a minimiser and the objective there, by the bytes of the start.
_MINIMISERS: weakref.WeakKeyDictionary[Instance, dict[bytes, tuple[np.ndarray, float]]] = (
    weakref.WeakKeyDictionary()
)


class SmoothProblem:
    """A problem with limits and an L1 term, as a smooth one with limits alone, for L-BFGS-B.

    With an L1 term, x is written as u - v with u, v >= 0, and the term is then l1*sum(u + v).
    """

    def __init__(self, constraints: Constraints, size: int) -> None:
        self._l1 = constraints.l1
        low, high = (np.broadcast_to(ends, size) for ends in (constraints.low, constraints.high))
        if self._l1:
            low, high = np.concatenate([low, -high]).clip(0), np.concatenate([high, -low]).clip(0)
        self._bounds = optimize.Bounds(low, high)

    def lifted(self, x: np.ndarray) -> np.ndarray:
        """Return the smooth problem's point for x."""
        return np.concatenate([x, -x]).clip(0) if self._l1 else x

    def lowered(self, point: np.ndarray) -> np.ndarray:
        """Return the x that a point of the smooth problem stands for."""
        return np.subtract(*np.split(point, 2)) if self._l1 else point

    def minimize(
        self, objective: Callable[[np.ndarray], Any], start: np.ndarray, **options: Any
    ) -> Any:
        """Run L-BFGS-B with no tolerance. `objective` gives f and its gradient at an x."""

        def whole(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = objective(self.lowered(point))
            if not self._l1:
                return value, gradient
            return value + self._l1 * point.sum(), np.concatenate([gradient, -gradient]) + self._l1

        options |= {"ftol": 0, "gtol": 1e-100}
        return optimize.minimize(
            whole, start, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options
        )


def solve(run: Run, task: Task, box: tuple[float, float] | None = None) -> np.ndarray | None:
    """Return a solution from the run's start, or None. A root is sought only within `box`."""
    search = _Search(run, box or (-math.inf, math.inf))
    with np.errstate(all="ignore"):
        if run.constraints:
            return search.constrained_minimum(run.constraints)
        return search.minimum() if task.has_objective else search.root(task)


def minimiser(run: Run) -> np.ndarray:
    """Return the minimum that `solve` finds for a run, which is solved only once; or raise."""
    known, start = _MINIMISERS.setdefault(run.instance, {}), run.start.tobytes()
    if start not in known:
        restart_watchdog()
        x = solve(run, MINIMIZE)
        if x is None:
            raise StudyError(
                f"{quote(run.label)} seems to have no minimum, which the metric objective_gap and"
                " the operands `scale` and `start` need; check the problem, or do without those"
            )
        l1 = run.constraints.l1 if run.constraints else 0.0
        known[start] = x, float(run.instance.signals(x, ("f",))["f"][0] + l1 * np.abs(x).sum())
    return known[start][0]


def least_objective(run: Run) -> float:
    """Return the objective, with any L1 term, at the run's `minimiser`."""
    minimiser(run)
    return _MINIMISERS[run.instance][run.start.tobytes()][1]


def largest(values: np.ndarray) -> float:
    """Return the maximum norm, which is infinite if an entry is NaN."""
    size = float(np.abs(values).max())
    return size if math.isfinite(size) else math.inf


def field_at(run: Run, x: np.ndarray) -> np.ndarray:
    """Return the field at `x`, or NaN if a user's function refuses that point."""
    try:
        field = run.instance.signals(np.array(x, dtype=float), ("g",))["g"]
    except _REFUSALS:
        return np.full(len(x), math.nan)
    return x - run.constraints.prox(x - field, 1.0) if run.constraints else field


def neighbours(x: np.ndarray, widths: np.ndarray) -> Iterator[np.ndarray]:
    """Yield two pairs of opposite corners of the box x +- widths, the same ones each time."""
    signs = np.random.RandomState(0).choice([-1.0, 1.0], size=(2, len(x)))
    return (x + side * sign * widths for sign in signs for side in (1, -1))


def is_root(run: Run, x: np.ndarray) -> bool:
    """Return whether the field is far smaller at `x` than close by, and not by rounding alone."""
    field = field_at(run, x)
    negligible = _NEGLIGIBLE * largest(field_at(run, run.start))
    if is_rounded_away(lambda point: field_at(run, point), x, field, negligible):
        return False
    widths = _CLOSE_BY * (np.abs(x) + np.abs(x - run.start))
    close_by = [largest(field_at(run, point)) for point in neighbours(x, widths)]
    return _CONTRAST * largest(field) <= max(filter(math.isfinite, close_by), default=0.0)


class _StopError(Exception):
    """Ends one of SciPy's methods from inside the function that it calls."""


class _Search:
    """Runs SciPy's methods on one run, and keeps the best point that any of them visits.

    That point is `x`, and `residual` is the maximum norm of its field. The methods are asked for
    more accuracy than doubles have, so they often end by failing, and what they return is no guide.
    """

    def __init__(self, run: Run, box: tuple[float, float]) -> None:
        self.run = run
        self.box = box
        self.x = run.start
        self.residual = largest(field_at(run, run.start))
        self._calls_left = 0
        self._has_underflowed = False
        self._highest_objective = -math.inf

    def field(self, x: np.ndarray) -> np.ndarray:
        """Return the field at `x`, and record the call."""
        field = field_at(self.run, x)
        self._record(x, field)
        return field

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient at `x`, and record the call.

        Outside the function's domain the value is above all so far, so that line searches back off.
        """
        value, field = math.nan, np.full(len(x), math.nan)
        with contextlib.suppress(*_REFUSALS):
            signals = self.run.instance.signals(x.copy(), ("f", "g"))
            value, field = float(signals["f"][0]), signals["g"]
        self._record(x, field)
        if value == -math.inf:
            raise _StopError
        if not math.isfinite(value + largest(field)):
            return self._highest_objective + abs(self._highest_objective) + 1, np.zeros(len(x))
        self._highest_objective = max(self._highest_objective, value)
        return value, field

    def _record(self, x: np.ndarray, field: np.ndarray) -> None:
        """Count a call, and keep `x` if it is the best point so far inside the box."""
        self._calls_left -= 1
        if self._calls_left < 0:
            raise _StopError
        size = largest(field)
        # Near x = 0 a tiny field is natural. Elsewhere it is fading, and a later zero is false.
        if 0 < size < _UNDERFLOWING and largest(x) > math.sqrt(_UNDERFLOWING):
            self._has_underflowed = True
        is_false_zero = size == 0 and self._has_underflowed
        is_inside = ((x >= self.box[0]) & (x <= self.box[1])).all()
        if is_inside and size < self.residual and not is_false_zero:
            self.x, self.residual = np.array(x, dtype=float), size

    def _attempt(self, solver: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Run a solver with a fresh allowance of calls. Return its result, or None if it fails."""
        self._calls_left = _CALLS
        failures = (_StopError, optimize.NoConvergence, *_REFUSALS)
        with ignored_warnings(), contextlib.suppress(*failures):
            return solver(*args, **options)
        return None

    def _forget_best(self) -> None:
        """Let the next point replace a best one that is no root, even with a larger residual."""
        self.residual, self._has_underflowed = math.inf, False

    def _polish(self, start: np.ndarray) -> None:
        """Run Powell's hybrid method from `start`, unless its Jacobian would be too large."""
        if len(start) <= _LARGEST_DENSE_SOLVE:
            self._attempt(optimize.root, self.field, start, tol=1e-15)

    def root(self, task: Task) -> np.ndarray | None:
        """Return the first root that a method finds, or None."""
        for _ in self._run_root_finders(task):
            if is_root(self.run, self.x):
                return self.x
            self._forget_best()
        return None

    def _run_root_finders(self, task: Task) -> Iterator[None]:
        """Run the root finders in turn, and yield after each so that the caller can stop."""
        start, rng = self.run.start, np.random.RandomState(0)
        # Powell's hybrid method comes first. It also polishes the best point of most later methods.
        self._polish(start)
        yield
        if len(start) == 1:
            self._attempt(self._solve_nearest_brackets)
            yield
        # The problem is x = G(x), so its own iteration may converge.
        if task.returns_point:
            self._attempt(self._iterate_fixed_point)
            self._polish(self.x)
            yield
        # These form no Jacobian, so they serve any size. Their tolerances are so tight that they
        # run on until rounding or a limit stops them.
        matrix_free = {
            "krylov": {"fatol": 0, "maxiter": 60},
            "df-sane": {"ftol": 1e-15, "maxfev": _CALLS},
            "anderson": {"fatol": 0, "maxiter": 500},
        }
        for name, options in matrix_free.items():
            self._attempt(optimize.root, self.field, start, method=name, options=options)
            self._polish(self.x)
            yield
        if len(start) > _LARGEST_DENSE_SOLVE:
            return
        # Last comes least squares on the field, within the box, from random starts.
        for index in range(_RANDOM_STARTS):  # each further from the run's own
            spread = (np.abs(start) + 1) * rng.normal(size=len(start)) * index / 2
            moved = np.clip(start + spread, *self.box)
            self._attempt(optimize.least_squares, self.field, moved, bounds=self.box, max_nfev=60)
            self._polish(self.x)
            yield

    def _iterate_fixed_point(self) -> None:
        """Iterate x <- G(x) until it stands still, diverges or runs out of calls."""
        x = self.run.start
        while largest(step := self.field(x)) not in (0.0, math.inf):
            x = x + step

    def _solve_nearest_brackets(self) -> None:
        """For one unknown, run Brent's method on the changes of sign nearest to the start."""
        start = float(self.run.start[0])
        points = np.unique(np.clip([*(start - _SCAN), start, *(start + _SCAN)], *self.box))
        signs = np.sign([field_at(self.run, point[None])[0] for point in points])
        changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        nearest_first = sorted(changes, key=lambda i: abs(points[i] + points[i + 1] - 2 * start))
        for index in nearest_first[:_MOST_BRACKETS]:
            self._forget_best()
            ends = points[index : index + 2]
            optimize.brentq(lambda x: self.field(np.array([x]))[0], *ends, xtol=1e-300, disp=False)
            if is_root(self.run, self.x):  # the sign also changes at a pole
                return

    def minimum(self) -> np.ndarray | None:
        """Return a local minimum, or None if the objective seems to have none downhill."""
        start, options = self.run.start, {"ftol": 0, "gtol": 1e-100, "maxfun": _CALLS - 100}
        found = self._attempt(
            optimize.minimize, self.objective, start, jac=True, method="L-BFGS-B", options=options
        )
        if found is None or not math.isfinite(found.fun) or self._runs_away(found.x):
            return None
        # The gradient can be driven far closer to zero than the objective's values can show.
        self._forget_best()
        self._polish(found.x)
        level = found.fun + 1e-9 * abs(found.fun)
        if self.residual < math.inf and self._value(self.x) <= level and is_root(self.run, self.x):
            return self.x
        # A kink, or a slow valley, is a minimum too if the objective rises again beyond it.
        rises = not self._value(2 * found.x - start) <= level and largest(found.x) < _FARTHEST
        return found.x if rises or (found.x == start).all() else None

    def constrained_minimum(self, constraints: Constraints) -> np.ndarray | None:
        """Return a local minimum under the constraints, or None if L-BFGS-B finds none.

        It is begun afresh until the objective stops falling, since it can stall short of a minimum.
        """
        smooth = SmoothProblem(constraints, len(self.run.start))
        point, level = smooth.lifted(self.run.start), math.inf
        for _ in range(_MOST_RESTARTS):
            found = self._attempt(smooth.minimize, self.objective, point, maxfun=_CALLS - 100)
            if found is None or not found.fun < level:
                break
            point, level = found.x, found.fun
        x = smooth.lowered(point)
        is_stationary = self._is_stationary(x, constraints)
        return x if is_stationary and largest(x) < _FARTHEST else None

    def _is_stationary(self, x: np.ndarray, constraints: Constraints) -> bool:
        """Return whether a proximal gradient step from x is far shorter than one from the start.

        Its length is the inverse of the curvature between the two, so the units do not matter.
        """
        start, self._calls_left = self.run.start, _CALLS
        first_gradient, gradient = (self.objective(point)[1] for point in (start, x))
        change = largest(gradient - first_gradient)
        length = largest(x - start) / change if 0 < change < math.inf else 1.0
        first = largest(start - constraints.prox(start - length * first_gradient, length))
        last = largest(x - constraints.prox(x - length * gradient, length))
        # Far out, rounding may hide the step. A start that is a solution has nothing left to lose.
        hidden = sys.float_info.epsilon * largest(x)
        return last + hidden <= _STATIONARY * max(first, _STATIONARY * largest(start))

    def _runs_away(self, x: np.ndarray) -> bool:
        """Return whether an unknown at `x` goes on downhill far ahead, on a slope that fades."""
        travel, slopes = x - self.run.start, field_at(self.run, x)
        for index in np.flatnonzero(slopes * travel < 0)[:_LARGEST_DENSE_SOLVE]:
            ahead = x.copy()
            ahead[index] += _FAR_AHEAD * travel[index]
            if 0 <= field_at(self.run, ahead)[index] / slopes[index] < 1 / _CONTRAST:
                is_lower = self._value(ahead) < self._value(self.run.start)
                return is_lower and self._slope_persists(x, index)
        return False

    def _slope_persists(self, x: np.ndarray, index: int) -> bool:
        """Return whether an unknown's slope is much the same just beyond `x`.

        It is not if it is a rounding error, or if it ends there, as a hinge's does.
        """
        beyond = x.copy()
        beyond[index] += _CLOSE_BY * (x - self.run.start)[index]
        return bool(field_at(self.run, beyond)[index] / field_at(self.run, x)[index] > 0.5)

    def _value(self, x: np.ndarray) -> float:
        """Return the objective at `x` as `objective` gives it, or infinity if that raises."""
        found = self._attempt(self.objective, x)
        return found[0] if found else math.inf
