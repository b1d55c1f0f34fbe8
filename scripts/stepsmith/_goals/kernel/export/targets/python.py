"""An export as a Python module that compiles itself: NumPy code, the run-time part, and the C."""

import base64
import keyword
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import Expr, symbols
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import Statement, to_text
from stepsmith._files.embedding import merged
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.runtime import (
    entry,
    in_njit,
    on_numbers,
    routine,
    through_c,
    through_llvm,
    through_numpy,
    tracing,
    ufuncs,
)
from stepsmith._goals.kernel.export.targets.c import in_c
from stepsmith._goals.kernel.export.targets.language import (
    Language,
    PrintedLoop,
    Printout,
    free_name,
)
from stepsmith._program.loading import global_names
from stepsmith._program.precision import FLOAT32
from stepsmith._program.runtime import building, late_special, other_arrays, pickling, ways
from stepsmith._program.text.layout import WIDTH, paragraphs, wrapped

_RUNTIME = (
    building,
    pickling,
    ways,
    late_special,
    routine,
    ufuncs,
    through_c,
    tracing,
    through_llvm,
    through_numpy,
    in_njit,
    on_numbers,
    other_arrays,
    entry,
)
_C_TABLE = re.compile(r"(?<=\[\] = \{\n)[^}]*(?=\n\};)")
_RULE = f"# {'-' * 98}"
_HOW = (
    "Each function is called as a NumPy ufunc is, also inside numba.njit. At its first use it"
    " compiles itself, with the system's C compiler or else with Numba. With neither it runs in"
    " NumPy. Its attribute `way` says which, `why` says why, and `use(way)` forces one. The code"
    " that comes first is the NumPy code; the file's last lines wrap it."
)


@dataclass(frozen=True)
class _NumPy(Language):
    """In float32, a library's function is computed in doubles and rounded."""

    is_single: bool = False

    def text(self, expr: Expr) -> str:
        return to_text(expr, function=self._call, literal=self.literal, has_power_sign=False)

    def literal(self, value: float) -> str:
        return repr(value).replace("inf", "np.inf").replace("nan", "np.nan")

    def _call(self, op: str, args: list[str]) -> str:
        if not self.is_single or OPERATORS[op].is_inline or op == "sqrt":
            return spelled(op, self.name, args)
        return f"_single({spelled(op, self.name, [f'_double({each})' for each in args])})"


NUMPY = _NumPy("numpy", re.compile("|".join([*keyword.kwlist, "np", "special"])))


def _statement(head: str, text: str, indent: int, brackets: str = "") -> str:
    pad = " " * indent
    if len(line := f"{pad}{head} {brackets[:1]}{text}{brackets[1:]}\n") <= WIDTH + 4:
        return line
    opening, closing = tuple(brackets or "()")
    return f"{pad}{head} {opening}\n{wrapped(text, indent + 4)}\n{pad}{closing}\n"


class _Function(Printout):
    """From a row for each input to a list of rows. No name of a user's begins with `_`."""

    language: _NumPy

    def __init__(self, program: Program) -> None:
        super().__init__(program, replace(NUMPY, is_single=program.precision == FLOAT32))

    def _listed(self, values: Iterable[Expr]) -> str:
        return ", ".join(map(self.language.text, values))

    def _assigned(self, statements: Iterable[Statement], indent: int = 4) -> str:
        text = self.language.text
        return "".join(_statement(f"{name} =", text(value), indent) for name, value in statements)

    def _loop(self, printed: PrintedLoop) -> str:
        loop, state = printed.loop, [x.name for x in printed.loop.state]
        used = symbols(*(value for _, value in printed.within), *loop.round)
        known = [*self.inputs[1:], *(name for name, _ in printed.before)]
        fixed = [self.inputs[0], *(name for name in known if name in used)]
        results = (f"[{self._listed(part)}]" for part in (loop.accepted, loop.rejected))
        results_text = ", ".join([*results, self._listed([loop.excess, loop.margin])])
        call = f"_round, [{self._listed(loop.first)}], [{', '.join(fixed)}], {loop.most_rounds}"
        return "".join(
            [
                self._assigned(printed.before),
                "\n" + wrapped(f"def _round({', '.join(state + fixed)}):", 4) + "\n",
                self._assigned(printed.within, 8),
                _statement("return", results_text, 8) + "\n",
                _statement("_last =", f"_iterate({call})", 4),
                wrapped(f"[{', '.join(state)}]=_last", 4).replace("=", " = ") + "\n",
            ]
        )

    def _opening(self, name: str, comment: str) -> str:
        docstring = wrapped(f'"""{comment}"""', 4).replace("\n        ", "\n    ")
        looping = self._loop(self.looping) if self.looping else ""
        head = f"def {name}({', '.join(self.inputs)}):\n{docstring}\n"
        return head + looping + self._assigned(self.body[0])

    def function(self, name: str, comment: str) -> str:
        opening = self._opening(name, comment)
        return opening + _statement("return", self._listed(self.body[1]), 4, "[]")

    def domain_test(self, export: Export) -> str:
        """Its program computes the values of the ranges."""
        tests, language = [], self.language
        for text, each in zip(map(language.text, self.body[1]), export.domain, strict=True):
            tests.append(f"({text} >= {language.literal(each.low)})")
            tests += [f"({text} <= {language.literal(each.high)})"] * math.isfinite(each.high)
        opening = self._opening("_is_inside", "Where the short code serves.")
        return opening + _statement("return", " & ".join(tests), 4)


