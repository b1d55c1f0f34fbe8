"""A block of curves: loading it, taking it through the course, and finding its other starts.

The *course* is the fixed sequence of stages that every curve takes before it is checked. Curves
that the course does not settle go on to the *pool* (`pool.py`).
"""

from stepsmith._goals.fitter.export.runtime.results import BAD_DATA
from stepsmith._goals.fitter.guard.curve import NO_FIT, ROUGH_NO_FIT
from stepsmith._goals.fitter.guard.driver.work import (
    BEST_RSS,
    COURSE,
    DEFAULTS,
    DRAW,
    DRAWS,
    DRAWS_FACTOR,
    FETCHED_LINES,
    GIVEN,
    GROUP_PROBES,
    HAS_LEARNED_COURSE,
    HAS_LEARNED_RESTARTS,
    INPUT_PLANES,
    IS_FACTOR,
    IS_NEAR,
    IS_OVER,
    IS_TRUSTED,
    LANES,
    OWN_COUNT,
    OWN_ROWS,
    POINTS,
    PROBE,
    PROBE_RSS,
    RANGE,
    RESTART_COUNT,
    RESTARTS,
    RSS,
    SIGNAL_RSS,
    STAGES,
    START,
    TRIAL,
    UNIT,
    UNKNOWNS,
    USED,
    USES_EVERY_POINT,
    Work,
    X,
    advance,
    check,
    course_stage,
    measure,
    note_start_widths,
    place_probe,
    probe_sums,
    rate_probe,
    restarts,
    rough_advance,
    rough_sums,
    sums,
    trust,
)
from stepsmith._goals.fitter.guard.driver.writing import write_fit, write_nothing
from stepsmith._program.form.words import (
    each,
    lanes,
    prefetch,
)

# A block waits for its slowest curve, so the pool serves the very slow ones better.
ROUGH_ROUNDS = 14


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
