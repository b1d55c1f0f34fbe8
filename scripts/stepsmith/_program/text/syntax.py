"""The one printer of routines. `Syntax` has C's spellings, and a language changes what it must.

An expression is printed from its leaves up. Each part is a `Printed`: its text, and a level that
says how tightly it binds, from which its user knows whether it needs brackets. Operations keep
their order, so the text rounds just as the expression does.

An operator that a language lacks becomes a call of a routine from `form/library.py`, which is then
printed in that language too.
"""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, fold
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS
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

ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt atan2 hypot".split()  # noqa: SIM905
_COMPARISONS = ("<", "<=", ">", ">=", "==")
# How tightly comparisons and logic bind: less than any arithmetic, whose levels are positive.
# An operator that is not listed, such as a shift, gets brackets wherever it is an operand.
_LEVELS = dict.fromkeys(_COMPARISONS, -1) | {"within": -2, "and": -2, "or": -2, "select": -3}
_PLACE = re.compile(r"\{(\d)\}")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
# A line may break at a space after an operator. Julia would end a statement at any other.
_BREAK = re.compile(r"(?<=[-+*/,=<>&|?:.]) ")
_UNBROKEN_SPACE = "\N{NO-BREAK SPACE}"


def _is_atom(template: str) -> bool:
    """Return whether a template needs no brackets, as a name, a call or an element does not."""
    while (shorter := _BRACKETS.sub("", template)) != template:
        template = shorter
    return bool(re.fullmatch(r"!?[\w.:{}]*", template))


def filled(op: str, template: str, args: Sequence[Printed]) -> Printed:
    """Return an operator's template with its arguments in the brackets that they need.

    A template with no place such as `{0}` is the name of a function, which is called.
    """
    if not _PLACE.search(template):
        return f"{template}({', '.join(text for text, _ in args)})", ATOM

    if template == "{0}":
        return args[0]
    # An operand must bind more tightly than its operator. Those of `within` are compared.
    needed = _LEVELS.get("<=" if op == "within" else op, ATOM - 1) + 1

    def place(match: re.Match[str]) -> str:
        argument = args[int(match[1])]
        before, after = template[: match.start()], template[match.end() :]
        is_enclosed = before.endswith(("(", "[", ", ")) and after.startswith((")", "]", ","))
        return argument[0] if is_enclosed else bracketed(argument, needed)

    level = ATOM if _is_atom(template) else _LEVELS.get(op, min(_LEVELS.values()))
    return _PLACE.sub(place, template), level


def decimals(values: Sequence[float], real: str) -> list[str]:
    """Return the shortest decimals that read back as the same numbers of the kind `real`."""
    if real == DOUBLE:
        return [repr(float(value)) for value in values]
    return np.asarray(values, real).astype(str).tolist()


