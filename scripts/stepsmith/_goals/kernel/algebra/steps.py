"""One step towards a root, as an expression in the estimate x and the parameters.

Every step evaluates the equation once: its derivatives reuse the same calls, and it divides once.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from stepsmith._expressions.calculus import derivative
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import ONE, ZERO, Expr, fold, substitute
from stepsmith._goals.kernel.algebra import terms
from stepsmith._goals.kernel.forms import ORDERS
from stepsmith._goals.kernel.problem import X
from stepsmith._goals.kernel.program.operations import NUMPY, likely_cost
from stepsmith._goals.kernel.program.tidying import tidied

Taylor = Sequence[Expr]  # f, f', f''/2, ...


def _householder(a: Taylor) -> Expr:
    """Newton's correction from two coefficients, Halley's from three, and so on."""
    b = [ONE]
    for n in range(1, len(a)):
        nested = ZERO
        for k in range(n, 0, -1):
            nested = a[k] * b[n - k] - a[0] * nested
        b.append(nested)
    return a[0] * b[-2] / b[-1]


def _inverse_series(a: Taylor) -> Expr:
    """Newton's correction times a polynomial in it, whose terms trimming can simplify."""
    inverse = ONE / a[1]
    newton, bend = a[0] * inverse, a[2] * inverse
    factor = bend if len(a) == 3 else bend + newton * (bend * bend * 2 - a[3] * inverse)
    return newton * (newton * factor + 1)


def _correction(name: str) -> Callable[[Taylor], Expr]:
    return _inverse_series if name.startswith("series") else _householder


def as_written(residual: Expr, name: str) -> Expr:
    """The step with the equation as it stands, and its derivatives by the chain rule."""
    derivatives = [residual]
    while len(derivatives) < ORDERS[name]:
        derivatives.append(derivative(derivatives[-1], X.name))
    taylor = [each * (1 / math.factorial(k)) for k, each in enumerate(unroll_powers(derivatives))]
    return X - _correction(name)(taylor)


def _series(expr: Expr, length: int) -> list[terms.Terms]:
    series = [terms.terms_of(expr)]
    for k in range(1, length):
        series.append(terms.scaled(terms.slope(series[-1]), 1 / k))
    return series


def _by_products(residual: Expr, length: int, hoisting: bool) -> Taylor:
    """Sums and products by series arithmetic. On Horner's rule, this is synthetic division."""

    def visit(node: Expr, args: list[list[Expr]]) -> list[Expr]:
        if node.op == "*":
            later = [
                sum((args[0][i] * args[1][k - i] for i in range(k + 1)), ZERO)
                for k in range(1, length)
            ]
        elif node.op in ("+", "-", "neg"):
            later = [NUMPY[node.op](*parts) for parts in zip(*args, strict=True)][1:]
        elif terms.varies(node):
            later = [terms.written(each, hoisting) for each in _series(node, length)[1:]]
        else:
            later = [ZERO] * (length - 1)
        return [node, *later]

    return fold([residual], visit)[0]


def spellings(residual: Expr, name: str) -> list[Expr]:
    """The same step in several ways, of which any may be the cheapest."""
    series = _series(residual, ORDERS[name])
    # Measuring the correction in units of u multiplies the k-th coefficient by u**k.
    cleared = [(atom, min(power, Fraction(1))) for atom, power in terms.denominators(series[1])]
    steps = []
    for unit in dict.fromkeys([(), tuple(cleared)]):
        in_units = [
            terms.times(each, {terms.monomial(*unit * k): 1.0}) for k, each in enumerate(series)
        ]
        for hoisting in (False, True):
            correction = _correction(name)([terms.written(each, hoisting) for each in in_units])
            steps.append(X - terms.written({unit: 1.0}) * correction)
    for hoisting in (False, True):
        taylor = _by_products(terms.written(series[0], hoisting), len(series), hoisting)
        steps.append(X - _correction(name)(taylor))
    return steps


@lru_cache(maxsize=1000)
def cheapest(residual: Expr, name: str) -> Expr:
    return min(map(tidied, spellings(residual, name)), key=lambda step: likely_cost([step]))


def chained(first: Expr, stages: Sequence[Expr]) -> Expr:
    """Each stage takes the one before as its x."""
    for stage in stages:
        (first,) = substitute([stage], {X.name: first})
    return first
