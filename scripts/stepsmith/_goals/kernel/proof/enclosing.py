"""Expressions as Taylor models: a kernel, an equation's residual, and its slope."""

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb_series

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, number, walk
from stepsmith._goals.kernel.problem import X
from stepsmith._goals.kernel.program.operations import NUMPY
from stepsmith._goals.kernel.proof.balls import SMOOTH
from stepsmith._goals.kernel.proof.taylor import Model, up

# Work, in units of about a nanosecond: a call of NumPy, a ball, and a term of a series in balls.
_CALL_WORK, _BALL_WORK, _SERIES_WORK = 20_000, 4000, 5000
_LARGEST_EXPONENT = 1000  # doubles beyond it lose digits, and their bits mean something else


def prepared(expr: Expr) -> Expr:
    """The same function in fewer kinds of operation. No number is rounded on the way."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("max", "min"):
            gap = call("abs", call("-", *args))
            both = call("+" if node.op == "max" else "-", call("+", *args), gap)
            return call("*", number(0.5), both)
        if node.op in ("log10", "log2"):
            return call("/", call("log", *args), call("log", number(float(node.op[3:]))))
        if node.op == "atan2":
            y, x = args
            length = call("sqrt", call("+", call("*", y, y), call("*", x, x)))
            return call("*", number(2), call("atan", call("/", y, call("+", length, x))))
        if node.op == "**" and args[1].op != NUMBER:
            return call("exp", call("*", args[1], call("log", args[0])))
        return call(node.op, *args) if args else node

    return fold(unroll_powers([expr]), visit)[0]


def never_negative(roots: list[Expr], parameters: list[Expr]) -> set[Expr]:
    """The nodes whose make-up shows it, given the parameters that are never negative."""
    found = set(parameters)
    for node in walk(roots):
        if (
            node.op in ("abs", "sqrt", "exp")
            or (node.op == NUMBER and node.value >= 0)
            or (node.op in ("+", "*", "/", "**") and found.issuperset(node.args))
        ):
            found.add(node)
    return found


def _exponent(node: Expr) -> float | None:
    """Of a power or a square root."""
    return node.args[1].value if node.op == "**" else 0.5 if node.op == "sqrt" else None


def _small_power(a: Model, exponent: float) -> Model:
    """A root has no series at zero, but it is small there: below 2**(e*exponent) up to 2**e."""
    top = a.range[1]
    most = np.ldexp(2.0, np.ceil(np.frexp(top)[1] * exponent).astype(int))
    return Model.between(a.basis, np.zeros(len(top)), np.where(top < 0.5, most, np.inf), None)


def _sign(a: Model) -> Model:
    low, high = a.range
    doubt = np.where((low > 0) | (high < 0), 0, np.where(np.isfinite(high - low), 1, np.inf))
    return a.constant((low > 0) * 1.0 - (high < 0)).widened(doubt)


class Enclosure:
    """The models of nodes on a batch of boxes.

    Where a kernel takes either of two ways inside a box, the box's column is doubled, and each
    copy follows one way. At every point the kernel's value is then enclosed by one of the copies.
    """

    def __init__(self, inputs: dict[Expr, Model], unsigned: set[Expr]) -> None:
        self.models, self.unsigned = dict(inputs), unsigned
        self.like = next(iter(inputs.values()))
        self.owners = np.arange(len(self.like.remainder))  # the box of each column
        self.work = 0.0

    def of(self, root: Expr) -> Model:
        for node in walk([root]):
            if node not in self.models and node.op != NUMBER:
                model = self._model(node)  # which may replace `models`
                self.models[node] = model
        return self._lifted(root)

    def _lifted(self, node: Expr) -> Model:
        return self.like.constant(node.value) if node.op == NUMBER else self.models[node]

    def _count(self, products: int, more: float = 0.0) -> None:
        basis = self.like.basis
        each = products * (len(basis.products) / 3 + basis.size) + 3 * basis.size + more
        self.work += len(self.owners) * each + _CALL_WORK * (1 + products)

    def _model(self, node: Expr) -> Model:
        op, order = node.op, self.like.basis.order
        if op in ("+", "-", "*"):
            left, right = node.args
            self._count(op == "*" and NUMBER not in (left.op, right.op))
            if left.op == NUMBER:
                own = -self._lifted(right) if op == "-" else self._lifted(right)
                return own * left.value if op == "*" else own + left.value
            return NUMPY[op](
                self.models[left], right.value if right.op == NUMBER else self.models[right]
            )
        if op == "/":
            self._count(order)
            return self._lifted(node.args[0]) * self._lifted(node.args[1]).reciprocal()
        if op in ("exponent", "mantissa"):
            return self._binary_part(op, node.args[0])
        if op == "choose":
            low, high = self._lifted(node.args[0]).range
            cut = node.args[1].value
            above = self._either(low > cut, ~(high <= cut))
            return self._lifted(node.args[2]).where(above, self._lifted(node.args[3]))
        a = self._lifted(node.args[0])
        if op == "neg":
            return -a
        if op in ("abs", "sign"):
            return _sign(a) * a if op == "abs" else _sign(a)
        return self._function(node, a)

    def _function(self, node: Expr, a: Model) -> Model:
        exponent, order = _exponent(node), a.basis.order
        if exponent is None and node.op not in ("exp", "log"):
            self._count(order, _SERIES_WORK * order)
            return a.applied(SMOOTH[node.op])
        self._count(order, _BALL_WORK)
        if exponent is None:
            return a.exp() if node.op == "exp" else a.log()
        smooth = a.power(exponent)
        if exponent <= 0 or node.args[0] not in self.unsigned:
            return smooth
        crude = _small_power(a, exponent)
        is_tighter = np.isfinite(crude.remainder) & ~(smooth.remainder <= crude.remainder)
        return crude.where(is_tighter, smooth)

    def _either(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Double the columns in which the two ways differ. Gives the way of each column."""
        doubled = np.flatnonzero(first != second)
        if len(doubled):
            columns = np.concatenate([np.arange(len(first)), doubled])
            self.models = {node: model.take(columns) for node, model in self.models.items()}
            self.owners, self.like = self.owners[columns], self.like.take(columns)
        return np.concatenate([first, second[doubled]])

    def _binary_part(self, op: str, argument: Expr) -> Model:
        whole = call("exponent", argument)
        if whole not in self.models:
            least, most = map(NUMPY["exponent"], self.models[argument].range)
            is_known = (most - least <= 1) & (np.abs(least) < _LARGEST_EXPONENT)
            self.models[whole] = self.like.constant(0.0).widened(np.where(is_known, 0, np.inf))
            chosen = self._either(np.where(is_known, least, 0), np.where(is_known, most, 0))
            self.models[whole] += chosen
        exponent = self.models[whole]
        if op == "exponent":
            return exponent
        scale = np.ldexp(1.0, -exponent.coefficients[0].astype(int))
        return (self.models[argument] * scale).widened(np.where(exponent.remainder < 1, 0, np.inf))

    def slope(self, root: Expr) -> Model:
        """The derivative by x, in forward mode. At a kink it holds both sides'."""
        self.of(root)
        slopes = {X: self.like.constant(1.0)}
        for node in walk([root]):
            shares = [
                self._chained(node, index, slopes[arg])
                for index, arg in enumerate(node.args)
                if arg in slopes
            ]
            if shares:
                slopes[node] = sum(shares[1:], shares[0])
        return slopes[root]

    def _chained(self, node: Expr, index: int, inner: Model) -> Model:
        op, first, last = node.op, self._lifted(node.args[0]), self._lifted(node.args[-1])
        self._count(2)
        if op in ("+", "-", "neg"):
            return -inner if op == "neg" or (op == "-" and index) else inner
        if op == "*":
            return inner * (first if index else last)
        if op == "/":
            return (-self.models[node] * inner if index else inner) * last.reciprocal()
        if op == "abs":
            return inner * _sign(first)
        if op == "sign":  # a jump has no slope
            return inner.constant(0.0).widened(np.where(_sign(first).remainder < 0.5, 0, np.inf))
        if op == "exp":
            return inner * self.models[node]
        if op == "log":
            return inner * first.reciprocal()
        if (exponent := _exponent(node)) is not None:
            return inner * self.models[node] * first.reciprocal() * exponent
        self._count(first.basis.order, _SERIES_WORK * first.basis.order)
        return inner * first.applied(_derivative(SMOOTH[op]))

    def bending(self) -> np.ndarray:
        """By axis and column: how much of the models lies in their highest terms."""
        basis = self.like.basis
        top = basis.degrees == basis.order
        total = np.zeros((top.sum(), len(self.owners)))
        for model in self.models.values():
            highest = np.abs(model.coefficients[-len(total) :])
            lowest = np.abs(model.coefficients[: 1 + basis.powers.shape[1]]).sum(axis=0)
            total += np.fmax(highest / up(lowest + highest.sum(axis=0)), 0)
        return basis.powers[top].T @ total


def _derivative(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """On a series c + r*t: the derivative by t is r times the function's."""
    return lambda a: function(arb_series(a.coeffs(), prec=a.prec + 1)).derivative() / a[1]