class Syntax:
    """A printer of one file's routines.

    Attributes:
        key: the language's key in an operator's `written`.
        types: the language's name for each kind of value.
        spellings: by operator, a template or a function's name. `{real}` is the type of the
            routine's numbers. In float32, a key that ends in `_32` comes first.
        library: the same for the functions that the language has. Routines stand in for others.
        helpers: by name, the source of what the spellings call.
        words: a template for each kind of statement, and the names of infinity and NaN.
        parts: by name, the text of each routine, table and helper that has been needed so far.
            Each comes after those that it uses.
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
        """Return the language's template for an operator, or None if it has none."""
        keys = [f"{op}_32", op] if real == SINGLE else [op]
        for key in keys:
            if template := self.library.get(key) or self.spellings.get(key):
                return template.replace("{real}", self.types[real])
        # The operator table's C needs helpers that only a kernel's file carries.
        if op in OPERATORS and self.key != "c":
            return OPERATORS[op].written.get(self.key)
        return None

    def suffixed(self, decimal: str, real: str) -> str:
        """Return a decimal as a constant of the kind `real`."""
        return f"{decimal}f" if real == SINGLE else decimal

    def literal(self, value: float, real: str) -> str:
        """Return any number as a constant of the kind `real`, infinity and NaN too."""
        if math.isfinite(value):
            return self.suffixed(decimals([value], real)[0], real)
        key = "nan" if math.isnan(value) else "inf"
        if real == SINGLE and f"{key}_32" in self.words:
            key = f"{key}_32"
        word = self.needing(self.words[key].replace("{real}", self.types[real]))
        return f"-{word}" if value < 0 else word

    def needing(self, text: str) -> str:
        """Add to `parts` the helpers that `text` names, and return the text."""
        for name in re.findall(rf"(?i)\b{PREFIX}\w+", text):
            if name in self.helpers and name not in self.parts:
                self.needing(self.helpers[name].replace(name, ""))
                self.parts[name] = self.helpers[name]
        return text

    def need(self, routine: Routine) -> None:
        """Add a routine to `parts`, unless it is there already."""
        if routine.name not in self.parts:
            self.parts[routine.name] = self.definition(routine)

    def definition(self, routine: Routine) -> str:
        """Return a routine's text. What it needs is added to `parts`, but it is not."""
        caller = self.routine
        self.routine = routine
        lines = self.function(routine)
        self.routine = caller
        return "\n".join(lines)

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
        return self._by_stand_in(op, args)

    def _by_stand_in(self, op: str, args: list[Printed]) -> Printed:
        """Return a call of the routine that computes an operator which the language lacks."""
        if not (found := stand_in(op, self.routine.real)):
            raise KeyError(f"{op} needs a `definition`, a routine, or a spelling in {self.key}")
        routine, orders = found
        self.need(routine)
        leading = [(order.name, ATOM) for order in orders]
        if routine.real != self.routine.real:  # it computes in doubles only
            wide = [self.applied("widen", [arg]) for arg in args]
            return self.applied("narrow", [filled(op, routine.name, leading + wide)])
        kinds = list(routine.inputs.values())[len(leading) :]
        pairs = zip(args, kinds, strict=True)
        passed = [self.lent(arg) if kind == ARRAY else arg for arg, kind in pairs]
        return filled(op, routine.name, leading + passed)

    def lent(self, array: Printed) -> Printed:
        """Return an array as it is written when it is passed to a routine."""
        return array

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text, given that of its arguments."""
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
        """Return a line, indented by `depth` steps and broken after operators where it is long."""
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
        """Return the lines of a comment, which no character of `text` can end or continue."""
        prefix = self.words["comment"] if prefix is None else prefix
        text = "".join(each if each.isprintable() else " " for each in text)
        text = text.replace("\\", "/").replace("??", "? ?")
        # Some languages read comments as Markdown, where a line such as "+ 1" would begin a list.
        text = re.sub(r" (?=([-+*>]|\d+[.)]) )", _UNBROKEN_SPACE, text)
        lines = textwrap.wrap(text, WIDTH - len(prefix), break_on_hyphens=False)
        return [prefix + line.replace(_UNBROKEN_SPACE, " ") for line in lines]

    def rows(self, values: Sequence[float], real: str) -> list[str]:
        """Return a table's numbers as lines, with a few in each."""
        numbers = [self.suffixed(each, real) for each in decimals(values, real)]
        count = 3 if real == DOUBLE else 5
        return [
            ", ".join(numbers[first : first + count]) for first in range(0, len(numbers), count)
        ]

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return the definition of a constant array of the kind `real`."""
        rows = "".join(f"    {row},\n" for row in self.rows(values, real))
        return f"static const {self.types[real]} {name}[] = {{\n{rows}}};"

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of one of a routine's tables."""
        return self.table(name, values.tolist(), values.dtype.name)

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value. `is_changed` if it is set again later."""
        if let.kind == ARRAY:
            return f"double {let.name}[{let.value.name}] = {{0}}"
        declared = f"{self.types[let.kind]} {let.name} = {self.text(let.value)}"
        return declared if is_changed else f"const {declared}"

    def assignment(self, target: Expr, value: Expr) -> str:
        """Return an assignment, as `x += y` where that says the same."""
        if value.op in ("+", "-", "*", "/") and value.args[0] is target:
            return f"{self.text(target)} {value.op}= {self.text(value.args[1])}"
        return f"{self.text(target)} = {self.text(value)}"

    def counting(self, loop: For) -> str:
        """Return the head of a loop over a range."""
        k, first = loop.name, self.text(loop.first)
        counter = f"{self.types[WHOLE]} {k}"
        if loop.backwards:
            last = self.text(shifted(loop.stop, -1))
            least = bracketed(self.printed_expression(loop.first), _LEVELS[">="] + 1)
            return f"for ({counter} = {last}; {k} >= {least}; {k}--) {{"
        advance = f"{k}++" if loop.step == 1 else f"{k} += {loop.step}"
        stop = bracketed(self.printed_expression(loop.stop), _LEVELS["<"] + 1)
        return f"for ({counter} = {first}; {k} < {stop}; {advance}) {{"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statements that leave a routine. `is_last` if it ends here anyway."""
        return [f"return {self.text(values[0])};" if values else "return;"]

    def statement(self, each: Statement, is_changed: bool, depth: int) -> Iterator[str]:
        """Yield a statement's lines. `is_changed` if it makes a variable that is set again."""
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
                if otherwise:
                    yield line(words["else"])
                    yield from self.block(otherwise, inner)
                yield line(words["end if"])
            case While(condition, body):
                yield line(words["while"].format(self.text(condition)))
                yield from self.block(body, inner)
                yield line(words["end loop"])
            case For(body=body):
                yield line(self.counting(each))
                yield from self.block(body, inner)
                yield line(words["end loop"])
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
        """Yield the lines of a block, indented by `depth` steps."""
        last_changes = {name: i for i, each in enumerate(block) for name in changed_in([each])}
        for place, each in enumerate(block):
            is_changed = isinstance(each, Let) and last_changes.get(each.name, 0) > place
            yield from self.statement(each, is_changed, depth)

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of the routine that is being printed, with its comment and its head."""
        inputs = ", ".join(f"{self.types[kind]} {name}" for name, kind in routine.inputs.items())
        head = f"static inline {self.types[routine.outputs['answer']]} {routine.name}({inputs})"
        note = "\n".join(self.comment(routine.note, "   "))[3:]
        lines = [f"/* {note} */"] if note else []
        lines.append(self.wrapped(head.replace("* ", "*"), 0))
        return [*lines, "{", *self.block(routine.body), "}"]
