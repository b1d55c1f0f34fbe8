"""A rule as NumPy and torch modules. The templates hold the interfaces, and none of the rule."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from string import Template

from stepsmith._expressions.nodes import symbols
from stepsmith._files.embedding import merged
from stepsmith._goals.rule.algorithm.lowering import STEP, Line
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._goals.rule.export.statements import Statements
from stepsmith._problems import rounding
from stepsmith._program.runtime import pickling

_PASSES = """
Its constants differ from step to step. After every {period} steps it begins again, as at the start.
If the norm of g rose over a pass, the next passes are damped, until it falls.
"""
_PICK = {
    "numpy": """def _pick(k, *values):
    return np.float64(1) * values[int(k) - 1]
""",
    "torch": """def _pick(k, *values):
    if not k.dim():
        return k.new_ones(()) * values[int(k) - 1]
    return sum(torch.where(k == i, k.new_ones(()) * value, 0) for i, value in enumerate(values, 1))
""",
}


def _function(name: str, summary: str, body: list[str], listing: Listing) -> str:
    arguments = ", ".join(["memory", "x", "g", *listing.needs])
    text = textwrap.indent("\n".join([f'"""{summary}"""', *body]), "    ")
    return f"def {name}({arguments}):\n{text}\n"


def _program_code(listing: Listing, library: str) -> str:
    """`_begin` returns the new memory, and `_step` the step and the new memory."""
    program, statements = listing.program, Statements(library, listing.vectors)

    def body(lines: tuple[Line, ...], *results: str) -> list[str]:
        read = [name for name in program.memory if _is_read_first(name, lines)]
        written = dict.fromkeys(line.name for line in lines if line.name in program.memory)
        changes = "".join(f', "{name}": {name}' for name in written)
        memory = f"{{**memory{changes}}}" if changes else "memory"
        return [
            *(f'{name} = memory["{name}"]' for name in read),
            *statements.of(lines),
            f"return {', '.join([*results, memory])}",
        ]

    first = ", ".join(f'"{name}": {statements.scalar(v)}' for name, v in program.memory.items())
    begins = f"taken % {program.period} == 0" if program.period else "taken == 0"
    parts = [
        f"def _first_memory(x):\n    return {{{first}}}\n",
        f"def _begins_pass(taken):\n    return {begins}\n",
        _function("_begin", "The memory at the start of a pass.", body(program.begin), listing),
        _function("_step", "The step, and the memory after it.", body(program.step, STEP), listing),
    ]
    return "\n\n".join(parts + [_PICK[library]] * bool(program.period)).rstrip()


def _is_read_first(name: str, lines: tuple[Line, ...]) -> bool:
    for line in lines:
        if name in symbols(line.value):
            return True
        if line.name == name:
            break
    return False


def _filled(listing: Listing, library: str, *templates: str) -> str:
    code, period = _program_code(listing, library), listing.program.period
    texts = (
        Path(__file__).with_suffix(f".{name}.template").read_text(encoding="utf-8")
        for name in templates
    )
    shared_imports, shared = merged([pickling, rounding] if library == "numpy" else [pickling])
    return Template("\n\n".join(texts)).substitute(
        title=listing.title,
        tuned_for=listing.tuned_for,
        rule=listing.rule.text,
        passes=_PASSES.format(period=period) if period else "",
        imports="from scipy import special\n" * ("special." in code),
        steps=listing.settings.steps,
        patience=2 * (period or 1) + 3,
        needs=repr(listing.needs),
        uses_history=listing.rule.uses_history,
        first_step=repr(listing.settings.first_step),
        tolerance=repr(listing.settings.tolerance),
        program=code,
        shared_imports=shared_imports,
        shared=shared,
    )


def _picklable(functions: Iterable[str]) -> str:
    """Return a module's last lines, which let it pickle when it is loaded by its path."""
    names = ", ".join(f'"{name}"' for name in ("_blank_rule", *functions))
    return f"""

def _blank_rule():
    return Rule.__new__(Rule)


make_picklable(globals(), {names})
"""


def numpy_module(listing: Listing) -> str:
    task = listing.rule.task
    solvers = ["minimize"] if task.has_objective else ["root", *["point"] * task.returns_point]
    text = _filled(listing, "numpy", "numpy", "loop", *solvers)
    return text + _picklable("fixed_point" if name == "point" else name for name in solvers)


def torch_module(listing: Listing) -> str:
    return _filled(listing, "torch", "torch") + _picklable([])
