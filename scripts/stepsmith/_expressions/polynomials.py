"""Exact polynomials, with negative powers, in atoms that hold no free constant.

An atom is the text of an operand, of a function of such a polynomial, or of a sum that divides.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

Monomial = tuple[tuple[str, int], ...]
Coefficient = Fraction | int
Polynomial = tuple[tuple[Monomial, Coefficient], ...]

ZERO: Polynomial = ()
ONE: Polynomial = (((), 1),)
_MOST_TERMS = 64


class TooLongError(ArithmeticError):
    """Multiplying out would give a longer rule than it is worth."""


def atom(text: str, power: int = 1) -> Polynomial:
    return ((((text, power),), 1),)


def _collect(terms: Iterable[tuple[Monomial, Coefficient]]) -> Polynomial:
    sums: dict[Monomial, Coefficient] = {}
    for monomial, coefficient in terms:
        sums[monomial] = sums.get(monomial, 0) + coefficient
    if len(sums) > _MOST_TERMS:
        raise TooLongError
    return tuple(sorted(term for term in sums.items() if term[1]))


def add(a: Polynomial, b: Polynomial) -> Polynomial:
    return _collect(a + b) if a and b else a or b


def scale(a: Polynomial, factor: Coefficient) -> Polynomial:
    if factor == 1:
        return a
    return tuple((monomial, value * factor) for monomial, value in a) if factor else ZERO


def _join(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for name, power in b:
        powers[name] = powers.get(name, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    return _collect((_join(m, n), p * q) for m, p in a for n, q in b)


def reciprocal(value: Coefficient) -> Coefficient:
    return value if abs(value) == 1 else 1 / Fraction(value)


def monic(a: Polynomial) -> Polynomial:
    return scale(a, reciprocal(a[0][1]))


def content(a: Polynomial) -> Coefficient:
    """The largest number that leaves whole coefficients, with the sign of the first."""
    values = [Fraction(value) for _, value in a]
    size = Fraction(
        math.gcd(*(v.numerator for v in values)), math.lcm(*(v.denominator for v in values))
    )
    signed = size if values[0] > 0 else -size
    return signed.numerator if signed.denominator == 1 else signed


def invert_term(a: Polynomial) -> Polynomial:
    ((monomial, value),) = a
    return ((tuple((name, -power) for name, power in monomial), reciprocal(value)),)


def common_factor(a: Polynomial) -> Polynomial:
    """The largest monomial that every term holds."""
    shared = []
    for name, _ in a[0][0]:
        powers = [dict(monomial).get(name, 0) for monomial, _ in a]
        if min(powers) > 0 or max(powers) < 0:
            shared.append((name, min(powers, key=abs)))
    return ((tuple(shared), 1),)


def reduce(a: Polynomial, basis: Iterable[Polynomial]) -> Polynomial:
    """What is left of `a` after removing its part along a reduced basis."""
    for row in basis:
        weight = dict(a).get(row[0][0])
        if weight:
            a = add(a, scale(row, -weight))
    return a


def reduced_basis(rows: Iterable[Polynomial]) -> tuple[Polynomial, ...]:
    """The reduced row echelon basis of a span, which is the same however the span is given."""
    basis: list[Polynomial] = []
    for row in rows:
        if rest := reduce(row, basis):
            rest = monic(rest)
            basis = [*(reduce(other, [rest]) for other in basis), rest]
    return tuple(sorted(basis))
