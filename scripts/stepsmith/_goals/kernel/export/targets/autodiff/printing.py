"""An export as a module for torch or JAX, whose derivatives are given rather than traced.

Differentiating a kernel's own code would give the slopes of an approximation, and none at all
through a table. So the module wraps the kernel with `_slopes`, the Jacobian from the implicit
function theorem. Both libraries differentiate that code in turn, so higher derivatives come free.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import (
    NUMBER,
    ZERO,
    Expr,
    call,
    number,
    replaced,
    symbol,
    symbols,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._files.embedding import merged
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.gradients.description import Gradients
from stepsmith._goals.kernel.export.targets.autodiff.libraries import (
    ArrayLibrary,
    DeviceLibrary,
    Jax,
    Torch,
)
from stepsmith._goals.kernel.export.targets.autodiff.ordering import LoweringWithBarriers
from stepsmith._goals.kernel.export.targets.autodiff.templates import names_read, needed_definitions
from stepsmith._goals.kernel.export.targets.lowering import Lowering, as_tuple, own_call
from stepsmith._program.form.statements import Return, Routine
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime import pickling
from stepsmith._program.text.layout import paragraphs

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
# Both libraries have these special functions under SciPy's names, and about as accurate.
# Each template turns the library's value {0} at {1} into SciPy's, which differs at an edge or two.
_NATIVE = {
    "gammaln": "{module}.where({module}.isinf({1}), {1}, {0})",
    "digamma": "{module}.where({1} == 0, -{module}.reciprocal({1}), {0})",
    "i0": "{0}",
    "i1": "{0}",
}


def _special_in(*roots: Expr) -> set[str]:
    """Return the special functions that occur in these expressions."""
    return {node.op for node in walk(roots) if node.op in SPECIAL}


def _argument_names(op: str) -> tuple[str, ...]:
    """Return names for a special function's shapes, and `x` for its last argument."""
    return (*"abcdefgh"[: OPERATORS[op].arity - 1], "x")


def _without_subnormals(fallback: Program) -> Program:
    """Return the fallback with its allowances for underflow raised, since XLA flushes to zero."""
    double = np.finfo(float)
    raised = {
        node: number(node.value / double.eps)
        for node in fallback.nodes
        if node.op == NUMBER and 0 < abs(node.value) < double.smallest_normal
    }
    return fallback.computing(replaced(fallback.values, raised))


def _as_own_arrays(lowering: Lowering, results: list[Expr]) -> Expr:
    """Return a tuple in which each result is an array of its own, with the inputs' shape."""
    inputs = [symbol(name) for name in lowering.inputs]
    arrays: list[Expr] = []
    for value, result in zip(lowering.program.values, results, strict=True):
        if not symbols(value) or result in inputs or result in arrays:
            result = call("+", result, call("zeros_like", inputs[0]))
        arrays.append(result)
    return as_tuple(arrays)


def _as_rows(width: int, entries: list[Expr]) -> Expr:
    """Return a matrix's entries as a tuple of rows."""
    return as_tuple([as_tuple(entries[k : k + width]) for k in range(0, len(entries), width)])


