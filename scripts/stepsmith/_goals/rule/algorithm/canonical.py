"""One printed form for all the trees that describe the same family of rules.

The *family* of a tree is the set of rules that it reaches as its free constants vary. So `c*g +
c*g`, `g/c` and `c*g` have one family, and a search need only tune one of them.
`_expressions/families.py` holds a family in a normal form: a fixed polynomial (`offset`), any
combination of some others (`span`), and terms in which constants enter nonlinearly (`products`). A
polynomial's variables are *atoms*: the text of an operand, or of a call without constants.

`family_of` takes a tree to its family, and the `_write` functions take a family back to a tree.
"""

from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from stepsmith._expressions import families
from stepsmith._expressions import polynomials as poly
from stepsmith._expressions.families import Factor, Family, Product
from stepsmith._expressions.nodes import NUMBER, ONE, SYMBOL, ZERO, Expr, call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.parser import parse
from stepsmith._expressions.polynomials import Polynomial
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, HISTORY, Rule, is_constant
from stepsmith._settings.tasks import TASKS, Task

UNDEFINED = call("/", symbol("x"), ZERO)
_ALL_OPERANDS = sorted({name for task in TASKS.values() for name in task.every_operand})
# The value of each function at 0.
_AT_ZERO = {"cos": 1.0, "exp": 1.0, "sin": 0.0, "sqrt": 0.0, "abs": 0.0, "sign": 0.0, "norm": 0.0}
_CACHE = 200_000  # entries; the trees of a search share most of their subtrees
_EXPANDED_POWERS = range(1, 17)  # the exponents that are multiplied out


@lru_cache(maxsize=_CACHE)
def canonical(expr: Expr, task: Task, symmetric: bool = True) -> Expr:
    """Return the one tree that stands for the family of `expr`, or `expr` if there is none.

    A tree that is nowhere defined gives UNDEFINED. `symmetric` says that the bounds of the
    constants are [-b, b], so that a constant can absorb a sign.
    """
    try:
        form = _write_family(family_of(expr, symmetric))
    except ZeroDivisionError:
        # In floating point 1/(1/0) is 0, so some of these are rules all the same.
        return expr if np.isfinite(Rule(expr, task).probe()).any() else UNDEFINED
    except ArithmeticError:
        return expr
    # Cancelling dx/dx would change which first step the rule takes.
    if _divides_with_history(expr):
        same_start = Rule(expr, task).needs_first_step() == Rule(form, task).needs_first_step()
        return form if same_start else expr
    return form


def _divides_with_history(expr: Expr) -> bool:
    """Return whether a tree has both a quotient or a power, and `dx` or `dg`."""
    used = _vocabulary(expr)
    return not used.isdisjoint(("/", "**")) and not used.isdisjoint(HISTORY)


@lru_cache(maxsize=_CACHE)
def _vocabulary(expr: Expr) -> frozenset[str]:
    """Return the names of a tree's symbols and operators."""
    return frozenset([expr.name or expr.op]).union(*map(_vocabulary, expr.args))


@lru_cache(maxsize=_CACHE)
def family_of(expr: Expr, symmetric: bool = True) -> Family:
    """Return the family of a tree, or raise an ArithmeticError if it has no normal form.

    That error is a ZeroDivisionError if the tree divides by something that is always 0.
    """
    if expr.op == NUMBER:
        return families.exact(expr.value)
    # FREE is the free constant `c`, and FREE_BY_STEP is `ck`, which has a value for each step.
    if expr is FREE:
        return families.constant(symmetric)
    if expr is FREE_BY_STEP:
        return families.single(Product((Factor("ck", (families.constant(symmetric),)),)))
    if expr.op == SYMBOL:
        if is_constant(expr.name):
            raise ArithmeticError("the rewrites hold only where each constant stands once")
        return Family(poly.atom(expr.name))
    args = [family_of(arg, symmetric) for arg in expr.args]
    match expr.op:
        case "+":
            return families.add(*args)
        case "-":
            return families.add(args[0], families.times_number(args[1], -1))
        case "neg":
            return families.times_number(args[0], -1)
        case "*":
            return families.multiply(*args)
        case "/":
            return families.multiply(args[0], _inverse(args[1]))
        case "**" if args[0].is_fixed and expr.args[1].value in _EXPANDED_POWERS:
            # A small whole power of something without free constants is multiplied out.
            return reduce(families.multiply, [args[0]] * int(expr.args[1].value))
        case "dot":
            return _dot(*args)
    return _function(expr.op, args)


def _inverse(a: Family) -> Family:
    """Return the family of 1/a. Of a fixed polynomial, the common factor is inverted apart."""
    if a.is_ray:  # 1/(c*u) is c*(1/u)
        return families.times_constant(_inverse(Family(a.span[0])))
    if not a.is_fixed:
        return families.single(families.as_product(a, "1/"))
    if not a.offset:
        raise ZeroDivisionError
    shared = poly.scale(poly.common_factor(a.offset), poly.content(a.offset))
    outside = poly.invert_term(shared)
    rest = poly.multiply(a.offset, outside)
    if rest == poly.ONE:
        return Family(outside)
    return Family(poly.multiply(outside, poly.atom(to_text(_write_polynomial(rest)), -1)))


