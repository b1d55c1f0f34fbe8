"""Each operator in Arb's ball arithmetic: on numbers, and on power series."""

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from flint import arb, arb_series, ctx

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold

_BITS = 128
_LONGEST_SERIES = 32


@contextmanager
def precise() -> Iterator[None]:
    before = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = _BITS, _LONGEST_SERIES
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


def _leading(a: Any) -> Any:
    return a[0] if isinstance(a, arb_series) else a


def _cube_root(a: Any) -> Any:
    if isinstance(a, arb) and a.is_zero():
        return a
    return -_cube_root(-a) if _leading(a) < 0 else (a.log() / 3).exp()


SMOOTH: dict[str, Callable[[Any], Any]] = {
    **{
        name: operator.methodcaller(name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
    },
    "erf": lambda a: a.erf(),
    "erfc": lambda a: a.erfc(),
    "normcdf": lambda a: (-a / arb(2).sqrt()).erfc() / 2,
    "log10": lambda a: a.log() / arb(10).log(),
    "log2": lambda a: a.log() / arb(2).log(),
    "log1p": lambda a: (a + 1).log(),
    "expm1": lambda a: a.exp() - 1,
    "sinh": lambda a: (a.exp() - (-a).exp()) / 2,
    "cosh": lambda a: (a.exp() + (-a).exp()) / 2,
    "tanh": lambda a: 1 - 2 / ((2 * a).exp() + 1),
    "asinh": lambda a: (a + (a * a + 1).sqrt()).log(),
    "atanh": lambda a: ((1 + a).log() - (1 - a).log()) / 2,
    "cbrt": _cube_root,
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = SMOOTH | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "sign": arb.sgn,
    "max": arb.max,
    "min": arb.min,
    "atan2": arb.atan2,
}


def in_balls(expr: Expr, inputs: Mapping[str, list[float]]) -> list[Any]:
    """A ball that holds the exact value, for each point."""
    count = len(next(iter(inputs.values())))

    def visit(node: Expr, args: list[list[Any]]) -> list[Any]:
        if node.op == NUMBER:
            return [arb(node.value)] * count
        if node.op == SYMBOL:
            return list(map(arb, inputs[node.name]))
        return list(map(_ON_NUMBERS[node.op], *args))

    with precise():
        return fold([expr], visit)[0]
