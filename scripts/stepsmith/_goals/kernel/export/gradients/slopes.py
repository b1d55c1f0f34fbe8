"""Derivatives along the branch, as code that gives no NaN where the derivative exists.

The rules of calculus alone would multiply zero by infinity: in a branch that is not taken, and
where a factor or a power's base is zero.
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
_SMALL = 1e-3  # of a part's median size


def along_branch(
    residuals: Sequence[Expr], formulas: Sequence[Expr], problem: Problem, derivative: Derivative
) -> list[Expr]:
    """Each formula's derivative by each parameter, by the implicit function theorem."""
    size, both = len(residuals), [*residuals, *formulas]
    by_unknown = [derivative(both, x) for x in problem.unknowns]
    solve, columns = factored([*zip(*by_unknown, strict=True)][:size]), []
    for parameter in problem.domain.parameters:
        direct = derivative(both, parameter)
        moves = [*zip(by_unknown, solve([-each for each in direct[:size]]), strict=True)]
        through = (total(_times(by[i], move) for by, move in moves) for i in range(size, len(both)))
        columns.append([a + b for a, b in zip(direct[size:], through, strict=True)])
    return [entry for row in zip(*columns, strict=True) for entry in row]


def _times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else a * b


def _applied(op: str, args: Sequence[Expr]) -> Expr:
    return _times(*args) if op == "*" else fold_numbers(call(op, *args))


def _prepared(node: Expr, args: list[Expr]) -> Expr:
    """The same function, with no infinite slope that a later operation undoes."""
    if node.op in ("max", "min"):
        return call("choose", *args, *(args if node.op == "max" else args[::-1]))
    if node.op == "**" and args[1].op == NUMBER and args[1].value >= 2:
        inner = args[0].args
        if args[0].op in ("sqrt", "hypot"):
            return (inner[0] if len(inner) == 1 else total(a * a for a in inner)) ** (args[1] / 2)
    choices = [arg for arg in args if arg.op == "choose"]
    if len(choices) == 1 and node.op != "choose":
        # As in sqrt(2*max(0, h)): a constant branch goes through what is done to it.
        sides = choices[0].args[2:]
        done = [_applied(node.op, [side if a in choices else a for a in args]) for side in sides]
        stays = done if OPERATORS[node.op].is_inline else sides
        if any(each.op == NUMBER for each in stays):
            return call("choose", *choices[0].args[:2], *done)
    return call(node.op, *args) if args else node


def _shielded(node: Expr, args: list[Expr]) -> Expr:
    """A branch that is not taken gets constants, so no library's gradient passes through it."""
    if node.op == "choose":
        for side in (2, 3):
            if any(part.args and part.op not in _HARMLESS for part in walk([args[side]])):
                pairs = {name: (symbol(name), ONE) for name in symbols(args[side])}
                order = 1 if side == 2 else -1
                shields = {
                    n: call("choose", *args[:2], *pair[::order]) for n, pair in pairs.items()
                }
                (args[side],) = substitute([args[side]], shields)
    return call(node.op, *args) if args else node


def divisors(*roots: Expr, of_powers: bool = True) -> list[Expr]:
    """The parts at whose zero a value or a slope may be infinite."""
    found = [node.args[1] for node in walk(roots) if node.op == "/"]
    found += [node.args[0] for node in walk(roots) if node.op == "**" and of_powers]
    return [each for each in dict.fromkeys(found) if symbols(each)]


def slopes(problem: Problem, sample: Sample, results: Sequence[Expr]) -> list[Expr]:
    """A row for each of `results`, in the parameters and the unknowns."""
    inputs = problem.inputs(sample.points, sample.roots)

    @cache
    def may_vanish(part: Expr) -> bool:
        values = evaluate(part, inputs)
        values = values[np.isfinite(values)]
        if not values.size or values.min() <= 0 <= values.max():
            return True
        return bool(np.abs(values).min() < _SMALL * np.median(np.abs(values)))

    def term(factor: Expr, its_slope: Expr, other_slope: Expr) -> Expr:
        """Where a smooth factor is zero, the other one's slope does not count, even if infinite."""
        jumps = any(node.op in ("sign", "choose") for node in walk([factor]))
        if not jumps and any(map(may_vanish, divisors(other_slope))) and may_vanish(factor):
            at_zero = call("*", ZERO, its_slope)
            otherwise = call("choose", call("abs", factor), ZERO, other_slope, at_zero)
            other_slope = call("finite_or", other_slope, otherwise)
        return _times(factor, other_slope)

    def derivative(roots: Sequence[Expr], by: Expr) -> list[Expr]:
        def visit(node: Expr, inner: list[Expr]) -> Expr:
            if all(each is ZERO for each in inner[2 * (node.op == "choose") :]):
                return ONE if node is by else ZERO
            if node.op == "choose":
                return call("choose", *node.args[:2], *inner[2:])
            if node.op == "*":
                return term(node.args[0], *inner) + term(node.args[1], *inner[::-1])
            rule = OPERATORS[node.op].partials
            assert rule
            partials = list(rule(*node.args))
            if node.op == "**" and inner[1] is not ZERO and may_vanish(node.args[0]):
                partials[1] = call("choose", call("abs", node.args[0]), ZERO, partials[1], ZERO)
            return total(map(_times, partials, inner))

        return fold(roots, visit)

    residuals, formulas = (
        fold(map(in_doubles, each), _prepared) for each in (problem.residuals, results)
    )
    entries = along_branch(residuals, formulas, problem, derivative)
    return fold(unroll_powers(map(fold_numbers, entries)), _shielded)
