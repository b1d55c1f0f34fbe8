"""The evaluation of expressions with NumPy, and two rewrites that must round just as it does."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import (
    EXACT,
    NUMBER,
    ONE,
    SYMBOL,
    TABLE,
    Expr,
    call,
    fold,
    number,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.singles import SINGLE_OPERATORS

_LARGEST_UNROLLED_POWER = 16  # products beat `pow` for speed, but their error grows with the power


def integer_power(base: Expr, exponent: int) -> Expr:
    """Return `base` to a whole power as products, by repeated squaring."""
    if exponent < 0:
        return call("/", ONE, integer_power(base, -exponent))
    if exponent == 0:
        return ONE
    if exponent == 1:
        return base
    half = integer_power(base, exponent // 2)
    square = call("*", half, half)
    return call("*", square, base) if exponent % 2 else square


def unroll_powers(roots: Iterable[Expr]) -> list[Expr]:
    """Write small whole powers as products, which are faster and round alike in every back end."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and args[1].op == NUMBER:
            exponent = args[1].value
            if exponent.is_integer() and abs(exponent) <= _LARGEST_UNROLLED_POWER:
                return integer_power(args[0], int(exponent))
        return call(node.op, *args) if args else node

    return fold(roots, visit)


class Function:
    """Some expressions, ready to be evaluated many times, with their shared parts computed once.

    Values broadcast. Reductions take the last axis, whose length is `width`. If `real` is
    "float32", numbers, inputs and the result of each operation are rounded to that. `unrolls` says
    whether small whole powers become products.

    Attributes:
        nodes: the node whose value is in each *slot*. Each use of a number has a slot of its own,
            so that a tuner can change one use alone.
        steps: the operations in order, each as (its slot, its operator, its arguments' slots).
        outputs: the slot of each root.
    """

    def __init__(
        self, roots: Iterable[Expr], *, unrolls: bool = True, real: str = "float64"
    ) -> None:
        roots = unroll_powers(roots) if unrolls else list(roots)
        self.nodes: list[Expr] = []
        self.steps: list[tuple[int, str, list[int]]] = []
        slots: dict[Expr, int] = {}

        def slot_of(node: Expr) -> int:
            """Return a node's slot, which is new for a number or for a node not yet seen."""
            if node.op == NUMBER or node not in slots:
                slots[node] = len(self.nodes)
                self.nodes.append(node)
            return slots[node]

        for node in walk(roots):
            # A number gets its slot from the operation that uses it, a new one each time.
            if node.op != NUMBER:
                arguments = [slot_of(arg) for arg in node.args]
                slot = slot_of(node)
                if arguments:
                    self.steps.append((slot, node.op, arguments))
        self.outputs = [slot_of(root) for root in roots]
        # The slots before a call: numbers and tables have their values, and the others wait.
        self._blank = [rows_of(n) if n.op == TABLE else np.float64(n.value) for n in self.nodes]
        self._inputs = [(slot, node.name) for node, slot in slots.items() if node.op == SYMBOL]
        self._is_single = real == "float32"
        if self._is_single:
            # Exact integers, such as a table's offsets, must keep all their digits.
            with np.errstate(over="ignore"):
                self._blank = [
                    value if node.op == EXACT and node.value.is_integer() else value.astype(real)
                    for node, value in zip(self.nodes, self._blank, strict=True)
                ]

    def slots(
        self, inputs: Mapping[str, Any], numbers: Iterable[tuple[int, Any]] = (), width: int = 1
    ) -> list[Any]:
        """Evaluate at `inputs`, the variables by name, and return the value in every slot.

        `numbers` has pairs of a slot and a value, which take the place of some constants.
        """
        values: list[Any] = self._blank.copy()
        operators = SINGLE_OPERATORS if self._is_single else OPERATORS
        for slot, name in self._inputs:
            values[slot] = np.asarray(inputs[name], np.float32) if self._is_single else inputs[name]
        for slot, value in numbers:
            values[slot] = value
        for slot, op, args in self.steps:
            entry, first = operators[op], values[args[0]]
            if entry.reduces and np.shape(first)[-1:] != (width,):
                first = first * np.ones(width)  # one number stands for a whole vector
            if len(args) == 2:  # by far the commonest, and a list would double its cost
                values[slot] = entry.numpy(first, values[args[1]])
            else:
                values[slot] = entry.numpy(first, *[values[arg] for arg in args[1:]])
        return values

    def __call__(self, inputs: Mapping[str, Any], width: int = 1) -> list[Any]:
        """Evaluate at `inputs`, the variables by name, and return the value of each root."""
        values = self.slots(inputs, (), width)
        return [values[slot] for slot in self.outputs]


def fold_numbers(expr: Expr) -> Expr:
    """Return `expr` with each finite part made only of numbers worked out, as `Function` would."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        """Return the node as a number, or as `by_step` of numbers, if it can be worked out."""
        whole = call(node.op, *args) if args else node
        # Each argument's values at each step. Only `by_step` has more than one.
        columns = [arg.args if arg.op == "by_step" else (arg,) for arg in args]
        numeric = all(entry.op == NUMBER for column in columns for entry in column)
        if not (args and numeric and OPERATORS[node.op].partials):
            return whole
        # The operation at each step. A plain number serves every step.
        rows = [
            call(node.op, *(column[step % len(column)] for column in columns))
            for step in range(max(map(len, columns)))
        ]
        with np.errstate(all="ignore"):
            values = Function(rows)({})
        if not np.isfinite(values).all():
            return whole
        by_step = any(arg.op == "by_step" for arg in args)
        return call("by_step", *map(number, values)) if by_step else number(values[0])

    return fold([expr], visit)[0]
