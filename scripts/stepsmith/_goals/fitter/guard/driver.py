"""The order of a fitter's stages. This is printed as C and as NumPy, and compiled, but never run.

Curves are loaded in *blocks*, one to a lane, and all take the same *course*: the start and the few
steps that a study has found, or else a rough descent. Most are settled by the check at its end. The
others are handed over to a *pool*, where each lane runs Levenberg-Marquardt on its own curve. A
lane that is done takes the next curve, so the vectors stay full.

A minimum that is not trusted may not be the lowest. Its lane then tries the limits that lie near
it, each by a descent with one unknown pinned there. The curve then joins a *queue*. Once that can
fill a block, its curves are loaded again, get their other starts all at once, and go back to the
pool to descend from each in turn.

`_program/form/reading.py` says what these functions may hold. `curve.py` describes the rows of the
state, and `export/printing.py` gives the constants.
"""

from math import inf, nan, sqrt
from typing import Annotated, Any, TypeAlias

from stepsmith._goals.fitter.export.runtime.results import BAD_DATA, NOT_CONVERGED
from stepsmith._goals.fitter.guard.curve import NO_FIT, ROUGH_NO_FIT
from stepsmith._program.form.words import (
    SET_BY_READER,
    Doubles,
    GivenDoubles,
    Size,
    Sizes,
    Truths,
    Wholes,
    each,
    lanes,
    prefetch,
)

MOST_ROUNDS = 200  # of Levenberg-Marquardt from one start
# A block waits for its slowest curve, so the pool serves the very slow ones better.
ROUGH_ROUNDS = 14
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

LANES = UNKNOWNS = ROWS = PLANES = EARLY_PLANES = INPUT_PLANES = QUEUE_LENGTH = SET_BY_READER
GIVEN = POINTS = SET_BY_READER  # a curve's points, and those of them that are USED
USED = IS_SCALED = USES_EVERY_POINT = SET_BY_READER
# The rows of the state:
START = LOWER = UPPER = TOLERANCE = UNIT = RANGE = SIGNAL_RSS = TRIAL = X = RSS = SET_BY_READER
STATUS = RELATIVE_VARIANCE = COVARIANCE = NEWTON_GAIN = IS_TRUSTED = IS_PLAUSIBLE = SET_BY_READER
IS_OVER = IS_NEAR = BEST_RSS = RESTARTS = DRAW = DRAWS_FACTOR = PROBE = PROBE_RSS = SET_BY_READER
OWN_COUNT = OWN_ROWS = DEFAULTS = BASIS = SET_BY_READER  # places in the array `shared`
HAS_LEARNED_COURSE = SET_BY_READER
STAGES = COURSE = SET_BY_READER  # that course's length, and the number of each of its stages
FETCHED_LINES = SET_BY_READER  # cache lines of the next block that each stage asks for
RESTART_COUNT = HAS_LEARNED_RESTARTS = GROUP_PROBES = DRAWS = IS_FACTOR = SET_BY_READER
PAYS = HAS_PAYING_RESTART = SET_BY_READER  # for each limit, and then each restart: see `is_worth`
HAS_SATURATION = SATURATION = IS_CENTRED = GIVES_COVARIANCE = SET_BY_READER
Earlies: TypeAlias = Doubles  # in the precision of the course
State: TypeAlias = Doubles  # with ROWS rows and LANES lanes
# The stages. Each takes a state, its planes and `shared`; the last also takes a stage's number.
measure: Any = None
sums: Any = None
check: Any = None
advance: Any = None
trust: Any = None
rough_sums: Any = None
rough_advance: Any = None
restarts: Any = None
probe_sums: Any = None
note_start_widths: Any = None
place_probe: Any = None
rate_probe: Any = None
course_stage: Any = None


