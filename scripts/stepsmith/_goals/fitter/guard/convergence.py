"""The test that gives a fit its status and its standard errors.

An unknown's *width* is the size of a change in it that counts as large. It is the distance over
which the model's slope changes by as much as it is, |df/dx| / |d²f/dx²|: about the width of a peak
for its place, and about its own size for a rate. For an unknown that the model is linear in, it is
the change that moves the curve by some times its range. So no unit and no origin matters.

A point has *converged* if, over the unknowns that no limit holds:

- the exact Hessian is positive definite;
- Newton's step is short against the widths, and stays clear of any kink;
- that step would gain less than a tenth of the tolerance.

That makes it a local minimum. Where a standard error exceeds its unknown's width, `rss` is far from
quadratic. On a flat shoulder, or just off the floor of a curved valley, Newton's step then predicts
a small gain although no minimum is near. Such a point must predict a million times less. That costs
a step or two at a true minimum, where Newton's method converges quadratically. The little distance
that is then left to the valley's floor can still make the Hessian definite, so a weak curvature
counts only if J'WJ shows it too.

Every comparison is false for a NaN, so each is written in the direction in which a NaN fails.
"""

from math import inf, sqrt

from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._goals.fitter.guard.cholesky import factor, invert, is_definite, solve
from stepsmith._goals.fitter.guard.curve import NO_FIT, Curve
from stepsmith._program.form.words import SET_BY_READER

UNKNOWNS = IS_LINEAR = HAS_KINKS = SET_BY_READER

LEAST_PIVOT = 1e-13  # of the diagonal of J'WJ; rounding alone can give a smaller one
TINY = 1e-290  # about the least size whose products do not underflow
MARGIN = 0.1  # of the tolerance, since the quadratic model may underestimate the gain
STRICT_MARGIN = 1e-7  # the same, where the curve hardly determines some unknown
WEAK_PIVOT = 1e-4  # of the diagonal; far above what the strict margin lets a valley's wall feign
LEAST_SHOWN = 0.01  # the share of a weak pivot that J'WJ must have
SHORT = 0.02  # of a width; along an endless valley, Newton's steps stay longer
LINEAR_WIDTH = 3.0  # in ranges of the curve; a step may trust the model far in a linear unknown
ROUNDING = 1e-14  # of the model's values, relative to the curve's largest
SPACING = 2.0**-52  # of doubles, relative, at most
NO_EFFECT = 1e-30  # of the squared curve: a change of one width that does less has no effect


def clipped(c: Curve, k: int, value: float) -> float:
    """Return the nearest value of unknown k within its limits."""
    raised = c.lower[k] if value < c.lower[k] else value
    return c.upper[k] if raised > c.upper[k] else raised


def is_held(c: Curve, k: int, value: float, descent: float) -> bool:
    """Return whether unknown k lies on a limit, and the way down does not lead inwards."""
    is_free_below = value > c.lower[k] or (descent > 0 and value < c.upper[k])
    is_free_above = value < c.upper[k] or descent < 0
    return not (is_free_below and is_free_above)


def find_widths(c: Curve) -> None:
    """Find each unknown's stiffness, and whether it has any effect on the model."""
    per_misfit = 1 / (LINEAR_WIDTH * LINEAR_WIDTH * (c.information * c.range * c.range + c.rss))
    least = NO_EFFECT * c.information * c.level * c.level
    for k in range(UNKNOWNS):
        own = c.gram[k, k]
        c.stiffness[k] = own * per_misfit
        if not IS_LINEAR[k] > 0:
            c.stiffness[k] += c.bend[k] / own if own > TINY else 0
        c.has_effect[k] = not own + abs(c.hessian[k, k]) < least * c.stiffness[k] + TINY


def widen(c: Curve) -> None:
    """Make each width at least as long as a move that has left the model's curvature as it was.

    Near the minimum of c^2 the slope vanishes, and the width with it. At one point that looks just
    like a flat shoulder. But along a shoulder the curvature fades too, and here it stays.
    """
    for k in range(UNKNOWNS):
        if not IS_LINEAR[k] > 0:
            squared = c.steady_move[k] * c.steady_move[k]
            c.stiffness[k] = 1 / squared if squared * c.stiffness[k] > 1 else c.stiffness[k]


def find_free_unknowns(c: Curve) -> None:
    """Find the unknowns that a step may move.

    A limit can rob an unknown of its effect, as a term of size 0 does its rate. So while a limit
    holds one unknown, those without an effect are held too.
    """
    c.is_off_the_limits = True
    for k in range(UNKNOWNS):
        c.is_free[k] = not is_held(c, k, c.x[k], c.descent[k])
        c.is_off_the_limits = c.is_off_the_limits and c.is_free[k]
    for k in range(UNKNOWNS):
        c.is_free[k] = c.is_free[k] and (c.is_off_the_limits or c.has_effect[k])


