"""The leaves of a fitter's expressions: a curve's points and state, and what all curves share.

`plan.py` describes the three arrays that these are elements of. A *column* has a number for each
point. It is either a table in the code, or a part of the array `shared`.

A *plane* is an array with a number for each point of each curve.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import rows_of, table
from stepsmith._expressions.nodes import SYMBOL, TABLE, Expr, fold, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.filters import FILTERS

PLANE, SHARED_COLUMN, SHARED_NUMBER = "plane", "shared_column", "shared_number"
EARLIER, LATER = "earlier", "later"  # a plane without its last point, and without its first


def unknown_symbols(size: int) -> list[Expr]:
    """Return the symbols x1, x2, ... of so many unknowns."""
    return [symbol(f"x{k + 1}") for k in range(size)]


def state_row(name: str, offset: int = 0) -> Expr:
    """Return the symbol for a row of the state: `offset` after the first one of this name."""
    return symbol(f"{name} {offset}")


def plane(index: int) -> Expr:
    """Return the symbol for a plane at one point of one curve."""
    return symbol(f"{PLANE} {index}")


def neighbours(index: int) -> tuple[Expr, Expr]:
    """Return the symbols for a plane at one point and at the next."""
    return symbol(f"{EARLIER} {index}"), symbol(f"{LATER} {index}")


def shared_column(index: int) -> Expr:
    """Return the symbol for a column that is given at run time."""
    return symbol(f"{SHARED_COLUMN} {index}")


def shared_number(index: int) -> Expr:
    """Return the symbol for a constant that is given at run time."""
    return symbol(f"{SHARED_NUMBER} {index}")


def column(values: Iterable[float]) -> Expr:
    """Return the table that has one of these numbers at each point."""
    return table(np.array([*values], float)[:, None])


def values_of(leaf: Expr) -> np.ndarray:
    """Return the numbers of a table, or the value of a number."""
    return rows_of(leaf)[:, 0] if leaf.op == TABLE else np.asarray(leaf.value)


def kind_and_index(leaf: Expr) -> tuple[str, int]:
    """Return the two parts of the name of a symbol from this module."""
    kind, _, index = leaf.name.partition(" ")
    return kind, int(index)


def is_at_points(leaf: Expr) -> bool:
    """Return whether a leaf has a number for each point."""
    return leaf.op == TABLE or leaf.name.partition(" ")[0] in (PLANE, SHARED_COLUMN)


def numpy_function(op: str) -> Callable[..., Any]:
    """Return an operator's NumPy function, for arrays whose first axis has the points."""
    return FILTERS.get(op) or OPERATORS[op].numpy


@np.errstate(all="ignore")
def evaluated(roots: Iterable[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """Return the roots, which hold no reduction, with a row for each point and a column a curve.

    `values` has the value of each symbol. An axis along which a root does not vary may be missing.
    """

    def visit(node: Expr, args: list[Any]) -> Any:
        if args:
            return numpy_function(node.op)(*args)
        if node.op == SYMBOL:
            return values[node]
        return rows_of(node) if node.op == TABLE else np.float64(node.value)

    return fold(roots, visit)


Y = plane(0)  # the curve itself, once it is scaled. A missing point is NaN
