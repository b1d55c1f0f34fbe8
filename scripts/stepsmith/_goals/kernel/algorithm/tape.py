"""The evaluation of a kernel's expressions, and their derivatives in reverse mode.

A tape lists an expression's operations in order, with a numbered slot for each value. One backward
sweep gives each slot's adjoint: the derivative of the result by that value. The adjoints of
constants serve tuning, and those of operations show the effect of rounding or changing them.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, Expr, call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.shapes import rough_partials

Inputs = Mapping[str, Any]

# An exponent, and the threshold of a `choose`, are never tuned.
_FIXED_ARGUMENTS = {("**", 1), ("choose", 1)}


@cache
def _partials(op: str) -> Function:
    """Return an operator's partial derivatives, as a function of inputs named "0", "1", ..."""
    return Function(rough_partials(op, *(symbol(str(i)) for i in range(OPERATORS[op].arity))))


class Tape(Function):
    """An expression in which each use of a number is a constant that tuning may move.

    `tunable` holds those constants' slots, and `constants` their first values. `steps` has a triple
    (slot, operator, the arguments' slots) for each operation.
    """

    def __init__(self, root: Expr) -> None:
        super().__init__([root], unrolls=False)
        self.tunable = [
            arg
            for _, op, args in self.steps
            for index, arg in enumerate(args)
            if self.nodes[arg].op == NUMBER and (op, index) not in _FIXED_ARGUMENTS
        ]
        self.constants = np.array([self.nodes[slot].value for slot in self.tunable])

    def values(self, inputs: Inputs, constants: np.ndarray | None = None) -> list[Any]:
        """Return the value of every slot, with other constants if given. The last is the result."""
        return self.slots(
            inputs, () if constants is None else zip(self.tunable, constants, strict=True)
        )

    def adjoints(self, values: Sequence[Any], seed: np.ndarray) -> np.ndarray:
        """Return `seed` times the result's derivative by each slot, as a row for each slot.

        If the root is `bundled`, the seed and each row have the shape (outputs, points). An entry
        that is not finite is returned as 0.
        """
        rows = np.zeros((len(values), *seed.shape))
        rows[-1] = seed
        for slot, op, args in reversed(self.steps):
            adjoint, first, last = rows[slot], args[0], args[-1]
            if op == "*":
                rows[first] += adjoint * values[last]
                rows[last] += adjoint * values[first]
            elif op == "+":
                rows[first] += adjoint
                rows[last] += adjoint
            elif op == "-":
                rows[first] += adjoint
                rows[last] -= adjoint
            elif op == "/":
                share = adjoint / values[last]
                rows[first] += share
                rows[last] -= share * values[slot]
            elif op == "outputs":
                for index, arg in enumerate(args):
                    rows[arg, index] += adjoint[index]
            elif op not in ("entry", "cell"):  # a table lookup is piecewise constant
                partials = _partials(op)({str(i): values[arg] for i, arg in enumerate(args)})
                for arg, partial in zip(args, partials, strict=True):
                    rows[arg] += adjoint * partial
        rows[~np.isfinite(rows)] = 0.0
        return rows

    def rebuilt(
        self, constants: np.ndarray, replaced: tuple[int, str, Sequence[int | Expr]] | None = None
    ) -> Expr:
        """Return the expression with these constants, and perhaps one operation replaced.

        `replaced` is a step (slot, operator, arguments), whose arguments are earlier slots or
        expressions. The operator "" copies its one argument.
        """
        nodes = self.nodes.copy()
        for slot, value in zip(self.tunable, constants.tolist(), strict=True):
            nodes[slot] = number(value)
        for step in self.steps:
            slot, op, args = replaced if replaced and replaced[0] == step[0] else step
            parts = [nodes[arg] if isinstance(arg, int) else arg for arg in args]
            nodes[slot] = call(op, *parts) if op else parts[0]
        return nodes[-1]


def bundled(values: Sequence[Expr]) -> Expr:
    """Return several values as one root, so that a pass sees all that they share."""
    return call("outputs", *values)


def evaluate_all(roots: Sequence[Expr], inputs: Inputs, real: str = "float64") -> np.ndarray:
    """Return a row of values for each root, computed in the NumPy type that `real` names."""
    size = np.shape(next(iter(inputs.values())))
    with np.errstate(all="ignore"):
        rows = Function(roots, unrolls=False, real=real)(inputs)
    return np.array([np.broadcast_to(row, size) for row in rows])


def evaluate(root: Expr, inputs: Inputs) -> np.ndarray:
    """Return the values of one expression, in doubles."""
    return evaluate_all([root], inputs)[0]
