"""One round of Levenberg-Marquardt.

A round takes the sums at the trial point, keeps the better of that and the old point, and proposes
the next trial. The step p solves

    (B + damping * rss * diag(1/width^2)) p = J'r,

where B is J'WJ, or the exact Hessian near a minimum. The damping thus acts on a step's size against
the unknowns' widths (`convergence.py`), and well-determined directions hardly feel it. It is
updated from the ratio of the actual to the predicted reduction (Marquardt, 1963; Nocedal and
Wright, "Numerical Optimization", section 10.3).

A step that fails is tried once more with the linear unknowns solved for anew. That follows a curved
valley as variable projection does (Golub and Pereyra, 1973).

With IS_ROUGH, the same round runs in single precision, with no Hessian and no test. That is several
times as fast, and brings most curves so near their minimum that one exact round settles them.
"""

from math import inf, sqrt

from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED
from stepsmith._goals.fitter.guard.cholesky import factor, quadratic_gain, row_product, solve
from stepsmith._goals.fitter.guard.convergence import (
    LEAST_PIVOT,
    MARGIN,
    ROUNDING,
    TINY,
    clipped,
    find_free_unknowns,
    find_widths,
    is_held,
    keep_trial,
    rounding_floor,
    test,
    widen,
)
from stepsmith._goals.fitter.guard.curve import NO_FIT, Curve
from stepsmith._program.form.words import SET_BY_READER

UNKNOWNS = IS_LINEAR = IS_ROUGH = SET_BY_READER

FIRST_DAMPING = 0.1  # less makes a good start converge sooner, and a poor one leap into the wild
LEAST_DAMPING = 1e-60
NEAR = 0.05  # a step uses the true curvature once it would gain less than this share of `rss`
ROUGH_MARGIN = 10.0  # tolerances; a rough step that gains less is the last, and is not tried
# A descent ends after so many rounds that gain nothing within the tolerance. Fewer would cut off
# Newton's last steps, and more would waste rounds on a curve whose unknown runs away.
MOST_IDLE_ROUNDS = 6.0
SETTLED = 0.02  # of the noise's variance: below this gain, the end of a descent can be foreseen
STEADY = 0.02  # a smaller relative change of the model's curvature counts as none
TOWARDS_A_FAR_LIMIT = 0.9  # the share of the way that one step may go


def actual_reduction(c: Curve) -> float:
    """Return how far `rss` has fallen, or NaN if a new slope is not finite.

    A gain below the rounding of `rss` cannot be seen, though the slopes still show the way. That
    rounding is added, so such a step is taken.
    """
    slopes = 0.0
    for k in range(UNKNOWNS):
        slopes += c.trial_gram[k, k]
    rounding = ROUNDING * c.level * sqrt(c.trial_information * c.trial_rss)
    return c.rss - (c.trial_rss + (slopes - slopes)) + rounding


def project(c: Curve) -> float:
    """Put the trial point with its best linear unknowns into `projected`, and return the gain."""
    for i in range(UNKNOWNS):
        c.is_moved[i] = False
        if IS_LINEAR[i] > 0:
            has_effect = c.trial_gram[i, i] > TINY
            c.is_moved[i] = has_effect and not is_held(c, i, c.trial[i], c.trial_descent[i])
        # The others get zeros, so that it does no harm if their sums are not finite.
        c.right[i] = 0
        for k in range(i + 1):
            c.matrix[i, k] = 0
            if IS_LINEAR[i] > 0 and IS_LINEAR[k] > 0:
                c.right[i] = c.trial_descent[i]
                c.matrix[i, k] = c.trial_gram[i, k]
        c.matrix[i, i] *= 1 + LEAST_PIVOT
    factor(c, c.matrix, c.is_moved)
    solve(c, c.right, c.step)
    for k in range(UNKNOWNS):
        c.projected[k] = c.trial[k]
        if IS_LINEAR[k] > 0:
            c.projected[k] = clipped(c, k, c.trial[k] + c.step[k])
            c.step[k] = c.projected[k] - c.trial[k]
    return quadratic_gain(c.matrix, c.right, c.step)


