"""The likelihoods and the robust losses. Each says what one point adds to what is minimised.

A point has the measured value y, the model's value f, and the weight 1/sigma^2. To add a kind of
noise, write a subclass, and name it in `likelihood_of` and in `_settings/likelihoods.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number
from stepsmith._goals.fitter.algorithm.conditions import at_least, greater, less, only_if, select

Total = Callable[[Expr], Expr]  # sums an expression over the points that are not missing


class Point(NamedTuple):
    """What one point adds to a fit.

    Attributes:
        deviance: its share of what is minimised. It is never negative.
        score: minus half the derivative of that by f.
        curvature: half its second derivative.
        information: a positive stand-in for the curvature, which weighs the Gauss-Newton step and
            the standard errors. For a likelihood it is the curvature's mean, Fisher's information.
        residual: y - f, scaled so that its variance is about the same at every point.
    """

    deviance: Expr
    score: Expr
    curvature: Expr
    information: Expr
    residual: Expr


class Likelihood(ABC):
    """A kind of noise.

    Attributes:
        has_known_scale: whether the noise's size is given, so that it is not estimated from `rss`.
        is_scale_free: whether a curve that is k times as large has the same fit, k times as large.
        is_convex: whether the deviance is convex in f, so that a linear model has one minimum.
        least_value: a curve with a point below this is bad data.
    """

    has_known_scale = True
    is_scale_free = False
    is_convex = True
    least_value = -math.inf

    @abstractmethod
    def point(self, y: Expr, f: Expr, weight: Expr) -> Point:
        """Return what a point adds to a fit."""

    def dispersion(self, point: Point, weight: Expr, total: Total, spare: Expr, unit: Expr) -> Expr:
        """Return the factor that turns the inverse of J'WJ into the covariance of the unknowns.

        The curve has `spare` more points than unknowns, and has been scaled by `unit`.
        """
        return ONE

    def constant(self, y: Expr, weight: Expr, total: Total) -> Expr:
        """Return the constant that fits the curve best, or one that is near it."""
        return total(weight * y) / total(weight)

    def drawn(self, f: np.ndarray, sigma: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Return noisy values of the model's values f."""
        return f + rng.normal(0, 1, f.shape) * sigma


class Gaussian(Likelihood):
    """Least squares. Unless sigma is absolute, it gives only the points' relative weights."""

    is_scale_free = True

    def __init__(self, is_absolute: bool = False) -> None:
        self.has_known_scale = is_absolute

    def point(self, y: Expr, f: Expr, weight: Expr) -> Point:
        """Return the weighted square of the residual."""
        score = weight * (y - f)
        return Point(score * (y - f), score, weight, weight, _root(weight) * (y - f))

    def dispersion(self, point: Point, weight: Expr, total: Total, spare: Expr, unit: Expr) -> Expr:
        """Return the variance of a point of weight 1."""
        return unit * unit if self.has_known_scale else total(point.deviance) * (ONE / spare)


def _root(weight: Expr) -> Expr:
    return weight if weight is ONE else call("sqrt", weight)


def _polynomial(coefficients: Sequence[float], u: Expr) -> Expr:
    """Return the polynomial with these coefficients, lowest first, by Horner's rule."""
    value = ZERO
    for each in reversed(coefficients):
        value = value * u + each
    return value


