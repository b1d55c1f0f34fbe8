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
    """Return whether a method's own work is bearable with this many unknowns."""
    return size <= _LARGEST_CUBIC.get(method, size)


def _finite(point: Point) -> Point:
    """Return the point, or raise Stalled if the function failed there."""
    if point.norm == np.inf:
        raise Stalled("the function failed")
    return point


def _finite_values(counter: Counter, x: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the objective and the residual at x, made finite if the function fails there.

    SciPy's methods give up on infinity and NaN. So they are told instead of a step that passed the
    solution, which they shorten.
    """
    point, lead = counter(x), counter.lead
    if point.norm == np.inf and lead:
        rise = (_OVERSHOOT / 2 - 1) * abs(lead.g @ (x - lead.x))  # on the parabola with that slope
        return lead.f + rise, (1 - _OVERSHOOT) * lead.g
    return _finite(point).f, point.g.copy()


def _scipy_minimize(method: str, **fixed: Any) -> Callable[..., None]:
    """Return a runner of one of SciPy's minimisers, with the `fixed` options."""

    def run(counter: Counter, x: np.ndarray, **options: Any) -> None:
        both = partial(_finite_values, counter)
        options |= {"gtol": 0.0, "maxiter": _ENDLESS, **fixed}
        optimize.minimize(both, x, jac=True, method=method, options=options)

    return run


def _scipy_root(counter: Counter, x: np.ndarray, method: str, **options: Any) -> None:
    """Run one of SciPy's root finders from x."""
    optimize.root(lambda x: _finite_values(counter, x)[1], x, method=method, options=options)


def _hybr(counter: Counter, x: np.ndarray, factor: float) -> None:
    """Run MINPACK's hybrid method. `factor` bounds its first step."""
    _scipy_root(counter, x, "hybr", xtol=0.0, maxfev=_ENDLESS, factor=factor)


def _broyden(counter: Counter, x: np.ndarray, scale: float, update: int, search: Any) -> None:
    """Run Broyden's first or second `update`. A `scale` of 0 leaves the first Jacobian to SciPy."""
    jacobian = {"alpha": -scale or None, "max_rank": _BROYDEN_RANK}
    options = {"fatol": 0.0, "maxiter": _ENDLESS, "line_search": search, "jac_options": jacobian}
    _scipy_root(counter, x, f"broyden{update}", **options)


def _krylov(counter: Counter, x: np.ndarray, inner: int) -> None:
    """Run Newton-Krylov, with `inner` Krylov steps in each Newton step."""
    jacobian = {"inner_inner_m": inner}  # its LGMRES takes no notice of inner_maxiter
    _scipy_root(counter, x, "krylov", fatol=0.0, maxiter=_ENDLESS, jac_options=jacobian)


def _df_sane(counter: Counter, x: np.ndarray, scale: float, search: str) -> None:
    """Run the spectral residual method DF-SANE, with the named line search."""
    options = {"ftol": 0.0, "fatol": 0.0, "maxfev": _ENDLESS, "line_search": search}
    _scipy_root(counter, x, "df-sane", sigma_0=scale, **options)


def _plain(counter: Counter, x: np.ndarray, scale: float) -> None:
    """Iterate x <- x - scale g."""
    while True:
        x = x - scale * _finite(counter(x)).g


def _anderson(counter: Counter, x: np.ndarray, scale: float, memory: int) -> None:
    """Run Anderson mixing, shortening any step to where the function fails."""
    mix, point = Anderson(memory), _finite(counter(x))
    while True:
        d = mix(scale * point.g, point)
        for share in _SHORTENINGS:
            if (trial := counter(point.x - share * d)).norm < np.inf:
                break
        point = _finite(trial)


def _squarem(counter: Counter, x: np.ndarray, scale: float, scheme: int) -> None:
    """Run the squared extrapolation of Varadhan and Roland (2008), with a growing bound on it.

    Two plain moves r and r + v give x + 2 a r + a^2 v, where `scheme` picks the length a.
    """
    longest = 1.0
    while True:
        first = -scale * _finite(counter(x)).g
        second = -scale * _finite(counter(x + first)).g
        bend = second - first
        rr, rv, vv = first @ first, first @ bend, bend @ bend
        lengths = {1: -rv / vv, 2: -rr / rv, 3: np.sqrt(rr / vv)}
        length = min(longest, max(1.0, lengths[scheme]))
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
    """Run Wegstein's secant step on each unknown alone, with the old point's weight q bounded."""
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
    """A method of `METHODS`, with its settings."""

    method: str
    options: dict[str, Any]

    def run(self, counter: Counter, x: np.ndarray) -> None:
        """Run from x. If the method gives up, restart it from its best point while that helps."""
        while True:
            before = counter.lead
            with contextlib.suppress(Stalled, ArithmeticError, ValueError):
                METHODS[self.method](counter, x.copy(), **self.options)
            if counter.lead is None or counter.lead is before:
                return
            x = counter.lead.x
