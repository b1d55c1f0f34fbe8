"""Zeros of a root or an output at which one parameter has a simple value.

Near such a zero, value = (p - at)**power * cofactor, where the cofactor is smooth and not zero.
Code that approximates the cofactor, and multiplies by the power, keeps its relative error right
through the zero. Zeros are sought only at an axis's landmarks: its ends, and 0, 1 and -1.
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

_NEAR = 1e-6  # within this share of a range from a zero, the leading power dominates
_FEWEST_NEAR = 64  # so many floating-point numbers count as near, however narrow the range is
_ROOTS = {1: "", 2: "sqrt", 3: "cbrt"}  # by the denominator of a power


@dataclass(frozen=True)
class Zero:
    """A zero of order `power`, where the parameter numbered `axis` equals `at`."""

    axis: int
    at: float
    power: Fraction
    side: int  # -1 if the whole range lies below the zero, else 1

    @property
    def factor(self) -> Expr:
        """The distance from the zero, raised to its power."""
        parameter = input_symbol(self.axis)
        distance = parameter - self.at if self.side > 0 else number(self.at) - parameter
        root = _ROOTS[self.power.denominator]
        return integer_power(call(root, distance) if root else distance, self.power.numerator)


def zeros_of(domain: Domain, points: np.ndarray, values: np.ndarray) -> list[Zero]:
    """Return the landmarks at which all `values` are zero. There is one value for each point.

    A zero's order is the slope of log|value| against log(distance), at the points near it.
    """
    found = []
    for index, (axis, row) in enumerate(zip(domain.axes, points, strict=True)):
        for at in axis.landmarks:
            distances = np.abs(row - at)
            is_on = distances == 0
            if not is_on.any() or values[is_on].any():
                continue
            reach = max(_NEAR * (axis.high - axis.low), _FEWEST_NEAR * domain.precision.spacing(at))
            near = (distances > 0) & (distances < reach) & (values != 0)
            if near.sum() > 2 and np.ptp(distances[near]) > 0:
                slope = np.polyfit(np.log(distances[near]), np.log(np.abs(values[near])), 1)[0]
                power = Fraction(slope).limit_denominator(max(_ROOTS))
                if power > 0:
                    found.append(Zero(index, at, power, side=-1 if at == axis.high else 1))
    return found


def factors_of(domain: Domain, points: np.ndarray, rows: np.ndarray) -> tuple[Expr, ...]:
    """Return the product of the zeros' factors for each row of values; 1 if it has no zero."""
    return tuple(
        math.prod((zero.factor for zero in zeros_of(domain, points, row)), start=ONE)
        for row in rows
    )


def sign_change(domain: Domain, points: np.ndarray, values: np.ndarray) -> int:
    """Return the index of a point at or near a zero that no factor explains, or -1 if none."""
    factors = evaluate(factors_of(domain, points, values[None])[0], named(points))
    rest = np.flatnonzero(factors != 0)
    cofactors = values[rest] / factors[rest]
    if (cofactors > 0).all() or (cofactors < 0).all():
        return -1
    return int(rest[np.abs(cofactors).argmin()])
