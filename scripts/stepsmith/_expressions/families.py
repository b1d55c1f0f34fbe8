"""A normal form for the set of functions that a tree reaches as its constants vary.

Trees such as `c*g`, `g*c + g` and `c*(c*g)` reach the same set, so a search need tune only one of
them. That set is a *family*:

    offset + (c1 span1 + c2 span2 + ...) + products

The offset and the rows of the span are fixed polynomials (`polynomials.py`). The products are terms
in which constants enter nonlinearly, such as `g*sin(c*x)`. No two parts share a constant, since
each `c` of a tree stands once. A set is a *cone* if every multiple of a member is a member.

Every rewrite here keeps the set of functions, up to limits such as c -> 0 and to the constants'
bounds.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from stepsmith._expressions import polynomials as poly
from stepsmith._expressions.polynomials import Coefficient, Polynomial


class Factor(NamedTuple):
    """A function `op(*args)` with free constants inside.

    Beyond the operators, `op` may be "()" for a sum in brackets, "1/" for a reciprocal, "c" for a
    constant that absorbs nothing, or "ck" for a new member of its one argument at each step.
    """

    op: str
    args: tuple[Family, ...] = ()

    @property
    def is_number(self) -> bool:
        """Whether it depends on constants alone, as `sin(c)` does."""
        # A reduction grows with the problem's size, which no constant can follow.
        return self.op not in ("dot", "norm", "ck") and all(arg.is_number for arg in self.args)

    @property
    def absorbs_scale(self) -> bool:
        """Whether the constants inside it can rescale it by any number, as in `1/(c*x + c)`."""
        return self.op in ("()", "1/", "dot", "ck") and any(arg.is_cone for arg in self.args)


class Product(NamedTuple):
    """A term of a family in which constants enter nonlinearly."""

    factors: tuple[Factor, ...]
    multiplier: Polynomial = poly.ONE  # fixed
    scaled: bool = False  # times a free constant

    @property
    def is_cone(self) -> bool:
        """Whether every multiple of a member is a member."""
        return self.scaled or any(factor.absorbs_scale for factor in self.factors)


class Family(NamedTuple):
    """A set of functions: `offset`, plus any combination of `span`, plus each of `products`."""

    offset: Polynomial = poly.ZERO
    span: tuple[Polynomial, ...] = ()
    products: tuple[Product, ...] = ()

    @property
    def is_fixed(self) -> bool:
        """Whether it has no free constant, and so is one function."""
        return not self.span and not self.products

    @property
    def is_cone(self) -> bool:
        """Whether every multiple of a member is a member."""
        return not self.offset and not self.is_fixed and all(p.is_cone for p in self.products)

    @property
    def is_number(self) -> bool:
        """Whether it depends on constants alone, and on no operand."""
        parts = (self.offset, *self.span, *(product.multiplier for product in self.products))
        if any(monomial for part in parts for monomial, _ in part):
            return False
        return all(factor.is_number for product in self.products for factor in product.factors)

    @property
    def is_ray(self) -> bool:
        """Whether this is one free constant times one fixed function."""
        return len(self.span) == 1 and not self.offset and not self.products


def constant(symmetric: bool) -> Family:
    """Return the family of one free constant, whose bounds are `symmetric` about 0 or not.

    Between lopsided bounds it absorbs nothing, not even a sign.
    """
    if symmetric:
        return Family(span=(poly.ONE,))
    return Family(products=(Product((Factor("c"),)),))


_ANY_BY_STEP = Factor("ck", (constant(symmetric=True),))  # a bare ck


def normalise(
    offset: Polynomial, span: tuple[Polynomial, ...], products: tuple[Product, ...]
) -> Family:
    """Return the sum of these parts in normal form.

    The span gets its reduced echelon basis, and whatever a free constant can take up is dropped
    from the other parts.
    """
    kept = []
    by_step = []  # the multipliers of a bare ck
    for factors, multiplier, scaled in products:
        if not multiplier:
            continue
        if Product(factors, multiplier, scaled).is_cone:  # its free scale takes up any number
            factors = tuple(factor for factor in factors if not factor.is_number)
            multiplier = poly.monic(multiplier)
            scaled = not Product(factors).is_cone
        if _ANY_BY_STEP in factors:  # ck*ck is ck
            factors = (_ANY_BY_STEP, *(factor for factor in factors if factor != _ANY_BY_STEP))
        if factors == (_ANY_BY_STEP,):
            by_step.append(multiplier)
        elif factors:
            kept.append(Product(tuple(sorted(factors)), multiplier, scaled))
        else:  # only a constant times the multiplier is left
            span += (multiplier,)
    # ck*g + ck*g, ck*g + c*g and ck*g + g are all ck*g.
    stepped = poly.reduced_basis(by_step)
    kept += [Product((_ANY_BY_STEP,), row) for row in stepped]
    offset = poly.reduce(offset, stepped)
    basis = poly.reduced_basis(poly.reduce(row, stepped) for row in span)
    # c*g + sin(c)*g is c*g.
    kept = [product for product in kept if not _lies_in_span(product, basis)]
    return Family(poly.reduce(offset, basis), basis, tuple(sorted(kept)))


def _lies_in_span(product: Product, basis: tuple[Polynomial, ...]) -> bool:
    """Return whether the product is only a number times a combination of `basis`."""
    if poly.reduce(product.multiplier, basis):
        return False
    return all(factor.is_number for factor in product.factors)


def single(product: Product) -> Family:
    """Return the family that is one product."""
    return normalise(poly.ZERO, (), (product,))


def add(a: Family, b: Family) -> Family:
    """Return the family of all sums of a member of `a` and one of `b`."""
    return normalise(poly.add(a.offset, b.offset), a.span + b.span, a.products + b.products)


def times_fixed(a: Family, fixed: Polynomial) -> Family:
    """Return the family `a` times a polynomial with no free constant."""
    return normalise(
        poly.multiply(a.offset, fixed),
        tuple(poly.multiply(row, fixed) for row in a.span),
        tuple(p._replace(multiplier=poly.multiply(p.multiplier, fixed)) for p in a.products),
    )


def times_number(a: Family, value: Coefficient) -> Family:
    """Return the family `a` times a fixed number."""
    return a if value == 1 else times_fixed(a, poly.scale(poly.ONE, value))


def times_constant(a: Family) -> Family:
    """Return the family c*a, for a new free constant c.

    The parts that have a free scale of their own take c up. The others come to share it.
    """
    cones = tuple(product for product in a.products if product.is_cone)
    tied = Family(a.offset, (), tuple(product for product in a.products if not product.is_cone))
    if tied.is_fixed:
        return normalise(poly.ZERO, (*a.span, a.offset), cones)
    return normalise(poly.ZERO, a.span, (*cones, as_product(tied)._replace(scaled=True)))


def leading_coefficient(a: Family) -> Coefficient:
    """Return the number to take out of `a` so that its fixed multiples are written alike."""
    for part in (a.offset, *(p.multiplier for p in a.products if not p.is_cone)):
        if part:
            return poly.content(part)
    return 1


def as_product(a: Family, bracket: str = "()") -> Product:
    """Return `a` as one product, or 1/a if `bracket` is "1/".

    A sum becomes a factor in brackets, with its leading coefficient outside.
    """
    if bracket == "()" and len(a.products) == 1 and not a.offset and not a.span:
        return a.products[0]
    lead = leading_coefficient(a)
    inverse = poly.reciprocal(lead)
    outside = poly.scale(poly.ONE, lead if bracket == "()" else inverse)
    return Product((Factor(bracket, (times_number(a, inverse),)),), outside)


def multiply(a: Family, b: Family) -> Family:
    """Return the family of all products of a member of `a` and one of `b`."""
    for one, other in ((a, b), (b, a)):
        if one.is_fixed:
            return times_fixed(other, one.offset)
    for one, other in ((a, b), (b, a)):
        if one.is_ray:
            return times_fixed(times_constant(other), one.span[0])
    p, q = as_product(a), as_product(b)
    return single(
        Product(
            p.factors + q.factors, poly.multiply(p.multiplier, q.multiplier), p.scaled or q.scaled
        )
    )


def exact(value: float) -> Family:
    """Return the family of one number, read as the decimal that it prints as."""
    coefficient = int(value) if value.is_integer() else Fraction(repr(value))
    return Family(poly.scale(poly.ONE, coefficient))
