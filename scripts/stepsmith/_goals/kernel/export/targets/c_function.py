"""A program as a C function for one point."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import Statement, to_text
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.targets.language import Language, PrintedLoop, Printout, carried
from stepsmith._program.names import RESERVED_IN_C
from stepsmith._program.precision import FLOAT32, Precision
from stepsmith._program.text.layout import wrapped

# Any name but a single letter may be some header's macro if it has a capital or an underscore.
_MAY_BE_MACRO = re.compile(
    r"I|(?=.*[A-Z_]).{2,}|std(in|out|err)|complex|imaginary|noreturn|near|far|small|interface"
)
_BLOCK_BYTES = 256  # enough vectors to hide the latency of a chain of operations
_SINGLE = "c32"  # the operator table's key for C in floats


def _in_floats(op: str, args: list[str]) -> str:
    """By its own spelling, or the library's function for floats, or else in doubles."""
    entry, double = OPERATORS[op], spelled(op, "c", args)
    if _SINGLE in entry.written:
        return spelled(op, _SINGLE, args)
    name = entry.written.get("c", op)
    if name.isidentifier() and "c" not in entry.source and not name.startswith("sf_"):
        return double.replace("(", "f(", 1)
    return double if entry.is_inline else f"(float){double}"


class _C(Language):
    def text(self, expr: Expr) -> str:
        return to_text(expr, function=self.call, literal=self.literal, has_power_sign=False)

    def call(self, op: str, args: list[str]) -> str:
        return spelled(op, self.name, args)

    def literal(self, value: float) -> str:
        return repr(value).replace("inf", "INFINITY").replace("nan", "NAN")


class _Floats(_C):
    def call(self, op: str, args: list[str]) -> str:
        return _in_floats(op, args)

    def literal(self, value: float) -> str:
        return f"{np.float32(value)!s}f" if math.isfinite(value) else super().literal(value)


C = _C("c", re.compile(RESERVED_IN_C), is_ascii=True)
_CALLED = re.findall(r"(\w+f)\(", " ".join(_in_floats(op, ["0"] * 9) for op in OPERATORS))
_FLOATS = _Floats("c", re.compile("|".join([C.reserved.pattern, *_CALLED])), is_ascii=True)


def without_macros(code: str, names: Iterable[str]) -> str:
    """Return a header's code, between lines that set aside any macros with these names.

    So `EOF` or `I` can name a parameter, whatever the user has included before.
    """
    risky = [name for name in dict.fromkeys(names) if _MAY_BE_MACRO.fullmatch(name)]
    if not risky:
        return code
    before = "".join(f'#pragma push_macro("{name}")\n#undef {name}\n' for name in risky)
    after = "\n".join(f'#pragma pop_macro("{name}")' for name in risky)
    return f"/* Another header may have macros with these names. */\n{before}\n{code}\n\n{after}"


def c_for(precision: Precision) -> _C:
    return _FLOATS if precision == FLOAT32 else C


class CFunction(Printout):
    language: _C

    def __init__(self, program: Program) -> None:
        super().__init__(program, c_for(program.precision))
        self.real, self.is_single = program.precision.c_type, len(program.outputs) == 1
        self.outputs = [*map(self.claim, ["out"] if self.is_single else program.outputs)]
        self.block = _BLOCK_BYTES // program.precision.size  # points in one pass of the array loops
        self.n, self.i, self.j = map(self.claim, "nij")

    def type_of(self, value: Expr) -> str:
        return "int32_t" if value.args and OPERATORS[value.op].is_index else self.real

    @property
    def definitions(self) -> list[str]:
        keys = (_SINGLE, "c") if self.language is _FLOATS else ("c",)
        return [f"{function}\n" for function in carried(self._ops, *keys)]

    def signature(self, name: str = "kernel") -> str:
        inputs = [f"{self.real} {each}" for each in self.inputs]
        if self.is_single:
            return f"{self.real} {name}({', '.join(inputs)})"
        return f"void {name}({', '.join(inputs + [f'{self.real} *{o}' for o in self.outputs])})"

    @property
    def pointers(self) -> list[str]:
        inputs = (f"const {self.real} *{name}" for name in self.inputs)
        return [*inputs, *(f"{self.real} *{name}" for name in self.outputs)]

    def array_signature(self, name: str = "kernel") -> str:
        return f"void {name}_array({', '.join([f'size_t {self.n}', *self.pointers])})"

    def at_index(self, function: str, index: str) -> str:
        """A statement that calls it for one element of the arrays."""
        elements = [f"{name}[{index}]" for name in self.inputs]
        if self.is_single:
            return f"{self.outputs[0]}[{index}] = {function}({', '.join(elements)})"
        return f"{function}({', '.join(elements + [f'{o} + {index}' for o in self.outputs])})"

    @property
    def unused(self) -> list[str]:
        used, inputs = set(self.program.nodes), enumerate(self.inputs)
        return [f"    (void){name};" for index, name in inputs if input_symbol(index) not in used]

    def declared(self, statements: list[Statement], indent: int) -> list[str]:
        lines = (
            f"const {self.type_of(value)} {name} = {self.language.text(value)};"
            for name, value in statements
        )
        return [wrapped(line, indent) for line in lines]

    def _loop(self, printed: PrintedLoop) -> list[str]:
        loop, j = printed.loop, self.j

        def assigned(values: Sequence[Expr]) -> list[str]:
            pairs = zip(loop.state, values, strict=True)
            return [
                f"{x.name} = {self.language.text(value)}" for x, value in pairs if value is not x
            ]

        ends = f"{self.language.text(loop.excess)} <= 0"
        return [
            *self.declared(printed.before, 4),
            wrapped(f"{self.real} {', '.join(assigned(loop.first))};", 4),
            f"    for (int {j} = 0;; {j}++) {{",
            f"        if ({j} == {loop.most_rounds}) {{",
            wrapped(f"{' = '.join(x.name for x in loop.state)} = NAN;", 12),
            "            break;",
            "        }",
            *self.declared(printed.within, 8),
            f"        if ({ends} || {self.language.text(loop.margin)} >= 0) {{",
            *(f"            {line};" for line in assigned(loop.accepted)),
            f"            if ({ends})",
            "                break;",
            "        } else {",
            *(f"            {line};" for line in assigned(loop.rejected)),
            "        }",
            "    }",
        ]

    def function(self, name: str = "kernel") -> str:
        """The code for one point."""
        statements, results = self.body
        if self.is_single and statements:
            statements, results = statements[:-1], [statements[-1][1]]
        lines = self.unused + (self._loop(self.looping) if self.looping else [])
        lines += self.declared(statements, 4)
        for output, value in zip(self.outputs, results, strict=True):
            target = "return" if self.is_single else f"*{output} ="
            lines.append(wrapped(f"{target} {self.language.text(value)};", 4))
        return "\n".join([self.signature(name), "{", *lines, "}"])


def in_one_line(program: Program) -> str:
    if program.loop:
        return " ".join(CFunction(program).function().split("\n", 2)[2].removesuffix("}").split())
    statements, results = Printout(program, C).body
    assignments = statements or [(f"t{i}", value) for i, value in enumerate(results, 1)]
    return "; ".join(f"{name} = {C.text(value)}" for name, value in assignments)
