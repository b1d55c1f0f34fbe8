"""An export as the text of an LLVM module, for a Python file that finds no C compiler.

Points are taken a vector at a time. A vector that holds a point outside the domain is done one
point at a time instead, and so are the last few points, and a kernel that has a loop.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.entries import TypedLowering
from stepsmith._goals.kernel.export.targets.lowering import own_call
from stepsmith._goals.kernel.export.targets.naming import NameRules
from stepsmith._goals.kernel.export.targets.ufunc_loop import (
    CHECKS,
    N,
    array_names,
    points_routine,
    public_routines,
)
from stepsmith._program.form.statements import (
    SIZE,
    Array,
    Do,
    For,
    If,
    Kind,
    Lanes,
    Let,
    Return,
    Routine,
    Set,
    Statement,
    While,
    at,
)
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module

# Several registers, so that their chains of operations overlap. More would spill.
_VECTOR_BYTES = 128
_NAMES = NameRules("llvm", re.compile(r"n|checks|point|lane|start|end|array\d+"))
_POINT, _LANE, _START, _END = map(symbol, ("point", "lane", "start", "end"))
_IS_INSIDE, _FORMULA, _FALLBACK = "sf_is_inside", "sf_formula", "sf_fallback"


class _MachineLowering(TypedLowering):
    """A lowering for the emitter, whose variables owe nothing to the user's names."""

    def __init__(self, program: Program) -> None:
        names = tuple(input_symbol(place).name for place in range(len(program.inputs)))
        super().__init__(replace(program, inputs=names), _NAMES, program.precision.name)

    @property
    def table_numbers(self) -> dict[str, np.ndarray]:
        """Each table as one column, so that `[index, k]` lies k places after `index`."""
        return {name: numbers[:, None] for name, numbers in super().table_numbers.items()}

    def _table_entry(self, table: str, index: Expr, column: int) -> Expr:
        """Return the number that lies `column` places after `index` in a table."""
        # With the column kept apart, each lane's address is found once for a whole row.
        return at(table, index, whole(column))

    def loads(self, point: Expr) -> list[Statement]:
        """Return the statements that read a point's inputs from the arrays."""
        pairs = zip(self.inputs, array_names(self.program), strict=False)
        return [Let(name, self.real, at(array, point)) for name, array in pairs]

    def computing(self, point: Expr) -> list[Statement]:
        """Return the statements that compute the results from the inputs, and store them."""
        *statements, results = self.for_one_point("", ()).body
        assert isinstance(results, Return)
        outputs = array_names(self.program)[len(self.inputs) :]
        pairs = zip(outputs, results.values, strict=True)
        return [*statements, *(Set(at(array, point), value) for array, value in pairs)]

    def at_a_point(self, name: str, element: str) -> Routine:
        """Return the routine `name(point, *arrays)`, for arrays whose numbers are of this kind."""
        inputs: dict[str, Kind] = {_POINT.name: SIZE}
        inputs |= dict.fromkeys(array_names(self.program), Array(element))
        body = self.loads(_POINT) + self.computing(_POINT)
        return Routine(name, inputs, {}, body, self.real, tables=self.table_numbers)


def _needs_fallback(is_outside: Expr) -> Expr:
    """Return the condition that the caller is the safe entry, and that `is_outside` holds."""
    return call("and", call(">", CHECKS, whole(0)), is_outside)


def _one_vector(export: Export, kernel: _MachineLowering, lanes: int) -> Lanes:
    """Return the statement that does a vector of points and moves `start` on, if it may."""
    point = call("+", _START, _LANE)
    body: Sequence[Statement] = [*kernel.computing(point), Set(_START, _END)]
    if export.fallback:
        is_inside = own_call(_IS_INSIDE, *map(symbol, kernel.inputs))
        any_outside = call("any_lane", call("not", is_inside))
        body = [If(_needs_fallback(any_outside), [], body)]
    return Lanes(_LANE.name, whole(lanes), [*kernel.loads(point), *body])


def _one_point(export: Export, kernel: _MachineLowering) -> list[Statement]:
    """Return the statements that do the point at `point`."""
    arguments = [_POINT, *map(symbol, array_names(export.program))]
    formula = Do(own_call(_FORMULA, *arguments))
    if not export.fallback:
        return [formula]
    is_outside = call("not", own_call(_IS_INSIDE, *map(symbol, kernel.inputs)))
    fallback = Do(own_call(_FALLBACK, *arguments))
    return [*kernel.loads(_POINT), If(_needs_fallback(is_outside), [fallback], [formula])]


def _all_points(export: Export, kernel: _MachineLowering) -> Routine:
    """Return the routine that does `n` points of contiguous arrays."""
    lanes = _VECTOR_BYTES // export.program.precision.size
    one_turn: list[Statement] = [Let(_END.name, SIZE, call("+", _START, whole(lanes)))]
    as_vector = [] if export.program.loop else [_one_vector(export, kernel, lanes)]
    one_turn += [
        If(call("<=", _END, N), as_vector, [Set(_END, N)]),
        For(_POINT.name, _START, _END, _one_point(export, kernel)),  # what no vector has done
        Set(_START, _END),
    ]
    body: list[Statement] = [
        Let(_START.name, SIZE, whole(0)),
        While(call("<", _START, N), one_turn),
    ]
    return replace(points_routine(export.program, body), tables=kernel.table_numbers)


def in_llvm(export: Export) -> tuple[str, list[str]]:
    """Return the module's text, and the symbol of each table, whose address it must be given."""
    kernel = _MachineLowering(export.program)
    private = [_all_points(export, kernel), kernel.at_a_point(_FORMULA, kernel.real)]
    if export.fallback:
        private.append(_MachineLowering(export.ranges).domain_test(_IS_INSIDE, export.domain))
        private.append(_MachineLowering(export.fallback).at_a_point(_FALLBACK, kernel.real))
    by_name = {routine.name: routine for routine in private}
    tables = list(kernel.tables.values())
    module = Module(lambda name, real: by_name.get(name), _VECTOR_BYTES, linked_tables=tables)
    return llvm_text(public_routines(export.program), module), tables
