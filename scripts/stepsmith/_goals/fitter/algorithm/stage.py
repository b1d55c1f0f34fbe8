"""A stage: straight-line code for one curve, with sums over its points or over a table's rows.

Its expressions hold the curve `Y`, the `column`s of tables, and rows of the curve's state. Whatever
depends on columns alone is worked out here, and `_program/form/scheduling.py` makes the loops.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.lookups import rows_of, table, whole
from stepsmith._expressions.nodes import (
    NUMBER,
    SYMBOL,
    TABLE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    symbol,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._program.costs import cost_of
from stepsmith._program.form.scheduling import INDEX, scheduled
from stepsmith._program.form.statements import (
    Array,
    Block,
    Lanes,
    Let,
    Reduction,
    Routine,
    Statement,
    Sums,
    at,
    named_constant,
    shifted,
    whole_value,
    with_places,
)
from stepsmith._program.precision import FLOAT64, Precision

Y = symbol("y")  # the curve at one point, scaled and weighted
NAN, INFINITY = number(np.nan), number(np.inf)
# The reductions over the points: a sum, a maximum, and the value where a score is largest.
TOTAL, PEAK, AT_PEAK = "total", "peak", "at_peak"
# What the vector functions cost, in operations on doubles and on floats.
_VECTOR_COSTS = {
    "choose": (2, 2),
    "max": (2, 2),
    "min": (2, 2),
    "sign": (4, 4),
    "exp": (34, 22),
    "log": (36, 26),
    "sqrt": (22, 16),
    "sin": (26, 18),
    "cos": (20, 12),  # it mostly shares a sine's reduction
    "tanh": (52, 40),
    "atan": (42, 28),
    "erfc": (96, 54),
    "erf": (108, 66),
}
_LONG_CHAIN = 10  # operations; a longer function gets a statement, and in C a loop, of its own
_LANES_A_CALL = 4  # a library's function serves one lane, and the operator table counts two
_LANE = symbol("j")


def state_row(name: str, first: int, offset: int = 0) -> Expr:
    """Return the symbol for a row of the state: `offset` after the one of this name, at `first`."""
    return Expr(SYMBOL, name=f"{name}+{offset}", value=float(first))


def column(values: Iterable[float]) -> Expr:
    """Return the leaf that has one of these numbers at each point."""
    return table(np.array([*values], float)[:, None])


def values_of(leaf: Expr) -> np.ndarray:
    """Return the numbers of a column, or the value of a number."""
    return rows_of(leaf)[:, 0] if leaf.op == TABLE else np.asarray(leaf.value)


def dot(left: Iterable[Expr], right: Iterable[Expr | float]) -> Expr:
    """Return the sum of the products."""
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def _is_library_call(node: Expr) -> bool:
    return node.op not in _VECTOR_COSTS and not OPERATORS[node.op].is_inline


def _is_long(node: Expr) -> bool:
    """Return whether a node is a call, or a long chain of operations in place of one."""
    return _is_library_call(node) or _VECTOR_COSTS.get(node.op, (0,))[0] > _LONG_CHAIN


def precomputed(roots: Iterable[Expr]) -> list[Expr]:
    """Return the roots with each part that holds only columns and numbers worked out."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        if node.op == AT_PEAK or any(arg.op not in (NUMBER, TABLE) for arg in args):
            return call(node.op, *args)
        with np.errstate(all="ignore"):
            values = np.ravel(OPERATORS[node.op].numpy(*map(values_of, args)))
        return column(values) if len(values) > 1 else number(values[0])

    return fold(roots, visit)


def _passing_over_nan(node: Expr, args: list[Expr]) -> Expr:
    """Return a peak as the reduction that takes one operation less, since a NaN never wins it."""
    return call("largest" if node.op == PEAK else node.op, *args) if args else node


@dataclass(frozen=True, eq=False)
class Stage:
    """A function of a curve and its state. The `results` are stored at once, each in its row."""

    name: str
    note: str
    points: int
    results: Mapping[Expr, Expr]
    precision: Precision = FLOAT64

    @cached_property
    def _stores(self) -> dict[Expr, Expr]:
        changed = {row: value for row, value in self.results.items() if value is not row}
        # A row that is copied to another counts as one operation.
        values = [call("+", v, ZERO) if v in changed else v for v in precomputed(changed.values())]
        return dict(zip(changed, fold(values, _passing_over_nan), strict=True))

    @cached_property
    def _leaves(self) -> list[Expr]:
        return [node for node in walk([*self._stores, *self._stores.values()]) if not node.args]

    @cached_property
    def _block(self) -> list[Statement]:
        lengths = {leaf: whole(len(rows_of(leaf))) for leaf in self._leaves if leaf.op == TABLE}
        lengths[Y] = whole(self.points)
        return scheduled(self._stores, lengths, self.precision.name, _is_long)

    def routine(self, lanes: int = 1) -> Routine:
        """Return the stage as a routine of the state `s` and the curves `y`, a lane to a curve."""
        real, count = self.precision.name, named_constant("LANES", lanes)
        # `places` has the array element that each leaf stands for, and `columns` the columns of
        # each table, by its name.
        places, columns = {Y: at("y", INDEX, _LANE)}, dict[str, list[np.ndarray]]()
        for leaf in self._leaves:
            if leaf.op == TABLE:  # the columns of one length share a table, to be read together
                name = f"{self.name.upper()}_TABLE_{len(rows_of(leaf))}"
                places[leaf] = at(name, INDEX, whole(len(columns.setdefault(name, []))))
                columns[name].append(values_of(leaf))
            elif leaf.op == SYMBOL and leaf is not Y:
                # `state_row` names a row as NAME+offset, and keeps NAME's own row in `value`.
                name, _, offset = leaf.name.partition("+")
                row = shifted(named_constant(name, int(leaf.value)), int(offset))
                places[leaf] = at("s", row, _LANE)
        with np.errstate(over="ignore"):
            tables = {name: np.column_stack(each).astype(real) for name, each in columns.items()}
        return Routine(
            self.name,
            dict.fromkeys("sy", Array(real, (None, count))),
            {},
            [Lanes(_LANE.name, count, with_places(self._block, places))],
            real,
            self.note,
            tables,
            may_fuse=True,
            has_distinct_arrays=True,
        )

    @cached_property
    def cost(self) -> float:
        """The cost for one curve, in additions of doubles."""
        loops = [each for each in self._block if isinstance(each, Sums)]
        in_loops = sum(self._cost_of(loop.body) * whole_value(loop.count) for loop in loops)
        return self._cost_of(self._block) + in_loops

    def _cost_of(self, block: Block) -> float:
        """Return the cost of a block's own statements, without those in its loops."""
        share = self.precision.size / FLOAT64.size  # of a vector of doubles that a number takes
        total = 0.0
        for node in walk(each.value for each in block if isinstance(each, Let)):
            if node.op in _VECTOR_COSTS:
                in_doubles, in_floats = _VECTOR_COSTS[node.op]
                total += share * (in_doubles if self.precision == FLOAT64 else in_floats)
            elif node.args:
                total += cost_of(node.op) * (_LANES_A_CALL if _is_library_call(node) else share)
        updates = (each.value.op for each in block if isinstance(each, Reduction))
        return total + share * sum(1 if op == TOTAL else 2 for op in updates)
