"""A kernel's code, as expressions: what is tuned, proved, timed and exported.

A program is stored as a listing, which is plain data for JSON. It has a row for each node, after
those of its arguments: [op, *the arguments' row numbers], or for a leaf [op, its name or value].
"""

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

Listing = list[list[Any]]
_OUTPUTS = "outputs"  # the row that gathers the values, if there are several or there is a loop
_LOOP = "loop"  # the last row, for a loop: [_LOOP, most rounds, mean rounds, *its parts' rows]
_LOOP_EXIT = 40  # the cost of a mispredicted branch, in additions
_VECTOR_BYTES = 16  # the width of a vector register that a compiler may assume at -O2


def input_symbol(index: int) -> Expr:
    """Return the symbol of the input at this position, which no user's name can clash with."""
    return symbol(f"p{index}")


def named(points: Iterable[Any]) -> dict[str, Any]:
    """Return the rows of `points`, one for each input, by the names of the inputs' symbols."""
    return {input_symbol(index).name: row for index, row in enumerate(points)}


@dataclass(frozen=True)
class Program:
    """Straight-line code, perhaps after one loop.

    Attributes:
        inputs: the parameters' names.
        outputs: the outputs' names.
        values: an expression for each output, in the inputs' symbols and the loop's last state.
            What they have in common is computed once.
        precision: the type of number in which the code computes.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    values: tuple[Expr, ...]
    precision: Precision = FLOAT64
    loop: Loop | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Run the code in NumPy, and return a row for each output.

        `points` has a row for each input. They are rounded to the program's precision.
        """
        inputs, real = named(points), self.precision.name
        state = self.loop.run(inputs, real=real)[0] if self.loop else {}
        return evaluate_all(self.values, inputs | state, real)

    def rounded_to(self, precision: Precision) -> "Program":
        """Return the same code in this precision, with its numbers and tables rounded to it."""
        loop = self.loop and Loop.of(
            precision.rounded(self.loop.parts), self.loop.most_rounds, self.loop.mean_rounds
        )
        return replace(self, values=precision.rounded(self.values), precision=precision, loop=loop)

    @property
    def nodes(self) -> list[Expr]:
        """Each distinct node of the loop and the values, after its arguments."""
        return walk((*(self.loop.parts if self.loop else ()), *self.values))

    @property
    def cost(self) -> int:
        """The mean time of a call, in additions of a vectorised loop over many points."""
        loop = self.loop
        if not loop:
            return cost(*self.values, precision=self.precision)
        fixed = (node for node in self.nodes if node not in loop.varying)
        once = cost(*self.values, *fixed, precision=self.precision)
        # A round does not vectorise, so its arithmetic is paid for in every lane. A call's cost
        # is that of scalar code already.
        lanes = _VECTOR_BYTES // self.precision.size
        each_round = sum(
            cost_of(node.op, self.precision) * (1 if is_call(node) else lanes)
            for node in loop.varying
            if node.args
        )
        return round(once + _LOOP_EXIT + loop.mean_rounds * each_round)

    def computing(self, values: Sequence[Expr]) -> "Program":
        """Return a program with the same inputs and loop, which computes these values."""
        return replace(self, values=tuple(values))

    @property
    def listing(self) -> Listing:
        """The code as plain data, which `with_listing` reads back."""
        rows = {node: index for index, node in enumerate(self.nodes)}
        lines: Listing = []
        for node in rows:
            rest = [rows[arg] for arg in node.args] if node.args else _leaf(node)
            lines.append([node.op, *rest])
        if len(self.values) > 1 or self.loop:
            lines.append([_OUTPUTS, *(rows[value] for value in self.values)])
        if self.loop:
            parts = [rows[part] for part in self.loop.parts]
            lines.append([_LOOP, self.loop.most_rounds, self.loop.mean_rounds, *parts])
        return lines

    def with_listing(self, listing: Listing) -> "Program":
        """Return a program with the same inputs and outputs, and the code of this listing."""
        op, *rest = listing[-1]
        if op != _LOOP:
            return replace(self, values=from_listing(listing), loop=None)
        nodes = _nodes(listing[:-1])
        most_rounds, mean_rounds, *parts = rest
        loop = Loop.of([nodes[row] for row in parts], most_rounds, mean_rounds)
        return replace(self, values=nodes[-1].args, loop=loop)

    @property
    def tables(self) -> list[Expr]:
        """The leaves that hold tables."""
        return [node for node in self.nodes if node.op == TABLE]

    @property
    def table_bytes(self) -> int:
        """The size of all tables together."""
        return sum(rows_of(leaf).size for leaf in self.tables) * self.precision.size


def _leaf(node: Expr) -> list[Any]:
    """Return what follows a leaf's operator in its row of a listing."""
    if node.op == NUMBER:
        return [node.value]
    return [node.name, node.value] if node.op == EXACT else [node.name]


def _nodes(listing: Listing) -> list[Expr]:
    """Return the node of each row of a listing."""
    nodes: list[Expr] = []
    for op, *rest in listing:
        if op in (NUMBER, SYMBOL, EXACT, TABLE):
            nodes.append(number(rest[0]) if op == NUMBER else Expr(op, (), *rest))
        else:
            nodes.append(call(op, *(nodes[row] for row in rest)))
    return nodes


def from_listing(listing: Listing) -> tuple[Expr, ...]:
    """Return the values of a listed program that has no loop."""
    last = _nodes(listing)[-1]
    return last.args if last.op == _OUTPUTS else (last,)