class Robust(Likelihood):
    """A loss that grows more slowly than the square, as in SciPy's `least_squares`.

    With u = weight (y - f)^2 / scale^2, a point adds scale^2 rho(u). The information is weight
    rho'(u), which makes the steps those of iteratively reweighted least squares.
    """

    has_known_scale = False
    _REWEIGHTINGS = 4  # for the best constant; it only decides `has_signal`, so it may be rough

    def __init__(self, loss: str, scale: Expr) -> None:
        self._loss, self._square = loss, scale * scale
        self.is_convex = loss != "cauchy"

    def _rho(self, u: Expr) -> tuple[Expr, Expr, Expr]:
        """Return rho, rho', and rho' + 2 u rho'', each written so that no digits cancel."""
        if self._loss == "huber":
            root, is_outside = call("sqrt", u), greater(u, 1)
            rho = select(is_outside, root * 2 - 1, u)
            return rho, select(is_outside, ONE / root, 1), select(is_outside, 0, 1)
        if self._loss == "soft_l1":
            root = call("sqrt", u + 1)
            rho = select(
                greater(u, 1e-3), root * 2 - 2, u * _polynomial([1, -1 / 4, 1 / 8, -5 / 64], u)
            )
            return rho, ONE / root, (ONE / root) * (ONE / root) * (ONE / root)
        slope = ONE / (u + 1)
        rho = select(
            greater(u, 1e-3), call("log", u + 1), u * _polynomial([1, -1 / 2, 1 / 3, -1 / 4], u)
        )
        return rho, slope, (ONE - u) * slope * slope

    def point(self, y: Expr, f: Expr, weight: Expr) -> Point:
        """Return the loss of the weighted residual."""
        rho, slope, bend = self._rho(weight * (y - f) * (y - f) * (ONE / self._square))
        bounded = slope * (y - f)
        return Point(
            self._square * rho,
            weight * bounded,
            weight * bend,
            weight * slope,
            _root(weight) * bounded,
        )

    def dispersion(self, point: Point, weight: Expr, total: Total, spare: Expr, unit: Expr) -> Expr:
        """Return Huber's estimate for an M-estimator ("Robust Statistics", 1981, section 7.6).

        It is the variance of the scores over the squared mean curvature. Its matrix is that of
        least squares, for which J'WJ stands here, once the mean of rho' is taken out.
        """
        per_weight = ONE / weight
        variance = total(point.residual * point.residual) / spare
        curvature = total(point.curvature * per_weight)
        return (
            variance * total(ONE) * total(point.information * per_weight) / (curvature * curvature)
        )

    def constant(self, y: Expr, weight: Expr, total: Total) -> Expr:
        """Return the mean, reweighted a few times so that outliers count for little."""
        level = super().constant(y, weight, total)
        for _ in range(self._REWEIGHTINGS):
            point = self.point(y, level, weight)
            level += total(point.score) / total(point.information)
        return level


