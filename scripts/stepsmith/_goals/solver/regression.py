"""Fitting a vector to the parameters. Every choice is made by the leave-one-out error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from stepsmith._goals.solver.runtime.parts import Surrogate, similarity

_NUGGETS = np.geomspace(1e-12, 10, 14)
_STRETCHES = (0.01, 0.04, 0.15, 0.5, 1.5, 4.0)  # the inverse length scale, on a range of 2
_MOST_ADAPTED = 24  # parameters with a length scale of their own
_LEAST_GAIN = 0.03  # in the mean log error, for a choice to count as better and not as luck
_LEAST_POINTS = 4
_MARGIN = 0.1  # of a range, by which a prediction may extrapolate
_JUDGED_MODES = 12
_MOST_NUMBERS = 300_000  # in the stored modes
_NEGLIGIBLE = 1e-3  # of the error, for a mode to be dropped
_OUTLYING, _MOST_OUTLIERS = 10.0, 0.15  # times the median error; and as a share of the points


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

    def _spectrum(self, choice: _Choice) -> tuple[np.ndarray, np.ndarray]:
        places = self.places(choice)[0]
        values, vectors = np.linalg.eigh(similarity(cdist(places, places, "sqeuclidean")))
        return np.maximum(values, 0), vectors

    def _errors(self, spectrum: tuple[np.ndarray, np.ndarray], nugget: float) -> np.ndarray:
        values, vectors = spectrum
        scaled = vectors / (values + nugget)
        missed = scaled @ (vectors.T @ self.shares[:, :_JUDGED_MODES])
        return np.linalg.norm(missed, axis=1) / (scaled * vectors).sum(axis=1) * self.sizes

    def errors(self, choice: _Choice) -> np.ndarray:
        if choice.nugget == np.inf:
            return np.linalg.norm(self.shares[:, :_JUDGED_MODES], axis=1) * self.sizes
        return self._errors(self._spectrum(choice), choice.nugget)

    def judged(self, choice: _Choice) -> _Choice:
        spectrum = self._spectrum(choice)
        loss, nugget = min((_loss(self._errors(spectrum, each)), each) for each in _NUGGETS)
        return replace(choice, loss=loss, nugget=nugget)

    def best(self) -> _Choice:
        count, width = self.inputs.shape
        mean = _Choice(np.zeros(width, bool), np.zeros(width))
        mean = replace(mean, loss=_loss(self.errors(mean)))
        varied = np.flatnonzero(np.ptp(self.inputs, axis=0))
        if count < _LEAST_POINTS or not varied.size:
            return mean
        low, high = self.inputs.min(axis=0), self.inputs.max(axis=0)
        skewed = (low > 0) & (np.median(self.inputs, axis=0) < low + (high - low) / 3)
        even = (_Choice(skewed, np.full(width, s / np.sqrt(varied.size))) for s in _STRETCHES)
        best = min(map(self.judged, even), key=lambda choice: choice.loss)
        for factor in (3.0, 1.7) if varied.size <= _MOST_ADAPTED else ():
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
        weights = np.zeros((0, 0))
        if choice.nugget < np.inf:
            least = _NEGLIGIBLE * np.median(self.errors(choice))
            rank = min((self.singular > least).sum(), _MOST_NUMBERS // self.mean.size)
            values, vectors = self._spectrum(choice)
            weights = (vectors / (values + choice.nugget)) @ (vectors.T @ self.shares[:, :rank])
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
            modes=self.modes[: weights.shape[1]],
            mean=self.mean,
            is_logarithm=self.is_logarithm,
        )


def _loss(errors: np.ndarray) -> float:
    """Calls go with the logarithm of the start's error."""
    return float(np.log(errors + 1e-14).mean())


def _best(inputs: np.ndarray, values: np.ndarray) -> tuple[_Problem, _Choice]:
    problems = [_Problem(inputs, values, False)]
    if (values > 0).all():
        problems.append(_Problem(inputs, values, True))
    return min(((each, each.best()) for each in problems), key=lambda pair: pair[1].loss)


def _typical(problem: _Problem, choice: _Choice) -> np.ndarray:
    """Which points to keep: a solution on another branch would spoil the fit of all the rest."""
    keep, errors = np.ones(len(problem.inputs), bool), problem.errors(choice)
    order = np.argsort(-errors)[: int(_MOST_OUTLIERS * len(keep))]
    spread = np.median(np.linalg.norm(problem.shares, axis=1))
    keep[order[errors[order] > max(_OUTLYING * np.median(errors), 0.3 * spread)]] = False
    return keep


def fit_surrogate(inputs: np.ndarray, values: np.ndarray) -> tuple[Surrogate, float]:
    """From one row an instance. Also gives how far a prediction may be off, at worst."""
    problem, choice = _best(inputs, values)
    keep = _typical(problem, choice)
    if not keep.all():
        trimmed, other = _best(inputs[keep], values[keep])
        before = _loss(problem.errors(choice)[keep] * problem.unit.mean())
        if _loss(trimmed.errors(other) * trimmed.unit.mean()) < before - 1:
            problem, choice = trimmed, other
    return problem.surrogate(choice), float(problem.errors(choice).max() * problem.unit.mean())
