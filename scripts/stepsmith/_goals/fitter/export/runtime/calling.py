"""The function that a user calls: any shape and type of data, in chunks, on some threads."""

import math
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._goals.fitter.export.runtime.arrays import (
    as_array,
    as_plain_doubles,
    filled_file,
    forget_pages,
    gathered,
    is_stored_by_point,
    overwritten,
)
from stepsmith._goals.fitter.export.runtime.compiling import (
    FitRows,
    FitterForms,
    fit_through_c,
    fit_through_llvm,
    fit_through_numpy,
)
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED, Result
from stepsmith._program.runtime.ways import Compiling

# Each chunk ends with lanes that idle while its hardest curves finish, so chunks are large.
_CHUNK_NUMBERS = 2**21
_FEWEST_CURVES, _MOST_CURVES = 2**10, 2**16  # in a chunk
_QUIET_SECONDS = 2.0  # before any progress is shown
_LOGGED_SECONDS = 15.0  # between the lines of progress, where they go to no terminal
Progress = Callable[[int, int], object]


def _printing_progress(name: str) -> Progress:
    """Return a function that prints how far the work has come, once it has taken long."""
    began, is_terminal = time.monotonic(), bool(sys.stderr and sys.stderr.isatty())
    due, has_shown = began + _QUIET_SECONDS, False

    def show(done: int, total: int) -> None:
        """Print the curves done and the time left, if a line is due."""
        nonlocal due, has_shown
        now, is_last = time.monotonic(), done == total
        # The last line is printed only to close earlier ones, so quick work stays silent.
        is_due = has_shown if is_last else now >= due
        if sys.stderr and is_due:
            due, has_shown = now + (0.2 if is_terminal else _LOGGED_SECONDS), True
            left = (now - began) * (total - done) / done
            line = f"{name}: {done:,} of {total:,} curves, {left:.0f} s left  "
            print(line, end="\r" if is_terminal and not is_last else "\n", file=sys.stderr)

    return show


