"""The pool, in which each lane descends on its own curve: from its start, a limit or a restart."""

from math import sqrt

from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED
from stepsmith._goals.fitter.guard.curve import NO_FIT
from stepsmith._goals.fitter.guard.driver.work import (
    BEST_RSS,
    COVARIANCE,
    HAS_PAYING_RESTART,
    INPUT_PLANES,
    IS_PLAUSIBLE,
    IS_TRUSTED,
    LOWER,
    NEWTON_GAIN,
    PAYS,
    POINTS,
    RELATIVE_VARIANCE,
    RESTART_COUNT,
    RESTARTS,
    RSS,
    SIGNAL_RSS,
    START,
    STATUS,
    TOLERANCE,
    TRIAL,
    UNKNOWNS,
    UPPER,
    Work,
    X,
    advance,
    sums,
    trust,
)
from stepsmith._goals.fitter.guard.driver.writing import write_fit, write_nothing
from stepsmith._program.form.words import (
    each,
)

MOST_ROUNDS = 200  # of Levenberg-Marquardt from one start
# A pinned descent, or a restart of a curve that shows no signal, ends after so many rounds unless
# it leads by then. More find a few more minima, and spend as much longer on every curve of mere
# noise.
PINNED_ROUNDS = 12
HOPELESS_ROUNDS = 3
# A limit is tried within so many standard errors of a fit, and further where those exceed the
# unknowns' widths, since they then say little. A longer reach finds more minima, and is slower.
REACH = 4.0
CONFIRMATIONS = 2  # restarts that come back to a plausible minimum, after which no more are made
NO_PIN = -1


def has_converged(w: Work, j: int) -> bool:
    """Return whether the curve in lane j of the pool has a fit that has converged."""
    return w.best[j] < NO_FIT and w.status[w.curve[j]] < NOT_CONVERGED


def begin_descent(w: Work, j: int, start: int, patience: int) -> None:
    """Let lane j of the pool descend from the point in the rows at `start`."""
    for k in range(UNKNOWNS):
        value = w.pool[start + k, j]
        value = value if abs(value) < NO_FIT else w.pool[START + k, j]
        w.pool[X + k, j] = value
        w.pool[TRIAL + k, j] = value
    w.pool[RSS, j] = NO_FIT
    # A descent that cannot beat the best fit may still be the first to converge there.
    w.pool[BEST_RSS, j] = w.best[j] if has_converged(w, j) else NO_FIT
    w.rounds[j] = 0
    w.patience[j] = patience


def is_worth_trying(w: Work, j: int, attempt: int) -> bool:
    """Return whether the curve in lane j should make this attempt at a lower minimum.

    Attempts 2k and 2k + 1 pin unknown k to its lower and its upper limit, and the restarts follow.
    A *plausible* fit, whose misfit the noise explains, skips those that did not repay their rounds
    in a study's training, for which PAYS is 0. Any other fit skips none.
    """
    return PAYS[attempt] > 0 or not w.is_plausible[j]


def restart(w: Work, j: int) -> None:
    """Let lane j of the pool descend from its next start, or free it if there is none."""
    while w.tried[j] < RESTART_COUNT and not is_worth_trying(w, j, 2 * UNKNOWNS + w.tried[j]):
        w.tried[j] += 1
    w.is_busy[j] = w.tried[j] < RESTART_COUNT and w.confirmed[j] < CONFIRMATIONS
    if w.is_busy[j]:
        is_hopeless = w.best[j] >= w.pool[SIGNAL_RSS, j]
        patience = HOPELESS_ROUNDS if is_hopeless else MOST_ROUNDS
        begin_descent(w, j, RESTARTS + UNKNOWNS * w.tried[j], patience)
        w.tried[j] += 1


def hand_over(w: Work, j: int) -> None:
    """Move a curve that waits in the block to lane j of the pool."""
    w.left -= 1
    lane = w.unsettled[w.left]
    for k in range(1 + INPUT_PLANES):
        for i in each(POINTS):
            w.pool_y[k, i, j] = w.block_y[k, i, lane]
    for row in each(X):
        w.pool[row, j] = w.block[row, lane]
    w.curve[j] = w.loaded[lane]
    w.tried[j] = 0
    w.confirmed[j] = 0
    w.pinned_row[j] = NO_PIN
    w.is_restarting[j] = w.is_from_the_queue
    if w.is_from_the_queue:
        for row in each(RESTART_COUNT * UNKNOWNS):
            w.pool[RESTARTS + row, j] = w.block[RESTARTS + row, lane]
        w.best[j] = w.loaded_best[lane]
        w.is_plausible[j] = w.loaded_plausible[lane]
        restart(w, j)
    else:
        w.best[j] = NO_FIT
        w.is_plausible[j] = False
        w.is_busy[j] = True
        w.newcomers += 1
        begin_descent(w, j, TRIAL, MOST_ROUNDS)


