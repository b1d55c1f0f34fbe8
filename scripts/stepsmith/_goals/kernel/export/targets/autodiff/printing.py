"""An export as a module for torch or JAX, whose derivatives are given rather than traced.

Both libraries differentiate the code of the slopes, so higher derivatives come free.
"""

import ast
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from stepsmith._expressions.bits import LEAST_MANTISSA
from stepsmith._expressions.nodes import NUMBER, ZERO, Expr, call, number, replaced, symbols, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import Statement
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._files.embedding import merged
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.gradients.description import Gradients
from stepsmith._goals.kernel.export.targets.autodiff.libraries import (
    HOST,
    JAX,
    NATIVE,
    TORCH,
    Library,
)
from stepsmith._goals.kernel.export.targets.autodiff.ordering import with_barriers
from stepsmith._goals.kernel.export.targets.language import Printout, listed
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime import pickling
from stepsmith._program.text.layout import WIDTH, paragraphs, wrapped

_IMPORTS = {
    "partial": "from functools import partial\n",
    "jax": "import jax",
    "jnp": "import jax.numpy as jnp",
    "np": "import numpy as np",
    "torch": "import torch",
    "special": "from scipy import special",
}
_NOTE = (
    "Derivatives come from the equation, by the implicit function theorem, at the root that this"
    " code finds. No bound is proved for them. The errors above are those of the C code, and {}"
    " may round otherwise. It is untested on a GPU."
)


def _tuple(items: Iterable[str]) -> str:
    items = list(items)
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


def _line(start: str, text: str, indent: int = 4) -> str:
    pad = " " * indent
    if len(line := f"{pad}{start} {text}") <= WIDTH + 4:
        return line
    if isinstance(ast.parse(text, mode="eval").body, ast.Tuple):
        text = text[1:-1]
    return f"{pad}{start} (\n{wrapped(text, indent + 4)}\n{pad})"


def _statement(line: str, indent: int) -> str:
    """Python lets it break only inside brackets, and so here only after a comma."""
    return wrapped(re.sub("(?<!,) ", "\0", line), indent).replace("\0", " ")


def _names_in(code: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}


class Function(Printout):
    """One function of the module."""

    def __init__(self, program: Program, library: Library) -> None:
        super().__init__(program, library)
        self.library = replace(library, like=self.inputs[0])

    @cached_property
    def _definitions(self) -> dict[str, Expr]:
        looping = [*self.looping.before, *self.looping.within] if self.looping else []
        return dict([*looping, *self.body[0]])

    def _text(self, expr: Expr) -> str:
        if self.library.module == "jnp":
            expr = with_barriers(expr, self._definitions)
        return self.library.text(expr)

    def _assigned(self, statements: Iterable[Statement], indent: int = 4) -> list[str]:
        return [_line(f"{name} =", self._text(value), indent) for name, value in statements]

    def _loop(self) -> list[str]:
        if not (printed := self.looping):
            return []
        loop, text, advance = printed.loop, self._text, self.claim("advance")
        state, read = symbols(*loop.state), symbols(*(v for _, v in printed.within), *loop.round)
        # The first input gives the loop its shape, and where it is NaN, JAX's does not run.
        known = [*self.inputs[1:], *dict(printed.before)]
        fixed = [self.inputs[0], *(name for name in known if name in read)]
        results = (loop.excess, loop.margin, *loop.accepted, *loop.rejected)
        iterated = "_iterated_on_host" if self.library.module == "np" else "_iterated"
        arguments = f"{loop.most_rounds}, {_tuple(fixed)}, {_tuple(map(text, loop.first))}"
        return [
            *self._assigned(printed.before),
            "",
            _statement(f"def {advance}({', '.join(fixed + state)}):", 4),
            *self._assigned(printed.within, 8),
            _line("return", _tuple(map(text, results)), 8),
            "",
            _statement(f"{_tuple(state)} = {iterated}({advance}, {arguments})", 4),
        ]

    def _defined(self, name: str, comment: str, result: str, tables: Sequence[str] = ()) -> str:
        lines = [_statement(f"def {name}({', '.join(self.inputs)}):", 0)]
        lines += [f'    """{comment}"""'] * bool(comment)
        lines += [*tables, *self._loop(), *self._assigned(self.body[0]), _line("return", result)]
        return "\n".join(lines)

    def giving_arrays(self, name: str, comment: str) -> str:
        """Each result is an array of its own, with the inputs' shape."""
        module, like, real = self.library.module, self.inputs[0], self.program.precision.name
        results: list[str] = []
        for value, text in zip(self.program.values, map(self._text, self.body[1]), strict=True):
            is_own = symbols(value) and text not in (*self.inputs, *results)
            results.append(text if is_own else f"{text} + {module}.zeros_like({like})")
        tables, fetched = "", []
        for leaf, local in self.tables.items():
            table = f"{name}_{local}".upper()
            if module == "torch":
                options = f'dtype=torch.{real}, device="cpu"'
                tables += f"{table} = torch.tensor([\n{listed(leaf)}\n], {options})\n\n\n"
                fetched.append(f"    {local} = {table}.to({like}.device)")
            else:  # JAX's own array would be float32 if 64 bits are turned on after the import
                tables += f"{table} = np.array([\n{listed(leaf)}\n], np.{real})\n\n\n"
                fetched.append(f"    {local} = {module}.asarray({table})")
        return tables + self._defined(name, comment, _tuple(results), fetched)

    def giving_rows(self, name: str, comment: str, width: int) -> str:
        entries = [*map(self._text, self.body[1])]
        rows = (_tuple(entries[i : i + width]) for i in range(0, len(entries), width))
        return self._defined(name, comment, _tuple(rows))

    def giving(self, name: str, template: str) -> str:
        return self._defined(name, "", template.format(*map(self._text, self.body[1])))


