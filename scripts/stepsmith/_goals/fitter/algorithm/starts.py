"""Starts that are computed from the curve: by regression on its features, or from the most alike
of some templates.

What an offset explains is taken out of a curve first, and if the model scales with its linear
unknowns, so is its size. The start then serves curves of any offset and brightness.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.forms import LINEARISED, MOMENTS, PEAK_FEATURE, PROJECTIONS
from stepsmith._goals.fitter.algorithm.network import regress
from stepsmith._goals.fitter.algorithm.stage import (
    AT_PEAK,
    PEAK,
    TOTAL,
    Y,
    at_least,
    at_most,
    column,
    dot,
)
from stepsmith._goals.fitter.algorithm.state import GROUPS, State
from stepsmith._goals.fitter.algorithm.symmetry import angles

Evaluate = Callable[[Sequence[Expr]], np.ndarray]  # on the tuning curves: a row an expression
_MOST_PROJECTIONS, _MOST_FOR_TEMPLATES = 24, 32
_ABOVE_NOISE = 3.0  # times the variance that is left in each direction by the noise
_LOST_ENERGY = 3e-4
_FLOOR = 0.02  # of a curve's largest value, for its logarithm
_NEGATED = 0.8  # a template matches upside down too, but one that stands upright is preferred
_BEYOND = 0.25  # of an unknown's range, by which a regression may leave it
_GROUP_TEMPLATES = 96
_CLUSTERING_ROUNDS = 8
_FAINT = 0.3  # a template that is so much fainter than its source lies outside the points
_DIGITS = 4  # of a template's numbers, which keeps the files short


def _principal(curves: np.ndarray, noise: np.ndarray | None, most: int) -> np.ndarray:
    """The directions, as rows, in which the curves differ by more than their noise."""
    energies, directions = np.linalg.eigh(curves @ curves.T)
    energies, directions = energies[::-1], directions.T[::-1]
    if noise is None:
        is_kept = energies[::-1].cumsum()[::-1] > _LOST_ENERGY * energies.sum()
    else:
        floor = max(_ABOVE_NOISE * float((noise**2).sum()) / len(noise), 1e-10 * energies[0])
        is_kept = energies > floor
    kept = directions[: np.clip(is_kept.sum(), 2, most)]
    return kept * np.sign(kept[np.arange(len(kept)), np.abs(kept).argmax(axis=1)])[:, None]


def _clusters(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Lloyd's k-means on rows: each row's cluster, and the row nearest to each centre."""
    centres = points[np.arange(count) % len(points)].copy()
    for _ in range(_CLUSTERING_ROUNDS):
        distances = (centres**2).sum(axis=1) - 2 * points @ centres.T
        labels = distances.argmin(axis=1)
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels, (distances + (points**2).sum(axis=1)[:, None]).argmin(axis=0)


def _rounded(values: np.ndarray) -> np.ndarray:
    return values.round(_DIGITS - int(np.ceil(np.log10(np.abs(values).max() + 1e-30))))


def _projected(directions: np.ndarray, curve: Expr = Y) -> list[Expr]:
    return [call(TOTAL, column(direction) * curve) for direction in directions]