class Work:
    """All the memory of one call."""

    block: Annotated[Doubles, ROWS, LANES]
    block_y: Annotated[Doubles, PLANES, POINTS, LANES]
    early: Annotated[Earlies, ROWS, LANES]
    early_y: Annotated[Earlies, EARLY_PLANES, POINTS, LANES]
    pool: Annotated[Doubles, ROWS, LANES]
    pool_y: Annotated[Doubles, PLANES, POINTS, LANES]
    # For each lane of the block:
    loaded: Annotated[Sizes, LANES]  # the number of its curve
    loaded_best: Annotated[Doubles, LANES]  # if it comes from the queue, its best `rss` so far
    loaded_plausible: Annotated[Truths, LANES]
    unsettled: Annotated[Wholes, LANES]  # the first `left` of these lanes wait for the pool
    # For each lane of the pool:
    curve: Annotated[Sizes, LANES]
    best: Annotated[Doubles, LANES]  # the least `rss` so far, whose fit has been written
    is_plausible: Annotated[Truths, LANES]  # whether that is a minimum whose misfit noise explains
    anchor: Annotated[Doubles, UNKNOWNS, LANES]  # that fit, and how far from it limits are tried
    reach: Annotated[Doubles, UNKNOWNS, LANES]
    unpinned: Annotated[Doubles, LANES]  # the limit that a pin has replaced
    pinned_row: Annotated[Wholes, LANES]  # the row of that limit, or NO_PIN
    tried: Annotated[Wholes, LANES]  # the limits or the restarts that it has come to
    confirmed: Annotated[Wholes, LANES]
    rounds: Annotated[Wholes, LANES]  # since the last start
    patience: Annotated[Wholes, LANES]  # the rounds after which this descent must lead
    is_restarting: Annotated[Truths, LANES]
    is_busy: Annotated[Truths, LANES]
    # The curves that wait for their restarts:
    queue: Annotated[Sizes, QUEUE_LENGTH]
    queue_best: Annotated[Doubles, QUEUE_LENGTH]
    queue_plausible: Annotated[Truths, QUEUE_LENGTH]
    queued: int
    left: int
    newcomers: int  # the busy lanes that are not restarting, and so may yet join the queue
    is_from_the_queue: bool  # whether the block is
    following: Size  # the first curve that has not been loaded yet
    # The caller's arrays:
    n: Size
    y: GivenDoubles
    inputs: GivenDoubles
    shared: GivenDoubles
    stop: Wholes  # another thread ends the work early by setting its one number
    x: Doubles
    status: Wholes
    errors: Doubles
    rss: Doubles
    covariance: Doubles
    has_signal: Truths
    wants_errors: bool
    wants_rss: bool


def write_nothing(w: Work, curve: Size, status: int) -> None:
    """Write the result of a curve that has no fit."""
    for k in range(UNKNOWNS):
        w.x[curve * UNKNOWNS + k] = nan
        if w.wants_errors:
            w.errors[curve * UNKNOWNS + k] = nan
    if w.wants_rss:
        w.rss[curve] = nan
    w.status[curve] = status
    if GIVES_COVARIANCE:
        w.has_signal[curve] = False
        for k in range(UNKNOWNS * UNKNOWNS):
            w.covariance[curve * UNKNOWNS * UNKNOWNS + k] = nan


def unscaled(s: State, j: int, k: int, value: float) -> float:
    """Return a value of unknown k in the user's units."""
    return value * (1 / s[UNIT, j] if IS_SCALED[k] > 0 else 1)


def covariance_of(s: State, j: int, i: int, k: int) -> float:
    """Return the covariance of unknowns i and k, in the user's units."""
    row = i if i > k else k
    return unscaled(s, j, i, unscaled(s, j, k, s[COVARIANCE + (row * (row - 1) >> 1) + i + k, j]))


def uncentred_covariance(w: Work, s: State, j: int, i: int, k: int) -> float:
    """Return the covariance of the user's unknowns i and k, which are sums of centred ones."""
    total = 0.0
    for a in range(UNKNOWNS):
        for b in range(UNKNOWNS):
            factor = w.shared[BASIS + i * UNKNOWNS + a] * w.shared[BASIS + k * UNKNOWNS + b]
            if abs(factor) > 0:
                total += factor * covariance_of(s, j, a, b)
    return total


def write_uncentred(w: Work, curve: Size, s: State, j: int) -> None:
    """Write a fit whose unknowns are centred, in the user's unknowns."""
    for i in range(UNKNOWNS):
        value = 0.0
        for k in range(UNKNOWNS):
            value += w.shared[BASIS + i * UNKNOWNS + k] * unscaled(s, j, k, s[X + k, j])
            if GIVES_COVARIANCE:
                place = (curve * UNKNOWNS + i) * UNKNOWNS + k
                w.covariance[place] = uncentred_covariance(w, s, j, i, k)
        w.x[curve * UNKNOWNS + i] = value
        if w.wants_errors:
            variance = uncentred_covariance(w, s, j, i, i)
            w.errors[curve * UNKNOWNS + i] = sqrt(variance) if variance >= 0 else inf


