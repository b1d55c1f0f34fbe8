"""A stage: straight-line code for one curve, with sums over its points or over a table's rows.

Its expressions hold the symbols of `leaves.py`. Whatever depends on tables alone is worked out
here, and `_program/form/scheduling.py` makes the loops. A filter needs its input at every point, so
each is computed first, into a plane of its own.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from stepsmith._expressions.lookups import rows_of, whole
from stepsmith._expressions.nodes import (
    NUMBER,
    SYMBOL,
    TABLE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    replaced,
    symbol,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm import filters, leaves
from stepsmith._goals.fitter.algorithm.filters import FILTERS, InLanes
from stepsmith._goals.fitter.algorithm.leaves import column, is_at_points, state_row, values_of
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._program.costs import cost_of
from stepsmith._program.form.scheduling import INDEX, scheduled
from stepsmith._program.form.statements import (
    ARRAY,
    Array,
    Block,
    Lanes,
    Let,
    Reduction,
    Routine,
    Sums,
    at,
    named_constant,
    shifted,
    whole_value,
    with_places,
)
from stepsmith._program.precision import FLOAT64, Precision

NAN, INFINITY = number(np.nan), number(np.inf)
LANE = symbol("j")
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


def dot(left: Iterable[Expr], right: Iterable[Expr | float]) -> Expr:
    """Return the sum of the products."""
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def _is_library_call(node: Expr) -> bool:
    return node.op not in _VECTOR_COSTS and not OPERATORS[node.op].is_inline


def _is_long(node: Expr) -> bool:
    """Return whether a node is a call, or a long chain of operations in place of one."""
    return _is_library_call(node) or _VECTOR_COSTS.get(node.op, (0,))[0] > _LONG_CHAIN


@np.errstate(all="ignore")
def precomputed(roots: Iterable[Expr]) -> list[Expr]:
    """Return the roots with each part that holds only tables and numbers worked out."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        if node.op == AT_PEAK or any(arg.op not in (NUMBER, TABLE) for arg in args):
            return call(node.op, *args)
        if node.op in (TOTAL, *FILTERS) and all(arg.op == NUMBER for arg in args):
            return call(node.op, *args)  # it depends on the number of points
        values = np.ravel(leaves.numpy_function(node.op)(*map(values_of, args)))
        return column(values) if len(values) > 1 else number(values[0])

    return fold(roots, visit)


def _passing_over_nan(node: Expr, args: list[Expr]) -> Expr:
    """Return a peak as the reduction that takes one operation less, since a NaN never wins it."""
    return call("largest" if node.op == PEAK else node.op, *args) if args else node


class AnyStage(Protocol):
    """What the driver, the tuner and the printers need of a stage."""

    @property
    def name(self) -> str: ...
    @property
    def planes(self) -> int: ...
    @property
    def cost(self) -> float: ...
    def routine(self, lanes: int = 1) -> Routine: ...
    def __hash__(self) -> int: ...


def stage_routine(
    name: str,
    note: str,
    plan: Plan,
    lanes: int,
    real: str,
    tables: Mapping[str, np.ndarray],
    body: Callable[[InLanes], Block],
) -> Routine:
    """Return a routine of the state `s`, the planes `y` and the array `shared`, a lane to a curve.

    `body` gives its statements, with the help of a function that runs a block for every lane.
    """
    count = named_constant("LANES", lanes)
    planes = Array(real, (None, named_constant("POINTS", plan.points), count))
    inputs = {"s": Array(real, (None, count)), "y": planes, "shared": ARRAY}
    block = body(partial(Lanes, LANE.name, count))
    return Routine(name, inputs, {}, block, real, note, tables, True, has_distinct_arrays=True)


class _Pass(NamedTuple):
    """Statements that a stage runs, and then the filters that it can compute, by their planes."""

    block: Block
    filters: dict[Expr, Expr]


