"""Derivatives of expressions, by the chain rule on the operator table's partial derivatives.

`gradient` works in reverse mode (Griewank and Walther, 2008), in floating point. `exact_derivative`
works in forward mode, and keeps track of rounded constants, so that a proof may rest on it.
"""

import math
from collections.abc import Sequence

from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    ZERO,
    Expr,
    call,
    dependents,
    exact,
    fold,
    substitute,
    symbol,
    total,
    walk,
)
from stepsmith._expressions.operators import OPERATORS

_EXACT_DENOMINATOR = 1024  # a multiple of one over this, such as 0.5, is taken to be meant exactly


def gradient(expr: Expr, names: Sequence[str]) -> list[Expr]:
    """Return the derivative by each name. Together they cost a few times `expr` itself."""
    wanted = [symbol(name) for name in names]
    # The branch not taken may be undefined, so its slope is left out, not multiplied by zero.
    of_choices: dict[Expr, list[Expr]] = {}
    for node in walk([expr]):
        if node.op == "choose":
            branches = (_reverse_mode(branch, wanted, of_choices) for branch in node.args[2:])
            of_choices[node] = [
                above if above is below else call("choose", *node.args[:2], above, below)
                for above, below in zip(*branches, strict=True)
            ]
    return _reverse_mode(expr, wanted, of_choices)


def _reverse_mode(expr: Expr, wanted: list[Expr], known: dict[Expr, list[Expr]]) -> list[Expr]:
    """Return the derivatives of `expr` by the `wanted` symbols, in one sweep from the root.

    `known` has the gradients of some nodes already, and the sweep does not go below those.
    """
    varying = dependents([expr], wanted)
    # A node's adjoint, the derivative of `expr` by it, sums a contribution from each of its users.
    contributions: dict[Expr, list[Expr]] = {expr: [ONE]}
    for node in reversed(walk([expr])):
        if node.args and node in varying and node in contributions:
            partials = OPERATORS[node.op].partials
            assert partials is not None, "the parser keeps vector operators out of formulas"
            adjoint = total(contributions[node])
            if node in known:
                args, slopes = wanted, known[node]
            else:
                args, slopes = list(node.args), list(partials(*node.args))
            for arg, partial in zip(args, slopes, strict=True):
                if arg in varying:
                    contributions.setdefault(arg, []).append(adjoint * partial)
    return [total(contributions.get(node, [ZERO])) for node in wanted]


def derivative(expr: Expr, name: str) -> Expr:
    """Return the derivative of `expr` by the variable `name`."""
    return gradient(expr, [name])[0]


def _with_rounding_error(node: Expr, args: list[Expr]) -> Expr:
    """Rebuild a node of a partial derivative, with a ball in place of a rounded number.

    A constant of the operator table, such as 2/sqrt(pi), is a rounded one unless it is a short
    binary fraction. Its ball has a radius of four units in the last place.
    """
    if node.op == NUMBER and not (node.value * _EXACT_DENOMINATOR).is_integer():
        return exact(f"[{node.value!r} +/- {4 * math.ulp(node.value)!r}]", node.value)
    return call(node.op, *args) if args else node


def exact_derivative(expr: Expr, name: str) -> Expr:
    """Return the derivative by `name`, for a proof: a rounded constant in it becomes a ball.

    The constants of `expr` must all be `exact` leaves, so that none is folded in floating point.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        # `args` holds the derivatives of the node's arguments, and is empty at a leaf.
        if all(arg is ZERO for arg in args):
            return ONE if node is symbol(name) else ZERO
        if node.op == "choose":
            return call("choose", *node.args[:2], *args[2:])
        # The partials are formed on placeholders, so that only the table's own numbers are widened.
        places = {str(index): arg for index, arg in enumerate(node.args)}
        partials = OPERATORS[node.op].partials
        assert partials is not None
        by_argument = substitute(fold(partials(*map(symbol, places)), _with_rounding_error), places)
        return total(by * inner for by, inner in zip(by_argument, args, strict=True))

    return fold([expr], visit)[0]
