"""Which unknowns a formula is linear in, as it is written."""

from collections.abc import Collection, Sequence

import numpy as np

from stepsmith._expressions.nodes import ZERO, Expr, dependents, fold, symbol
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE, TAIL


def degrees(model: Expr, unknowns: Collection[Expr]) -> frozenset[int]:
    """Return the degrees of its terms in these unknowns together: 0, 1, or 2 for any other."""
    varying = dependents([model], unknowns)

    def visit(node: Expr, args: list[frozenset[int]]) -> frozenset[int]:
        """Return the degrees of a node's terms, given those of its arguments."""
        if node not in varying:
            # Neither 0 nor NaN is a constant term: scaling leaves both as they are.
            is_no_term = node is ZERO or np.isnan(node.value)
            return frozenset() if is_no_term else frozenset({0})
        if not args:
            return frozenset({1})
        if node.op in ("+", "-", "neg"):
            return args[0] | args[-1]
        if node.op in ("*", CONVOLVE):
            return frozenset(min(a + b, 2) for a in args[0] for b in args[1])
        if node.op in ("/", TAIL) and node.args[1] not in varying:
            return args[0]
        if node.op == "choose" and varying.isdisjoint(node.args[:2]):
            return args[2] | args[3]
        return frozenset({2})

    return fold([model], visit)[0]


def linear_unknowns(model: Expr, names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the most unknowns that the model is linear in at once, and if it scales with them.

    Those that it scales with are preferred.
    """
    best: list[int] = []
    best_scales = False
    # The search is greedy, so it is begun from each unknown in turn.
    for first in range(len(names)):
        chosen: list[int] = []
        for index in (*range(first, len(names)), *range(first)):
            own = degrees(model, [symbol(names[i]) for i in (*chosen, index)])
            if 2 not in own:
                chosen.append(index)
                scales = own == {1}
                if (scales, len(chosen)) > (best_scales, len(best)):
                    best, best_scales = sorted(chosen), scales
    return best, best_scales
