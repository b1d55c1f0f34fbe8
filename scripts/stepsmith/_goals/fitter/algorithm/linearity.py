"""Which unknowns a formula is linear in, as it is written."""

from collections.abc import Collection, Sequence

import numpy as np

from stepsmith._expressions.nodes import ZERO, Expr, dependents, fold, symbol


def degrees(model: Expr, unknowns: Collection[Expr]) -> frozenset[int]:
    """Return the degrees of its terms in these unknowns together: 0, 1, or 2 for any other."""
    holders = dependents([model], unknowns)

    def visit(node: Expr, args: list[frozenset[int]]) -> frozenset[int]:
        if node not in holders:
            return frozenset({0} if node is not ZERO and not np.isnan(node.value) else ())
        if not args:
            return frozenset({1})
        if node.op in ("+", "-", "neg"):
            return args[0] | args[-1]
        if node.op == "*":
            return frozenset(min(a + b, 2) for a in args[0] for b in args[1])
        if node.op == "/" and node.args[1] not in holders:
            return args[0]
        if node.op == "choose" and holders.isdisjoint(node.args[:2]):
            return args[2] | args[3]
        return frozenset({2})

    return fold([model], visit)[0]


def linear_unknowns(model: Expr, names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the most unknowns that the model is linear in at once, and if it scales with them.

    Those that it scales with are preferred.
    """
    best: tuple[bool, int, list[int]] = False, 0, []
    for first in range(len(names)):
        chosen: list[int] = []
        for index in (*range(first, len(names)), *range(first)):
            own = degrees(model, [symbol(names[i]) for i in (*chosen, index)])
            if 2 not in own:
                chosen.append(index)
                found = own == {1}, len(chosen), sorted(chosen)
                best = max(best, found, key=lambda each: each[:2])
    return best[2], best[0]
