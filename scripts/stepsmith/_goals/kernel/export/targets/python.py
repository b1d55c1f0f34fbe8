"""An export as a Python module that compiles itself.

The module holds the kernel three times: in NumPy, in C, and as LLVM's text. It also holds a copy of
the run-time modules, which pick one of the three at the first call.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from stepsmith._expressions.nodes import symbol
from stepsmith._files.embedding import merged
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.runtime import (
    compiling,
    entry,
    forms,
    in_njit,
    on_numbers,
    through_numpy,
    ufuncs,
)
from stepsmith._goals.kernel.export.targets.array_syntax import NUMPY_NAMES, KernelNumPy
from stepsmith._goals.kernel.export.targets.c import c_code
from stepsmith._goals.kernel.export.targets.c_function import CFunction, KernelC
from stepsmith._goals.kernel.export.targets.llvm import in_llvm
from stepsmith._goals.kernel.export.targets.lowering import Lowering, own_call
from stepsmith._goals.kernel.export.targets.naming import free_name
from stepsmith._goals.kernel.export.targets.ufunc_loop import (
    CHECKS,
    N,
    array_names,
    points_routine,
    public_routines,
)
from stepsmith._program.form.statements import Do, If, Routine, Statement
from stepsmith._program.loading import global_names
from stepsmith._program.renaming import without_global
from stepsmith._program.runtime import building, jit, late_special, other_arrays, pickling, ways
from stepsmith._program.text.layout import paragraphs

_RULE = f"# {'-' * 98}"
_DIVIDER = "\n# The imports end here.\n"
_HOW = (
    "Each function is called as a NumPy ufunc is, also inside numba.njit. At its first use it"
    " compiles itself, with the system's C compiler or else with Numba. With neither it runs in"
    " NumPy. Its attribute `way` says which, `why` says why, and `use(way)` forces one. The code"
    " that comes first is the NumPy code; the file's last lines wrap it."
)

# A function with one of these names gains an underscore. Users' programs import it so, and the list
# must therefore never change. For any other name, the run-time code gives way.
_RESERVED = """
    Any ArrayCode AttributeError BlockUfunc Callable Compiling Entry Exception FunctionType
    ImportError IndexError Iterator LateSpecial MachineCode Mapping NamedTuple NotImplemented
    NotImplementedError OSError OverflowError Path Routine RuntimeError Sequence TABLE_MARK
    Template Trace Traced TracedTable TypeError UnavailableError ValueError WAYS all any bool
    bytes c_compiler c_library cached_build ctypes dict enumerate exec float frozenset getattr
    hasattr hashlib id inner_loop int isinstance itertools len list map math max min next
    njit_function np object on_numbers operator os partial plain_entry platform property range
    repr runpy safe_entry shlex shutil slice staticmethod str struct subprocess super suppress
    sys tempfile threading through_compiler through_numba true_ufunc tuple type ufunc_name
    update_wrapper zip"""


@cache
def _runtime() -> tuple[str, str]:
    """Return the imports of the run-time modules, and the rest of their text."""
    shared = (building, jit, pickling, ways, late_special, other_arrays)
    return merged((*shared, forms, ufuncs, compiling, through_numpy, in_njit, on_numbers, entry))


class _CWithoutTables(KernelC):
    """A printer of C that leaves a mark for each table's numbers, so the module holds them once.

    Attributes:
        symbols: for each table's name in C, the name under which the module links it.
    """

    def __init__(self, symbols: dict[str, str]) -> None:
        super().__init__()
        self.symbols = symbols

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return a table's definition, with a mark in the place of its numbers."""
        mark = compiling.TABLE_MARK.format(self.symbols[name])
        return f"static const {self.types[values.dtype.name]} {name}[] = {{\n{mark}\n}};"


def _callable_c(export: Export, table_symbols: list[str]) -> str:
    """Return the C file without its tables' numbers, and with the functions that Python calls."""
    program = export.program
    c_tables = CFunction(program).tables.values()
    syntax = _CWithoutTables(dict(zip(c_tables, table_symbols, strict=True)))
    parts = [c_code(replace(export, name="kernel"), syntax)]
    arguments = [N, *map(symbol, array_names(program))]
    run: Statement = Do(own_call("kernel_array", *arguments))
    if export.fallback:
        run = If(CHECKS, [Do(own_call("kernel_safe_array", *arguments))], [run])
    parts.append(f"static {syntax.definition(points_routine(program, [run]))}\n")
    for routine in public_routines(program):
        parts.append(f'__attribute__((visibility("default")))\n{syntax.definition(routine)}\n')
    return "\n".join(parts)