def _dot(a: Family, b: Family) -> Family:
    """Return the family of dot(a, b), with constants and numbers moved out in front."""
    if Family() in (a, b):
        return Family()
    for one, other in ((a, b), (b, a)):
        if one.is_ray:  # dot(c*u, v) is c*dot(u, v)
            return families.times_constant(_dot(Family(one.span[0]), other))
    leads = [families.leading_coefficient(arg) for arg in (a, b)]
    units = [
        families.times_number(arg, poly.reciprocal(lead))
        for arg, lead in zip((a, b), leads, strict=True)
    ]
    return families.times_number(_function("dot", units), leads[0] * leads[1])


def _function(op: str, args: list[Family]) -> Family:
    """Return the family of a function's call, with a sign moved out if it is odd or even."""
    entry = OPERATORS[op]
    if args == [Family()] and op in _AT_ZERO:
        return families.exact(_AT_ZERO[op])
    if entry.parity and families.leading_coefficient(args[0]) < 0:
        return families.times_number(
            _opaque(op, [families.times_number(args[0], -1)]), entry.parity
        )
    return _opaque(op, sorted(args) if entry.commutative else args)


def _opaque(op: str, args: list[Family]) -> Family:
    """Return a call that is simplified no further: an atom if it has no constant, or a factor."""
    if all(arg.is_fixed for arg in args):
        return Family(poly.atom(to_text(call(op, *map(_write_family, args)))))
    return families.single(Product((Factor(op, tuple(args)),)))


@lru_cache(maxsize=_CACHE)
def _write_atom(text: str) -> Expr:
    """Return the tree whose text an atom is."""
    return parse(text, _ALL_OPERANDS, vectors=True)


def _product(factors: list[Expr]) -> Expr:
    return reduce(lambda a, b: call("*", a, b), factors) if factors else ONE


def _write_term(
    multiplier: Polynomial, first: list[Expr], factors: tuple[Factor, ...] = ()
) -> tuple[bool, Expr]:
    """Return whether `first * multiplier * factors` has a minus sign, and its tree without it.

    `first` is empty, or holds the free constant that scales the term.
    """
    shared = poly.scale(poly.common_factor(multiplier), poly.content(multiplier))
    rest = poly.multiply(multiplier, poly.invert_term(shared))
    ((monomial, value),) = shared
    # A free constant in front absorbs the number.
    absorbed = first or any(factor.op == "ck" and factor.absorbs_scale for factor in factors)
    size = abs(Fraction(1 if absorbed else value))
    above, below = list(first), []  # the factors of the numerator and of the denominator
    if size.numerator != 1:
        above.append(number(size.numerator))
    if size.denominator != 1:
        below.append(number(size.denominator))
    for text, power in monomial:
        side = above if power > 0 else below
        side.append(_write_atom(text) ** abs(power))
    if rest != poly.ONE:
        above.append(_write_polynomial(rest))
    for factor in factors:
        if value < 0 and factor.op == "()" and factor.args[0].span:  # (c - x), not -(c + x)
            value, factor = -value, Factor("()", (families.times_number(factor.args[0], -1),))
        args = [_write_family(arg) for arg in factor.args]
        if factor.op == "()":
            above += args
        elif factor.op == "1/":
            below += args
        elif factor.op == "ck":
            above.insert(len(first), FREE_BY_STEP)
        else:
            above.append(call(factor.op, *args) if args else FREE)
    term = call("/", _product(above), _product(below)) if below else _product(above)
    return value < 0, term


def _write_sum(terms: list[tuple[bool, Expr]]) -> Expr:
    """Return the sum of the terms that `_write_term` gave, with the subtracted ones last."""
    if not terms:
        return ZERO
    (negative, result), *others = sorted(terms, key=lambda term: term[0])
    result = _negate(result) if negative else result
    for negative, term in others:
        result = call("-" if negative else "+", result, term)
    return result


def _negate(term: Expr) -> Expr:
    """Return minus a term, written as -a*b rather than -(a*b)."""
    return call(term.op, _negate(term.args[0]), term.args[1]) if term.op in ("*", "/") else -term


def _write_polynomial(polynomial: Polynomial) -> Expr:
    return _write_family(Family(polynomial))


@lru_cache(maxsize=_CACHE)
def _write_family(family: Family) -> Expr:
    """Return a family's tree: its span, then its products, then its fixed part."""
    terms = [_write_term(row, [FREE]) for row in family.span]
    for product in family.products:
        first = [FREE] if product.scaled else []
        terms.append(_write_term(product.multiplier, first, product.factors))
    if family.offset and poly.common_factor(family.offset) != poly.ONE:
        terms.append(_write_term(family.offset, []))
    else:
        terms += [_write_term((term,), []) for term in family.offset]
    return _write_sum(terms)
