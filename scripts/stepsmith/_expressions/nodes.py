"""The expression type."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

NUMBER, SYMBOL, EXACT, TABLE = "number", "symbol", "exact", "table"


class Expr:
    """An immutable node. Equal expressions are one object, so sharing and `is` come free.

    The constructor keeps the shape it is given. The arithmetic operators fold zeros, ones and
    numbers, which keeps derivatives short.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "size", "value")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float
    size: int

    def __new__(
        cls, op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0
    ) -> Expr:
        key = (op, args, name, value)
        with _INTERNING:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = object.__new__(cls)
                node.op, node.args, node.name, node.value = key
                node.size = 1 + sum(arg.size for arg in args)
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.name, self.value)

    def __neg__(self) -> Expr:
        if self.op == NUMBER:
            return number(-self.value)
        return self.args[0] if self.op == "neg" else call("neg", self)

    def __add__(self, other: Expr | float) -> Expr:
        right = _lift(other)
        if self.op == right.op == NUMBER:
            return number(self.value + right.value)
        if self is ZERO or right is ZERO:
            return right if self is ZERO else self
        if self.op == "neg":
            return call("-", right, self.args[0])
        return call("-", self, right.args[0]) if right.op == "neg" else call("+", self, right)

    def __sub__(self, other: Expr | float) -> Expr:
        return self + -_lift(other)

    def __mul__(self, other: Expr | float) -> Expr:
        left, right = self, _lift(other)
        if right.op == NUMBER:
            left, right = right, left
        if left.op == NUMBER:
            if right.op == NUMBER or left is ZERO:
                return number(left.value * right.value)
            if abs(left.value) == 1:
                return right if left is ONE else -right
            if right.op == "neg":
                return -left * right.args[0]
            if right.op == "*" and right.args[0].op == NUMBER:
                return (left * right.args[0]) * right.args[1]
        return call("*", left, right)

    def __truediv__(self, other: Expr | float) -> Expr:
        right = _lift(other)
        if self.op == right.op == NUMBER and right is not ZERO:
            return number(self.value / right.value)
        return self if right is ONE else call("/", self, right)

    def __pow__(self, other: Expr | float) -> Expr:
        right = _lift(other)
        if right is ZERO:
            return ONE
        return self if right is ONE else call("**", self, right)


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_INTERNING = threading.RLock()


def number(value: float) -> Expr:
    return Expr(NUMBER, value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def exact(text: str, nearest: float) -> Expr:
    """A real number that may be no double: a decimal, `pi`, `e` or a ball. Nothing folds it."""
    return Expr(EXACT, name=text, value=nearest)


def symbol(name: str) -> Expr:
    return Expr(SYMBOL, name=name)


def call(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


def _lift(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE = number(0), number(1)


def total(terms: Iterable[Expr]) -> Expr:
    """A sum, added in pairs so that a long one stays shallow."""
    level = list(terms) or [ZERO]
    while len(level) > 1:
        level = [sum(level[i + 1 : i + 2], level[i]) for i in range(0, len(level), 2)]
    return level[0]


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Each distinct node once, arguments before their users."""
    done: dict[Expr, None] = {}
    for root in roots:
        path = [(root, iter(root.args))]  # from the root down, with the arguments still to visit
        while path:
            node, args = path[-1]
            for arg in args:
                if arg.args and arg not in done:
                    path.append((arg, iter(arg.args)))
                    break
                done[arg] = None
            else:
                done[node] = None
                path.pop()
    return list(done)


def fold(roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """Evaluate bottom-up: `visit` gets each distinct node and its arguments' results."""
    roots = list(roots)
    results: dict[Expr, T] = {}
    for node in walk(roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def symbols(*roots: Expr) -> list[str]:
    return [node.name for node in walk(roots) if node.op == SYMBOL]


def dependents(roots: Iterable[Expr], leaves: Iterable[Expr]) -> set[Expr]:
    """`leaves`, and the nodes of `roots` that hold any of them."""
    found = set(leaves)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def replaced(roots: Iterable[Expr], nodes: Mapping[Expr, Expr]) -> list[Expr]:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        return nodes.get(node) or (call(node.op, *args) if args else node)

    return fold(roots, visit)


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    return replaced(roots, {symbol(name): value for name, value in values.items()})