class PythonModule:
    """The Python file of one export.

    Attributes:
        name, safe_name: the names of its two functions. They gain an underscore if the export's
            name is reserved.
        entries: those that it has, with the safe one first.
    """

    def __init__(self, export: Export) -> None:
        self.export = export
        self._kernel = Lowering(export.program, NUMPY_NAMES)
        helpers = KernelNumPy()
        for program in export.programs:
            for op in {node.op for node in program.nodes}:
                helpers.carry(op)
        taken = global_names("\n".join(helpers.parts.values()))
        taken |= {*_RESERVED.split(), "a2b_base64", *self._kernel.tables.values()}
        self.name = free_name(NUMPY_NAMES.identifier(export.name), taken)
        self.safe_name = free_name(f"{export.name}_safe", taken)
        self.entries = [self.safe_name, self.name] if export.fallback else [self.name]

    def _routines(self) -> list[Routine]:
        """Return the NumPy code. The fallback has the safe entry's name and its docstring."""
        export = self.export
        outputs = ", ".join(map(NUMPY_NAMES.identifier, export.program.outputs))
        gives = f"Return {outputs}, for numbers or arrays that broadcast."
        routines = self._kernel.for_arrays(self.name, f"{gives} It does not check the domain.")
        if export.fallback:
            ranges = Lowering(export.ranges, NUMPY_NAMES)
            note = "Return whether each point is in the domain."
            routines.append(ranges.domain_test("_is_inside", export.domain, note))
            note = (
                f"{gives} Inside the domain it is `{self.name}`. Elsewhere it iterates on the"
                " equation, and gives NaN where it finds no root."
            )
            routines += Lowering(export.fallback, NUMPY_NAMES).for_arrays(self.safe_name, note)
        return routines

    def _wrapping(self, table_symbols: list[str]) -> str:
        """Return the file's last lines, which put an `Entry` in the place of each function."""
        name, safe_name, program = self.name, self.safe_name, self.export.program
        pairs = zip(table_symbols, self._kernel.tables.values(), strict=True)
        tables = ", ".join(f'"{linked}": {variable}' for linked, variable in pairs)
        arguments = f'"{program.precision.name}", {len(program.outputs)}, _C, _LLVM, {{{tables}}}'
        lines = ["special = LateSpecial()", f"{name} = plain_entry({name}, {arguments})"]
        if self.export.fallback:
            lines.append(f"{safe_name} = safe_entry({name}, _is_inside, {safe_name})")
        return "\n".join(lines)

    def text(self) -> str:
        """Return the whole file."""
        shared = _DIVIDER.join(_runtime())
        for name in self.entries:
            shared = without_global(shared, name)
        imports, runtime = shared.split(_DIVIDER)
        syntax = KernelNumPy()
        functions = [syntax.definition(routine) for routine in self._routines()]
        tables = [syntax.parts.pop(name) for name in self._kernel.tables.values()]
        if tables:
            imports += "\nfrom binascii import a2b_base64"
        llvm, table_symbols = in_llvm(self.export)
        c_text = _callable_c(self.export, table_symbols).replace("\\", "\\\\")
        notes = [note.replace("\\", "/").replace('"', "'") for note in (*self.export.notes, _HOW)]
        opening = f'"""{paragraphs(notes, "")}\n"""\n\n{imports}\n\n__all__ = {self.entries}'
        closing = [
            _RULE,
            "# The same code in C and as LLVM's compressed text, and the tables that all share.\n",
            f'_C = """\\\n{c_text}"""',
            f'_LLVM = """\n{jit.packed_text(llvm)}"""',
            *tables,
            self._wrapping(table_symbols),
        ]
        parts = [opening, *functions, *syntax.parts.values(), runtime, "\n".join(closing)]
        return "\n\n\n".join(parts) + "\n"

    def usage(self) -> str:
        """Return a whole program that calls the safe entry."""
        export, function = self.export, self.entries[0]
        names: list[str] = []
        for output in export.program.outputs:
            names.append(
                free_name(NUMPY_NAMES.identifier(output), [function, "print", "np", *names])
            )
        results = ", ".join(names)
        pairs = zip(self._kernel.inputs, export.example, strict=True)
        by_name = [f"{name}={value!r}" for name, value in pairs]
        many = [f"np.full(1000, {export.example[0]!r})", *map(repr, export.example[1:])]
        return f"""\
# In export/, or beside a copy of {export.name}.py.
import numpy as np
from {export.name} import {function}

{results} = {function}({", ".join(by_name)})
print({results})
{results} = {function}({", ".join(many)})  # arrays broadcast
print({function}.way)  # compiler, numba or numpy"""


def in_python(export: Export) -> str:
    """Return the export's Python file."""
    return PythonModule(export).text()
