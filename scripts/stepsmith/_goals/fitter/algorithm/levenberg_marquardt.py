"""One round of Levenberg-Marquardt, as a stage. It serves the curves that the course leaves.

A round evaluates the trial point, keeps the better of that and the old point, and proposes the next
trial. The step p solves

    (B + damping * rss * diag(1/width^2)) p = J'r,

where B is J'J, or the exact Hessian near a minimum. The damping thus acts on a step's size against
the unknowns' widths, and well-determined directions hardly feel it. It is updated from the ratio of
the actual to the predicted reduction (Marquardt, 1963; Nocedal and Wright, "Numerical
Optimization", section 10.3).

A step that fails is tried once more with the linear unknowns solved for anew. That follows a curved
valley as variable projection does (Golub and Pereyra, 1973).
"""

from collections.abc import Sequence
from typing import NamedTuple

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    flag_of,
    greater,
    is_set,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.convergence import (
    LEAST_PIVOT,
    ConvergenceTest,
    Trust,
    residual_rounding,
)
from stepsmith._goals.fitter.algorithm.matrices import (
    diagonal,
    either,
    flattened,
    is_definite,
    predicted_reduction,
    with_diagonal,
)
from stepsmith._goals.fitter.algorithm.model import Sums
from stepsmith._goals.fitter.algorithm.plan import NO_FIT
from stepsmith._goals.fitter.algorithm.stage import Stage, dot
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._goals.fitter.algorithm.steps import linear_step
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED

_FIRST_DAMPING = 0.1
_LEAST_DAMPING = 1e-12
_NEAR = 0.05  # a step that gains less than this share of the sum of squares is followed by Newton's
_STALLED = 1e-9  # of the tolerance: a descent ends once its next step would gain less


class _Proposal(NamedTuple):
    """A damped step.

    Attributes:
        curvature: the model's curvature along the step, in the units of the damping. A damping
            that is much smaller would leave the step as it is.
    """

    end: list[Expr]
    predicted_reduction: Expr
    curvature: Expr


def advance(state: State, trust: Trust) -> Stage:
    """Return the stage that takes one round."""
    trial, old = state.rows("TRIAL"), state.kept
    at_trial = state.sums_inside(trial)
    reduction = _actual_reduction(state, old, at_trial)
    is_better = greater(reduction, 0)
    x = [select(is_better, a, b) for a, b in zip(trial, state.rows("X"), strict=True)]
    kept = [select(is_better, a, b) for a, b in zip(at_trial.flat, old.flat, strict=True)]
    sums = Sums.of(kept, state.model.size)
    test = ConvergenceTest(state, x, sums)

    is_first = flag_of(greater(old.rss, NO_FIT / 2))  # the driver begins a descent with NO_FIT
    damping = select(is_set(is_first), _FIRST_DAMPING, _updated_damping(state, reduction))
    step = _damped_step(state, x, sums, test.free, damping, reduction)
    is_moving = flag_of(greater(step.predicted_reduction, sums.rss * (_STALLED * state.tolerance)))

    retry, regained = _with_linear_unknowns_solved(state, trial, at_trial)
    retries = _is_worth_a_retry(state, reduction, regained, at_trial.rss, is_first)
    # A retry repeats the last step, so the damping stays. The first point had no step.
    repeats_a_step = greater(retries, is_first)
    predicted_for_retry = select(is_set(is_first), regained, state.row("PREDICTED_REDUCTION"))
    goes_on = only_if(less(sums.rss, NO_FIT), at_least(is_moving, retries))
    results: dict[str, Expr | Sequence[Expr]] = {
        "X": x,
        "DESCENT": sums.descent,
        "GRAM": flattened(sums.gram),
        "HESSIAN": flattened(sums.hessian),
        "TRIAL": [select(is_set(retries), a, b) for a, b in zip(retry, step.end, strict=True)],
        "DAMPING": select(repeats_a_step, state.row("DAMPING"), damping),
        "PREDICTED_REDUCTION": select(
            is_set(retries), predicted_for_retry, step.predicted_reduction
        ),
        "CURVATURE": select(repeats_a_step, state.row("CURVATURE"), step.curvature),
        "IS_OVER": select(less(test.status, NOT_CONVERGED), 1, ONE - goes_on),
    }
    note = "One round of Levenberg-Marquardt: tries TRIAL, keeps the better point, and tests it."
    return state.stage("advance", note, test.results(trust) | results)


