"""Estimates of the root inside a study's bracket, by bisection.

The bracket is closed, so a root may lie on one of its ends. Rounding then gives the residual at
that end either sign. So an end whose residual is within its rounding error counts as a root, and
the other end tells on which side of the root a point lies.
"""

import numpy as np

from stepsmith._expressions.nodes import ZERO, Expr, call, replaced, walk
from stepsmith._expressions.special.shapes import INCOMPLETE
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation, running_errors
from stepsmith._goals.kernel.algorithm.roots.newton import Newton
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64

_HALVINGS = 56  # a few more than a double has bits in its significand
_BITS = 64  # so many halvings of the doubles' ranks leave two neighbours
_ROUGH = 1e-4  # of the distance to 0 or an end: near enough for Newton's method
_ROUNDINGS = 8  # allowed for each input and operation, in the residual at an end
_JUST_INSIDE = 1e-7  # of the bracket's width: where the sign is read if an end is a root


def _rounded(value: Expr) -> Expr:
    """Return the same value as the result of an operation, so that it has a rounding error."""
    return call("+", value, ZERO)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return each double's place among all doubles, counted from zero."""
    return np.abs(values).view(np.int64) * np.where(values < 0, -1, 1)


def _doubles(ranks: np.ndarray) -> np.ndarray:
    """Return the doubles that have these ranks: the inverse of `_ranks`."""
    return np.abs(ranks).view(np.float64) * np.where(ranks < 0, -1, 1)


