"""Inputs that a ufunc refuses, though a user may well give them. No library is imported for it."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np


def _is_from(module: str, kind: str, a: Any) -> bool:
    """Return whether `a` is of a module's class. If that is not imported, it cannot be."""
    return isinstance(a, getattr(sys.modules.get(module), kind, ()))


def _is_lazy(a: Any) -> bool:
    """Return whether `a` is a dask array, bare or inside an xarray."""
    return _is_from("dask.array", "Array", a.data if _is_from("xarray", "DataArray", a) else a)


def as_doubles(a: Any) -> Any:
    """Return Python objects and long doubles as doubles, which no ufunc casts them to unasked.

    Labels are kept, and `pandas.NA` becomes NaN. Any other type is returned as it is.
    """
    dtype = a.dtype if _is_lazy(a) else np.asarray(a).dtype
    if dtype.char not in "Og":  # NumPy's letters for objects and long doubles
        return a
    pandas = sys.modules.get("pandas")
    if pandas and not _is_lazy(a):
        missing = pandas.isna(np.asarray(a))
        if np.any(missing):
            values = np.where(missing, np.nan, np.asarray(a)).astype(np.float64)
            if isinstance(a, (pandas.Series, pandas.DataFrame)):
                return type(a)(values, *a.axes)
            return a.copy(data=values) if _is_from("xarray", "DataArray", a) else values
    return a.astype(np.float64) if hasattr(a, "astype") else np.asarray(a, np.float64)


def lazily(function: Any, inputs: Sequence[Any], real: Any) -> Any:
    """Return the lazy results of a function with several outputs, or None without a dask input.

    Dask takes such a ufunc only if it is one of NumPy's own.
    """
    if not any(map(_is_lazy, inputs)):
        return None
    if any(_is_from("xarray", "DataArray", a) for a in inputs):
        xarray = sys.modules["xarray"]
        return xarray.apply_ufunc(
            function,
            *inputs,
            output_core_dims=[()] * function.nout,
            join=xarray.get_options()["arithmetic_join"],
            dask="allowed",
        )
    signature = "->".join(",".join(["()"] * count) for count in (function.nin, function.nout))
    return sys.modules["dask.array"].apply_gufunc(
        function, signature, *inputs, output_dtypes=[real] * function.nout, allow_rechunk=True
    )
