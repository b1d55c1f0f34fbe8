"""Kernel ridge regression of a vector, such as a solution, on the parameters.

The values are reduced to their principal components, called modes. Each mode's coefficient is
regressed with the inverse multiquadric kernel K. The ridge, or nugget, the length scales and the
use of logarithms are all chosen by the leave-one-out error. With A = inverse(K + nugget I), that
error is (A y)_i / A_ii at point i (Rippa, 1999).
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from stepsmith._goals.solver.export.runtime.parts import Surrogate, similarity

_NUGGETS = np.geomspace(1e-12, 10, 14)
_STRETCHES = (0.01, 0.04, 0.15, 0.5, 1.5, 4.0)  # the inverse length scale, on a range of 2
_MOST_ADAPTED = 24  # parameters with a length scale of their own
_LEAST_GAIN = 0.03  # in the mean log error, for a choice to count as better and not as luck
_LEAST_POINTS = 4
_MARGIN = 0.1  # of a range, by which a prediction may extrapolate
_JUDGED_MODES = 12
_MOST_NUMBERS = 200_000  # in the stored modes
_NEGLIGIBLE = 1e-2  # of the error, for a mode to be dropped
# An outlier's error exceeds this many median errors, and this share of the values' spread.
_OUTLYING = 2.5
_JUMP = 0.3
_TRIMMINGS = 4  # rounds of dropping outliers
_LEAST_KEPT = 0.6  # of the points
_TRIMMING_GAIN = 0.7  # in the mean log error of all points, with those that are left out

_Spectrum = tuple[np.ndarray, np.ndarray]  # of the matrix of similarities


@dataclass(frozen=True)
class _Hyperparameters:
    """Which inputs enter by their logarithms, their inverse length scales, and the ridge."""

    logged: np.ndarray
    stretch: np.ndarray  # relative to each range
    loss: float = np.inf
    nugget: float = np.inf  # infinite for the mean alone


class _Regression:
    """The data of one regression, with a row for each point.

    Each entry of the values, or of their logarithms, is scaled by its spread. `shares` has each
    point's coefficients on the `modes`.
    """

    def __init__(self, inputs: np.ndarray, values: np.ndarray, is_logarithm: bool) -> None:
        self.inputs, self.is_logarithm = inputs, is_logarithm
        spread = values.std(axis=0)
        self.unit = np.maximum(spread, 0.1 * spread.mean()) + 1e-300
        data = np.log(values) if is_logarithm else values
        self.mean = data.mean(axis=0)
        # Errors in a logarithm are weighed so that they compare with errors in the values.
        scale = self.unit / np.exp(self.mean) if is_logarithm else self.unit
        left, self.singular, right = np.linalg.svd((data - self.mean) / scale, full_matrices=False)
        self.shares, self.modes = left * self.singular, right * scale
        self.sizes = (values / np.exp(self.mean)).mean(axis=1) if is_logarithm else 1.0

    def places(self, choice: _Hyperparameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs as the kernel sees them, and the factors that took them there."""
        places = np.log(self.inputs, out=self.inputs.copy(), where=choice.logged)
        width = np.ptp(places, axis=0)
        stretch = np.divide(2 * choice.stretch, width, out=np.zeros_like(width), where=width > 0)
        return places * stretch, stretch

    def _spectrum(self, choice: _Hyperparameters) -> _Spectrum:
        """Return the eigenvalues and eigenvectors of the kernel matrix."""
        places = self.places(choice)[0]
        values, vectors = np.linalg.eigh(similarity(cdist(places, places, "sqeuclidean")))
        return np.maximum(values, 0), vectors

    def _missed(self, spectrum: _Spectrum, nugget: float, modes: int | None) -> np.ndarray:
        """Return each point's leave-one-out errors in the coefficients of the first `modes`."""
        values, vectors = spectrum
        scaled = vectors / (values + nugget)
        return (
            scaled @ (vectors.T @ self.shares[:, :modes]) / (scaled * vectors).sum(axis=1)[:, None]
        )

    def _errors(self, spectrum: _Spectrum, nugget: float) -> np.ndarray:
        """Return the norm of each point's leave-one-out error, over the leading modes."""
        return np.linalg.norm(self._missed(spectrum, nugget, _JUDGED_MODES), axis=1) * self.sizes

    def _weights(self, choice: _Hyperparameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the predictable modes, and their weights on the points.

        Each mode gets its own nugget, so that a noisy one is smoothed more.
        """
        values, vectors = spectrum = self._spectrum(choice)
        nuggets = _NUGGETS[choice.nugget <= _NUGGETS]
        losses = np.array(
            [np.sqrt(np.abs(self._missed(spectrum, n, None))).mean(0) for n in nuggets]
        )
        losses[1:] *= 1 + _LEAST_GAIN
        is_useful = losses.min(axis=0) < (1 - 2 * _LEAST_GAIN) * np.sqrt(np.abs(self.shares)).mean(
            0
        )
        is_useful &= self.singular > _NEGLIGIBLE * np.median(self.errors(choice))
        kept = np.flatnonzero(is_useful)[: _MOST_NUMBERS // self.mean.size]
        smoothed = values[:, None] + nuggets[losses.argmin(axis=0)[kept]]
        return kept, vectors @ (vectors.T @ self.shares[:, kept] / smoothed)

    def errors(self, choice: _Hyperparameters) -> np.ndarray:
        """Return the norm of each point's leave-one-out error, or of its distance from the mean."""
        if choice.nugget == np.inf:
            return np.linalg.norm(self.shares[:, :_JUDGED_MODES], axis=1) * self.sizes
        return self._errors(self._spectrum(choice), choice.nugget)

    def with_best_nugget(self, choice: _Hyperparameters) -> _Hyperparameters:
        """Return the hyperparameters with the nugget that suits them best, and its loss."""
        spectrum = self._spectrum(choice)
        loss, nugget = min((_loss(self._errors(spectrum, each)), each) for each in _NUGGETS)
        return replace(choice, loss=loss, nugget=nugget)

    def best(self, adapts: bool = True) -> _Hyperparameters:
        """Return the best hyperparameters, or those of the plain mean if it is about as good.

        With `adapts`, each input gets a length scale of its own.
        """
        count, width = self.inputs.shape
        mean = _Hyperparameters(np.zeros(width, bool), np.zeros(width))
        mean = replace(mean, loss=_loss(self.errors(mean)))
        varied = np.flatnonzero(np.ptp(self.inputs, axis=0))
        if count < _LEAST_POINTS or not varied.size:
            return mean
        logged = skewed(self.inputs)
        even = (
            _Hyperparameters(logged, np.full(width, s / np.sqrt(varied.size))) for s in _STRETCHES
        )
        best = min(map(self.with_best_nugget, even), key=lambda choice: choice.loss)
        if adapts and varied.size <= _MOST_ADAPTED:
            for factor, index in itertools.product((3.0, 1.7), varied):
                best = self._adapted(best, np.arange(width) == index, factor)
        return best if best.loss < mean.loss - 2 * _LEAST_GAIN else mean

    def _adapted(self, best: _Hyperparameters, one: np.ndarray, factor: float) -> _Hyperparameters:
        """Try the logarithm of the input in the mask `one`, then scale its stretch by `factor`."""
        if self.inputs[:, one].min() > 0:
            other = self.with_best_nugget(replace(best, logged=best.logged ^ one))
            best = other if other.loss < best.loss - _LEAST_GAIN else best
        for change in (1 / factor, factor):
            before = best
            while True:
                other = self.with_best_nugget(
                    replace(best, stretch=best.stretch * np.where(one, change, 1))
                )
                if not other.loss < best.loss - _LEAST_GAIN:
                    break
                best = other
            if best is not before:
                break
        return best

    def surrogate(self, choice: _Hyperparameters) -> Surrogate:
        """Return the fitted predictor, whose inputs are clipped to their ranges plus a margin."""
        places, stretch = self.places(choice)
        kept, weights = np.zeros(0, int), np.zeros((0, 0))
        if choice.nugget < np.inf:
            kept, weights = self._weights(choice)
        ends = np.log(self.inputs, out=self.inputs.copy(), where=choice.logged)
        margin = max(_MARGIN, 2 / len(ends)) * np.ptp(ends, axis=0)
        low, high = (
            np.exp(end, out=end, where=choice.logged)
            for end in (ends.min(axis=0) - margin, ends.max(axis=0) + margin)
        )
        return Surrogate(
            low=low,
            high=high,
            logged=choice.logged.astype(float),
            stretch=stretch,
            centres=places[: len(weights)],
            weights=weights,
            modes=self.modes[kept],
            mean=self.mean,
            is_logarithm=self.is_logarithm,
        )


def skewed(inputs: np.ndarray) -> np.ndarray:
    """Return a mask of the positive columns whose median is in the lowest third of their range."""
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    return (low > 0) & (np.median(inputs, axis=0) < low + (high - low) / 3)


def _loss(errors: np.ndarray) -> float:
    """Return the mean log error, since a solve's calls go with the log of its start's error."""
    return float(np.log(errors + 1e-14).mean())


def _best(inputs: np.ndarray, values: np.ndarray) -> tuple[_Regression, _Hyperparameters]:
    """Return the better regression, of the values or their logarithms, with its hyperparameters."""
    problems = [_Regression(inputs, values, False)]
    if (values > 0).all():
        problems.append(_Regression(inputs, values, True))
    return min(((each, each.best()) for each in problems), key=lambda pair: pair[1].loss)


def _without_outliers(
    problem: _Regression, choice: _Hyperparameters, values: np.ndarray
) -> np.ndarray:
    """Return the indices of the points to keep, since those on another branch spoil the fit."""
    keep, inputs = np.arange(len(values)), problem.inputs
    for _ in range(_TRIMMINGS):
        errors = problem.errors(choice)
        spread = np.median(np.linalg.norm(problem.shares, axis=1))
        typical = errors <= max(_OUTLYING * np.median(errors), _JUMP * spread)
        if typical.all() or typical.sum() < max(_LEAST_KEPT * len(values), 2 * _LEAST_POINTS):
            break
        keep = keep[typical]
        problem = _Regression(inputs[keep], values[keep], problem.is_logarithm)
        choice = problem.best(adapts=False)
    return keep


def fit_surrogate(inputs: np.ndarray, values: np.ndarray) -> tuple[Surrogate, float]:
    """Return a predictor of a row of `values` from that of `inputs`, and its largest error."""
    problem, choice = _best(inputs, values)
    keep = _without_outliers(problem, choice, values)
    if len(keep) < len(values):
        trimmed, other = _best(inputs[keep], values[keep])
        predict = trimmed.surrogate(other)
        errors = np.linalg.norm(
            (np.array([predict(row) for row in inputs]) - values) / problem.unit, axis=1
        )
        errors[keep] = trimmed.errors(other) * trimmed.unit.mean() / problem.unit.mean()
        if _loss(errors) < choice.loss - _TRIMMING_GAIN:
            problem, choice = trimmed, other
    return problem.surrogate(choice), float(problem.errors(choice).max() * problem.unit.mean())
