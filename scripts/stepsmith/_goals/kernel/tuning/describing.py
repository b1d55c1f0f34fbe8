"""A kernel's method in words, for reports and for the comments of exported code."""

import itertools
from collections.abc import Sequence

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import TABLE, Expr, walk
from stepsmith._goals.kernel.algorithm.forms import ORDERS
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.tuning.formulations import Formulation
from stepsmith._goals.kernel.tuning.starts import StartModel
from stepsmith._program.costs import is_call

_DIGITS = 4  # of the constants in a formula
_LONGEST_FORMULA = 60  # nodes
_FITS = {
    "poly": "a polynomial",
    "ratio": "a ratio of polynomials",
    "power": "the exponential of a polynomial",
    "table": "polynomials",
    "power_table": "polynomials for the logarithm",
}


def _text(problem: Problem, expr: Expr, mark: str = "") -> str:
    """Return a formula in the study's names, unless it is too long to read."""
    return (
        problem.text(expr, _DIGITS, mark) if expr.size <= _LONGEST_FORMULA else "a longer formula"
    )


def _steps(names: Sequence[str], is_system: bool) -> str:
    """Return steps in words, such as "2 Newton steps and 1 Householder step of order 4"."""
    parts = []
    for name, run in itertools.groupby(names):
        count = len(list(run))
        noun = "steps" if count > 1 else "step"
        if name == "newton" or (name == "halley" and not is_system):
            parts.append(f"{count} {name.title()} {noun}")
            continue
        if is_system:
            family = "Shamanskii"
        elif name.startswith("series"):
            family = "inverse-series"
        else:
            family = "Householder"
        parts.append(f"{count} {family} {noun} of order {ORDERS[name]}")
    return " and ".join(parts)


def _start(problem: Problem, start: tuple[StartModel, ...] | str, values: Vector) -> str:
    """Return the start in words. It is fitted models, a kind of table, or "" for the study's."""
    if not start:
        return "begin at the study's start"
    if isinstance(start, str):
        rows = [rows_of(node) for node in walk(values) if node.op == TABLE]
        cells = sum(map(len, rows))
        size = problem.program(values).table_bytes / 1024
        return f"look up {_FITS[start]} in a table of {cells:,} cells and {size:,.0f} kB"
    features = dict.fromkeys(_text(problem, f) for model in start for f in model.features)
    pieces = ", in pieces" if any(model.cut for model in start) else ""
    return f"fit {_FITS[start[0].fit]} in {' and '.join(features)}{pieces}"


def described(
    formulation: Formulation,
    start: tuple[StartModel, ...] | str,
    steps: Sequence[str],
    values: Vector,
) -> str:
    """Return the method of the code `values`: its unknown, start, steps and library calls.

    A changed unknown is marked with a prime, as in "solve for x' = x/z".
    """
    problem, rewrite = formulation.problem, formulation.rewrite
    parts = []
    mark = ""
    if rewrite.into != problem.unknowns:
        mark = "'"
        parts.append(f"solve for {problem.names[0]}' = {_text(problem, rewrite.into[0])}")
    if rewrite.is_branch:
        parts.append("solve each side of the kink, and pick one")
    parts.append(_start(problem, start, values))
    if steps and len(problem.unknowns) > 1:
        parts.append(f"take {_steps(steps, is_system=True)}")
    elif steps:
        equation = _text(problem, rewrite.residuals[0], mark)
        parts.append(f"take {_steps(steps, is_system=False)} on {equation} = 0")
    calls = sorted({node.op for node in walk(values) if is_call(node)})
    called = (
        f"calls only {', '.join(calls).replace('**', 'pow')}"
        if calls
        else "calls no library function"
    )
    return f"{'; '.join(parts)}. The code {called}"
