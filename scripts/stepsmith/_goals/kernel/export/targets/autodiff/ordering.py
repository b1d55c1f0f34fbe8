"""Barriers that keep XLA to a program's order of operations.

XLA merges constants, so `(c1 - a) + c2` becomes `(c1 + c2) - a`, which loses the low part of a
constant that was split in two. It also regroups products, quotients and exponentials.
"""

from collections.abc import Mapping

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold

BARRIER = "_barrier"  # in jax.template
_SUMS, _PRODUCTS = ("+", "-"), ("*", "/")
_POWERS = ("exp", "log", "sqrt", "**")


def _may_merge(op: str, inner: Expr) -> bool:
    """Tell whether XLA may regroup an operation with `inner`, one of its operands."""
    has_constant = any(arg.op == NUMBER for arg in inner.args)
    if op in _SUMS:
        return inner.op in _SUMS and has_constant
    if op in _PRODUCTS and inner.op == "*":
        return has_constant
    return op in (*_PRODUCTS, *_POWERS) and inner.op in ("/", *_POWERS)


def with_barriers(expr: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """Return `expr` with a barrier on each such operand. `definitions` has the earlier names."""

    def meaning(node: Expr) -> Expr:
        while node.op == "neg" or (not node.args and node.name in definitions):
            node = node.args[0] if node.args else definitions[node.name]
        return node

    def visit(node: Expr, args: list[Expr]) -> Expr:
        for place, operand in enumerate(node.args):
            # A constant divisor would give way to its rounded reciprocal.
            is_constant_divisor = node.op == "/" and place == 1 and operand.op == NUMBER
            if is_constant_divisor or _may_merge(node.op, meaning(operand)):
                args[place] = call(BARRIER, args[place])
        return call(node.op, *args) if args else node

    return fold([expr], visit)[0]