class FitFunction(Compiling):
    """Fits each curve of `y`, whose last axis holds the points, or whose last two hold a patch.

    y         real numbers of any type, a memory-mapped array, or the path of an NPY file
    workers   the number of threads; -1 for every core
    progress  False for silence on long work, or a function of (done, total)
    out       a folder for x.npy, status.npy, errors.npy and rss.npy, if they would fill memory

    The result has `x` and `errors`, with the unknowns on the last axis, `rss`, and `status`:
    0 converged, 1 converged at a limit, 2 not converged, 3 bad data.
    """

    def __init__(
        self, name: str, unknowns: Sequence[str], forms: FitterForms, module: Mapping[str, Any]
    ) -> None:
        super().__init__(name, module)
        self.unknowns, self._forms = tuple(unknowns), forms

    def _made(self, way: str) -> tuple[FitRows, str]:
        """Return the function that fits rows in this way, and a note on its build."""
        ways = {"compiler": fit_through_c, "numba": fit_through_llvm, "numpy": fit_through_numpy}
        return ways[way](self._forms)

    def _curves(self, given: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return the array of curves, and its leading shape."""
        y, points = as_array(given), self._forms.points
        if y.dtype.kind not in "fiubO":
            raise TypeError(f"{self._name}(y): y must hold real numbers, not {y.dtype}")
        for axes in range(1, min(y.ndim, self._forms.axes) + 1):
            if math.prod(y.shape[-axes:]) == points:
                return y, y.shape[:-axes]
        hint = "; move that axis last with np.moveaxis" if points in y.shape else ""
        raise ValueError(f"{self._name}(y): y must have shape (..., {points}), not {y.shape}{hint}")

    def _blank(self, leading: tuple[int, ...]) -> Result:
        """Return a result in memory for curves of this leading shape, with nothing set."""
        wide = (*leading, len(self.unknowns))
        return Result(np.empty(wide), np.empty(leading, np.intc), np.empty(wide), np.empty(leading))

    def _blank_files(
        self, leading: tuple[int, ...], out: Path, inputs: Sequence[Any], is_fortran: bool
    ) -> Result:
        """Return mapped files in which no curve has a fit, in case the run is cut off."""
        paths = {name: out / f"{name}.npy" for name in Result._fields}
        if path := overwritten(inputs, [*paths.values()]):
            raise ValueError(
                f"{self._name}: y is read from {path}, which the result would replace; choose"
                " another folder for `out`"
            )
        out.mkdir(parents=True, exist_ok=True)
        for path in paths.values():  # an earlier result may still be mapped
            path.unlink(missing_ok=True)
        wide = (*leading, len(self.unknowns))
        return Result(
            filled_file(paths["x"], wide, np.nan, is_fortran),
            filled_file(paths["status"], leading, np.intc(NOT_CONVERGED), is_fortran),
            filled_file(paths["errors"], wide, np.nan, is_fortran),
            filled_file(paths["rss"], leading, np.nan, is_fortran),
        )

    def __call__(
        self,
        y: Any,
        *,
        workers: int = 1,
        progress: bool | Progress = True,
        out: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Fit the curves in chunks, and return their `Result`. The class gives the arguments."""
        if not isinstance(workers, (int, np.integer)) or (workers < 1 and workers != -1):
            raise ValueError(f"{self._name}: workers must be 1 or more, or -1, not {workers!r}")
        if workers == -1:
            has_affinity = hasattr(os, "sched_getaffinity")
            workers = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        # The parts of a list may be mapped from files too, which `out` must not replace.
        parts = y if isinstance(y, (list, tuple)) else ()
        (y, leading), run, points = self._curves(y), self._choice().made, self._forms.points
        # A file that is stored by point, in Fortran order, has each curve's points far apart.
        count, is_by_point = math.prod(leading), bool(leading) and is_stored_by_point(y)
        if out is None:
            result = self._blank(leading)
        else:  # the files are written in the order in which the curves are read
            is_fortran = is_by_point and len(leading) > 1
            result = self._blank_files(leading, Path(out), [y, *parts], is_fortran)
        # The curves in a chunk: an equal share for each worker, within the limits above.
        size = min(
            _CHUNK_NUMBERS // points, _MOST_CURVES, max(-(-count // workers), _FEWEST_CURVES)
        )

        def fit_in_c_order(first: int, last: int) -> None:
            """Fit the curves from `first` up to `last`, straight into their rows of the result."""
            if y.flags.c_contiguous or not leading:
                chunk = y.reshape(count, points)[first:last]
            elif len(leading) == 1:
                chunk = y[first:last]
            else:  # reshaping would copy it all
                chunk = y[np.unravel_index(np.arange(first, last), leading)]
            rows = (each.reshape(count, *each.shape[len(leading) :]) for each in result)
            run(
                as_plain_doubles(chunk).reshape(-1, points),
                Result(*(each[first:last] for each in rows)),
            )

        def fit_in_fortran_order(first: int, last: int) -> None:
            """Fit the curves from `first` up to `last`, counted in Fortran order."""
            places = np.unravel_index(np.arange(first, last), leading, order="F")
            found = self._blank((last - first,))
            run(gathered(y, places, first), found)
            for name in ("x", "errors", "rss", "status"):
                getattr(result, name)[places] = getattr(found, name)

        def work(first: int) -> int:
            """Fit the chunk that begins at curve `first`, and return where it ends."""
            last = min(first + size, count)
            (fit_in_fortran_order if is_by_point else fit_in_c_order)(first, last)
            for each in (y, *result):
                forget_pages(each)
            return last

        show = _printing_progress(self._name) if progress is True else progress
        threads = ThreadPoolExecutor(workers) if workers > 1 else None
        try:
            for done in (threads.map if threads else map)(work, range(0, count, size)):
                if show:
                    show(done, count)
        finally:
            if threads:
                threads.shutdown(cancel_futures=True)
        # For a single curve, `status` and `rss` become scalars.
        return result if leading else Result(*(each[()] for each in result))

    def __repr__(self) -> str:
        return f"<Stepsmith fitter {self._name}(y) for {', '.join(self.unknowns)}>"
