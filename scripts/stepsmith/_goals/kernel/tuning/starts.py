"""A start that keeps inside the band from which the steps meet the error."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import Expr, call, number
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import input_symbol, named
from stepsmith._goals.kernel.algorithm.tape import evaluate
from stepsmith._goals.kernel.tuning.features import FeaturePool, Selector, in_logarithms
from stepsmith._goals.kernel.tuning.formulations import Formulation
from stepsmith._goals.kernel.tuning.regression import Band, regress

_CUT_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_MORE_FEATURES = 4  # than there are parameters
_FEWEST_POINTS = 30  # of those that rank features, on a piece


@dataclass(frozen=True)
class Cut:
    axis: int
    at: float
    above: "Cut | None" = None
    below: "Cut | None" = None


def best_cuts(selector: Selector, features: Sequence[Expr], count: int) -> Cut | None:
    """The cut whose worse side fits best; each further one divides that side."""
    problem, points = selector.pool.problem, selector.pool.formulation.sample.points

    def divide(rows: np.ndarray, left: int) -> Cut | None:
        options = []
        for axis in range(len(points) if left else 0):
            for at in problem.domain.axes[axis].at(_CUT_SHARES).tolist():
                sides = rows[points[axis, rows] > at], rows[points[axis, rows] <= at]
                if min(map(len, sides)) >= _FEWEST_POINTS:
                    with np.errstate(all="ignore"):
                        misfits = [selector.misfit(features, side) for side in sides]
                    options.append((max(misfits), axis, at, misfits[0] > misfits[1], sides))
        if not options:
            return None
        _, axis, at, above_is_worse, sides = min(options, key=lambda option: option[0])
        inner = divide(sides[0 if above_is_worse else 1], left - 1)
        return Cut(axis, at, inner, None) if above_is_worse else Cut(axis, at, None, inner)

    return divide(np.arange(points.shape[1]), count)


@dataclass(frozen=True)
class StartModel:
    fit: str
    features: tuple[Expr, ...]
    cut: Cut | None


def start_models(pools: Sequence[FeaturePool], form: Form) -> tuple[StartModel, ...]:
    """One for each unknown. It may use the others' features too, which are paid for already."""
    selectors = [pool.selector(form.fit) for pool in pools]
    chosen = [
        [f for name in form.operands for f in each.operand(name)] or each.operand("plain")
        for each in selectors
    ]
    if len(pools) > 1:  # a product of two that are there adds nothing to a polynomial
        every = set(itertools.chain(*chosen))
        chosen = [
            [f for f in own if not (f.op == "*" and every.issuperset(f.args))] for own in chosen
        ]
    models = []
    for selector, own in zip(selectors, chosen, strict=True):
        usable = (f for f in itertools.chain(own, *chosen) if f in selector.pool.units)
        features = tuple(dict.fromkeys(usable))[
            : len(selector.pool.problem.domain) + _MORE_FEATURES
        ]
        models.append(StartModel(form.fit, features, best_cuts(selector, features, form.cuts)))
    return tuple(models)


def fitted_start(
    model: StartModel,
    formulation: Formulation,
    band: Band,
    roots: np.ndarray,
    rows: int,
    most_terms: int,
) -> Expr | None:
    points, sign = formulation.sample.points, 1.0
    if model.fit == "power":
        if not (logarithms := in_logarithms(band, roots)):
            return None
        band, sign = logarithms
    values = np.array([evaluate(feature, named(points)) for feature in model.features])
    if not np.isfinite(values).all():
        return None

    def on(piece: np.ndarray, cut: Cut | None) -> Expr | None:
        if cut is None:
            return regress(
                model.features,
                values[:, piece],
                band.take(piece),
                rational=model.fit == "ratio",
                rows=rows,
                most_terms=most_terms,
                precision=formulation.problem.precision,
            )
        is_above = points[cut.axis, piece] > cut.at
        above = on(piece[is_above], cut.above)
        below = above and on(piece[~is_above], cut.below)
        parameter = input_symbol(cut.axis)
        return call("choose", parameter, number(cut.at), above, below) if above and below else None

    start = on(np.arange(points.shape[1]), model.cut)
    return call("exp", start) * sign if start and model.fit == "power" else start