class Starts:
    """`y` are the scaled, weighted tuning curves, and `x` their fits."""

    def __init__(self, state: State, y: np.ndarray, x: np.ndarray, evaluate: Evaluate) -> None:
        self.state, self.model, self.y, self.x, self.evaluate = state, state.model, y, x, evaluate
        shapes = self.model.fixed_shapes
        self._shapes = np.zeros((self.model.points, self.model.size))
        self._shapes[:, [*shapes]] = np.array([*shapes.values()]).T.reshape(len(y), len(shapes))
        self._to_offsets = np.linalg.pinv(self._shapes)
        self._offsets = [
            _projected(row[None])[0] if i in shapes else ZERO
            for i, row in enumerate(self._to_offsets)
        ]

    def given(self, index: int = 0) -> list[Expr]:
        return [self.state.in_units(i, value) for i, value in enumerate(self.model.starts[index])]

    def _without_offsets(self, y: np.ndarray) -> np.ndarray:
        return y - self._shapes @ (self._to_offsets @ y)

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm(self._without_offsets(y), axis=0) + 1e-30
        return sizes if self.model.is_homogeneous else np.ones(y.shape[1])

    def _curves(self, x: np.ndarray) -> np.ndarray:
        return self.model(x) * self.model.root_weights[:, None]

    @cached_property
    def _directions(self) -> np.ndarray:
        sizes, noise = self._sizes(self.y), self.y - self._curves(self.x)
        return _principal(self._without_offsets(self.y) / sizes, noise / sizes, _MOST_PROJECTIONS)

    def _features(self, kinds: Collection[str]) -> tuple[list[Expr], Expr]:
        """And the curve's size, which they do not depend on."""
        size, features = self.state.row("SWING"), list[Expr]()
        top, bottom = call(PEAK, Y), -call(PEAK, -Y)
        places = [values[self.model.used] for values in self.model.curves.columns.values()]
        centred = [column((v - v.mean()) / v.std()) for v in places if v.std() > 0]
        if PROJECTIONS in kinds:
            features = _projected(self._directions)
            size = call("sqrt", dot(features, features))
        size = size if self.model.is_homogeneous else ONE
        features = [each * (ONE / size) for each in features]
        if PEAK_FEATURE in kinds:
            features += [call(AT_PEAK, Y, place) for place in centred]
            features.append((top - bottom) * (ONE / size))
        if MOMENTS in kinds:
            height = (Y - bottom) * (ONE / (top - bottom))
            weight = height * height * (height * height)
            mass = call(TOTAL, weight)
            features.append(mass)
            for place in centred:
                mean, square = (
                    call(TOTAL, weight * p) * (ONE / mass) for p in (place, place * place)
                )
                features += [mean, square - mean * mean]
        if LINEARISED in kinds:
            features += self._of_logarithms(at_least(top, -bottom), size)
        return features, size

    def _of_logarithms(self, level: Expr, size: Expr) -> list[Expr]:
        """Where the model's logarithm is linear in its unknowns, these give that linear fit."""
        levels = np.abs(self.y).max(axis=0)
        noisy, fitted = (
            np.log(np.maximum(np.abs(each) / levels, _FLOOR))
            for each in (self.y, self._curves(self.x))
        )
        directions = _principal(noisy, noisy - fitted, _MOST_PROJECTIONS // 2)
        logarithm = call("log", at_least(call("abs", Y) * (ONE / level), _FLOOR))
        return [*_projected(directions, logarithm), level * (ONE / size)]

    @cached_property
    def _angles(self) -> list[int]:
        """The unknowns of period 2 pi that go far round it. A regression cannot follow the seam."""
        low, high = self.state.scales.low, self.state.scales.high
        return [i for i in angles(self.model, self.x) if high[i] - low[i] > np.pi]

    def _suits_logarithm(self, i: int, features: np.ndarray) -> bool:
        """Whether a linear regression then misses by less: so for a rate, but not for a place."""
        if i in self.model.linear or not self.state.scales.is_wide(i):
            return False
        sizes, features = np.abs(self.x[i]) + 1e-300, np.nan_to_num(features, posinf=0, neginf=0)
        direct = regress(features, np.array([sizes, np.log(sizes)]), 0).direct
        plain, logarithm = direct[:, :-1] @ features + direct[:, -1:]
        misses = plain / sizes - 1, logarithm - np.log(sizes)
        return bool(np.median(np.abs(misses[1])) < np.median(np.abs(misses[0])))

    def _targets(self, i: int, sizes: np.ndarray, is_logged: bool) -> list[np.ndarray]:
        """What is regressed for an unknown. `_from_targets` undoes it."""
        if i in self.model.linear:
            return [(self.x[i] - self._to_offsets[i] @ self.y) / sizes]
        if i in self._angles:
            angle = self.x[i] - self.state.scales.middle(i)
            return [np.cos(angle), np.sin(angle)]
        return [np.log(np.abs(self.x[i]) + 1e-300) if is_logged else self.x[i]]

    def _from_targets(self, i: int, values: Sequence[Expr], size: Expr, is_logged: bool) -> Expr:
        scales = self.state.scales
        if i in self.model.linear:
            return values[0] * size + self._offsets[i]
        if i in self._angles:
            half = call("atan", values[1] / (call("sqrt", dot(values, values)) + values[0]))
            return half * 2 + scales.middle(i)
        return call("exp", values[0]) * np.sign(scales.low[i]) if is_logged else values[0]

    def regressed(self, kinds: Collection[str], width: int) -> list[Expr]:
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
        inputs, outputs = [*features, ONE], []
        active = at_least(dot(inputs, map(column, found.inner.T)), 0) if width else ZERO
        for direct, outer, least, most in zip(found.direct, found.outer, low, high, strict=True):
            value = dot(inputs, direct.tolist())
            value += call(TOTAL, column(outer) * (active * active)) if width else ZERO
            outputs.append(at_least(at_most(value, most), least))
        left = iter(outputs)
        start = [
            self._from_targets(i, [next(left) for _ in own], size, logged[i])
            for i, own in enumerate(parts)
        ]
        return self.state.clipped(start)

    def _matched(self, groups: Sequence[np.ndarray]) -> list[Expr]:
        """For each group of unknowns, those whose curve is most like this one."""
        curves = [self._curves(x) for x in groups]
        shapes = [self._without_offsets(y) / self._sizes(y) for y in curves]
        directions = _principal(np.hstack(shapes), None, _MOST_FOR_TEMPLATES).round(_DIGITS + 1)
        projections, found = _projected(directions), []
        for x, y, shape in zip(groups, curves, shapes, strict=True):
            templates, own = _rounded(directions @ shape), x - self._to_offsets @ y
            own[self.model.linear] /= self._sizes(y)
            size = dot(projections, map(column, templates))
            if self.model.is_homogeneous:
                score = at_least(size, size * -_NEGATED)
            else:
                score, size = size - column((templates**2).sum(axis=0) / 2), ONE
            values = [
                call(AT_PEAK, score, column(row) * (size if i in self.model.linear else ONE))
                + offset
                for i, (row, offset) in enumerate(zip(own, self._offsets, strict=True))
            ]
            found += self.state.clipped(values)
        return found

    def _unlike(self, x: np.ndarray, count: int) -> np.ndarray:
        """So many of these unknowns, with curves that are spread over all of theirs."""
        y = self._curves(x := x[:, : 20 * count])
        return x[:, _clusters((self._without_offsets(y) / self._sizes(y)).T, count)[1]]

    def nearest(self, count: int) -> list[Expr]:
        return self._matched([self._unlike(self.x, count)])

    def restarts(self, usual: np.ndarray, wider: np.ndarray) -> list[Expr]:
        """A template from each region of the nonlinear unknowns, and the study's starts."""
        sizes = [np.ptp(self._without_offsets(self._curves(x)), axis=0) for x in (usual, wider)]
        x = np.where(np.isfinite(sizes[1]) & (sizes[1] > _FAINT * sizes[0]), wider, usual)
        ranks = x[self.model.nonlinear or [0]].argsort(axis=1).argsort(axis=1).T.astype(float)
        labels = _clusters(ranks, GROUPS)[0]
        members = [x[:, labels == k] if (labels == k).any() else x for k in range(GROUPS)]
        matched = self._matched([self._unlike(each, _GROUP_TEMPLATES) for each in members])
        return matched + [value for k in range(len(self.model.starts)) for value in self.given(k)]
