"""From a routine on one `Curve` to a stage on many curves, one to a lane.

Calls are written out, the curve's fields become rows of the state, and a condition on real numbers
becomes a choice between two values, since every lane must take the same way.

With few unknowns the loops are then unrolled, which keeps the matrices in registers and drops what
the model has no use for. With many that would take too long to compile, so the loops stay.
"""

import itertools
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import EXACT, ONE, SYMBOL, ZERO, Expr, call, number, symbol, walk
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS
from stepsmith._goals.fitter.algorithm.conditions import Condition, flag_of, is_set, select
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import LANE, Stage, stage_routine
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import (
    CONDITIONS,
    DOUBLE,
    Block,
    Do,
    For,
    If,
    Let,
    Return,
    Routine,
    Set,
    Statement,
    at,
    named_constant,
    whole_value,
)
from stepsmith._program.precision import FLOAT64, Precision

Scope = dict[str, Expr]  # what each name of a routine stands for
_ON_WHOLES: dict[str, Callable[..., Any]] = {
    **{op: OPERATORS[op].numpy for op in ARITHMETIC},
    ">>": operator.rshift,
    ">": operator.gt,
    "not": operator.not_,
    "and": operator.and_,
}


class _Inliner:
    """Writes a routine as one block on the state `s`. Only a loop's indices may steer an `If`.

    Attributes:
        tables: the constant arrays that the block reads.
    """

    def __init__(self, source: Source, plan: Plan, real: str) -> None:
        self.source, self.plan, self.real = source, plan, real
        self.tables: dict[str, np.ndarray] = {}
        self._numbers = itertools.count(1)
        self._routines: dict[str, Routine] = {}

    def called(self, name: str, args: list[Expr], out: list[Statement]) -> Expr:
        """Append a routine's body to `out`, and return its result, or 0 if it has none."""
        if name not in self._routines:
            self._routines[name] = self.source.routine(name)
        routine = self._routines[name]
        self.tables |= routine.tables
        scope = {}
        for (parameter, kind), value in zip(routine.inputs.items(), args, strict=True):
            is_computed = kind == DOUBLE and value.args
            scope[parameter] = self._variable(parameter, value, out) if is_computed else value
        self._block(routine.body, scope, out)
        return scope.get("return", ZERO)

    def _variable(self, name: str, value: Expr, out: list[Statement]) -> Expr:
        """Append a new variable with this value, and return its symbol."""
        variable = symbol(f"{name}_{next(self._numbers)}")
        out.append(Let(variable.name, self.real, value))
        return variable

    def _block(self, block: Block, scope: Scope, out: list[Statement]) -> list[Statement]:
        """Append a block's statements to `out`, and return that."""
        for each in block:
            match each:
                case Let(name, _, value):
                    scope[name] = self._variable(name, self._value(value, scope, out), out)
                case Return((value,)):
                    scope["return"] = self._variable("result", self._value(value, scope, out), out)
                case Set(target, value):
                    out.append(Set(*(self._value(part, scope, out) for part in (target, value))))
                case Do(called):
                    self._value(called, scope, out)
                case If(condition, body, otherwise):
                    blocks = (self._block(part, dict(scope), []) for part in (body, otherwise))
                    out.append(If(self._value(condition, scope, out, on_indices=True), *blocks))
                case For(name, first, stop, body):
                    index = symbol(f"{name}_{next(self._numbers)}")
                    first, stop = (self._value(end, scope, out) for end in (first, stop))
                    body = self._block(body, scope | {name: index}, [])
                    out.append(replace(each, name=index.name, first=first, stop=stop, body=body))
                case _:
                    raise TypeError(f"a routine on a curve cannot hold {each}")
        return out

    def _value(
        self, node: Expr, scope: Scope, out: list[Statement], on_indices: bool = False
    ) -> Expr:
        """Return an expression in the block's own terms. A truth becomes 1 or 0."""
        if node.op == SYMBOL and "." in node.name:
            field = node.name.partition(".")[2]
            return self._element(field, []) if field in self.plan.scalars else node
        if node.op in ("true", "false"):
            return ONE if node.op == "true" else ZERO
        if not node.args:
            return scope.get(node.name, node) if node.op == SYMBOL else node
        if node.op in CONDITIONS and not on_indices:
            return flag_of(self._condition(node, scope, out))
        if node.op == "select":
            condition = self._condition(node.args[0], scope, out)
            return select(condition, *(self._value(arg, scope, out) for arg in node.args[1:]))
        args = [self._value(arg, scope, out, on_indices) for arg in node.args]
        if node.op == "at" and "." in args[0].name:
            return self._element(args[0].name.partition(".")[2], args[1:])
        if node.op in self.source.definitions:
            return self.called(node.op, args, out)
        return call(node.op, *args)

    def _condition(self, node: Expr, scope: Scope, out: list[Statement]) -> Condition:
        """Return a truth as one comparison of real numbers."""
        if node.op in (">", "<"):
            left, right = (self._value(arg, scope, out) for arg in node.args)
            return Condition(left, right) if node.op == ">" else Condition(right, left)
        if node.op not in CONDITIONS:
            return is_set(self._value(node, scope, out))
        *others, last = (self._condition(arg, scope, out) for arg in node.args)
        flag = select(last, 0, 1) if node.op == "not" else flag_of(last)
        for other in reversed(others):
            flag = select(other, flag, 0) if node.op == "and" else select(other, 1, flag)
        return is_set(flag)

    def _element(self, field: str, indices: list[Expr]) -> Expr:
        """Return the place in the state of a field's element."""
        row = named_constant(field.upper(), self.plan.rows[field.upper()].start)
        if len(indices) == 2:  # row i of a triangle begins after i (i + 1)/2 entries
            i = indices[0]
            row = call("+", row, call(">>", call("*", i, call("+", i, whole(1))), whole(1)))
        return at("s", call("+", row, indices[-1]) if indices else row, LANE)