def _actual_reduction(state: State, old: Sums, new: Sums) -> Expr:
    """Return how far the sum of squares has fallen, or NaN if a new slope is not finite.

    A gain below the rounding of the sum of squares cannot be seen, though the slopes still show the
    way. That rounding is added, so such a step is taken.
    """
    slopes = sum(diagonal(new.gram), ZERO)
    zero_if_finite = call("-", slopes, slopes)
    reduction = old.rss - (new.rss + zero_if_finite)
    return reduction + residual_rounding(state) * call("sqrt", old.rss)


def _updated_damping(state: State, reduction: Expr) -> Expr:
    """Return the damping for the next step, from how well the last one's gain was predicted.

    It falls after a gain above 3/4 of the prediction, rises after one below 1/4, and rises further
    after a loss. A rise adds the curvature, so that the very next step is shorter.
    """
    damping, curvature = state.row("DAMPING"), state.row("CURVATURE")
    predicted = state.row("PREDICTED_REDUCTION")
    if_fair = select(greater(reduction, predicted * 0.75), damping * 0.1, damping)
    if_gained = select(greater(reduction, predicted * 0.25), if_fair, damping + curvature * 0.5)
    if_lost = damping * 2 + curvature * 2
    return select(greater(reduction, 0), at_least(if_gained, _LEAST_DAMPING), if_lost)


def _damped_step(
    state: State,
    x: Sequence[Expr],
    sums: Sums,
    free: Sequence[Expr],
    damping: Expr,
    reduction: Expr,
) -> _Proposal:
    """Return the step from x. `reduction` is what the last step gained."""
    scales = [sums.rss / (width * width) for width in state.widths(x)]
    added = [damping * scale for scale in scales]
    uses_hessian = flag_of(less(reduction, sums.rss * _NEAR))
    uses_hessian *= is_definite(with_diagonal(sums.hessian, added), free, sums.gram, LEAST_PIVOT)
    matrix = either(uses_hessian, sums.hessian, sums.gram)
    # The second term keeps the matrix regular where the sum of squares, and so the damping, is 0.
    floors = [
        more + own * LEAST_PIVOT for more, own in zip(added, diagonal(sums.gram), strict=True)
    ]
    end = state.bounded_step(x, with_diagonal(matrix, floors), sums.descent, free)
    step = [after - before for after, before in zip(end, x, strict=True)]
    predicted = call("abs", predicted_reduction(matrix, sums.descent, step))
    return _Proposal(end, predicted, predicted / dot(scales, (move * move for move in step)))


def _with_linear_unknowns_solved(
    state: State, trial: Sequence[Expr], sums: Sums
) -> tuple[list[Expr], Expr]:
    """Return the trial point with its best linear unknowns, and what those take off its misfit."""
    point = linear_step(state, trial, sums)
    step = [after - before for after, before in zip(point, trial, strict=True)]
    return point, predicted_reduction(sums.gram, sums.descent, step)


def _is_worth_a_retry(
    state: State, reduction: Expr, regained: Expr, trial_rss: Expr, is_first: Expr
) -> Expr:
    """Return the flag that the trial point should be tried again with its best linear unknowns.

    After a loss it should, if that turns the loss into a tenth of the predicted gain. At the start
    of a descent it should, if that gains much.
    """
    if not state.model.linear:
        return ZERO
    helps_the_start = is_first * flag_of(greater(regained, trial_rss * _NEAR))
    saves_the_step = flag_of(greater(reduction + regained, state.row("PREDICTED_REDUCTION") * 0.1))
    return select(
        less(reduction, 0), saves_the_step, only_if(greater(reduction, 0), helps_the_start)
    )
