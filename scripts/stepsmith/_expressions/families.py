"""The set of functions that a tree reaches as its constants vary, in a normal form.

A family is `offset + span + products`: a fixed polynomial, any combination of some others, and
terms in which constants enter nonlinearly. No two parts share a constant, since each `c` of a
tree stands once. Every rewrite here keeps the set of functions, up to limits such as c -> 0.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from stepsmith._expressions import polynomials as poly
from stepsmith._expressions.polynomials import Coefficient, Polynomial


class Factor(NamedTuple):
    """`op(args)` with free constants inside. Also "()" for a sum, "1/", and "c" for a constant.

    "ck" takes a member of its one argument at each step.
    """

    op: str
    args: tuple[Family, ...] = ()

    @property
    def is_number(self) -> bool:
        # A reduction grows with the problem's size, which no constant can follow.
        return self.op not in ("dot", "norm", "ck") and all(arg.is_number for arg in self.args)

    @property
    def absorbs_scale(self) -> bool:
        return self.op in ("()", "1/", "dot", "ck") and any(arg.is_cone for arg in self.args)


class Product(NamedTuple):
    factors: tuple[Factor, ...]
    multiplier: Polynomial = poly.ONE
    scaled: bool = False  # times a free constant

    @property
    def is_cone(self) -> bool:
        return self.scaled or any(factor.absorbs_scale for factor in self.factors)


class Family(NamedTuple):
    offset: Polynomial = poly.ZERO
    span: tuple[Polynomial, ...] = ()
    products: tuple[Product, ...] = ()

    @property
    def is_fixed(self) -> bool:
        return not self.span and not self.products

    @property
    def is_cone(self) -> bool:
        """Whether every multiple of a member is a member."""
        return not self.offset and not self.is_fixed and all(p.is_cone for p in self.products)

    @property
    def is_number(self) -> bool:
        parts = (self.offset, *self.span, *(product.multiplier for product in self.products))
        return not any(monomial for part in parts for monomial, _ in part) and all(
            factor.is_number for product in self.products for factor in product.factors
        )

    @property
    def is_ray(self) -> bool:
        """Whether this is one free constant times one fixed function."""
        return len(self.span) == 1 and not self.offset and not self.products


def constant(symmetric: bool) -> Family:
    """One free constant. Between lopsided bounds it absorbs nothing, not even a sign."""
    return Family(span=(poly.ONE,)) if symmetric else Family(products=(Product((Factor("c"),)),))


_ANY_BY_STEP = Factor("ck", (constant(symmetric=True),))


def normalise(
    offset: Polynomial, span: tuple[Polynomial, ...], products: tuple[Product, ...]
) -> Family:
    kept, by_step = [], []
    for factors, multiplier, scaled in products:
        if not multiplier:
            continue
        if Product(factors, multiplier, scaled).is_cone:
            factors = tuple(factor for factor in factors if not factor.is_number)
            multiplier, scaled = poly.monic(multiplier), not Product(factors).is_cone
        if _ANY_BY_STEP in factors:  # ck*ck is ck
            factors = (_ANY_BY_STEP, *(factor for factor in factors if factor != _ANY_BY_STEP))
        if factors == (_ANY_BY_STEP,):
            by_step.append(multiplier)
        elif factors:
            kept.append(Product(tuple(sorted(factors)), multiplier, scaled))
        else:
            span += (multiplier,)
    # ck*g + ck*g, ck*g + c*g and ck*g + g are all ck*g.
    stepped = poly.reduced_basis(by_step)
    kept += [Product((_ANY_BY_STEP,), row) for row in stepped]
    offset = poly.reduce(offset, stepped)
    basis = poly.reduced_basis(poly.reduce(row, stepped) for row in span)
    # c*g + sin(c)*g is c*g.
    kept = [
        p
        for p in kept
        if poly.reduce(p.multiplier, basis) or not all(f.is_number for f in p.factors)
    ]
    return Family(poly.reduce(offset, basis), basis, tuple(sorted(kept)))


def single(product: Product) -> Family:
    return normalise(poly.ZERO, (), (product,))


def add(a: Family, b: Family) -> Family:
    return normalise(poly.add(a.offset, b.offset), a.span + b.span, a.products + b.products)


def times_fixed(a: Family, fixed: Polynomial) -> Family:
    return normalise(
        poly.multiply(a.offset, fixed),
        tuple(poly.multiply(row, fixed) for row in a.span),
        tuple(p._replace(multiplier=poly.multiply(p.multiplier, fixed)) for p in a.products),
    )


def times_number(a: Family, value: Coefficient) -> Family:
    return a if value == 1 else times_fixed(a, poly.scale(poly.ONE, value))


def times_constant(a: Family) -> Family:
    """c*a. The constant goes into the parts that have their own, and ties the others together."""
    cones = tuple(product for product in a.products if product.is_cone)
    tied = Family(a.offset, (), tuple(product for product in a.products if not product.is_cone))
    if tied.is_fixed:
        return normalise(poly.ZERO, (*a.span, a.offset), cones)
    return normalise(poly.ZERO, a.span, (*cones, as_product(tied)._replace(scaled=True)))


def leading_coefficient(a: Family) -> Coefficient:
    for part in (a.offset, *(p.multiplier for p in a.products if not p.is_cone)):
        if part:
            return poly.content(part)
    return 1


def as_product(a: Family, bracket: str = "()") -> Product:
    if bracket == "()" and len(a.products) == 1 and not a.offset and not a.span:
        return a.products[0]
    lead = leading_coefficient(a)
    inverse = poly.reciprocal(lead)
    outside = poly.scale(poly.ONE, lead if bracket == "()" else inverse)
    return Product((Factor(bracket, (times_number(a, inverse),)),), outside)


def multiply(a: Family, b: Family) -> Family:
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
    return Family(poly.scale(poly.ONE, int(value) if value.is_integer() else Fraction(repr(value))))
