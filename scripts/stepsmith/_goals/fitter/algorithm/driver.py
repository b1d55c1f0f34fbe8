"""The order of a fitter's stages. This is printed as C and as NumPy, and compiled, but never run.

The *course* is the fixed sequence of stages that every curve takes: a start, and a few steps.
Curves go through it in blocks, one curve to a lane, and most are settled by the check at
its end. The others are handed over to a pool, where each lane runs Levenberg-Marquardt on its own
curve, from one start after another until a fit is trusted. A lane that is done takes the next such
curve, so the vectors stay full.

`_program/form/reading.py` says what these functions may hold. `plan.py` describes the rows of the
state, and `export/printing.py` gives the constants.
"""

from math import nan, sqrt
from typing import Annotated, Any, TypeAlias

from stepsmith._goals.fitter.algorithm.plan import MOST_ROUNDS, NO_FIT
from stepsmith._goals.fitter.export.runtime.results import BAD_DATA, NOT_CONVERGED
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

LANES = UNKNOWNS = RESTARTS = TOLERANCE = SET_BY_READER
GIVEN = POINTS = SET_BY_READER  # a curve's points, and those of them that are USED
USED = ROOT_WEIGHTS = IS_SCALED = USES_EVERY_POINT = SET_BY_READER
ROWS = UNIT = RANGE = TRIAL = X = RSS = SET_BY_READER
STATUS = IS_TRUSTED = IS_OVER = VARIANCE = STARTS = SET_BY_READER
STAGES = COURSE = SET_BY_READER  # the length of the course, and the number of each of its stages
FETCHED_LINES = SET_BY_READER  # cache lines of the next block that each stage asks for
HAS_SATURATION = SATURATION = SET_BY_READER
HAS_SHEARS = SHEARS = SHEAR_TARGETS = SHEAR_SOURCES = SHEAR_FACTORS = SET_BY_READER
Earlies: TypeAlias = Doubles  # in the precision of the course
# The stages, each of which takes a state and its curves. The last also takes a stage's number.
measure: Any = None
check: Any = None
advance: Any = None
restarts: Any = None
course_stage: Any = None


class Work:
    """All the memory of one call."""

    block: Annotated[Doubles, ROWS, LANES]
    block_y: Annotated[Doubles, POINTS, LANES]
    early: Annotated[Earlies, STATUS, LANES]
    early_y: Annotated[Earlies, POINTS, LANES]
    unsettled: Annotated[Wholes, LANES]  # the lanes of the block that wait for the pool
    pool: Annotated[Doubles, ROWS, LANES]
    pool_y: Annotated[Doubles, POINTS, LANES]
    # For each lane of the pool:
    curve: Annotated[Sizes, LANES]
    best: Annotated[Doubles, LANES]  # the least sum of squares so far
    has_converged: Annotated[Truths, LANES]  # whether that fit has
    tried: Annotated[Wholes, LANES]  # the restarts that it has begun
    rounds: Annotated[Wholes, LANES]  # since the last start
    is_busy: Annotated[Truths, LANES]
    needs_starts: Annotated[Truths, LANES]
    # The caller's arrays:
    n: Size
    y: GivenDoubles
    x: Doubles
    status: Wholes
    errors: Doubles
    rss: Doubles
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


def write_fit(w: Work, curve: Size, s: Annotated[Doubles, ROWS, LANES], j: int) -> None:
    """Write the fit in lane j of a state, in the user's units and unknowns."""
    back = 1 / s[UNIT, j]
    first = curve * UNKNOWNS
    for k in range(UNKNOWNS):
        w.x[first + k] = s[X + k, j] * (back if IS_SCALED[k] > 0 else 1)
    if HAS_SHEARS:
        for m in range(SHEARS):
            source = SHEAR_SOURCES[m]
            centred = s[X + source, j] * (back if IS_SCALED[source] > 0 else 1)
            w.x[first + SHEAR_TARGETS[m]] += SHEAR_FACTORS[m] * centred
    if w.wants_errors:
        for k in range(UNKNOWNS):
            w.errors[first + k] = sqrt(s[VARIANCE + k, j]) * (back if IS_SCALED[k] > 0 else 1)
    if w.wants_rss:
        w.rss[curve] = s[RSS, j] * back * back
    w.status[curve] = int(s[STATUS, j])


