"""Barriers that keep XLA to a program's order of operations.

XLA merges constants, so `(c1 - a) + c2` becomes `(c1 + c2) - a`, which loses the low part of a
constant that was split in two. It also regroups products, quotients and exponentials.
"""

from functools import cached_property

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold
from stepsmith._goals.kernel.export.targets.lowering import Lowering, own_call

_BARRIER = "_barrier"  # in jax.template
_SUMS = ("+", "-")
_PRODUCTS = ("*", "/")
_POWERS = ("exp", "log", "sqrt", "**")


def _may_merge(op: str, inner: Expr) -> bool:
    """Return whether XLA may regroup an operation with `inner`, one of its operands."""
    has_constant = any(arg.op == NUMBER for arg in inner.args)
    if op in _SUMS:
        return inner.op in _SUMS and has_constant
    if op in _PRODUCTS and inner.op == "*":
        return has_constant
    return op in (*_PRODUCTS, *_POWERS) and inner.op in ("/", *_POWERS)


class LoweringWithBarriers(Lowering):
    """A lowering for JAX."""

    @cached_property
    def _definitions(self) -> dict[str, Expr]:
        """The value of each variable that the program assigns."""
        in_loop = [*self.looping.before, *self.looping.within] if self.looping else []
        return dict([*in_loop, *self.body[0]])

    def _operation_behind(self, operand: Expr) -> Expr:
        """Return what XLA sees in an operand, since it looks through names and negations."""
        while True:
            if operand.op == "neg":
                operand = operand.args[0]
            elif not operand.args and operand.name in self._definitions:
                operand = self._definitions[operand.name]
            else:
                return operand

    def lowered(self, value: Expr) -> Expr:
        """Return an expression with a barrier on each operand that XLA might regroup."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            for place, operand in enumerate(node.args):
                # A constant divisor would give way to its rounded reciprocal.
                is_constant_divisor = node.op == "/" and place == 1 and operand.op == NUMBER
                if is_constant_divisor or _may_merge(node.op, self._operation_behind(operand)):
                    args[place] = own_call(_BARRIER, args[place])
            return call(node.op, *args) if args else node

        return fold([value], visit)[0]
