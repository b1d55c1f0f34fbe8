"""exp, sin and cos on whole packs, to a few units in the last place."""

import math
from typing import Any

from stepsmith._scoring.compiling import inlined
from stepsmith._scoring.lanes import absolute, horner, if_below, nearest_whole, power_of_two

Pack = Any

# ln 2 and pi in pieces whose multiples are exact.
_LN2 = (0.693145751953125, 1.4286068203094173e-06)
_PI = (3.141592651605606, 1.9841871479187034e-09, 1.1442377452219664e-17)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
LARGEST_ANGLE = 1e6  # past this the pieces of pi are too short


@inlined
def exponential(x: Pack) -> Pack:
    x = if_below(x, -750.0, -750.0, if_below(710.0, x, 710.0, x))
    twos = nearest_whole(x * 1.4426950408889634)
    # In two halves, so that overflow and underflow round as they should.
    half = nearest_whole(twos * 0.5)
    rest = x - twos * _LN2[0] - twos * _LN2[1]
    return horner(_EXP_SERIES, rest) * power_of_two(half) * power_of_two(twos - half)


@inlined
def sine(x: Pack, shift: float) -> Pack:
    """sin(x + shift * pi)."""
    turns = nearest_whole(x * (1 / math.pi) + shift)
    multiple = turns - shift
    rest = x - multiple * _PI[0] - multiple * _PI[1] - multiple * _PI[2]
    odd = absolute(turns - 2.0 * nearest_whole(turns * 0.5))
    return horner(_SIN_SERIES, rest * rest) * rest * (1.0 - 2.0 * odd)
