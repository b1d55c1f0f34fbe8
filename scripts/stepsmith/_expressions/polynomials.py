"""Exact polynomials with negative powers allowed (Laurent polynomials), for `families.py`.

Their variables are *atoms*, which hold no free constant. An atom is the text of an operand such as
`g`, of a function of such a polynomial, or of a sum that divides. A polynomial is a sorted tuple,
so equal ones compare equal.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

Monomial = tuple[tuple[str, int], ...]  # pairs of an atom and its power, sorted
Coefficient = Fraction | int
Polynomial = tuple[tuple[Monomial, Coefficient], ...]  # its terms, sorted, and none of them 0

ZERO: Polynomial = ()
ONE: Polynomial = (((), 1),)
_MOST_TERMS = 64  # more would tell more trees to be the same, and take longer over each


class TooLongError(ArithmeticError):
    """Multiplying out would give a longer rule than it is worth."""


def atom(text: str, power: int = 1) -> Polynomial:
    """Return the polynomial that is one atom to a power."""
    return ((((text, power),), 1),)


def _collect(terms: Iterable[tuple[Monomial, Coefficient]]) -> Polynomial:
    """Return the sum of `terms`, with like terms joined. Raise TooLongError if there are many."""
    sums: dict[Monomial, Coefficient] = {}
    for monomial, coefficient in terms:
        sums[monomial] = sums.get(monomial, 0) + coefficient
    if len(sums) > _MOST_TERMS:
        raise TooLongError
    return tuple(sorted(term for term in sums.items() if term[1]))


def add(a: Polynomial, b: Polynomial) -> Polynomial:
    """Return the sum of two polynomials."""
    if not a:
        return b
    if not b:
        return a
    return _collect(a + b)


def scale(a: Polynomial, factor: Coefficient) -> Polynomial:
    """Return the polynomial times a number."""
    if factor == 1:
        return a
    if factor == 0:
        return ZERO
    return tuple((monomial, value * factor) for monomial, value in a)


def _multiply_monomials(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for name, power in b:
        powers[name] = powers.get(name, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    """Return the product of two polynomials."""
    return _collect((_multiply_monomials(m, n), p * q) for m, p in a for n, q in b)


def reciprocal(value: Coefficient) -> Coefficient:
    """Return 1/value exactly."""
    return value if abs(value) == 1 else 1 / Fraction(value)


def monic(a: Polynomial) -> Polynomial:
    """Return the multiple of `a` whose first coefficient is 1."""
    return scale(a, reciprocal(a[0][1]))


def content(a: Polynomial) -> Coefficient:
    """Return the largest number that divides `a` to whole coefficients, signed like the first."""
    values = [Fraction(value) for _, value in a]
    size = Fraction(
        math.gcd(*(v.numerator for v in values)), math.lcm(*(v.denominator for v in values))
    )
    signed = size if values[0] > 0 else -size
    return signed.numerator if signed.denominator == 1 else signed


def invert_term(a: Polynomial) -> Polynomial:
    """Return 1/a, for a polynomial of one term."""
    ((monomial, value),) = a
    return ((tuple((name, -power) for name, power in monomial), reciprocal(value)),)


def common_factor(a: Polynomial) -> Polynomial:
    """Return the largest monomial that every term holds, as a polynomial."""
    shared = []
    for name, _ in a[0][0]:
        powers = [dict(monomial).get(name, 0) for monomial, _ in a]
        if min(powers) > 0 or max(powers) < 0:
            shared.append((name, min(powers, key=abs)))
    return ((tuple(shared), 1),)


def reduce(a: Polynomial, basis: Iterable[Polynomial]) -> Polynomial:
    """Return what is left of `a` once the first monomial of each row of `basis` is eliminated."""
    for row in basis:
        weight = dict(a).get(row[0][0])
        if weight:
            a = add(a, scale(row, -weight))
    return a


def reduced_basis(rows: Iterable[Polynomial]) -> tuple[Polynomial, ...]:
    """Return the reduced row echelon basis of the span of `rows`, by Gauss-Jordan elimination.

    It is the same however the span is given.
    """
    basis: list[Polynomial] = []
    for row in rows:
        if rest := reduce(row, basis):
            rest = monic(rest)
            basis = [*(reduce(other, [rest]) for other in basis), rest]
    return tuple(sorted(basis))
