"""The three ways to run a fitter: through a C compiler, through LLVM, or in NumPy."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stepsmith._goals.fitter.export.runtime.results import Result
from stepsmith._program.runtime.building import cached_library
from stepsmith._program.runtime.jit import flushing_subnormals, linked_code, unpacked_text

# Fits a row of doubles for each curve, and fills the arrays of the result, which are contiguous.
FitRows = Callable[[np.ndarray, Result], None]
_C_ENTRY = """
__attribute__((visibility("default")))
void run(size_t n, const double *y, double *x, int *status, double *errors, double *rss)
{
    fit_all(n, y, x, status, errors, rss);
}
"""
_CACHE_LINE = 64  # bytes
# More lanes spread the cost of each call of NumPy, but the last hard curves leave more idle.
_MOST_NUMPY_LANES = 1024


class FitterForms(NamedTuple):
    """One fitter for each way, and the sizes that its caller needs."""

    in_numpy: Callable[[int], tuple[Any, Any]]
    c_text: str
    packed_llvm: str
    work_bytes: int
    points: int
    axes: int


def _addresses(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(each.ctypes.data) for each in arrays]


def fit_through_c(forms: FitterForms) -> tuple[FitRows, str]:
    """Build the C code, and return its function with a note on the build."""
    text = forms.c_text + _C_ENTRY
    library, note = cached_library([text], lambda: text, ["-O2", "-ffp-contract=fast"])

    def fit_rows(curves: np.ndarray, found: Result) -> None:
        library.run(ctypes.c_size_t(len(curves)), *_addresses(curves, *found))

    return fit_rows, note


def fit_through_llvm(forms: FitterForms) -> tuple[FitRows, str]:
    """Compile LLVM's text, and return its function with a note on the build."""
    code = linked_code(unpacked_text(forms.packed_llvm), ("fit_everything",), is_cached=True)

    def fit_rows(curves: np.ndarray, found: Result) -> None:
        run = ctypes.CFUNCTYPE(None)(code.addresses["fit_everything"])
        memory = np.zeros(forms.work_bytes + _CACHE_LINE, np.uint8)
        work = memory[-memory.ctypes.data % _CACHE_LINE :]
        with flushing_subnormals():  # the far tail of a peak is subnormal
            run(*_addresses(work), ctypes.c_size_t(len(curves)), *_addresses(curves, *found))

    return fit_rows, code.note


def fit_through_numpy(forms: FitterForms) -> tuple[FitRows, str]:
    """Return the function that runs the NumPy code, with a note."""

    def fit_rows(curves: np.ndarray, found: Result) -> None:
        new_work, run = forms.in_numpy(min(len(curves), _MOST_NUMPY_LANES))
        with np.errstate(all="ignore"):
            run(new_work(), len(curves), *(each.reshape(-1) for each in (curves, *found)))

    return fit_rows, "nothing is compiled"
