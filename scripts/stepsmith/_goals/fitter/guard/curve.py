"""The *state* of one curve: the numbers that the stages of a fitter read and write.

In memory a state is a column, with a row for each number and a lane for each curve. The rows come
in the order of the fields, and the driver names them in capitals.

`rss` stands for whatever is minimised: the sum of squares, or in general the deviance. With the
model's slopes J, and the likelihood's scores r and information W, `descent` is J'r, `gram` is J'WJ,
and `hessian` is half the Hessian of `rss`.
"""

from __future__ import annotations

from typing import Any, TypeAlias

NO_FIT = 1e300  # an `rss` that any finite one beats
ROUGH_NO_FIT = 1e37  # the same, in single precision

Vector: TypeAlias = Any  # a number for each unknown
Flags: TypeAlias = Any  # a truth for each unknown
Triangle: TypeAlias = Any  # the lower triangle of a symmetric matrix
Knowns: TypeAlias = Any  # a number for each of the model's known values
Restarts: TypeAlias = Any  # a Vector for each restart


class Curve:
    """All that is known of one curve while it is fitted."""

    # What the caller gives.
    start: Vector
    lower: Vector
    upper: Vector
    tolerance: float
    known: Knowns

    # What the stage `measure` finds.
    unit: float  # the power of two by which the curve is scaled, so that any brightness looks alike
    level: float  # its largest size
    range: float  # its largest point less its least; 0 or NaN for bad data
    count: float  # of the points that are not missing
    signal_rss: float  # a fit below this is significantly better than a constant

    trial: Vector  # the next point to try
    x: Vector  # the best point so far

    # The sums over the points at x.
    rss: float
    descent: Vector
    gram: Triangle
    hessian: Triangle
    bend: Vector  # as the diagonal of `gram`, with each unknown's second derivative for its slope
    nearness: Vector  # one over the squared distance to the nearest kink, along each unknown
    information: float  # the sum of W
    dispersion: float  # the covariance of the unknowns is this times the inverse of `gram`

    # What the test of convergence finds at x.
    status: float
    relative_variance: float  # the largest squared ratio of a standard error to a width
    covariance: Triangle
    newton_gain: float  # what Newton's step would take off `rss`
    is_plausible: bool  # whether it is a minimum whose misfit is that of noise
    is_trusted: bool  # whether it is taken for the lowest minimum

    # The memory of a descent.
    is_over: bool
    is_near: bool  # whether a rough descent is so near its end that it weighs by the curvature
    damping: float
    predicted_reduction: float  # of `rss`, by the step to `trial`
    step_length: float  # of that step, in widths
    idle_rounds: float
    steady_move: Vector  # the longest move since `bend` last changed
    best_rss: float  # of the earlier descents

    # The same sums at `trial`.
    trial_rss: float
    trial_descent: Vector
    trial_gram: Triangle
    trial_hessian: Triangle
    trial_bend: Vector
    trial_nearness: Vector
    trial_information: float
    trial_dispersion: float

    # The search for other starts.
    restarts: Restarts
    start_width: Vector
    draw: Vector
    draws_factor: Flags
    probe: Vector
    probe_rss: float

    # Working space, which no stage leaves to another.
    stiffness: Vector  # one over each unknown's squared width
    has_effect: Flags
    is_free: Flags
    is_moved: Flags
    is_off_the_limits: bool
    is_convex: bool
    matrix: Triangle
    factors: Triangle
    pivots: Vector
    inverse_pivots: Vector
    gram_pivots: Vector
    row: Vector
    right: Vector
    newton_step: Vector
    step: Vector
    end: Vector
    projected: Vector
