"""Peephole rewrites, which save operations and change a value by rounding at most.

They fold constants, put a constant first in its sum or product, move signs outwards, and join
divisions. A node is private if it has one user. Only then may a rewrite take it apart, since a
shared node would still have to be computed.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from stepsmith._expressions.nodes import NUMBER, ONE, ZERO, Expr, call, fold, number, walk
from stepsmith._expressions.operators import OPERATORS

_MOST_PASSES = 6  # one rewrite may enable another, but this many suffice in practice
IsPrivate = Callable[[Expr], bool]  # whether a node has one user, so that changing it is free


def uses(root: Expr) -> Counter[Expr]:
    """Return how many times each node is an argument of another."""
    return Counter(arg for node in walk([root]) for arg in node.args)


def tidied(root: Expr) -> Expr:
    """Return `root` after passes of all rewrites, until one changes nothing."""
    for _ in range(_MOST_PASSES):
        root, before = _one_pass(root), root
        if root is before:
            break
    return root


def _one_pass(root: Expr) -> Expr:
    """Rewrite each node once, from the leaves up. a*b and b*a become one node, as do sums."""
    counts = uses(root)
    shared: set[Expr] = set()
    first_spelling: dict[tuple[str, frozenset[Expr]], Expr] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        new = _simpler(node.op, args, lambda part: part not in shared)
        if new.op in ("+", "*"):
            new = first_spelling.setdefault((new.op, frozenset(new.args)), new)
        if counts[node] > 1:
            shared.add(new)
        return new

    return fold([root], visit)[0]


def _scaled(factor: float, node: Expr, is_private: IsPrivate) -> Expr | None:
    """Return factor*node if the constants inside can absorb the factor, or else None."""
    if node.op == NUMBER:
        return number(factor * node.value)
    if not is_private(node):
        return None
    if node.op in ("+", "-"):
        # -(a - b) is b - a, which needs no constant.
        if node.op == "-" and factor == -1:
            return call("-", *reversed(node.args))
        # Both terms of a sum must absorb the factor.
        left = _scaled(factor, node.args[0], is_private)
        right = left and _scaled(factor, node.args[1], is_private)
        return call(node.op, left, right) if left and right else None
    if node.op in ("*", "/"):
        left, right = node.args
        # In a product or a quotient, one side is enough.
        if new := _scaled(factor, left, is_private):
            return call(node.op, new, right)
        if new := _scaled(factor if node.op == "*" else 1 / factor, right, is_private):
            return call(node.op, left, new)
    return None


def _simpler(op: str, args: list[Expr], is_private: IsPrivate) -> Expr:
    """Return the operation on these arguments, as a number or a cheaper form if it has one."""
    if op != "outputs" and all(arg.op == NUMBER for arg in args):
        with np.errstate(all="ignore"):
            value = OPERATORS[op].numpy(*(np.float64(arg.value) for arg in args))
        if np.isfinite(value):
            return number(value)
    if op == "neg":
        return _scaled(-1, args[0], is_private) or -args[0]
    if op in ("+", "-"):
        return _sum(op, args[0], args[1], is_private)
    if op in ("*", "/"):
        return _product(op, args[0], args[1], is_private)
    return call(op, *args)


def _sum(op: str, left: Expr, right: Expr, is_private: IsPrivate) -> Expr:
    """Return left + right or left - right, with constants merged and put first."""
    if left.op == "neg" and right.op != NUMBER and (op == "-") != (right.op == "neg"):
        # -a - b and -a + (-b) are -(a + b).
        return -(left.args[0] + (-right if op == "+" else right))
    if op == "-" and right.op == NUMBER:
        op, right = "+", -right
    if op == "+" and right.op == NUMBER:
        left, right = right, left
    if left.op == NUMBER and right.op in ("+", "-") and is_private(right):
        inner, rest = right.args
        if inner.op == NUMBER:  # c1 + (c2 + a) is (c1 + c2) + a, and likewise with minus signs
            outer = left + inner if op == "+" else left - inner
            return outer + rest if op == right.op else outer - rest
    return left + right if op == "+" else left - right


def _product(op: str, left: Expr, right: Expr, is_private: IsPrivate) -> Expr:
    """Return left*right or left/right, with constants merged and signs moved outwards."""
    if op == "/" and right.op == NUMBER and right is not ZERO:
        op, right = "*", number(1 / right.value)
    if op == "*" and right.op == NUMBER:
        left, right = right, left
    # A sum further out can absorb a sign at no cost.
    if left.op == "neg":
        return -call(op, -left, right)
    if right.op == "neg":
        return -call(op, left, -right)
    if op == "*":
        if left.op == NUMBER:
            if left is ZERO or abs(left.value) == 1:
                return left * right
            return _scaled(left.value, right, is_private) or call(op, left, right)
        for one, other in ((left, right), (right, left)):
            if one.op == "/" and one.args[0] is ONE and is_private(one):
                return call("/", other, one.args[1])
    return _one_division(op, left, right, is_private) or call(op, left, right)


def _one_division(op: str, left: Expr, right: Expr, is_private: IsPrivate) -> Expr | None:
    """Return (a/b)*(c/d) or (a/b)/(c/d) as one fraction, or None if that saves no division."""

    def as_fraction(part: Expr) -> tuple[Expr, ...]:
        return part.args if part.op == "/" and is_private(part) else (part, ONE)

    a, b = as_fraction(left)
    c, d = as_fraction(right)
    divisions = [op == "/", b is not ONE, d is not ONE].count(True)
    if divisions < 2:
        return None
    return a * d / (b * c) if op == "/" else a * c / (b * d)
