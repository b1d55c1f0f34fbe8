"""A kernel's arithmetic in C, and the C function for one point."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS, spelled
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.targets.lowering import Lowering
from stepsmith._goals.kernel.export.targets.naming import (
    NameRules,
)
from stepsmith._program.form.library import stand_in
from stepsmith._program.form.statements import DOUBLE, PREFIX, SINGLE, Routine
from stepsmith._program.names import RESERVED_IN_C
from stepsmith._program.precision import FLOAT32
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.syntax import Syntax

# Any name but a single letter may be some header's macro if it has a capital or an underscore.
_MAY_BE_MACRO = re.compile(
    r"I|(?=.*[A-Z_]).{2,}|std(in|out|err)|complex|imaginary|noreturn|near|far|small|interface"
)
# A longer block has more vectors to hide the latency of a chain of operations, but needs more
# cache, and leaves more points at an array's end to be done one by one.
_BLOCK_BYTES = 256
_IN_FLOATS = "c32"  # the operator table's key for C in floats


def _call_in_floats(op: str, args: list[str]) -> str:
    """Return an operator on floats: by its own spelling, as in `expf`, or by way of doubles."""
    row = OPERATORS[op]
    if _IN_FLOATS in row.written:
        return spelled(op, _IN_FLOATS, args)
    in_doubles = spelled(op, "c", args)
    name = row.written.get("c", op)
    is_in_libm = name.isidentifier() and "c" not in row.source and not name.startswith(PREFIX)
    if is_in_libm:
        return in_doubles.replace("(", "f(", 1)
    return in_doubles if row.is_inline else f"(float){in_doubles}"


C_NAMES = NameRules("c", re.compile(RESERVED_IN_C), is_ascii=True)
_FLOAT_CALLS = " ".join(_call_in_floats(op, ["0"] * row.arity) for op, row in OPERATORS.items())
_C_NAMES_IN_FLOATS = NameRules(
    "c", re.compile("|".join([RESERVED_IN_C, *re.findall(r"(\w+f)\(", _FLOAT_CALLS)])), True
)


class KernelC(CSyntax):
    """A printer of C with the operator table's own spellings and helpers.

    They are what the prover's bounds on rounding describe, and GCC vectorises them at -O2. A
    routine with several outputs stores them through pointers. It has no storage class, so that the
    file's layout can give it one.
    """

    storage = ""

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text, and add to `parts` the functions that it calls."""
        if op in ARITHMETIC or op not in OPERATORS:
            return super().applied(op, args)
        self._carry(op)
        texts = [text for text, _ in args]
        if self.routine.real == SINGLE:
            return _call_in_floats(op, texts), ATOM
        return spelled(op, "c", texts), ATOM

    def _carry(self, op: str) -> None:
        """Add an operator's helper to `parts`, or the routines of a special function."""
        row = OPERATORS[op]
        key = _IN_FLOATS if self.routine.real == SINGLE and _IN_FLOATS in row.source else "c"
        if key in row.source:
            self.parts[f"{op} in {key}"] = row.source[key].strip()
        elif row.written.get("c", "").startswith(PREFIX):
            # In those routines an operator means what it does in every language.
            general = Syntax()
            general.parts = self.parts
            found = stand_in(op, DOUBLE)
            assert found
            general.need(found[0])

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of a table, with a few numbers in each line."""
        return self.table(name, values.tolist(), values.dtype.name)

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statements that give the results: a `return`, or a store for each."""
        if len(values) < 2:
            return super().returning(values, is_last)
        pairs = zip(self.routine.outputs, values, strict=True)
        return [f"*{name} = {self.text(value)};" for name, value in pairs]

    def head(self, routine: Routine) -> str:
        """Return a routine's signature, with a pointer for each output if it has several."""
        if len(routine.outputs) < 2:
            return super().head(routine)
        arguments = [self.declared(name, kind) for name, kind in routine.inputs.items()]
        arguments += [f"{self.types[kind]} *{name}" for name, kind in routine.outputs.items()]
        return f"void {routine.name}({', '.join(arguments)})"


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


class CFunction(Lowering):
    """A program with C's names, and the signatures and calls of its functions.

    Attributes:
        c_type: `double` or `float`.
        is_single: whether it has one output, which the function for one point then returns.
        outputs: the names of the pointers to the outputs.
        block: the number of points in one pass of the loops over arrays.
        n, i, j: names for the number of points, a place among them, and a place in a block.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program, _C_NAMES_IN_FLOATS if program.precision == FLOAT32 else C_NAMES)
        self.c_type = program.precision.c_type
        self.is_single = len(program.outputs) == 1
        output_names = ["out"] if self.is_single else program.outputs
        self.outputs = [self.claim(name) for name in output_names]
        self.block = _BLOCK_BYTES // program.precision.size
        self.n, self.i, self.j = (self.claim(name) for name in ("n", "i", "j"))

    def function(self, name: str = "kernel", syntax: KernelC | None = None) -> str:
        """Return the function for one point. What it needs is added to the parts of `syntax`."""
        return (syntax or KernelC()).definition(self.for_one_point(name, self.outputs))

    def signature(self, name: str = "kernel") -> str:
        """Return the signature of the function for one point."""
        inputs = dict.fromkeys(self.inputs, self.real)
        return KernelC().head(Routine(name, inputs, dict.fromkeys(self.outputs, self.real), ()))

    @property
    def pointers(self) -> list[str]:
        """The declarations of an array for each input, and then for each output."""
        inputs = [f"const {self.c_type} *{name}" for name in self.inputs]
        return inputs + [f"{self.c_type} *{name}" for name in self.outputs]

    def array_signature(self, name: str = "kernel") -> str:
        """Return the signature of the function for arrays."""
        return f"void {name}_array(size_t {self.n}, {', '.join(self.pointers)})"

    def call_at(self, function: str, index: str) -> str:
        """Return the statement that calls a function for one point on one element of the arrays."""
        elements = ", ".join(f"{name}[{index}]" for name in self.inputs)
        if self.is_single:
            return f"{self.outputs[0]}[{index}] = {function}({elements});"
        pointers = ", ".join(f"{name} + {index}" for name in self.outputs)
        return f"{function}({elements}, {pointers});"
