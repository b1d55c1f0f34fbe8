"""A kernel on arrays of points: its values, and its derivatives by every node and constant."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, call, number, symbol, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.program.operations import NUMPY

Inputs = Mapping[str, Any]
Listing = list[list[Any]]  # for JSON: a row a node, [op, *earlier rows], [NUMBER, 1.5] or a symbol

_FIXED_ARGUMENTS = {("**", 1), ("choose", 1)}


@cache
def _partials(op: str) -> Function:
    entry = OPERATORS[op]
    assert entry.partials is not None
    return Function(entry.partials(*(symbol(str(i)) for i in range(entry.arity))))


class Tape:
    """Each use of a number is a constant of its own, which tuning may move."""

    def __init__(self, root: Expr) -> None:
        self.nodes: list[Expr] = []
        self.steps: list[tuple[int, str, list[int]]] = []
        self.tunable: list[int] = []
        slots: dict[Expr, int] = {}
        for node in walk([root]):
            if node.op == NUMBER and node is not root:
                continue
            arguments = []
            for index, arg in enumerate(node.args):
                if arg.op == NUMBER:
                    slots[arg] = len(self.nodes)
                    self.nodes.append(arg)
                    if (node.op, index) not in _FIXED_ARGUMENTS:
                        self.tunable.append(slots[arg])
                arguments.append(slots[arg])
            slots[node] = len(self.nodes)
            self.nodes.append(node)
            if arguments:
                self.steps.append((slots[node], node.op, arguments))
        self._symbols = [(i, node.name) for i, node in enumerate(self.nodes) if node.op == SYMBOL]
        self._blank = [np.float64(node.value) for node in self.nodes]
        self.constants = np.array([self.nodes[slot].value for slot in self.tunable])

    def values(self, inputs: Inputs, constants: np.ndarray | None = None) -> list[Any]:
        """By slot; the last is the result."""
        values: list[Any] = self._blank.copy()
        for slot, name in self._symbols:
            values[slot] = inputs[name]
        if constants is not None:
            for slot, value in zip(self.tunable, constants, strict=True):
                values[slot] = value
        for slot, op, args in self.steps:
            if len(args) == 2:
                values[slot] = NUMPY[op](values[args[0]], values[args[1]])
            else:
                values[slot] = NUMPY[op](*[values[arg] for arg in args])
        return values

    def adjoints(self, values: Sequence[Any], seed: np.ndarray) -> np.ndarray:
        """`seed` times the result's derivative by each slot: a row a slot."""
        rows = np.zeros((len(values), len(seed)))
        rows[-1] = seed
        for slot, op, args in reversed(self.steps):
            own, first, last = rows[slot], args[0], args[-1]
            if op == "*":
                rows[first] += own * values[last]
                rows[last] += own * values[first]
            elif op == "+":
                rows[first] += own
                rows[last] += own
            elif op == "-":
                rows[first] += own
                rows[last] -= own
            elif op == "/":
                share = own / values[last]
                rows[first] += share
                rows[last] -= share * values[slot]
            elif op == "mantissa":
                rows[first] += own * values[slot] / values[first]
            elif op == "choose":
                above = values[first] > values[args[1]]
                rows[args[2]] += own * above
                rows[last] += own * ~above
            elif op != "exponent":
                partials = _partials(op)({str(i): values[arg] for i, arg in enumerate(args)})
                for arg, partial in zip(args, partials, strict=True):
                    rows[arg] += own * partial
        rows[~np.isfinite(rows)] = 0.0
        return rows

    def rebuilt(
        self, constants: np.ndarray, replaced: tuple[int, str, Sequence[int | Expr]] | None = None
    ) -> Expr:
        """With these constants, and perhaps one slot as another operation ("" for a plain copy)
        on earlier slots or numbers."""
        nodes = self.nodes.copy()
        for slot, value in zip(self.tunable, constants.tolist(), strict=True):
            nodes[slot] = number(value)
        for step in self.steps:
            slot, op, args = replaced if replaced and replaced[0] == step[0] else step
            parts = [nodes[arg] if isinstance(arg, int) else arg for arg in args]
            nodes[slot] = call(op, *parts) if op else parts[0]
        return nodes[-1]


def evaluate(root: Expr, inputs: Inputs) -> np.ndarray:
    size = np.shape(next(iter(inputs.values())))
    with np.errstate(all="ignore"):
        return np.broadcast_to(Tape(root).values(inputs)[-1], size)


def to_listing(root: Expr) -> Listing:
    rows = {node: index for index, node in enumerate(walk([root]))}
    return [
        [node.op, *map(rows.get, node.args)] if node.args else [node.op, node.name or node.value]
        for node in rows
    ]


def from_listing(listing: Listing) -> Expr:
    nodes: list[Expr] = []
    for op, *rest in listing:
        if op in (NUMBER, SYMBOL):
            nodes.append(number(rest[0]) if op == NUMBER else symbol(rest[0]))
        else:
            nodes.append(call(op, *(nodes[row] for row in rest)))
    return nodes[-1]
