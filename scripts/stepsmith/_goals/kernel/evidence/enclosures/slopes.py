"""Taylor models of derivatives, by forward-mode differentiation.

The chain rule is applied in the arithmetic of Taylor models, so the result encloses the exact
derivative. Where an `Enclosure` has copied a box for each branch of a kink or a choice, each copy
gets the derivative of its own branch.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb_series

from stepsmith._expressions.nodes import Expr, dependents, walk
from stepsmith._goals.kernel.evidence.enclosures import incomplete
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure, sign_of
from stepsmith._goals.kernel.evidence.enclosures.preparing import (
    NEAR,
    exponent_of,
    prepared,
    series_of,
)
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model


def slopes(enclosure: Enclosure, roots: Sequence[Expr], unknown: Expr) -> list[Model]:
    """Return a model of each expression's derivative by `unknown`, with a column for each copy."""
    enclosure.all_of(roots)
    zero, varying = enclosure.like.constant(0.0), dependents(roots, [unknown])
    # The derivative of each node that holds the unknown. Any other node has the slope zero.
    found = {unknown: enclosure.like.constant(1.0)}
    for node in walk(roots):
        if node.op in ("choose", NEAR) and node in varying:
            # A choice has the slope of the branch that each copy takes.
            sides = (found.get(arg, zero) for arg in node.args[2:])
            found[node] = enclosure.picked(enclosure.way(node), *sides)
        elif node.op == "log" and node.args[0].op == "exp" and node in varying:
            # log(exp(a)) is enclosed as a itself, so it has the slope of a.
            found[node] = found[node.args[0].args[0]]
        elif node.args and node in varying:
            first, *rest = (
                _chain_rule_term(enclosure, node, index, found[arg])
                for index, arg in enumerate(node.args)
                if arg in found
            )
            found[node] = sum(rest, first)
    return [found.get(root, zero) for root in roots]


def _chain_rule_term(enclosure: Enclosure, node: Expr, index: int, inner: Model) -> Model:
    """Return the node's partial derivative by its argument at `index`, times `inner`.

    `inner` is the model of that argument's own derivative.
    """
    op, first, last = node.op, enclosure[node.args[0]], enclosure[node.args[-1]]
    if op in ("+", "-", "neg"):
        return -inner if op == "neg" or (op == "-" and index == 1) else inner
    enclosure.count(1)
    if op == "*":
        return inner * (first if index == 1 else last)
    if op == "abs":
        return enclosure.picked(enclosure.way(node), inner, -inner)
    if op == "sign":  # the slope is 0 where the sign is known, and a jump has none
        return inner.constant(0.0).widened(np.where(sign_of(first).remainder < 0.5, 0, np.inf))
    if op in incomplete.OPS:
        if index < len(node.args) - 1:  # the slope by a shape has no model
            return inner.widened(np.inf)
        return inner * enclosure.of(prepared(incomplete.slope(node)))
    if op == "exp":
        return inner * enclosure[node]
    enclosure.count(first.basis.order if op in ("sin", "cos") else 4)
    if op == "/":
        return (-enclosure[node] * inner if index == 1 else inner) / last
    if op == "log":
        return inner / first
    if op in ("sqrt", "**"):
        exponent = last if op == "**" else exponent_of(node)
        return inner * enclosure[node] / first * exponent
    if op in ("sin", "cos"):
        return inner * first.wave(1 if op == "sin" else 2)
    enclosure.count_series()
    return inner * first.applied(_derivative(series_of(op)))


def _derivative(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return the derivative of a function on Arb's series, valid for series c + r*t only.

    The derivative of f(c + r*t) by t is r times that of f. It has one term fewer.
    """
    return lambda a: function(arb_series([a[0], a[1]], prec=a.prec + 1)).derivative() / a[1]