@dataclass(frozen=True, eq=False)
class Stage:
    """A function of a curve and its state. The `results` are stored at once, each in its leaf."""

    name: str
    note: str
    plan: Plan
    results: Mapping[Expr, Expr]
    precision: Precision = FLOAT64

    @classmethod
    def of(
        cls,
        name: str,
        note: str,
        plan: Plan,
        results: Mapping[Any, Expr | Iterable[Expr]],
        precision: Precision = FLOAT64,
    ) -> "Stage":
        """Return the stage that stores each of `results` in a plane, or in the rows of a name."""
        stored: dict[Expr, Expr] = {}
        for key, given in results.items():
            values = [given] if isinstance(given, Expr) else list(given)
            targets = [key] if isinstance(key, Expr) else rows_named(plan, key)
            stored |= zip(targets, values, strict=True)
        return cls(name, note, plan, stored, precision)

    @cached_property
    def _stores(self) -> list[tuple[dict[Expr, Expr], dict[Expr, Expr]]]:
        """For each pass, what it stores and then what it filters. The last stores the results."""
        changed = {row: value for row, value in self.results.items() if value is not row}
        # A row that is copied to another counts as one operation.
        values = [call("+", v, ZERO) if v in changed else v for v in precomputed(changed.values())]
        values = fold(values, _passing_over_nan)
        # The plane after the inputs is kept for the residuals.
        spare = map(leaves.plane, itertools.count(self.plan.input_planes + 2))
        passes, stored = [], dict[Expr, Expr]()
        while ready := _innermost_filters(values):
            inputs = (arg for node in ready for arg in node.args)
            wanted = [arg for arg in inputs if not (is_at_points(arg) or arg in stored)]
            fresh = {arg: next(spare) for arg in dict.fromkeys(wanted)}
            stored |= fresh
            results = {node: next(spare) for node in ready}
            on_planes = {
                result: call(node.op, *(stored.get(arg, arg) for arg in node.args))
                for node, result in results.items()
            }
            passes.append(({plane: arg for arg, plane in fresh.items()}, on_planes))
            values = replaced(values, results)
        return [*passes, (dict(zip(changed, values, strict=True)), {})]

    @cached_property
    def _leaves(self) -> list[Expr]:
        parts = [part for each in self._stores for part in each]
        roots = (root for part in parts for root in (*part, *part.values()))
        return [node for node in walk(roots) if node.op in (SYMBOL, TABLE)]

    @cached_property
    def _passes(self) -> list[_Pass]:
        points, lengths = self.plan.points, {}
        for leaf in self._leaves:
            if leaf.op == TABLE:
                lengths[leaf] = whole(len(rows_of(leaf)))
            elif is_at_points(leaf):
                lengths[leaf] = whole(points)
            elif leaf.name.startswith((leaves.EARLIER, leaves.LATER)):
                lengths[leaf] = whole(points - 1)
        real = self.precision.name
        return [
            _Pass(scheduled(stores, lengths, real, _is_long, whole(points)), filtered)
            for stores, filtered in self._stores
        ]

    @property
    def planes(self) -> int:
        """The number of planes that it needs."""
        named = (leaves.kind_and_index(leaf) for leaf in self._leaves if leaf.op == SYMBOL)
        kinds = leaves.PLANE, leaves.EARLIER
        return 1 + max((index for kind, index in named if kind in kinds), default=0)

    @cached_property
    def _tables(self) -> dict[str, list[Expr]]:
        """The tables of each length, which share an array so that they are read together."""
        tables: dict[str, list[Expr]] = {}
        for leaf in self._leaves:
            if leaf.op == TABLE:
                name = f"{self.name.upper()}_TABLE_{len(rows_of(leaf))}"
                tables.setdefault(name, []).append(leaf)
        return tables

    def _element(self, leaf: Expr, point: Expr = INDEX) -> Expr:
        """Return the element of an array that a leaf stands for, at a point's index."""
        if leaf.op == TABLE:
            name = f"{self.name.upper()}_TABLE_{len(rows_of(leaf))}"
            return at(name, point, whole(self._tables[name].index(leaf)))
        (kind, index), plan = leaves.kind_and_index(leaf), self.plan
        if kind in (leaves.PLANE, leaves.EARLIER, leaves.LATER):
            return at("y", whole(index), shifted(point, int(kind == leaves.LATER)), LANE)
        if kind == leaves.SHARED_NUMBER:
            return self._rounded(at("shared", whole(plan.places["NUMBERS"] + index)))
        if kind == leaves.SHARED_COLUMN:
            first = plan.places["COLUMNS"] + index * plan.points
            return self._rounded(at("shared", shifted(point, first)))
        return at("s", shifted(named_constant(kind, plan.rows[kind].start), index), LANE)

    def _rounded(self, shared: Expr) -> Expr:
        """Return a shared number, which is a double, in the stage's own precision."""
        return shared if self.precision == FLOAT64 else call("narrow", shared)

    def _body(self, in_lanes: InLanes) -> Block:
        """Return the statements of all the passes.

        A *tail* is a convolution with an exponential, which is a recurrence over the points. A
        pass's tails share one loop, so that the processor overlaps them.
        """
        places = {leaf: self._element(leaf) for leaf in self._leaves}
        points, body = self.plan.points, []
        for block, filtered in self._passes:
            if block:
                body.append(in_lanes(with_places(block, places)))
            tails = []
            for result, node in filtered.items():
                output, signal, kernel = (
                    partial(self._element, leaf) for leaf in (result, *node.args)
                )
                if node.op == filters.TAIL:
                    tails.append((output, signal, kernel))
                else:
                    body += filters.convolution_loops(
                        output, signal, kernel, points, self.precision.name, in_lanes
                    )
            if tails:
                body += filters.tail_loop([*tails], points, in_lanes)
        return body

    @np.errstate(over="ignore")
    def routine(self, lanes: int = 1) -> Routine:
        """Return the stage as a routine, with the arguments that every stage has."""
        real = self.precision.name
        tables = {
            name: np.column_stack([*map(values_of, columns)]).astype(real)
            for name, columns in self._tables.items()
        }
        return stage_routine(self.name, self.note, self.plan, lanes, real, tables, self._body)

    @cached_property
    def cost(self) -> float:
        """The cost for one curve, in additions of doubles."""
        total, share = 0.0, self.precision.size / FLOAT64.size
        for block, filtered in self._passes:
            loops = [each for each in block if isinstance(each, Sums)]
            total += sum(self._cost_of(loop.body) * whole_value(loop.count) for loop in loops)
            total += self._cost_of(block)
            total += share * sum(
                filters.filter_cost(f.op, self.plan.points) for f in filtered.values()
            )
        return total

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


def rows_named(plan: Plan, name: str) -> list[Expr]:
    """Return the symbols of the state's rows of this name."""
    return [state_row(name, offset) for offset in range(len(plan.rows[name]))]


def _innermost_filters(roots: Iterable[Expr]) -> list[Expr]:
    """Return the filters whose inputs hold no filter."""
    found, holding = [], set[Expr]()
    for node in walk(roots):
        is_outer = not holding.isdisjoint(node.args)
        if node.op in FILTERS and not is_outer:
            found.append(node)
        if is_outer or node.op in FILTERS:
            holding.add(node)
    return found
