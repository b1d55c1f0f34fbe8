"""A model of how long straight-line code takes, so that a search needs no clock.

The unit is one addition in a vectorised loop over an array, in the code's own precision. The
operators' costs are in the operator table, and benchmarks/kernel_costs.py measures them.
"""

from collections.abc import Container, Iterable
from functools import cache

import numpy as np

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import TABLE, Expr, symbol, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.singles import SINGLE_OPERATORS
from stepsmith._program.precision import FLOAT64, Precision

_TYPICAL_APPROXIMATION = 16  # the cost of a short formula in place of a library's function
_ROW_READ = 10  # the cost of finding a table's row
_COLUMN_READ = 3  # the further cost for each of its columns
# Each lane reads on its own, so twice the lanes make a read dearer against an addition.
_READS_IN_FLOAT32 = 1.7
# The cost of cache misses, for tables of these sizes.
_TABLE_KILOBYTES = (16, 48, 256, 1024)
_MISS_COSTS = (0, 4, 16, 40)


@cache
def cost_of(op: str, precision: Precision = FLOAT64) -> int:
    """Return the cost of one operator: its own, or else that of its definition."""
    row = (OPERATORS if precision == FLOAT64 else SINGLE_OPERATORS)[op]
    if row.cost is not None:
        return row.cost
    assert row.definition, f"{op} needs a cost or a definition"
    arguments = (symbol(f"p{place}") for place in range(row.arity))
    return cost(row.definition(*arguments), precision=precision)


def is_call(node: Expr) -> bool:
    """Return whether a node calls a library's function."""
    return bool(node.args) and not OPERATORS[node.op].is_inline


def memory_cost(rows: int, columns: int, precision: Precision = FLOAT64) -> int:
    """Return the cost of reading a table's row at scattered inputs, beyond a unit for each entry.

    The cache misses of a long row overlap, so they grow only as the fourth root of its length.
    """
    miss = np.interp(rows * columns * precision.size / 1024, _TABLE_KILOBYTES, _MISS_COSTS)
    waits = _ROW_READ + _COLUMN_READ * columns + columns**0.25 * miss
    return round(waits if precision == FLOAT64 else waits * _READS_IN_FLOAT32)


def cost(*roots: Expr, precision: Precision = FLOAT64) -> int:
    """Return the cost of computing all these expressions. What they share counts once."""
    nodes = walk(roots)
    shapes = (rows_of(node).shape for node in nodes if node.op == TABLE)
    waits = sum(memory_cost(rows, columns, precision) for rows, columns in shapes)
    return waits + sum(cost_of(node.op, precision) for node in nodes if node.args)


def likely_cost(roots: Iterable[Expr], free: Container[Expr] = ()) -> int:
    """Return the cost to expect once short formulas replace the library's functions.

    The nodes in `free` are computed anyway, and cost nothing.
    """
    total = 0
    for node in walk(roots):
        if node.args and node not in free:
            formulas = 2 if node.op == "**" else 1  # a power takes a logarithm and an exponential
            total += min(cost_of(node.op), formulas * _TYPICAL_APPROXIMATION)
    return total
