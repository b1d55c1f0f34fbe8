"""One step towards a root, as an expression in the estimate x and the parameters.

For one unknown, a step of order n takes the first n Taylor coefficients a0, a1, ... of the residual
f at x, and subtracts a correction:

    Newton                a0/a1
    Halley                a0*a1/(a1**2 - a0*a2)
    Householder (1970)    -(n - 1)*g[n - 2]/g[n - 1], where g[k] is the k-th derivative of 1/f
    inverse series        h + (a2/a1)*h**2 + ..., where h = a0/a1 (Schroeder, 1870)

It evaluates the equation once, since the derivatives reuse the same calls, and it divides once. A
system takes Shamanskii's (1967) steps instead.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from stepsmith._expressions.calculus import derivative, gradient
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import ONE, ZERO, Expr, fold, replaced, walk
from stepsmith._expressions.operators import OPERATORS, rewritten
from stepsmith._goals.kernel.algorithm.algebra.terms import Algebra, Terms, algebra_of
from stepsmith._goals.kernel.algorithm.forms import ORDERS
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.algorithm.tape import bundled
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._program.costs import likely_cost
from stepsmith._program.linear import factored

Taylor = Sequence[Expr]  # f, f', f''/2, ...


def _householder(a: Taylor) -> Expr:
    """Return Householder's correction: Newton's from two coefficients, Halley's from three.

    b[n] is the n-th Taylor coefficient of 1/f, times (-1)**n * a[0]**(n + 1). So scaled, the
    recurrence needs no division.
    """
    b = [ONE]
    for n in range(1, len(a)):
        nested = ZERO
        for k in range(n, 0, -1):
            nested = a[k] * b[n - k] - a[0] * nested
        b.append(nested)
    return a[0] * b[-2] / b[-1]


def _inverse_series(a: Taylor) -> Expr:
    """Return the correction from the inverse of the Taylor series, for 3 or 4 coefficients.

    It is Newton's correction times a polynomial in it, whose small terms the tuner can drop.
    """
    inverse = ONE / a[1]
    newton, curvature = a[0] * inverse, a[2] * inverse
    factor = (
        curvature
        if len(a) == 3
        else curvature + newton * (curvature * curvature * 2 - a[3] * inverse)
    )
    return newton * (newton * factor + 1)


def _correction(name: str) -> Callable[[Taylor], Expr]:
    """Return the function that gives the named step's correction from Taylor coefficients."""
    return _inverse_series if name.startswith("series") else _householder


def as_written(residual: Expr, x: Expr, name: str) -> Expr:
    """Return the next estimate, from the residual as it stands and the chain rule."""
    derivatives = [residual]
    while len(derivatives) < ORDERS[name]:
        derivatives.append(derivative(derivatives[-1], x.name))
    taylor = [each * (1 / math.factorial(k)) for k, each in enumerate(unroll_powers(derivatives))]
    return x - _correction(name)(taylor)


def _series(algebra: Algebra, expr: Expr, length: int) -> list[Terms]:
    """Return the first `length` Taylor coefficients in x, each as a sum of monomials."""
    series = [algebra.terms_of(expr)]
    for k in range(1, length):
        series.append(algebra.scaled(algebra.slope(series[-1]), 1 / k))
    return series


def _by_series_arithmetic(algebra: Algebra, residual: Expr, length: int, hoisting: bool) -> Taylor:
    """Return the first `length` Taylor coefficients, by series arithmetic on sums and products.

    On a polynomial in Horner's form, this is synthetic division. `Algebra.written` explains
    `hoisting`.
    """

    def visit(node: Expr, args: list[list[Expr]]) -> list[Expr]:
        if node.op == "*":
            later = [
                sum((args[0][i] * args[1][k - i] for i in range(k + 1)), ZERO)
                for k in range(1, length)
            ]
        elif node.op in ("+", "-", "neg"):
            later = [OPERATORS[node.op].numpy(*parts) for parts in zip(*args, strict=True)][1:]
        elif algebra.varies(node):
            later = [algebra.written(each, hoisting) for each in _series(algebra, node, length)[1:]]
        else:
            later = [ZERO] * (length - 1)
        return [node, *later]

    return fold([residual], visit)[0]


def spellings(residual: Expr, x: Expr, name: str) -> list[Expr]:
    """Return several formulas for the same step, of which any may be the cheapest."""
    algebra = algebra_of(x)
    series = _series(algebra, residual, ORDERS[name])
    # Measuring the correction in units of u multiplies the k-th coefficient by u**k.
    cleared = [(atom, min(power, Fraction(1))) for atom, power in algebra.denominators(series[1])]
    steps = []
    for unit in dict.fromkeys([(), tuple(cleared)]):
        in_units = [
            algebra.times(each, {algebra.monomial(*unit * k): 1.0}) for k, each in enumerate(series)
        ]
        for hoisting in (False, True):
            correction = _correction(name)([algebra.written(each, hoisting) for each in in_units])
            steps.append(x - algebra.written({unit: 1.0}) * correction)
    for hoisting in (False, True):
        taylor = _by_series_arithmetic(
            algebra, algebra.written(series[0], hoisting), len(series), hoisting
        )
        steps.append(x - _correction(name)(taylor))
    return steps


def _shamanskii(residuals: Vector, unknowns: Vector, name: str) -> Vector:
    """Return Shamanskii's step: Newton's, then more with the same factored Jacobian.

    Each further one raises the order of convergence by 1.
    """
    names, estimates = [x.name for x in unknowns], unknowns
    solve = factored([unroll_powers(gradient(residual, names)) for residual in residuals])
    for _ in range(ORDERS[name] - 1):
        corrections = solve(chained(estimates, [tuple(unroll_powers(residuals))], unknowns))
        estimates = tuple(map(operator.sub, estimates, corrections))
    return tidied(bundled(estimates)).args


@lru_cache(maxsize=1000)
def step(residuals: Vector, unknowns: Vector, name: str, collects: bool = True) -> Vector:
    """Return the next estimates after the step of this name.

    With `collects`, like terms are collected and the cheapest spelling is taken. Without, the
    residual keeps its spelling, which may have been chosen to avoid cancellation.
    """
    if len(unknowns) > 1:
        return _shamanskii(tuple(rewritten(residuals)), unknowns, name)
    (residual,), (x,) = residuals, unknowns
    if not collects or any(node.op == "choose" for node in walk(residuals)):
        return (as_written(residual, x, name),)
    return (min(map(tidied, spellings(residual, x, name)), key=lambda each: likely_cost([each])),)


def expanded(formula: Expr, x: Expr, after: Expr, order: int) -> Expr:
    """Return `formula` at the estimate `after`, by `order` terms of its Taylor series about x.

    The series reuses the calls that a step has made at x, so it needs no new ones.
    """
    if formula is x:
        return after
    change = -after.args[1] if after.op == "-" and after.args[0] is x else after - x
    derivatives = [formula]
    while len(derivatives) < order:
        derivatives.append(derivative(derivatives[-1], x.name))
    total = ZERO
    for power, each in reversed(list(enumerate(unroll_powers(derivatives)))):
        total = each + change * (1 / (power + 1)) * total
    return total


def chained(first: Vector, stages: Sequence[Vector], unknowns: Vector) -> Vector:
    """Return the composition of stages: each takes the values before it as its unknowns."""
    for stage in stages:
        first = tuple(replaced(stage, dict(zip(unknowns, first, strict=True))))
    return first
