"""A long table, with a row for each point, as curves that are padded to one length."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stepsmith import _limits
from stepsmith._curve_fit.arguments import is_from, real_array, refuse
from stepsmith._curve_fit.labels import BY_UNKNOWN, IndexLabels, Labels
from stepsmith._errors import quote
from stepsmith._goals.fitter.export.runtime.arrays import as_plain_doubles

_ROUNDED_TO = 4  # points, so that tables whose longest curves differ a little share their code


class LongTable(Labels):
    """Takes a long table's columns apart into curves, in the sorted order of their labels.

    A row with no label belongs to no curve. A curve's points keep the order of their rows, unless
    `order_by` gives a number for each row to sort them by.

    Attributes:
        groups: the label of each curve.
        y: the curves. Those that are shorter than the longest end in NaN.
        labels: those of the results.
    """

    def __init__(self, groups: Any, ydata: Any, order_by: np.ndarray | None = None) -> None:
        y = as_plain_doubles(np.asanyarray(real_array("ydata", ydata)))
        if y.shape != (len(groups),):
            refuse("groups", f"it has {len(groups):,} labels, and ydata has the shape {y.shape}")
        self._index, curves = _numbered(groups)
        self.groups, self._row_count = np.asarray(self._index), len(y)
        self._row_labels = ydata.index if is_from("pandas", "Series", ydata) else None
        kinds = "Series", "DataFrame", "Index"
        has_labels = any(
            is_from("pandas", kind, each) for kind in kinds for each in (groups, ydata)
        )
        self.labels = IndexLabels(self._index) if has_labels else Labels()

        order = np.lexsort([curves] if order_by is None else [order_by, curves])
        order = order[curves[order] >= 0]
        lengths = np.bincount(curves[order], minlength=len(self._index))[:, None]
        if (most := lengths.max(initial=1)) > _limits.CURVE_POINTS:
            label = quote(self._index[lengths.argmax()])
            refuse("groups", f"{label} has {most:,} rows; the limit is {_limits.CURVE_POINTS:,}")
        places, firsts = (
            np.arange(-(-most // _ROUNDED_TO) * _ROUNDED_TO),
            lengths.cumsum(0) - lengths,
        )
        # A short curve repeats its last row, so that the model is defined at every point.
        self._rows = order[firsts + np.minimum(places, lengths - 1)]
        self.y = np.where(places < lengths, y[self._rows], np.nan)

    def _names_unknowns(self, index: Any) -> bool:
        return super()._names_unknowns(index) and not self._index.isin(index).any()

    def plain(self, argument: str, value: Any) -> Any:
        """Return an argument as arrays. In `p0` and `bounds`, a list runs over the unknowns."""
        if isinstance(value, list) and argument not in BY_UNKNOWN:
            return self._plain(argument, np.asarray(value))
        return super().plain(argument, value)

    def _is_column(self, argument: str, value: Any) -> bool:
        """Return whether a value has an entry for each row of the table."""
        if np.shape(value) != (self._row_count,):
            return False
        if is_from("pandas", "Series", value):
            return self._row_labels is None or bool(value.index.equals(self._row_labels))
        return argument not in BY_UNKNOWN or self._row_count > _limits.CURVE_UNKNOWNS

    def _plain(self, argument: str, value: Any) -> Any:
        """Return a column of the table by curve and point, or just by curve if that says it all."""
        if not self._is_column(argument, value):
            if is_from("pandas", "Series", value):
                return IndexLabels(self._index).plain(argument, value)
            is_by_curve = np.shape(value) == self.groups.shape and argument not in BY_UNKNOWN
            return np.asarray(value)[:, None] if is_by_curve else value
        values = as_plain_doubles(np.asanyarray(real_array(argument, value)))[self._rows]
        is_constant = np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), True)
        return values[:, :1] if is_constant and argument != "xdata" else values


def _numbered(groups: Any) -> tuple[Any, np.ndarray]:
    """Return the sorted labels as a pandas index, and each row's place in it, or -1 for none."""
    import pandas as pd

    if isinstance(groups, pd.DataFrame):  # several columns make one label
        keys = pd.MultiIndex.from_frame(groups)
        labels = keys[groups.notna().all(axis=1)]
    else:
        keys = pd.Index(groups)
        labels = keys.dropna()
    index = labels.unique().sort_values()
    return index, index.get_indexer(keys)


def first_coordinate(xdata: Any, rows: int) -> np.ndarray:
    """Return the first of a long table's coordinates, or refuse those that are no columns of it."""
    parts: Sequence[Any] = [xdata]
    if isinstance(xdata, tuple | dict):
        parts = [*xdata.values()] if isinstance(xdata, dict) else xdata
    if not parts or any(np.shape(each) != (rows,) for each in parts):
        refuse(
            "xdata", f"with `groups`, each coordinate needs a number for each of the {rows:,} rows"
        )
    return as_plain_doubles(np.asanyarray(real_array("xdata", parts[0])))