def find_covariance(c: Curve) -> None:
    """Find the covariance, from the inverse of J'WJ as SciPy's curve_fit does.

    It is infinite where that matrix is singular, and for an unknown that has no effect.
    """
    factor(c, c.gram, c.has_effect)
    invert(c, c.covariance)
    is_regular = is_definite(c, c.has_effect, 0.01 * LEAST_PIVOT) and c.dispersion < NO_FIT
    for i in range(UNKNOWNS):
        c.gram_pivots[i] = c.pivots[i]
        for k in range(i + 1):
            is_finite = is_regular and c.has_effect[i] and c.has_effect[k]
            c.covariance[i, k] = c.covariance[i, k] * c.dispersion if is_finite else inf


def relative_variance(c: Curve) -> float:
    """Return the largest squared ratio of a standard error to the distance to another minimum.

    That distance is taken to be a nonlinear unknown's width, or the way to a kink of the model.
    """
    largest = 0.0
    for k in range(UNKNOWNS):
        if not IS_LINEAR[k] > 0:
            stiffness = c.stiffness[k]
            if HAS_KINKS:
                stiffness += c.nearness[k]
            ratio = c.covariance[k, k] * stiffness
            ratio = ratio if ratio < NO_FIT else inf
            largest = ratio if ratio > largest else largest
    return largest


def rounding_floor(c: Curve) -> float:
    """Return the gain that the rounding of the model's values and of the unknowns can feign."""
    floor = c.information * (ROUNDING * c.level) * (ROUNDING * c.level)
    for k in range(UNKNOWNS):
        floor += c.gram[k, k] * (SPACING * c.x[k]) * (SPACING * c.x[k])
    return floor


def has_true_curvature(c: Curve) -> bool:
    """Return whether no weak pivot of the factored Hessian comes from the residuals alone."""
    holds = True
    for k in range(UNKNOWNS):
        is_strong = c.pivots[k] > WEAK_PIVOT * c.gram[k, k]
        is_shown = c.gram_pivots[k] > LEAST_SHOWN * c.pivots[k]
        holds = holds and (is_strong or is_shown or not c.is_free[k])
    return holds


def is_step_short(c: Curve) -> bool:
    """Return whether Newton's step is short, and goes less than half the way to any kink."""
    holds = True
    towards_kinks = 0.0
    for k in range(UNKNOWNS):
        move = c.newton_step[k]
        holds = holds and (move * move * c.stiffness[k] < SHORT * SHORT or not c.is_free[k])
        if HAS_KINKS:
            towards_kinks += abs(move) * sqrt(c.nearness[k])
    return holds and towards_kinks < 0.5


def test(c: Curve) -> None:
    """Find the status of the point x, with its covariance and Newton's step, from its widths."""
    find_free_unknowns(c)
    find_covariance(c)
    c.relative_variance = relative_variance(c)

    factor(c, c.hessian, c.is_free)
    c.is_convex = is_definite(c, c.is_free, LEAST_PIVOT)
    solve(c, c.descent, c.newton_step)
    gain = 0.0
    for k in range(UNKNOWNS):
        gain += c.descent[k] * c.newton_step[k]
    c.newton_gain = gain if c.is_convex else inf

    is_determined = c.relative_variance < 1
    allowed_gain = c.rss * c.tolerance * (MARGIN if is_determined else STRICT_MARGIN)
    # Without noise, rounding is all that is left, and no share of it can be gained.
    gains_little = c.newton_gain < allowed_gain + rounding_floor(c) and c.rss < NO_FIT
    is_minimum = gains_little and is_step_short(c) and (is_determined or has_true_curvature(c))
    c.status = AT_A_LIMIT
    c.status = CONVERGED if c.is_off_the_limits else c.status
    c.status = c.status if is_minimum else NOT_CONVERGED


def keep_trial(c: Curve, is_kept: bool) -> None:
    """Make the trial point the best one, with its sums, where `is_kept` holds."""
    c.rss = c.trial_rss if is_kept else c.rss
    c.information = c.trial_information if is_kept else c.information
    c.dispersion = c.trial_dispersion if is_kept else c.dispersion
    for i in range(UNKNOWNS):
        c.x[i] = clipped(c, i, c.trial[i]) if is_kept else c.x[i]
        c.descent[i] = c.trial_descent[i] if is_kept else c.descent[i]
        if not IS_LINEAR[i] > 0:
            c.bend[i] = c.trial_bend[i] if is_kept else c.bend[i]
        if HAS_KINKS:
            c.nearness[i] = c.trial_nearness[i] if is_kept else c.nearness[i]
        for k in range(i + 1):
            c.gram[i, k] = c.trial_gram[i, k] if is_kept else c.gram[i, k]
            c.hessian[i, k] = c.trial_hessian[i, k] if is_kept else c.hessian[i, k]


def check(c: Curve) -> None:
    """Test the point at which the course has ended. `trial` is where to go on, if need be."""
    keep_trial(c, True)
    find_widths(c)
    test(c)
    is_usable = c.newton_gain < c.rss
    for k in range(UNKNOWNS):
        c.trial[k] = clipped(c, k, c.x[k] + c.newton_step[k]) if is_usable else c.x[k]
