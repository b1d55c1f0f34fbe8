"""The program: what passes between finding, proving, timing and printing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import (
    EXACT,
    NUMBER,
    SYMBOL,
    TABLE,
    Expr,
    call,
    number,
    symbol,
    walk,
)
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.costs import cost, cost_of, is_call
from stepsmith._program.precision import FLOAT64, Precision

Listing = list[list[Any]]  # for JSON: a row a node, [op, *earlier rows], [NUMBER, 1.5] or a symbol
_OUTPUTS = "outputs"  # the last row of a listing with several
_LOOP = "loop"  # after that, if there is one: [_LOOP, most rounds, mean rounds, *its parts' rows]
_LOOP_EXIT = 40  # a mispredicted branch
_VECTOR_BYTES = 16  # at -O2


def input_symbol(index: int) -> Expr:
    """Inputs go by their place, so that no name of a user's can clash with another."""
    return symbol(f"p{index}")


def named(points: Iterable[Any]) -> dict[str, Any]:
    """Points have a row an input."""
    return {input_symbol(index).name: row for index, row in enumerate(points)}


@dataclass(frozen=True)
class Program:
    """Straight-line code, perhaps after one loop. `values` has an expression for each output, in
    the inputs' symbols and the loop's last state; they share whatever they have in common."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    values: tuple[Expr, ...]
    precision: Precision = FLOAT64
    loop: Loop | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """In NumPy: a row an output, a column a point. Points are rounded to its precision."""
        inputs, real = named(points), self.precision.name
        state = self.loop.run(inputs, real=real)[0] if self.loop else {}
        return evaluate_all(self.values, inputs | state, real)

    def rounded_to(self, precision: Precision) -> "Program":
        """The same code in this precision, with its numbers and tables rounded to it."""
        loop = self.loop and Loop.of(
            precision.rounded(self.loop.parts), self.loop.most_rounds, self.loop.mean_rounds
        )
        return replace(self, values=precision.rounded(self.values), precision=precision, loop=loop)

    @property
    def nodes(self) -> list[Expr]:
        return walk((*(self.loop.parts if self.loop else ()), *self.values))

    @property
    def cost(self) -> int:
        """With a loop, the mean. A round does not vectorise, so each lane's arithmetic counts."""
        if not (loop := self.loop):
            return cost(*self.values, precision=self.precision)
        varying = [node for node in loop.varying if node.args]
        fixed = (node for node in self.nodes if node not in loop.varying)
        once = cost(*self.values, *fixed, precision=self.precision)
        lanes = _VECTOR_BYTES // self.precision.size
        each = sum(cost_of(n.op, self.precision) * (1 if is_call(n) else lanes) for n in varying)
        return round(once + _LOOP_EXIT + loop.mean_rounds * each)

    def computing(self, values: Sequence[Expr]) -> "Program":
        return replace(self, values=tuple(values))

    @property
    def listing(self) -> Listing:
        rows = {node: index for index, node in enumerate(self.nodes)}
        lines = [
            [node.op, *(map(rows.get, node.args) if node.args else _leaf(node))] for node in rows
        ]
        if len(self.values) > 1 or self.loop:
            lines.append([_OUTPUTS, *map(rows.get, self.values)])
        if loop := self.loop:
            lines.append([_LOOP, loop.most_rounds, loop.mean_rounds, *map(rows.get, loop.parts)])
        return lines

    def with_listing(self, listing: Listing) -> "Program":
        """With the same inputs and outputs, and this code."""
        op, *rest = listing[-1]
        if op != _LOOP:
            return replace(self, values=from_listing(listing), loop=None)
        nodes = _nodes(listing[:-1])
        loop = Loop.of([nodes[row] for row in rest[2:]], *rest[:2])
        return replace(self, values=nodes[-1].args, loop=loop)

    @property
    def tables(self) -> list[Expr]:
        return [node for node in self.nodes if node.op == TABLE]

    @property
    def table_bytes(self) -> int:
        return sum(rows_of(leaf).size for leaf in self.tables) * self.precision.size


def _leaf(node: Expr) -> list[Any]:
    if node.op == NUMBER:
        return [node.value]
    return [node.name, node.value] if node.op == EXACT else [node.name]


def _nodes(listing: Listing) -> list[Expr]:
    nodes: list[Expr] = []
    for op, *rest in listing:
        if op in (NUMBER, SYMBOL, EXACT, TABLE):
            nodes.append(number(rest[0]) if op == NUMBER else Expr(op, (), *rest))
        else:
            nodes.append(call(op, *(nodes[row] for row in rest)))
    return nodes


def from_listing(listing: Listing) -> tuple[Expr, ...]:
    """The values of a program without a loop."""
    last = _nodes(listing)[-1]
    return last.args if last.op == _OUTPUTS else (last,)
