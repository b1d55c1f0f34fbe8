"""The operator table, `OPERATORS`: each operator's meaning, derivatives, code and cost.

A new operator is one row here, which every goal and back end reads. `row.py` explains the fields,
and the special functions' rows are in `special/`.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from stepsmith._expressions import bits, lookups
from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, fold, number
from stepsmith._expressions.row import Operator, in_scipy
from stepsmith._expressions.special.rows import SPECIAL

VARIADIC = -1  # the arity of an operator that takes any number of arguments


def _exp(a: Expr) -> Expr:
    return call("exp", a)


def _log(a: Expr) -> Expr:
    return call("log", a)


def _cosine_of_arcsine(a: Expr) -> Expr:
    """Return sqrt(1 - a^2)."""
    return call("sqrt", ONE - a**2)


def _arcsine(a: Expr) -> Expr:
    """Return asin(a) through the tangent of half the angle, which is finite at a = ±1."""
    return call("atan", a / (_cosine_of_arcsine(a) + 1)) * 2


def _hypotenuse(a: Expr, b: Expr) -> Expr:
    return call("sqrt", a * a + b * b)


def _erf_slope(a: Expr) -> Expr:
    """Return the derivative of erf at `a`."""
    return _exp(-(a**2)) * (2 / math.sqrt(math.pi))


def _step_where_larger(a: Expr, b: Expr) -> Expr:
    """Return the derivative of max(a, b) by a: 1 where a > b, 0 where a < b, and 1/2 at a tie."""
    return (call("sign", a - b) + 1) / 2


def _extremum_by_abs(op: str) -> Callable[[Expr, Expr], Expr]:
    """Return the formula (a + b ± |a - b|)/2. With `op` + that is max, and with - it is min."""
    return lambda a, b: call(op, a + b, call("abs", a - b)) * 0.5


def _arb(value: int) -> Any:
    """Return `value` as an Arb ball. Arb is imported late, as only the jobs that prove have it."""
    from flint import arb

    return arb(value)


def _ball_cube_root(a: Any) -> Any:
    """Return the real cube root of an Arb ball or power series, of either sign."""
    leading = a[0] if hasattr(a, "coeffs") else a  # a series' constant term, or the ball itself
    if a is leading and a.is_zero():
        return a
    return -_ball_cube_root(-a) if leading < 0 else (a.log() / 3).exp()


def _ball_choose(a: Any, cut: Any, above: Any, below: Any) -> Any:
    """Return `choose` on Arb's balls: a ball that holds both branches, if either may be taken."""
    if a > cut:
        return above
    if a <= cut:
        return below
    return above.union(below)


def _function(
    numpy: Callable[..., Any], slope: Callable[[Expr], Expr], latex: str, **more: Any
) -> Operator:
    """Return the row of a function of one argument, whose derivative is `slope`.

    `latex` is its name, or a whole template. `more` gives the row's other fields.
    """
    shown = latex if "{0}" in latex else latex + r"\left({0}\right)"
    return Operator(1, numpy, lambda a: (slope(a),), shown, **more)


def _infix(
    numpy: Callable[..., Any], partials: Callable[..., Any], latex: str, level: int, **more: Any
) -> Operator:
    """Return the row of one of + - * /, whose precedence is `level`. `more` sets other fields."""
    common: dict[str, Any] = {"in_grammars": True, "ball": numpy, "cost": 1, "is_inline": True}
    return Operator(2, numpy, partials, latex, level, **common | more)


def _stacked(*rows: Any) -> np.ndarray:
    """Return the arguments, broadcast together and flattened, as the rows of one array."""
    return np.array(np.broadcast_arrays(*rows)).reshape(len(rows), -1)


def _zero_partials(*args: Expr) -> tuple[Expr, ...]:
    """Return the partial derivatives of an operator that is constant between its jumps."""
    return (ZERO,) * len(args)


def _internal(arity: int, numpy: Callable[..., Any], **more: Any) -> Operator:
    """Return the row of an operator that generated code uses, and that users may not write."""
    return Operator(arity, numpy, in_rules=False, **more)


