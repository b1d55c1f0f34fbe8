"""Expressions evaluated with NumPy."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import NUMBER, ONE, SYMBOL, Expr, call, fold, number, walk
from stepsmith._expressions.operators import OPERATORS

_LARGEST_UNROLLED_POWER = 16


def integer_power(base: Expr, exponent: int) -> Expr:
    """A power as products, by repeated squaring."""
    if exponent < 0:
        return call("/", ONE, integer_power(base, -exponent))
    if exponent < 2:
        return base if exponent else ONE
    half = integer_power(base, exponent // 2)
    square = call("*", half, half)
    return call("*", square, base) if exponent % 2 else square


def unroll_powers(roots: Iterable[Expr]) -> list[Expr]:
    """Small whole powers as products: faster, and rounded alike by every evaluator."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and args[1].op == NUMBER:
            exponent = args[1].value
            if exponent.is_integer() and abs(exponent) <= _LARGEST_UNROLLED_POWER:
                return integer_power(args[0], int(exponent))
        return call(node.op, *args) if args else node

    return fold(roots, visit)


class Function:
    """Several expressions, with their shared parts computed once.

    Values broadcast; reductions take the last axis, whose length is `width`.
    """

    def __init__(self, roots: Iterable[Expr]) -> None:
        roots = unroll_powers(roots)
        nodes = walk(roots)
        slot = {node: index for index, node in enumerate(nodes)}
        self._blank = [np.float64(node.value) for node in nodes]
        self._inputs = [(slot[node], node.name) for node in nodes if node.op == SYMBOL]
        self._outputs = [slot[root] for root in roots]
        self._steps = [
            (slot[node], node.op, [slot[arg] for arg in node.args]) for node in nodes if node.args
        ]

    def __call__(self, inputs: Mapping[str, Any], width: int = 1) -> list[Any]:
        values: list[Any] = self._blank.copy()
        for index, name in self._inputs:
            values[index] = inputs[name]
        for index, op, slots in self._steps:
            entry, first = OPERATORS[op], values[slots[0]]
            if entry.reduces and np.shape(first)[-1:] != (width,):
                first = first * np.ones(width)
            if len(slots) == 2:  # by far the commonest, and a list would double its cost
                values[index] = entry.numpy(first, values[slots[1]])
            else:
                values[index] = entry.numpy(first, *[values[slot] for slot in slots[1:]])
        return [values[index] for index in self._outputs]


def fold_numbers(expr: Expr) -> Expr:
    """With each finite part that holds only numbers worked out, just as `Function` would."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        whole = call(node.op, *args) if args else node
        columns = [arg.args if arg.op == "by_step" else (arg,) for arg in args]
        numeric = all(entry.op == NUMBER for column in columns for entry in column)
        if not (args and numeric and OPERATORS[node.op].partials):
            return whole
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