def _middle_double(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the double that has as many others between it and each of these."""
    one, other = _ranks(low), _ranks(high)
    return _doubles((one >> 1) + (other >> 1) + (one & other & 1))  # the sum could overflow


class Bisection:
    """Bisection for one unknown at many points. NumPy's warnings must be off.

    `sign_below` is always the residual's sign between the bracket's first end and the root, at each
    point. `is_costly` says whether the residual calls an incomplete gamma or beta function.
    """

    def __init__(self, newton: Newton) -> None:
        self.newton, self.problem = newton, newton.problem
        problem = self.problem
        (x,) = problem.unknowns
        # The parameters count as rounded too, since the ends of their ranges and the border of
        # `valid` are only known to the nearest double.
        inputs = {p: _rounded(p) for p in problem.domain.parameters}
        ends = [_rounded(end) for end in replaced(problem.bracket, inputs)]
        residuals = [replaced(problem.residuals, inputs | {x: end})[0] for end in ends]
        self._end_errors, self._residual_errors = running_errors(ends), running_errors(residuals)
        self._residual = Evaluation(problem.equations)
        self.is_costly = any(node.op in INCOMPLETE for node in walk(problem.equations))

    def _ends(self, points: np.ndarray) -> np.ndarray:
        """Return the bracket's two ends at each point, as two rows."""
        return evaluate_all(self.problem.bracket, named(points))

    def _rounding(self, errors: list[Expr], points: np.ndarray) -> np.ndarray:
        """Return the bound on rounding at each end, or 0 where an infinite slope leaves none."""
        bounds = _ROUNDINGS * FLOAT64.rounding * evaluate_all(errors, named(points))
        return np.where(np.isfinite(bounds), bounds, 0.0)

    def _end_signs(self, points: np.ndarray) -> np.ndarray:
        """Return the residual's sign at each end: 0 within its rounding, or if it has no value."""
        values = np.vstack([self.newton.residuals(points, x[None]) for x in self._ends(points)])
        is_clear = np.abs(values) > self._rounding(self._residual_errors, points)
        return np.where(is_clear, np.sign(values), 0.0)

    def _true_signs(self, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the residual's sign at x, in as much precision as makes it certain."""
        inputs = self.problem.inputs(points, x[None])
        return np.sign(self._residual.within(inputs, lambda values, _: np.abs(values) / 2)[0])

    def may_hold_a_root(self, points: np.ndarray) -> np.ndarray:
        """Return false where the residual clearly has the same sign at both ends."""
        return self._end_signs(points).prod(axis=0) <= 0

    def contains(self, points: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """Return whether each root is inside, give or take the error and the ends' rounding."""
        ends = self._ends(points)
        slack = self._rounding(self._end_errors, points).max(axis=0)
        slack += self.problem.max_error * self.problem.scale(roots[0])
        return (ends.min(axis=0) - slack <= roots[0]) & (roots[0] <= ends.max(axis=0) + slack)

    def _rough_estimates(self, points: np.ndarray, sign_below: np.ndarray) -> np.ndarray:
        """Bisect the ranks in doubles, only until Newton's method can take over."""
        first, last = self._ends(points)
        low, high = first.copy(), last.copy()
        live = np.flatnonzero(sign_below)
        for _ in range(_BITS):
            middle = _middle_double(low[live], high[live])
            signs = np.sign(self.newton.residuals(points[:, live], middle[None])[0])
            is_below = signs == sign_below[live]
            low[live[is_below]], high[live[~is_below]] = middle[is_below], middle[~is_below]
            # The residual may be singular at 0 or at an end.
            room = np.abs([middle, middle - first[live], middle - last[live]]).min(axis=0)
            live = live[np.abs(high[live] - low[live]) > _ROUGH * room]
            if not len(live):
                break
        return (low + high) / 2

    def quick_estimates(self, points: np.ndarray) -> np.ndarray:
        """Bisect in doubles. The estimate is NaN where the ends do not show a change of sign."""
        at_low, at_high = self._end_signs(points)
        sign_below = np.sign(at_low - at_high)
        estimates = np.full(len(sign_below), np.nan)
        if self.is_costly:
            estimates = self._rough_estimates(points, sign_below)
        # A root at 0 is left to halving, since the residual may be 0/0 there.
        rest = np.flatnonzero(~(np.abs(estimates) > FLOAT64.smallest))
        if len(rest):
            estimates[rest] = self._by_halving(points[:, rest], sign_below[rest])
        return np.where(sign_below == 0, np.nan, estimates)[None]

    def _by_halving(self, points: np.ndarray, sign_below: np.ndarray) -> np.ndarray:
        """Bisect a fixed number of times, by geometric means where both ends have one sign."""
        low, high = self._ends(points)
        for _ in range(_HALVINGS):
            middle = np.where(low * high > 0, np.sign(low) * np.sqrt(low * high), (low + high) / 2)
            is_below = np.sign(self.newton.residuals(points, middle[None])[0]) == sign_below
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        estimates = (low + high) / 2
        # Halving has not told these roots from 0, and Newton's method would creep towards them.
        tiny = np.flatnonzero(np.sign(low) != np.sign(high))
        if self.problem.relative and len(tiny):
            found = self._rough_estimates(points[:, tiny], sign_below[tiny])
            is_tiny = (np.abs(found) > FLOAT64.smallest) & (
                np.abs(found) <= np.abs(high - low)[tiny]
            )
            estimates[tiny[is_tiny]] = found[is_tiny]
        return estimates

    def careful_estimates(self, points: np.ndarray, orientation: float) -> np.ndarray:
        """Bisect down to two neighbouring doubles, with signs that rounding cannot change.

        This finds a root of any size, such as 1e-120 in [0, 50], and one exactly on an end.
        `orientation` is the sign of the residual's slope at the roots that are known, or 0. It
        picks the branch where both ends are roots, as for sin(x) = p*x in [0, pi] at p = 0.
        """
        first, last = self._ends(points)
        at_low, at_high = self._end_signs(points)
        inset = _JUST_INSIDE * (last - first)
        inside = self._true_signs(points, first + inset) - self._true_signs(points, last - inset)
        usual = -(orientation or 1.0) * np.sign(last - first)
        sign_below = np.select(
            [at_low != at_high, np.abs(inside) == 2], [at_low - at_high, inside], usual
        )
        low, high = first, last
        for _ in range(_BITS):
            middle = _middle_double(low, high)
            signs = self._true_signs(points, middle)
            # A residual may underflow beside a root on an end. The search goes on to that end.
            is_below = (signs == np.sign(sign_below)) | ((signs == 0) & (last == 0))
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return np.array([np.where((low == first) & (at_low == 0), first, high)])