def curves_in_block(w: Work, first: Size) -> int:
    """Return how many of the lanes hold a curve, in the block that begins with curve `first`."""
    return w.n - first if w.n - first < LANES else LANES


def fetch_ahead(w: Work, first: Size, share: int) -> None:
    """Ask memory for one share of the next block, so that it arrives while the stages run."""
    if w.n - first >= 3 * LANES:
        for k in each(FETCHED_LINES):
            prefetch(w.y[(first + LANES) * GIVEN + 8 * (share * FETCHED_LINES + k)])


def load_block(w: Work, first: Size, count: int) -> None:
    """Put the curves into the lanes, scaled and weighted. Spare lanes repeat the first curve."""
    for j in each(LANES):
        place = (first + (j if j < count else 0)) * GIVEN
        for i in range(POINTS):
            if USES_EVERY_POINT:
                w.block_y[i, j] = w.y[place + i]
            else:
                w.block_y[i, j] = w.y[place + USED[i]]
    measure(w.block, w.block_y)
    for i in range(POINTS):
        for j in lanes(LANES):
            w.block_y[i, j] *= w.block[UNIT, j] * ROOT_WEIGHTS[i]
            w.early_y[i, j] = w.block_y[i, j]


def fit_block(w: Work, first: Size) -> int:
    """Fit the curves from `first` on. List the lanes that are not settled, and count them."""
    count = curves_in_block(w, first)
    load_block(w, first, count)
    # The course runs in `early`, which may have a lower precision. It needs the rows before TRIAL,
    # which hold each curve's scale.
    for row in range(TRIAL):
        for j in lanes(LANES):
            w.early[row, j] = w.block[row, j]
    for k in range(STAGES):
        fetch_ahead(w, first, k)
        course_stage(w.early, w.early_y, COURSE[k])
    # The point that the course has reached is checked in doubles.
    for row in range(X, X + UNKNOWNS):
        for j in lanes(LANES):
            w.block[row, j] = w.early[row, j]
    fetch_ahead(w, first, STAGES)
    check(w.block, w.block_y)
    for j in each(count):  # the few that are not settled are written again later
        write_fit(w, first + j, w.block, j)
    left = 0
    for j in range(count):
        # A curve whose range is 0 or NaN has nothing to fit.
        if not w.block[RANGE, j] > 0:
            write_nothing(w, first + j, BAD_DATA)
        elif not w.block[IS_TRUSTED, j] > 0:
            w.unsettled[left] = j
            left += 1
    return left


def begin_descent(w: Work, j: int, start: int) -> None:
    """Let lane j of the pool descend from the point in the rows at `start`."""
    for k in range(UNKNOWNS):
        w.pool[X + k, j] = w.pool[start + k, j]
        w.pool[TRIAL + k, j] = w.pool[start + k, j]
    w.pool[RSS, j] = NO_FIT
    w.rounds[j] = 0


def restart(w: Work, j: int) -> None:
    """Let lane j of the pool descend from its next start."""
    begin_descent(w, j, STARTS + UNKNOWNS * w.tried[j])
    w.tried[j] += 1
    w.needs_starts[j] = False


def hand_over(w: Work, first: Size, lane: int, j: int) -> None:
    """Move the curve in a lane of the block to lane j of the pool."""
    for i in each(POINTS):
        w.pool_y[i, j] = w.block_y[i, lane]
    for row in each(X):
        w.pool[row, j] = w.block[row, lane]
    w.curve[j] = first + lane
    w.best[j] = NO_FIT
    w.has_converged[j] = False
    w.tried[j] = 0
    w.is_busy[j] = True
    begin_descent(w, j, TRIAL)