def _special(*roots: Expr) -> set[str]:
    return {node.op for node in walk(roots) if node.op in SPECIAL}


def _arguments(op: str) -> tuple[str, ...]:
    return (*"abcdefgh"[: OPERATORS[op].arity - 1], "x")


def _without_subnormals(fallback: Program) -> Program:
    """XLA flushes them to zero, so its checks must allow for underflow that much sooner."""
    kind = np.finfo(float)
    tiny = (n for n in fallback.nodes if n.op == NUMBER and 0 < abs(n.value) < kind.smallest_normal)
    raised = {node: number(node.value / kind.eps) for node in tiny}
    return fallback.computing(replaced(fallback.values, raised))


class Module:
    def __init__(self, export: Export, gradients: Gradients, library: Library) -> None:
        self.export, self.gradients, self.library = export, gradients, library
        self.program, self.count = export.program, len(export.program.outputs)
        self.title = "torch" if library is TORCH else "jax"
        self._special: set[str] = set()
        self._on_host: list[str] = []  # the functions that code in NumPy calls

    def _function(self, program: Program, library: Library | None = None) -> Function:
        function = Function(program, library or self.library)
        if library is HOST:
            self._on_host += (text.strip() for text in function.definitions if "def sf_" in text)
        else:
            self._special |= _special(*program.nodes)
        return function

    def _kernel(self) -> list[str]:
        gradients, values = self.gradients, self.program.values
        kernel = self._function(self.program.computing([*values, *gradients.roots]))
        hidden = ", and then the roots that their slopes need" * bool(gradients.hidden)
        if gradients.roots or not hidden:
            return [kernel.giving_arrays("_kernel", f"The outputs{hidden}.")]
        return [
            kernel.giving_arrays("_outputs", ""),
            f'def _kernel(*inputs):\n    """The outputs{hidden}."""\n'
            f"    return _outputs(*inputs) + _solved(*inputs)[{self.count}:]",
        ]

    def _slopes(self) -> list[str]:
        slopes, comment = self.gradients.slopes, "The Jacobian of `_kernel`, given its results."
        parts = [self._function(slopes).giving_rows("_slopes", comment, len(self.program.inputs))]
        for index, bridge in enumerate(self.gradients.bridges, 1):
            stride, rule = f"_stride{index}", f"{bridge.place}, {bridge.nodes}, {bridge.weights}"
            parts.append(self._function(slopes.computing([bridge.stride])).giving(stride, "{}"))
            parts.append(_statement(f"_slopes = _bridged(_slopes, {stride}, {rule})", 0))
        return parts

    def _safe(self) -> list[str]:
        if not (fallback := self.export.fallback):
            return []
        assert fallback.loop
        # A root counts only if the outputs passed their checks.
        doubt = call("*", ZERO, fallback.values[0])
        roots = (fallback.loop.state[place] + doubt for place in self.gradients.hidden)
        fallback = fallback.computing([*fallback.values, *roots])
        comment = "What `_kernel` gives, from the equation itself; NaN where no root is found."
        if self.program.precision == FLOAT64:
            fallback = _without_subnormals(fallback) if self.library is JAX else fallback
            parts = [self._function(fallback).giving_arrays("_solved", comment)]
        else:
            parts = [
                self._function(fallback, HOST).giving_arrays("_in_doubles", comment),
                'def _solved(*inputs):\n    """On the host: a device may have no doubles."""\n'
                f"    return _on_host(_in_doubles, {len(fallback.values)}, *inputs)",
            ]
        ranges, literal = self.export.domain, self.library.literal
        tests = (
            f"({{{index}}} {sign} {literal(end)})"
            for index, each in enumerate(ranges)
            for sign, end in ((">=", each.low), ("<=", each.high))
            if sign == ">=" or np.isfinite(end)
        )
        inside = Program(self.program.inputs, (), tuple(each.value for each in ranges))
        return [
            *parts,
            self._function(inside).giving("_inside", " & ".join(tests)),
            "def _safe(*inputs):\n    return _mended(_kernel(*inputs), _inside(*inputs), inputs)",
        ]

    def _special_slopes(self, op: str) -> str:
        names, partials = _arguments(op), OPERATORS[op].partials
        assert partials
        program = Program((*names, "value"), (), partials(*map(input_symbol, range(len(names)))))
        return self._function(program).giving_rows(f"_{op}_slopes", "", len(names))

    def _special_function(self, op: str, slopes: str) -> str:
        names = _arguments(op)
        arguments = ", ".join(names)
        if op in NATIVE and self.program.precision == FLOAT64:
            prefix = "torch.special" if self.library is TORCH else "jax.scipy.special"
            native = NATIVE[op].format(f"{prefix}.{op}({arguments})", *names, m=self.library.module)
            values = f"lambda {arguments}: ({native},)"
        else:
            value = call(op, *map(input_symbol, range(len(names))))
            self._function(Program(names, (), (value,)), HOST)
            values = f"partial(_on_host, lambda {arguments}: [{HOST.call(op, [*names])}], 1)"
        result = _statement(f"return _given({values}, {slopes}, {arguments})[0]", 4)
        return f"def _{op}({arguments}):\n{result}"

    def _special_functions(self) -> list[str]:
        """The libraries lack many, and more of their derivatives, so each gets its row's."""
        sloped = _special(*self.gradients.slopes.values)
        slopes = [self._special_slopes(op) for op in SPECIAL if op in sloped]
        return slopes + [
            self._special_function(op, f"_{op}_slopes" if op in sloped else "_no_slopes")
            for op in SPECIAL
            if op in self._special
        ]

    def _entry(self, name: str, values: str, caveat: str) -> str:
        inputs = ", ".join(Printout(self.program, self.library).inputs)
        outputs = ", ".join(map(self.library.identifier, self.program.outputs))
        kind = "tensors" if self.library is TORCH else "arrays"
        real = self.program.precision.name
        text = f"Takes {kind} and numbers that broadcast. Gives {outputs} in {real}. {caveat}"
        taken = "0" if self.count == 1 else f":{self.count}"
        return (
            "@jax.jit\n" * (self.library is JAX)
            + _statement(f"def {name}({inputs}):", 0)
            + "\n"
            + textwrap.fill(f'"""{text}"""', WIDTH, initial_indent="    ", subsequent_indent="    ")
            + "\n"
            + _statement(f"return _given({values}, _slopes, {inputs})[{taken}]", 4)
        )

    def _carried(self, code: str) -> list[str]:
        """The templates' definitions that `code` needs."""
        real = self.program.precision.name
        integer, digits = real.replace("float", "int"), np.finfo(real).nmant
        least = 0x3F3504F4 if digits == 23 else np.float64(LEAST_MANTISSA).view(np.int64)
        fields = {"name": self.export.name, "real": real, "integer": integer, "digits": digits}
        fields |= {
            "least_mantissa": hex(least),
            "first": "first" if digits == 52 else "(first - (896 << bits))",
        }
        blocks = {}
        for file in (self.title, "common"):
            text = Path(__file__).with_name(f"{file}.template").read_text(encoding="utf-8")
            for block in Template(text).substitute(fields).strip().split("\n\n\n")[1:]:
                name = re.findall(r"^(?:def|class) (\w+)", block, re.MULTILINE)[0]
                blocks[name] = block.replace("\n\n@", "\n\n\n@")
        needed, wanted = set[str](), _names_in(code)
        while new := wanted & blocks.keys() - needed:
            needed |= new
            wanted = _names_in("\n".join(blocks[name] for name in new))
        return [block for name, block in blocks.items() if name in needed]

    def text(self) -> str:
        own = [*self._kernel(), *self._slopes(), *self._safe()]
        own += self._special_functions()
        name = self.library.identifier(self.export.name)
        entries = [self._entry(name, "_kernel", "Only for the domain.")]
        if self.export.fallback:
            entries.insert(
                0, self._entry(f"{self.export.name}_safe", "_safe", "NaN means no root.")
            )
        # A table is long, and holds no name.
        code = re.sub(r"\[\n[^\]]*\]", "[]", "\n".join(own + entries))
        carried = [*self._carried(code), *dict.fromkeys(self._on_host)]
        used = _names_in("\n".join([code, *carried]))
        imports = "\n".join(line for name, line in _IMPORTS.items() if name in used)
        notes = (*self.export.notes, _NOTE.format("torch" if self.library is TORCH else "XLA"))
        header = paragraphs([note.replace("\\", "/").replace('"', "'") for note in notes], "")
        pickling_imports, pickling_code = merged([pickling])
        names = [name, f"{self.export.name}_safe"] if self.export.fallback else [name]
        opening = f'"""{header}\n"""\n\n{pickling_imports}\n{imports}'
        closing = f"make_picklable(globals(), {', '.join(map(repr, names))})\n"
        return "\n\n\n".join([opening, *entries, *carried, *own, pickling_code, closing])


