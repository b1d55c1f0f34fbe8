"""An expression whose constants can be tuned: its derivatives by every node, in reverse mode."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, Expr, call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.shapes import rough_partials

Inputs = Mapping[str, Any]

_FIXED_ARGUMENTS = {("**", 1), ("choose", 1)}


@cache
def _partials(op: str) -> Function:
    return Function(rough_partials(op, *(symbol(str(i)) for i in range(OPERATORS[op].arity))))


class Tape(Function):
    """Each use of a number is a constant of its own, which tuning may move."""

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
        """By slot; the last is the result."""
        return self.slots(
            inputs, () if constants is None else zip(self.tunable, constants, strict=True)
        )

    def adjoints(self, values: Sequence[Any], seed: np.ndarray) -> np.ndarray:
        """`seed` times the result's derivative by each slot: a row a slot. If the root is
        `bundled`, the seed and each row have an entry for every output at every point."""
        rows = np.zeros((len(values), *seed.shape))
        rows[-1] = seed
        for slot, op, args in reversed(self.steps):
            own, first, last = rows[slot], args[0], args[-1]
            if op == "*":
                rows[first] += own * values[last]
                rows[last] += own * values[first]
            elif op == "+":
                rows[first] += own
                rows[last] += own
            elif op == "-":
                rows[first] += own
                rows[last] -= own
            elif op == "/":
                share = own / values[last]
                rows[first] += share
                rows[last] -= share * values[slot]
            elif op == "outputs":
                for index, arg in enumerate(args):
                    rows[arg, index] += own[index]
            elif op not in ("entry", "cell"):
                partials = _partials(op)({str(i): values[arg] for i, arg in enumerate(args)})
                for arg, partial in zip(args, partials, strict=True):
                    rows[arg] += own * partial
        rows[~np.isfinite(rows)] = 0.0
        return rows

    def rebuilt(
        self, constants: np.ndarray, replaced: tuple[int, str, Sequence[int | Expr]] | None = None
    ) -> Expr:
        """With these constants, and perhaps one slot as another operation ("" for a plain copy)
        on earlier slots or numbers."""
        nodes = self.nodes.copy()
        for slot, value in zip(self.tunable, constants.tolist(), strict=True):
            nodes[slot] = number(value)
        for step in self.steps:
            slot, op, args = replaced if replaced and replaced[0] == step[0] else step
            parts = [nodes[arg] if isinstance(arg, int) else arg for arg in args]
            nodes[slot] = call(op, *parts) if op else parts[0]
        return nodes[-1]


def bundled(values: Sequence[Expr]) -> Expr:
    """Several values as one root, so that a pass sees all that they share."""
    return call("outputs", *values)


def evaluate_all(roots: Sequence[Expr], inputs: Inputs, real: str = "float64") -> np.ndarray:
    """A row a root. `real` names the type in which they are computed."""
    size = np.shape(next(iter(inputs.values())))
    with np.errstate(all="ignore"):
        rows = Function(roots, unrolls=False, real=real)(inputs)
    return np.array([np.broadcast_to(row, size) for row in rows])


def evaluate(root: Expr, inputs: Inputs) -> np.ndarray:
    return evaluate_all([root], inputs)[0]
