"""Symbols that a NumPy function can compute with, so that calling it gives its formula.

Only the unknowns, and the inputs that differ by curve, are symbols. All else is a real array, so
any code may work on it. Where such an array or number meets a symbol, it becomes a leaf whose value
is given at run time. So other sample points give the same formula, and need no new machine code.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from stepsmith._expressions.nodes import NUMBER, ONE, ZERO, Expr, call, number, walk
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE
from stepsmith._goals.fitter.algorithm.leaves import is_at_points, shared_column, shared_number

_ROUND_DENOMINATOR = 8  # Python's own multiples of one over this, such as 0.5, go into the code


class CannotTraceError(Exception):
    """An operation that has no formula. Its text gives the cause, and then the cure."""


class Trace:
    """The numbers and the columns that a model's formula has met, in the order of their leaves."""

    def __init__(self, points: int) -> None:
        self.points = points
        self.numbers: list[float] = []
        self.columns: list[np.ndarray] = []

    def number(self, value: float) -> Expr:
        """Return a new leaf for a number that is given at run time."""
        self.numbers.append(float(value))
        return shared_number(len(self.numbers) - 1)

    def column(self, values: np.ndarray) -> Expr:
        """Return the leaf for a number at each point. Equal columns have the same leaf."""
        for index, known in enumerate(self.columns):
            if np.array_equal(known, values, equal_nan=True):
                return shared_column(index)
        self.columns.append(np.array(values, float))
        return shared_column(len(self.columns) - 1)

    def expr(self, value: Any) -> Expr:
        """Return the expression for an operand: a symbol, a number, or a number at each point."""
        if isinstance(value, Symbolic):
            return value.expr
        if isinstance(value, _FullConvolution):
            value.refuse()
        is_pythons = type(value) in (bool, int, float)
        if is_pythons and (not math.isfinite(value) or value * _ROUND_DENOMINATOR % 1 == 0):
            return number(value)
        array = np.asarray(value)
        if array.dtype.kind == "O" and array.size == 1 and isinstance(array.item(), Symbolic):
            return self.expr(array.item())
        if array.dtype.kind == "O":
            raise CannotTraceError(
                "it holds unknowns in an array; loop over them, and add the terms"
            )
        if array.dtype.kind not in "biuf":
            raise CannotTraceError(f"it computes with {array.dtype}; use real numbers only")
        if array.size == 1:
            return self.number(array.item())
        if array.shape[-1] == array.size == self.points:
            return self.column(array.ravel())
        raise CannotTraceError(
            f"an unknown meets an array of shape {array.shape}, and a curve has {self.points}"
            " points; compute every point, and pick with np.where(condition, a, b)"
        )

    def applied(self, op: str, *operands: Any) -> "Symbolic":
        """Return the symbol for an operator of the formulas, on any operands."""
        if (
            op == "**"
            and isinstance(operands[1], int | float | np.number)
            and operands[1] * 2 % 1 == 0
        ):
            # A whole power is a product, and only that is defined for a negative base.
            return Symbolic(self, self.expr(operands[0]) ** float(operands[1]))
        if op == CONVOLVE:
            operands = tuple(self._as_long_as_a_curve(each) for each in operands)
        args = [self.expr(each) for each in operands]
        if op in ARITHMETIC:  # it drops zeros and ones, such as the 0 with which `sum` begins
            return Symbolic(self, OPERATORS[op].numpy(*args))
        return Symbolic(self, call(op, *args))

    def _as_long_as_a_curve(self, signal: Any) -> Any:
        """Return an input of a convolution, cut or padded with zeros to the number of points."""
        if isinstance(signal, Symbolic):
            if not signal.shape:
                raise CannotTraceError(
                    "it convolves one number; both inputs need one for each point"
                )
            return signal
        values = np.ravel(signal)[: self.points]
        return np.pad(values, (0, self.points - len(values)))


