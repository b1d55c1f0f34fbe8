"""A rule's form as a vector of features, for the Gaussian process of `guided_bo`.

Forms that share terms once they are multiplied out, such as `c*g + c*g*x` and `(c + x)*(c*g)`,
should lie close together however their trees look.
"""

import math
from collections.abc import Iterator

import numpy as np

from stepsmith._expressions.families import Family
from stepsmith._expressions.nodes import walk
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.canonical import family_of
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._search.space import hashed

# How far apart each difference puts two forms, where one more constant counts 1. The nearer two
# forms are, the more the Gaussian process takes one's score to say about the other's.
_TERM = 0.5
_SYMBOL = 0.3
_LOG_SIZE = 0.3
# Symbols that are too common to tell forms apart.
_IN_ANY_RULE = frozenset(["+", "-", "*", "**", "neg", "number", "c"])


def _terms(family: Family) -> Iterator[str]:
    """Yield a token for each term of a form that has been multiplied out.

    A term is `free` if a constant scales it, and `fixed` if none does. A `times` term holds
    constants nonlinearly, and the terms inside its factors follow it.
    """
    for row in family.span:
        yield from (f"free {monomial}" for monomial, _ in row)
    yield from (f"fixed {monomial} {value > 0}" for monomial, value in family.offset)
    for product in family.products:
        yield f"times {product.multiplier} {product.is_cone}"
        for factor in product.factors:
            yield from (f"{factor.op} {term}" for arg in factor.args for term in _terms(arg))


def features(rule: Rule) -> np.ndarray:
    """Return the hashed terms and symbols, then the number of constants and the log of the size."""
    nodes = walk([rule.expr])
    try:
        terms = set(_terms(family_of(rule.expr)))
    except ArithmeticError:  # it cannot be multiplied out, so its subtrees stand for its terms
        terms = {to_text(node) for node in nodes if node.args}
    symbols = {node.name or node.op for node in nodes} - _IN_ANY_RULE
    counts = [len(rule.constants), _LOG_SIZE * math.log(rule.expr.size)]
    return np.append(_TERM * hashed(terms) + _SYMBOL * hashed(symbols), counts)
