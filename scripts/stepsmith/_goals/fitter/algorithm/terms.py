"""Expressions as sums of terms, so that the loops over a curve's points do as little as may be.

A term is a coefficient that is the same at every point, times factors that are not. Coefficients
leave the loop, and equal products of factors are summed only once.
"""

from collections.abc import Container

import numpy as np

from stepsmith._expressions.nodes import ONE, TABLE, ZERO, Expr, call, fold
from stepsmith._goals.fitter.algorithm.stage import precomputed, values_of

Factors = tuple[Expr, ...]
Terms = dict[Factors, Expr]  # the coefficient of each product
_MOST_TERMS = 12  # a longer sum stays one factor, since each term would need a sum of its own


class Algebra:
    """Arithmetic on terms. Factors stand in the order first met, so equal products are one node."""

    def __init__(self) -> None:
        self._order: dict[Expr, int] = {}

    def merged(self, *parts: Factors) -> Factors:
        """Return the factors of a product in their order, with all its columns as one."""
        factors = [factor for part in parts for factor in part]
        columns = [factor for factor in factors if factor.op == TABLE]
        for factor in factors:
            self._order.setdefault(factor, len(self._order))
        others = sorted((f for f in factors if f.op != TABLE), key=self._order.__getitem__)
        if not columns:
            return tuple(others)
        return (*others, *precomputed([product(tuple(columns))]))

    def _times(self, left: Terms, right: Terms) -> Terms:
        """Return the product of two sums of terms, multiplied out."""
        found: Terms = {}
        for first, a in left.items():
            for second, b in right.items():
                key = self.merged(first, second)
                found[key] = found.get(key, ZERO) + a * b
        return found

    def terms(self, expr: Expr, kept: Container[Expr] | None = None) -> Terms:
        """Return an expression as a sum of terms.

        The sums in `kept` stay whole, as one factor each, and the others are multiplied out. If
        `kept` is None, every sum stays whole.
        """

        def visit(node: Expr, args: list[Terms]) -> Terms:
            if node.op == TABLE:
                return {(node,): ONE}
            if all(arg.keys() <= {()} for arg in args):  # it is the same at every point
                return {(): node} if node is not ZERO else {}
            found = self._combined(node.op, args, kept is not None and node not in kept)
            if found is None or len(found) > _MOST_TERMS:
                return {(call(node.op, *map(written, args)),): ONE}
            return {factors: each for factors, each in found.items() if each is not ZERO}

        return fold([expr], visit)[0]

    def _combined(self, op: str, args: list[Terms], spreads_sums: bool) -> Terms | None:
        """Return the terms of an operation, or None if it must stay whole as one factor."""
        first, last = args[0], args[-1]
        if op == "neg":
            return {factors: -each for factors, each in first.items()}
        if op == "*":
            return self._times(first, last)
        if op in ("+", "-") and spreads_sums:
            sign = 1 if op == "+" else -1
            return {k: first.get(k, ZERO) + last.get(k, ZERO) * sign for k in first | last}
        if len(last) != 1:
            return None
        ((factors, coefficient),) = last.items()
        if op == "/":
            inverses = precomputed(call("/", ONE, factor) for factor in factors)
            return self._times(first, {tuple(inverses): ONE / coefficient})
        # log(c*t) is log(c) + log(t), which needs no logarithm in the loop.
        if op == "log" and factors[0].op == TABLE and np.all(values_of(factors[0]) > 0):
            logarithms = precomputed([call("log", factors[0]), call("log", coefficient)])
            return {(logarithms[0] + logarithms[1],): ONE}
        return None


def product(factors: Factors) -> Expr:
    """Return the product of the factors."""
    result = ONE
    for factor in factors:
        result *= factor
    return result


def written(terms: Terms) -> Expr:
    """Return a sum of terms as one expression."""
    return sum((coefficient * product(factors) for factors, coefficient in terms.items()), ZERO)
