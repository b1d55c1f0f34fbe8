"""Routines as Python. Lanes and the turns of a `Sums` become the axes of NumPy's arrays."""

import base64
import binascii
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from stepsmith._expressions.nodes import Expr, symbols, walk
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS, spelled
from stepsmith._expressions.printer import ATOM, Printed, bracketed
from stepsmith._program.form.statements import (
    DOUBLE,
    SIZE,
    TRUTH,
    WHOLE,
    Array,
    For,
    Lanes,
    Let,
    Record,
    Reduction,
    Routine,
    Statement,
    Sums,
    expressions_in,
)
from stepsmith._program.runtime.late_special import LateSpecial
from stepsmith._program.text.syntax import Syntax

_TYPES = {WHOLE: "np.intc", SIZE: "np.int64", TRUTH: "bool"}
_REDUCTIONS = {"total": "{0}.sum(0)", "peak": "{0}.max(0)", "largest": "{0}.max(0)"}
_REDUCTIONS |= {"squares": "({0}*{0}).sum(0)", "at_peak": "sf_at_peak({0}, {1})"}


def packed_table(name: str, numbers: np.ndarray) -> str:
    """Return the assignment of a table, whose bytes are written in base 64."""
    kind = numbers.dtype.newbyteorder("<")
    text = base64.encodebytes(numbers.astype(kind).tobytes()).decode()
    read = f'np.frombuffer(a2b_base64("""\n{text}"""), "{kind.str}").astype("{kind.name}")'
    return f"{name} = {read}.reshape{numbers.shape}" if numbers.ndim > 1 else f"{name} = {read}"


