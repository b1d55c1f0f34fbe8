"""Reading the example curves of a `curves` problem, with their mask and their known values."""

import logging
from pathlib import Path

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError
from stepsmith._files.arrays import mapped_npy
from stepsmith._files.curve_tables import read_curve_table
from stepsmith._problems.context import Context
from stepsmith._settings.problems import CurveFamily, Distribution

_LOG = logging.getLogger("stepsmith")


def read_examples(
    context: Context,
    given: CurveFamily,
    weights: np.ndarray,
    points: dict[str, np.ndarray],
    saturation: float | None,
) -> tuple[np.ndarray, dict[str, Distribution | np.ndarray]]:
    """Return the distinct example curves that can be fitted, a row each, and their known values."""
    assert given.examples is not None
    with context.at("curves", "examples"):
        path = context.file(given.examples)
        array = _curve_file(context, path, points, given.nan_policy == "omit")
        leading = _leading_shape(path, array, len(weights), min(len(points), 2))
    with context.at("curves", "mask"):
        places = _chosen_places(context, given.mask, leading)
    rows = np.asarray(array[places], float).reshape(-1, len(weights))
    with context.at("curves", "examples"):
        kept = _usable(path, rows[:, weights > 0], given, len(context.unknowns), saturation)
    known: dict[str, Distribution | np.ndarray] = {}
    for name, file in sorted((given.known or {}).items()):
        with context.at("curves", "known", name):
            values = _known_values(context, name, str(file), points, leading)
            known[context.columns[name]] = np.asarray(values[places], float)[kept]
    return rows[kept], known


def _curve_file(
    context: Context, path: Path, points: dict[str, np.ndarray], has_gaps: bool
) -> np.ndarray:
    """Return the array in an NPY file, or in a table with a row or a column for each curve."""
    if path.suffix.lower() == ".npy":
        return mapped_npy(path)
    return read_curve_table(path, context.problem.decimal, points, has_gaps)


def _known_values(
    context: Context, name: str, file: str, points: dict[str, np.ndarray], leading: tuple[int, ...]
) -> np.ndarray:
    """Return a known value of all the examples: a number for each, or for each point."""
    count, path = len(next(iter(points.values()))), context.file(file)
    if path.suffix.lower() == ".npy":
        values = mapped_npy(path)
    elif name in (table := context.table(file, name)).header or len(table.rows[0].cells) == 1:
        values = context.column(name, file)
    else:
        values = _curve_file(context, path, points, has_gaps=True)
    if values.shape not in (leading, (*leading, count)):
        raise StudyError(
            f"{path}: expected the shape {leading} of the examples, or {(*leading, count)} with"
            f" their points, not {values.shape}"
        )
    return values


def _usable(
    path: Path, curves: np.ndarray, given: CurveFamily, unknowns: int, saturation: float | None
) -> np.ndarray:
    """Return the indices of the distinct curves that can be fitted, and warn of the others."""
    is_present = np.isfinite(curves)
    least_points = unknowns + 1 if given.nan_policy == "omit" else curves.shape[1]
    is_usable = (is_present.sum(axis=1) >= least_points) & ~np.isinf(curves).any(axis=1)
    is_usable &= np.fmax.reduce(curves, axis=1) > np.fmin.reduce(curves, axis=1)
    if not is_usable.all():
        left_out = len(curves) - is_usable.sum()
        _LOG.warning("%s: %d curve(s) are flat or not finite, and are left out", path, left_out)
    if given.noise_kind != "gaussian" and (curves < 0).any():
        raise StudyError(
            f"{path}: it has negative numbers, which {given.noise_kind} noise cannot give"
        )
    if saturation is not None and (clipped := is_usable & (curves >= saturation).any(axis=1)).any():
        _LOG.warning("%s: %d curve(s) reach `saturation`, and are left out", path, clipped.sum())
        is_usable &= ~clipped
    # A copy of a curve would be tuned on and held out at once.
    comparable = np.where(is_present, curves, np.inf)[is_usable]
    first = np.sort(np.unique(comparable, axis=0, return_index=True)[1])
    if len(first) < _limits.FEWEST_EXAMPLES:
        raise StudyError(
            f"{path}: {len(first)} different curve(s) are too few to hold some out; give"
            f" {_limits.FEWEST_EXAMPLES} or more, or `typical` and `noise`"
        )
    return np.flatnonzero(is_usable)[first]


def _leading_shape(path: Path, array: np.ndarray, count: int, most_axes: int) -> tuple[int, ...]:
    """Return an array's shape without its curves of `count` points.

    The last axis holds a curve, or the last two an image patch.
    """
    axes = next((k for k in range(1, most_axes + 1) if np.prod(array.shape[-k:]) == count), 0)
    if not axes or axes == array.ndim:
        shape = " by ".join(map(str, array.shape))
        hint = "; transpose it" if array.shape[0] == count else ""
        raise StudyError(f"{path}: expected a row of {count} numbers a curve, not {shape}{hint}")
    return array.shape[:-axes]


def _chosen_places(
    context: Context, mask: str | None, leading: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Return the indices of the examples within the mask, or of a random part of very many."""
    places = np.arange(int(np.prod(leading)))
    if mask is not None:
        is_npy = mask.lower().endswith(".npy")
        values = mapped_npy(context.file(mask)) if is_npy else context.column("mask", mask)
        if values.shape != leading:
            cause = f"expected the shape {leading} of the examples, not {values.shape}"
            raise StudyError(f"{context.files[-1]}: {cause}")
        places = np.flatnonzero(np.nan_to_num(values))
        if not len(places):
            raise StudyError(f"{context.files[-1]}: it is 0 everywhere, so it leaves no curve")
    if len(places) > _limits.EXAMPLE_CURVES:
        places = np.sort(np.random.RandomState(0).permutation(places)[: _limits.EXAMPLE_CURVES])
    return np.unravel_index(places, leading)
