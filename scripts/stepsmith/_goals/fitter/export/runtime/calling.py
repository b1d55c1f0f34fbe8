"""The function that a user of an export calls, with any shape and type of data."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._goals.fitter.export.runtime.arrays import (
    as_array,
    as_plain_doubles,
    filled_file,
    is_stored_by_point,
    overwritten,
)
from stepsmith._goals.fitter.export.runtime.chunks import Chunks, Progress, thread_count
from stepsmith._goals.fitter.export.runtime.compiling import (
    FitRows,
    FitterForms,
    fit_through_c,
    fit_through_llvm,
    fit_through_numpy,
)
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED, Result
from stepsmith._program.runtime.ways import Compiling


class FitFunction(Compiling):
    """Fits each curve of `y`, whose last axis holds the points, or whose last two hold a patch.

    y         real numbers of any type, a memory-mapped array, or the path of an NPY file
    workers   the number of threads; -1 for every core
    progress  False for silence on long work, or a function of (done, total)
    out       a folder for x.npy, status.npy, errors.npy and rss.npy, if they would fill memory

    Any other inputs of the model follow by name: a number for each curve, or for each point of it.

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

    def _inputs(self, given: Mapping[str, Any], y: np.ndarray, axes: int) -> list[np.ndarray]:
        """Return the other inputs in the fitter's order, each with an entry for every curve."""
        names = [name for name, _ in self._forms.inputs]
        if sorted(given) != sorted(names):
            wanted = f"the inputs {', '.join(names)}" if names else "no input but y"
            raise TypeError(
                f"{self._name} takes {wanted}; it was given {', '.join(given) or 'none'}"
            )
        inputs = []
        for name, is_at_points in self._forms.inputs:
            array, shape = as_array(given[name]), y.shape if is_at_points else y.shape[:axes]
            if isinstance(array, np.ma.MaskedArray):
                array = as_plain_doubles(array)
            try:
                inputs.append(np.broadcast_to(array, shape))
            except ValueError:
                cause = f"{name} must have shape {shape}, not {array.shape}"
                raise ValueError(f"{self._name}: {cause}") from None
        return inputs

    def __call__(
        self,
        y: Any,
        *,
        workers: int = 1,
        progress: bool | Progress = True,
        out: str | os.PathLike[str] | None = None,
        **inputs: Any,
    ) -> Result:
        """Fit the curves in chunks, and return their `Result`. The class gives the arguments."""
        threads = thread_count(self._name, workers)
        # The parts of a list may be mapped from files too, which `out` must not replace.
        parts = y if isinstance(y, (list, tuple)) else ()
        y, leading = self._curves(y)
        others, run = self._inputs(inputs, y, len(leading)), self._choice().made
        if out is None:
            result = self._blank(leading)
        else:  # the files are written in the order in which the curves are read
            is_fortran = len(leading) > 1 and is_stored_by_point(y)
            result = self._blank_files(leading, Path(out), [y, *parts, *others], is_fortran)
        Chunks(run, leading, y, others, result).fit_all(self._name, threads, progress)
        # For a single curve, `status` and `rss` become scalars.
        return result if leading else Result(*(each[()] for each in result))

    def __repr__(self) -> str:
        return f"<Stepsmith fitter {self._name}(y) for {', '.join(self.unknowns)}>"