class Module:
    """The file of one export for one library.

    Attributes:
        syntax: the printer for that library.
        host: the printer for what runs in NumPy beside it.
    """

    def __init__(self, export: Export, gradients: Gradients, syntax: DeviceLibrary) -> None:
        self.export = export
        self.program = export.program
        self.gradients = gradients
        self.syntax = syntax
        self.host = ArrayLibrary()
        self._is_jax = isinstance(syntax, Jax)
        self._called_special: set[str] = set()  # by the functions that have been printed so far

    def _lowering(self, program: Program) -> Lowering:
        """Return a program's lowering for the library, and note the special functions in it."""
        self._called_special |= _special_in(*program.nodes)
        lowering = LoweringWithBarriers if self._is_jax else Lowering
        return lowering(program, self.syntax.names)

    def _functions(
        self, program: Program, name: str, note: str, packing: Callable[[list[Expr]], Expr]
    ) -> list[str]:
        """Return a program as a function, which returns what `packing` makes of its results."""
        routines = self._lowering(program).for_arrays(name, note, packing)
        return [self.syntax.definition(routine) for routine in routines]

    def _giving_arrays(
        self, program: Program, name: str, note: str, on_host: bool = False
    ) -> list[str]:
        """Return a program as a function that returns a tuple of arrays."""
        syntax = self.host if on_host else self.syntax
        lowering = Lowering(program, syntax.names) if on_host else self._lowering(program)
        routines = lowering.for_arrays(name, note, partial(_as_own_arrays, lowering), syntax.driver)
        return [syntax.definition(routine) for routine in routines]

    def _kernel(self) -> list[str]:
        """Return `_kernel`, which gives the outputs, and any roots that they leave out."""
        program = self.program.computing([*self.program.values, *self.gradients.roots])
        if not self.gradients.hidden:
            return self._giving_arrays(program, "_kernel", "Return the outputs.")
        note = "Return the outputs, and then the roots that their slopes need."
        if self.gradients.roots:
            return self._giving_arrays(program, "_kernel", note)
        with_roots_from_fallback = (
            f'def _kernel(*inputs):\n    """{note}"""\n'
            f"    return _outputs(*inputs) + _solved(*inputs)[{len(self.program.outputs)}:]"
        )
        return [*self._giving_arrays(program, "_outputs", ""), with_roots_from_fallback]

    def _slopes(self) -> list[str]:
        """Return `_slopes`, the Jacobian, which is interpolated near each 0/0 of the equation."""
        slopes = self.gradients.slopes
        note = "Return the Jacobian of `_kernel`, given its inputs and its results."
        parts = self._functions(
            slopes, "_slopes", note, partial(_as_rows, len(self.program.inputs))
        )
        for index, bridge in enumerate(self.gradients.bridges, 1):
            name, stride = f"_stride{index}", slopes.computing([bridge.stride])
            parts += self._functions(stride, name, "", lambda results: results[0])
            rule = f"{bridge.place}, {bridge.nodes}, {bridge.weights}"
            parts.append(self.syntax.wrapped(f"_slopes = _bridged(_slopes, {name}, {rule})", 0))
        return parts

    def _solved(self, fallback: Program) -> list[str]:
        """Return `_solved`, which gives what `_kernel` does by way of the fallback."""
        assert fallback.loop
        # An output is NaN if its checks have failed, and then the roots must be NaN too.
        zero_or_nan = call("*", ZERO, fallback.values[0])
        roots = [fallback.loop.state[place] + zero_or_nan for place in self.gradients.hidden]
        fallback = fallback.computing([*fallback.values, *roots])
        note = "Return what `_kernel` does, from the equation itself; NaN where no root is found."
        if self.program.precision == FLOAT64:
            if self._is_jax:
                fallback = _without_subnormals(fallback)
            return self._giving_arrays(fallback, "_solved", note)
        by_way_of_host = (
            'def _solved(*inputs):\n    """Solve on the host: a device may lack doubles."""\n'
            f"    return _on_host(_in_doubles, {len(fallback.values)}, *inputs)"
        )
        return [*self._giving_arrays(fallback, "_in_doubles", note, on_host=True), by_way_of_host]

    def _safe(self, fallback: Program) -> list[str]:
        """Return `_safe`, which gives what `_kernel` does for any input."""
        solved = self._solved(fallback)
        inside = self._lowering(self.export.ranges).domain_test("_inside", self.export.domain)
        safe = "def _safe(*inputs):\n    return _mended(_kernel(*inputs), _inside(*inputs), inputs)"
        return [*solved, self.syntax.definition(inside), safe]

    def _special_slopes(self, op: str) -> list[str]:
        """Return the function that gives a special function's partial derivatives."""
        names, partials = _argument_names(op), OPERATORS[op].partials
        assert partials
        program = Program((*names, "value"), (), partials(*map(input_symbol, range(len(names)))))
        return self._functions(program, f"_{op}_slopes", "", partial(_as_rows, len(names)))

    def _special_function(self, op: str, slopes: str) -> str:
        """Return a special function: the library's own if that serves, and else SciPy's."""
        names = _argument_names(op)
        arguments = ", ".join(names)
        if op in _NATIVE and self.program.precision == FLOAT64:
            value = f"{self.syntax.special_module}.{op}({arguments})"
            value = _NATIVE[op].format(value, *names, module=self.syntax.module)
            values = f"lambda {arguments}: ({value},)"
        else:
            value = self.host.called(op, list(names))
            values = f"partial(_on_host, lambda {arguments}: [{value}], 1)"
        result = self.syntax.wrapped(f"return _given({values}, {slopes}, {arguments})[0]", 1)
        return f"def _{op}({arguments}):\n{result}"

    def _special_functions(self) -> list[str]:
        """Return the special functions that have been called, with the operator table's slopes.

        The libraries lack many of these functions, and more of their derivatives. Those in the
        Jacobian get slopes, which second derivatives need. The others get none.
        """
        in_jacobian = _special_in(*self.gradients.slopes.values)
        parts = []
        for op in SPECIAL:
            if op in in_jacobian:
                parts += self._special_slopes(op)
        for op in SPECIAL:
            if op in self._called_special:
                slopes = f"_{op}_slopes" if op in in_jacobian else "_no_slopes"
                parts.append(self._special_function(op, slopes))
        return parts

    def _entry(self, name: str, values: str, caveat: str) -> str:
        """Return a function that users call. It gives the outputs of the function `values`."""
        program, rules = self.program, self.syntax.names
        inputs = Lowering(program, rules).inputs
        outputs = ", ".join(map(rules.identifier, program.outputs))
        kind = "arrays" if self._is_jax else "tensors"
        real = program.precision.name
        note = f"Return {outputs} in {real}, for {kind} and numbers that broadcast. {caveat}"
        results = own_call("_given", symbol(values), symbol("_slopes"), *map(symbol, inputs))
        outputs_only = symbol("0" if len(program.outputs) == 1 else f":{len(program.outputs)}")
        body = [Return((call("at", results, outputs_only),))]
        text = self.syntax.definition(
            Routine(name, dict.fromkeys(inputs, real), {}, body, real, note)
        )
        return f"@jax.jit\n{text}" if self._is_jax else text

    def text(self) -> str:
        """Return the whole file."""
        export = self.export
        names = [self.syntax.names.identifier(export.name)]
        entries = [self._entry(names[0], "_kernel", "It is only for the domain.")]
        own = self._kernel() + self._slopes()
        if export.fallback:
            names.append(f"{export.name}_safe")
            entries.insert(0, self._entry(names[1], "_safe", "NaN means no root."))
            own += self._safe(export.fallback)
        own += self._special_functions()
        helpers = needed_definitions("\n".join(entries + own), export, self.syntax.title)
        helpers += self.host.parts.values()
        tables = list(self.syntax.parts.values())
        used = names_read("\n".join(entries + helpers + own))
        if tables and self._is_jax:
            used.add("np")
        pickling_imports, pickling_code = merged([pickling])
        imports = [pickling_imports, *(line for name, line in _IMPORTS.items() if name in used)]
        notes = (*export.notes, _NOTE.format("XLA" if self._is_jax else "torch"))
        header = paragraphs([note.replace("\\", "/").replace('"', "'") for note in notes], "")
        opening = "\n".join([f'"""{header}\n"""\n', *imports])
        closing = f"make_picklable(globals(), {', '.join(map(repr, names))})\n"
        return "\n\n\n".join([opening, *entries, *helpers, *tables, *own, pickling_code, closing])


