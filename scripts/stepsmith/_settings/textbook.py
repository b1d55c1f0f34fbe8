"""The textbook methods, each with the range in which its constants make it that method.

A rule is the step in `x <- x + step`, so a positive step length is a negative constant wherever the
method moves against `g`.
"""

import math
from dataclasses import dataclass

# Ranges are closed, so an open end is moved inside by one of these margins.
_LEAST_STEP = 1e-30
# Closer to 1 than this, Adam's bias correction 1 - beta^k would lose most of its digits.
_MARGIN_BELOW_ONE = 1e-6


@dataclass(frozen=True)
class Constant:
    """One constant of a textbook method.

    Attributes:
        low, high: its valid range. An end may be infinite.
        usual: the value that textbooks give it, from which tuning also starts.
    """

    low: float
    high: float
    usual: float


@dataclass(frozen=True)
class Method:
    """A textbook method as a rule.

    Attributes:
        rule: the step, with `c` for each constant to tune.
        constants: from left to right in the simplified rule, where `dx` comes before `f` and `g`.
    """

    rule: str
    constants: tuple[Constant, ...]


_STEP = Constant(-math.inf, -_LEAST_STEP, usual=-1.0)
_MOMENTUM = Constant(0.0, 1 - _MARGIN_BELOW_ONE, usual=0.9)
# The best relaxation of x <- G(x) is 1/(1 - G'), which is negative where G' is above 1.
_RELAXATION = Constant(-math.inf, math.inf, usual=1.0)
# The equations f = 0 and -f = 0 have the same root, so either sign of c may be the stable one.
_STEP_OF_EITHER_SIGN = Constant(-math.inf, math.inf, usual=-1.0)
# `average` takes the weight of the newest value, which is 1 less Adam's decay rate.
_ONE_LESS_BETA_1 = Constant(_MARGIN_BELOW_ONE, 1.0, usual=0.1)
_ONE_LESS_BETA_2 = Constant(_MARGIN_BELOW_ONE, 1.0, usual=0.001)
# At 0 the step is Newton's. With the other sign, the correction would add to Newton's error.
_HALLEY_CORRECTION = Constant(-math.inf, 0.0, usual=-0.5)

# For a minimum.
DESCENT = Method("c*g", (_STEP,))
HEAVY_BALL = Method("c*g + c*dx", (_MOMENTUM, _STEP))
NESTEROV = Method("c1*g + c2*(dx + c1*dg)", (_STEP, _MOMENTUM))
ADAM = Method(
    "c*average(c, g)/(sqrt(average(c, g*g)) + 1e-8)", (_STEP, _ONE_LESS_BETA_1, _ONE_LESS_BETA_2)
)
BARZILAI_BORWEIN_1 = Method("c*g*(dot(dx, dx)/dot(dx, dg))", (_STEP,))
BARZILAI_BORWEIN_2 = Method("c*g*(dot(dx, dg)/dot(dg, dg))", (_STEP,))
DIAGONAL_NEWTON = Method("c*(g/h)", (_STEP,))

# For a root, and so for a fixed point too.
RESIDUAL_ITERATION = Method("c*f", (_STEP_OF_EITHER_SIGN,))
NEWTON = Method("c*(f/df)", (_STEP,))
SECANT = Method("c*f*(dx/dg)", (_STEP,))
HALLEY = Method("c*f/(df + c*f*(d2f/df))", (_STEP, _HALLEY_CORRECTION))

# For a fixed point alone.
RELAXED_ITERATION = Method("c*f", (_RELAXATION,))
RELAXED_HEAVY_BALL = Method("c*f + c*dx", (_MOMENTUM, _RELAXATION))
RESIDUAL_BARZILAI_BORWEIN_2 = Method("c*f*(dot(dx, dg)/dot(dg, dg))", (_STEP,))