def write_fit(w: Work, curve: Size, s: State, j: int) -> None:
    """Write the fit in lane j of a state, in the user's units and unknowns."""
    back = 1 / s[UNIT, j]
    if IS_CENTRED:
        write_uncentred(w, curve, s, j)
    else:
        first = curve * UNKNOWNS
        for k in range(UNKNOWNS):
            w.x[first + k] = s[X + k, j] * (back if IS_SCALED[k] > 0 else 1)
        if w.wants_errors:
            for k in range(UNKNOWNS):
                error = sqrt(s[COVARIANCE + (k * (k + 3) >> 1), j])
                w.errors[first + k] = error * (back if IS_SCALED[k] > 0 else 1)
        if GIVES_COVARIANCE:
            row = COVARIANCE
            for i in range(UNKNOWNS):
                for k in range(i + 1):
                    entry = s[row, j] * (back if IS_SCALED[i] > 0 else 1)
                    entry *= back if IS_SCALED[k] > 0 else 1
                    w.covariance[(first + i) * UNKNOWNS + k] = entry
                    w.covariance[(first + k) * UNKNOWNS + i] = entry
                    row += 1
    if GIVES_COVARIANCE:
        w.has_signal[curve] = s[RSS, j] < s[SIGNAL_RSS, j]
    if w.wants_rss:
        w.rss[curve] = s[RSS, j] * back * back
    w.status[curve] = int(s[STATUS, j])


def load_block(w: Work) -> None:
    """Put the curves of `loaded` into the block's lanes, with their inputs, and measure them."""
    for j in each(LANES):
        place = w.loaded[j] * GIVEN
        for i in range(POINTS):
            if USES_EVERY_POINT:
                w.block_y[0, i, j] = w.y[place + i]
            else:
                w.block_y[0, i, j] = w.y[place + USED[i]]
    for row in range(UNIT):
        given = w.shared[DEFAULTS + row]
        for j in lanes(LANES):
            w.block[row, j] = given
    own = int(w.shared[OWN_COUNT])
    width = own + INPUT_PLANES * GIVEN
    for k in range(own):
        row = int(w.shared[OWN_ROWS + k])
        for j in each(LANES):
            w.block[row, j] = w.inputs[w.loaded[j] * width + k]
    for k in range(INPUT_PLANES):
        for j in each(LANES):
            for i in range(POINTS):
                w.block_y[1 + k, i, j] = w.inputs[w.loaded[j] * width + own + k * GIVEN + USED[i]]
    measure(w.block, w.block_y, w.shared)


def fetch_ahead(w: Work, share: int) -> None:
    """Ask memory for one share of the next block, so that it arrives while the stages run."""
    if w.n - w.following >= 2 * LANES:
        for k in each(FETCHED_LINES):
            prefetch(w.y[w.following * GIVEN + 8 * (share * FETCHED_LINES + k)])


def descend_roughly(w: Work) -> None:
    """Take rough rounds from the start, until every curve is done or they run out."""
    for k in range(UNKNOWNS):
        for j in lanes(LANES):
            w.early[TRIAL + k, j] = w.early[START + k, j]
            w.early[X + k, j] = w.early[START + k, j]
    for j in lanes(LANES):
        w.early[RSS, j] = ROUGH_NO_FIT
        w.early[IS_OVER, j] = 0.0
        w.early[IS_NEAR, j] = 0.0
    for _ in range(ROUGH_ROUNDS):
        rough_sums(w.early, w.early_y, w.shared)
        rough_advance(w.early, w.early_y, w.shared)
        done = 0
        while done < LANES and w.early[IS_OVER, done] > 0:
            done += 1
        if done == LANES:
            break


def run_course(w: Work) -> None:
    """Take the block through the course, which may have a lower precision, to its trial points."""
    for row in range(TRIAL):
        for j in lanes(LANES):
            w.early[row, j] = w.block[row, j]
    for k in range(1 + INPUT_PLANES):
        for i in range(POINTS):
            for j in lanes(LANES):
                w.early_y[k, i, j] = w.block_y[k, i, j]
    if HAS_LEARNED_COURSE:
        for k in range(STAGES):
            fetch_ahead(w, k)
            course_stage(w.early, w.early_y, w.shared, COURSE[k])
    else:
        descend_roughly(w)
    for k in range(UNKNOWNS):
        for j in lanes(LANES):
            w.block[TRIAL + k, j] = w.early[X + k, j]
    fetch_ahead(w, STAGES)