# The `numpy` of these rows is Python's own operator, so it takes expressions too, and folds them.
ARITHMETIC = ("+", "-", "*", "/", "neg")

# Grammars list their operators in this order.
OPERATORS: dict[str, Operator] = {
    "+": _infix(operator.add, lambda a, b: (ONE, ONE), "{0} + {1}", 1, commutative=True),
    "-": _infix(operator.sub, lambda a, b: (ONE, -ONE), "{0} - {1}", 1),
    "*": _infix(operator.mul, lambda a, b: (b, a), r"{0}\,{1}", 2, commutative=True),
    "/": _infix(
        operator.truediv, lambda a, b: (ONE / b, -(a / b / b)), r"\frac{{{0}}}{{{1}}}", 2, cost=4
    ),
    "neg": Operator(
        1, operator.neg, lambda a: (-ONE,), "-{0}", 3, ball=operator.neg, cost=1, is_inline=True
    ),
    "**": Operator(
        2,
        np.power,
        lambda a, b: (b * a ** (b - 1), a**b * _log(a)),
        "{{{0}}}^{{{1}}}",
        4,
        written={"c": "pow", "numpy": "np.power", "torch": "torch.pow"},
        ball=operator.pow,
        cost=140,
    ),
    "sin": _function(
        np.sin,
        lambda a: call("cos", a),
        r"\sin",
        parity=-1,
        in_grammars=True,
        ball=lambda a: a.sin(),
        cost=115,
    ),
    "cos": _function(
        np.cos,
        lambda a: -call("sin", a),
        r"\cos",
        parity=1,
        in_grammars=True,
        ball=lambda a: a.cos(),
        cost=115,
    ),
    "exp": _function(np.exp, _exp, r"\exp", in_grammars=True, ball=lambda a: a.exp(), cost=50),
    "log": _function(np.log, lambda a: ONE / a, r"\log", ball=lambda a: a.log(), cost=50),
    "sqrt": _function(
        np.sqrt,
        lambda a: number(0.5) / call("sqrt", a),
        r"\sqrt{{{0}}}",
        in_grammars=True,
        ball=lambda a: a.sqrt(),
        cost=25,
    ),
    "abs": _function(
        np.abs,
        lambda a: call("sign", a),
        r"\left|{0}\right|",
        parity=1,
        in_grammars=True,
        written={"c": "fabs", "sympy": "sympy.Abs"},
        ball=abs,
        is_inline=True,
        cost=1,
    ),
    "sign": _function(
        np.sign,
        lambda a: number(0),
        r"\mathrm{{sign}}",
        parity=-1,
        in_grammars=True,
        written={
            "c": "(double)((({0}) > 0) - (({0}) < 0))",
            "c32": "(float)((({0}) > 0) - (({0}) < 0))",
        },
        ball=lambda a: a.sgn(),
        cost=10,
    ),
    "atan": _function(
        np.arctan,
        lambda a: ONE / (a**2 + 1),
        r"\arctan",
        parity=-1,
        written={"numpy": "np.arctan"},
        ball=lambda a: a.atan(),
        cost=115,
    ),
    "tan": _function(
        np.tan,
        lambda a: call("tan", a) ** 2 + 1,
        r"\tan",
        parity=-1,
        expansion=lambda a: call("sin", a) / call("cos", a),
        ball=lambda a: a.tan(),
        cost=140,
    ),
    "tanh": _function(
        np.tanh,
        lambda a: ONE - call("tanh", a) ** 2,
        r"\tanh",
        parity=-1,
        expansion=lambda a: ONE - number(2) / (_exp(a * 2) + 1),
        ball=lambda a: 1 - 2 / ((2 * a).exp() + 1),
        cost=170,
    ),
    "sinh": _function(
        np.sinh,
        lambda a: call("cosh", a),
        r"\sinh",
        parity=-1,
        expansion=lambda a: (_exp(a) - _exp(-a)) * 0.5,
        ball=lambda a: (a.exp() - (-a).exp()) / 2,
        cost=140,
    ),
    "cosh": _function(
        np.cosh,
        lambda a: call("sinh", a),
        r"\cosh",
        parity=1,
        expansion=lambda a: (_exp(a) + _exp(-a)) * 0.5,
        ball=lambda a: (a.exp() + (-a).exp()) / 2,
        cost=90,
    ),
    "coth": _function(
        lambda a: 1 / np.tanh(a),
        lambda a: -((ONE / call("sinh", a)) ** 2),
        r"\coth",
        parity=-1,
        written={
            "c": "(1.0/tanh({0}))",
            "numpy": "(1/np.tanh({0}))",
            "torch": "(1/torch.tanh({0}))",
        },
        definition=lambda a: ONE / call("tanh", a),
        ball=lambda a: 1 / a.tanh() if hasattr(a, "tanh") else 1 + 2 / ((2 * a).exp() - 1),
    ),
    "asin": _function(
        np.arcsin,
        lambda a: ONE / _cosine_of_arcsine(a),
        r"\arcsin",
        parity=-1,
        written={"numpy": "np.arcsin"},
        expansion=_arcsine,
        ball=lambda a: a.asin(),
        cost=115,
    ),
    "acos": _function(
        np.arccos,
        lambda a: -ONE / _cosine_of_arcsine(a),
        r"\arccos",
        written={"numpy": "np.arccos"},
        expansion=lambda a: number(math.pi / 2) - _arcsine(a),
        ball=lambda a: a.acos(),
        cost=115,
    ),
    "asinh": _function(
        np.arcsinh,
        lambda a: ONE / call("sqrt", a**2 + 1),
        r"\mathrm{{asinh}}",
        parity=-1,
        written={"numpy": "np.arcsinh"},
        expansion=lambda a: _log(a + call("sqrt", a**2 + 1)),
        ball=lambda a: (a + (a * a + 1).sqrt()).log(),
        cost=210,
    ),
    "acosh": _function(
        np.arccosh,
        lambda a: ONE / call("sqrt", (a - 1) * (a + 1)),
        r"\mathrm{{acosh}}",
        written={"numpy": "np.arccosh"},
        expansion=lambda a: _log(a + call("sqrt", (a - 1) * (a + 1))),
        ball=lambda a: (a + ((a - 1) * (a + 1)).sqrt()).log(),
        cost=170,
    ),
    "atanh": _function(
        np.arctanh,
        lambda a: ONE / ((ONE - a) * (a + 1)),
        r"\mathrm{{atanh}}",
        parity=-1,
        written={"numpy": "np.arctanh"},
        expansion=lambda a: (_log(a + 1) - _log(ONE - a)) * 0.5,
        ball=lambda a: ((1 + a).log() - (1 - a).log()) / 2,
        cost=210,
    ),
    "atan2": Operator(
        2,
        np.arctan2,
        lambda a, b: (b / (a**2 + b**2), -(a / (a**2 + b**2))),
        r"\mathrm{{atan2}}\left({0}, {1}\right)",
        written={"numpy": "np.arctan2"},
        ball=lambda a, b: type(a).atan2(a, b),
        for_taylor=lambda a, b: call("atan", a / (call("sqrt", a * a + b * b) + b)) * 2,
        cost=170,
    ),
    "hypot": Operator(
        2,
        np.hypot,
        lambda a, b: (a / call("hypot", a, b), b / call("hypot", a, b)),
        r"\mathrm{{hypot}}\left({0}, {1}\right)",
        commutative=True,
        written={"sympy": "sympy.sqrt(({0})**2 + ({1})**2)"},
        expansion=_hypotenuse,
        ball=lambda a, b: (a * a + b * b).nonnegative_part().sqrt(),
        for_taylor=_hypotenuse,
        cost=140,
    ),
    "log10": _function(
        np.log10,
        lambda a: number(1 / math.log(10)) / a,
        r"\log_{{10}}",
        written={"sympy": "sympy.log({0}, 10)"},
        definition=lambda a: _log(a) * (1 / math.log(10)),
        ball=lambda a: a.log() / _arb(10).log(),
        for_taylor=lambda a: _log(a) / _log(number(10)),
        cost=90,
    ),
    "log2": _function(
        np.log2,
        lambda a: number(1 / math.log(2)) / a,
        r"\log_2",
        written={"sympy": "sympy.log({0}, 2)"},
        definition=lambda a: _log(a) * (1 / math.log(2)),
        ball=lambda a: a.log() / _arb(2).log(),
        for_taylor=lambda a: _log(a) / _log(number(2)),
        cost=50,
    ),
    "log1p": _function(
        np.log1p,
        lambda a: ONE / (a + 1),
        r"\mathrm{{log1p}}",
        written={"sympy": "sympy.log(1 + ({0}))"},
        expansion=lambda a: _log(a + 1),
        ball=lambda a: (a + 1).log(),
        cost=90,
    ),
    "expm1": _function(
        np.expm1,
        _exp,
        r"\mathrm{{expm1}}",
        written={"sympy": "(sympy.exp({0}) - 1)"},
        expansion=lambda a: _exp(a) - 1,
        ball=lambda a: a.exp() - 1,
        cost=90,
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
        ball=_ball_cube_root,
        cost=170,
    ),
    "erf": _function(
        in_scipy("erf"),
        _erf_slope,
        r"\mathrm{{erf}}",
        parity=-1,
        written={"numpy": "special.erf"},
        ball=lambda a: a.erf(),
        cost=140,
    ),
    "erfc": _function(
        in_scipy("erfc"),
        lambda a: -_erf_slope(a),
        r"\mathrm{{erfc}}",
        written={"numpy": "special.erfc"},
        expansion=lambda a: ONE - call("erf", a),
        ball=lambda a: a.erfc(),
        cost=170,
    ),
    "normcdf": _function(
        in_scipy("ndtr"),
        lambda a: _exp(a**2 * -0.5) * (1 / math.sqrt(math.tau)),
        r"\Phi",
        written={
            "c": "(0.5*erfc(-0.7071067811865476*({0})))",
            "numpy": "special.ndtr",
            "torch": "(0.5*torch.erfc(-0.7071067811865476*({0})))",
            "sympy": "(sympy.erfc(-({0})/sympy.sqrt(2))/2)",
        },
        definition=lambda a: call("erfc", a * -math.sqrt(0.5)) * 0.5,
        ball=lambda a: (-a / _arb(2).sqrt()).erfc() / 2,
        cost=140,
    ),
    **SPECIAL,
    "max": Operator(
        2,
        np.maximum,
        lambda a, b: (_step_where_larger(a, b), _step_where_larger(b, a)),
        r"\max\left({0}, {1}\right)",
        commutative=True,
        written={
            "c": "fmax",
            "numpy": "np.maximum",
            "torch": "torch.maximum",
            "sympy": "sympy.Max",
        },
        ball=lambda a, b: a.max(b),
        for_taylor=_extremum_by_abs("+"),
        cost=25,
    ),
    "min": Operator(
        2,
        np.minimum,
        lambda a, b: (_step_where_larger(b, a), _step_where_larger(a, b)),
        r"\min\left({0}, {1}\right)",
        commutative=True,
        written={
            "c": "fmin",
            "numpy": "np.minimum",
            "torch": "torch.minimum",
            "sympy": "sympy.Min",
        },
        definition=lambda a, b: -call("max", -a, -b),
        ball=lambda a, b: a.min(b),
        for_taylor=_extremum_by_abs("-"),
        cost=25,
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
    # average(rate, a) is a moving average over a rule's steps, and by_step(a, b, ...) has a value
    # for each step. Lowering a rule replaces both, so the functions here give only the first step.
    "average": Operator(2, lambda _, a: a, latex=r"\mathrm{{average}}\left({0}, {1}\right)"),
    "by_step": Operator(VARIADIC, lambda first, *_: first, latex=r"\left[{0}\right]_k"),
    # Generated code is made of these too. A positive a is mantissa(a) * 2**exponent(a).
    "exponent": _internal(
        1,
        bits.exponent,
        partials=_zero_partials,
        written={"c32": "exponentf"},
        source=bits.EXPONENT,
        cost=3,
        is_inline=True,
    ),
    "mantissa": _internal(
        1,
        bits.mantissa,
        partials=lambda a: (call("mantissa", a) / a,),
        written={"c32": "mantissaf"},
        source=bits.MANTISSA,
        cost=2,
        is_inline=True,
    ),
    "choose": _internal(
        4,
        bits.choose,
        partials=lambda a, cut, *_: (
            ZERO,
            ZERO,
            call("choose", a, cut, ONE, ZERO),
            call("choose", a, cut, ZERO, ONE),
        ),
        written={"c32": "choosef"},
        source=bits.CHOOSE,
        ball=_ball_choose,
        cost=5,
        is_inline=True,
    ),
    "nearest": _internal(
        1,
        np.rint,
        partials=_zero_partials,
        written={"c32": "nearestf", "numpy": "np.rint", "torch": "torch.round"},
        source=lookups.NEAREST,
        cost=3,
        is_inline=True,
    ),
    "truncated": _internal(
        2,
        lookups.truncated,
        partials=_zero_partials,
        written={"c32": "truncatedf"},
        source=lookups.TRUNCATED,
        cost=1,
        is_inline=True,
    ),
    "cell": _internal(
        6,
        lookups.cell,
        partials=_zero_partials,
        written={"c32": "cellf"},
        source=lookups.CELL,
        cost=5,
        is_inline=True,
        is_index=True,
    ),
    "entry": _internal(
        3,
        lookups.entry,
        partials=_zero_partials,
        # With the column in the index, GCC would add it in vectors and unpack every sum.
        written={
            "c": "({0} + {2})[{1}]",
            "c32": "({0} + {2})[{1}]",
            "numpy": "{0}[{1} + {2}]",
            "torch": "{0}.take({1} + {2})",
        },
        cost=1,
        is_inline=True,
    ),
    # outputs(a, b, ...) gathers a kernel's results.
    "outputs": _internal(VARIADIC, _stacked, cost=0, is_inline=True),
    # Lowered rules and metrics are made of these too: a vector's sum and its maximum, the k-th of
    # some values, a power with a whole exponent, a with b in its place where it is not finite, and
    # 0 where |a| <= b with NaN elsewhere.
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
        cost=2,
        is_inline=True,
        written={
            "c": "(fabs({0}) <= {1} ? 0.0 : NAN)",
            "numpy": "np.where(np.abs({0}) <= {1}, 0.0, np.nan)",
            "torch": "torch.where(torch.abs({0}) <= {1}, 0*({0}), torch.nan)",
        },
    ),
}

REDUCTIONS = tuple(op for op, entry in OPERATORS.items() if entry.reduces)
GRAMMAR_OPERATORS = tuple(op for op, entry in OPERATORS.items() if entry.in_grammars)


def rewritten(roots: Iterable[Expr], *, exact: bool = False) -> list[Expr]:
    """Return `roots` with each operator that has a `definition` replaced by it.

    If the arithmetic will be `exact`, an `expansion` is used too, though it would round worse.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        entry = OPERATORS.get(node.op)
        if entry and entry.definition:
            return entry.definition(*args)
        if entry and entry.expansion and exact:
            return entry.expansion(*args)
        return call(node.op, *args) if args else node

    return fold(roots, visit)


def spelled(op: str, library: str, args: list[str]) -> str:
    """Return a call of `op` on the texts `args`, as code for `c`, `numpy`, `torch` or `sympy`."""
    entry = OPERATORS[op]
    if library in entry.written:
        text = entry.written[library]
    elif library in entry.source or library == "c":  # the file defines it, or C's library does
        text = op
    else:
        text = f"np.{op}" if library == "numpy" else f"{library}.{op}"
    return text.format(*args) if "{0}" in text else f"{text}({', '.join(args)})"
