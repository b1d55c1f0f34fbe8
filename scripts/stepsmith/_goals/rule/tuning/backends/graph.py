"""Straight-line scalar code, in which all that no constant enters is already worked out."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._expressions.nodes import NUMBER, Expr, symbol, walk
from stepsmith._expressions.operators import OPERATORS


class Node:
    """A value that depends on the constants. Far lighter than an `Expr`, as there are so many."""

    __slots__ = ("args", "index", "op")

    def __init__(self, op: str, args: tuple["Value", ...], index: int) -> None:
        self.op, self.args, self.index = op, args, index


Value = Node | float


@dataclass(frozen=True)
class Target:
    """Who reads the code. Other operators than its own are rewritten in those, or refused."""

    name: str
    operators: frozenset[str]


class Formula:
    """Scalar expressions, ready to be applied many times."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self._roots, self._nodes = roots, walk(roots)

    def __call__(self, apply: Callable[..., Value], inputs: Mapping[str, Value]) -> list[Value]:
        values: dict[Expr, Value] = {}
        for node in self._nodes:
            if node.args:
                values[node] = apply(node.op, *[values[arg] for arg in node.args])
            else:
                values[node] = node.value if node.op == NUMBER else inputs[node.name]
        return [values[root] for root in self._roots]


@cache
def _rewriting(op: str) -> Formula | None:
    entry = OPERATORS[op]
    rewrite = entry.definition or entry.expansion
    return rewrite and Formula([rewrite(*map(symbol, "ab"[: entry.arity]))])


class Graph:
    """Numbers are worked out as simulation does it, so what is 0/0 there is undefined here."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._nodes: list[Node] = []
        self._shared: dict[tuple[str, tuple[Value, ...]], Node] = {}

    def node(self, op: str, *args: Value) -> Node:
        """A node just as given. Equal ones are shared."""
        found = self._shared.get((op, args))
        if found is None:
            found = self._shared[op, args] = Node(op, args, len(self._nodes))
            self._nodes.append(found)
        return found

    def stop_sharing(self) -> None:
        """What comes next makes its own nodes, even if it repeats what came before."""
        self._shared.clear()

    def apply(self, op: str, *args: Value) -> Value:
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
        """Arguments come before their users."""
        needed = set(roots)
        for node in reversed(self._nodes):
            if node in needed:
                needed.update(node.args)
        return [node for node in self._nodes if node in needed]


def _without_node(op: str, args: tuple[Value, ...]) -> Value | None:
    """The result, if the numbers among the arguments decide it."""
    a, b = args[0], args[-1]
    if op == "finite_or":
        return None if isinstance(a, Node) else a if math.isfinite(a) else b
    if isinstance(a, float) and isinstance(b, float):
        return float(OPERATORS[op].numpy(*np.array(args)))
    known = a if isinstance(a, float) else b
    assert isinstance(known, float)
    if math.isnan(known) and op != "**":  # nan**0 is 1
        return known
    if known == _NEUTRAL.get(op) and (known is b or OPERATORS[op].commutative):
        return a if known is b else b
    return None


_NEUTRAL = {"+": 0.0, "-": 0.0, "*": 1.0, "/": 1.0, "**": 1.0, "whole_power": 1.0}