def check_course(w: Work) -> None:
    """Test the block's trial points in doubles, and leave those from which the pool would go on."""
    sums(w.block, w.block_y, w.shared)
    if HAS_LEARNED_COURSE:
        check(w.block, w.block_y, w.shared)
    else:
        # A first round does the same, and takes no more code.
        for j in lanes(LANES):
            w.block[RSS, j] = NO_FIT
            w.block[BEST_RSS, j] = NO_FIT
        advance(w.block, w.block_y, w.shared)
        # Single precision may have lost the start itself, as it does a time stamp.
        for k in range(UNKNOWNS):
            for j in lanes(LANES):
                has_signal = w.block[RSS, j] < w.block[SIGNAL_RSS, j]
                w.block[TRIAL + k, j] = (
                    w.block[TRIAL + k, j] if has_signal else w.block[START + k, j]
                )
    trust(w.block, w.block_y, w.shared)


def load_new_curves(w: Work) -> None:
    """Load the next block, and list the lanes that need the pool. Spare lanes repeat a curve."""
    count = w.n - w.following if w.n - w.following < LANES else LANES
    for j in each(LANES):
        w.loaded[j] = w.following + (j if j < count else 0)
    w.following += count
    w.is_from_the_queue = False
    load_block(w)
    run_course(w)
    check_course(w)
    for j in each(count):  # the few that are not settled are written again later
        write_fit(w, w.loaded[j], w.block, j)
    for j in range(count):
        if not w.block[RANGE, j] > 0:
            write_nothing(w, w.loaded[j], BAD_DATA)
        elif not w.block[IS_TRUSTED, j] > 0:
            w.unsettled[w.left] = j
            w.left += 1


def probe_for_restarts(w: Work) -> None:
    """Make the best of each group of probes a restart, for every curve in the block."""
    for k in range(UNKNOWNS):
        for j in lanes(LANES):
            w.block[TRIAL + k, j] = w.block[START + k, j]
    sums(w.block, w.block_y, w.shared)
    note_start_widths(w.block, w.block_y, w.shared)
    for group in range(RESTART_COUNT):
        for j in lanes(LANES):
            w.block[PROBE_RSS, j] = NO_FIT
        for k in range(UNKNOWNS):
            for j in lanes(LANES):
                w.block[PROBE + k, j] = w.block[START + k, j]
        for probe in range(group * GROUP_PROBES, (group + 1) * GROUP_PROBES):
            for k in range(UNKNOWNS):
                for j in lanes(LANES):
                    w.block[DRAW + k, j] = DRAWS[probe * UNKNOWNS + k]
                    w.block[DRAWS_FACTOR + k, j] = IS_FACTOR[probe * UNKNOWNS + k]
            place_probe(w.block, w.block_y, w.shared)
            probe_sums(w.block, w.block_y, w.shared)
            rate_probe(w.block, w.block_y, w.shared)
        for k in range(UNKNOWNS):
            for j in lanes(LANES):
                w.block[RESTARTS + group * UNKNOWNS + k, j] = w.block[PROBE + k, j]


def load_queued_curves(w: Work) -> None:
    """Load a block from the queue, and find its curves' other starts."""
    w.left = w.queued if w.queued < LANES else LANES
    w.queued -= w.left
    for j in each(LANES):
        place = w.queued + (j if j < w.left else 0)
        w.loaded[j] = w.queue[place]
        w.loaded_best[j] = w.queue_best[place]
        w.loaded_plausible[j] = w.queue_plausible[place]
        w.unsettled[j] = j
    w.is_from_the_queue = True
    load_block(w)
    if HAS_LEARNED_RESTARTS:
        restarts(w.block, w.block_y, w.shared)
    else:
        probe_for_restarts(w)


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


def is_worth(w: Work, j: int, attempt: int) -> bool:
    """Return whether the curve in lane j should try a limit or a restart, by its place in PAYS.

    A study sees which of them ever better a plausible fit. Any other fit gets them all.
    """
    return PAYS[attempt] > 0 or not w.is_plausible[j]


def restart(w: Work, j: int) -> None:
    """Let lane j of the pool descend from its next start, or free it if there is none."""
    while w.tried[j] < RESTART_COUNT and not is_worth(w, j, 2 * UNKNOWNS + w.tried[j]):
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
        is_wanted = is_worth(w, j, w.tried[j])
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


def mark_saturated(w: Work) -> None:
    """Give the status of bad data to each curve that reaches the level of saturation."""
    first: Size = 0
    while first < w.n:
        for j in each(w.n - first if w.n - first < LANES else LANES):
            for i in range(POINTS):
                is_clipped = w.y[(first + j) * GIVEN + USED[i]] >= SATURATION
                w.status[first + j] = BAD_DATA if is_clipped else w.status[first + j]
        first += LANES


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
