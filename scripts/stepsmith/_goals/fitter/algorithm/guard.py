"""The stages that stand before and after the course: one scales a curve, and one checks its fit.

With Levenberg-Marquardt and the restarts, they make up the *guard*: all that keeps a fitter's
statuses true, whatever its course does.
"""

from stepsmith._expressions.nodes import ONE, call
from stepsmith._goals.fitter.algorithm.conditions import at_least, greater, less, only_if
from stepsmith._goals.fitter.algorithm.convergence import TINY, ConvergenceTest, Trust
from stepsmith._goals.fitter.algorithm.stage import PEAK, TOTAL, Stage, Y
from stepsmith._goals.fitter.algorithm.state import State

_HUGE = 1e290  # a larger curve cannot be scaled without overflow


def measure(state: State) -> Stage:
    """Return the stage that finds a curve's size, and the power of two that scales it to near 1."""
    top, bottom = call(PEAK, Y), -call(PEAK, -Y)
    level = at_least(top, -bottom)
    unit = call("mantissa", level) / level if state.model.is_homogeneous else ONE
    zero_if_finite = call(TOTAL, call("-", Y, Y))
    span = (top - bottom) * unit + zero_if_finite
    span = only_if(greater(level, TINY), only_if(less(level, _HUGE), span))
    results = {"UNIT": unit, "LEVEL": level * unit, "RANGE": span}
    return state.stage(
        "measure", "Finds the curve's size. A range of 0 or NaN is bad data.", results
    )


def check(state: State, trust: Trust) -> Stage:
    """Return the stage that tests the point at which the course has ended."""
    x = state.clipped(state.rows("X"))  # single precision may have rounded a limit
    test = ConvergenceTest(state, x, state.sums_inside(x))
    results = test.results(trust) | {"X": x, "TRIAL": test.after_newtons_step()}
    return state.stage("check", "Tests X. TRIAL is where to go on, if X is not trusted.", results)