def _where(condition: Any, yes: Any, no: Any) -> "Symbolic":
    """Return a choice, as np.where makes it."""
    trace = _trace_of(condition, yes, no)
    flag, if_true, if_false = (trace.expr(each) for each in (condition, yes, no))
    if flag.op == "choose" and {*flag.args[2:]} == {ZERO, ONE}:  # a comparison
        sides = (if_true, if_false) if flag.args[2] is ONE else (if_false, if_true)
        return Symbolic(trace, call("choose", *flag.args[:2], *sides))
    return Symbolic(trace, call("choose", call("abs", flag), ZERO, if_true, if_false))


def _greater(a: Any, b: Any, if_so: int = 1) -> "Symbolic":
    """Return `if_so` where a > b, and the other of 1 and 0 elsewhere."""
    return _trace_of(a, b).applied("choose", a, b, if_so, 1 - if_so)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    """Return what np.clip does."""
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    raised = a if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


def _filled_like(a: "Symbolic", value: Any, **_: Any) -> Any:
    """Return what np.full_like does."""
    return value * np.ones(a.shape)


# NumPy's and SciPy's functions that are operators of the formulas, by their own names.
_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "neg"},
    **{"power": "**", "float_power": "**", "absolute": "abs", "fabs": "abs"},
    **{"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min"},
    **{f"arc{op[1:]}": op for op in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    **{op: op for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "cbrt", "hypot")},
    **{op: op for op in ("exp", "expm1", "log", "log1p", "log2", "log10", "sign")},
    **{op: op for op in ("erf", "erfc", "erfcx", "gamma", "gammaln", "gammainc", "gammaincc")},
    **{op: op for op in ("betainc", "i0", "i1", "j0", "j1", "ellipk", "ellipe")},
    **{"ndtr": "normcdf", "psi": "digamma"},
}
# Those that are written in others.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("positive", "conjugate", "real", "copy", "ravel", "squeeze"), lambda a: a),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _where(a, b, 0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _where(a, 1, b)),
    **dict.fromkeys(("logical_not", "invert"), lambda a: _where(a, 0, 1)),
    "atleast_1d": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: np.exp(a * math.log(2)),
    "exp10": lambda a: np.exp(a * math.log(10)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "logit": lambda a: np.log(a / (1 - a)),
    "logaddexp": lambda a, b: a + _soft_plus(b - a),
    "sinc": lambda a: _where(abs(a) > 0, np.sin(math.pi * a) / (math.pi * a), 1),
    "greater": _greater,
    "less": lambda a, b: _greater(b, a),
    "greater_equal": lambda a, b: _greater(b, a, if_so=0),
    "less_equal": lambda a, b: _greater(a, b, if_so=0),
    "equal": lambda a, b: _greater(abs(a - b), 0, if_so=0),
    "not_equal": lambda a, b: _greater(abs(a - b), 0),
    "heaviside": lambda a, at_zero: _where(a > 0, 1, _where(a < 0, 0, at_zero)),
    "where": _where,
    "clip": _clip,
    "zeros_like": lambda a, *_, **__: _filled_like(a, 0),
    "ones_like": lambda a, *_, **__: _filled_like(a, 1),
    "full_like": _filled_like,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a: a.size,
    "polyval": lambda p, x: reduce(lambda value, each: value * x + each, p, 0),
    "cumsum": lambda a: a.trace.applied(CONVOLVE, a, np.ones(a.trace.points)),
    "convolve": lambda a, v, mode="full": _FullConvolution(a, v, mode),
}


def _soft_plus(a: Any) -> Any:
    """Return log(1 + exp(a)), with no overflow."""
    return _where(a > 0, a + np.log1p(np.exp(-a)), np.log1p(np.exp(a)))


def _trace_of(*operands: Any) -> Trace:
    return next(each.trace for each in operands if isinstance(each, Symbolic))


def _unknown_function(name: str) -> CannotTraceError:
    """Return the error for a function that has no formula."""
    return CannotTraceError(
        f"`{name}` cannot take an unknown, nor an input that differs by curve; write it point by"
        " point, with arithmetic, np.exp, np.where, stepsmith.convolve and their like"
    )


class Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """What a model computes with in place of a number, or of a number at each point."""

    dtype = np.dtype(float)

    def __init__(self, trace: Trace, expr: Expr) -> None:
        self.trace, self.expr = trace, expr

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that it stands for."""
        return (self.trace.points,) if any(map(is_at_points, walk([self.expr]))) else ()

    @property
    def ndim(self) -> int:
        """The number of axes of the array that it stands for."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of numbers that it stands for."""
        return math.prod(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an unknown is one number, and has no length")
        return self.size

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        # With `out`, as in `y += term`, Python binds the name to what is returned.
        name = ufunc.__name__
        if method != "__call__" or options.keys() - {"out", "dtype"}:
            raise _unknown_function(f"{name}.{method}" if method != "__call__" else name)
        if name in _OPERATORS:
            return self.trace.applied(_OPERATORS[name], *operands)
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        raise _unknown_function(name)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in _REWRITTEN:
            raise _unknown_function(function.__name__)
        return _REWRITTEN[function.__name__](*args, **options)

    def __getattr__(self, name: str) -> Any:
        """Return a method such as `exp` or `clip`. NumPy calls those on an array of objects."""
        if name in ("astype", "flatten", "item"):
            return lambda *_, **__: self
        if name in _OPERATORS or name in _REWRITTEN:
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise _unknown_function(name)
        raise AttributeError(name)

    def __bool__(self) -> bool:
        if self.expr.op == NUMBER:
            return bool(self.expr.value)
        raise CannotTraceError(
            "an `if`, `and`, `or`, `min` or `max` tests a value that differs from fit to fit; write"
            " np.where(condition, a, b), or use `&`, `|`, np.minimum and np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise CannotTraceError(
            "it needs a plain number, as `float`, `math` and storing into an array do; use NumPy's"
            " functions, such as np.exp for math.exp and np.where for `y[mask] = ...`, and"
            " leave out any conversion such as np.asarray(x, float)"
        )

    __int__ = __index__ = __complex__ = __float__

    def __getitem__(self, key: Any) -> "Symbolic":
        if isinstance(key, slice) and self.shape and range(self.size)[key] == range(self.size):
            return self
        raise CannotTraceError(
            "it picks some points of a value that differs from fit to fit; compute every point and"
            " use np.where, or pass a number such as a spacing in `known`"
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind != "O":
            self.__float__()
        held = np.empty(1, object)
        held.fill(self)
        return held.reshape(())


class _FullConvolution:
    """The result of np.convolve, which is of use only once it is cut to a curve's length."""

    __array_ufunc__ = None

    def __init__(self, a: Any, b: Any, mode: str) -> None:
        if mode != "full":
            self.refuse()
        self._cut = _trace_of(a, b).applied(CONVOLVE, a, b)

    def refuse(self, *_: Any) -> NoReturn:
        """Raise the error for any use but the cut."""
        raise CannotTraceError(
            "only the first points of a full convolution can be fitted; write"
            " stepsmith.convolve(a, b), which is np.convolve(a, b)[:points]"
        )

    __add__ = __radd__ = __mul__ = __rmul__ = __truediv__ = refuse

    def __getitem__(self, key: Any) -> Symbolic:
        points = self._cut.trace.points
        if not isinstance(key, slice) or range(2 * points)[key] != range(points):
            self.refuse()
        return self._cut


def convolve(a: Any, b: Any) -> Any:
    """Return the first points of the convolution of two signals: `numpy.convolve(a, b)[:points]`.

    Use it in a model for `curve_fit`, as for a decay that is seen through an instrument's measured
    response. Either signal may depend on the unknowns. The sum is not multiplied by the spacing of
    the points. On plain arrays, `points` is the length of the longer one.
    """
    if isinstance(a, Symbolic) or isinstance(b, Symbolic):
        return _trace_of(a, b).applied(CONVOLVE, a, b)
    return np.convolve(a, b)[: max(np.size(a), np.size(b))]
