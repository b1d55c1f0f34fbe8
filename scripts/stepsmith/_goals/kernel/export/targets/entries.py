"""An export's entries, for the languages that have no spellings in the operator table.

C and NumPy carry a hand-written helper for each operator on bits and tables. The other languages,
and LLVM, use the routines of `_program/form` instead. Those need all types made plain.
"""

import math
from dataclasses import replace

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, call, fold, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.lowering import Lowering, own_call
from stepsmith._goals.kernel.export.targets.naming import NameRules
from stepsmith._program.form.statements import (
    DOUBLE,
    PREFIX,
    SINGLE,
    If,
    Return,
    Routine,
    Set,
    at,
    shifted,
)
from stepsmith._program.names import LONGEST_NAME

FALLBACK = f"{PREFIX}by_continuation"
# Of float32 arguments, these give a float32 even when they are computed in doubles.
_EXACT_IN_SINGLES = ("neg", "abs", "sign", "max", "min", "choose", "at", "cell", "truncated")
_TAKE_WHOLE_NUMBERS = ("cell", "truncated", "entry")  # after their first argument
_SMALLER_BIAS = 1023 - 127  # a float32's exponent is stored with this much less than a double's


class TypedLowering(Lowering):
    """A lowering in which every conversion is written out, and a table is read as an array.

    Attributes:
        given: the kind of the inputs. A float32 kernel's fallback widens them to doubles.
        has_singles: whether the language has float32. If not, each operation is done in doubles
            and rounded.
    """

    def __init__(
        self, program: Program, rules: NameRules, given: str, has_singles: bool = True
    ) -> None:
        super().__init__(program, rules)
        self.given = given
        self.has_singles = has_singles

    def _table_name(self, place: int) -> str:
        """Return a name in capitals, as constants have in Rust, and which no user's can equal."""
        return f"{PREFIX}table_{place + 1}".upper()

    def lowered(self, value: Expr) -> Expr:
        """Return an expression with its types made plain."""
        return fold([value], self._lowered_node)[0]

    def _lowered_node(self, node: Expr, args: list[Expr]) -> Expr:
        """Return one node with its types made plain, given its arguments in that form."""
        if node.op in (NUMBER, EXACT):
            return number(np.dtype(self.real).type(node.value))
        if not args:
            is_narrower = node.name in self.inputs and self.given != self.real
            return call("widen", node) if is_narrower else node
        if node.op in _TAKE_WHOLE_NUMBERS:
            for place in range(1, len(args)):
                if node.args[place].op == EXACT:
                    args[place] = node.args[place]
        if node.op == "entry":
            table, index, column = args
            return self._table_entry(table.name, index, int(column.value))
        if node.op == "cell" and self.real == SINGLE and self.has_singles:
            bits, first_cell = int(args[1].value), int(args[2].value)
            args[2] = whole(first_cell - (_SMALLER_BIAS << bits))
        value = call(node.op, *args)
        if all(arg.op == NUMBER for arg in args) and (constant := self._folded(value)):
            return constant
        if self.real == SINGLE and not self.has_singles and node.op not in _EXACT_IN_SINGLES:
            return call("narrow", value)
        return value

    def _table_entry(self, table: str, index: Expr, column: int) -> Expr:
        """Return the number that lies `column` places after `index` in a table."""
        return at(table, shifted(index, column))

    def _folded(self, node: Expr) -> Expr | None:
        """Return the value of an operation on numbers, or None if libraries may disagree on it.

        Fortran refuses to compile a constant expression that overflows or has no value.
        """
        with np.errstate(all="ignore"):
            value = float(Function([node], unrolls=False, real=self.real)({})[0])
        is_sure = OPERATORS[node.op].is_inline or value == 0 or not math.isfinite(value)
        return number(value) if is_sure else None


class Entries:
    """An export's routines, all of which take and give numbers in the kernel's precision.

    Attributes:
        plain: the kernel itself.
        fallback: what serves outside the domain, if the export has that.
        safe: the entry that chooses between those two.
    """

    def __init__(self, export: Export, rules: NameRules, has_singles: bool) -> None:
        self._rules = rules
        self._has_singles = has_singles
        self._kind = export.program.precision.name
        self.plain = self._rounding_inputs(self._computing(export.name, export.program))
        self.fallback: Routine | None = None
        self.safe: Routine | None = None
        if export.fallback:
            self.fallback = self._computing(FALLBACK, export.fallback)
            self.safe = self._rounding_inputs(self._choosing(export))

    def _lowering(self, program: Program) -> tuple[TypedLowering, list[str]]:
        """Return a program's lowering and its outputs' names, all short enough for Fortran."""
        short = replace(program, inputs=tuple(name[:LONGEST_NAME] for name in program.inputs))
        lowering = TypedLowering(short, self._rules, self._kind, self._has_singles)
        return lowering, [lowering.claim(name[:LONGEST_NAME]) for name in program.outputs]

    def _as_entry(self, routine: Routine, outputs: list[str]) -> Routine:
        """Return the routine with its inputs and these outputs in the kernel's precision."""
        return replace(
            routine,
            inputs=dict.fromkeys(routine.inputs, self._kind),
            outputs=dict.fromkeys(outputs, self._kind),
            real=routine.real if self._has_singles else DOUBLE,
        )

    def _computing(self, name: str, program: Program) -> Routine:
        """Return the routine that runs a program, and rounds its results if they are wider."""
        lowering, outputs = self._lowering(program)
        routine = lowering.for_one_point(name, outputs)
        *statements, last = routine.body
        assert isinstance(last, Return)
        if lowering.real != self._kind:
            last = Return(tuple(call("narrow", value) for value in last.values))
        return self._as_entry(replace(routine, body=[*statements, last]), outputs)

    def _choosing(self, export: Export) -> Routine:
        """Return the routine that calls the kernel inside the domain, and else the fallback."""
        lowering, outputs = self._lowering(export.ranges)
        test = lowering.domain_test(f"{export.name}_safe", export.domain)
        *statements, is_inside = test.body
        assert isinstance(is_inside, Return)
        inputs = [symbol(name) for name in lowering.inputs]
        statements.append(If(is_inside.values[0], [Return((own_call(export.name, *inputs),))]))
        statements.append(Return((own_call(FALLBACK, *inputs),)))
        return self._as_entry(replace(test, body=statements), outputs)

    def _rounding_inputs(self, entry: Routine) -> Routine:
        """Return a float32 entry that first rounds its inputs, if the language has only doubles."""
        if self._kind == DOUBLE or self._has_singles:
            return entry
        roundings = [Set(symbol(name), call("narrow", symbol(name))) for name in entry.inputs]
        return replace(entry, body=[*roundings, *entry.body])