def updated_damping(c: Curve, reduction: float) -> float:
    """Return the damping for the next step, from how well the last one's gain was predicted.

    It falls after a gain above 3/4 of the prediction, rises after one below 1/4, and rises further
    after a loss. A rise adds the curvature along the last step, so that the very next one is
    shorter. After a very short step it falls by more, since on a plateau it would take long to fall
    as far as the slopes have.
    """
    predicted = c.predicted_reduction
    curvature = predicted / (c.rss * c.step_length * c.step_length + TINY)
    fall = c.step_length if c.step_length < 0.1 else 0.1
    if_fair = c.damping * fall if reduction > 0.75 * predicted else c.damping
    if_gained = if_fair if reduction > 0.25 * predicted else c.damping + 0.5 * curvature
    if_gained = if_gained if if_gained > LEAST_DAMPING else LEAST_DAMPING
    return if_gained if reduction > 0 else 2 * (c.damping + curvature)


def stopped(c: Curve, k: int, end: float) -> float:
    """Return where unknown k stops, on its way to `end`.

    The model may lose its slope at a limit, as exp(-t/tau) does at 0, and a descent would never
    leave it again. So a limit that is more than a width away is only approached.
    """
    stop = clipped(c, k, end)
    if not IS_LINEAR[k] > 0:
        way = stop - c.x[k]
        is_far = (end < c.lower[k] or end > c.upper[k]) and way * way * c.stiffness[k] > 1
        stop = c.x[k] + TOWARDS_A_FAR_LIMIT * way if is_far else stop
    return stop


def bounded_step(c: Curve) -> None:
    """Put the end of the step with the damped `matrix` into `end`, within the limits.

    This is one round of an active-set method. The unknowns that would cross a limit stop, and the
    others are solved for again.
    """
    for k in range(UNKNOWNS):
        c.is_moved[k] = c.is_free[k] and c.matrix[k, k] > TINY
    factor(c, c.matrix, c.is_moved)
    solve(c, c.descent, c.step)
    for k in range(UNKNOWNS):
        end = c.x[k] + c.step[k]
        crosses = end < c.lower[k] or end > c.upper[k]
        c.end[k] = stopped(c, k, end) if crosses else c.x[k]
        c.step[k] = c.end[k] - c.x[k] if crosses else 0
        c.is_moved[k] = c.is_moved[k] and not crosses
    for k in range(UNKNOWNS):
        c.right[k] = c.descent[k] - row_product(c.matrix, k, c.step)
    factor(c, c.matrix, c.is_moved)
    solve(c, c.right, c.step)
    for k in range(UNKNOWNS):
        c.end[k] = stopped(c, k, c.end[k] + c.step[k])
        c.step[k] = c.end[k] - c.x[k]


def propose(c: Curve, damping: float, uses_hessian: bool) -> None:
    """Put a damped step from x into `step` and `end`, and leave its undamped matrix in `matrix`."""
    for i in range(UNKNOWNS):
        for k in range(i + 1):
            c.matrix[i, k] = c.hessian[i, k] if uses_hessian else c.gram[i, k]
        # The last term keeps the matrix regular where `rss`, and so the damping, is 0.
        c.matrix[i, i] += damping * c.rss * c.stiffness[i] + LEAST_PIVOT * c.gram[i, i]
    bounded_step(c)
    for k in range(UNKNOWNS):
        c.matrix[k, k] = c.hessian[k, k] if uses_hessian else c.gram[k, k]


def step_length(c: Curve) -> float:
    """Return the length of `step`, in widths."""
    total = 0.0
    for k in range(UNKNOWNS):
        total += c.step[k] * c.step[k] * c.stiffness[k]
    return sqrt(total)


def cannot_win(c: Curve) -> bool:
    """Return whether this descent is seen to end no lower than an earlier one did."""
    is_settled = c.newton_gain < SETTLED * c.dispersion
    return is_settled and c.rss - 0.75 * c.newton_gain > c.best_rss


