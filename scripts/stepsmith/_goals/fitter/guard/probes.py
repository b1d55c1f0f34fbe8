"""Other starts for a curve, when no study has shown where its unknowns usually lie.

A *probe* is a point around the start, with the linear unknowns solved for. Each costs one
evaluation of the model. The best probe of each group becomes a restart. The driver gives each
probe a `draw` from -1 to 1 for every unknown, from a fixed table.

Nothing says whether an unknown is a rate or a place, so some draws multiply it and others shift it.
"""

from math import exp, sqrt

from stepsmith._goals.fitter.guard.convergence import TINY, clipped
from stepsmith._goals.fitter.guard.curve import NO_FIT, Curve
from stepsmith._goals.fitter.guard.levenberg_marquardt import project
from stepsmith._program.form.words import SET_BY_READER

UNKNOWNS = IS_LINEAR = SET_BY_READER

# How far the probes reach. Further ones rescue worse starts, and lie further apart.
LOG_OF_LARGEST_FACTOR = 3.5
FARTHEST_SHIFT = 10.0  # in widths
FAR_FROM_ZERO = 30.0  # in widths


def note_start_widths(c: Curve) -> None:
    """Keep each nonlinear unknown's width at the start, whose sums are the trial's."""
    for k in range(UNKNOWNS):
        if not IS_LINEAR[k] > 0:
            width = sqrt(c.trial_gram[k, k] / c.trial_bend[k])
            is_usable = width > TINY and width < NO_FIT
            c.start_width[k] = width if is_usable else (abs(c.start[k]) + 1) / FARTHEST_SHIFT


def drawn(c: Curve, k: int) -> float:
    """Return the value of unknown k in the probe. A shift towards a limit may go all the way."""
    start = c.start[k]
    draw = c.draw[k]
    # A factor does nothing to 0, and takes a time stamp far from every point.
    is_multiplied = (
        c.draws_factor[k] and abs(start) > 0 and abs(start) < FAR_FROM_ZERO * c.start_width[k]
    )
    shifted = start + draw * FARTHEST_SHIFT * c.start_width[k]
    value = start * exp(draw * LOG_OF_LARGEST_FACTOR) if is_multiplied else shifted
    limit = c.upper[k] if value > start else c.lower[k]
    crosses = value < c.lower[k] or value > c.upper[k]
    is_led = crosses or (abs(limit) < NO_FIT and not is_multiplied)
    return start + abs(draw) * (limit - start) if is_led else value


def place_probe(c: Curve) -> None:
    """Make the next probe the trial point."""
    for k in range(UNKNOWNS):
        c.trial[k] = c.start[k]
        if not IS_LINEAR[k] > 0:
            c.trial[k] = clipped(c, k, drawn(c, k))


def rate_probe(c: Curve) -> None:
    """Keep the probe, with its best linear unknowns, if it is the best of its group so far."""
    gain = project(c)
    rss = c.trial_rss - gain
    is_best = rss < c.probe_rss
    c.probe_rss = rss if is_best else c.probe_rss
    for k in range(UNKNOWNS):
        c.probe[k] = c.projected[k] if is_best else c.probe[k]
