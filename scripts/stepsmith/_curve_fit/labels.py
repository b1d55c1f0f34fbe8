"""Taking the labels off pandas and xarray inputs, and putting them on the results.

Inputs are matched to the curves by their labels, and not by their order.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._curve_fit.arguments import is_from, refuse
from stepsmith._errors import quote, suggest

BY_UNKNOWN = ("p0", "bounds")  # the arguments that have an entry for each unknown


class Labels:
    """The labels of plain arrays, which have none. A subclass knows those of one library."""

    def plain(self, argument: str, value: Any) -> Any:
        """Return an argument, or each entry of it, as arrays whose axes are the curves' own."""
        if isinstance(value, Mapping):
            return {key: self.plain(argument, each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            parts = [self.plain(argument, each) for each in value]
            return tuple(parts) if isinstance(value, tuple) else parts
        if argument in BY_UNKNOWN:  # these may be labelled by the unknowns' names
            if is_from("pandas", "DataFrame", value) or is_from("xarray", "Dataset", value):
                return self.plain(argument, dict(value.items()))
            if is_from("pandas", "Series", value) and self._names_unknowns(value.index):
                return value.to_dict()
        return self._plain(argument, value)

    def _names_unknowns(self, index: Any) -> bool:
        """Return whether a Series with this index has an entry for each unknown, not each curve."""
        return all(isinstance(each, str) for each in index)

    def _plain(self, argument: str, value: Any) -> Any:
        """Return one array without its labels."""
        return value.data if is_from("xarray", "DataArray", value) else value

    def put_on(self, array: Any, name: str, unknowns: Sequence[str], own_axes: int = 0) -> Any:
        """Return a result with the curves' labels. Its last `own_axes` run over the unknowns."""
        return array

    def index(self, leading: tuple[int, ...]) -> Any:
        """Return the pandas index of a table with a row for each curve."""
        import pandas as pd

        if len(leading) > 1:
            return pd.MultiIndex.from_product([range(length) for length in leading])
        return pd.RangeIndex(leading[0] if leading else 1)


@dataclass(frozen=True, eq=False)
class IndexLabels(Labels):
    """The labels of a pandas table that has a row for each curve and a column for each point."""

    rows: Any
    columns: Any = None

    def _names_unknowns(self, index: Any) -> bool:
        return super()._names_unknowns(index) and not self.rows.isin(index).any()

    def _in_order(self, argument: str, value: Any, labels: Any, axis: int = 0) -> Any:
        """Return a Series or a table with its rows, or its columns, in the order of `labels`."""
        own = value.axes[axis]
        if own.equals(labels):
            return value
        if not own.is_unique:
            refuse(argument, "its labels repeat, and differ from those of the curves")
        if len(missing := labels.difference(own)):
            refuse(argument, f"it has no entry for the label {quote(missing[0])}")
        return value.reindex(labels, axis=axis)

    def _plain(self, argument: str, value: Any) -> Any:
        if is_from("pandas", "DataFrame", value):
            value = self._in_order(argument, value, self.rows)
            has_the_columns = self.columns is not None and self.columns.isin(value.columns).all()
            return self._in_order(argument, value, self.columns, 1) if has_the_columns else value
        if not is_from("pandas", "Series", value):
            return super()._plain(argument, value)
        is_by_curve = argument != "xdata" and self.rows.isin(value.index).all()
        if self.columns is not None and not is_by_curve:
            if self.columns.isin(value.index).all():
                return np.asarray(self._in_order(argument, value, self.columns))[None, :]
            if argument == "xdata":
                return value
        return np.asarray(self._in_order(argument, value, self.rows))[:, None]

    def put_on(self, array: Any, name: str, unknowns: Sequence[str], own_axes: int = 0) -> Any:
        """Return a Series for one number a curve. Other results stay arrays, as SciPy's are."""
        return array if own_axes else sys.modules["pandas"].Series(array, self.rows, name=name)

    def index(self, leading: tuple[int, ...]) -> Any:
        """Return the labels of the rows."""
        return self.rows


@dataclass(frozen=True, eq=False)
class DimensionLabels(Labels):
    """The labels of an xarray. `dims` ends with the points' dimension."""

    dims: tuple[Any, ...]
    coords: Any

    def _plain(self, argument: str, value: Any) -> Any:
        if not is_from("xarray", "DataArray", value):
            return value
        others = [dim for dim in value.dims if dim not in self.dims]
        if len(others) == 1 and argument in BY_UNKNOWN:  # it runs over the unknowns
            (dim,) = others
            parts = [self._plain(argument, value.isel({dim: k})) for k in range(value.sizes[dim])]
            is_named = dim in value.indexes and self._names_unknowns(value.indexes[dim])
            return dict(zip(value.indexes[dim], parts, strict=True)) if is_named else parts
        if others and set(value.dims).isdisjoint(self.dims):
            return value.data  # such as a response on an axis of its own
        if others:
            refuse(argument, f"ydata has no dimension {quote(others[0])}")
        for dim in set(value.indexes) & set(self.coords.indexes):
            if not value.indexes[dim].equals(self.coords.indexes[dim]):
                try:
                    value = value.sel({dim: self.coords.indexes[dim]})
                except KeyError:
                    refuse(
                        argument, f"it lacks some of the labels that ydata has along {quote(dim)}"
                    )
        if not value.dims:
            return value.data
        missing = [dim for dim in self.dims if dim not in value.dims]
        return value.variable.set_dims([*missing, *value.dims]).transpose(*self.dims).data

    def put_on(self, array: Any, name: str, unknowns: Sequence[str], own_axes: int = 0) -> Any:
        """Return a DataArray, with the dimensions `unknown` and `unknown_2` if it needs them."""
        own = {dim: [*unknowns] for dim in ("unknown", "unknown_2")[:own_axes]}
        coords = self.coords.to_dataset().drop_dims(self.dims[-1], errors="ignore").coords
        labelled = sys.modules["xarray"].DataArray(array, coords, (*self.dims[:-1], *own), name)
        return labelled.assign_coords(own)

    def index(self, leading: tuple[int, ...]) -> Any:
        """Return the product of the dimensions' labels."""
        if not leading:
            return super().index(leading)
        return self.put_on(np.zeros(leading, bool), "", ()).to_series().index


def labels_of(xdata: Any, ydata: Any) -> tuple[Labels, Any, Any]:
    """Return the curves' labels, the sample points, and the curves as an array.

    For an xarray, `xdata` may name a coordinate, or hold names of some. Its dimension goes last.
    """
    if is_from("pandas", "DataFrame", ydata):
        return IndexLabels(ydata.index, ydata.columns), xdata, ydata
    if not is_from("xarray", "DataArray", ydata):
        if isinstance(xdata, str):
            refuse("xdata", "a name needs a ydata that is an xarray; give the sample points")
        return Labels(), xdata, ydata

    def coordinate(each: Any) -> Any:
        if isinstance(each, str) and each not in (*ydata.coords, *ydata.dims):
            choices = suggest(each, map(str, {*ydata.coords, *ydata.dims}))
            refuse("xdata", f"ydata has no coordinate {quote(each)}; {choices}")
        return ydata[each] if isinstance(each, str) else each

    if isinstance(xdata, Mapping):
        xdata = {name: coordinate(each) for name, each in xdata.items()}
        parts = [*xdata.values()]
    elif isinstance(xdata, tuple):
        xdata = parts = tuple(map(coordinate, xdata))  # type: ignore[assignment]
    else:
        xdata = coordinate(xdata)
        parts = [xdata]
    own_dims = [each.dims for each in parts if is_from("xarray", "DataArray", each) and each.dims]
    along = min(own_dims, key=len)[-1] if own_dims else ydata.dims[-1]
    if along not in ydata.dims:
        refuse("xdata", f"ydata has no dimension {quote(along)}")
    ydata = ydata.transpose(..., along)
    return DimensionLabels(ydata.dims, ydata.coords), xdata, ydata.data
