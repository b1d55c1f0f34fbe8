"""Routines as C99, with their arrays, records and lanes."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from stepsmith._expressions.nodes import SYMBOL, Expr
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._program.form.library import C_FUNCTIONS
from stepsmith._program.form.statements import (
    ARRAY,
    BITS,
    DOUBLE,
    SINGLE,
    SIZE,
    WHOLE,
    Array,
    Kind,
    Lanes,
    Let,
    Local,
    Record,
    Routine,
    Statement,
)
from stepsmith._program.text.lane_loops import LaneLoops
from stepsmith._program.text.layout import WIDTH
from stepsmith._program.text.syntax import Syntax

_FUNCTIONS = C_FUNCTIONS | {"max": "fmax", "min": "fmin"}
_LONG_CHAINS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "erf", "erfc")


def _cast_by_copy(name: str, given: str, wanted: str) -> str:
    """Return a C function that gives the same bits in another type, as strict aliasing allows."""
    return f"""\
static inline {wanted} {name}({given} given)
{{
    {wanted} same;
    memcpy(&same, &given, sizeof same);
    return same;
}}"""


class CSyntax(Syntax):
    """Prints routines as C. The file must include math.h, stddef.h, stdint.h and string.h.

    Attributes:
        storage: what stands before each function.
    """

    storage = "static inline"
    product_space = ""
    types: ClassVar[Mapping[Kind, str]] = {
        **Syntax.types,
        **{SIZE: "ptrdiff_t", BITS[DOUBLE]: "uint64_t", BITS[SINGLE]: "uint32_t"},
    }
    library: ClassVar[Mapping[str, str]] = {
        **Syntax.library,
        **_FUNCTIONS,
        **{f"{op}_32": f"{name}f" for op, name in _FUNCTIONS.items()},
        **{"widen": "(double){0}", "narrow": "(float){0}", "multiply_add": "{0}*{1} + {2}"},
        **{"bits_of": "sf_bits_of", "bits_of_32": "sf_bits_of_32"},
        **{"from_bits": "sf_from_bits", "from_bits_32": "sf_from_bits_32"},
        "mask_of": "((uint64_t)0 - (uint64_t)({0}))",
        "mask_of_32": "((uint32_t)0 - (uint32_t)({0}))",
        "prefetch": "SF_PREFETCH(&{0})",
        "call_address": "((void (*)(void)){0})()",
    }
    helpers: ClassVar[Mapping[str, str]] = {
        "sf_bits_of": _cast_by_copy("sf_bits_of", "double", "uint64_t"),
        "sf_bits_of_32": _cast_by_copy("sf_bits_of_32", "float", "uint32_t"),
        "sf_from_bits": _cast_by_copy("sf_from_bits", "uint64_t", "double"),
        "sf_from_bits_32": _cast_by_copy("sf_from_bits_32", "uint32_t", "float"),
        "SF_PREFETCH": """\
