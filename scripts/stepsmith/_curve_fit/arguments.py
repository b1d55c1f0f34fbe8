"""The arguments of `curve_fit` as plain arrays, each shared by all curves or different for each."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from stepsmith._errors import StudyError, quote, suggest
from stepsmith._goals.fitter.export.runtime.arrays import as_array, as_plain_doubles

SHARED, BY_CURVE, BY_POINT = "shared", "by curve", "by point"


def refuse(argument: str, cause: str) -> NoReturn:
    """Raise the error for an argument that cannot be used."""
    raise StudyError(f"curve_fit: {argument}: {cause}")


def is_from(module: str, kind: str, value: Any) -> bool:
    """Return whether a value is of a module's class. If that is not imported, it cannot be."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_lazy(value: Any) -> bool:
    """Return whether a value is a dask array."""
    return is_from("dask.array", "Array", value)


def real_array(argument: str, value: Any) -> Any:
    """Return an argument as an array of real numbers. A large one is not copied or computed."""
    try:
        array = value if is_lazy(value) else as_array(value)
        if array.dtype.kind == "O" and not is_lazy(array):
            array = as_plain_doubles(array)
    except (TypeError, ValueError) as error:
        refuse(argument, f"expected an array of real numbers ({error})")
    if array.dtype.kind not in "fiub":
        refuse(argument, f"expected real numbers, not {array.dtype}")
    if any(math.isnan(length) for length in array.shape):
        refuse(argument, "its shape is not known yet; call compute_chunk_sizes() on it")
    return array


@dataclass(frozen=True)
class Given:
    """An input of a fit.

    Attributes:
        kind: SHARED, BY_CURVE for a number for each curve, or BY_POINT for one at each point of it.
        values: doubles if they are shared. Else an array that has an entry for every curve.
    """

    kind: str
    values: Any


