"""Starts that are formulas: a polynomial, a ratio of two, or the exponential of a polynomial.

A start is a function of a few features, which are cheap formulas in the parameters. It must keep
inside the band, the range of estimates at each point from which the steps meet the error. The box
may be cut into pieces, each with a formula of its own.
"""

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

_CUT_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])  # of a range: where cuts are tried
_MORE_FEATURES = 4  # than there are parameters, at most; each one multiplies the terms to try
_FEWEST_POINTS = 30  # on each side of a cut; a trial fit to fewer says little


@dataclass(frozen=True)
class Cut:
    """A division of the box where one parameter equals `at`. Either side may be cut again."""

    axis: int
    at: float
    above: "Cut | None" = None
    below: "Cut | None" = None


def best_cuts(selector: Selector, features: Sequence[Expr], count: int) -> Cut | None:
    """Return up to `count` nested cuts, chosen greedily.

    Each is the cut whose worse side has the best trial fit. The next one divides that side.
    """
    axes = selector.pool.problem.domain.axes
    points = selector.pool.formulation.sample.points

    def divide(piece: np.ndarray, cuts_left: int) -> Cut | None:
        """Return the best cut of the points with these indices, or None if there is none."""
        if not cuts_left:
            return None
        options = []
        for axis in range(len(points)):
            for at in axes[axis].at(_CUT_SHARES).tolist():
                above = piece[points[axis, piece] > at]
                below = piece[points[axis, piece] <= at]
                if min(len(above), len(below)) >= _FEWEST_POINTS:
                    with np.errstate(all="ignore"):
                        misfits = [selector.misfit(features, side) for side in (above, below)]
                    options.append((misfits, axis, at, above, below))
        if not options:
            return None
        # Take the cut whose worse side fits best, and go on in that side.
        misfits, axis, at, above, below = min(options, key=lambda option: max(option[0]))
        if misfits[0] > misfits[1]:
            return Cut(axis, at, above=divide(above, cuts_left - 1))
        return Cut(axis, at, below=divide(below, cuts_left - 1))

    return divide(np.arange(points.shape[1]), count)


@dataclass(frozen=True)
class StartModel:
    """The shape of one unknown's start: a kind of fit from `forms.FITS`, its features and cuts."""

    fit: str
    features: tuple[Expr, ...]
    cut: Cut | None


def start_models(pools: Sequence[FeaturePool], form: Form) -> tuple[StartModel, ...]:
    """Return a model for each unknown, with the features that the form's operands name.

    Each may use the other unknowns' features too, which are paid for already.
    """
    selectors = [pool.selector(form.fit) for pool in pools]
    chosen = []
    for selector in selectors:
        own = [feature for name in form.operands for feature in selector.operand(name)]
        chosen.append(own or selector.operand("plain"))
    if len(pools) > 1:  # a product of two features that are there adds nothing to a polynomial
        every = set(itertools.chain(*chosen))
        chosen = [
            [f for f in own if not (f.op == "*" and every.issuperset(f.args))] for own in chosen
        ]
    models = []
    for selector, own in zip(selectors, chosen, strict=True):
        usable = (f for f in itertools.chain(own, *chosen) if f in selector.pool.units)
        most = len(selector.pool.problem.domain) + _MORE_FEATURES
        features = tuple(dict.fromkeys(usable))[:most]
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
    """Return a start of this model that keeps inside the band, or None if none is found.

    `band` and `roots` are for one unknown, at the points of the formulation's sample. The first
    `rows` points are fitted from the outset, and each piece may have `most_terms` terms.
    """
    points, sign = formulation.sample.points, 1.0
    # Such a start is sign*exp(polynomial), so the polynomial is fitted to logarithms.
    if model.fit == "power":
        if not (logarithms := in_logarithms(band, roots)):
            return None
        band, sign = logarithms
    values = np.array([evaluate(feature, named(points)) for feature in model.features])
    if not np.isfinite(values).all():
        return None

    def on(piece: np.ndarray, cut: Cut | None) -> Expr | None:
        """Return the formula for the points with these indices."""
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
        if above is None:
            return None
        below = on(piece[~is_above], cut.below)
        if below is None:
            return None
        return call("choose", input_symbol(cut.axis), number(cut.at), above, below)

    start = on(np.arange(points.shape[1]), model.cut)
    return call("exp", start) * sign if start and model.fit == "power" else start
