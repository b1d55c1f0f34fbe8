"""What a fit minimises, with the sums over a curve's points that a step needs.

The model is a formula in the unknowns x1, x2, ... and in the symbols of `leaves.py`. Nothing here
looks at any data, so the same objective serves a study and a call of `curve_fit`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import unroll_powers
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
    symbol,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.conditions import at_least, greater, is_not_nan, only_if
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE, FILTERS, TAIL, even_grid
from stepsmith._goals.fitter.algorithm.leaves import (
    Y,
    is_at_points,
    state_row,
    unknown_symbols,
    values_of,
)
from stepsmith._goals.fitter.algorithm.likelihoods import Likelihood, Point
from stepsmith._goals.fitter.algorithm.linearity import linear_unknowns
from stepsmith._goals.fitter.algorithm.matrices import Matrix
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import PEAK, TOTAL, precomputed
from stepsmith._goals.fitter.algorithm.terms import Algebra, Factors, Terms, product, written

_KINKED = ("abs", "sign", "max", "min", "choose")
_TINY = 1e-290  # keeps a point that lies exactly on a kink from dividing by 0
Grids = Mapping[Expr, tuple[Expr, Expr]]  # each evenly spaced column's first value and its spacing
_Term = tuple[Factors, Expr]  # the factors that vary from point to point, and their coefficient


@dataclass(frozen=True)
class Sums:
    """The sums over a curve's points at one point of the unknowns.

    `guard/curve.py` says what each is. `residual` is no sum, but the likelihood's at each point.
    """

    rss: Expr
    descent: list[Expr]
    gram: Matrix
    hessian: Matrix
    bend: list[Expr]
    nearness: list[Expr]
    information: Expr
    dispersion: Expr
    residual: Expr

    def at(self, values: Mapping[Expr, Expr]) -> "Sums":
        """Return the sums with these values in place of some symbols."""
        parts = [getattr(self, each.name) for each in fields(self)]
        new = iter(replaced(_flat(parts), values))

        def rebuilt(part: object) -> object:
            return [*map(rebuilt, part)] if isinstance(part, list) else next(new)

        return Sums(*map(rebuilt, parts))  # type: ignore[arg-type]


def _flat(part: Expr | Iterable[object]) -> list[Expr]:
    """Return the expressions in lists that may be nested."""
    if isinstance(part, Expr):
        return [part]
    return [entry for each in part for entry in _flat(each)]  # type: ignore[arg-type]


class Objective:
    """A model under a likelihood.

    Args:
        formula: the model.
        size: the number of unknowns.
        points: the number of points.
        likelihood: the kind of noise.
        weight: 1/sigma^2 at each point.
        omits_gaps: whether a point that is NaN is left out. Otherwise it makes its curve bad data.
        guards_slopes: whether the formula may lack a slope at some point, as `Algebra` explains.
        grids: the columns that are evenly spaced.

    Attributes:
        value: the model, in functions that vectorise.
        linear, nonlinear: the unknowns that the model is linear in at once, and the others.
        is_homogeneous: whether scaling the linear unknowns scales the whole model.
    """

    def __init__(
        self,
        formula: Expr,
        size: int,
        points: int,
        likelihood: Likelihood,
        weight: Expr = ONE,
        omits_gaps: bool = False,
        guards_slopes: bool = False,
        grids: Grids | None = None,
    ) -> None:
        self.size, self.points, self.unknowns = size, points, unknown_symbols(size)
        self.likelihood, self.weight, self.omits_gaps = likelihood, weight, omits_gaps
        self._algebra, self._grids = Algebra(guards_slopes), grids or {}
        self._totals: dict[tuple[Expr, Factors], Expr] = {}
        self._filter_gradient = cache(self._new_filter_gradient)
        plain = _in_exponentials(precomputed(unroll_powers([formula]))[0])
        self.value = written(self._algebra.terms(fold([plain], self._with_simple_filters)[0]))
        self._own_nodes = set(walk([self.value]))
        self.linear, self.is_homogeneous = linear_unknowns(
            self.value, [x.name for x in self.unknowns]
        )
        self.nonlinear = [k for k in range(size) if k not in self.linear]

    def planned(self, layout: Plan) -> Plan:
        """Return a plan with the sizes of `layout`, and with what this objective says of itself."""
        return replace(
            layout,
            linear=tuple(k in self.linear for k in range(self.size)),
            is_scaled=self.is_homogeneous and self.likelihood.is_scale_free,
            has_kinks=self.has_kinks,
        )

    @property
    def has_filters(self) -> bool:
        """Whether the model mixes its points."""
        return any(node.op in FILTERS for node in self._own_nodes)

    @property
    def count(self) -> Expr:
        """The number of points that are not missing."""
        return state_row("COUNT") if self.omits_gaps else number(self.points)

    def present(self, value: Expr, y: Expr = Y) -> Expr:
        """Return the value at a point, or 0 if that is missing from the curve `y`."""
        return only_if(is_not_nan(y), value) if self.omits_gaps else value

    def total(self, value: Expr, y: Expr = Y) -> Expr:
        """Return the sum of a value over the points that are not missing from the curve `y`."""
        return self._summed(self.present(value, y))

    def _summed(self, value: Expr) -> Expr:
        """Return the sum of a value over all the points."""
        return call(TOTAL, value) if _differs_by_point(value) else value * self.points

    def _with_simple_filters(self, node: Expr, args: list[Expr]) -> Expr:
        """Rebuild a node. A convolution becomes a sum of filters, with coefficients outside."""
        if node.op == CONVOLVE:
            return self._convolution(*args)
        return call(node.op, *args) if args else node

    def _convolution(self, a: Expr, b: Expr) -> Expr:
        """Return a convolution term by term, so that the slopes can share its filters."""
        value = ZERO
        for left, first in self._algebra.terms(a, ()).items():
            for right, second in self._algebra.terms(b, ()).items():
                filtered = self._with_exponential(left, right) or self._with_exponential(
                    right, left
                )
                value += (
                    first * second * (filtered or call(CONVOLVE, product(left), product(right)))
                )
        return value

    def _with_exponential(self, signal: Factors, kernel: Factors) -> Expr | None:
        """Return a convolution as a tail, or None unless the kernel is exp of an even grid."""
        if any(factor.op != "exp" for factor in kernel):
            return None
        first, step = ZERO, ZERO
        for factor in kernel:
            for varying, coefficient in self._algebra.terms(factor.args[0], ()).items():
                grid = self._grid(product(varying)) if varying else (ONE, ZERO)
                if grid is None:
                    return None
                first, step = first + coefficient * grid[0], step + coefficient * grid[1]
        given = product(signal)
        tail = call(TAIL, given, call("exp", step))
        return (ONE if first is ZERO else call("exp", first)) * (given + tail)

    def _grid(self, column: Expr) -> tuple[Expr, Expr] | None:
        """Return a column's first value and its spacing, or None if it is not evenly spaced."""
        if column.op == TABLE and (grid := even_grid(values_of(column))):
            return number(grid[0]), number(grid[1])
        return self._grids.get(column)

    def _gradient(self, expr: Expr) -> list[Expr]:
        """Return the derivative by each unknown, through any filters too."""
        inner = [node for node in walk([expr]) if node.op in FILTERS]
        places = {node: symbol(f"filter{k}") for k, node in enumerate(inner)}
        names = [each.name for each in (*self.unknowns, *places.values())]
        partials = gradient(replaced([expr], places)[0], names)
        partials = replaced(partials, {place: node for node, place in places.items()})
        slopes = partials[: self.size]
        for node, partial in zip(inner, partials[self.size :], strict=True):
            if partial is not ZERO:
                pairs = zip(slopes, self._filter_gradient(node), strict=True)
                slopes = [slope + partial * own for slope, own in pairs]
        return slopes

    def _new_filter_gradient(self, node: Expr) -> list[Expr]:
        """Return a filter's derivatives. Both filters are linear in their first input."""
        a, b = node.args

        def filtered(slope: Expr, other: Expr) -> Expr:
            terms = self._algebra.guarded(self._terms(slope)).items()
            return sum((c * call(node.op, product(f), other) for f, c in terms), ZERO)

        if node.op == CONVOLVE:
            pairs = zip(self._gradient(a), self._gradient(b), strict=True)
            return [filtered(of_a, b) + filtered(of_b, a) for of_a, of_b in pairs]
        # The ratio b is exp(step). By the step, a term q^d of a tail has the derivative d q^d.
        by_step = node + call(TAIL, node, b)
        pairs = zip(self._gradient(a), self._gradient(b.args[0] if b.args else ZERO), strict=True)
        return [filtered(of_a, b) + of_step * by_step for of_a, of_step in pairs]

    def _terms(self, expr: Expr) -> Terms:
        """Return an expression as a sum of terms. The sums in the model itself stay whole."""
        return self._algebra.terms(unroll_powers([expr])[0], self._own_nodes)

    @cached_property
    def _plain_slopes(self) -> list[Expr]:
        """The derivative of the model by each unknown, with no guard, to be differentiated."""
        return [written(self._terms(each)) for each in self._gradient(self.value)]

    @cached_property
    def slopes(self) -> list[Expr]:
        """The derivative of the model by each unknown."""
        return [written(self._algebra.guarded(self._terms(each))) for each in self._plain_slopes]

    @cached_property
    def _second_slopes(self) -> list[list[Terms]]:
        """The lower triangle of the model's second derivatives."""
        return [
            [self._algebra.guarded(self._terms(each)) for each in self._gradient(slope)[: i + 1]]
            for i, slope in enumerate(self._plain_slopes)
        ]

    def second_slope(self, i: int, k: int) -> Expr:
        """Return the model's derivative by unknown i, and then by k, which is no later."""
        return written(self._second_slopes[i][k])

    @cached_property
    def point(self) -> Point:
        """What one point of the curve `Y` adds to the fit."""
        return self.likelihood.point(Y, self.value, self.weight)

    @cached_property
    def _slope_terms(self) -> list[_Term]:
        """The model's slope by each unknown, as one term."""
        return [_in_one_term(self._algebra.guarded(self._terms(s))) for s in self._plain_slopes]

    def _inner(self, weight: Expr, left: _Term, right: _Term) -> Expr:
        """Return the weighted sum of a product of two terms. Equal products share one sum."""
        term = self.present(weight) * product(left[0]) * product(right[0])
        key = weight, self._algebra.merged(left[0], right[0])
        return left[1] * right[1] * self._totals.setdefault(key, self._summed(term))

    def _gram(self, weight: Expr) -> Matrix:
        """Return the lower triangle of J' diag(weight) J."""
        terms = self._slope_terms
        return [[self._inner(weight, a, b) for b in terms[: i + 1]] for i, a in enumerate(terms)]

    def gram_entries(self, weight: Expr, x: Sequence[Expr]) -> list[Expr]:
        """Return the lower triangle of J' diag(weight) J at the point x, row after row."""
        return replaced(_flat(self._gram(weight)), dict(zip(self.unknowns, x, strict=True)))

    @cached_property
    def _sums(self) -> Sums:
        """The sums in the unknowns' own symbols. Factors that all points share stand outside."""
        point = self.point
        score = self.present(point.score)

        def with_score(terms: Terms) -> Expr:
            """Return the sum of the score times these terms."""
            return sum((c * self._summed(score * product(f)) for f, c in terms.items()), ZERO)

        gram, curved = self._gram(point.information), self._gram(point.curvature)
        # Half the Hessian is J'(curvature)J, less the score times the model's second derivatives.
        hessian = [
            [entry - with_score(second) for entry, second in zip(*rows, strict=True)]
            for rows in zip(curved, self._second_slopes, strict=True)
        ]
        bends = [_in_one_term(row[-1]) for row in self._second_slopes]
        spare, unit = self.count - self.size, state_row("UNIT")
        return Sums(
            rss=self.total(point.deviance),
            descent=[with_score(dict([part])) for part in self._slope_terms],
            gram=gram,
            hessian=hessian,
            bend=[self._inner(point.information, each, each) for each in bends],
            nearness=self._nearness(),
            information=self._inner(point.information, ((), ONE), ((), ONE)),
            dispersion=self.likelihood.dispersion(point, self.weight, self.total, spare, unit),
            residual=self.present(point.residual),
        )

    def sums(self, x: Sequence[Expr]) -> Sums:
        """Return the sums of the curve `Y` at the point x."""
        return self._sums.at(dict(zip(self.unknowns, x, strict=True)))

    @cached_property
    def _gaps(self) -> list[Expr]:
        """For each kink that moves with the unknowns, what is 0 at it: t - t0, for abs(t - t0).

        A kink is a place where the model or its slope is discontinuous.
        """
        varying, gaps = dependents([self.value], self.unknowns), []
        for node in walk([self.value]):
            sides = node.args[:2]  # that are compared; `abs` and `sign` compare theirs with 0
            is_kink = node.op in _KINKED and not varying.isdisjoint(sides)
            if is_kink and not np.isnan(node.args[-1].value):  # at a NaN the model only ends
                gaps.append(sides[0] - sum(sides[1:], ZERO))
        return gaps

    @property
    def has_kinks(self) -> bool:
        """Whether the model has a kink that moves with the unknowns."""
        return bool(self._gaps)

    def _nearness(self) -> list[Expr]:
        """Return one over the squared distance to the nearest kink, along each unknown."""
        nearness = [ZERO] * self.size
        for gap in self._gaps:
            differs = _differs_by_point(gap)
            for k, slope in enumerate(self._gradient(gap)):
                if slope is not ZERO:
                    own = slope * slope * (ONE / (gap * gap + _TINY))
                    own = only_if(greater(own, 0), own)  # a slope that is NaN is absorbed
                    nearness[k] = at_least(
                        call(PEAK, self.present(own)) if differs else own, nearness[k]
                    )
        return nearness


def _in_one_term(terms: Terms) -> _Term:
    """Return a sum of terms as one term."""
    return next(iter(terms.items())) if len(terms) == 1 else ((written(terms),), ONE)


def _differs_by_point(value: Expr) -> bool:
    """Return whether an expression holds anything that has a number for each point."""
    return any(is_at_points(node) or node.op in FILTERS for node in walk([value]))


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