class Poisson(Likelihood):
    """Counts. A point adds the deviance 2 (f - y + y log(y/f)), and needs no weight.

    The likelihood ends at f = 0, where a background may well have its best value. So below a small
    value it goes on as a parabola, and a step beyond the end is merely a poor one.
    """

    least_value = 0.0
    # Where a count is 0, the deviance is 2 f + f^2/this below f = 0. A smaller one keeps a fit
    # closer to 0 from below, and is harder for a step to land in.
    _SOFTNESS = 3e-4
    _IMPOSSIBLE = 1e6  # a count so many times its mean
    _LEAST_MEAN = 1e-10  # where a count is not 0, the parabola begins at this f

    def __init__(self, points: int) -> None:
        self._points = points

    def point(self, y: Expr, f: Expr, weight: Expr) -> Point:
        """Return the deviance of one count."""
        is_counted = greater(y, 0)
        mean = at_least(f, self._LEAST_MEAN)
        inverse = ONE / mean
        ratio, below = y * inverse, (f - mean) * inverse
        # Near f = y the logarithm cancels, so a series in u = 1 - y/f takes its place.
        u = (mean - y) * inverse
        series = mean * u * u * _polynomial([1, 1 / 3, 1 / 6, 1 / 10], u)
        plain = select(less(call("abs", u), 1e-3), series, (mean - y + y * call("log", ratio)) * 2)
        counted = plain + below * ((mean - y) * 2 + y * below)
        negative = only_if(less(f, 0), f * (1 / self._SOFTNESS))
        # A mean of three counts in the whole curve cannot be told from 0 at 95%. Its information
        # would otherwise grow without bound, and a background of 0 would seem to be known exactly.
        information = select(greater(f, 3 / self._points), inverse, self._points / 3)
        # No fit leaves a count a mean of about 0, but a start or a step may. The score is then
        # huge, so the information is raised until a step takes the mean to about the count.
        is_impossible = greater(ratio, self._IMPOSSIBLE)
        information = select(is_impossible, inverse * (ONE - below), information)
        return Point(
            deviance=select(is_counted, counted, f * (negative + 2)),
            score=select(is_counted, -u - ratio * below, -negative - 1),
            curvature=select(is_counted, ratio * inverse, only_if(less(f, 0), 1 / self._SOFTNESS)),
            information=information,
            residual=(y - f) / call("sqrt", mean + 1),
        )

    def drawn(self, f: np.ndarray, sigma: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Return counts with the means f, or NaN where that is no mean."""
        is_mean = (f >= 0) & (f < 1e18)
        return np.where(is_mean, rng.poisson(np.where(is_mean, f, 0)), np.nan)


class Rician(Likelihood):
    """The magnitude of a complex signal with Gaussian noise of a known sigma, as in MRI.

    With z = y |f|/sigma^2, a point adds (y - |f|)^2/sigma^2 - 2 log(exp(-z) I0(z)), which is minus
    twice the log-likelihood, up to a constant (Sijbers and others, 1998).
    """

    is_convex = False
    least_value = 0.0
    # The Bessel functions are polynomials in (z - shift)/(z + shift), good to about 1e-12.
    _SHIFT, _DEGREE = 7.0, 32
    # Fisher's information times sigma^2, as a ratio of polynomials in (f/sigma)^2, good to 0.2%.
    _INFORMATION: ClassVar = ([0, 1, 0.537, 0.237], [1, 1.52, 0.645, 0.237])
    _LEAST_INFORMATION = 1e-3  # it is 0 at f = 0, where a step would then be unbounded

    @classmethod
    @cache
    def _series(cls) -> list[list[float]]:
        """Return the Chebyshev coefficients of I0 and I1/z, each scaled so that it is bounded."""
        from scipy import special

        def scaled(t: np.ndarray, order: int) -> np.ndarray:
            z = cls._SHIFT * (1 + t) / (1 - t)
            bessel = special.i1e(z) / z if order else special.i0e(z)
            return bessel * (z + cls._SHIFT) ** (order + 0.5)

        interpolate: Any = np.polynomial.chebyshev.chebinterpolate
        return [interpolate(scaled, cls._DEGREE, (order,)).tolist() for order in (0, 1)]

    def point(self, y: Expr, f: Expr, weight: Expr) -> Point:
        """Return minus twice the log-likelihood of one magnitude."""
        size = call("abs", f)
        z = weight * y * size
        inverse = ONE / (z + self._SHIFT)
        zeroth, first = (_clenshaw(each, (z - self._SHIFT) * inverse) for each in self._series())
        over_z = first * inverse / zeroth  # I1(z)/(z I0(z))
        ratio, square = over_z * z, weight * f * f
        information = _polynomial(self._INFORMATION[0], square) / _polynomial(
            self._INFORMATION[1], square
        )
        # The variance of I1/I0's argument cancels for large z, where it is 1/(2 z^2).
        spread = select(greater(z, 1e3), inverse * inverse * 0.5, ONE - over_z - ratio * ratio)
        return Point(
            deviance=weight * (y - size) * (y - size) - call("log", zeroth * zeroth * inverse),
            score=weight * f * (weight * y * y * over_z - 1),
            curvature=weight * (ONE - weight * y * y * spread),
            information=weight * at_least(information, self._LEAST_INFORMATION),
            residual=_root(weight) * (y * ratio - size),
        )

    def constant(self, y: Expr, weight: Expr, total: Total) -> Expr:
        """Return the estimate from the second moment, whose mean is f^2 + 2 sigma^2."""
        return call("sqrt", at_least(total(weight * y * y - 2) / total(weight), 0))

    def drawn(self, f: np.ndarray, sigma: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
        """Return the magnitudes of f with complex noise."""
        return np.hypot(super().drawn(f, sigma, rng), rng.normal(0, 1, f.shape) * sigma)


def _clenshaw(coefficients: Sequence[float], t: Expr) -> Expr:
    """Return a sum of Chebyshev polynomials, by Clenshaw's recurrence."""
    current, previous = ZERO, ZERO
    for each in reversed(coefficients[1:]):
        current, previous = (t + t) * current + (number(each) - previous), current
    return t * current + (number(coefficients[0]) - previous)


def likelihood_of(noise: str, loss: str, scale: Expr, is_absolute: bool, points: int) -> Likelihood:
    """Return the likelihood for a noise and a loss. `scale` is where a robust loss bends."""
    if noise == "gaussian":
        return Gaussian(is_absolute) if loss == "linear" else Robust(loss, scale)
    return Poisson(points) if noise == "poisson" else Rician()