def files(export: Export, record: Mapping[str, Any]) -> dict[str, str]:
    """By what follows the kernel's name. `record` is the judgement's, of the gradients."""
    modules = (Module(export, Gradients.of(export.program, record), each) for each in (TORCH, JAX))
    return {f"_{module.title}.py": module.text() for module in modules}


def _call(export: Export, first: str) -> str:
    return f"{export.name}_safe({', '.join([first, *map(repr, export.example[1:])])})"


def _torch_snippet(export: Export) -> str:
    first, real = "p", export.program.precision.name
    return (
        f"import torch\nfrom {export.name}_torch import {export.name}_safe\n\n"
        f"{first} = torch.tensor({export.example[0]!r}, dtype=torch.{real}, requires_grad=True)"
        f"  # {TORCH.identifier(export.program.inputs[0])}\n"
        f"value = {_call(export, first)}{'[0]' * (len(export.program.outputs) > 1)}\n"
        f"value.backward()\nprint(value.item(), {first}.grad.item())"
    )


def _jax_snippet(export: Export) -> str:
    doubles = 'jax.config.update("jax_enable_x64", True)\n' * (export.program.precision == FLOAT64)
    function = f"{export.name}_safe"
    if len(export.program.outputs) > 1:
        function = f"lambda *inputs: {function}(*inputs)[0]"
    return (
        f"import jax\nfrom {export.name}_jax import {export.name}_safe\n\n{doubles}"
        f"value, slope = jax.value_and_grad({function})({', '.join(map(repr, export.example))})\n"
        f"print(value, slope)  # the slope by {JAX.identifier(export.program.inputs[0])}"
    )


def snippets(export: Export) -> dict[str, str]:
    return {"torch": _torch_snippet(export), "JAX": _jax_snippet(export)}
