"""A rule's form as numbers: its terms once multiplied out, its symbols and its constants."""

import math
from collections.abc import Iterator

import numpy as np

from stepsmith._expressions.families import Family
from stepsmith._expressions.nodes import walk
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.canonical import family_of
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._search.space import hashed

_TERM, _SYMBOL, _LOG_SIZE = 0.5, 0.3, 0.3  # weights, where one more constant counts 1
_IN_ANY_RULE = frozenset(["+", "-", "*", "**", "neg", "number", "c"])


def _terms(family: Family) -> Iterator[str]:
    for row in family.span:
        yield from (f"free {monomial}" for monomial, _ in row)
    yield from (f"fixed {monomial} {value > 0}" for monomial, value in family.offset)
    for product in family.products:
        yield f"times {product.multiplier} {product.is_cone}"
        for factor in product.factors:
            yield from (f"{factor.op} {term}" for arg in factor.args for term in _terms(arg))


def features(rule: Rule) -> np.ndarray:
    nodes = walk([rule.expr])
    try:
        terms = set(_terms(family_of(rule.expr)))
    except ArithmeticError:
        terms = {to_text(node) for node in nodes if node.args}
    symbols = {node.name or node.op for node in nodes} - _IN_ANY_RULE
    counts = [len(rule.constants), _LOG_SIZE * math.log(rule.expr.size)]
    return np.append(_TERM * hashed(terms) + _SYMBOL * hashed(symbols), counts)
