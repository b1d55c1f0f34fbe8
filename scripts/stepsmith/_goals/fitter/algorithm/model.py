"""The model as the stages use it: weighted, with its linear unknowns and its normal equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import Function, unroll_powers
from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    TABLE,
    ZERO,
    Expr,
    call,
    dependents,
    fold,
    number,
    replaced,
    substitute,
    symbol,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.centring import centre
from stepsmith._goals.fitter.algorithm.linearity import linear_unknowns
from stepsmith._goals.fitter.algorithm.singular import at_one_point
from stepsmith._goals.fitter.algorithm.stage import (
    PEAK,
    TOTAL,
    Y,
    column,
    precomputed,
    values_of,
    where,
)
from stepsmith._goals.fitter.algorithm.terms import Algebra, Factors, Terms, product, written
from stepsmith._problems.curves import Curves, column_name
from stepsmith._problems.instances import variable_names

Matrix = list[list[Expr]]  # a lower triangle
# Shares by which to move off the start, which may sit on a kink. A time stamp needs a small one.
_NUDGES = np.sqrt(2) * np.array([1e-3, 1e-8, 1e-13])
_MOST_SINGULAR = 8
_KINKED = ("abs", "sign", "max", "min", "choose")


@dataclass(frozen=True)
class Sums:
    """With r = y - f and J the slopes of f: r'r, J'r, J'J, and half the Hessian of r'r."""

    rss: Expr
    descent: list[Expr]
    gram: Matrix
    hessian: Matrix

    @property
    def flat(self) -> list[Expr]:
        entries = (entry for matrix in (self.gram, self.hessian) for row in matrix for entry in row)
        return [self.rss, *self.descent, *entries]

    @classmethod
    def of(cls, flat: Sequence[Expr], size: int) -> "Sums":
        left = iter(flat)
        rss, descent = next(left), [next(left) for _ in range(size)]
        gram, hessian = ([[next(left) for _ in range(i + 1)] for i in range(size)] for _ in "12")
        return cls(rss, descent, gram, hessian)


@dataclass(frozen=True)
class Kink:
    """Or a jump. It lies where `gap` is 0."""

    gap: Expr
    slopes: list[Expr]
    is_at_points: bool

    def most(self, value: Expr) -> Expr:
        return call(PEAK, value) if self.is_at_points else value


class Model:
    """Points of weight 0 are left out. `value` is the model times the root of the weights.

    Its unknowns, here and in every stage, are those of `centring`.
    """

    def __init__(self, curves: Curves, starts: np.ndarray) -> None:
        self.curves, self.centring = curves, centre(curves)
        self.starts = self.centring.centred(np.clip(starts, curves.lower, curves.upper).T).T
        self.size, self.used = len(curves.unknowns), np.flatnonzero(curves.weights)
        self.points, self.root_weights = len(self.used), np.sqrt(curves.weights[self.used])
        self.names = variable_names(self.size)
        self._algebra = Algebra()
        is_weighted = (self.root_weights != 1).any()
        self.plain = self._with_limits_at_singular_points()
        weighted = self.plain * (column(self.root_weights) if is_weighted else ONE)
        self.value = written(self._algebra.terms(_in_exponentials(weighted)))
        self.linear, self.is_homogeneous = linear_unknowns(self.value, self.names)
        self.nonlinear = [i for i in range(self.size) if i not in self.linear]

    def _with_limits_at_singular_points(self) -> Expr:
        formula, columns = self.centring.model, self.centring.columns

        def on(values: dict[str, np.ndarray]) -> Expr:
            leaves = {name: column(each) for name, each in values.items()}
            return precomputed(unroll_powers(substitute([formula], leaves)))[0]

        def faults(model: Expr, x: np.ndarray) -> np.ndarray:
            model = _in_exponentials(model)
            values = self.evaluated([model, *gradient(model, self.names)], x[:, None])
            return ~np.isfinite(values).all(axis=(0, 2))

        model, start = on(columns), self.starts[0]
        nudged = start + _NUDGES[:, None] * np.where(start, start, 1)
        x = min(nudged, key=lambda each: faults(model, each).sum())
        is_singular = faults(model, x)
        if 0 < is_singular.sum() <= min(_MOST_SINGULAR, self.points - 1):
            regular = np.where(is_singular, is_singular.argmin(), np.arange(self.points))
            model = on({name: values[regular] for name, values in columns.items()})
            for place in np.flatnonzero(is_singular):
                point = {name: values[place] for name, values in columns.items()}
                limit = at_one_point(formula, point, dict(zip(self.names, x, strict=True)))
                model = where(column(np.arange(self.points) == place), 0.5, limit, model)
            is_singular = faults(model := unroll_powers([model])[0], x)
        for place in np.flatnonzero(is_singular)[:1]:
            point_text = ", ".join(
                f"{column_name(name)} = {columns[name][place]:g}" for name in self.curves.columns
            )
            raise StudyError(
                f"at the first start, the model or its slope is not finite for {point_text}; change"
                " the start, or state the value there with `where`"
            )
        return model

    @np.errstate(all="ignore")
    def evaluated(self, roots: Sequence[Expr], x: np.ndarray) -> np.ndarray:
        """By root, point and curve. `x` has a row an unknown."""
        shape = self.points, x.shape[1]
        values = Function(roots, unrolls=False)(dict(zip(self.names, x, strict=True)))
        return np.array([np.broadcast_to(each, shape) for each in values])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Without the weights: a row a point, a column a curve."""
        return self.evaluated([self.plain], x)[0]

    @np.errstate(all="ignore")
    def between(self, columns: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
        """The same at other points."""
        inputs = {name: values[:, None] for name, values in columns.items()}
        inputs |= zip(self.names, self.centring.uncentred(x), strict=True)
        return Function([self.curves.model])(inputs)[0]

    def _terms(self, expr: Expr) -> Terms:
        return self._algebra.terms(unroll_powers([expr])[0], set(walk([self.value])))

    @cached_property
    def slopes(self) -> list[Expr]:
        return [written(self._terms(each)) for each in gradient(self.value, self.names)]

    @cached_property
    def fixed_shapes(self) -> dict[int, np.ndarray]:
        """The slopes that are the same for every curve, such as an offset's."""
        slopes = precomputed(self.slopes)
        return {
            i: np.broadcast_to(values_of(slopes[i]), self.points)
            for i in self.linear
            if slopes[i].op in (NUMBER, TABLE)
        }

    @cached_property
    def _sums(self) -> Sums:
        residual = Y - self.value
        # Each slope as a coefficient, and the factors that vary from point to point.
        parts: list[tuple[Factors, Expr]] = []
        for terms in map(self._terms, self.slopes):
            parts.append(next(iter(terms.items())) if len(terms) == 1 else ((written(terms),), ONE))
        totals: dict[Factors, Expr] = {(): number(self.points)}

        def inner(left: Factors, right: Factors) -> Expr:
            summed = call(TOTAL, product(left) * product(right))
            return totals.setdefault(self._algebra.merged(left, right), summed)

        def with_residual(terms: Terms) -> Expr:
            return sum((c * call(TOTAL, residual * product(f)) for f, c in terms.items()), ZERO)

        gram = [
            [a * b * inner(left, right) for right, b in parts[: i + 1]]
            for i, (left, a) in enumerate(parts)
        ]
        hessian = [
            [
                entry - with_residual(self._terms(second))
                for entry, second in zip(row, gradient(slope, self.names), strict=False)
            ]
            for row, slope in zip(gram, self.slopes, strict=True)
        ]
        descent = [with_residual(dict([part])) for part in parts]
        return Sums(call(TOTAL, residual * residual), descent, gram, hessian)

    def _at(self, x: Sequence[Expr], roots: Sequence[Expr]) -> list[Expr]:
        return replaced(roots, dict(zip(map(symbol, self.names), x, strict=True)))

    def sums(self, x: Sequence[Expr]) -> Sums:
        return Sums.of(self._at(x, self._sums.flat), self.size)

    @cached_property
    def has_kinks(self) -> bool:
        return bool(self.kinks([*map(symbol, self.names)]))

    def kinks(self, x: Sequence[Expr]) -> list[Kink]:
        """Those that move with the unknowns. Where one side is NaN, the model only ends."""
        holders, found = dependents([self.value], map(symbol, self.names)), []
        for node in walk([self.value]):
            sides = node.args[:2]
            if node.op in _KINKED and not (
                holders.isdisjoint(sides) or np.isnan(node.args[-1].value)
            ):
                gap = sides[0] - sum(sides[1:], ZERO)
                slopes = [written(self._terms(each)) for each in gradient(gap, self.names)]
                is_at_points = any(part.op == TABLE for part in walk([gap]))
                found.append(Kink(self._at(x, [gap])[0], self._at(x, slopes), is_at_points))
        return found


def _in_exponentials(model: Expr) -> Expr:
    """Powers and other logarithms in the functions that vectorise."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and not (args[1].op == NUMBER and args[1].value.is_integer()):
            if args[1].op == NUMBER and abs(args[1].value) == 0.5:
                return call("sqrt", args[0]) if args[1].value > 0 else ONE / call("sqrt", args[0])
            return call("exp", args[1] * call("log", args[0]))
        row = OPERATORS.get(node.op)
        if node.op in ("log10", "log2", "normcdf", "hypot", "tan", "cosh"):
            rewrite = row and (row.definition or row.expansion)
            assert rewrite
            return rewrite(*args)
        return call(node.op, *args) if args else node

    return precomputed(fold([model], visit))[0]