def count_idle_rounds(c: Curve, predicted: float, is_first: bool) -> None:
    """Count the rounds in a row that promise next to nothing.

    On its way off a plateau a descent gains little too, but more with each round.
    """
    is_idle = predicted < MARGIN * c.tolerance * c.rss and not predicted > 2 * c.predicted_reduction
    c.idle_rounds = c.idle_rounds + 1 if is_idle and not is_first else 0


def note_steady_moves(c: Curve, is_kept: bool, is_first: bool) -> None:
    """Keep each unknown's longest move since the model's curvature along it last changed."""
    for k in range(UNKNOWNS):
        if not IS_LINEAR[k] > 0:
            move = abs(c.trial[k] - c.x[k])
            longest = move if move > c.steady_move[k] else c.steady_move[k]
            is_steady = abs(c.trial_bend[k] - c.bend[k]) < STEADY * c.bend[k]
            if_kept = longest if is_steady else 0
            c.steady_move[k] = if_kept if is_kept else c.steady_move[k]
            c.steady_move[k] = 0 if is_first else c.steady_move[k]


def end_rough_descent(c: Curve, predicted: float) -> None:
    """End the descent at `end` if that step promises little, or at x if it is not finite."""
    least = ROUGH_MARGIN * c.tolerance * c.rss + rounding_floor(c)
    is_last = predicted < least and c.rss < NO_FIT and not c.is_over
    for k in range(UNKNOWNS):
        c.x[k] = c.end[k] if is_last else c.x[k]
    c.is_over = c.is_over or not (predicted > least and c.rss < NO_FIT)


def advance(c: Curve) -> None:
    """Take one round of Levenberg-Marquardt: keep the better point, test it, and propose a step."""
    is_first = c.rss > 0.5 * NO_FIT  # the driver begins a descent with NO_FIT
    reduction = actual_reduction(c)

    # Solving for the linear unknowns is worth a round if it gains much at the start, or if it turns
    # a loss into a tenth of the predicted gain.
    regained = project(c)
    helps_the_start = is_first and reduction > 0 and regained > NEAR * c.trial_rss
    saves_the_step = reduction < 0 and reduction + regained > 0.1 * c.predicted_reduction

    if IS_ROUGH:
        # A lane that is done waits for the others, and must not move meanwhile.
        keep_trial(c, reduction > 0 and not c.is_over)
        find_widths(c)
        find_free_unknowns(c)
        c.newton_gain = inf
    else:
        note_steady_moves(c, reduction > 0, is_first)
        keep_trial(c, reduction > 0)
        find_widths(c)
        widen(c)
        test(c)

    is_near = c.newton_gain < NEAR * c.rss
    first_damping = FIRST_DAMPING * (c.newton_gain / (NEAR * c.rss) if is_near else 1)
    damping = first_damping if is_first else updated_damping(c, reduction)
    propose(c, damping, is_near)
    predicted = abs(quadratic_gain(c.matrix, c.descent, c.step))
    predicted = regained if helps_the_start else predicted
    if IS_ROUGH:
        c.is_near = predicted < NEAR * c.rss and reduction > 0
        end_rough_descent(c, predicted)
    else:
        count_idle_rounds(c, predicted, is_first)
        goes_on = c.rss < NO_FIT and c.idle_rounds < MOST_IDLE_ROUNDS and predicted > 0
        c.is_over = c.status < NOT_CONVERGED or cannot_win(c) or not (goes_on or saves_the_step)

    for k in range(UNKNOWNS):
        c.trial[k] = c.projected[k] if helps_the_start or saves_the_step else c.end[k]
    # A step that is saved counts as the same step again.
    c.damping = c.damping if saves_the_step else damping
    c.predicted_reduction = c.predicted_reduction if saves_the_step else predicted
    length = 1 if helps_the_start else step_length(c)
    c.step_length = c.step_length if saves_the_step else length
