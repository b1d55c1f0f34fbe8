"""The test that gives a fit its status, and decides whether other starts are tried.

A point has *converged* if, over the unknowns that no limit holds:

- the exact Hessian is positive definite;
- Newton's step is short, and would gain less than a tenth of the tolerance;
- a damped Gauss-Newton step would gain less than half of it.

That makes it a local minimum. It is *trusted* to be the best one if its misfit is plausible and its
unknowns are well determined.

Where a standard error exceeds its unknown's width, the sum of squares is far from quadratic. On a
flat shoulder, or just off the floor of a curved valley, Newton's step then predicts a small gain
although no minimum is near. Such a point must predict a million times less. That costs a step or
two at a true minimum, where Newton's method converges quadratically. The little distance that is
then left to the valley's floor can still make the Hessian definite, so a weak curvature counts only
if J'J shows it too.

All that is called a flag here is 1 or 0, as `conditions.py` explains.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    flag_of,
    greater,
    is_set,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.matrices import (
    Matrix,
    diagonal,
    is_definite,
    masked,
    restricted,
    with_diagonal,
)
from stepsmith._goals.fitter.algorithm.model import Sums
from stepsmith._goals.fitter.algorithm.plan import NO_FIT
from stepsmith._goals.fitter.algorithm.stage import INFINITY, dot
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._program.linear import Symmetric

LEAST_PIVOT = 1e-13  # of the diagonal of J'J; rounding alone can give a smaller one
TINY = 1e-290  # about the least size whose products do not underflow
_MARGIN = 0.1  # of the tolerance, since the quadratic model may underestimate the gain
_STRICT_MARGIN = 1e-7  # the same, where the curve hardly determines some unknown
_WEAK_PIVOT = 1e-4  # of the diagonal; far above what the strict margin lets a valley's wall feign
_LEAST_SHOWN = 0.01  # the share of a weak pivot that J'J must have
_SHORT = 0.02  # of an unknown's width; along an endless valley, Newton's steps stay longer
_ROUNDING = 1e-14  # of the model's values, relative to the curve's largest
_SPACING = 2.0**-52  # of doubles, relative, at most
_NO_EFFECT = 1e-60  # of the squared curve: a change of one width that does less has no effect


@dataclass(frozen=True)
class Trust:
    """The thresholds below which a minimum is taken for the best one. Training sets them.

    Attributes:
        rss: the largest sum of squares that the noise explains. It holds for curves whose range,
            from the least point to the largest, lies between the `ranges`.
        usual_misfit: the same over the squared range, for curves of any brightness.
        safe_misfit: no wrong minimum was seen below this, in the same measure.
        relative_variances: the most that `ConvergenceTest.relative_variance` may be: off the
            limits, and at one.
    """

    rss: float = 0.0
    ranges: Sequence[float] = (0.0, 0.0)
    usual_misfit: float = 0.0
    safe_misfit: float = 0.0
    relative_variances: Sequence[float] = (0.0, 0.0)


def residual_rounding(state: State) -> Expr:
    """Return a bound on the norm of the rounding errors in a curve's weighted residuals."""
    return state.row("LEVEL") * (_ROUNDING * float(np.linalg.norm(state.model.root_weights)))