@cache
def _runtime() -> tuple[str, str]:
    return merged(_RUNTIME)


def _c_without_tables(export: Export, tables: Sequence[np.ndarray]) -> str:
    """The module holds each table once, and fills it in when it builds."""

    def marked(found: re.Match[str]) -> str:
        words = found.group().replace("f", "").replace(",", " ").split()
        for index, numbers in enumerate(tables):
            if len(words) == len(numbers) and np.array_equal(
                np.array(words, numbers.dtype), numbers
            ):
                return through_c.TABLE_MARK.format(index)
        return found.group()

    text = _C_TABLE.sub(marked, in_c(replace(export, name=Export.name, notes=())))
    return text[text.index("#include") :].replace("\\", "\\\\").replace('"""', '\\"\\"\\"')


def packed_table(name: str, numbers: np.ndarray) -> str:
    kind = numbers.dtype.newbyteorder("<")
    text = base64.encodebytes(numbers.astype(kind).tobytes()).decode()
    return (
        f'{name} = np.frombuffer(a2b_base64("""\n{text}"""), "{kind.str}").astype("{kind.name}")\n'
    )


class PythonModule:
    def __init__(self, export: Export) -> None:
        self.export, self.plain = export, _Function(export.program)
        self.guards: list[_Function] = []
        if export.fallback:
            self.guards = [_Function(export.ranges), _Function(export.fallback)]
        parts = [self.plain, *self.guards]
        self.definitions = [*dict.fromkeys(text for part in parts for text in part.definitions)]
        taken = global_names("\n".join([*_runtime(), *self.definitions]))
        taken |= {"a2b_base64", *self.plain.tables.values()}
        self.name = free_name(NUMPY.identifier(export.name), taken)
        self.safe_name = free_name(f"{export.name}_safe", taken)
        self.entries = [self.safe_name] * bool(self.guards) + [self.name]

    def _functions(self) -> list[str]:
        outputs = [*map(NUMPY.identifier, self.export.program.outputs)]
        gives = f"Gives {', '.join(outputs)}, for numbers or arrays that broadcast."
        functions = [self.plain.function(self.name, f"{gives} It does not check the domain.")]
        if self.guards:
            ranges, fallback = self.guards
            comment = (
                f"{gives} Inside the domain it is `{self.name}`. Elsewhere it iterates on the"
                " equation, and gives NaN where it finds no root."
            )
            functions += [
                ranges.domain_test(self.export),
                fallback.function(self.safe_name, comment),
            ]
        return [*functions, *self.definitions]

    def text(self) -> str:
        export, name, (imports, runtime) = self.export, self.name, _runtime()
        real, count = export.program.precision.name, len(export.program.outputs)
        tables = {n: rows_of(leaf).astype(real).ravel() for leaf, n in self.plain.tables.items()}
        notes = [note.replace("\\", "/").replace('"', "'") for note in (*export.notes, _HOW)]
        functions = "\n\n".join(self._functions())
        wrapping = f'{name} = plain_entry({name}, "{real}", {count}, _C, [{", ".join(tables)}])\n'
        if self.guards:
            wrapping += f"{self.safe_name} = safe_entry({name}, _is_inside, {self.safe_name})\n"
        base64_import = "\nfrom binascii import a2b_base64" * bool(tables)
        return f'''\
"""{paragraphs(notes, "")}
"""

{imports}{base64_import}

__all__ = {self.entries}


{functions}

{runtime}


{_RULE}
# The same code in C, and what both share.

_C = """\\
{_c_without_tables(export, [*tables.values()])}"""
{"".join(map(packed_table, tables, tables.values()))}special = LateSpecial()
{wrapping}'''

    def usage(self) -> str:
        """A whole program, which calls the safe entry."""
        export, function, inputs = self.export, self.entries[0], self.plain.inputs
        taken = {function, "print", "np"}
        results = []
        for output in export.program.outputs:
            results.append(free_name(NUMPY.identifier(output), taken))
            taken.add(results[-1])
        given = [f"{name}={value!r}" for name, value in zip(inputs, export.example, strict=True)]
        many = [f"np.full(1000, {export.example[0]!r})", *map(repr, export.example[1:])]
        return f"""\
# In export/, or beside a copy of {export.name}.py.
import numpy as np
from {export.name} import {function}

{", ".join(results)} = {function}({", ".join(given)})
print({", ".join(results)})
{", ".join(results)} = {function}({", ".join(many)})  # arrays broadcast
print({function}.way)  # compiler, numba or numpy"""


def in_python(export: Export) -> str:
    return PythonModule(export).text()
