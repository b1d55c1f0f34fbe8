"""Fewer products by constants.

A value inside a kernel may be carried times any factor, if its users can take that out again: a
numerator and its denominator together, say, or a polynomial's variable. The factors' logarithms
obey linear equations. Each freedom that these leave turns one constant factor into 1.
"""

import numpy as np
from scipy.linalg import null_space

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, number, walk
from stepsmith._goals.kernel.algorithm.tidying import tidied

_FREE = 1e-8  # the equations have small whole coefficients, so anything less is rounding
_LARGEST_LOGARITHM = 40.0  # well clear of overflow
Equation = list[tuple[Expr, int]]  # these multiples of nodes' logarithmic factors add to zero


def _equations(node: Expr) -> list[Equation]:
    varying = [arg for arg in node.args if arg.op != NUMBER]
    if node.op in ("+", "-", "neg", "abs"):
        return [[(node, 1), (arg, -1)] for arg in varying]
    if node.op in ("*", "/") and len(varying) == 2:
        return [[(node, 1), (varying[0], -1), (varying[1], -1 if node.op == "*" else 1)]]
    if node.op in ("*", "/") and node.args[0].op == NUMBER:
        return []
    return [[(each, 1)] for each in (node, *varying)]


def rescaled(root: Expr) -> Expr:
    """`root` is tidy, so that a product's number comes first."""
    nodes = {node: i for i, node in enumerate(n for n in walk([root]) if n.op != NUMBER)}
    if not root.args:
        return root

    def row(equation: Equation) -> np.ndarray:
        places, multiples = zip(*((nodes[node], k) for node, k in equation), strict=True)
        return np.bincount(places, multiples, len(nodes))

    equations = [[(root, 1)], *(each for node in nodes for each in _equations(node))]
    freedom = null_space(np.array([row(each) for each in equations]))
    logarithms, spared = np.zeros(len(nodes)), set()
    for node in nodes:
        if node.op == "*" and node.args[0].op == NUMBER:
            wanted = row([(node, 1), (node.args[1], -1)])
            reach = wanted @ freedom
            if reach @ reach > _FREE:
                direction = freedom @ reach / (reach @ reach)
                miss = wanted @ logarithms + np.log(abs(node.args[0].value))
                if np.abs(moved := logarithms - direction * miss).max() <= _LARGEST_LOGARITHM:
                    logarithms, freedom = moved, freedom - np.outer(direction, reach)
                    spared.add(node)
    factors = dict(zip(nodes, np.exp(logarithms.round(15)).tolist(), strict=True))

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in spared:
            return args[1] * np.sign(args[0].value)
        if node.op in ("+", "-", "*", "/") and node.args[0].op == NUMBER:
            inner = factors[node.args[1]] ** {"*": -1, "/": 1}.get(node.op, 0)
            args[0] = number(args[0].value * factors[node] * inner)
        return call(node.op, *args) if args else node

    return tidied(fold([root], visit)[0]) if spared else root
