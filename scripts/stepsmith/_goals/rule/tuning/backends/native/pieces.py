"""A formula as a list of calls, one for each operator, of small kernels that all rules share.

Each such call is a *piece*. The pieces run some 30% slower than a kernel of the formula's own and
give the same numbers, but take no time to compile. Most forms of a small study are tuned in less
time than LLVM would need for them. `slabs.py` describes the rows in which the values lie.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, symbol, walk
from stepsmith._expressions.operators import REDUCTIONS
from stepsmith._goals.rule.tuning.backends.native.kernels import Operand, kernel
from stepsmith._goals.rule.tuning.backends.native.operators import Code
from stepsmith._goals.rule.tuning.backends.native.slabs import Slot

NO_PIECES = np.empty((0, 7), np.int64)
_COPY = "copy"


@cache
def _kernel_of(op: str, arity: int, length: int | None) -> Code:
    """Compile the kernel that applies an operator to operands 1 and 2, and writes operand 0."""
    inputs = {f"operand {place}": Operand(place) for place in range(1, arity + 1)}
    value = symbol("operand 1") if op == _COPY else call(op, *map(symbol, inputs))
    return kernel(inputs, [(Operand(0), value)], length=length)


class Pieces:
    """The calls that leave the value of a formula in the slot `result`.

    Attributes:
        table: a row for each call. It has the kernel's address, and then for the result and for two
            operands the first row and the rows from one variable to the next.
        numbers: the rows that must be filled beforehand, and with what.
        rows: the first row that the calls leave unused.
    """

    def __init__(
        self,
        formula: Expr,
        result: Slot,
        inputs: Mapping[str, Slot],
        first_row: int,
        vector_rows: int,
        length: int | None,
    ) -> None:
        """Lay out the intermediate values from `first_row` on, each vector in `vector_rows` rows.

        `length` is the number of variables, if it is the same in every run.
        """
        self.rows, self._vector_rows = first_row, vector_rows
        self.numbers: dict[int, float] = {}
        (formula,) = unroll_powers([formula])
        # A formula that is a mere leaf still needs one call, to copy it into `result`.
        nodes = walk([formula if formula.args else call(_COPY, formula)])
        last_reader = {arg: node for node in nodes for arg in node.args}
        slots: dict[Expr, Slot] = {}
        spare: list[Slot] = []  # vectors that nothing reads any more; reusing them spares the cache
        table = []
        for node in nodes:
            if node.op == NUMBER:
                slots[node] = self._new_slot(is_vector=False)
                self.numbers[slots[node].row] = node.value
                continue
            if not node.args:
                slots[node] = inputs[node.name]
                continue
            # An intermediate vector is free at its last use, even for the result of that same call.
            for arg in dict.fromkeys(node.args):
                if arg.args and slots[arg].is_vector and last_reader[arg] is node:
                    spare.append(slots[arg])
            is_vector = node.op not in REDUCTIONS and any(slots[a].is_vector for a in node.args)
            if node is nodes[-1]:
                slots[node] = result
            elif is_vector and spare:
                slots[node] = spare.pop()
            else:
                slots[node] = self._new_slot(is_vector)
            row = [_kernel_of(node.op, len(node.args), length).address]
            # An operator of one argument lists it twice, so that all rows have one length.
            for slot in (slots[node], slots[node.args[0]], slots[node.args[-1]]):
                row += [slot.row, 1 if slot.is_vector else 0]
            table.append(row)
        self.table = np.array(table, np.int64)

    def _new_slot(self, is_vector: bool) -> Slot:
        slot = Slot(self.rows, is_vector)
        self.rows += self._vector_rows if is_vector else 1
        return slot
