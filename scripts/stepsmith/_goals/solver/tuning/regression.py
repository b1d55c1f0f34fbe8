"""Fitting a vector to the parameters. Every choice is made by the leave-one-out error."""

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
_OUTLYING, _JUMP = 2.5, 0.3  # an outlier's error, over the median error and over the values' spread
_TRIMMINGS, _LEAST_KEPT = 4, 0.6
_TRIMMING_GAIN = 0.7  # in the mean log error of all points, with those that are left out

_Spectrum = tuple[np.ndarray, np.ndarray]  # of the matrix of similarities


@dataclass(frozen=True)
class _Choice:
    logged: np.ndarray
    stretch: np.ndarray  # relative to each range
    loss: float = np.inf
    nugget: float = np.inf  # infinite for the mean alone


class _Problem:
    """The values in modes, with each entry scaled by its spread."""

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

    def places(self, choice: _Choice) -> tuple[np.ndarray, np.ndarray]:
        """The inputs as the kernel sees them, and the factors that took them there."""
        places = np.log(self.inputs, out=self.inputs.copy(), where=choice.logged)
        width = np.ptp(places, axis=0)
        stretch = np.divide(2 * choice.stretch, width, out=np.zeros_like(width), where=width > 0)
        return places * stretch, stretch

    def _spectrum(self, choice: _Choice) -> _Spectrum:
        places = self.places(choice)[0]
        values, vectors = np.linalg.eigh(similarity(cdist(places, places, "sqeuclidean")))
        return np.maximum(values, 0), vectors

    def _missed(self, spectrum: _Spectrum, nugget: float, modes: int | None) -> np.ndarray:
        """What each point's shares would be missed by, had it been left out."""
        values, vectors = spectrum
        scaled = vectors / (values + nugget)
        return (
            scaled @ (vectors.T @ self.shares[:, :modes]) / (scaled * vectors).sum(axis=1)[:, None]
        )

    def _errors(self, spectrum: _Spectrum, nugget: float) -> np.ndarray:
        return np.linalg.norm(self._missed(spectrum, nugget, _JUDGED_MODES), axis=1) * self.sizes

    def _weights(self, choice: _Choice) -> tuple[np.ndarray, np.ndarray]:
        """The modes that can be predicted, and their weights. A noisy mode is smoothed more."""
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

    def errors(self, choice: _Choice) -> np.ndarray:
        if choice.nugget == np.inf:
            return np.linalg.norm(self.shares[:, :_JUDGED_MODES], axis=1) * self.sizes
        return self._errors(self._spectrum(choice), choice.nugget)

    def judged(self, choice: _Choice) -> _Choice:
        spectrum = self._spectrum(choice)
        loss, nugget = min((_loss(self._errors(spectrum, each)), each) for each in _NUGGETS)
        return replace(choice, loss=loss, nugget=nugget)

    def best(self, adapts: bool = True) -> _Choice:
        count, width = self.inputs.shape
        mean = _Choice(np.zeros(width, bool), np.zeros(width))
        mean = replace(mean, loss=_loss(self.errors(mean)))
        varied = np.flatnonzero(np.ptp(self.inputs, axis=0))
        if count < _LEAST_POINTS or not varied.size:
            return mean
        logged = skewed(self.inputs)
        even = (_Choice(logged, np.full(width, s / np.sqrt(varied.size))) for s in _STRETCHES)
        best = min(map(self.judged, even), key=lambda choice: choice.loss)
        for factor in (3.0, 1.7) if adapts and varied.size <= _MOST_ADAPTED else ():
            for index in varied:
                best = self._adapted(best, np.arange(width) == index, factor)
        return best if best.loss < mean.loss - 2 * _LEAST_GAIN else mean

    def _adapted(self, best: _Choice, one: np.ndarray, factor: float) -> _Choice:
        if self.inputs[:, one].min() > 0:
            other = self.judged(replace(best, logged=best.logged ^ one))
            best = other if other.loss < best.loss - _LEAST_GAIN else best
        for change in (1 / factor, factor):
            before = best
            while True:
                other = self.judged(replace(best, stretch=best.stretch * np.where(one, change, 1)))
                if not other.loss < best.loss - _LEAST_GAIN:
                    break
                best = other
            if best is not before:
                break
        return best

    def surrogate(self, choice: _Choice) -> Surrogate:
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
    """Which columns are more even in their logarithms."""
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    return (low > 0) & (np.median(inputs, axis=0) < low + (high - low) / 3)


def _loss(errors: np.ndarray) -> float:
    """Calls go with the logarithm of the start's error."""
    return float(np.log(errors + 1e-14).mean())


def _best(inputs: np.ndarray, values: np.ndarray) -> tuple[_Problem, _Choice]:
    problems = [_Problem(inputs, values, False)]
    if (values > 0).all():
        problems.append(_Problem(inputs, values, True))
    return min(((each, each.best()) for each in problems), key=lambda pair: pair[1].loss)


def _without_outliers(problem: _Problem, choice: _Choice, values: np.ndarray) -> np.ndarray:
    """Which points to keep: solutions on another branch would spoil the fit of all the rest."""
    keep, inputs = np.arange(len(values)), problem.inputs
    for _ in range(_TRIMMINGS):
        errors = problem.errors(choice)
        spread = np.median(np.linalg.norm(problem.shares, axis=1))
        typical = errors <= max(_OUTLYING * np.median(errors), _JUMP * spread)
        if typical.all() or typical.sum() < max(_LEAST_KEPT * len(values), 2 * _LEAST_POINTS):
            break
        keep = keep[typical]
        problem = _Problem(inputs[keep], values[keep], problem.is_logarithm)
        choice = problem.best(adapts=False)
    return keep


def fit_surrogate(inputs: np.ndarray, values: np.ndarray) -> tuple[Surrogate, float]:
    """From one row an instance. Also gives how far a prediction may be off, at worst."""
    problem, choice = _best(inputs, values)
    keep = _without_outliers(problem, choice, values)
    if len(keep) < len(values):
        trimmed, other = _best(inputs[keep], values[keep])
        predict = trimmed.surrogate(other)
        errors = np.linalg.norm(([*map(predict, inputs)] - values) / problem.unit, axis=1)
        errors[keep] = trimmed.errors(other) * trimmed.unit.mean() / problem.unit.mean()
        if _loss(errors) < choice.loss - _TRIMMING_GAIN:
            problem, choice = trimmed, other
    return problem.surrogate(choice), float(problem.errors(choice).max() * problem.unit.mean())
