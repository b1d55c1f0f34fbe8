"""A kernel's routines as Python on whole arrays: a variable has a value for each point."""

import keyword
import re

from stepsmith._expressions.operators import ARITHMETIC, OPERATORS, spelled
from stepsmith._expressions.printer import ATOM, Printed, bracketed
from stepsmith._goals.kernel.export.targets.naming import NameRules
from stepsmith._program.form.statements import SINGLE
from stepsmith._program.text.numpy_syntax import NumPySyntax

NUMPY_NAMES = NameRules("numpy", re.compile("|".join([*keyword.kwlist, "np", "special"])))


class KernelNumPy(NumPySyntax):
    """A printer of NumPy code with the operator table's own spellings and helpers.

    Those keep float32 arrays in float32. Such code needs `_single` and `_double`, which convert.
    """

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text."""
        texts = [text for text, _ in args]
        if op == "tuple":
            return f"({texts[0]},)" if len(texts) == 1 else f"({', '.join(texts)})", ATOM
        if op == "and":  # of arrays; `&` binds more tightly than a comparison does
            return " & ".join(bracketed(arg, ATOM) for arg in args), 0
        if op in OPERATORS and op not in ARITHMETIC:
            return self.called(op, texts), ATOM
        return super().applied(op, args)

    def called(self, op: str, args: list[str]) -> str:
        """Return a call of one of the operator table's functions."""
        self.carry(op)
        is_exactly_rounded = OPERATORS[op].is_inline or op == "sqrt"
        if self.routine.real == SINGLE and not is_exactly_rounded:
            # NumPy's own float32 functions are coarser than C's, and differ between processors.
            in_doubles = spelled(op, self.key, [f"_double({each})" for each in args])
            return f"_single({in_doubles})"
        return spelled(op, self.key, args)

    def carry(self, op: str) -> None:
        """Add to `parts` the helper functions that an operator calls, if there are any."""
        if op in OPERATORS and "numpy" in OPERATORS[op].source:
            for function in OPERATORS[op].source["numpy"].strip().split("\n\n"):
                self.parts[function] = function

    def wrapped(self, line: str, depth: int) -> str:
        """Return a line broken where it is long, with a backslash only outside brackets."""
        lines = []
        open_brackets = 0
        for each in super().wrapped(line, depth).split("\n"):
            open_brackets += each.count("(") - each.count(")")
            lines.append(each.removesuffix(self.words["continued"]) if open_brackets else each)
        return "\n".join(lines)
