"""The loop that keeps the pool full until every curve is fitted, and the exported function."""

from stepsmith._goals.fitter.guard.driver.blocks import load_new_curves, load_queued_curves
from stepsmith._goals.fitter.guard.driver.pool import MOST_ROUNDS, advance_pool, conclude, hand_over
from stepsmith._goals.fitter.guard.driver.work import HAS_SATURATION, IS_OVER, LANES, RSS, Work
from stepsmith._goals.fitter.guard.driver.writing import mark_saturated
from stepsmith._program.form.words import (
    Doubles,
    GivenDoubles,
    Size,
    Truths,
    Wholes,
)


def fill_lane(w: Work, j: int) -> None:
    """Give an idle lane of the pool a curve, if there is one. Blocks are loaded as need be."""
    while not w.is_busy[j] and w.stop[0] == 0:
        # The last curves wait for each other, since a block takes as long for one as for all.
        is_last_block = w.following == w.n and w.newcomers == 0 and w.queued > 0
        if w.left > 0:
            hand_over(w, j)
        elif w.queued >= LANES or is_last_block:
            load_queued_curves(w)
        elif w.following < w.n:
            load_new_curves(w)
        else:
            break


def fit_curves(w: Work) -> None:
    """Fit every curve. The pool takes a round only when it is full, or no curve is left for it."""
    is_working = True
    while is_working and w.stop[0] == 0:
        is_working = False
        for j in range(LANES):
            if not w.is_busy[j]:
                fill_lane(w, j)
            is_working = is_working or w.is_busy[j]
        if is_working:
            advance_pool(w)
            for j in range(LANES):
                w.rounds[j] += 1
                is_behind = w.rounds[j] >= w.patience[j] and w.pool[RSS, j] >= w.best[j]
                is_over = w.pool[IS_OVER, j] > 0 or is_behind or w.rounds[j] == MOST_ROUNDS
                if w.is_busy[j] and is_over:
                    conclude(w, j)
    if HAS_SATURATION:
        mark_saturated(w)


def fit_everything(
    w: Work,
    n: Size,
    y: GivenDoubles,
    inputs: GivenDoubles,
    shared: GivenDoubles,
    stop: Wholes,
    x: Doubles,
    status: Wholes,
    errors: Doubles,
    rss: Doubles,
    covariance: Doubles,
    has_signal: Truths,
) -> None:
    """Fit n curves, with all their results. The work must hold zeros."""
    w.n = n
    w.y = y
    w.inputs = inputs
    w.shared = shared
    w.stop = stop
    w.x = x
    w.status = status
    w.errors = errors
    w.rss = rss
    w.covariance = covariance
    w.has_signal = has_signal
    w.wants_errors = True
    w.wants_rss = True
    fit_curves(w)
