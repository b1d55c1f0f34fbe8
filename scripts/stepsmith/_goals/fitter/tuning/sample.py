"""Curves to tune, select and test on: drawn from `typical`, or taken from the `examples`."""

from dataclasses import dataclass

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.state import Scales
from stepsmith._settings.problems import SPLITS

_SHARES = (0.5, 0.15, 0.35)  # of the examples, for each split
_STRETCH = 2.0  # of the ranges, outside the typical ones
_MOST_UNDEFINED = 0.05  # of the drawn curves are dropped; more are taken for a fault of the study
_JITTER = 0.1  # of the distance between two examples' unknowns


@dataclass(frozen=True)
class Sample:
    """Curves at the used points, with the unknowns that gave or fit them: a column each."""

    y: np.ndarray
    x: np.ndarray

    def __len__(self) -> int:
        return self.y.shape[1]

    def take(self, which: np.ndarray | slice) -> "Sample":
        """Return the curves that an index, a mask or a slice picks."""
        return Sample(*(np.ascontiguousarray(each[:, which]) for each in (self.y, self.x)))


def _defined(sample: Sample) -> Sample:
    """Return the curves that are finite at every point."""
    return sample.take(np.isfinite(sample.y).all(axis=0))


def drawn(model: Model, count: int, rng: np.random.RandomState) -> Sample:
    """Return about `count` noisy curves, with unknowns drawn from `typical`."""
    x = model.clipped(np.array([each.draw(rng, count) for each in model.curves.typical]))
    noise = rng.normal(0, model.curves.noise, (model.points, count)) / model.root_weights[:, None]
    centred = model.centring.centred(x)
    whole = Sample(model(centred) + noise, centred)
    sample = _defined(whole)
    if len(sample) < (1 - _MOST_UNDEFINED) * count:
        first_undefined = np.isfinite(whole.y).all(axis=0).argmin()
        values = zip(model.curves.unknowns, x[:, first_undefined], strict=True)
        shown = ", ".join(f"{name} = {value:.3g}" for name, value in values)
        raise StudyError(f"the model is not finite for many of these, such as {shown}")
    return sample


def examples(model: Model, split: str, seed: int) -> np.ndarray:
    """Return the study's example curves for one split, a column each. None is in two splits."""
    rows = model.curves.examples
    assert rows is not None
    order = np.random.RandomState([seed, 0]).permutation(len(rows))
    cuts = np.round(np.cumsum(_SHARES)[:-1] * len(rows)).astype(int)
    return np.ascontiguousarray(rows[np.split(order, cuts)[SPLITS.index(split)]].T[model.used])


def _with_noise_of(
    model: Model, known: Sample, x: np.ndarray, rng: np.random.RandomState
) -> Sample:
    """Return the curves of `x`, each with the residuals of a known curve under random signs."""
    # Residuals are smaller than the noise, since a fit takes up some of it.
    spread = np.sqrt(model.points / (model.points - model.size))
    noise = (known.y - model(known.x)) * rng.choice([-spread, spread], known.y.shape)
    return _defined(Sample(model(x) + noise, x))


def resampled(model: Model, known: Sample, count: int, rng: np.random.RandomState) -> Sample:
    """Return curves like the known ones, by a wild bootstrap with the unknowns moved a little."""
    own, other = (known.take(rng.randint(len(known), size=count)) for _ in range(2))
    x = own.x + (other.x - own.x) * rng.uniform(0, _JITTER, count)
    return _with_noise_of(model, own, x, rng)


def stretched(model: Model, x: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """Return the unknowns `factor` times as far from the middle of their ranges.

    One that keeps its sign is stretched in its logarithm, so that it never passes through zero.
    """
    scales, rows = Scales.of(x), []
    for row, low, high in zip(x, scales.low, scales.high, strict=True):
        if low * high > 0:
            middle = np.sign(low) * np.sqrt(low * high)
            rows.append(middle * np.abs(row / middle) ** factor)
        else:
            rows.append((low + high) / 2 + (row - (low + high) / 2) * factor)
    return model.clipped(np.array(rows))


def outside(model: Model, known: Sample, rng: np.random.RandomState) -> Sample:
    """Return curves from ranges twice as wide, whose unknowns leave the known ones' ranges."""
    x, scales = stretched(model, known.x, _STRETCH), Scales.of(known.x)
    is_out = np.flatnonzero((x != np.clip(x.T, scales.low, scales.high).T).any(axis=0))
    return _with_noise_of(model, known.take(is_out), x[:, is_out], rng)


def as_rows(model: Model, y: np.ndarray) -> np.ndarray:
    """Return curves as a user passes them: a row each, with zeros at the points of weight 0."""
    rows = np.zeros((y.shape[1], len(model.curves.weights)))
    rows[:, model.used] = y.T
    return rows
