"""Straight-line scalar code for a function of a rule's constants.

Whatever no constant enters is worked out at once, and is a plain float. All else is a `Node`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._expressions.nodes import NUMBER, Expr, symbol, walk
from stepsmith._expressions.operators import OPERATORS

# The second argument with which an operator returns its first.
_NEUTRAL = {"+": 0.0, "-": 0.0, "*": 1.0, "/": 1.0, "**": 1.0, "whole_power": 1.0}


class Node:
    """An operation whose value depends on the constants. `index` counts the nodes made before it.

    It is far lighter than an `Expr`, since an unrolled study has so many.
    """

    __slots__ = ("args", "index", "op")

    def __init__(self, op: str, args: tuple["Value", ...], index: int) -> None:
        self.op, self.args, self.index = op, args, index


Value = Node | float


@dataclass(frozen=True)
class Target:
    """The solver or prover that will read the code, by its name in messages.

    An operator that is not among its `operators` is rewritten in those, or refused.
    """

    name: str
    operators: frozenset[str]


class Formula:
    """Scalar expressions, put in order once so that they can be applied many times."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self._roots, self._nodes = roots, walk(roots)

    def __call__(self, apply: Callable[..., Value], inputs: Mapping[str, Value]) -> list[Value]:
        """Return each expression's value, with `apply(op, *args)` doing the operations."""
        values: dict[Expr, Value] = {}
        for node in self._nodes:
            if node.args:
                values[node] = apply(node.op, *[values[arg] for arg in node.args])
            else:
                values[node] = node.value if node.op == NUMBER else inputs[node.name]
        return [values[root] for root in self._roots]


@cache
def _rewriting(op: str) -> Formula | None:
    """Return an operator of `a` and `b` in terms of other operators, if the table has that."""
    entry = OPERATORS[op]
    rewrite = entry.definition or entry.expansion
    if rewrite is None:
        return None
    return Formula([rewrite(*map(symbol, "ab"[: entry.arity]))])


class Graph:
    """The nodes that have been made for one target.

    Numbers are worked out as simulation does it, so what is 0/0 there is undefined here.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self._nodes: list[Node] = []
        self._shared: dict[tuple[str, tuple[Value, ...]], Node] = {}

    def node(self, op: str, *args: Value) -> Node:
        """Return a node just as given, with no simplifying. Equal ones are shared."""
        found = self._shared.get((op, args))
        if found is None:
            found = self._shared[op, args] = Node(op, args, len(self._nodes))
            self._nodes.append(found)
        return found

    def stop_sharing(self) -> None:
        """Make what comes next get its own nodes, even if it repeats what came before."""
        self._shared.clear()

    def apply(self, op: str, *args: Value) -> Value:
        """Return an operator's value: a number if it can be known, or a node that the target takes.

        The arguments of a commutative operator are put in one order, with a number first, so that
        equal nodes are found. Raises CannotModelError if the target has no way to the operator.
        """
        a, b = args[0], args[-1]
        if op == "choose" and isinstance(a, float) and isinstance(args[1], float):
            return args[2] if a > args[1] else b
        if len(args) > 2 and op not in self._target.operators:
            if all(isinstance(arg, float) for arg in args):
                return float(OPERATORS[op].numpy(*np.array(args)))
            raise CannotModelError(
                f"{self._target.name} cannot model {op.replace('choose', 'where')}"
            )
        if isinstance(a, float) or isinstance(b, float):
            if (known := _without_node(op, args)) is not None:
                return known
            if isinstance(b, float) and OPERATORS[op].commutative:
                args = b, a
        elif op == "-" and a is b:
            return self.node("*", 0.0, a)  # which is undefined where `a` is
        elif a.index > b.index and OPERATORS[op].commutative:
            args = b, a
        if op in self._target.operators:
            return self.node(op, *args)
        if op == "whole_power":
            return self.apply("**", *args)
        if rewriting := _rewriting(op):
            return rewriting(self.apply, dict(zip("ab", args, strict=False)))[0]
        raise CannotModelError(f"{self._target.name} cannot model {op}")

    def needed_by(self, roots: Iterable[Value]) -> list[Node]:
        """Return the nodes on which `roots` depend, with arguments before their users."""
        needed = set(roots)
        for node in reversed(self._nodes):
            if node in needed:
                needed.update(node.args)
        return [node for node in self._nodes if node in needed]


def _without_node(op: str, args: tuple[Value, ...]) -> Value | None:
    """Return the result if the numbers among the arguments decide it, and else None.

    There are one or two arguments, of which at least one is a number.
    """
    a, b = args[0], args[-1]
    if op == "finite_or":
        if isinstance(a, Node):
            return None
        return a if math.isfinite(a) else b
    if isinstance(a, float) and isinstance(b, float):
        return float(OPERATORS[op].numpy(*np.array(args)))
    known = a if isinstance(a, float) else b
    assert isinstance(known, float)
    if math.isnan(known) and op != "**":  # nan**0 is 1
        return known
    if known == _NEUTRAL.get(op) and (known is b or OPERATORS[op].commutative):
        return a if known is b else b
    return None