def record_descent(w: Work, j: int) -> bool:
    """Write the fit in lane j if it is the curve's best, and return whether it is trusted too.

    Misfits within half the tolerance of each other tie. Then the earlier fit stays, unless only the
    later one has converged.
    """
    rss = w.pool[RSS, j]
    gain = w.pool[NEWTON_GAIN, j]
    tie = 0.5 * w.pool[TOLERANCE, j]
    is_first_to_converge = w.pool[STATUS, j] < NOT_CONVERGED and not has_converged(w, j)
    is_best = rss < NO_FIT and rss < w.best[j] * (1 + (tie if is_first_to_converge else -tie))
    if is_best:
        write_fit(w, w.curve[j], w.pool, j)
        w.best[j] = rss
        w.is_plausible[j] = w.pool[IS_PLAUSIBLE, j] > 0
        w.confirmed[j] = 0
    elif not w.best[j] < NO_FIT:
        write_nothing(w, w.curve[j], NOT_CONVERGED)
    elif w.is_plausible[j] and abs(rss - gain - w.best[j]) < gain + tie * rss and gain < rss:
        w.confirmed[j] += 1
    is_trusted = is_best and w.pool[IS_TRUSTED, j] > 0
    if is_best and not is_trusted:
        for k in range(UNKNOWNS):
            w.anchor[k, j] = w.pool[X + k, j]
            variance = w.pool[COVARIANCE + (k * (k + 3) >> 1), j]
            w.reach[k, j] = REACH * sqrt(variance * (1 + w.pool[RELATIVE_VARIANCE, j]))
    return is_trusted


def pin_next_limit(w: Work, j: int) -> None:
    """Begin a descent with an unknown pinned to the next limit near the best fit, if any."""
    while w.tried[j] < 2 * UNKNOWNS and w.pinned_row[j] == NO_PIN:
        k = w.tried[j] >> 1
        is_lower = w.tried[j] % 2 == 0
        is_wanted = is_worth_trying(w, j, w.tried[j])
        w.tried[j] += 1
        limit = w.pool[(LOWER if is_lower else UPPER) + k, j]
        distance = abs(limit - w.anchor[k, j])
        is_near = distance < w.reach[k, j] and distance < NO_FIT
        if is_wanted and is_near and distance > 0:
            w.pinned_row[j] = (UPPER if is_lower else LOWER) + k
            w.unpinned[j] = w.pool[w.pinned_row[j], j]
            w.pool[w.pinned_row[j], j] = limit
            for i in range(UNKNOWNS):
                w.pool[X + i, j] = limit if i == k else w.anchor[i, j]
            begin_descent(w, j, X, PINNED_ROUNDS)


def leave_first_turn(w: Work, j: int, needs_restarts: bool) -> None:
    """Free lane j from a curve that has had no restarts, and queue the curve if it needs them."""
    w.is_busy[j] = False
    w.newcomers -= 1
    if needs_restarts:
        w.queue[w.queued] = w.curve[j]
        w.queue_best[w.queued] = w.best[j]
        w.queue_plausible[w.queued] = w.is_plausible[j]
        w.queued += 1


def conclude(w: Work, j: int) -> None:
    """End the descent in lane j, and begin the curve's next one if it needs another."""
    is_trusted = False
    if w.pinned_row[j] == NO_PIN:
        is_trusted = record_descent(w, j)
    else:
        w.pool[w.pinned_row[j], j] = w.unpinned[j]
        w.pinned_row[j] = NO_PIN
        # A pinned point is no fit. If it is lower, a free descent goes on from it.
        if w.pool[RSS, j] < w.best[j]:
            begin_descent(w, j, X, MOST_ROUNDS)
            return
    if w.is_restarting[j]:
        w.is_busy[j] = False
        if not is_trusted:
            restart(w, j)
    elif is_trusted:
        leave_first_turn(w, j, False)
    else:
        if w.best[j] < w.pool[SIGNAL_RSS, j]:
            pin_next_limit(w, j)
        if w.pinned_row[j] == NO_PIN:
            leave_first_turn(w, j, HAS_PAYING_RESTART or not w.is_plausible[j])


def advance_pool(w: Work) -> None:
    """Take one round of Levenberg-Marquardt in the pool."""
    sums(w.pool, w.pool_y, w.shared)
    advance(w.pool, w.pool_y, w.shared)
    trust(w.pool, w.pool_y, w.shared)
