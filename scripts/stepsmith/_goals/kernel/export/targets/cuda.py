"""An export as a CUDA header, of inline functions for host and device."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.printer import Printed
from stepsmith._goals.kernel.export.targets.c_function import without_macros
from stepsmith._goals.kernel.export.targets.target import Target
from stepsmith._program.form.statements import TRUTH, Kind, Routine
from stepsmith._program.names import RESERVED_IN_C, any_of
from stepsmith._program.text.syntax import Syntax

_BOTH = "__host__ __device__ inline"
_FUNCTIONS = {op: name for op, name in Syntax.library.items() if name.isidentifier()}
_FUNCTIONS |= {op: op for op in ("asinh", "acosh", "atanh", "log2", "cbrt")} | {"nearest": "rint"}
# What every CUDA file sees, from the C library and from its own.
_MACROS = r"""[A-Z]{2,}[0-9]*(_[A-Z0-9]+)+ EOF BUFSIZ NZERO NFDBITS std(in|out|err)
    [LP]_tmp(nam|dir) L_c(termid|userid) W(NOHANG|UNTRACED|STOPPED|EXITED|CONTINUED|NOWAIT)
    (cuda[A-Z]|CUDA)\w*[^_]"""
_GLOBALS = r"""main std dim3 (thread|block)Idx (block|grid)Dim warpSize printf time clock timezone
    daylight FILE tm fd_(set|mask) offsetof fpclassify u_?(char|short|int|long)
    (u?(char|short|int|long|longlong)|float|double)[1-4] \w+_t
    (a?(sin|cos|tan)h?|atan2|(sin|cos)pi|exp(2|10|m1)?|log(2|10|1p|b)?|ilogb|pow|r?(sqrt|cbrt|hypot)
    |erfc?(inv|x)?|[lt]?gamma|normcdf(inv)?|r?norm([34]d)?|[jy][01n]|cyl_bessel_i[01]|f?abs|ceil
    |floor|trunc|l{0,2}(round|rint)|nearbyint|f?(max|min)|fm(a|od)|fdim|fdivide|remainder|drem
    |copysign|next(after|toward|up|down)|scalb(l?n)?|ldexp|significand|finite|signbit|saturate
    |is(nan|inf|finite|(sub)?normal|zero|signaling|canonical)|roundeven)[fl]?"""


class Cuda(Target):
    """A printer for CUDA. A routine with several outputs stores them through pointers."""

    key, title, ending = "cuda", "CUDA", ".cuh"
    keywords = f"{RESERVED_IN_C}|{any_of(_MACROS)}"
    globals = any_of(_GLOBALS).replace("||", "|")
    types: ClassVar[Mapping[Kind, str]] = {**Syntax.types, TRUTH: "bool"}
    library: ClassVar[Mapping[str, str]] = {
        **Syntax.library,
        **_FUNCTIONS,
        **{f"{op}_32": f"{name}f" for op, name in _FUNCTIONS.items()},
        **{"to_whole": "static_cast<int>({0})", "to_real_32": "static_cast<float>({0})"},
        **{"widen": "static_cast<double>({0})", "narrow": "static_cast<float>({0})"},
        **{op: f"sf_{op}" for op in ("high_word", "with_high_word")},
        "high_word_32": "sf_cast<int32_t>({0})",
        "with_high_word_32": "sf_cast<float>({1})",
    }
    helpers: ClassVar[Mapping[str, str]] = {
        "sf_cast": f"""\
template <typename To, typename From>
{_BOTH} To sf_cast(From from)
{{
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}}""",
        "sf_high_word": f"""\
{_BOTH} int sf_high_word(double a)
{{
    return static_cast<int>(sf_cast<int64_t>(a) >> 32);
}}""",
        "sf_with_high_word": f"""\
{_BOTH} double sf_with_high_word(double a, int word)
{{
    const uint64_t low = sf_cast<uint64_t>(a) & 0xffffffffu;
    return sf_cast<double>((static_cast<uint64_t>(word) << 32) | low);
}}""",
    }
    words: ClassVar[Mapping[str, str]] = {**Syntax.words, "false": "false", "true": "true"}

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. A table, whose name is in capitals, is reached through a call."""
        if node.op == "at" and node.args[0].name.isupper():
            (table, level), index = args
            args = [(f"{table}()", level), index]
        return super().printed(node, args)

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return a table inside a function, since host and device can share no other."""
        rows = "".join(f"        {row},\n" for row in self.rows(values, real))
        kind = self.types[real]
        return (
            f"{_BOTH} const {kind} *{name}()\n{{\n    static const {kind} numbers[] = {{\n{rows}"
            "    };\n    return numbers;\n}"
        )

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statements that give the results, or that pass their pointers on."""
        outputs = self.routine.outputs
        texts = [self.text(value) for value in values]
        if len(outputs) == 1:
            return [f"return {texts[0]};"]
        if len(values) == 1:  # a call that gives them all; the pointers go before its last bracket
            return [f"return {texts[0][:-1]}, {', '.join(outputs)});"]
        return [f"*{name} = {text};" for name, text in zip(outputs, texts, strict=True)]

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine, for both host and device."""
        arguments = [f"{self.types[kind]} {name}" for name, kind in routine.inputs.items()]
        gives = self.types[next(iter(routine.outputs.values()))]
        if len(routine.outputs) > 1:
            arguments += [f"{gives} *{name}" for name in routine.outputs]
            gives = "void"
        head = f"{_BOTH} {gives} {routine.name}({', '.join(arguments)})".replace("* ", "*")
        return [
            *self.comment(routine.note),
            self.wrapped(head, 0),
            "{",
            *(f"    (void){name};" for name in routine.unused),
            *self.block(routine.body),
            "}",
        ]

    def file(self) -> str:
        """Return the header, whose own names stay inside a namespace."""
        space = f"{self.name}_module"
        header = self.header(
            "It is for host and device code, and untested on a GPU. It needs IEEE 754 arithmetic,"
            " so no --use_fast_math."
        )
        includes = "\n".join(f"#include <{name}.h>" for name in ("math", "stdint", "string"))
        names = [*self.entries.plain.inputs, *self.entries.plain.outputs]
        parts = [
            f"{header}\n#pragma once",
            includes,
            f"namespace {space} {{",
            without_macros("\n\n".join(self.printed_parts()), names),
        ]
        using = "\n".join(f"using {space}::{name};" for name in self.public)
        return "\n\n".join([*parts, f"}} // namespace {space}", using]) + "\n"

    def usage(self) -> str:
        """Return a whole program that calls the safe entry on the host."""
        outputs, kind = self.shown.outputs, self.types[self.real]
        names = ", ".join(outputs)
        if len(outputs) == 1:
            lines = [f"const {kind} {names} = {self.example};"]
        else:
            pointers = ", ".join(f"&{name}" for name in outputs)
            lines = [f"{kind} {names};", f"{self.example[:-1]}, {pointers});"]
        lines.append(f'::printf("{",".join(["%.12g"] * len(outputs))}\\n", {names});')
        body = "\n".join(self.wrapped(line, 1) for line in lines)
        return f"""\
// nvcc main.cu -o main && ./main
#include <stdio.h>
#include "export/{self.name}.cuh"

int main()
{{
    // The same call works in a __global__ or __device__ function.
{body}
}}"""
