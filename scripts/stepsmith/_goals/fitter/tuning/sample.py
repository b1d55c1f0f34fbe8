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
_LEAST_WITH_ROOM = 0.5  # the share of the drawn curves whose limits must not cross
_JITTER = 0.1  # of the distance between two examples' unknowns


@dataclass(frozen=True)
class Sample:
    """Curves at the used points, the unknowns that gave or fit them, and their other inputs.

    Each has a column for each curve. `x` has no rows where the unknowns are not known.
    """

    y: np.ndarray
    x: np.ndarray
    inputs: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray) -> "Sample":
        """Return curves that have no other inputs, and whose unknowns are not known."""
        return cls(y, y[:0], y[:0])

    def __len__(self) -> int:
        return self.y.shape[1]

    def take(self, which: np.ndarray | slice) -> "Sample":
        """Return the curves that an index, a mask or a slice picks."""
        parts = self.y, self.x, self.inputs
        return Sample(*(np.ascontiguousarray(each[:, which]) for each in parts))

    def joined(self, other: "Sample") -> "Sample":
        """Return these curves, and then the others."""
        pairs = (self.y, other.y), (self.x, other.x), (self.inputs, other.inputs)
        return Sample(*map(np.hstack, pairs))


def _noisy(
    model: Model, x: np.ndarray, inputs: np.ndarray, rng: np.random.RandomState
) -> np.ndarray:
    """Return the curves of `x` with the noise that the study states."""
    weight = model.evaluated([model.weight], x, inputs)[0]
    sigma = model.curves.noise / np.sqrt(np.where(weight > 0, weight, np.inf))
    return model.objective.likelihood.drawn(model(x, inputs), sigma, rng)


def drawn(model: Model, count: int, rng: np.random.RandomState) -> Sample:
    """Return about `count` noisy curves, with unknowns drawn from `typical`."""
    x = model.clipped(np.array([each.draw(rng, count) for each in model.curves.typical]))
    spreads = model.curves.known.items()
    known = {
        name: each.draw(rng, count) for name, each in spreads if not isinstance(each, np.ndarray)
    }
    centred, inputs = model.centring.centred(x), model.inputs_from(known, count)
    y = _noisy(model, centred, inputs, rng)
    is_defined = np.isfinite(y).all(axis=0)
    if is_defined.mean() < 1 - _MOST_UNDEFINED:
        values = zip(model.curves.unknowns, x[:, is_defined.argmin()], strict=True)
        shown = ", ".join(f"{name} = {value:.3g}" for name, value in values)
        raise StudyError(f"the model is not finite for many of these, such as {shown}")
    _, lower, upper = model.start_and_limits(inputs)
    has_room = (lower <= upper).all(axis=0)
    if has_room.mean() < _LEAST_WITH_ROOM:
        raise StudyError("the limits in `known` cross for most curves; narrow their distributions")
    return Sample(y, centred, inputs).take(is_defined & has_room)


def examples(model: Model, split: str, seed: int) -> Sample:
    """Return the study's example curves for one split. None is in two splits."""
    rows = model.curves.examples
    assert rows is not None
    order = np.random.RandomState([seed, 0]).permutation(len(rows))
    cuts = np.round(np.cumsum(_SHARES)[:-1] * len(rows)).astype(int)
    chosen = np.split(order, cuts)[SPLITS.index(split)]
    known = {name: np.asarray(each)[chosen] for name, each in model.curves.known.items()}
    y = np.ascontiguousarray(rows[chosen].T[model.used])
    return Sample(y, y[:0], model.inputs_from(known, len(chosen)))


def _with_noise_of(
    model: Model, known: Sample, x: np.ndarray, rng: np.random.RandomState
) -> Sample:
    """Return the curves of `x`, each with the inputs, the gaps and the noise of a known curve.

    Gaussian noise is that curve's residuals under random signs. Other noise is drawn anew.
    """
    if model.curves.given.noise_kind == "gaussian":
        # Residuals are smaller than the noise, since a fit takes up some of it.
        spread = np.sqrt(model.points / (model.points - model.size))
        residuals = known.y - model(known.x, known.inputs)
        y = model(x, known.inputs) + residuals * rng.choice([-spread, spread], known.y.shape)
    else:
        y = _noisy(model, x, known.inputs, rng) + 0 * known.y
    return Sample(y, x, known.inputs).take((np.isfinite(y) | np.isnan(known.y)).all(axis=0))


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


def input_rows(model: Model, curves: Sample) -> dict[str, np.ndarray]:
    """Return the curves' other inputs as a user passes them, by name."""
    knowns, planes = np.split(curves.inputs, [len(model.knowns)])
    planes = planes.reshape(len(model.planes), model.points, len(curves))
    parts = [*knowns, *(as_rows(model, each) for each in planes)]
    return {name: part for (name, _), part in zip(model.input_names, parts, strict=True)}
