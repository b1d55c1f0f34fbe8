"""Values that vanish where a parameter has a certain value.

Such a value is a power of the distance from there, times a smooth factor. Code that multiplies by
that power keeps its relative error right through the zero.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from stepsmith._expressions.evaluation import integer_power
from stepsmith._expressions.nodes import ONE, Expr, call, number
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.program import input_symbol, named
from stepsmith._goals.kernel.algorithm.tape import evaluate

_NEAR = 1e-6  # of a range: where the leading power rules
_FEWEST_NEAR = 64  # numbers of the precision that count as near, however narrow the range is
_ROOTS = {1: "", 2: "sqrt", 3: "cbrt"}


@dataclass(frozen=True)
class Zero:
    axis: int
    at: float
    power: Fraction
    side: int  # -1 if the range lies below it

    @property
    def factor(self) -> Expr:
        parameter = input_symbol(self.axis)
        distance = parameter - self.at if self.side > 0 else number(self.at) - parameter
        root = _ROOTS[self.power.denominator]
        return integer_power(call(root, distance) if root else distance, self.power.numerator)


def zeros_of(domain: Domain, points: np.ndarray, values: np.ndarray) -> list[Zero]:
    """Of the axes' landmarks, those at which all the values are zero."""
    found = []
    for index, (axis, row) in enumerate(zip(domain.axes, points, strict=True)):
        for at in axis.landmarks:
            distances = np.abs(row - at)
            reach = max(_NEAR * (axis.high - axis.low), _FEWEST_NEAR * domain.precision.spacing(at))
            near = (distances > 0) & (distances < reach) & (values != 0)
            shows_a_power = near.sum() > 2 and np.ptp(distances[near]) > 0
            if (distances == 0).any() and not values[distances == 0].any() and shows_a_power:
                slope = np.polyfit(np.log(distances[near]), np.log(np.abs(values[near])), 1)[0]
                if (power := Fraction(slope).limit_denominator(max(_ROOTS))) > 0:
                    found.append(Zero(index, at, power, -1 if at == axis.high else 1))
    return found


def factors_of(domain: Domain, points: np.ndarray, rows: np.ndarray) -> tuple[Expr, ...]:
    """For each row of values, the product of its zeros' factors."""
    return tuple(
        math.prod((zero.factor for zero in zeros_of(domain, points, row)), start=ONE)
        for row in rows
    )


def sign_change(domain: Domain, points: np.ndarray, values: np.ndarray) -> int:
    """A point at or near a zero that no such factor explains; -1 if there is none."""
    factors = evaluate(factors_of(domain, points, values[None])[0], named(points))
    rest = np.flatnonzero(factors != 0)
    cofactors = values[rest] / factors[rest]
    if (cofactors > 0).all() or (cofactors < 0).all():
        return -1
    return int(rest[np.abs(cofactors).argmin()])
