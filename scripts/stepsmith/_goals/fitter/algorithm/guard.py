"""The stages that decide a curve's status, and Levenberg-Marquardt for the curves that fail.

A point has converged if the exact Hessian, over the unknowns that no limit holds, is positive
definite, and a Newton step is short and would gain less than a tenth of the tolerance, and a damped
Gauss-Newton step less than half. That makes it a local minimum. It is trusted to be the best one if
its misfit is plausible and its unknowns are well determined; else other starts are tried.

Where a standard error exceeds its unknown's width, the sum of squares is far from quadratic. On a
flat shoulder, or just off the floor of a curved valley, Newton's step then predicts a small gain
although no minimum is near. Such a point must predict a million times less. That costs a step or
two at a true minimum, where Newton's method converges quadratically. The little distance that is
then left to the valley's floor can still make the Hessian definite, so a weak curvature counts only
if J'J shows it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number
from stepsmith._goals.fitter.algorithm.model import Matrix, Sums
from stepsmith._goals.fitter.algorithm.plan import NO_FIT
from stepsmith._goals.fitter.algorithm.stage import (
    INFINITY,
    PEAK,
    TOTAL,
    Stage,
    Y,
    at_least,
    dot,
    where,
)
from stepsmith._goals.fitter.algorithm.state import (
    State,
    either,
    fall,
    flattened,
    is_definite,
    masked,
    restricted,
    with_diagonal,
)
from stepsmith._goals.fitter.algorithm.steps import linear_step
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._program.linear import Symmetric

_MARGIN = 0.1  # of the tolerance
_STRICT_MARGIN = 1e-7  # the same, where the curve hardly determines some unknown
_LEAST_PIVOT = 1e-13
_WEAK_PIVOT = 1e-4  # of the diagonal; far above what the strict margin lets a valley's wall feign
_LEAST_SHOWN = 0.01  # the share of a weak pivot that J'J must have
_SHORT = 0.02  # of an unknown's width; along an endless valley, Newton's steps stay longer
_ROUNDING = 1e-14  # of the model's values, relative to the curve's largest
_SPACING = 2.0**-52  # of doubles, relative, at most
_FAINTEST, _BRIGHTEST = 1e-290, 1e290
_NO_EFFECT = 1e-60
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-12
_NEAR = 0.05  # a step that gains less than this share is followed by Newton's
_STALLED = 1e-9  # of the tolerance


@dataclass(frozen=True)
class Trust:
    """
    Attributes:
        rss: the most that the noise explains, in curves whose swing, from the least point to the
            largest, lies between the `swings`.
        usual_misfit: the same over the squared swing, for curves of any brightness.
        safe_misfit: no wrong minimum was seen below this, in the same measure.
        doubts: the most that the squared relative standard error of an unknown may be: off the
            limits, and at one.
    """

    rss: float = 0.0
    swings: Sequence[float] = (0.0, 0.0)
    usual_misfit: float = 0.0
    safe_misfit: float = 0.0
    doubts: Sequence[float] = (0.0, 0.0)


def measure(state: State) -> Stage:
    top, bottom = call(PEAK, Y), -call(PEAK, -Y)
    level = at_least(top, -bottom)
    unit = call("mantissa", level) / level if state.model.is_homogeneous else ONE
    swing = (top - bottom) * unit + call(TOTAL, call("-", Y, Y))  # NaN if any point is
    swing = where(level, _FAINTEST, where(_BRIGHTEST, level, swing, 0), 0)
    results = {"UNIT": unit, "LEVEL": level * unit, "SWING": swing}
    return state.stage("measure", "The curve's size. A swing of 0 or NaN is bad data.", results)


def _rounding(state: State) -> Expr:
    """Return a bound on the norm of the rounding errors in a curve's weighted residuals."""
    return state.row("LEVEL") * (_ROUNDING * float(np.linalg.norm(state.model.root_weights)))


def _rounding_floor(state: State, x: Sequence[Expr], sums: Sums) -> Expr:
    """Return the gain that the rounding of the model's values, and of the unknowns, can feign."""
    floor = _rounding(state) * _rounding(state)
    for i in filter(state.scales.is_narrow, state.model.nonlinear):
        spacing = x[i] * _SPACING
        floor += sums.gram[i][i] * spacing * spacing
    return floor


def _acts(state: State, x: Sequence[Expr], *matrices: Matrix) -> list[Expr]:
    """0 for an unknown that a limit has robbed of its effect, as the rate of a term of size 0."""
    if not state.model.curves.is_limited:
        return [ONE] * len(x)
    least = state.row("LEVEL") * state.row("LEVEL") * _NO_EFFECT
    effects = (sum((call("abs", each[i][i]) for each in matrices), ZERO) for i in range(len(x)))
    return [where(least, e * w * w, 0, 1) for e, w in zip(effects, state.widths(x), strict=True)]


