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
from stepsmith._goals.fitter.algorithm.conditions import is_set, select
from stepsmith._goals.fitter.algorithm.linearity import linear_unknowns
from stepsmith._goals.fitter.algorithm.matrices import Matrix
from stepsmith._goals.fitter.algorithm.singular import at_one_point
from stepsmith._goals.fitter.algorithm.stage import (
    PEAK,
    TOTAL,
    Y,
    column,
    precomputed,
    values_of,
)
from stepsmith._goals.fitter.algorithm.terms import Algebra, Factors, Terms, product, written
from stepsmith._problems.curves import Curves, column_name
from stepsmith._problems.instances import variable_names

# Shares by which to move off the start, which may sit on a kink. A time stamp needs a small one.
_NUDGES = np.sqrt(2) * np.array([1e-3, 1e-8, 1e-13])
_MOST_SINGULAR = 8  # points; more are a fault of the start, and each costs a choice at every point
_KINKED = ("abs", "sign", "max", "min", "choose")


@dataclass(frozen=True)
class Sums:
    """The sums over a curve's points that a step of least squares needs.

    With the residuals r = y - f and the slopes J of f, `rss` is r'r and `descent` is J'r. `gram` is
    J'J, and `hessian` is half the Hessian of r'r. Both are lower triangles.
    """

    rss: Expr
    descent: list[Expr]
    gram: Matrix
    hessian: Matrix

    @property
    def flat(self) -> list[Expr]:
        """All the sums in one list, in the order of the fields."""
        entries = (entry for matrix in (self.gram, self.hessian) for row in matrix for entry in row)
        return [self.rss, *self.descent, *entries]

    @classmethod
    def of(cls, flat: Sequence[Expr], size: int) -> "Sums":
        """Return the sums that `flat` lists, for `size` unknowns."""
        remaining = iter(flat)

        def take(count: int) -> list[Expr]:
            return [next(remaining) for _ in range(count)]

        rss, descent = next(remaining), take(size)
        gram = [take(i + 1) for i in range(size)]
        hessian = [take(i + 1) for i in range(size)]
        return cls(rss, descent, gram, hessian)


@dataclass(frozen=True)
class Kink:
    """A place where the model or its slope is discontinuous.

    Attributes:
        gap: an expression that is 0 at the kink, such as t - t0 in abs(t - t0).
        slopes: the derivatives of `gap` by the unknowns.
        is_at_points: whether `gap` differs from point to point, so that each point has a kink.
    """

    gap: Expr
    slopes: list[Expr]
    is_at_points: bool

    def largest(self, value: Expr) -> Expr:
        """Return the largest of a value over the points, if each point has a kink of its own."""
        return call(PEAK, value) if self.is_at_points else value


