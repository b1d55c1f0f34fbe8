"""A kernel's method, in words."""

import itertools
from collections.abc import Sequence

from stepsmith._expressions.nodes import Expr, walk
from stepsmith._goals.kernel.algebra.rewrites import Rewrite
from stepsmith._goals.kernel.fitting.starts import Recipe
from stepsmith._goals.kernel.forms import ORDERS
from stepsmith._goals.kernel.problem import Problem, X
from stepsmith._goals.kernel.program.operations import CALL_COSTS

_DIGITS = 4
_LONGEST_FORMULA = 60  # nodes
_FITS = {
    "poly": "a polynomial",
    "ratio": "a ratio of polynomials",
    "power": "the exponential of a polynomial",
}


def _steps(names: Sequence[str]) -> str:
    parts = []
    for name, run in itertools.groupby(names):
        count = len(list(run))
        steps = "step" + "s" * (count > 1)
        kind = "inverse-series" if name.startswith("series") else "Householder"
        is_named = name in ("newton", "halley")
        kind = f"{name.title()} {steps}" if is_named else f"{kind} {steps} of order {ORDERS[name]}"
        parts.append(f"{count} {kind}")
    return " and ".join(parts)


def described(
    problem: Problem, rewrite: Rewrite, recipe: Recipe | None, steps: Sequence[str], kernel: Expr
) -> str:
    def text(expr: Expr, unknown: str = "") -> str:
        is_short = expr.size <= _LONGEST_FORMULA
        return problem.text(expr, _DIGITS, unknown) if is_short else "a longer formula"

    parts, unknown = [], problem.unknown
    if rewrite.into is not X:
        unknown += "'"
        parts.append(f"solve for {unknown} = {text(rewrite.into)}")
    if recipe:
        pieces = ", in pieces" * bool(recipe.cut)
        features = " and ".join(map(text, recipe.features))
        parts.append(f"fit {_FITS[recipe.fit]} in {features}{pieces}")
    else:
        parts.append("begin at the study's start")
    if steps:
        equation = text(rewrite.residual, unknown)
        parts.append(f"take {_steps(steps)} on {equation} = 0")
    calls = sorted({node.op for node in walk([kernel]) if node.op in CALL_COSTS})
    called = f"calls only {', '.join(calls).replace('**', 'pow')}" if calls else "calls no function"
    return f"{'; '.join(parts)}; then tune all constants and trim. The code {called}"