def _free(state: State, x: Sequence[Expr], sums: Sums) -> tuple[list[Expr], Expr]:
    """Which unknowns may move, and 1 if no limit holds any. If one does, those that have no effect
    are held too."""
    free, inside = state.free(x, sums.descent), ONE
    for flag in free:
        inside *= flag
    acts = _acts(state, x, sums.gram, sums.hessian)
    return [where(inside, 0.5, f, f * act) for f, act in zip(free, acts, strict=True)], inside


def _variances(state: State, x: Sequence[Expr], sums: Sums, basis: np.ndarray) -> list[Expr]:
    """Return the variances of `basis` times x, from J'J and the residuals as curve_fit does."""
    acts = _acts(state, x, sums.gram)
    noise = sums.rss * (1 / (state.model.points - state.model.size))
    noise = where(is_definite(sums.gram, acts, sums.gram, _LEAST_PIVOT / 100), 0.5, noise, INFINITY)
    gram = restricted(sums.gram, acts)
    inverses = gram.inverse_diagonal()
    for i in np.flatnonzero(np.count_nonzero(basis, axis=1) > 1):
        inverses[i] = gram.inverse_form([*map(number, basis[i])])
    return [
        where(each * act, 0, each * noise, INFINITY)
        for each, act in zip(inverses, acts, strict=True)
    ]


def _doubt(state: State, x: Sequence[Expr], sums: Sums, variances: Sequence[Expr]) -> Expr:
    """The largest squared ratio of a standard error to the distance at which another minimum may
    lie: a nonlinear unknown's width, or the way from a point to a kink of the model."""
    widths, doubt = state.widths(x), ZERO
    for i in state.model.nonlinear:
        doubt = at_least(variances[i] / (widths[i] * widths[i]), doubt)
    noise = sums.rss * (1 / (state.model.points - state.model.size))
    for kink in state.model.kinks(x):
        spread = Symmetric(sums.gram).inverse_form(kink.slopes)
        doubt = at_least(noise * kink.most(spread / (kink.gap * kink.gap + _FAINTEST)), doubt)
    return doubt


def _has_true_curvature(state: State, x: Sequence[Expr], sums: Sums, free: Sequence[Expr]) -> Expr:
    """Return 0 if a weak pivot of the Hessian comes from the residuals alone, and else 1."""
    pivots = restricted(sums.hessian, free).pivots
    shown = restricted(sums.gram, _acts(state, x, sums.gram)).pivots
    diagonal, flag = masked([row[-1] for row in sums.gram], free), ONE
    for pivot, own, entry in zip(pivots, shown, diagonal, strict=True):
        flag = where(pivot, entry * _WEAK_PIVOT, flag, where(own, pivot * _LEAST_SHOWN, flag, 0))
    return flag


def _verdict(
    state: State, trust: Trust, x: Sequence[Expr], sums: Sums
) -> tuple[dict[str, Expr | Sequence[Expr]], list[Expr]]:
    """The rows that tell of this point, and the end of Newton's step from it, if that is sound."""
    (free, inside), widths, rss = _free(state, x, sums), state.widths(x), sums.rss
    hessian, descent = restricted(sums.hessian, free), masked(sums.descent, free)
    gain, step = hessian.inverse_form(descent), hessian.solve(descent)
    is_sound = is_definite(sums.hessian, free, sums.gram, _LEAST_PIVOT)
    doubt = _doubt(state, x, sums, _variances(state, x, sums, np.eye(len(x))))
    # Beside a singularity, as of sqrt(x) at 0, a huge curvature hides what there is to gain.
    damped = with_diagonal(sums.gram, [rss / (width * width) for width in widths])
    most = at_least(restricted(damped, free).inverse_form(descent) * (2 * _MARGIN), gain)
    share = where(1, doubt, _MARGIN * state.tolerance, _STRICT_MARGIN * state.tolerance)
    # Without noise, rounding is all that is left, and no share of it can be gained.
    is_close = where(at_least(rss * share, _rounding_floor(state, x, sums)), most, 1, 0)
    converged = where(NO_FIT, rss, is_sound * is_close, 0)
    converged *= where(1, doubt, 1, _has_true_curvature(state, x, sums, free))
    for move, width in zip(step, widths, strict=True):
        converged = where(width * _SHORT, call("abs", move), converged, 0)
    for kink in state.model.kinks(x):  # the step must not come near one
        crossing = kink.most(call("abs", dot(kink.slopes, step)) * 2 - call("abs", kink.gap))
        converged = where(crossing, 0, 0, converged)
    unit, swing, faint = state.row("UNIT"), state.row("SWING"), trust.swings[0]
    noise = unit * unit * trust.rss
    plausible = at_least(where(swing, unit * faint, noise, 0), swing * swing * trust.safe_misfit)
    most_doubt = where(inside, 0.5, *trust.doubts)
    is_short = where(rss, gain, is_sound, 0)
    return {
        "RSS": rss,
        "VARIANCE": _variances(state, x, sums, state.model.centring.basis),
        "STATUS": where(converged, 0.5, where(inside, 0.5, CONVERGED, AT_A_LIMIT), NOT_CONVERGED),
        "DOUBT": doubt,
        "IS_TRUSTED": where(plausible, rss, where(most_doubt, doubt, converged, 0), 0),
    }, state.clipped([where(is_short, 0.5, a + b, a) for a, b in zip(x, step, strict=True)])


