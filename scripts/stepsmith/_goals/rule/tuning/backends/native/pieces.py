"""An expression as a list of calls, one for each operator, of kernels that all rules share.

That runs some 30% slower than a kernel of its own and gives the same numbers, but takes no time to
compile. Most forms of a small study are tuned in less time than LLVM would need for them.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, symbol, walk
from stepsmith._expressions.operators import REDUCTIONS
from stepsmith._goals.rule.tuning.backends.native.jit import Code
from stepsmith._goals.rule.tuning.backends.native.kernels import Operand, kernel
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, Slot

NO_PIECES = np.empty((0, 7), np.int64)  # a kernel, then where its result and two operands are
_COPY = "copy"


@cache
def _piece(op: str, arity: int, length: int | None) -> Code:
    inputs = {f"operand {place}": Operand(place) for place in range(1, arity + 1)}
    value = symbol("operand 1") if op == _COPY else call(op, *map(symbol, inputs))
    return kernel(inputs, [(Operand(0), value)], length=length)


class Pieces:
    """Attributes:
    table: the calls that leave the value of `expr` in `result`.
    numbers: the rows that must be filled beforehand, and with what.
    rows: the first row that it leaves unused, counting on from `first_row`.
    """

    def __init__(
        self,
        expr: Expr,
        result: Slot,
        inputs: Mapping[str, Slot],
        first_row: int,
        vector_rows: int,
        length: int | None,
    ) -> None:
        (expr,) = unroll_powers([expr])
        nodes = walk([expr if expr.args else call(_COPY, expr)])
        last_reader = {arg: node for node in nodes for arg in node.args}
        self.rows, self.numbers = first_row, {}
        slots: dict[Expr, Slot] = {}
        spare: list[Slot] = []
        table = []
        for node in nodes:
            if not node.args and node.op != NUMBER:
                slots[node] = inputs[node.name]
                continue
            is_vector = node.op not in REDUCTIONS and any(slots[a].is_vector for a in node.args)
            spare += {
                slots[arg]: None
                for arg in node.args
                if arg.args and slots[arg].is_vector and last_reader[arg] is node
            }
            if node is nodes[-1] or (is_vector and spare):
                slots[node] = result if node is nodes[-1] else spare.pop()
            else:
                slots[node] = Slot(self.rows, is_vector)
                self.rows += vector_rows if is_vector else 1
            if not node.args:
                self.numbers[slots[node].row] = node.value
                continue
            places = [slots[node], slots[node.args[0]], slots[node.args[-1]]]
            code = _piece(node.op, len(node.args), length)
            table.append([code.address, *(ROW_BYTES * n for p in places for n in p[:2])])
        self.table = np.array(table, np.int64)
