"""A start that keeps inside the band from which the steps meet the error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import Expr, call, number, symbol
from stepsmith._goals.kernel.fitting.features import Survey, in_logarithms
from stepsmith._goals.kernel.fitting.regression import Band, regress
from stepsmith._goals.kernel.fitting.views import View
from stepsmith._goals.kernel.problem import named
from stepsmith._goals.kernel.program.tape import evaluate

_CUT_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_FEWEST_POINTS = 30  # of the survey's, on a piece


@dataclass(frozen=True)
class Cut:
    axis: int
    at: float
    above: "Cut | None" = None
    below: "Cut | None" = None


def best_cuts(survey: Survey, features: Sequence[Expr], count: int) -> Cut | None:
    """The cut whose worse side fits best; each further one divides that side."""
    problem, points = survey.candidates.problem, survey.candidates.view.sample.points

    def divide(rows: np.ndarray, left: int) -> Cut | None:
        options = []
        for axis in range(len(points) if left else 0):
            for at in problem.axes[axis].at(_CUT_SHARES).tolist():
                sides = rows[points[axis, rows] > at], rows[points[axis, rows] <= at]
                if min(map(len, sides)) >= _FEWEST_POINTS:
                    with np.errstate(all="ignore"):
                        misfits = [survey.misfit(features, side) for side in sides]
                    options.append((max(misfits), axis, at, misfits[0] > misfits[1], sides))
        if not options:
            return None
        _, axis, at, above_is_worse, sides = min(options, key=lambda option: option[0])
        inner = divide(sides[0 if above_is_worse else 1], left - 1)
        return Cut(axis, at, inner, None) if above_is_worse else Cut(axis, at, None, inner)

    return divide(np.arange(points.shape[1]), count)


@dataclass(frozen=True)
class Recipe:
    fit: str
    features: tuple[Expr, ...]
    cut: Cut | None


def fitted_start(recipe: Recipe, view: View, band: Band, rows: int, most_terms: int) -> Expr | None:
    points, sign = view.sample.points, 1.0
    if recipe.fit == "power":
        if not (logarithms := in_logarithms(band, view.roots)):
            return None
        band, sign = logarithms
    values = np.array([evaluate(feature, named(points)) for feature in recipe.features])
    if not np.isfinite(values).all():
        return None

    def on(piece: np.ndarray, cut: Cut | None) -> Expr | None:
        if cut is None:
            return regress(
                recipe.features,
                values[:, piece],
                band.take(piece),
                rational=recipe.fit == "ratio",
                rows=rows,
                most_terms=most_terms,
            )
        is_above = points[cut.axis, piece] > cut.at
        above = on(piece[is_above], cut.above)
        below = above and on(piece[~is_above], cut.below)
        parameter = symbol(f"p{cut.axis}")
        return call("choose", parameter, number(cut.at), above, below) if above and below else None

    start = on(np.arange(points.shape[1]), recipe.cut)
    return call("exp", start) * sign if start and recipe.fit == "power" else start
