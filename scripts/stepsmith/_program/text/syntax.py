"""The one printer of routines. `Syntax` has C's spellings, and a language changes what it must."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, fold
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import ATOM, Printed, arithmetic, bracketed
from stepsmith._program.form.library import stand_in
from stepsmith._program.form.statements import (
    ARRAY,
    DOUBLE,
    PREFIX,
    SINGLE,
    TRUTH,
    WHOLE,
    Block,
    Break,
    Do,
    For,
    If,
    Kind,
    Let,
    Library,
    Return,
    Routine,
    Set,
    Statement,
    Sums,
    While,
    as_plain_loop,
    changed_in,
    shifted,
)
from stepsmith._program.text.layout import WIDTH

ARITHMETIC = ("+", "-", "*", "/", "neg")
ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt atan2 hypot".split()  # noqa: SIM905
_COMPARISONS = ("<", "<=", ">", ">=", "==")
# How tightly what is no arithmetic binds. Anything else is in brackets wherever it is a part.
_LEVELS = dict.fromkeys(_COMPARISONS, -1) | {"within": -2, "and": -2, "or": -2, "select": -3}
_PLACE = re.compile(r"\{(\d)\}")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_BREAK = re.compile(r"(?<=[-+*/,=<>&|?:.]) ")  # Julia would end a statement at any other space


def _is_atom(template: str) -> bool:
    while (shorter := _BRACKETS.sub("", template)) != template:
        template = shorter
    return bool(re.fullmatch(r"!?[\w.:{}]*", template))


def filled(op: str, template: str, args: Sequence[Printed]) -> Printed:
    """A template, or a function's name, with its arguments in the brackets that they need."""
    if not _PLACE.search(template):
        return f"{template}({', '.join(text for text, _ in args)})", ATOM

    def place(match: re.Match[str]) -> str:
        before, after = template[: match.start()], template[match.end() :]
        if template == "{0}" or (before.endswith(("(", "[", ", ")) and after[:1] in tuple(")],")):
            return args[int(match[1])][0]
        return bracketed(args[int(match[1])], _LEVELS.get(op, ATOM - 1) + 1 + (op == "within"))

    level = ATOM if _is_atom(template) else _LEVELS.get(op, min(_LEVELS.values()))
    return _PLACE.sub(place, template), args[0][1] if template == "{0}" else level


def decimals(values: Sequence[float], real: str) -> list[str]:
    """The shortest that give the same numbers."""
    if real == DOUBLE:
        return [*map(repr, map(float, values))]
    return np.asarray(values, real).astype(str).tolist()


