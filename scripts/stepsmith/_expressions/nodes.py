"""The expression type, and the ways to build, walk and rewrite an expression.

An expression is a directed acyclic graph: a subexpression that occurs twice is one node. The walks
use no recursion, so an expression may be of any depth. `roots` are several expressions, which are
walked together so that what they share is visited once.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

# The `op` of each kind of leaf.
NUMBER = "number"  # a double, in `value`
SYMBOL = "symbol"  # a variable, in `name`
EXACT = "exact"  # a real number as text in `name`, with the nearest double in `value`
TABLE = "table"  # an array of numbers, encoded in `name`; see lookups.py


class Expr:
    """An immutable node. Equal expressions are one object (hash-consing), so `is` compares them.

    The constructor keeps the shape it is given. Python's arithmetic operators fold zeros, ones and
    numbers, which keeps derivatives short.

    Attributes:
        op: a key of the operator table, or the kind of leaf.
        args: the operator's arguments.
        name, value: what a leaf holds.
        size: the number of nodes when it is written out as a tree.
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
        """Return the one node that has these fields, and make it if there is none yet."""
        key = (op, args, name, value)
        with _INTERNING:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = object.__new__(cls)
                node.op, node.args, node.name, node.value = key
                node.size = 1 + sum(arg.size for arg in args)
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle by the constructor, so that a loaded node is again the one object of its kind."""
        return Expr, (self.op, self.args, self.name, self.value)

    def __neg__(self) -> Expr:
        if self.op == NUMBER:
            return number(-self.value)
        return self.args[0] if self.op == "neg" else call("neg", self)

    def __add__(self, other: Expr | float) -> Expr:
        """Return the sum, with numbers added, zeros dropped, and a + (-b) written as a - b."""
        right = _lift(other)
        if self.op == right.op == NUMBER:
            return number(self.value + right.value)
        if self is ZERO:
            return right
        if right is ZERO:
            return self
        if self.op == "neg":
            return call("-", right, self.args[0])
        if right.op == "neg":
            return call("-", self, right.args[0])
        return call("+", self, right)

    def __sub__(self, other: Expr | float) -> Expr:
        return self + -_lift(other)

    def __mul__(self, other: Expr | float) -> Expr:
        """Return the product, with any number first, and factors of 0, 1 and -1 worked out."""
        left, right = self, _lift(other)
        if right.op == NUMBER:  # a number goes first
            left, right = right, left
        if left.op == NUMBER:
            if right.op == NUMBER or left is ZERO:
                return number(left.value * right.value)
            if abs(left.value) == 1:
                return right if left is ONE else -right
            # With numbers c and d, c*(-a) is (-c)*a, and c*(d*a) is (c*d)*a.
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


# Every node that is in use, by its fields.
_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_INTERNING = threading.RLock()


def number(value: float) -> Expr:
    """Return the leaf for a double."""
    return Expr(NUMBER, value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def exact(text: str, nearest: float) -> Expr:
    """Return a leaf for a real number that may be no double. Nothing folds or rounds it.

    `text` is a decimal, `pi`, `e` or a ball such as `[0.3 +/- 1e-16]`. `nearest` is its double.
    """
    return Expr(EXACT, name=text, value=nearest)


def symbol(name: str) -> Expr:
    """Return the leaf for a variable."""
    return Expr(SYMBOL, name=name)


def call(op: str, *args: Expr) -> Expr:
    """Return the node `op(*args)` just as it is given, with nothing simplified."""
    return Expr(op, args)


def _lift(value: Expr | float) -> Expr:
    """Return an expression as it is, and a plain number as a leaf."""
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE = number(0), number(1)


def total(terms: Iterable[Expr]) -> Expr:
    """Return the sum of `terms`, added in pairs so that a long one stays shallow."""
    level = list(terms) or [ZERO]
    while len(level) > 1:
        sums = [a + b for a, b in zip(level[::2], level[1::2], strict=False)]
        if len(level) % 2:
            sums.append(level[-1])
        level = sums
    return level[0]


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Return each distinct node of `roots` once, with arguments before their users."""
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
    """Compute a result for each node from the leaves up, and return those of `roots`.

    `visit` is called once for each distinct node, with the results of its arguments.
    """
    roots = list(roots)
    results: dict[Expr, T] = {}
    for node in walk(roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def symbols(*roots: Expr) -> list[str]:
    """Return the names of the variables in `roots`, once each, from left to right."""
    return [node.name for node in walk(roots) if node.op == SYMBOL]


def dependents(roots: Iterable[Expr], leaves: Iterable[Expr]) -> set[Expr]:
    """Return `leaves`, and the nodes of `roots` that hold any of them."""
    found = set(leaves)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def replaced(roots: Iterable[Expr], nodes: Mapping[Expr, Expr]) -> list[Expr]:
    """Return `roots` with each node that is a key of `nodes` replaced by its value there."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in nodes:
            return nodes[node]
        return call(node.op, *args) if args else node

    return fold(roots, visit)


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    """Return `roots` with each variable that `values` names replaced by its expression."""
    return replaced(roots, {symbol(name): value for name, value in values.items()})
