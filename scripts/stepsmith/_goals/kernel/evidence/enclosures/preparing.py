"""Expressions rewritten exactly in the few operators that have Taylor models."""

from collections.abc import Callable, Sequence
from typing import Any

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, call, fold, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.evidence.enclosures.balls import written_out

# near(a, reach, series, other) is `other`. Where |a| <= reach, `series` encloses it and its slope.
NEAR = "near"
UNDEFINED = symbol("undefined")  # it is never an input, so its model says nothing
_ROOTS = {"sqrt": 0.5, "cbrt": 1 / 3}


def prepared(expr: Expr) -> Expr:
    """Return the same function in fewer kinds of operation. No number is rounded on the way."""
    return all_prepared([expr])[0]


def all_prepared(roots: Sequence[Expr]) -> list[Expr]:
    """Return each expression `prepared`.

    Whole powers become products, and a varying exponent becomes exp and log. An operator is
    replaced by its row's `for_taylor`, or by its `definition` if Arb lacks it.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args or node.op == NEAR:
            return node
        entry = OPERATORS[node.op]
        if entry.for_taylor or (entry.definition and not entry.ball):
            field = "for_taylor" if entry.for_taylor else "definition"
            return prepared(written_out(node.op, field, args))
        if node.op == "**" and args[1].op not in (NUMBER, EXACT):
            return call("exp", call("*", args[1], call("log", args[0])))
        return call(node.op, *args)

    return fold(unroll_powers(roots), visit)


def exponent_of(node: Expr) -> float | None:
    """Return the exponent of a power or a root, as a double, and None for any other node."""
    return node.args[1].value if node.op == "**" else _ROOTS.get(node.op)


def series_of(op: str) -> Callable[[Any], Any]:
    """Return the operator on Arb's power series. If it has none, that raises ValueError."""
    entry = OPERATORS[op]

    def refused(_: Any) -> Any:
        raise ValueError(op)

    return entry.ball if entry.ball and entry.arity == 1 else refused