class Model:
    """A study's model on its sample points. Points of weight 0 are left out.

    Its unknowns, here and in every stage, are those of `centring`.

    Attributes:
        size, points: the number of unknowns, and of the points that are `used`.
        plain: the model at those points.
        value: the same times the root of the weights, in functions that vectorise.
        linear, nonlinear: the unknowns that the model is linear in at once, and the others.
        is_homogeneous: whether scaling the linear unknowns scales the whole model.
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

    def _on_points(self, columns: Mapping[str, np.ndarray]) -> Expr:
        """Return the formula with these sample points in it, and its constant parts worked out."""
        leaves = {name: column(values) for name, values in columns.items()}
        return precomputed(unroll_powers(substitute([self.centring.model], leaves)))[0]

    def _singular_points(self, model: Expr, x: np.ndarray) -> np.ndarray:
        """Return, for each point, whether the model or a slope is not finite there at x."""
        model = _in_exponentials(model)
        values = self.evaluated([model, *gradient(model, self.names)], x[:, None])
        return ~np.isfinite(values).all(axis=(0, 2))

    def _with_limits_at_singular_points(self) -> Expr:
        """Return the model on its points, with its limit where the formula has no slope."""
        columns, start = self.centring.columns, self.starts[0]
        model = self._on_points(columns)
        # Look just off the start, with the nudge that leaves the fewest singular points.
        nudged = start + _NUDGES[:, None] * np.where(start, start, 1)
        x = min(nudged, key=lambda each: self._singular_points(model, each).sum())
        is_singular = self._singular_points(model, x)
        if 0 < is_singular.sum() <= min(_MOST_SINGULAR, self.points - 1):
            # The formula is still computed at a singular point, so it is given a regular one there.
            regular = np.where(is_singular, is_singular.argmin(), np.arange(self.points))
            model = self._on_points({name: values[regular] for name, values in columns.items()})
            unknowns = dict(zip(self.names, x, strict=True))
            # At each singular point, the limit then takes the place of that value.
            for place in np.flatnonzero(is_singular):
                point = {name: values[place] for name, values in columns.items()}
                limit = at_one_point(self.centring.model, point, unknowns)
                model = select(is_set(column(np.arange(self.points) == place)), limit, model)
            model = unroll_powers([model])[0]
            is_singular = self._singular_points(model, x)
        if is_singular.any():
            place = is_singular.argmax()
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
        """Return the roots' values by root, point and curve. `x` has a row for each unknown."""
        shape = self.points, x.shape[1]
        values = Function(roots, unrolls=False)(dict(zip(self.names, x, strict=True)))
        return np.array([np.broadcast_to(each, shape) for each in values])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the unweighted curves of the columns of `x`, with a row for each point."""
        return self.evaluated([self.plain], x)[0]

    @np.errstate(all="ignore")
    def between(self, columns: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
        """Return the unweighted curves of the columns of `x`, at other sample points."""
        inputs = {name: values[:, None] for name, values in columns.items()}
        inputs |= zip(self.names, self.centring.uncentred(x), strict=True)
        return Function([self.curves.model])(inputs)[0]

    def clipped(self, x: np.ndarray) -> np.ndarray:
        """Return the columns of `x`, each moved to the nearest point within the limits."""
        return np.clip(x.T, self.curves.lower, self.curves.upper).T

    def _terms(self, expr: Expr) -> Terms:
        """Return an expression as a sum of terms. The sums in the model itself stay whole."""
        return self._algebra.terms(unroll_powers([expr])[0], set(walk([self.value])))

    @cached_property
    def slopes(self) -> list[Expr]:
        """The derivative of `value` by each unknown."""
        return [written(self._terms(each)) for each in gradient(self.value, self.names)]

    @cached_property
    def fixed_shapes(self) -> dict[int, np.ndarray]:
        """The slopes that are the same for every curve, such as an offset's, by unknown."""
        slopes = precomputed(self.slopes)
        return {
            i: np.broadcast_to(values_of(slopes[i]), self.points)
            for i in self.linear
            if slopes[i].op in (NUMBER, TABLE)
        }

    @cached_property
    def _sums(self) -> Sums:
        """The sums in the unknowns' own symbols, with all that it can outside the loops."""
        residual = Y - self.value
        # Each slope as a coefficient, and the factors that vary from point to point.
        parts: list[tuple[Factors, Expr]] = []
        for terms in map(self._terms, self.slopes):
            if len(terms) == 1:
                parts += terms.items()
            else:
                parts.append(((written(terms),), ONE))
        totals: dict[Factors, Expr] = {(): number(self.points)}

        def inner(left: Factors, right: Factors) -> Expr:
            """Return the sum of a product over the points. Equal products share one sum."""
            summed = call(TOTAL, product(left) * product(right))
            return totals.setdefault(self._algebra.merged(left, right), summed)

        def with_residual(terms: Terms) -> Expr:
            """Return the sum of the residual times these terms."""
            return sum((c * call(TOTAL, residual * product(f)) for f, c in terms.items()), ZERO)

        # The coefficients a and b are the same at every point, so they multiply the finished sum.
        gram = [
            [a * b * inner(left, right) for right, b in parts[: i + 1]]
            for i, (left, a) in enumerate(parts)
        ]
        # Half the Hessian of r'r is J'J, less the sum of r times the model's second derivatives.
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
        """Return the roots with `x` in place of the unknowns."""
        return replaced(roots, dict(zip(map(symbol, self.names), x, strict=True)))

    def sums(self, x: Sequence[Expr]) -> Sums:
        """Return the sums of the curve `Y` at the point x."""
        return Sums.of(self._at(x, self._sums.flat), self.size)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether the model has a kink that moves with the unknowns."""
        return bool(self.kinks([symbol(name) for name in self.names]))

    def kinks(self, x: Sequence[Expr]) -> list[Kink]:
        """Return the kinks that move with the unknowns, at the point x."""
        varying = dependents([self.value], map(symbol, self.names))
        found = []
        for node in walk([self.value]):
            sides = node.args[:2]  # that are compared; `abs` and `sign` compare theirs with 0
            if node.op not in _KINKED or varying.isdisjoint(sides):
                continue
            if np.isnan(node.args[-1].value):  # the model only ends there
                continue
            gap = sides[0] - sum(sides[1:], ZERO)
            slopes = [written(self._terms(each)) for each in gradient(gap, self.names)]
            is_at_points = any(part.op == TABLE for part in walk([gap]))
            found.append(Kink(self._at(x, [gap])[0], self._at(x, slopes), is_at_points))
        return found


def _in_exponentials(model: Expr) -> Expr:
    """Return the model with powers and the like written in the functions that vectorise."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and not (args[1].op == NUMBER and args[1].value.is_integer()):
            if args[1].op == NUMBER and abs(args[1].value) == 0.5:
                return call("sqrt", args[0]) if args[1].value > 0 else ONE / call("sqrt", args[0])
            return call("exp", args[1] * call("log", args[0]))
        if node.op in ("log10", "log2", "normcdf", "hypot", "tan", "cosh"):
            rewrite = OPERATORS[node.op].definition or OPERATORS[node.op].expansion
            assert rewrite
            return rewrite(*args)
        return call(node.op, *args) if args else node

    return precomputed(fold([model], visit))[0]
