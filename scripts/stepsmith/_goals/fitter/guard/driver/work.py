"""The memory of one call, and the constants and stages that are filled in for each fitter."""

from typing import Annotated, Any, TypeAlias

from stepsmith._program.form.words import (
    SET_BY_READER,
    Doubles,
    GivenDoubles,
    Size,
    Sizes,
    Truths,
    Wholes,
)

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
PAYS = HAS_PAYING_RESTART = SET_BY_READER  # whether each limit, and each restart, is worth trying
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
