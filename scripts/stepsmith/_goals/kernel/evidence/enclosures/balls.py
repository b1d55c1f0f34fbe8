"""Expressions in Arb's ball arithmetic, and constants to as many digits as they need.

A ball is a midpoint and a radius. Each of Arb's operations returns a ball that holds the exact
result for all arguments in their balls (Johansson, 2017). A ball that is not finite says nothing.

An expression has two kinds of constant. A NUMBER leaf is exactly its double. An EXACT leaf is a
real number that may be no double, such as pi or 1/3: its `name` gives a ball that holds it, and its
`value` is only the nearest double.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from flint import arb, ctx

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import (
    EXACT,
    SYMBOL,
    Expr,
    call,
    exact,
    fold,
    number,
    substitute,
    symbol,
    symbols,
)
from stepsmith._expressions.operators import OPERATORS

_BITS = 128  # enough to leave a double's 53 after much cancellation; more is slower
_LONGEST_SERIES = 32  # terms; Arb cuts a series there, so it must exceed every order in use
_CONSTANT_DIGITS = 150  # that a constant's leaf keeps
_BITS_A_DIGIT = 3.4  # a little above log2(10)
_CONSTANT_BITS = (640, 2560, 10240)  # tried in turn, since a constant's own terms may cancel
_NAMED = {"pi": arb.pi, "e": arb.const_e}
_CONTEXT = threading.RLock()  # Arb's precision is one setting for the whole process


@contextmanager
def precise(bits: int = _BITS) -> Iterator[None]:
    """Work with so many bits in Arb, and keep other threads from changing that meanwhile."""
    with _CONTEXT:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, _LONGEST_SERIES
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


@cache
def _pattern(op: str, field: str) -> Expr:
    """Return the formula in a field of an operator's row, in the symbols "0", "1", and so on."""
    entry = OPERATORS[op]
    return getattr(entry, field)(*(symbol(str(index)) for index in range(entry.arity)))


def written_out(op: str, field: str, args: Sequence[Expr]) -> Expr:
    """Return op(*args) by the formula in a field of the operator's row, such as `definition`.

    The arguments are substituted afterwards. Called on them directly, the formula would fold their
    numbers, and so round them.
    """
    return substitute([_pattern(op, field)], {str(i): arg for i, arg in enumerate(args)})[0]


def constant_ball(node: Expr) -> Any:
    """Return a ball that holds a NUMBER or EXACT leaf, at Arb's present precision."""
    if node.op != EXACT:
        return arb(node.value)
    return _NAMED[node.name]() if node.name in _NAMED else arb(node.name)


def _balls(roots: Sequence[Expr], inputs: Mapping[str, list[Any]], count: int) -> list[list[Any]]:
    """Return a ball for each expression at each of `count` points, at the present precision."""

    def visit(node: Expr, args: list[list[Any]]) -> list[Any]:
        if not args:
            return inputs[node.name] if node.op == SYMBOL else [constant_ball(node)] * count
        if ball := OPERATORS[node.op].ball:
            return list(map(ball, *args))
        by_place = {str(index): arg for index, arg in enumerate(args)}
        return _balls([_pattern(node.op, "definition")], by_place, count)[0]

    return fold(roots, visit)


def in_balls(
    roots: Sequence[Expr], inputs: Mapping[str, Sequence[Any]], bits: int = _BITS
) -> list[list[Any]]:
    """Return for each expression, and each point, a ball that holds the exact value.

    `inputs` has, by the name of each symbol, a number or a ball for each point.
    """
    with precise(bits):
        balls = {name: list(map(arb, values)) for name, values in inputs.items()}
        return _balls(roots, balls, len(next(iter(inputs.values()))))


def in_two_doubles(constant: Expr) -> tuple[float, float]:
    """Return a constant's nearest double, and the nearest double to what that leaves out."""
    with precise():
        return constant.value, float(constant_ball(constant) - constant.value)


def enclosed_constant(expr: Expr) -> Expr:
    """Return an expression without symbols as one leaf: a NUMBER if it is a double, else EXACT.

    Raise StudyError if it is undefined, or too large for a double.
    """
    for bits in _CONSTANT_BITS:
        with precise(bits):
            ((ball,),) = _balls([expr], {}, 1)
            if ball.is_exact() and ball == float(ball):
                return number(float(ball))
            leaf = exact(ball.str(_CONSTANT_DIGITS), 0.0 if ball.contains(0) else float(ball))
            if ball.rel_accuracy_bits() > _BITS_A_DIGIT * _CONSTANT_DIGITS:
                break
    if not (ball.is_finite() and abs(leaf.value) < float("inf")):
        raise StudyError("a part of the formula made only of numbers is too large or undefined")
    return leaf


def with_constants_enclosed(expr: Expr) -> Expr:
    """Return the same real function, with each largest part that holds no symbol as one leaf."""

    def visit(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        """Return the rebuilt node, and whether it is free of symbols."""
        if node.op != SYMBOL and all(is_constant for _, is_constant in args):
            return node, True
        parts = (enclosed_constant(arg) if is_constant else arg for arg, is_constant in args)
        return (call(node.op, *parts) if args else node), False

    return fold([expr], visit)[0][0] if symbols(expr) else enclosed_constant(expr)


def in_doubles(expr: Expr) -> Expr:
    """Return the expression with each constant rounded to the nearest double."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if args:
            return call(node.op, *args)
        return number(node.value) if node.op == EXACT else node

    return fold([expr], visit)[0]