class NumPySyntax(Syntax):
    """Prints routines as Python.

    The file must have `np`, `a2b_base64` from binascii, and `special` for SciPy's functions.
    """

    key = "numpy"
    product_space = ""
    types: ClassVar[Mapping] = dict.fromkeys(Syntax.types, "")  # type: ignore[type-arg]
    spellings: ClassVar[Mapping[str, str]] = {
        **Syntax.spellings,
        **{"and": "and", "or": "or", "not": "not {0}", "select": "np.where"},
        "within": "({0} <= {1}) & ({1} <= {2})",
    }
    library: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("to_real", "widen", "narrow"), "{0}"),  # an assignment converts
        **{"to_whole": "np.intc", "choose": "np.where({0} > {1}, {2}, {3})"},
    }
    helpers: ClassVar[Mapping[str, str]] = {
        "sf_at_peak": '''\
def sf_at_peak(score, value):
    """Return the value in the row that has the largest score."""
    return np.take_along_axis(np.broadcast_to(value, score.shape), score.argmax(0)[None], 0)[0]'''
    }
    words: ClassVar[Mapping[str, str]] = {
        **{"if": "if {}:", "else": "else:", "end if": "", "while": "while {}:", "end loop": ""},
        **{"break": "break", "end": "", "inf": "np.inf", "nan": "np.nan", "continued": " \\"},
        **{"comment": "# ", "true": "True", "false": "False"},
    }
    _slices: tuple[str, ...] = ()  # the indices that are slices here: the lanes', then a loop's

    def definitions(self) -> str:
        """Return all that has been printed, with the named constants first."""
        constants = "\n".join(f"{name} = {value}" for name, value in self.constants.items())
        return "\n\n\n".join(filter(None, [constants, *self.parts.values()])) + "\n"

    def executed(self) -> dict[str, Any]:
        """Run all that has been printed, and return the names that it defines."""
        names = {"np": np, "a2b_base64": binascii.a2b_base64, "special": LateSpecial()}
        exec(compile(self.definitions(), "<routines>", "exec"), names)
        return names

    def suffixed(self, decimal: str, real: str) -> str:
        """Return the number as it is, since Python's numbers take the type of NumPy's arrays."""
        return decimal

    def literal(self, value: float, real: str) -> str:
        """Return a number with all its digits, which NumPy rounds if it must."""
        return repr(value) if math.isfinite(value) else super().literal(value, DOUBLE)

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text. NumPy or SciPy has every function of the operator table."""
        if op == "at":
            return f"{args[0][0]}[{', '.join(index for index, _ in args[1:])}]", ATOM
        if op == "prefetch":
            return "pass", ATOM
        is_general = op not in OPERATORS or op in ARITHMETIC or op in self.library
        if is_general or self.own(op, self.routine.real):
            return super().applied(op, args)
        for part in OPERATORS[op].source.get(self.key, "").strip().split("\n\n"):
            if part:
                self.parts.setdefault(part, part)
        return spelled(op, self.key, [text for text, _ in args]), ATOM

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. A table that all lanes share gets an axis for them."""
        text, level = super().printed(node, args)
        if node.op == "at" and len(self._slices) == 2:
            lane, turn = self._slices
            if turn in symbols(node) and lane not in symbols(node):
                return f"{text[:-1]}, None]", level
        return text, level

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of a table."""
        return packed_table(name, values)

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value."""
        is_view = let.value.op == "at" and self._slices
        return f"{let.name} = {self.text(let.value)}{'.copy()' if is_view else ''}"

    def assignment(self, target: Expr, value: Expr) -> str:
        """Return a plain assignment, since `+=` would change an array that others may hold."""
        return f"{self.text(target)} = {self.text(value)}"

    def counting(self, loop: For) -> str:
        """Return the head of a loop."""
        ends = [self.text(loop.first), self.text(loop.stop)]
        counts = f"range({', '.join(ends if loop.step == 1 else [*ends, str(loop.step)])})"
        return f"for {loop.name} in {f'reversed({counts})' if loop.backwards else counts}:"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statement that ends a routine."""
        return [f"return {', '.join(map(self.text, values))}".rstrip()]

    def statement(self, each: Statement, is_changed: bool, depth: int) -> Iterator[str]:
        """Yield a statement's lines. A loop with independent turns takes them all at once."""
        if isinstance(each, Lanes | Sums):
            yield from self._at_once(each, depth)
        elif isinstance(each, Reduction):
            terms = (bracketed(self.printed_expression(arg), ATOM) for arg in each.value.args)
            value = self.needing(_REDUCTIONS[each.value.op]).format(*terms)
            yield self.wrapped(f"{each.name} = {value}", depth)
        else:
            yield from filter(str.strip, super().statement(each, is_changed, depth))

    def _at_once(self, loop: Lanes | Sums, depth: int) -> Iterator[str]:
        """Yield the body once. The index is a slice if it can be, since that copies nothing."""
        outer, count = self._slices, self.text(loop.count)
        if isinstance(loop, Lanes) and _has_plain_index(loop):
            index, self._slices = "slice(None)", (loop.name,)
        elif outer:
            index = f"slice({count})" if _has_plain_index(loop) else f"np.arange({count})"
            self._slices = (*outer, loop.name)
        else:
            index = f"np.arange({count})"
        yield f"{self.indent * depth}{loop.name} = {index}"
        yield from self.block(loop.body, depth)
        self._slices = outer

    def _need_record(self, record: Record) -> None:
        """Define a class whose numbers, and whose arrays of known shape, begin as zeros."""
        lines = [f"class {record.name.title()}:", "    def __init__(self):"]
        for name, kind in record.fields:
            if isinstance(kind, Array) and kind.shape[0]:
                shape = "".join(f"{self.text(length)}, " for length in kind.shape if length)
                element = _TYPES.get(kind.element, f"np.{kind.element}")
                lines.append(f"        self.{name} = np.zeros(({shape.rstrip()}), {element})")
            elif isinstance(kind, str):
                lines.append(f"        self.{name} = 0")
        self.parts.setdefault(record.name, "\n".join(lines))

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine."""
        for kind in routine.inputs.values():
            if isinstance(kind, Record):
                self._need_record(kind)
        note = "\n".join(self.comment(routine.note.replace('"', "'"), self.indent)).lstrip()
        lines = [f"def {routine.name}({', '.join(routine.inputs)}):"]
        if note:
            lines.append(f'{self.indent}"""{note}"""')
        return lines + (list(self.block(routine.body)) or [f"{self.indent}pass"])


def _has_plain_index(loop: Lanes | Sums) -> bool:
    """Return whether a loop's index is only ever a subscript, with no arithmetic on it."""
    users = (node for node in walk(expressions_in(loop.body)) if node.op != "at")
    return not any(arg.name == loop.name for node in users for arg in node.args)
