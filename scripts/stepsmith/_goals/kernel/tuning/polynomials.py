"""Sparse polynomials in several variables.

A monomial is the tuple of its variables' powers, and a polynomial maps monomials to coefficients:
{(0, 0): 1.0, (1, 0): 2.0, (0, 1): 3.0} is 1 + 2*s + 3*t.
"""

import math
from functools import cache
from typing import Any

Powers = tuple[int, ...]  # a monomial: each variable's power
Polynomial = dict[Powers, float]


@cache
def multiples(powers: Powers) -> list[Powers]:
    """Return the monomials that have one power one higher."""
    return [(*powers[:i], power + 1, *powers[i + 1 :]) for i, power in enumerate(powers)]


@cache
def divisors(powers: Powers) -> list[tuple[int, Powers]]:
    """Return pairs of a variable's index and the monomial with that power one lower."""
    return [(i, (*powers[:i], p - 1, *powers[i + 1 :])) for i, p in enumerate(powers) if p]


def horner(polynomial: dict[Powers, Any], variables: Any) -> Any:
    """Return a polynomial's value by Horner's rule, on arrays or on expressions.

    With each monomial, the polynomial must hold all that divide it.
    """
    if not len(variables):
        return polynomial[()]
    groups: dict[int, dict[Powers, Any]] = {}
    for powers, value in polynomial.items():
        groups.setdefault(powers[0], {})[powers[1:]] = value
    result = horner(groups[max(groups)], variables[1:])
    for power in reversed(range(max(groups))):
        result = horner(groups[power], variables[1:]) + variables[0] * result
    return result


def shifted(polynomial: Polynomial, axis: int, centre: float) -> Polynomial:
    """Return a polynomial in t - centre as one in t, where t is the variable numbered `axis`."""
    moved = dict.fromkeys(polynomial, 0.0)
    for powers, value in polynomial.items():
        for power in range(powers[axis] + 1):
            share = math.comb(powers[axis], power) * (-centre) ** (powers[axis] - power)
            moved[(*powers[:axis], power, *powers[axis + 1 :])] += value * share
    return moved
