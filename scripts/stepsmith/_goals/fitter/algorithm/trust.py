"""A study's rule for taking a minimum to be the lowest one. Training sets its thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    flag_of,
    greater,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT
from stepsmith._goals.fitter.guard.stages import Learned


@dataclass(frozen=True)
class Trust:
    """The thresholds below which a minimum is trusted.

    Attributes:
        rss: the largest sum of squares that the noise explains.
        least_range: `rss` holds only for a curve whose largest point less its least is above this.
        safe_misfit: a sum of squares over that range squared, which holds at any brightness. No
            wrong minimum was seen below it.
        relative_variances: the most that the row RELATIVE_VARIANCE may be: off the limits, and at
            one.
        idle_attempts: the limits and restarts that seldom better a minimum with a plausible misfit.
    """

    rss: float = 0.0
    least_range: float = 0.0
    safe_misfit: float = 0.0
    relative_variances: Sequence[float] = (0.0, 0.0)
    idle_attempts: Sequence[int] = ()

    def learned(self, restarts: Stage) -> Learned:
        """Return the parts of the guard that these thresholds and a stage of restarts make."""
        unit, span = state_row("UNIT"), state_row("RANGE")
        # In a curve that is fainter than any in training, the usual noise could hide a bad fit.
        from_noise = only_if(greater(span, unit * self.least_range), unit * unit * self.rss)
        plausible_rss = at_least(from_noise, span * span * self.safe_misfit)
        most_variance = select(less(state_row("STATUS"), AT_A_LIMIT), *self.relative_variances)
        return Learned(
            flag_of(less(state_row("RSS"), plausible_rss)),
            flag_of(less(state_row("RELATIVE_VARIANCE"), most_variance)),
            restarts,
            self.idle_attempts,
        )
