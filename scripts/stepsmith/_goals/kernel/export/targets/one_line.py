"""A kernel as one line of C, which journals and histories store as its `rule`.

Stored results are compared by this text, so its layout is fixed. It is never compiled.
"""

from collections.abc import Sequence

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.targets.c_function import C_NAMES, CFunction, KernelC
from stepsmith._goals.kernel.export.targets.naming import (
    Assignment,
    NamedLoop,
    NamedProgram,
    is_index,
)
from stepsmith._program.form.statements import Routine


def in_one_line(program: Program) -> str:
    """Return a program's assignments, or the whole body of its function if it has a loop."""
    if program.loop:
        return _FunctionBody(program).text()
    assignments, results = NamedProgram(program, C_NAMES).body
    if not assignments:
        assignments = [(f"t{place}", value) for place, value in enumerate(results, 1)]
    syntax = KernelC()
    return "; ".join(f"{name} = {syntax.text(value)}" for name, value in assignments)


class _FunctionBody:
    """The statements of a program that has a loop, with their types."""

    def __init__(self, program: Program) -> None:
        self.code = CFunction(program)
        syntax = KernelC()
        syntax.routine = Routine("", {}, {}, (), self.code.real)
        self.printed = syntax.text

    def _declared(self, assignments: Sequence[Assignment]) -> list[str]:
        """Return a declaration for each assignment."""
        statements = []
        for name, value in assignments:
            c_type = "int32_t" if is_index(value) else self.code.c_type
            statements.append(f"const {c_type} {name} = {self.printed(value)};")
        return statements

    def _loop(self, looping: NamedLoop) -> list[str]:
        """Return the statements up to the end of the loop."""
        loop, j = looping.loop, self.code.j

        def changes(values: Sequence[Expr]) -> list[str]:
            pairs = zip(loop.state, values, strict=True)
            return [f"{x.name} = {self.printed(value)}" for x, value in pairs if value is not x]

        ends = f"{self.printed(loop.excess)} <= 0"
        return [
            *self._declared(looping.before),
            f"{self.code.c_type} {', '.join(changes(loop.first))};",
            f"for (int {j} = 0;; {j}++) {{ if ({j} == {loop.most_rounds}) {{",
            f"{' = '.join(x.name for x in loop.state)} = NAN; break; }}",
            *self._declared(looping.within),
            f"if ({ends} || {self.printed(loop.margin)} >= 0) {{",
            *(f"{change};" for change in changes(loop.accepted)),
            f"if ({ends}) break; }} else {{",
            *(f"{change};" for change in changes(loop.rejected)),
            "} }",
        ]

    def text(self) -> str:
        """Return all the statements, with a space between them."""
        code = self.code
        assert code.looping
        assignments, results = code.body
        if code.is_single and assignments:
            results = [assignments[-1][1]]
            assignments = assignments[:-1]
        used = set(code.program.nodes)
        unused = [name for k, name in enumerate(code.inputs) if input_symbol(k) not in used]
        statements = [f"(void){name};" for name in unused]
        statements += self._loop(code.looping) + self._declared(assignments)
        for output, value in zip(code.outputs, results, strict=True):
            target = "return" if code.is_single else f"*{output} ="
            statements.append(f"{target} {self.printed(value)};")
        return " ".join(statements)