def conclude(w: Work, j: int) -> None:
    """End a descent. Of two fits that tie, the earlier stays, unless only the later converged."""
    rss = w.pool[RSS, j]
    has_converged = w.pool[STATUS, j] < NOT_CONVERGED
    # Sums of squares within half the tolerance of each other count as a tie.
    margin = 0.5 if has_converged and not w.has_converged[j] else -0.5
    if rss < w.best[j] * (1 + margin * TOLERANCE):
        write_fit(w, w.curve[j], w.pool, j)
        w.best[j] = rss
        w.has_converged[j] = has_converged
        w.is_busy[j] = not w.pool[IS_TRUSTED, j] > 0
    elif w.tried[j] == 0:
        write_nothing(w, w.curve[j], NOT_CONVERGED)
    if w.tried[j] == RESTARTS:
        w.is_busy[j] = False
    # The first restart must wait until `take_round` has computed the starts.
    if w.is_busy[j] and w.tried[j] > 0:
        restart(w, j)
    else:
        w.needs_starts[j] = w.is_busy[j]


def compute_starts(w: Work) -> None:
    """Find the further starts of the pool's curves."""
    restarts(w.pool, w.pool_y)


def advance_pool(w: Work) -> None:
    """Take one round of Levenberg-Marquardt in the pool."""
    advance(w.pool, w.pool_y)


def take_round(w: Work, busy: int, waiting: int) -> None:
    """Take one round in the pool. Further starts are computed once a quarter of it needs them."""
    if 4 * waiting >= busy:
        compute_starts(w)
        for j in range(LANES):
            if w.needs_starts[j]:
                restart(w, j)
    advance_pool(w)
    for j in range(LANES):
        if w.is_busy[j] and not w.needs_starts[j]:
            w.rounds[j] += 1
            if w.rounds[j] == MOST_ROUNDS or w.pool[IS_OVER, j] > 0:
                conclude(w, j)


def mark_saturated(w: Work) -> None:
    """Give the status of bad data to each curve that reaches the level of saturation."""
    first: Size = 0
    while first < w.n:
        count = curves_in_block(w, first)
        for j in each(count):
            for i in range(POINTS):
                is_clipped = w.y[(first + j) * GIVEN + USED[i]] >= SATURATION
                w.status[first + j] = BAD_DATA if is_clipped else w.status[first + j]
        first += LANES


def fit_curves(w: Work) -> None:
    """Fit every curve. The pool takes a round only when it is full, or no curve is left for it."""
    # `first` and `following` are the first curves of the present block and of the next. `left`
    # counts the unsettled lanes of the present block that still wait for the pool.
    first: Size = 0
    following: Size = 0
    left = 0
    busy = 1
    while busy > 0:
        busy = 0
        waiting = 0
        for j in range(LANES):
            # Fill an idle lane, and fit further blocks until one leaves a curve for it.
            while not w.is_busy[j] and (left > 0 or following < w.n):
                if left > 0:
                    left -= 1
                    hand_over(w, first, w.unsettled[left], j)
                else:
                    first = following
                    following += LANES
                    left = fit_block(w, first)
            if w.is_busy[j]:
                busy += 1
            if w.needs_starts[j]:
                waiting += 1
        if busy > 0:
            take_round(w, busy, waiting)
    if HAS_SATURATION:
        mark_saturated(w)


def fit_everything(
    w: Work, n: Size, y: GivenDoubles, x: Doubles, status: Wholes, errors: Doubles, rss: Doubles
) -> None:
    """Fit n curves, with their errors and sums of squares. The work must hold zeros."""
    w.n = n
    w.y = y
    w.x = x
    w.status = status
    w.errors = errors
    w.rss = rss
    w.wants_errors = True
    w.wants_rss = True
    fit_curves(w)
