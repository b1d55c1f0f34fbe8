"""Starts that are computed from the curve itself.

One kind is a regression of the unknowns on features of the curve. The other takes the unknowns of
the *template* that is most like the curve, from a fixed set of the model's own curves.

What an offset explains is taken out of a curve first. If the model scales with its linear unknowns,
so is the curve's size. The start then serves curves of any offset and brightness.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    at_most,
    is_not_nan,
    select,
)
from stepsmith._goals.fitter.algorithm.forms import LINEARISED, MOMENTS, PEAK_FEATURE, PROJECTIONS
from stepsmith._goals.fitter.algorithm.leaves import Y, column, state_row
from stepsmith._goals.fitter.algorithm.network import Regression, regress
from stepsmith._goals.fitter.algorithm.stage import AT_PEAK, PEAK, TOTAL, dot
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._goals.fitter.algorithm.symmetry import angles
from stepsmith._goals.fitter.guard.draws import GROUPS

Evaluate = Callable[[Sequence[Expr]], np.ndarray]  # on the tuning curves: a row an expression
# Each direction that a curve is projected on tells more of it, and costs a sum over its points.
_MOST_PROJECTIONS = 24
_MOST_FOR_TEMPLATES = 32
_ABOVE_NOISE = 3.0  # times the variance that is left in each direction by the noise
_LOST_ENERGY = 3e-4  # the share of the templates' variance that their directions may leave out
_FLOOR = 0.02  # of a curve's largest value, for its logarithm
_NEGATED = 0.8  # a template matches upside down too, but one that stands upright is preferred
_BEYOND = 0.25  # of an unknown's range, by which a regression may leave it
_GROUP_TEMPLATES = 96  # more give a nearer restart, and cost a product with each direction
_CLUSTERING_ROUNDS = 8  # the templates need only be spread out, so k-means need not converge
_FAINT = 0.3  # a template that is so much fainter than its source lies outside the points
_DIGITS = 4  # of a template's numbers, which keeps the files short


def _principal(curves: np.ndarray, noise: np.ndarray | None, most: int) -> np.ndarray:
    """Return, as rows, the principal directions in which the curves differ by more than noise.

    `curves` and `noise` have a column for each curve. Without noise, the directions are those that
    hold nearly all the variance. There are from 2 to `most` of them.
    """
    if len(curves) <= curves.shape[1]:
        energies, directions = np.linalg.eigh(curves @ curves.T)
        energies, directions = energies[::-1], directions.T[::-1]
    else:  # that would take the cube of the number of points
        _, sizes, directions = np.linalg.svd(curves.T, full_matrices=False)
        energies = sizes**2
    if noise is None:
        is_kept = energies[::-1].cumsum()[::-1] > _LOST_ENERGY * energies.sum()
    else:
        floor = max(_ABOVE_NOISE * float((noise**2).sum()) / len(noise), 1e-10 * energies[0])
        is_kept = energies > floor
    kept = directions[: np.clip(is_kept.sum(), 2, most)]
    # An eigenvector's sign is arbitrary. Its largest entry is made positive, on every machine.
    return kept * np.sign(kept[np.arange(len(kept)), np.abs(kept).argmax(axis=1)])[:, None]


def _clusters(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cluster rows by k-means. Return each row's cluster, and the row nearest to each centre."""
    centres = points[np.arange(count) % len(points)].copy()
    for _ in range(_CLUSTERING_ROUNDS):
        distances = (centres**2).sum(axis=1) - 2 * points @ centres.T
        labels = distances.argmin(axis=1)
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels, (distances + (points**2).sum(axis=1)[:, None]).argmin(axis=0)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return the values with _DIGITS digits, counted from the first of the largest."""
    return values.round(_DIGITS - int(np.ceil(np.log10(np.abs(values).max() + 1e-30))))


def _projected(directions: np.ndarray, curve: Expr) -> list[Expr]:
    """Return the inner product of the curve with each row of `directions`."""
    return [call(TOTAL, column(direction) * curve) for direction in directions]


def _moments(height: Expr, coordinates: Sequence[Expr]) -> list[Expr]:
    """Return a curve's mass, and its mean and variance along each coordinate.

    `height` runs from 0 to 1. Its fourth power is the weight, so that noise in the tails counts
    for little.
    """
    weight = height * height * (height * height)
    mass = call(TOTAL, weight)
    moments = [mass]
    for place in coordinates:
        mean = call(TOTAL, weight * place) * (ONE / mass)
        square = call(TOTAL, weight * (place * place)) * (ONE / mass)
        moments += [mean, square - mean * mean]
    return moments


def _predictions(regression: Regression, features: Sequence[Expr]) -> list[Expr]:
    """Return a regression's outputs as expressions. A loop runs over its hidden units."""
    inputs = [*features, ONE]
    outputs = [dot(inputs, weights.tolist()) for weights in regression.direct]
    if not len(regression.inner):
        return outputs
    active = at_least(dot(inputs, map(column, regression.inner.T)), 0)
    return [
        value + call(TOTAL, column(weights) * (active * active))
        for value, weights in zip(outputs, regression.outer, strict=True)
    ]


