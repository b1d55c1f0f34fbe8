"""Expressions evaluated with NumPy."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import NUMBER, ONE, SYMBOL, Expr, call, fold, walk
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS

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

    Values broadcast; `dot` and `norm` reduce the last axis, whose length is `width`.
    """

    def __init__(self, roots: Iterable[Expr], average: Callable[..., Any] | None = None) -> None:
        roots = unroll_powers(roots)
        nodes = walk(roots)
        slot = {node: index for index, node in enumerate(nodes)}
        self._blank = [np.float64(node.value) for node in nodes]
        self._inputs = [(slot[node], node.name) for node in nodes if node.op == SYMBOL]
        self._outputs = [slot[root] for root in roots]
        self._steps = [
            (
                slot[node],
                node.op,
                OPERATORS[node.op].numpy,
                slot[node.args[0]],
                slot[node.args[-1]],
                len(node.args),
            )
            for node in nodes
            if node.args
        ]
        self._average = average

    def __call__(self, inputs: Mapping[str, Any], width: int = 1) -> list[Any]:
        values: list[Any] = self._blank.copy()
        for index, name in self._inputs:
            values[index] = inputs[name]
        for index, op, function, first, last, arity in self._steps:
            a, b = values[first], values[last]
            if op in REDUCTIONS and np.shape(a)[-1:] != (width,):
                a = a * np.ones(width)
            if op == "average" and self._average:
                values[index] = self._average(index, a, b)
            else:
                values[index] = function(a, b) if arity == 2 else function(a)
        return [values[index] for index in self._outputs]
