"""Symbolic derivatives."""

from collections.abc import Sequence

from stepsmith._expressions.nodes import ONE, ZERO, Expr, symbol, total, walk
from stepsmith._expressions.operators import OPERATORS


def gradient(expr: Expr, names: Sequence[str]) -> list[Expr]:
    """Derivatives by each name, in reverse mode: all of them cost a few times `expr` itself."""
    wanted = [symbol(name) for name in names]
    varying = set(wanted)
    nodes = walk([expr])
    for node in nodes:
        if any(arg in varying for arg in node.args):
            varying.add(node)
    shares: dict[Expr, list[Expr]] = {expr: [ONE]}
    for node in reversed(nodes):
        if node.args and node in varying and node in shares:
            partials = OPERATORS[node.op].partials
            assert partials is not None, "the parser keeps vector operators out of formulas"
            adjoint = total(shares[node])
            for arg, partial in zip(node.args, partials(*node.args), strict=True):
                if arg in varying:
                    shares.setdefault(arg, []).append(adjoint * partial)
    return [total(shares.get(node, [ZERO])) for node in wanted]


def derivative(expr: Expr, name: str) -> Expr:
    return gradient(expr, [name])[0]