class Starts:
    """Builds starts for one model, as expressions in the curve.

    Attributes:
        y: the scaled, weighted tuning curves, a column each, with any gaps filled.
        curve: the same for the curve in a lane, as an expression.
        x, inputs: their fits and their other inputs, a column each.
        evaluate: computes expressions on those curves.
    """

    def __init__(
        self, state: State, y: np.ndarray, x: np.ndarray, inputs: np.ndarray, evaluate: Evaluate
    ) -> None:
        self.state, self.model, self.evaluate = state, state.model, evaluate
        self.x, self.inputs = x, inputs
        self.y, self.curve = self._with_gaps_filled(y) if self.model.omits_gaps else (y, Y)
        if (self.model.root_weights != 1).any():
            self.y = self.y * self.model.root_weights[:, None]
            self.curve *= column(self.model.root_weights)
        shapes = self.model.fixed_shapes
        # The offsets are the linear unknowns of fixed shape. `_to_offsets` fits them to a curve.
        self._shapes = np.zeros((self.model.points, self.model.size))
        self._shapes[:, [*shapes]] = np.array([*shapes.values()]).T.reshape(len(y), len(shapes))
        self._to_offsets = np.linalg.pinv(self._shapes)
        self._offsets = [
            _projected(row[None], self.curve)[0] if i in shapes else ZERO
            for i, row in enumerate(self._to_offsets)
        ]

    def _with_gaps_filled(self, y: np.ndarray) -> tuple[np.ndarray, Expr]:
        """Return the curves, and the one in a lane, with the mean curve in place of missing points.

        That is scaled to fit the points that are there. It only has to lead to a start.
        """
        is_present, usual = (
            ~np.isnan(y),
            np.nan_to_num(np.median(self.model(self.x, self.inputs), axis=1)),
        )
        factors = usual @ np.nan_to_num(y) / (usual**2 @ is_present + 1e-300)
        total = self.model.objective.total
        factor = total(column(usual) * Y) / total(column(usual**2))
        curve = select(is_not_nan(Y), Y, column(usual) * factor)
        return np.where(is_present, y, np.outer(usual, factors)), curve

    def given(self, index: int = 0) -> list[Expr]:
        """Return one of the study's own starts. In the first, a curve may bring some values."""
        start = [self.state.in_units(i, value) for i, value in enumerate(self.model.starts[index])]
        if index == 0:
            for i in self.model.own_places("start"):
                start[i] = self.state.rows("START")[i]
        return start

    def _without_offsets(self, y: np.ndarray) -> np.ndarray:
        """Return the curves less the part that the offsets can fit."""
        return y - self._shapes @ (self._to_offsets @ y)

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        """Return the factor by which each curve is divided, which is 1 unless the model scales."""
        sizes = np.linalg.norm(self._without_offsets(y), axis=0) + 1e-30
        return sizes if self.model.is_homogeneous else np.ones(y.shape[1])

    def _curves(self, x: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted curves that the columns of `x` give, by default with usual inputs."""
        return self.model(x, inputs) * self.model.root_weights[:, None]

    @cached_property
    def _directions(self) -> np.ndarray:
        """The principal directions of the tuning curves, without their offsets and sizes."""
        sizes, noise = self._sizes(self.y), self.y - self._curves(self.x, self.inputs)
        return _principal(self._without_offsets(self.y) / sizes, noise / sizes, _MOST_PROJECTIONS)

    def _features(self, kinds: Collection[str]) -> tuple[list[Expr], Expr]:
        """Return the features of these kinds, and the curve's size, which they are free of."""
        size, features = state_row("RANGE"), list[Expr]()
        top, bottom = call(PEAK, self.curve), -call(PEAK, -self.curve)
        places = [values[self.model.used] for values in self.model.curves.columns.values()]
        # Each coordinate of the sample points that varies, scaled to mean 0 and variance 1.
        centred = [column((v - v.mean()) / v.std()) for v in places if v.std() > 0]
        if PROJECTIONS in kinds:
            features = _projected(self._directions, self.curve)
            # The length of the projections then replaces the curve's range as its size.
            size = call("sqrt", dot(features, features))
        if not self.model.is_homogeneous:
            size = ONE
        features = [each * (ONE / size) for each in features]
        if PEAK_FEATURE in kinds:
            # Where the largest point lies, and how far it rises above the least.
            features += [call(AT_PEAK, self.curve, place) for place in centred]
            features.append((top - bottom) * (ONE / size))
        if MOMENTS in kinds:
            features += _moments((self.curve - bottom) * (ONE / (top - bottom)), centred)
        if LINEARISED in kinds:
            features += self._of_logarithms(at_least(top, -bottom), size)
        return [*features, *self.state.known_features], size

    def _of_logarithms(self, level: Expr, size: Expr) -> list[Expr]:
        """Return projections of the curve's logarithm, and its largest size `level` as a feature.

        Where the model's logarithm is linear in its unknowns, as a decay's is, these give that
        linear fit.
        """
        levels = np.abs(self.y).max(axis=0)
        noisy, fitted = (
            np.log(np.maximum(np.abs(each) / levels, _FLOOR))
            for each in (self.y, self._curves(self.x, self.inputs))
        )
        directions = _principal(noisy, noisy - fitted, _MOST_PROJECTIONS // 2)
        logarithm = call("log", at_least(call("abs", self.curve) * (ONE / level), _FLOOR))
        return [*_projected(directions, logarithm), level * (ONE / size)]

    @cached_property
    def _angles(self) -> list[int]:
        """The unknowns of period 2 pi that go far round it. A regression would miss the seam."""
        low, high = self.state.scales.low, self.state.scales.high
        return [i for i in angles(self.model, self.x) if high[i] - low[i] > np.pi]

    def _suits_logarithm(self, i: int, features: np.ndarray) -> bool:
        """Return whether a linear regression predicts unknown i better through its logarithm.

        That is so for a rate, but not for a place.
        """
        if i in self.model.linear or not self.state.scales.is_wide(i):
            return False
        sizes, features = np.abs(self.x[i]) + 1e-300, np.nan_to_num(features, posinf=0, neginf=0)
        direct = regress(features, np.array([sizes, np.log(sizes)]), 0).direct
        plain, logarithm = direct[:, :-1] @ features + direct[:, -1:]
        misses = plain / sizes - 1, logarithm - np.log(sizes)
        return bool(np.median(np.abs(misses[1])) < np.median(np.abs(misses[0])))

    def _targets(self, i: int, sizes: np.ndarray, is_logged: bool) -> list[np.ndarray]:
        """Return what is regressed for unknown i, with an entry for each tuning curve.

        That is a linear unknown over the curve's size, an angle's cosine and sine, or else the
        unknown or its logarithm.
        """
        if i in self.model.linear:
            return [(self.x[i] - self._to_offsets[i] @ self.y) / sizes]
        if i in self._angles:
            angle = self.x[i] - self.state.scales.middle(i)
            return [np.cos(angle), np.sin(angle)]
        return [np.log(np.abs(self.x[i]) + 1e-300) if is_logged else self.x[i]]

    def _from_targets(self, i: int, values: Sequence[Expr], size: Expr, is_logged: bool) -> Expr:
        """Return unknown i from the predicted values of its `_targets`."""
        scales = self.state.scales
        if i in self.model.linear:
            return values[0] * size + self._offsets[i]
        if i in self._angles:
            # This is atan2, by the half angle, in functions that vectorise.
            half = call("atan", values[1] / (call("sqrt", dot(values, values)) + values[0]))
            return half * 2 + scales.middle(i)
        return call("exp", values[0]) * np.sign(scales.low[i]) if is_logged else values[0]

    def regressed(self, kinds: Collection[str], width: int) -> list[Expr]:
        """Return the start that is regressed on features of these kinds, with `width` hidden units.

        Each prediction is kept near the range that it had on the tuning curves.
        """
        features, size = self._features(kinds)
        *values, sizes = self.evaluate([*features, size])
        logged = [self._suits_logarithm(i, np.array(values)) for i in range(self.model.size)]
        parts = [self._targets(i, sizes, is_logged) for i, is_logged in enumerate(logged)]
        targets = np.vstack(parts)
        is_finite = np.isfinite([*values, *targets]).all(axis=0)
        targets = targets[:, is_finite]
        low, high = np.quantile(targets, [0.002, 0.998], axis=1)
        low, high = low - _BEYOND * (high - low), high + _BEYOND * (high - low)
        found = regress(np.array(values)[:, is_finite], np.clip(targets.T, low, high).T, width)
        outputs = [
            at_least(at_most(value, most), least)
            for value, least, most in zip(_predictions(found, features), low, high, strict=True)
        ]
        left = iter(outputs)
        start = [
            self._from_targets(i, [next(left) for _ in own], size, logged[i])
            for i, own in enumerate(parts)
        ]
        return self.state.clipped(start)

    def _matched(self, groups: Sequence[np.ndarray]) -> list[Expr]:
        """Return, for each group of templates in turn, the unknowns of the one most like the curve.

        A group has a column of unknowns for each template. The linear unknowns are scaled to the
        curve.
        """
        curves = [self._curves(x) for x in groups]
        shapes = [self._without_offsets(y) / self._sizes(y) for y in curves]
        directions = _principal(np.hstack(shapes), None, _MOST_FOR_TEMPLATES).round(_DIGITS + 1)
        projections, found = _projected(directions, self.curve), []
        for x, y, shape in zip(groups, curves, shapes, strict=True):
            templates, own = _rounded(directions @ shape), x - self._to_offsets @ y
            own[self.model.linear] /= self._sizes(y)
            overlap = dot(projections, map(column, templates))
            if self.model.is_homogeneous:  # a template has length 1, so this is its best factor
                score, size = at_least(overlap, overlap * -_NEGATED), overlap
            else:  # the score is largest where the distance is least
                score, size = overlap - column((templates**2).sum(axis=0) / 2), ONE
            values = [
                call(AT_PEAK, score, column(row) * (size if i in self.model.linear else ONE))
                + offset
                for i, (row, offset) in enumerate(zip(own, self._offsets, strict=True))
            ]
            found += self.state.clipped(values)
        return found

    def _spread_out(self, x: np.ndarray, count: int) -> np.ndarray:
        """Return `count` columns of `x` whose curves stand for all the others'."""
        x = x[:, : 20 * count]
        y = self._curves(x)
        return x[:, _clusters((self._without_offsets(y) / self._sizes(y)).T, count)[1]]

    def nearest(self, count: int) -> list[Expr]:
        """Return the start from the most alike of `count` templates."""
        return self._matched([self._spread_out(self.x, count)])

    def restarts(self, usual: np.ndarray, wider: np.ndarray) -> list[Expr]:
        """Return the restarts in one list: a template from each group, and the study's starts.

        The groups are regions of the nonlinear unknowns. The templates are the columns of `wider`,
        which reach beyond the tuning curves. One whose curve has left the sample points gives way
        to its column of `usual`.
        """
        sizes = [np.ptp(self._without_offsets(self._curves(x)), axis=0) for x in (usual, wider)]
        x = np.where(np.isfinite(sizes[1]) & (sizes[1] > _FAINT * sizes[0]), wider, usual)
        ranks = x[self.model.nonlinear or [0]].argsort(axis=1).argsort(axis=1).T.astype(float)
        labels = _clusters(ranks, GROUPS)[0]
        members = [x[:, labels == k] if (labels == k).any() else x for k in range(GROUPS)]
        matched = self._matched([self._spread_out(each, _GROUP_TEMPLATES) for each in members])
        return matched + [value for k in range(len(self.model.starts)) for value in self.given(k)]
