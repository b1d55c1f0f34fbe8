"""The removal of products by constants, by rescaling the values inside a kernel.

A value may be carried times any factor, if its users can take that out again. For example, (2*a +
6)/(4*b + 2) is (a + 3)/(2*b + 1), with one product less. Each operation ties the logarithms of its
nodes' factors by linear equations. Each degree of freedom that these leave is spent on turning the
constant of one product into 1 or -1.
"""

import numpy as np
from scipy.linalg import null_space

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, number, walk
from stepsmith._goals.kernel.algorithm.tidying import tidied

_FREE = 1e-8  # the equations have small whole coefficients, so less freedom than this is rounding
_LARGEST_LOGARITHM = 40.0  # of a factor: well clear of overflow
Equation = list[tuple[Expr, int]]  # these multiples of nodes' logarithmic factors add to zero


def _equations(node: Expr) -> list[Equation]:
    """Return the equations that an operation imposes on its own factor and its arguments'.

    A sum's terms share its factor, and a product's factors multiply. A constant in a product or a
    numerator can absorb any factor. Any other operation needs true values, with a factor of 1.
    """
    varying = [arg for arg in node.args if arg.op != NUMBER]
    if node.op in ("+", "-", "neg", "abs"):
        return [[(node, 1), (arg, -1)] for arg in varying]
    if node.op in ("*", "/") and len(varying) == 2:
        return [[(node, 1), (varying[0], -1), (varying[1], -1 if node.op == "*" else 1)]]
    if node.op in ("*", "/") and node.args[0].op == NUMBER:
        return []
    return [[(each, 1)] for each in (node, *varying)]


def _chosen_factors(root: Expr) -> tuple[dict[Expr, float], set[Expr]]:
    """Return each node's factor, and the products whose constant these factors turn into +-1."""
    varying = [node for node in walk([root]) if node.op != NUMBER]
    columns = {node: index for index, node in enumerate(varying)}

    def row(equation: Equation) -> np.ndarray:
        places, multiples = zip(*((columns[node], k) for node, k in equation), strict=True)
        return np.bincount(places, multiples, len(columns))

    equations = [[(root, 1)]]  # the result keeps its true value
    for node in varying:
        equations += _equations(node)
    freedom = null_space(np.array([row(each) for each in equations]))
    logarithms = np.zeros(len(varying))
    spared = set()
    for node in varying:
        if node.op != "*" or node.args[0].op != NUMBER:
            continue
        # c*a needs no product if log(its factor) - log(a's factor) + log|c| = 0.
        wanted = row([(node, 1), (node.args[1], -1)])
        free_part = wanted @ freedom
        if free_part @ free_part > _FREE:
            direction = freedom @ free_part / (free_part @ free_part)
            residual = wanted @ logarithms + np.log(abs(node.args[0].value))
            moved = logarithms - direction * residual
            if np.abs(moved).max() <= _LARGEST_LOGARITHM:
                logarithms = moved
                freedom = freedom - np.outer(direction, free_part)  # this degree is spent
                spared.add(node)
    return dict(zip(varying, np.exp(logarithms.round(15)).tolist(), strict=True)), spared


def rescaled(root: Expr) -> Expr:
    """Return the same value with fewer products by constants.

    `root` must be `tidied`, so that a constant is the first argument of its operation.
    """
    if not root.args:
        return root
    factors, spared = _chosen_factors(root)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in spared:
            return args[1] * np.sign(args[0].value)
        if node.op in ("+", "-", "*", "/") and node.args[0].op == NUMBER:
            constant = args[0].value * factors[node]
            if node.op == "*":
                constant *= factors[node.args[1]] ** -1
            elif node.op == "/":
                constant *= factors[node.args[1]]
            args[0] = number(constant)
        return call(node.op, *args) if args else node

    return tidied(fold([root], visit)[0]) if spared else root