def check(state: State, trust: Trust) -> Stage:
    x = state.clipped(state.rows("X"))  # a limit may have been rounded
    verdict, trial = _verdict(state, trust, x, state.sums_inside(x))
    note = "Judges X. TRIAL is where to go on, if it is not trusted."
    return state.stage("check", note, verdict | {"X": x, "TRIAL": trial})


def advance(state: State, trust: Trust) -> Stage:
    """The damping is on each step's size against the unknowns' widths, so well-determined
    directions hardly feel it. A step that fails is tried once more with the linear unknowns solved
    for anew, which follows a curved valley as variable projection does."""
    trial, old, size = state.rows("TRIAL"), state.kept, state.model.size
    new = state.sums_inside(trial)
    slopes = sum((row[-1] for row in new.gram), ZERO)
    gained = old.rss - (new.rss + call("-", slopes, slopes))  # NaN if a slope is not finite
    # A gain below the rounding of the sum of squares cannot be seen, though the slopes still show
    # the way. Such a step is taken.
    gained += _rounding(state) * call("sqrt", old.rss)
    x = [where(gained, 0, a, b) for a, b in zip(trial, state.rows("X"), strict=True)]
    sums = Sums.of([where(gained, 0, a, b) for a, b in zip(new.flat, old.flat, strict=True)], size)
    verdict = _verdict(state, trust, x, sums)[0]

    damping, promise, stiffness = map(state.row, ("DAMPING", "PROMISE", "STIFFNESS"))
    is_first = where(old.rss, NO_FIT / 2, 1, 0)
    eased = where(gained, promise * 0.75, damping * 0.1, damping)
    eased = where(gained, promise * 0.25, eased, damping + stiffness * 0.5)
    damped = where(gained, 0, at_least(eased, _LEAST_DAMPING), damping * 2 + stiffness * 2)
    damped = where(is_first, 0.5, _FIRST_DAMPING, damped)

    springs = [sums.rss / (width * width) for width in state.widths(x)]
    free, added = _free(state, x, sums)[0], [damped * spring for spring in springs]
    is_near = where(sums.rss * _NEAR, gained, 1, 0)
    is_near *= is_definite(with_diagonal(sums.hessian, added), free, sums.gram, _LEAST_PIVOT)
    matrix = either(is_near, sums.hessian, sums.gram)
    floors = [more + row[-1] * _LEAST_PIVOT for more, row in zip(added, sums.gram, strict=True)]
    ends = state.bounded_step(x, with_diagonal(matrix, floors), sums.descent, free)
    step = [end - a for end, a in zip(ends, x, strict=True)]
    promised = call("abs", fall(matrix, sums.descent, step))
    stiffened = promised / dot(springs, (move * move for move in step))
    is_moving = where(promised, sums.rss * (_STALLED * state.tolerance), 1, 0)

    mended = linear_step(state, trial, new)
    regained = fall(new.gram, new.descent, [a - b for a, b in zip(mended, trial, strict=True)])
    mends = where(gained, 0, is_first * where(regained, new.rss * _NEAR, 1, 0), 0)
    mends = where(0, gained, where(gained + regained, promise * 0.1, 1, 0), mends)
    mends = mends if state.model.linear else ZERO
    goes_on = where(NO_FIT, sums.rss, at_least(is_moving, mends), 0)
    status = verdict["STATUS"]
    assert isinstance(status, Expr)
    results: dict[str, Expr | Sequence[Expr]] = {
        "X": x,
        "DESCENT": sums.descent,
        "GRAM": flattened(sums.gram),
        "HESSIAN": flattened(sums.hessian),
        "TRIAL": [where(mends, 0.5, a, b) for a, b in zip(mended, ends, strict=True)],
        "DAMPING": where(mends, is_first, damping, damped),
        "PROMISE": where(mends, 0.5, where(is_first, 0.5, regained, promise), promised),
        "STIFFNESS": where(mends, is_first, stiffness, stiffened),
        "IS_OVER": where(NOT_CONVERGED, status, 1, ONE - goes_on),
    }
    note = "One round of Levenberg-Marquardt: tries TRIAL, keeps the better point, and judges it."
    return state.stage("advance", note, verdict | results)
