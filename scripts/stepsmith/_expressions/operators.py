"""The operator table. A new operator is one entry here, which every back end reads."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, fold, number

VARIADIC = -1


@dataclass(frozen=True)
class Operator:
    """Attributes:
    partials: derivatives by each argument. Formulas may use only the operators that have them.
    precedence: 0 prints as a function call.
    parity: op(-a) = parity * op(a), if not 0.
    reduces: it turns a vector into one number.
    in_grammars, in_rules: whether a search may use it, and whether users may write it.
    written: its code in `c`, `numpy`, `torch` or `sympy`, where that library has no function of
        this name: another name, or a template.
    definition: the same function in other operators, and as accurate in floating point.
    expansion: the same in exact arithmetic, for the solvers and provers that lack it.
    """

    arity: int
    numpy: Callable[..., Any]
    partials: Callable[..., tuple[Expr, ...]] | None = None
    latex: str = ""
    precedence: int = 0
    commutative: bool = False
    parity: int = 0
    reduces: bool = False
    in_grammars: bool = False
    in_rules: bool = True
    written: Mapping[str, str] = field(default_factory=dict)
    definition: Callable[..., Expr] | None = None
    expansion: Callable[..., Expr] | None = None


def _exp(a: Expr) -> Expr:
    return call("exp", a)


def _log(a: Expr) -> Expr:
    return call("log", a)


def _cosine_of_arcsine(a: Expr) -> Expr:
    return call("sqrt", ONE - a**2)


def _arcsine(a: Expr) -> Expr:
    return call("atan", a / (_cosine_of_arcsine(a) + 1)) * 2


def _bell(a: Expr) -> Expr:
    return _exp(-(a**2)) * (2 / math.sqrt(math.pi))


def _larger(a: Expr, b: Expr) -> Expr:
    """1 where a > b, 0 where a < b."""
    return (call("sign", a - b) + 1) / 2


def _special(name: str) -> Callable[[Any], Any]:
    """SciPy is slow to import, and few studies need it."""

    def function(a: Any) -> Any:
        from scipy import special

        return getattr(special, name)(a)

    return function


def _function(
    numpy: Callable[..., Any], slope: Callable[[Expr], Expr], latex: str, **more: Any
) -> Operator:
    shown = latex if "{0}" in latex else latex + r"\left({0}\right)"
    return Operator(1, numpy, lambda a: (slope(a),), shown, **more)


def _infix(
    numpy: Callable[..., Any], partials: Callable[..., Any], latex: str, level: int, **more: Any
) -> Operator:
    return Operator(2, numpy, partials, latex, level, in_grammars=True, **more)


def _internal(arity: int, numpy: Callable[..., Any], **more: Any) -> Operator:
    return Operator(arity, numpy, in_rules=False, **more)


# Grammars list their operators in this order.
OPERATORS: dict[str, Operator] = {
    "+": _infix(operator.add, lambda a, b: (ONE, ONE), "{0} + {1}", 1, commutative=True),
    "-": _infix(operator.sub, lambda a, b: (ONE, -ONE), "{0} - {1}", 1),
    "*": _infix(operator.mul, lambda a, b: (b, a), r"{0}\,{1}", 2, commutative=True),
    "/": _infix(operator.truediv, lambda a, b: (ONE / b, -(a / b / b)), r"\frac{{{0}}}{{{1}}}", 2),
    "neg": Operator(1, operator.neg, lambda a: (-ONE,), "-{0}", 3),
    "**": Operator(
        2,
        np.power,
        lambda a, b: (b * a ** (b - 1), a**b * _log(a)),
        "{{{0}}}^{{{1}}}",
        4,
        written={"c": "pow"},
    ),
    "sin": _function(np.sin, lambda a: call("cos", a), r"\sin", parity=-1, in_grammars=True),
    "cos": _function(np.cos, lambda a: -call("sin", a), r"\cos", parity=1, in_grammars=True),
    "exp": _function(np.exp, _exp, r"\exp", in_grammars=True),
    "log": _function(np.log, lambda a: ONE / a, r"\log"),
    "sqrt": _function(
        np.sqrt, lambda a: number(0.5) / call("sqrt", a), r"\sqrt{{{0}}}", in_grammars=True
    ),
    "abs": _function(
        np.abs,
        lambda a: call("sign", a),
        r"\left|{0}\right|",
        parity=1,
        in_grammars=True,
        written={"c": "fabs", "sympy": "sympy.Abs"},
    ),
    "sign": _function(
        np.sign,
        lambda a: number(0),
        r"\mathrm{{sign}}",
        parity=-1,
        in_grammars=True,
        written={"c": "(double)((({0}) > 0) - (({0}) < 0))"},
    ),
    "atan": _function(
        np.arctan, lambda a: ONE / (a**2 + 1), r"\arctan", parity=-1, written={"numpy": "np.arctan"}
    ),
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
        written={"numpy": "np.arcsin"},
        expansion=_arcsine,
    ),
    "acos": _function(
        np.arccos,
        lambda a: -ONE / _cosine_of_arcsine(a),
        r"\arccos",
        written={"numpy": "np.arccos"},
        expansion=lambda a: number(math.pi / 2) - _arcsine(a),
    ),
    "asinh": _function(
        np.arcsinh,
        lambda a: ONE / call("sqrt", a**2 + 1),
        r"\mathrm{{asinh}}",
        parity=-1,
        written={"numpy": "np.arcsinh"},
        expansion=lambda a: _log(a + call("sqrt", a**2 + 1)),
    ),
    "atanh": _function(
        np.arctanh,
        lambda a: ONE / ((ONE - a) * (a + 1)),
        r"\mathrm{{atanh}}",
        parity=-1,
        written={"numpy": "np.arctanh"},
        expansion=lambda a: (_log(a + 1) - _log(ONE - a)) * 0.5,
    ),
    "atan2": Operator(
        2,
        np.arctan2,
        lambda a, b: (b / (a**2 + b**2), -(a / (a**2 + b**2))),
        r"\mathrm{{atan2}}\left({0}, {1}\right)",
        written={"numpy": "np.arctan2"},
    ),
    "log10": _function(
        np.log10,
        lambda a: number(1 / math.log(10)) / a,
        r"\log_{{10}}",
        written={"sympy": "sympy.log({0}, 10)"},
        definition=lambda a: _log(a) * (1 / math.log(10)),
    ),
    "log2": _function(
        np.log2,
        lambda a: number(1 / math.log(2)) / a,
        r"\log_2",
        written={"sympy": "sympy.log({0}, 2)"},
        definition=lambda a: _log(a) * (1 / math.log(2)),
    ),
    "log1p": _function(
        np.log1p,
        lambda a: ONE / (a + 1),
        r"\mathrm{{log1p}}",
        written={"sympy": "sympy.log(1 + ({0}))"},
        expansion=lambda a: _log(a + 1),
    ),
    "expm1": _function(
        np.expm1,
        _exp,
        r"\mathrm{{expm1}}",
        written={"sympy": "(sympy.exp({0}) - 1)"},
        expansion=lambda a: _exp(a) - 1,
    ),
    "cbrt": _function(
        np.cbrt,
        lambda a: number(1 / 3) / call("cbrt", a) ** 2,
        r"\sqrt[3]{{{0}}}",
        parity=-1,
        written={
            "torch": "(torch.sign({0})*torch.abs({0})**(1/3))",
            "sympy": "(sympy.sign({0})*sympy.cbrt(sympy.Abs({0})))",
        },
        expansion=lambda a: call("sign", a) * call("abs", a) ** (1 / 3),
    ),
    "erf": _function(
        _special("erf"), _bell, r"\mathrm{{erf}}", parity=-1, written={"numpy": "special.erf"}
    ),
    "erfc": _function(
        _special("erfc"),
        lambda a: -_bell(a),
        r"\mathrm{{erfc}}",
        written={"numpy": "special.erfc"},
        expansion=lambda a: ONE - call("erf", a),
    ),
    "normcdf": _function(
        _special("ndtr"),
        lambda a: _exp(a**2 * -0.5) * (1 / math.sqrt(math.tau)),
        r"\Phi",
        written={
            "c": "(0.5*erfc(-0.7071067811865476*({0})))",
            "numpy": "special.ndtr",
            "torch": "(0.5*torch.erfc(-0.7071067811865476*({0})))",
            "sympy": "(sympy.erfc(-({0})/sympy.sqrt(2))/2)",
        },
        definition=lambda a: call("erfc", a * -math.sqrt(0.5)) * 0.5,
    ),
    "max": Operator(
        2,
        np.maximum,
        lambda a, b: (_larger(a, b), _larger(b, a)),
        r"\max\left({0}, {1}\right)",
        commutative=True,
        written={
            "c": "fmax",
            "numpy": "np.maximum",
            "torch": "torch.maximum",
            "sympy": "sympy.Max",
        },
    ),
    "min": Operator(
        2,
        np.minimum,
        lambda a, b: (_larger(b, a), _larger(a, b)),
        r"\min\left({0}, {1}\right)",
        commutative=True,
        written={
            "c": "fmin",
            "numpy": "np.minimum",
            "torch": "torch.minimum",
            "sympy": "sympy.Min",
        },
        definition=lambda a, b: -call("max", -a, -b),
    ),
    "dot": Operator(
        2,
        lambda a, b: (a * b).sum(axis=-1, keepdims=True),
        latex=r"\left\langle {0}, {1}\right\rangle",
        commutative=True,
        reduces=True,
        in_grammars=True,
        definition=lambda a, b: call("total", call("*", a, b)),
    ),
    "norm": Operator(
        1,
        lambda a: np.sqrt((a * a).sum(axis=-1, keepdims=True)),
        latex=r"\left\Vert {0}\right\Vert",
        parity=1,
        reduces=True,
        in_grammars=True,
        definition=lambda a: call("sqrt", call("total", call("*", a, a))),
    ),
    # These two depend on the step, so lowering replaces them. Here is their first step.
    "average": Operator(2, lambda _, a: a, latex=r"\mathrm{{average}}\left({0}, {1}\right)"),
    "by_step": Operator(VARIADIC, lambda first, *_: first, latex=r"\left[{0}\right]_k"),
    # Lowered programs and metrics are made of these too.
    "total": _internal(1, lambda a: a.sum(axis=-1, keepdims=True), reduces=True),
    "peak": _internal(1, lambda a: a.max(axis=-1, keepdims=True), reduces=True),
    "pick": _internal(VARIADIC, lambda k, *values: values[int(k) - 1]),
    "whole_power": _internal(
        2, np.power, written={"numpy": "({0})**({1})", "torch": "({0})**({1})"}
    ),
    "finite_or": _internal(
        2,
        lambda a, b: np.where(np.isfinite(a), a, b),
        written={
            "numpy": "np.where(np.isfinite({0}), {0}, {1})",
            "torch": "torch.where(torch.isfinite({0}), {0}, {1})",
        },
    ),
    "zero_within": _internal(
        2,
        lambda a, b: np.where(np.abs(a) <= b, 0.0, np.nan),
        written={
            "numpy": "np.where(np.abs({0}) <= {1}, 0.0, np.nan)",
            "torch": "torch.where(torch.abs({0}) <= {1}, 0*({0}), torch.nan)",
        },
    ),
}

REDUCTIONS = tuple(op for op, entry in OPERATORS.items() if entry.reduces)
GRAMMAR_OPERATORS = tuple(op for op, entry in OPERATORS.items() if entry.in_grammars)


def rewritten(roots: Iterable[Expr], *, exact: bool = False) -> list[Expr]:
    """With each operator's definition in its place; if arithmetic is `exact`, its expansion too."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        entry = OPERATORS.get(node.op)
        rewrite = entry and (entry.definition or (entry.expansion if exact else None))
        if rewrite:
            return rewrite(*args)
        return call(node.op, *args) if args else node

    return fold(roots, visit)


def spelled(op: str, library: str, args: list[str]) -> str:
    """A function call as code in `c`, `numpy`, `torch` or `sympy`."""
    prefix = {"c": "", "numpy": "np."}.get(library, f"{library}.")
    text = OPERATORS[op].written.get(library, prefix + op)
    return text.format(*args) if "{0}" in text else f"{text}({', '.join(args)})"
