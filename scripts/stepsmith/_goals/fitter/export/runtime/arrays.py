"""Reading curves from whatever array holds them, and the files that results are streamed to."""

import math
import mmap
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._program.runtime.other_arrays import as_doubles

_FILLED_AT_ONCE = 2**16  # numbers


def mapping_of(array: Any) -> Any:
    """Return the memory map that an array is a view of, or None."""
    while array is not None and not isinstance(array, np.memmap):
        array = getattr(array, "base", None)
    return array


def forget_pages(array: Any) -> None:
    """Release the pages of a mapped file, so that the part that is done takes no memory."""
    mapped = mapping_of(array)
    if mapped is not None and mapped.mode != "c":  # that mode keeps changes in memory alone
        with suppress(AttributeError, OSError, ValueError):
            mapped._mmap.madvise(mmap.MADV_DONTNEED)


def _is_nested(kind: type) -> bool:
    return issubclass(kind, Sequence) and not issubclass(kind, (str, bytes, memoryview))


def _without_masks(y: Any) -> Any:
    """Return `y` with NaN for each masked number, at any depth of lists."""
    if isinstance(y, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(y), np.nan, y.data)
    if _is_nested(type(y)) and any(
        _is_nested(kind) or issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, y))
    ):
        return [_without_masks(each) for each in y]
    return y


def as_array(y: Any) -> np.ndarray:
    """Return the array that `y` stands for. A file is mapped, and no mask is lost."""
    if isinstance(y, (str, os.PathLike)):
        y = np.load(y, mmap_mode="r")
    array = np.asanyarray(_without_masks(y) if _is_nested(type(y)) else y)
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def as_plain_doubles(part: np.ndarray) -> np.ndarray:
    """Return aligned doubles in C order, with NaN for each missing number."""
    return np.require(as_doubles(_without_masks(part)), np.float64, ["C", "A"])


def is_stored_by_point(y: np.ndarray) -> bool:
    """Return whether `y` maps a file in which a curve's points lie far apart: Fortran order."""
    return mapping_of(y) is not None and abs(y.strides[0]) < abs(y.strides[-1])


def gathered(y: np.ndarray, places: tuple[np.ndarray, ...], first: int) -> np.ndarray:
    """Return the curves at `places`, which follow in Fortran order from number `first`.

    They are read a point at a time, so only one stretch of the file is in memory.
    """
    count, points = len(places[0]), y.shape[len(places) :]
    curves = np.empty((count, math.prod(points)))
    for column, point in enumerate(np.ndindex(*points)):
        plane = y[(..., *point)]
        is_whole = plane.flags.f_contiguous
        part = plane.reshape(-1, order="F")[first : first + count] if is_whole else plane[places]
        curves[:, column] = as_plain_doubles(part)
        forget_pages(y)
    return curves


def overwritten(inputs: Iterable[Any], paths: Sequence[Path]) -> Any:
    """Return one of the paths that is the file behind one of the arrays, by any name, or None."""
    for name in {getattr(mapping_of(each), "filename", None) for each in inputs} - {None}:
        for path in paths:
            with suppress(OSError):  # one of the two does not exist
                if path.samefile(str(name)):
                    return path
    return None


def filled_file(path: Path, shape: tuple[int, ...], value: Any, is_fortran: bool) -> np.ndarray:
    """Write an NPY file that holds `value` throughout, and return its memory map.

    The file grows as it is filled. If that is cut off, it is too short to load, and so it never
    reads as zeros.
    """
    block, count = np.full(_FILLED_AT_ONCE, value), math.prod(shape)
    with path.open("wb") as stream:
        header = {"descr": block.dtype.str, "fortran_order": is_fortran, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        for first in range(0, count, len(block)):
            stream.write(block[: count - first].data)
    mapped: np.ndarray = np.load(path, mmap_mode="r+")
    return mapped
