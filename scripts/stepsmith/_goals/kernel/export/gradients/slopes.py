"""Derivatives along the branch of roots, as code that gives no NaN where the derivative exists.

If F(x, p) = 0 and an output is g(x, p), the implicit function theorem gives

    dg/dp = g_p - g_x inverse(F_x) F_p.

The rules of calculus alone would multiply zero by infinity: in the side of a choice that is not
taken, and where a factor or a power's base is zero. So those cases are written out.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from stepsmith._expressions.evaluation import fold_numbers, unroll_powers
from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    substitute,
    symbol,
    symbols,
    total,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._program.linear import factored

Derivative = Callable[[Sequence[Expr], Expr], list[Expr]]
_HARMLESS = ("+", "-", "*", "neg", "abs", "sign", "choose")  # finite, and so are their slopes
_SMALL = 1e-3  # a part that falls below this share of its median size on the sample may be zero


def along_branch(
    residuals: Sequence[Expr], formulas: Sequence[Expr], problem: Problem, derivative: Derivative
) -> list[Expr]:
    """Return each formula's derivative by each parameter, formula after formula.

    `derivative(expressions, symbol)` gives partial derivatives.
    """
    size, both = len(residuals), [*residuals, *formulas]
    by_unknown = [derivative(both, x) for x in problem.unknowns]
    jacobian = [[column[k] for column in by_unknown] for k in range(size)]
    solve = factored(jacobian)
    columns = []
    for parameter in problem.domain.parameters:
        direct = derivative(both, parameter)
        root_slopes = solve([-each for each in direct[:size]])
        column = []
        for k in range(size, len(both)):
            pairs = zip(by_unknown, root_slopes, strict=True)
            column.append(direct[k] + total(_times(by_x[k], slope) for by_x, slope in pairs))
        columns.append(column)
    return [entry for row in zip(*columns, strict=True) for entry in row]


def _times(a: Expr, b: Expr) -> Expr:
    """Return a product, which is zero if a factor is the constant zero, whatever the other is."""
    return ZERO if ZERO in (a, b) else a * b


def _simplified(op: str, args: Sequence[Expr]) -> Expr:
    """Return an operation, as a number if its arguments make it one."""
    return _times(*args) if op == "*" else fold_numbers(call(op, *args))


def _prepared(node: Expr, args: list[Expr]) -> Expr:
    """Return a node in a form that has no infinite slope which a later operation would undo.

    `args` are its arguments in that form.
    """
    if node.op in ("max", "min"):
        a, b = args
        return call("choose", a, b, a, b) if node.op == "max" else call("choose", a, b, b, a)
    if node.op == "**" and args[1].op == NUMBER and args[1].value >= 2:
        base, half_power = args[0], args[1] / 2
        if base.op == "sqrt":
            return base.args[0] ** half_power
        if base.op == "hypot":
            return total(side * side for side in base.args) ** half_power
    choices = [arg for arg in args if arg.op == "choose"]
    if len(choices) == 1 and node.op != "choose":
        # As in sqrt(2*max(0, h)): the operation moves inside a choice that has a constant side.
        a, cut, *sides = choices[0].args
        results = [
            _simplified(node.op, [side if arg in choices else arg for arg in args])
            for side in sides
        ]
        deciding = results if OPERATORS[node.op].is_inline else sides
        if any(each.op == NUMBER for each in deciding):
            return call("choose", a, cut, *results)
    return call(node.op, *args) if args else node


def _shielded(node: Expr, args: list[Expr]) -> Expr:
    """Return a node in which the side of a choice that is not taken computes on ones.

    torch and JAX differentiate both sides, so a NaN in the other would reach the gradient.
    """
    if node.op != "choose":
        return call(node.op, *args) if args else node
    a, cut, above, otherwise = args

    def shield(side: Expr, is_above: bool) -> Expr:
        if all(not part.args or part.op in _HARMLESS for part in walk([side])):
            return side
        inputs = {}
        for name in symbols(side):
            values = (symbol(name), ONE) if is_above else (ONE, symbol(name))
            inputs[name] = call("choose", a, cut, *values)
        return substitute([side], inputs)[0]

    return call("choose", a, cut, shield(above, is_above=True), shield(otherwise, is_above=False))


def divisors(*roots: Expr, of_powers: bool = True) -> list[Expr]:
    """Return the parts at whose zero a value or a slope may be infinite.

    They are the divisors and, with `of_powers`, the bases of powers.
    """
    found = [node.args[1] for node in walk(roots) if node.op == "/"]
    if of_powers:
        found += [node.args[0] for node in walk(roots) if node.op == "**"]
    return [each for each in dict.fromkeys(found) if symbols(each)]


class _CarefulCalculus:
    """Partial derivatives that allow for the zeros which a sample of roots shows to be likely."""

    def __init__(self, problem: Problem, sample: Sample) -> None:
        self._inputs = problem.inputs(sample.points, sample.roots)
        self._may_vanish = cache(self._comes_near_zero)

    def _comes_near_zero(self, part: Expr) -> bool:
        """Return whether an expression changes its sign on the sample, or becomes very small."""
        values = evaluate(part, self._inputs)
        values = values[np.isfinite(values)]
        if not values.size or values.min() <= 0 <= values.max():
            return True
        return bool(np.abs(values).min() < _SMALL * np.median(np.abs(values)))

    def _product_term(self, factor: Expr, its_slope: Expr, other_slope: Expr) -> Expr:
        """Return one term of the product rule: a factor times the other factor's slope.

        Where a smooth factor is zero, that slope does not count even if it is infinite, as in
        x*sqrt(x).
        """
        may_jump = any(node.op in ("sign", "choose") for node in walk([factor]))
        may_be_infinite = any(map(self._may_vanish, divisors(other_slope)))
        if not may_jump and may_be_infinite and self._may_vanish(factor):
            zero_if_smooth = call("*", ZERO, its_slope)
            otherwise = call("choose", call("abs", factor), ZERO, other_slope, zero_if_smooth)
            other_slope = call("finite_or", other_slope, otherwise)
        return _times(factor, other_slope)

    def derivative(self, roots: Sequence[Expr], by: Expr) -> list[Expr]:
        """Return each expression's partial derivative by a symbol."""

        def visit(node: Expr, slopes: list[Expr]) -> Expr:
            counting = slopes[2:] if node.op == "choose" else slopes  # a choice's test has no slope
            if all(each is ZERO for each in counting):
                return ONE if node is by else ZERO
            if node.op == "choose":
                return call("choose", *node.args[:2], *counting)
            if node.op == "*":
                (a, b), (da, db) = node.args, slopes
                return self._product_term(a, da, db) + self._product_term(b, db, da)
            rule = OPERATORS[node.op].partials
            assert rule
            partials = list(rule(*node.args))
            if node.op == "**" and slopes[1] is not ZERO and self._may_vanish(node.args[0]):
                # The slope of 0^b by b is 0, though the formula has log(0) in it.
                partials[1] = call("choose", call("abs", node.args[0]), ZERO, partials[1], ZERO)
            return total(map(_times, partials, slopes))

        return fold(roots, visit)


def slopes(problem: Problem, sample: Sample, results: Sequence[Expr]) -> list[Expr]:
    """Return each result's derivative by each parameter, result after result.

    They are expressions in the parameters and the unknowns.
    """
    residuals = fold(map(in_doubles, problem.residuals), _prepared)
    formulas = fold(map(in_doubles, results), _prepared)
    derivative = _CarefulCalculus(problem, sample).derivative
    entries = along_branch(residuals, formulas, problem, derivative)
    return fold(unroll_powers(map(fold_numbers, entries)), _shielded)