class Shapes:
    """Finds the kind of each input, from its shape and that of the curves."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.leading, self.points = shape, shape[:-1], shape[-1]

    @staticmethod
    def _fits(array: Any, shape: tuple[int, ...]) -> bool:
        """Return whether the array can be broadcast to the shape."""
        lengths = zip(reversed(array.shape), reversed(shape), strict=False)
        return array.ndim <= len(shape) and all(own in (1, wanted) for own, wanted in lengths)

    def _spread(self, kind: str, array: Any) -> Given:
        """Return an input with an entry for every curve, as a view that takes no memory."""
        if isinstance(array, np.ma.MaskedArray):
            array = as_plain_doubles(array)
        return Given(kind, np.broadcast_to(array, self.shape if kind == BY_POINT else self.leading))

    def by_curve(self, argument: str, value: Any) -> Given:
        """Return an input that is one number, or one for each curve."""
        array = real_array(argument, value)
        if array.ndim == len(self.shape) and array.shape[-1] == 1:
            array = array[..., 0]
        if array.ndim == 0 or (array.size == 1 and not self.leading):
            return Given(SHARED, as_plain_doubles(np.asanyarray(array)).reshape(())[()])
        if not self._fits(array, self.leading):
            refuse(argument, f"expected one number or shape {self.leading}, not {array.shape}")
        return self._spread(BY_CURVE, array)

    def of_any_kind(self, argument: str, value: Any, prefers_points: bool) -> Given:
        """Return an input that may have a number for each curve, for each point, or for both.

        An array of any other shape is shared as it is. With `prefers_points`, that is what an axis
        means if the curves are as many as their points.
        """
        array = real_array(argument, value)
        has_points = array.shape[-1:] == (self.points,) and self._fits(array, self.shape)
        is_column = array.ndim == len(self.shape) and array.shape[-1] == 1
        is_map = array.ndim == len(self.leading) and self._fits(array, self.leading)
        if is_map and has_points and array.ndim == 1 and not prefers_points:
            refuse(
                argument,
                "there are as many curves as points, so give it as values[:, None] for one number"
                " a curve, or as values[None, :] for one a point",
            )
        if has_points and not (is_map and array.ndim > 1 and array.shape == self.leading):
            if array.size > self.points:
                return self._spread(BY_POINT, array)
            array = array.reshape(self.points)
        elif array.ndim == 0 or is_map or is_column:
            return self.by_curve(argument, array)
        return Given(SHARED, as_plain_doubles(np.asanyarray(array)))


def count_and_names(p0: Any) -> tuple[int | None, list[str] | None]:
    """Return how many unknowns `p0` has, and their names. What it does not say is None."""
    if p0 is None:
        return None, None
    if isinstance(p0, Mapping):
        return len(p0), [*p0]
    if isinstance(p0, list | tuple):
        return len(p0), None
    return (np.shape(p0) or (1,))[-1], None


def by_unknown(
    argument: str, value: Any, unknowns: Sequence[str], shapes: Shapes, default: float | None
) -> list[Given]:
    """Return an input that has an entry for each unknown, as a start or a bound has.

    It may be a mapping by name, a list in order, an array with the unknowns on its last axis, or
    one number for all. A mapping may leave some out if there is a `default`.
    """
    if isinstance(value, Mapping):
        for name in value:
            if name not in unknowns:
                refuse(argument, f"{quote(name)} is no unknown; {suggest(str(name), unknowns)}")
        entries = [value.get(name, default) for name in unknowns]
    elif isinstance(value, list | tuple):
        entries = list(value)
    else:
        array = real_array(argument, value)
        entries = [array[..., k] for k in range(array.shape[-1])] if array.ndim else [array]
    if len(entries) == 1 and default is not None:
        entries *= len(unknowns)
    if len(entries) != len(unknowns):
        refuse(argument, f"expected a value for each of {', '.join(unknowns)}, not {len(entries)}")
    found = []
    for name, entry in zip(unknowns, entries, strict=True):
        if entry is None and default is None:
            refuse(argument, f"give a value for {quote(name)} too")
        found.append(shapes.by_curve(f"{argument} of {name}", default if entry is None else entry))
    return found


def limits_of(bounds: Any, unknowns: Sequence[str], shapes: Shapes) -> list[list[Given]]:
    """Return the lower and the upper limits, from any form of `bounds`."""
    if bounds is None:
        bounds = -math.inf, math.inf
    if hasattr(bounds, "lb"):  # SciPy's Bounds
        bounds = bounds.lb, bounds.ub
    try:
        if isinstance(bounds, Mapping):
            pairs = {name: (low, high) for name, (low, high) in bounds.items()}
            bounds = [{name: pair[side] for name, pair in pairs.items()} for side in (0, 1)]
        lower, upper = bounds
    except (TypeError, ValueError):
        refuse("bounds", "expected (lower, upper), or a dict with (low, high) for some unknowns")
    lower = by_unknown("bounds", lower, unknowns, shapes, -math.inf)
    upper = by_unknown("bounds", upper, unknowns, shapes, math.inf)
    for name, low, high in zip(unknowns, lower, upper, strict=True):
        if low.kind == high.kind == SHARED and not low.values <= high.values:
            refuse(
                "bounds", f"those of {name} are {low.values:g} and {high.values:g}, not in order"
            )
    return [lower, upper]


def starts_of(
    p0: Any, unknowns: Sequence[str], shapes: Shapes, limits: Sequence[Sequence[Given]]
) -> list[Given]:
    """Return the start of each unknown. With no `p0` it is 1, or else within the bounds."""
    starts = [] if p0 is None else by_unknown("p0", p0, unknowns, shapes, None)
    for k, name in enumerate(unknowns):
        low, high = (side[k].values if side[k].kind == SHARED else math.nan for side in limits)
        if p0 is None:
            inside = (low + 1, high - 1, 1.0) if math.isinf(high - low) else ((low + high) / 2, 1.0)
            starts.append(Given(SHARED, next(each for each in inside if math.isfinite(each))))
        elif starts[k].kind == SHARED:
            start = starts[k].values
            if not math.isfinite(start) or start < low or start > high:
                refuse("p0", f"{name} = {start:g} must be finite, and within its bounds")
    return starts