class _Unroller:
    """Runs a block on symbols. `rows` has the value of each row that is set, by its number."""

    def __init__(self, plan: Plan, tables: Mapping[str, np.ndarray]) -> None:
        self.tables = tables
        self.symbols = [
            state_row(name, offset)
            for name, rows in plan.rows.items()
            for offset in range(len(rows))
        ]
        self.rows = list(self.symbols)
        self.variables: dict[str, Any] = {}

    def run(self, block: Block) -> None:
        """Carry out each statement, with every turn of every loop."""
        for each in block:
            match each:
                case Let(name, _, value):
                    self.variables[name] = self._value(value)
                case Set(target, value) if target.args:
                    self.rows[self._value(target.args[1])] = self._value(value)
                case Set(target, value):
                    self.variables[target.name] = self._value(value)
                case If(condition, body, otherwise):
                    self.run(body if self._value(condition) else otherwise)
                case For(name, first, stop, body, backwards):
                    turns = range(self._value(first), self._value(stop))
                    for turn in reversed(turns) if backwards else turns:
                        self.variables[name] = turn
                        self.run(body)

    def _value(self, node: Expr) -> Any:
        """Return an index as a Python number, and a real number as an expression."""
        if not node.args:
            if node.op == EXACT:
                return whole_value(node)
            return self.variables[node.name] if node.op == SYMBOL else node
        if node.op == "at":
            array, index = node.args[0].name, self._value(node.args[1])
            return self.rows[index] if array == "s" else int(self.tables[array][index])
        args = [self._value(arg) for arg in node.args]
        if node.op == "to_real":
            return number(args[0])
        if not isinstance(args[0], Expr):
            return _ON_WHOLES[node.op](*args)
        if node.op == "choose":
            return select(Condition(*args[:2]), *args[2:])
        return OPERATORS[node.op].numpy(*args) if node.op in ARITHMETIC else call(node.op, *args)


@dataclass(frozen=True, eq=False)
class CurveStage:
    """A routine on one curve, as a stage.

    Attributes:
        function: the name of the routine in `source`.
        kept: the rows that it must leave behind. The others that it sets are working space.
        fixed: the rows whose values are the same for every curve.
    """

    name: str
    function: str
    source: Source
    plan: Plan
    kept: Collection[Expr]
    fixed: Mapping[Expr, Expr]
    precision: Precision = FLOAT64
    planes = 1  # it never reads the points

    @cached_property
    def _inlined(self) -> tuple[list[Statement], dict[str, np.ndarray]]:
        """The routine as one block, and its tables."""
        inliner, block = _Inliner(self.source, self.plan, self.precision.name), list[Statement]()
        inliner.called(self.function, [symbol("c")], block)
        return block, inliner.tables

    @cached_property
    def _results(self) -> dict[Expr, Expr]:
        """The value that each kept row is left with."""
        block, tables = self._inlined
        unroller = _Unroller(self.plan, tables)
        unroller.rows = [self.fixed.get(row, row) for row in unroller.symbols]
        unroller.run(block)
        results = dict(zip(unroller.symbols, unroller.rows, strict=True))
        return {row: results[row] for row in self.kept}

    @cached_property
    def _unrolled(self) -> Stage:
        return Stage(
            self.name,
            self.source.routine(self.function).note,
            self.plan,
            self._results,
            self.precision,
        )

    @property
    def cost(self) -> float:
        """The cost for one curve, in additions of doubles."""
        return self._unrolled.cost if self.plan.is_small else len(walk(self._results.values()))

    def routine(self, lanes: int = 1) -> Routine:
        """Return the stage as a routine, with the arguments that every stage has."""
        if self.plan.is_small:
            return self._unrolled.routine(lanes)
        block, tables = self._inlined
        note = self.source.routine(self.function).note
        return stage_routine(
            self.name, note, self.plan, lanes, self.precision.name, tables, lambda f: [f(block)]
        )
