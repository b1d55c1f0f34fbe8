"""A kernel's method, in words."""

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


def _step(name: str) -> str:
    if name in ("newton", "halley"):
        return f"a {name.title()} step"
    kind = "an inverse series" if name.startswith("series") else "a Householder step"
    return f"{kind} of order {ORDERS[name]}"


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
        parts.append(f"take {' and '.join(map(_step, steps))} on {equation} = 0")
    calls = sorted({node.op for node in walk([kernel]) if node.op in CALL_COSTS})
    called = f"calls only {', '.join(calls).replace('**', 'pow')}" if calls else "calls no function"
    return f"{'; '.join(parts)}. The constants are then tuned together and the code trimmed. It {called}"