class ConvergenceTest:
    """The test at the point x, where the model has these sums.

    Attributes:
        free: a flag for each unknown that a step may move.
        is_off_the_limits: the flag that no limit holds any unknown.
    """

    def __init__(self, state: State, x: Sequence[Expr], sums: Sums) -> None:
        self.state, self.x, self.sums = state, x, sums
        self.widths = state.widths(x)
        unheld = state.free(x, sums.descent)
        self.is_off_the_limits = ONE
        for flag in unheld:
            self.is_off_the_limits *= flag
        # While a limit holds one unknown, those that it has robbed of their effect are held too.
        self.free = [
            select(is_set(self.is_off_the_limits), flag, flag * has_effect)
            for flag, has_effect in zip(unheld, self._effects(sums.gram, sums.hessian), strict=True)
        ]
        hessian = restricted(sums.hessian, self.free)
        self._descent = masked(sums.descent, self.free)
        self._newton_gain = hessian.inverse_form(self._descent)
        self._newton_step = hessian.solve(self._descent)
        self._is_convex = is_definite(sums.hessian, self.free, sums.gram, LEAST_PIVOT)
        self._noise_variance = sums.rss * (1 / (state.model.points - state.model.size))

    def results(self, trust: Trust) -> dict[str, Expr | Sequence[Expr]]:
        """Return the rows of the state that describe this point."""
        return {
            "RSS": self.sums.rss,
            "VARIANCE": self._variances(self.state.model.centring.basis),
            "STATUS": self.status,
            "RELATIVE_VARIANCE": self.relative_variance,
            "IS_TRUSTED": self._is_trusted(trust),
        }

    @cached_property
    def status(self) -> Expr:
        """The status that a user gets for this point."""
        if_converged = select(is_set(self.is_off_the_limits), CONVERGED, AT_A_LIMIT)
        return select(is_set(self._has_converged), if_converged, NOT_CONVERGED)

    def after_newtons_step(self) -> list[Expr]:
        """Return the end of Newton's step, or x itself where that step cannot be relied on."""
        is_usable = only_if(less(self._newton_gain, self.sums.rss), self._is_convex)
        moves = zip(self.x, self._newton_step, strict=True)
        return self.state.clipped([select(is_set(is_usable), a + move, a) for a, move in moves])

    @cached_property
    def relative_variance(self) -> Expr:
        """The largest squared ratio of a standard error to the distance to another minimum.

        That distance is taken to be a nonlinear unknown's width, or the way to a kink of the model.
        """
        variances, largest = self._variances(np.eye(len(self.x))), ZERO
        for i in self.state.model.nonlinear:
            largest = at_least(variances[i] / (self.widths[i] * self.widths[i]), largest)
        for kink in self.state.model.kinks(self.x):
            spread = Symmetric(self.sums.gram).inverse_form(kink.slopes)
            ratio = kink.largest(spread / (kink.gap * kink.gap + TINY))
            largest = at_least(self._noise_variance * ratio, largest)
        return largest

    @cached_property
    def _has_converged(self) -> Expr:
        """The flag that every condition for a local minimum holds."""
        is_determined = less(self.relative_variance, 1)
        tolerance = self.state.tolerance
        share = select(is_determined, _MARGIN * tolerance, _STRICT_MARGIN * tolerance)
        # Without noise, rounding is all that is left, and no share of it can be gained.
        allowed_gain = at_least(self.sums.rss * share, self._rounding_floor())
        gains_little = flag_of(less(self._possible_gain(), allowed_gain))
        flag = only_if(less(self.sums.rss, NO_FIT), self._is_convex * gains_little)
        flag *= select(is_determined, 1, self._has_true_curvature())
        for move, width in zip(self._newton_step, self.widths, strict=True):
            flag = only_if(less(call("abs", move), width * _SHORT), flag)
        for kink in self.state.model.kinks(self.x):  # the step must not go half the way to one
            move = dot(kink.slopes, self._newton_step)
            excess = kink.largest(call("abs", move) * 2 - call("abs", kink.gap))
            flag = select(greater(excess, 0), 0, flag)
        return flag

    def _possible_gain(self) -> Expr:
        """Return what Newton's step would gain, or a fifth of a damped step's gain if that is more.

        Beside a singularity, as of sqrt(x) at 0, a huge curvature hides what there is to gain from
        Newton's step. J'J does not have that curvature.
        """
        damping = [self.sums.rss / (width * width) for width in self.widths]
        damped = restricted(with_diagonal(self.sums.gram, damping), self.free)
        return at_least(damped.inverse_form(self._descent) * (2 * _MARGIN), self._newton_gain)

    def _rounding_floor(self) -> Expr:
        """Return the gain that the rounding of the model's values and the unknowns can feign."""
        floor = residual_rounding(self.state) * residual_rounding(self.state)
        for i in filter(self.state.scales.is_narrow, self.state.model.nonlinear):
            spacing = self.x[i] * _SPACING
            floor += self.sums.gram[i][i] * spacing * spacing
        return floor

    def _has_true_curvature(self) -> Expr:
        """Return the flag that no weak pivot of the Hessian comes from the residuals alone."""
        gram = self.sums.gram
        pivots = restricted(self.sums.hessian, self.free).pivots
        gram_pivots = restricted(gram, self._effects(gram)).pivots
        flag = ONE
        for pivot, shown, scale in zip(
            pivots, gram_pivots, masked(diagonal(gram), self.free), strict=True
        ):
            if_weak = only_if(greater(shown, pivot * _LEAST_SHOWN), flag)
            flag = select(greater(pivot, scale * _WEAK_PIVOT), flag, if_weak)
        return flag

    def _effects(self, *matrices: Matrix) -> list[Expr]:
        """Return a flag for each unknown that changes the model, by these matrices' diagonals.

        A limit can rob an unknown of its effect, as a term of size 0 does its rate.
        """
        if not self.state.model.curves.is_limited:
            return [ONE] * len(self.x)
        least = self.state.row("LEVEL") * self.state.row("LEVEL") * _NO_EFFECT
        flags = []
        for i, width in enumerate(self.widths):
            curvature = sum((call("abs", matrix[i][i]) for matrix in matrices), ZERO)
            flags.append(select(less(curvature * width * width, least), 0, 1))
        return flags

    def _variances(self, basis: np.ndarray) -> list[Expr]:
        """Return the variances of `basis` times x, from s^2 inverse(J'J) as curve_fit does.

        They are infinite where J'J is singular, and for an unknown that has no effect.
        """
        gram, effects = self.sums.gram, self._effects(self.sums.gram)
        is_regular = is_definite(gram, effects, gram, LEAST_PIVOT / 100)
        noise_variance = select(is_set(is_regular), self._noise_variance, INFINITY)
        factors = restricted(gram, effects)
        inverses = factors.inverse_diagonal()
        for i in np.flatnonzero(np.count_nonzero(basis, axis=1) > 1):
            inverses[i] = factors.inverse_form([number(entry) for entry in basis[i]])
        return [
            select(greater(inverse * has_effect, 0), inverse * noise_variance, INFINITY)
            for inverse, has_effect in zip(inverses, effects, strict=True)
        ]

    def _is_trusted(self, trust: Trust) -> Expr:
        """Return the flag that this is a minimum with a plausible misfit and small errors."""
        unit, span = self.state.row("UNIT"), self.state.row("RANGE")
        # In a curve that is fainter than any in training, the usual noise could hide a bad fit.
        from_noise = only_if(greater(span, unit * trust.ranges[0]), unit * unit * trust.rss)
        plausible_rss = at_least(from_noise, span * span * trust.safe_misfit)
        most_variance = select(is_set(self.is_off_the_limits), *trust.relative_variances)
        is_sure = only_if(less(self.relative_variance, most_variance), self._has_converged)
        return only_if(less(self.sums.rss, plausible_rss), is_sure)