#if defined(__GNUC__)
#define SF_PREFETCH(address) __builtin_prefetch(address)
#else
#define SF_PREFETCH(address) (void)(address)
#endif""",
    }
    words: ClassVar[Mapping[str, str]] = {**Syntax.words, "true": "1", "false": "0"}

    def definitions(self) -> str:
        """Return all that has been printed, with the named constants first."""
        named = ", ".join(f"{name}={value}" for name, value in self.constants.items())
        lines = textwrap.fill(named, WIDTH - 20, initial_indent="    ", subsequent_indent="    ")
        constants = [f"enum {{\n{lines.replace('=', ' = ')}\n}};"] if named else []
        return "\n\n".join([*constants, *self.parts.values()])

    def is_library_call(self, node: Expr) -> bool:
        """Return whether a node is a call that takes one lane at a time."""
        row = OPERATORS.get(node.op)
        return bool(row and not row.is_inline and not self.own(node.op, self.routine.real))

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text. An element may have several indices."""
        if op == "at":
            return args[0][0] + "".join(f"[{index}]" for index, _ in args[1:]), ATOM
        return super().applied(op, args)

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. A record is reached through a pointer."""
        if node.op == SYMBOL and "." in node.name:
            return node.name.replace(".", "->"), ATOM
        return super().printed(node, args)

    def declared(self, name: str, kind: Kind, *, holds: bool = False, qualifier: str = "") -> str:
        """Return the declaration of a name. If it `holds` an array, it is no pointer to one."""
        if isinstance(kind, Record):
            self._need_record(kind)
            return f"struct {kind.name} *{name}"
        if not isinstance(kind, Array):
            return f"{self.types[kind]} {name}"
        element = (
            f"const {self.types[kind.element]}" if kind.is_constant else self.types[kind.element]
        )
        lengths = [f"[{self.text(length)}]" if length else "" for length in kind.shape]
        if holds and lengths[0]:
            return f"{element} {name}{''.join(lengths)}"
        pointer = f"*{qualifier}{name}"
        return (
            f"{element} ({pointer}){''.join(lengths[1:])}"
            if lengths[1:]
            else f"{element} {pointer}"
        )

    def _need_record(self, record: Record) -> None:
        """Add a record's structure to the file, once."""
        fields = (f"    {self.declared(*field, holds=True)};\n" for field in record.fields)
        self.parts.setdefault(
            f"struct {record.name}", f"struct {record.name} {{\n{''.join(fields)}}};"
        )

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of a table, which may have whole numbers or two axes."""
        kind = WHOLE if values.dtype.kind == "i" else values.dtype.name

        def listed(row: np.ndarray) -> str:
            if row.ndim > 1:
                return ", ".join(f"{{{listed(each)}}}" for each in row)
            return ", ".join(
                str(v) if kind == WHOLE else self.literal(v, kind) for v in row.tolist()
            )

        body = textwrap.fill(listed(values), WIDTH - 4, break_on_hyphens=False)
        shape = "".join(f"[{length}]" for length in values.shape)
        rows = textwrap.indent(body, self.indent)
        return f"static const {self.types[kind]} {name}{shape} = {{\n{rows}\n}};"

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value."""
        if isinstance(let.kind, Array) and let.kind != ARRAY:
            return f"{self.declared(let.name, let.kind)} = (void *)({self.text(let.value)})"
        return super().declaration(let, is_changed)

    def statement(self, each: Statement, is_changed: bool, depth: int) -> Iterator[str]:
        """Yield a statement's lines. Lanes become loops that a compiler can vectorise."""
        if isinstance(each, Local):
            yield self.wrapped(f"{self.declared(each.name, each.kind, holds=True)};", depth)
        elif isinstance(each, Lanes):
            loops = LaneLoops(each, self.routine.real, self.is_library_call, self._is_long)
            block = loops.statements()
            if isinstance(block[0], Local):  # the next lanes may have an array of the same name
                pad = self.indent * depth
                yield from (f"{pad}{{", *self.block(block, depth + 1), f"{pad}}}")
            else:
                yield from self.block(block, depth)
        else:
            yield from super().statement(each, is_changed, depth)

    def _is_long(self, node: Expr) -> bool:
        """Return whether a node is a call, or a vector function with a long chain of operations."""
        return node.op in _LONG_CHAINS or self.is_library_call(node)

    def head(self, routine: Routine) -> str:
        """Return the signature of a routine with no result, or with one."""
        qualifier = "restrict " if routine.has_distinct_arrays else ""
        inputs = [self.declared(*each, qualifier=qualifier) for each in routine.inputs.items()]
        result = next((self.types[kind] for kind in routine.outputs.values()), "void")
        return f"{result} {routine.name}({', '.join(inputs)})"

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine."""
        note = "\n".join(self.comment(routine.note.replace("*/", "* /"), "   "))[3:]
        lines = [f"/* {note} */"] if note else []
        lines += [self.wrapped(f"{self.storage} {self.head(routine)}".lstrip(), 0), "{"]
        lines += [f"    (void){name};" for name in routine.unused]
        return [*lines, *self.block(routine.body), "}"]
