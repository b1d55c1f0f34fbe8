"""The function `curve_fit`."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from stepsmith import _limits
from stepsmith._curve_fit import arguments
from stepsmith._curve_fit.arguments import (
    BY_CURVE,
    SHARED,
    Given,
    Shapes,
    is_lazy,
    real_array,
    refuse,
)
from stepsmith._curve_fit.labels import Labels, labels_of
from stepsmith._curve_fit.long_tables import LongTable, first_coordinate
from stepsmith._curve_fit.models import FormulaModel, FunctionModel, UserModel
from stepsmith._curve_fit.problem import FitArrays, Problem
from stepsmith._curve_fit.results import CurveFits
from stepsmith._curve_fit.stating import Call, Statement
from stepsmith._curve_fit.studies import Examples
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._goals.fitter.export.runtime.chunks import Chunks, Progress, thread_count
from stepsmith._goals.fitter.export.runtime.results import BAD_DATA
from stepsmith._settings.likelihoods import LOSSES, NOISES

_INSPECTED = 1000  # of the curves with bad data; more would slow a call that has very many


def curve_fit(
    model: Callable[..., Any] | str,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = (-math.inf, math.inf),
    known: Mapping[str, Any] | None = None,
    mask: Any = None,
    groups: Any = None,
    noise: str = "gaussian",
    loss: str = "linear",
    f_scale: float = 1.0,
    tolerance: float = 1e-6,
    workers: int = -1,
    *,
    progress: bool | Progress = True,
) -> CurveFits:
    """Fit one model to each of many curves, in compiled code.

        def decay(t, A, tau, base):
            return A * np.exp(-t / tau) + base

        found = stepsmith.curve_fit(decay, t, images, p0=[200, 5, 0])  # images: (..., len(t))
        found["tau"], found.errors, found.status

    The first call with a model compiles it, and the code is kept for later calls and processes.

    Args:
        model: a function `f(x, a, b, ...)`, written with NumPy and `scipy.special`; or a formula.
            Its arguments after x are the unknowns, less those in `known`. It has 24 at most.
        xdata: the sample points, of shape (points,) or (..., points); a tuple of those for several
            coordinates; or the name of a coordinate of an xarray.
        ydata: the curves, of shape (..., points), with 4,096 points at most. A point that is NaN or
            masked is left out. With a dask array, the results are lazy.
        p0: the start: a list with an entry for each unknown, a dict by name, or an array of shape
            (..., unknowns). An entry is a number, or an array with one for each curve.
        sigma: the noise's standard deviation: one number, or one for each point, curve, or both.
        absolute_sigma: whether the errors rest on `sigma` as it is. Otherwise they rest on each
            curve's own residuals, as in SciPy.
        bounds: (lower, upper), each like `p0` or one number; or a dict of (low, high) by name.
        known: the values of the model's other arguments, by name, each shaped as `sigma` may be.
        mask: true for the curves to fit. The others get NaN, and status 3.
        groups: for a long table, the label of the curve that each row belongs to. The curves come
            in the sorted order of their labels.
        noise: "gaussian"; "poisson", for counts; or "rician", for magnitudes, which needs `sigma`.
        loss: "linear", or for outliers "soft_l1", "huber" or "cauchy", as in SciPy.
        f_scale: the residual, over `sigma`, from which a robust loss takes a point for an outlier.
        tolerance: how far above a minimum the misfit may be, relative; from 1e-11 to 0.01.
        workers: the number of threads, or -1 for every core. The results are the same.
        progress: False for silence on long work, or a function of (done, total).

    Returns:
        A `CurveFits`. It also unpacks as SciPy's result does: `popt, pcov = found`.

    Raises:
        StudyError: if an argument cannot be used, or the model cannot be traced. The message names
            the argument or the line, and the cure. It is a ValueError.
    """
    _check_settings(noise, loss, sigma is not None, f_scale, tolerance)
    threads = thread_count("curve_fit", workers)
    settings: dict[str, Any] = {
        "noise": noise,
        "loss": loss,
        "f_scale": f_scale,
        "tolerance": float(tolerance),
        "absolute_sigma": bool(absolute_sigma),
    }
    given = {"p0": p0, "sigma": sigma, "bounds": bounds, "known": dict(known or {}), "mask": mask}

    def stated(labels: Labels, x: Any, y: Any) -> tuple[Statement, Any, Any]:
        plain = {name: labels.plain(name, value) for name, value in given.items()}
        names = _coordinate_names(x)
        return _stated(model, names, labels.plain("xdata", x), y, **plain, **settings)

    if groups is None:
        labels, xdata, y = labels_of(xdata, ydata)
        statement, y, chosen = stated(labels, xdata, y)
    else:
        # The test for a wrong minimum looks at neighbouring points, so they are put in order. A
        # convolution needs the order that they have.
        table = LongTable(groups, ydata, first_coordinate(xdata, len(groups)))
        statement, y, chosen = stated(table, xdata, table.y)
        if statement.has_convolution:
            table = LongTable(groups, ydata)
            statement, y, chosen = stated(table, xdata, table.y)
        labels, groups = table.labels, table.groups
    problem, inputs = statement.problem()
    if any(map(is_lazy, (y, chosen, *inputs))):
        arrays = FitArrays(*_lazy_fits(problem, 1 if workers == -1 else threads, y, chosen, inputs))
    else:
        arrays = FitArrays(*_fits(problem, threads, progress, y, chosen, inputs))
        if noise != "gaussian":
            _warn_of_negative_points(noise, y, arrays.status, chosen)
    return CurveFits(arrays, problem, labels, Examples(statement, y, arrays), groups)


def _check_settings(noise: str, loss: str, has_sigma: bool, f_scale: Any, tolerance: Any) -> None:
    """Refuse a kind of noise, a loss or a number that cannot be used."""
    for name, value, choices in (("noise", noise, NOISES), ("loss", loss, LOSSES)):
        if not isinstance(value, str) or value not in choices:
            refuse(name, f"there is no {quote(value)}; {suggest(str(value), choices)}")
    if noise != "gaussian" and loss != "linear":
        refuse("loss", f"a robust loss is for Gaussian noise with outliers, and not for {noise}")
    if noise == "poisson" and has_sigma:
        refuse("sigma", "counts have their own; leave it out, and give ydata in counts")
    if noise == "rician" and not has_sigma:
        refuse("sigma", "Rician noise needs it: that of the real part, and of the imaginary one")
    if not isinstance(f_scale, int | float | np.number) or not 0 < f_scale < math.inf:
        refuse("f_scale", f"expected a number above 0, not {quote(f_scale)}")
    least, most = _limits.FITTER_TOLERANCES
    if not isinstance(tolerance, float | np.floating) or not least <= tolerance <= most:
        refuse("tolerance", f"this is a share of the misfit, from {least:g} to {most:g}")


def _warn_of_negative_points(noise: str, y: Any, status: np.ndarray, mask: Any) -> None:
    """Warn if some curves were not fitted because they have a point below 0."""
    is_bad = status == BAD_DATA
    if mask is not None:
        is_bad &= np.asarray(mask, bool)
    places = np.argwhere(is_bad)
    if any((y[tuple(place)] < 0).any() for place in places[:: 1 + len(places) // _INSPECTED]):
        logging.getLogger("stepsmith").warning(
            "curve_fit: some curves have negative points, which %s noise cannot give, so they get"
            " status 3. Put a background in the model, and do not subtract it",
            noise,
        )


def _coordinate_names(xdata: Any) -> list[str] | None:
    """Return the names of several coordinates, or None for one that is not in a tuple or a dict."""
    if isinstance(xdata, Mapping):
        return [*xdata]
    if not isinstance(xdata, tuple) or not all(np.ndim(each) for each in xdata):
        return None
    names = [str(getattr(each, "name", None) or "") for each in xdata]
    if all(name.isidentifier() for name in names) and len(set(names)) == len(names):
        return names
    return [f"x{k}" for k in range(len(xdata))]


def _coordinates(x: Any, has_several: bool, shapes: Shapes) -> list[Given]:
    """Return each coordinate of the sample points, or refuse one that does not fit the curves."""
    parts = x if has_several else [x]
    coordinates = []
    for part in parts.values() if isinstance(parts, Mapping) else parts:
        given = shapes.of_any_kind("xdata", part, prefers_points=True)
        shape = np.shape(given.values)
        # SciPy's users stack their coordinates in one array, along either axis.
        is_stack = not has_several and len(shape) == 2 and shapes.points in shape
        if given.kind == BY_CURVE or not (shape[-1:] == (shapes.points,) or is_stack):
            cause = f"its shape {np.shape(part)} does not fit ydata's, {shapes.shape}"
            if np.size(part) in shapes.leading:
                cause += "; move the points' axis of ydata last"
            refuse("xdata", cause)
        coordinates.append(given)
    return coordinates


def _stated(
    model: Callable[..., Any] | str,
    names: list[str] | None,
    x: Any,
    y: Any,
    *,
    p0: Any,
    sigma: Any,
    bounds: Any,
    known: Mapping[str, Any],
    mask: Any,
    **settings: Any,
) -> tuple[Statement, Any, Any]:
    """Return the statement of a call whose arguments have no labels, its curves, and their mask."""
    y = real_array("ydata", y)
    if not y.ndim or not 2 <= y.shape[-1] <= _limits.CURVE_POINTS:
        refuse(
            "ydata",
            f"its last axis needs 2 to {_limits.CURVE_POINTS:,} points; its shape is {y.shape}",
        )
    shapes, user_model = Shapes(y.shape), _user_model(model, names, p0, known)
    unknowns = user_model.unknowns
    if not 1 <= len(unknowns) <= _limits.CURVE_UNKNOWNS:
        refuse(
            "model", f"it has {len(unknowns)} unknowns; a fit takes 1 to {_limits.CURVE_UNKNOWNS}"
        )
    if shapes.points < len(unknowns):
        refuse("ydata", f"{shapes.points} points are too few for {len(unknowns)} unknowns")
    coordinates = _coordinates(x, names is not None, shapes)
    lower, upper = arguments.limits_of(bounds, unknowns, shapes)
    call = Call(
        model=user_model,
        points=shapes.points,
        x=coordinates,
        known={
            name: shapes.of_any_kind(f"known {name}", each, prefers_points=False)
            for name, each in known.items()
        },
        sigma=None if sigma is None else shapes.of_any_kind("sigma", sigma, prefers_points=True),
        starts=arguments.starts_of(p0, unknowns, shapes, (lower, upper)),
        lower=lower,
        upper=upper,
        **settings,
    )
    if mask is not None:
        mask = np.broadcast_to(shapes.by_curve("mask", mask).values, shapes.leading)
    try:
        return Statement(call), y, mask
    except StudyError as error:
        _refuse_misshapen(call.known, shapes, error)
        raise


def _refuse_misshapen(known: Mapping[str, Given], shapes: Shapes, error: StudyError) -> None:
    """Blame a failure to trace the model on a known value of an odd shape, if there is one.

    Such a value is given to the model as it is, since it may be a table that all curves share.
    """
    for name, given in known.items():
        shape = np.shape(given.values)
        if given.kind == SHARED and shape not in ((), (shapes.points,)):
            refuse(
                f"known {name}",
                f"its shape {shape} is not that of the curves, {shapes.leading}, nor of their"
                f" points, {shapes.shape}. If all curves share it, the fault is this: {error}",
            )


def _user_model(
    model: Any, names: list[str] | None, p0: Any, known: Mapping[str, Any]
) -> UserModel:
    """Return the model with the names of its unknowns and of its coordinates."""
    count, named = arguments.count_and_names(p0)
    if isinstance(model, str):
        return FormulaModel(model, known, named, names or ["x"])
    return FunctionModel(model, known, count, named, names)


def _fits(
    problem: Problem,
    threads: int,
    progress: bool | Progress,
    y: Any,
    mask: Any,
    inputs: Sequence[Any],
) -> list[np.ndarray]:
    """Fit the curves, and return x, status, errors, rss, covariance and has_signal."""
    leading, size = y.shape[:-1], len(problem.unknowns)
    shapes = (size,), (), (size,), (), (size, size), ()
    blanks: Sequence[Any] = np.nan, np.intc(BAD_DATA), np.nan, np.nan, np.nan, False
    result = [
        np.empty(leading + own, np.result_type(blank))
        for own, blank in zip(shapes, blanks, strict=True)
    ]
    if mask is not None:
        for array, blank in zip(result, blanks, strict=True):
            array.fill(blank)
    Chunks(problem.compiled(), leading, y, inputs, result, mask).fit_all(
        "curve_fit", threads, progress
    )
    return result


def _block_fits(problem: Problem, threads: int, y: Any, mask: Any, *inputs: Any) -> tuple[Any, ...]:
    """Fit one block of a dask array, on whichever worker has it."""
    return tuple(_fits(problem, threads, False, y, mask, inputs))


def _lazy_fits(
    problem: Problem, threads: int, y: Any, mask: Any, inputs: Sequence[Any]
) -> list[Any]:
    """Return the same results as `_fits`, as dask arrays. Nothing is read or compiled yet."""
    import dask.array as da

    leading = y.shape[:-1]
    model = next(each for each in (y, mask, *inputs) if is_lazy(each))
    chunks = model.chunks[: len(leading)]

    def in_blocks(array: Any) -> Any:
        if not is_lazy(array):  # a view that repeats its numbers must not be written out
            array = da.asarray(array[tuple(slice(None if step else 1) for step in array.strides)])
        shape = y.shape[: array.ndim]
        return da.broadcast_to(array, shape).rechunk((*chunks, -1)[: array.ndim])

    arrays = [y, np.ones((1,) * len(leading), bool) if mask is None else mask, *inputs]
    cores = ",".join("(p)" if each.ndim > len(leading) else "()" for each in arrays)
    return [
        *da.apply_gufunc(
            partial(_block_fits, problem, threads),
            f"{cores}->(u),(),(u),(),(u,v),()",
            *map(in_blocks, arrays),
            output_dtypes=[float, np.intc, float, float, float, bool],
            output_sizes=dict.fromkeys("uv", len(problem.unknowns)),
        )
    ]
