"""A whole solver: the fitted start, the tuned step, and the stock solvers behind them."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from stepsmith._goals.solver.export.runtime.counter import (
    Counter,
    Finished,
    Point,
    Stalled,
    WrongReturnError,
)
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.parts import Parts, Start
from stepsmith._goals.solver.export.runtime.stock import Stock, can_afford

OWN_STEP = "the tuned step"
_LEAST_PATIENCE = 12  # calls
_ALLOWANCE = 4  # times the stock solver's usual calls, for the tuned step


@dataclass(frozen=True)
class Solver:
    """A solver: its own start and step, guarded by stock solvers that take over if those fail.

    Attributes:
        step: None for a stock solver, from the fitted start if there is one.
        parts: what is fitted, for each size of problem. It may be empty.
        stock: the best one first. Among them is one that runs at any size.
        usual_calls: what the best one took in the study. The guard's patience follows it.
    """

    step: Step | None
    parts: tuple[Parts, ...]
    stock: tuple[Stock, ...]
    usual_calls: int

    def run(self, counter: Counter, x0: np.ndarray, parameters: Mapping[str, Any]) -> list[str]:
        """Solve from x0, leave the result in `counter`, and return what was tried, in order."""
        tried: list[str] = []
        with contextlib.suppress(Finished), np.errstate(all="ignore"):
            self._run_own(counter, x0, parameters, tried)
            self._run_stock(counter, x0, tried)
        return tried

    def _run_stock(self, counter: Counter, x0: np.ndarray, tried: list[str]) -> None:
        """Run the best stock solver from the best point, and then each in turn from x0.

        From x0, nothing that was fitted can spoil what a stock solver would find. One that crawls
        gives way to the next, and has a longer turn if none succeeds.
        """
        usual = max(_LEAST_PATIENCE, self.usual_calls)
        first, *others = [stock for stock in self.stock if can_afford(stock.method, x0.size)]
        if counter.best and not np.array_equal(counter.best.x, x0):
            tried.append(f"{first.method} from the best point")
            counter.begin(2 * usual)
            first.run(counter, counter.best.x)
        turns = [(first, max(4 * usual, counter.max_calls / 4))]
        turns += [(stock, max(4 * usual, counter.max_calls / 16)) for stock in others]
        while turns:
            stock, patience = turns.pop(0)
            tried.append(f"{stock.method} from x0")
            counter.begin(patience if turns else math.inf)
            stock.run(counter, x0)
            if counter.is_overdue:
                turns.append((stock, 4 * patience))

    def _run_own(
        self, counter: Counter, x0: np.ndarray, parameters: Mapping[str, Any], tried: list[str]
    ) -> None:
        """Try the fitted start and the tuned step, if they were fitted to this size of problem."""
        sized = [parts for parts in self.parts if parts.size == x0.size]
        if self.parts and not sized:
            return
        parts = max(
            sized,
            key=lambda each: (each.read(parameters) is not None, len(each.parameters)),
            default=Parts(x0.size, {}, None, None),
        )
        known = parts.read(parameters)
        patience = max(_LEAST_PATIENCE, self.usual_calls // 2)
        counter.begin(patience, _ALLOWANCE * max(_LEAST_PATIENCE, self.usual_calls))
        with contextlib.suppress(Stalled, np.linalg.LinAlgError):
            point = None
            if parts.start and known is not None:
                tried.append("the fitted start")
                point = _better_start(counter, x0, parts.start, known)
            elif parts.start:
                tried.append(f"x0 (the fitted start needs {', '.join(parts.parameters)})")
            if self.step:
                tried.append(OWN_STEP)
                point = point or counter(x0)
                if point.norm < math.inf:
                    fitted = parts.preconditioner
                    self.step.run(counter, point, fitted.at(known, point) if fitted else np.asarray)


def _better_start(counter: Counter, x0: np.ndarray, start: Start, known: np.ndarray) -> Point:
    """Return the predicted start, or x0 if that is better.

    x0 costs a call, so it is tried only if it lies near the prediction, or that looks poor.
    """
    guess = start.predict(known)
    if np.linalg.norm(x0 - guess) < start.near:
        given, fitted = counter(x0), counter(guess)
    else:
        fitted = counter(guess)
        if fitted.norm <= start.doubtful:
            return fitted
        given = counter(x0)
    return given if counter.is_better(given, fitted) else fitted


@dataclass(frozen=True)
class Convention:
    """How the study's function is called, and what it returns."""

    has_objective: bool
    returns_point: bool
    is_vectorized: bool

    def read(self, returned: Any, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective and the residual from what the function returned at x.

        The objective is NaN if there is no value. Further derivatives in a tuple are passed over.
        """
        f = 0.0
        if self.has_objective:
            if not isinstance(returned, (tuple, list)) or len(returned) < 2:
                if returned is None or not np.isfinite(returned).all():
                    return math.nan, x
                raise WrongReturnError("the function must return (objective, gradient)")
            f, returned = np.asarray(returned[0]).item(), returned[1]
        elif isinstance(returned, tuple) and np.size(returned[0]) == x.size:
            returned = returned[0]
        if np.iscomplexobj(returned) or isinstance(f, complex):
            return math.nan, x
        g = np.array(returned, dtype=float).ravel()
        if g.size == x.size:
            return float(f), g - x if self.returns_point else g
        if np.isfinite(g).all():
            raise WrongReturnError(f"the function returned {g.size} numbers where {x.size} belong")
        return math.nan, x


def solve_with(
    solver: Solver,
    convention: Convention,
    function: Callable[..., Any],
    x0: Any,
    parameters: Mapping[str, Any],
    tol: float,
    max_calls: int,
) -> optimize.OptimizeResult:
    """Run a solver on a user's function, and return the result as SciPy's solvers do."""
    start = np.array(x0, dtype=float)
    if not start.size or not np.isfinite(start).all():
        raise ValueError("x0 must hold finite numbers")
    if not tol >= 0 or not max_calls >= 0:
        raise ValueError("tol and max_calls must not be negative")
    shape = start.shape or (1,)
    if convention.is_vectorized:
        shape = (1, start.size)

    def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
        return convention.read(function(x.reshape(shape).copy(), **parameters), x)

    counter = Counter(signals, convention.has_objective, tol, max_calls)
    tried = solver.run(counter, start.ravel(), parameters)
    best = counter.best or Point(start, math.nan, np.full(start.size, math.nan), math.nan)
    values = {"fun": best.f, "jac": best.g} if convention.has_objective else {"fun": best.g}
    return optimize.OptimizeResult(
        x=best.x.reshape(start.shape or (1,)),
        success=counter.solved,
        status=_status(counter),
        message=_message(counter, tried),
        nfev=counter.calls,
        residual=best.norm,
        **values,
    )


def _status(counter: Counter) -> int:
    """Return 0 if solved, 1 if out of calls, and 2 if no method made progress."""
    if counter.solved:
        return 0
    return 1 if counter.calls >= counter.max_calls else 2


def _message(counter: Counter, tried: list[str]) -> str:
    """Return the result's message, which says how the solve ended and what was tried."""
    route = ", then ".join(tried)
    if counter.solved:
        return f"The tolerance is met, by {route}."
    if counter.calls >= counter.max_calls:
        cause = "max_calls was reached"
    elif counter.best is None and not counter.met_by_rounding:
        cause = "the function gave no finite value"
    else:
        cause = "no method made further progress; there may be no solution, or tol is too small"
    error = f" The function last raised {counter.error}" if counter.error else ""
    if counter.met_by_rounding:
        cause += "; where the residual was zero, rounding could hide more than tol"
    return f"The tolerance is not met: {cause}. Tried {route}.{error}"
