"""Expressions as sums of terms, so that the loops over a curve's points do as little as may be.

A term is a coefficient that is the same at every point, times factors that are not. Coefficients
leave the loop, and equal products of factors are summed only once.
"""

from collections.abc import Container

import numpy as np

from stepsmith._expressions.nodes import ONE, TABLE, ZERO, Expr, call, fold
from stepsmith._goals.fitter.algorithm.conditions import is_not_nan, only_if
from stepsmith._goals.fitter.algorithm.filters import FILTERS
from stepsmith._goals.fitter.algorithm.leaves import is_at_points, values_of
from stepsmith._goals.fitter.algorithm.stage import precomputed

Factors = tuple[Expr, ...]
Terms = dict[Factors, Expr]  # the coefficient of each product
_MOST_TERMS = 12  # a longer sum stays one factor, since each term would need a sum of its own


class Algebra:
    """Arithmetic on terms. Factors stand in the order first met, so equal products are one node.

    A model can have a value where its formula has no slope, as (t/K)^h has at t = 0. There a zero
    or an infinity has absorbed an unknown, and a term of the slope is 0 times infinity where it
    should be 0. With `guards_slopes`, each term of a derivative that is NaN counts as 0.
    """

    def __init__(self, guards_slopes: bool = False) -> None:
        self._order: dict[Expr, int] = {}
        self._guards_slopes = guards_slopes

    def guarded(self, terms: Terms) -> Terms:
        """Return the terms of a derivative, with 0 for any that is NaN if slopes are guarded."""
        if not self._guards_slopes:
            return terms
        found: Terms = {}
        for factors, coefficient in terms.items():
            (value,) = precomputed([only_if(is_not_nan(product(factors)), product(factors))])
            key = (value,) if factors else ()
            found[key] = found.get(key, ZERO) + coefficient
        return found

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
            if is_at_points(node) or node.op in FILTERS:
                return {(node,): ONE}
            if all(arg.keys() <= {()} for arg in args):  # it is the same at every point
                return {(): node} if node is not ZERO else {}
            is_derived = kept is not None and node not in kept
            found = self._combined(node.op, args, is_derived)
            if found is None or len(found) > _MOST_TERMS:
                # A NaN must not spread to the other terms of a sum that stays whole.
                if is_derived and node.op == "choose":
                    args = [*args[:2], *map(self.guarded, args[2:])]
                elif is_derived and found is not None:
                    return {(written(self.guarded(found)),): ONE}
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