class Syntax:
    """Prints one file's routines, and gathers in `parts` whatever they need.

    Attributes:
        key: the language's key in an operator's `written`.
        spellings: by operator, a template or a function's name. `{real}` is the type of the
            routine's numbers. In float32, a key that ends in `_32` comes first.
        library: the same for the functions that the language has. Routines stand in for others.
        helpers: by name, the source of what the spellings call.
        words: a template for each kind of statement, and the names of infinity and NaN.
    """

    key = "c"
    indent = "    "
    product_space = " "  # around the signs of products and quotients
    types: ClassVar[Mapping[Kind, str]] = {
        DOUBLE: "double",
        SINGLE: "float",
        WHOLE: "int",
        TRUTH: "int",
        ARRAY: "const double *",
    }
    spellings: ClassVar[Mapping[str, str]] = {
        **{op: f"{{0}} {op} {{1}}" for op in (*_COMPARISONS, "%", ">>", "<<", "&", "|", "^")},
        "and": "&&",
        "or": "||",
        "not": "!{0}",
        "within": "{0} <= {1} && {1} <= {2}",
        "select": "{0} ? {1} : {2}",
        "at": "{0}[{1}]",
    }
    library: ClassVar[Mapping[str, str]] = {
        **{op: op for op in (*ELEMENTARY, "log1p", "expm1", "erf", "erfc", "round")},
        **{"**": "pow", "abs": "fabs", "gamma": "tgamma", "to_real": "{0}", "to_whole": "(int){0}"},
    }
    helpers: ClassVar[Mapping[str, str]] = {}
    words: ClassVar[Mapping[str, str]] = {
        **{"if": "if ({}) {{", "else": "} else {", "end if": "}", "while": "while ({}) {{"},
        **{"end loop": "}", "break": "break", "end": ";", "inf": "INFINITY", "nan": "NAN"},
        **{"continued": "", "comment": "// "},
    }

    def __init__(self, own: Library = lambda op, real: None) -> None:
        """Begin a file. The routines of `own` come before the language's functions."""
        self.own = own
        self.parts: dict[str, str] = {}
        self.constants: dict[str, int] = {}  # the whole numbers that were printed by name
        self.routine = Routine("", {}, {}, ())  # the one that is being printed

    def spelling(self, op: str, real: str) -> str | None:
        own = {**self.spellings, **self.library}
        written = OPERATORS[op].written.get(self.key) if op in OPERATORS else None
        template = (real == SINGLE and own.get(f"{op}_32")) or own.get(op)
        template = template or (written if self.key != "c" else None)
        return template and template.replace("{real}", self.types[real])

    def suffixed(self, decimal: str, real: str) -> str:
        return decimal + "f" * (real == SINGLE)

    def literal(self, value: float, real: str) -> str:
        if math.isfinite(value):
            return self.suffixed(decimals([value], real)[0], real)
        key = "nan" if math.isnan(value) else "inf"
        word = self.words.get(key + "_32" * (real == SINGLE), self.words[key])
        return "-" * (value < 0) + self.needing(word.replace("{real}", self.types[real]))

    def needing(self, text: str) -> str:
        """Notes the helpers that `text` names."""
        for name in re.findall(rf"(?i)\b{PREFIX}\w+", text):
            if name in self.helpers and name not in self.parts:
                self.needing(self.helpers[name].replace(name, ""))
                self.parts[name] = self.helpers[name]
        return text

    def need(self, routine: Routine) -> None:
        if routine.name not in self.parts:
            caller, self.routine = self.routine, routine
            self.parts[routine.name] = "\n".join(self.function(routine))
            self.routine = caller

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text: by the language's own spelling, or as a call of a routine."""
        real = self.routine.real
        if op in ARITHMETIC:
            return arithmetic(op, args, self.product_space)
        if routine := self.own(op, real):
            self.need(routine)
            return filled(op, routine.name, args)
        if template := self.spelling(op, real):
            if op in ("and", "or"):
                parts = (bracketed(arg, _LEVELS[op] + 1) for arg in args)
                return f" {template} ".join(parts), _LEVELS[op]
            return filled(op, self.needing(template), args)
        if not (found := stand_in(op, real)):
            raise KeyError(f"{op} needs a `definition`, a routine, or a spelling in {self.key}")
        routine, first = found[0], [(order.name, ATOM) for order in found[1]]
        self.need(routine)
        if routine.real == real:
            kinds = [*routine.inputs.values()][len(first) :]
            args = [self.lent(a) if k == ARRAY else a for a, k in zip(args, kinds, strict=True)]
            return filled(op, routine.name, first + args)
        wide = [self.applied("widen", [arg]) for arg in args]
        return self.applied("narrow", [filled(op, routine.name, first + wide)])

    def lent(self, array: Printed) -> Printed:
        """An array as an argument."""
        return array

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        if node.op == "own":  # a call of another of the file's functions
            return filled(node.op, node.name, args)
        if node.op in ("true", "false"):
            return self.words[node.op], ATOM
        if args:
            return self.applied(node.op, args)
        if node.name in self.routine.tables and node.name not in self.parts:
            self.parts[node.name] = self.constant_array(node.name, self.routine.tables[node.name])
        if node.op == EXACT and node.name.isidentifier():
            self.constants[node.name] = int(node.value)
        text = self.literal(node.value, self.routine.real) if node.op == NUMBER else node.name
        return text, OPERATORS["neg"].precedence if node.value < 0 else ATOM

    def printed_expression(self, expr: Expr) -> Printed:
        """Return an expression's text, and how tightly it binds."""
        return fold([expr], self.printed)[0]

    def text(self, expr: Expr) -> str:
        """Return an expression's text."""
        return self.printed_expression(expr)[0]

    def wrapped(self, line: str, depth: int) -> str:
        first, *pieces = _BREAK.split(line)
        lines = [self.indent * depth + first]
        for piece in pieces:
            if len(lines[-1]) + len(piece) < WIDTH:
                lines[-1] += " " + piece
            else:
                lines[-1] += self.words["continued"]
                lines.append(self.indent * depth + "    " + piece)
        return "\n".join(lines)

    def comment(self, text: str, prefix: str | None = None) -> list[str]:
        """No character of `text` can end it, or join the next line to it."""
        prefix = self.words["comment"] if prefix is None else prefix
        text = "".join(each if each.isprintable() else " " for each in text)
        text = text.replace("\\", "/").replace("??", "? ?")
        lines = textwrap.wrap(text, WIDTH - len(prefix), break_on_hyphens=False)
        return [prefix + line for line in lines]

    def rows(self, values: Sequence[float], real: str) -> list[str]:
        """A table's numbers, a few to a line."""
        numbers = [self.suffixed(each, real) for each in decimals(values, real)]
        count = 3 if real == DOUBLE else 5
        return [
            ", ".join(numbers[first : first + count]) for first in range(0, len(numbers), count)
        ]

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        rows = "".join(f"    {row},\n" for row in self.rows(values, real))
        return f"static const {self.types[real]} {name}[] = {{\n{rows}}};"

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of one of a routine's tables."""
        return self.table(name, values.tolist(), values.dtype.name)

    def declaration(self, let: Let, is_changed: bool) -> str:
        if let.kind == ARRAY:
            return f"double {let.name}[{let.value.name}] = {{0}}"
        kind = "const " * (not is_changed) + self.types[let.kind]
        return f"{kind} {let.name} = {self.text(let.value)}"

    def assignment(self, target: Expr, value: Expr) -> str:
        if value.op in ("+", "-", "*", "/") and value.args[0] is target:
            return f"{self.text(target)} {value.op}= {self.text(value.args[1])}"
        return f"{self.text(target)} = {self.text(value)}"

    def counting(self, loop: For) -> str:
        k, first, start = loop.name, self.text(loop.first), self.types[WHOLE]
        if loop.backwards:
            return (
                f"for ({start} {k} = {self.text(shifted(loop.stop, -1))}; {k} >= {first}; {k}--) {{"
            )
        advance = f"{k}++" if loop.step == 1 else f"{k} += {loop.step}"
        return f"for ({start} {k} = {first}; {k} < {self.text(loop.stop)}; {advance}) {{"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """`is_last` if the routine ends here anyway."""
        return [f"return {self.text(values[0])};" if values else "return;"]

    def statement(self, each: Statement, is_changed: bool, depth: int) -> Iterator[str]:
        words, inner = self.words, depth + 1

        def line(text: str, end: str = "") -> str:
            return self.wrapped(text + end, depth)

        match each:
            case Let():
                yield line(self.declaration(each, is_changed), words["end"])
            case Set(target, value):
                yield line(self.assignment(target, value), words["end"])
            case If(condition, body, otherwise):
                yield line(words["if"].format(self.text(condition)))
                yield from self.block(body, inner)
                yield from [line(words["else"]), *self.block(otherwise, inner)] if otherwise else ()
                yield line(words["end if"])
            case While(condition, body):
                yield line(words["while"].format(self.text(condition)))
                yield from (*self.block(body, inner), line(words["end loop"]))
            case For(body=body):
                yield line(self.counting(each))
                yield from (*self.block(body, inner), line(words["end loop"]))
            case Return(values):
                yield from map(line, self.returning(values, each is self.routine.body[-1]))
            case Break():
                yield line(words["break"], words["end"])
            case Do(called):
                yield line(self.text(called), words["end"])
            case Sums():
                yield from self.block(as_plain_loop(each), depth)
            case _:
                raise TypeError(f"{self.key} cannot print {type(each).__name__}")

    def block(self, block: Block, depth: int = 1) -> Iterator[str]:
        last_changes = {name: i for i, each in enumerate(block) for name in changed_in([each])}
        for place, each in enumerate(block):
            is_changed = isinstance(each, Let) and last_changes.get(each.name, 0) > place
            yield from self.statement(each, is_changed, depth)

    def function(self, routine: Routine) -> list[str]:
        inputs = ", ".join(f"{self.types[kind]} {name}" for name, kind in routine.inputs.items())
        head = f"static inline {self.types[routine.outputs['answer']]} {routine.name}({inputs})"
        note = "\n".join(self.comment(routine.note, "   "))[3:]
        return [
            *[f"/* {note} */"] * bool(note),
            self.wrapped(head.replace("* ", "*"), 0),
            "{",
            *self.block(routine.body),
            "}",
        ]
