"""The stock solvers: the opponents, and what the guard hands over to.

Their own stopping tests are off, since the counter ends them all alike. `scale` is the factor
by which a plain iteration takes the residual from x: -1 gives x <- G(x).
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from stepsmith._goals.solver.export.runtime.counter import Counter, Point, Stalled
from stepsmith._goals.solver.export.runtime.steps import Anderson

_ENDLESS = 10**8
_BROYDEN_RANK = 200  # keeps its work linear in the unknowns
_LARGEST_CUBIC = {"BFGS": 500, "hybr": 1000}  # unknowns; beyond, one step takes far too long
_OVERSHOOT = 3.0  # times the way to the solution
_SQUAREM_GROWTH = 4.0
_SHORTENINGS = (1.0, 0.5, 0.2, 0.05, 0.01)


def can_afford(method: str, size: int) -> bool:
    return size <= _LARGEST_CUBIC.get(method, size)


def _finite(point: Point) -> Point:
    if point.norm == np.inf:
        raise Stalled("the function failed")
    return point


def _finite_values(counter: Counter, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The objective and the residual. SciPy's methods give up on infinity and NaN, so where the
    function has no value they are told of a step that passed the solution, which they shorten."""
    point, lead = counter(x), counter.lead
    if point.norm == np.inf and lead:
        rise = (_OVERSHOOT / 2 - 1) * abs(lead.g @ (x - lead.x))  # on the parabola with that slope
        return lead.f + rise, (1 - _OVERSHOOT) * lead.g
    return _finite(point).f, point.g.copy()


def _scipy_minimize(method: str, **fixed: Any) -> Callable[..., None]:
    def run(counter: Counter, x: np.ndarray, **options: Any) -> None:
        both = partial(_finite_values, counter)
        options |= {"gtol": 0.0, "maxiter": _ENDLESS, **fixed}
        optimize.minimize(both, x, jac=True, method=method, options=options)

    return run


def _scipy_root(counter: Counter, x: np.ndarray, method: str, **options: Any) -> None:
    optimize.root(lambda x: _finite_values(counter, x)[1], x, method=method, options=options)


def _hybr(counter: Counter, x: np.ndarray, factor: float) -> None:
    _scipy_root(counter, x, "hybr", xtol=0.0, maxfev=_ENDLESS, factor=factor)


def _broyden(counter: Counter, x: np.ndarray, scale: float, update: int, search: Any) -> None:
    jacobian = {"alpha": -scale or None, "max_rank": _BROYDEN_RANK}
    options = {"fatol": 0.0, "maxiter": _ENDLESS, "line_search": search, "jac_options": jacobian}
    _scipy_root(counter, x, f"broyden{update}", **options)


def _krylov(counter: Counter, x: np.ndarray, inner: int) -> None:
    jacobian = {"inner_inner_m": inner}  # its LGMRES takes no notice of inner_maxiter
    _scipy_root(counter, x, "krylov", fatol=0.0, maxiter=_ENDLESS, jac_options=jacobian)


def _df_sane(counter: Counter, x: np.ndarray, scale: float, search: str) -> None:
    options = {"ftol": 0.0, "fatol": 0.0, "maxfev": _ENDLESS, "line_search": search}
    _scipy_root(counter, x, "df-sane", sigma_0=scale, **options)


def _plain(counter: Counter, x: np.ndarray, scale: float) -> None:
    while True:
        x = x - scale * _finite(counter(x)).g


def _anderson(counter: Counter, x: np.ndarray, scale: float, memory: int) -> None:
    """A step to where the function fails is shortened."""
    mix, point = Anderson(memory), _finite(counter(x))
    while True:
        d = mix(scale * point.g, point)
        for share in _SHORTENINGS:
            if (trial := counter(point.x - share * d)).norm < np.inf:
                break
        point = _finite(trial)


def _squarem(counter: Counter, x: np.ndarray, scale: float, scheme: int) -> None:
    """Varadhan and Roland's squared extrapolation, with a growing bound on its length."""
    longest = 1.0
    while True:
        first = -scale * _finite(counter(x)).g
        second = -scale * _finite(counter(x + first)).g
        bend = second - first
        rr, rv, vv = first @ first, first @ bend, bend @ bend
        length = min(longest, max(1.0, (-rv / vv, -rr / rv, np.sqrt(rr / vv))[scheme - 1]))
        plain, accepted = x + first + second, True
        if length > 1.01:
            far = counter(x + 2 * length * first + length**2 * bend)
            accepted = abs(scale) * far.norm <= np.linalg.norm(second) + 1 + np.linalg.norm(plain)
            x = far.x - scale * far.g if accepted else plain
        else:
            x = plain
        if length == longest:
            longest = longest * _SQUAREM_GROWTH if accepted else max(1.0, longest / _SQUAREM_GROWTH)


def _wegstein(counter: Counter, x: np.ndarray, scale: float, low: float, high: float) -> None:
    """A secant step for each unknown alone, with the weight q of the old point kept in bounds."""
    before, q = None, np.zeros(x.size)
    while True:
        point = _finite(counter(x))
        if before:
            q = 1 - (x - before.x) / (scale * (point.g - before.g))
            q = np.clip(np.where(np.isfinite(q), q, 0.0), low, high)
        before, x = point, x - (1 - q) * scale * point.g


METHODS: dict[str, Callable[..., None]] = {
    "L-BFGS-B": _scipy_minimize("L-BFGS-B", ftol=0.0, maxfun=_ENDLESS),
    "BFGS": _scipy_minimize("BFGS"),
    "CG": _scipy_minimize("CG"),
    "Anderson": _anderson,
    "Broyden": _broyden,
    "hybr": _hybr,
    "DF-SANE": _df_sane,
    "Newton-Krylov": _krylov,
    "SQUAREM": _squarem,
    "Wegstein": _wegstein,
    "plain iteration": _plain,
}


@dataclass(frozen=True)
class Stock:
    method: str
    options: dict[str, Any]

    def run(self, counter: Counter, x: np.ndarray) -> None:
        """A method that gives up starts again from its best point, for as long as that helps."""
        while True:
            before = counter.lead
            with contextlib.suppress(Stalled, ArithmeticError, ValueError):
                METHODS[self.method](counter, x.copy(), **self.options)
            if counter.lead is None or counter.lead is before:
                return
            x = counter.lead.x
