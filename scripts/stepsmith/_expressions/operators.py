"""The operator table. A new operator is one entry here, and a case in the scoring kernel."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, number


@dataclass(frozen=True)
class Operator:
    arity: int
    numpy: Callable[..., Any]
    # Derivatives by each argument. None for operators over whole vectors, which only rules use.
    partials: Callable[..., tuple[Expr, ...]] | None
    latex: str
    precedence: int = 0  # 0 prints as a function call
    commutative: bool = False
    parity: int = 0  # op(-a) = parity * op(a), if not 0
    # The same function in simpler operators, for the solvers that lack it.
    expansion: Callable[..., Expr] | None = None


def _exp(a: Expr) -> Expr:
    return call("exp", a)


def _cosine_of_arcsine(a: Expr) -> Expr:
    return call("sqrt", ONE - a**2)


def _arcsine(a: Expr) -> Expr:
    return call("atan", a / (_cosine_of_arcsine(a) + 1)) * 2


def _larger(a: Expr, b: Expr) -> Expr:
    """1 where a > b, 0 where a < b."""
    return (call("sign", a - b) + 1) / 2


def _unavailable(*_: Any) -> Any:
    raise TypeError("`average` has a memory, so only a Stepper can evaluate it")


def _function(
    numpy: Callable[..., Any], slope: Callable[[Expr], Expr], latex: str, **more: Any
) -> Operator:
    shown = latex if "{0}" in latex else latex + r"\left({0}\right)"
    return Operator(1, numpy, lambda a: (slope(a),), shown, **more)


OPERATORS: dict[str, Operator] = {
    "+": Operator(2, operator.add, lambda a, b: (ONE, ONE), "{0} + {1}", 1, commutative=True),
    "-": Operator(2, operator.sub, lambda a, b: (ONE, -ONE), "{0} - {1}", 1),
    "*": Operator(2, operator.mul, lambda a, b: (b, a), r"{0}\,{1}", 2, commutative=True),
    "/": Operator(
        2, operator.truediv, lambda a, b: (ONE / b, -(a / b / b)), r"\frac{{{0}}}{{{1}}}", 2
    ),
    "neg": Operator(1, operator.neg, lambda a: (-ONE,), "-{0}", 3),
    "**": Operator(
        2, np.power, lambda a, b: (b * a ** (b - 1), a**b * call("log", a)), "{{{0}}}^{{{1}}}", 4
    ),
    "sin": _function(np.sin, lambda a: call("cos", a), r"\sin", parity=-1),
    "cos": _function(np.cos, lambda a: -call("sin", a), r"\cos", parity=1),
    "exp": _function(np.exp, _exp, r"\exp"),
    "log": _function(np.log, lambda a: ONE / a, r"\log"),
    "sqrt": _function(np.sqrt, lambda a: number(0.5) / call("sqrt", a), r"\sqrt{{{0}}}"),
    "abs": _function(np.abs, lambda a: call("sign", a), r"\left|{0}\right|", parity=1),
    "sign": _function(np.sign, lambda a: number(0), r"\mathrm{{sign}}", parity=-1),
    "atan": _function(np.arctan, lambda a: ONE / (a**2 + 1), r"\arctan", parity=-1),
    "tan": _function(
        np.tan,
        lambda a: call("tan", a) ** 2 + 1,
        r"\tan",
        parity=-1,
        expansion=lambda a: call("sin", a) / call("cos", a),
    ),
    "tanh": _function(
        np.tanh,
        lambda a: ONE - call("tanh", a) ** 2,
        r"\tanh",
        parity=-1,
        expansion=lambda a: ONE - number(2) / (_exp(a * 2) + 1),
    ),
    "sinh": _function(
        np.sinh,
        lambda a: call("cosh", a),
        r"\sinh",
        parity=-1,
        expansion=lambda a: (_exp(a) - _exp(-a)) * 0.5,
    ),
    "cosh": _function(
        np.cosh,
        lambda a: call("sinh", a),
        r"\cosh",
        parity=1,
        expansion=lambda a: (_exp(a) + _exp(-a)) * 0.5,
    ),
    "asin": _function(
        np.arcsin,
        lambda a: ONE / _cosine_of_arcsine(a),
        r"\arcsin",
        parity=-1,
        expansion=_arcsine,
    ),
    "acos": _function(
        np.arccos,
        lambda a: -ONE / _cosine_of_arcsine(a),
        r"\arccos",
        expansion=lambda a: number(math.pi / 2) - _arcsine(a),
    ),
    "log10": _function(
        np.log10,
        lambda a: number(1 / math.log(10)) / a,
        r"\log_{{10}}",
        expansion=lambda a: call("log", a) * (1 / math.log(10)),
    ),
    "max": Operator(
        2,
        np.maximum,
        lambda a, b: (_larger(a, b), _larger(b, a)),
        r"\max\left({0}, {1}\right)",
        commutative=True,
    ),
    "min": Operator(
        2,
        np.minimum,
        lambda a, b: (_larger(b, a), _larger(a, b)),
        r"\min\left({0}, {1}\right)",
        commutative=True,
        expansion=lambda a, b: -call("max", -a, -b),
    ),
    "dot": Operator(
        2,
        lambda a, b: (a * b).sum(axis=-1, keepdims=True),
        None,
        r"\left\langle {0}, {1}\right\rangle",
        commutative=True,
    ),
    "norm": Operator(
        1,
        lambda a: np.sqrt((a * a).sum(axis=-1, keepdims=True)),
        None,
        r"\left\Vert {0}\right\Vert",
        parity=1,
    ),
    "average": Operator(2, _unavailable, None, r"\mathrm{{average}}\left({0}, {1}\right)"),
}

REDUCTIONS = ("dot", "norm")
GRAMMAR_OPERATORS = ("+", "-", "*", "/", "sin", "cos", "exp", "sqrt", "abs", "sign", "dot", "norm")