def files(export: Export, record: Mapping[str, Any]) -> dict[str, str]:
    """Return both files, by what follows the kernel's name.

    `record` is the part of the judgement that `gradients/recording.py` made.
    """
    gradients = Gradients.of(export.program, record)
    return {
        f"_{syntax.title}.py": Module(export, gradients, syntax).text()
        for syntax in (Torch(), Jax())
    }


def _torch_snippet(export: Export) -> str:
    """Return a program that prints the first output, and its slope by the first input."""
    name, program = export.name, export.program
    first, *others = map(repr, export.example)
    value = f"{name}_safe({', '.join(['p', *others])})"
    if len(program.outputs) > 1:
        value += "[0]"
    return (
        f"import torch\nfrom {name}_torch import {name}_safe\n\n"
        f"p = torch.tensor({first}, dtype=torch.{program.precision.name}, requires_grad=True)"
        f"  # {Torch.names.identifier(program.inputs[0])}\n"
        f"value = {value}\nvalue.backward()\nprint(value.item(), p.grad.item())"
    )


def _jax_snippet(export: Export) -> str:
    """Return a program that prints the first output, and its slope by the first input."""
    name, program = export.name, export.program
    lines = ["import jax", f"from {name}_jax import {name}_safe", ""]
    if program.precision == FLOAT64:
        lines.append('jax.config.update("jax_enable_x64", True)')
    function = f"{name}_safe"
    if len(program.outputs) > 1:
        function = f"lambda *inputs: {function}(*inputs)[0]"
    inputs = ", ".join(map(repr, export.example))
    lines.append(f"value, slope = jax.value_and_grad({function})({inputs})")
    lines.append(f"print(value, slope)  # the slope by {Jax.names.identifier(program.inputs[0])}")
    return "\n".join(lines)


def snippets(export: Export) -> dict[str, str]:
    """Return a whole program for each library, which prints a value and a slope."""
    return {"torch": _torch_snippet(export), "JAX": _jax_snippet(export)}
