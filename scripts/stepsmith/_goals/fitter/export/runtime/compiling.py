"""The three ways to run a fitter: through a C compiler, through LLVM, or in NumPy."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stepsmith._program.runtime.building import cached_library
from stepsmith._program.runtime.jit import (
    LinkedCode,
    flushing_subnormals,
    linked_code,
    unpacked_text,
)

# Takes a row of points and a row of other inputs for each curve, the flag that stops it, and the
# arrays of the result, which it fills. All are contiguous.
FitRows = Callable[[np.ndarray, np.ndarray, np.ndarray, Sequence[np.ndarray]], None]
ENTRY, WORK_BYTES = "fit_everything", "work_bytes"  # the functions of LLVM's text
_C_ENTRY = """
__attribute__((visibility("default")))
void run(size_t n, const double *y, const double *inputs, double *x, int *status, double *errors,
         double *rss)
{
    fit_all(n, y, inputs, x, status, errors, rss);
}
"""
_CACHE_LINE = 64  # bytes
_RESULTS = 6  # that the entry takes. An export leaves the last two unset
# More lanes spread the cost of each call of NumPy, but the last hard curves leave more idle.
_MOST_NUMPY_LANES = 1024
_MOST_NUMPY_NUMBERS = 2**19  # in a plane


class FitterForms(NamedTuple):
    """One fitter for each way, and what its caller needs to know.

    Attributes:
        shared: the numbers that all curves share.
        axes: how many axes a curve's points may take; two for an image patch.
        inputs: the name of each input besides y, and whether it has a number for each point.
    """

    in_numpy: Callable[[int], tuple[Any, Any]]
    c_text: str
    packed_llvm: str
    shared: np.ndarray
    points: int
    axes: int
    inputs: Sequence[tuple[str, bool]]


def _addresses(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(each.ctypes.data) for each in arrays]


def _padded(found: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the arrays of a result, and empty ones for those that the code leaves unset."""
    return [*found, *[np.empty(0)] * (_RESULTS - len(found))]


def fit_through_c(forms: FitterForms) -> tuple[FitRows, str]:
    """Build the C code, and return its function with a note on the build."""
    text = forms.c_text + _C_ENTRY
    library, note = cached_library([text], lambda: text, ["-O2", "-ffp-contract=fast"])

    def fit_rows(y: np.ndarray, inputs: np.ndarray, _: np.ndarray, found: Sequence[Any]) -> None:
        library.run(ctypes.c_size_t(len(y)), *_addresses(y, inputs, *found))

    return fit_rows, note


def fit_in_machine_code(code: LinkedCode, shared: np.ndarray) -> FitRows:
    """Return the function that runs a fitter's machine code, with these shared numbers."""

    def fit_rows(y: np.ndarray, inputs: np.ndarray, stop: np.ndarray, found: Sequence[Any]) -> None:
        size = ctypes.CFUNCTYPE(ctypes.c_size_t)(code.addresses[WORK_BYTES])()
        memory = np.zeros(size + _CACHE_LINE, np.uint8)
        work = memory[-memory.ctypes.data % _CACHE_LINE :]
        arrays = _addresses(y, inputs, shared, stop, *_padded(found))
        with flushing_subnormals():  # the far tail of a peak is subnormal
            run = ctypes.CFUNCTYPE(None)(code.addresses[ENTRY])
            run(*_addresses(work), ctypes.c_size_t(len(y)), *arrays)

    return fit_rows


def fit_through_llvm(forms: FitterForms) -> tuple[FitRows, str]:
    """Compile LLVM's text, and return its function with a note on the build."""
    code = linked_code(unpacked_text(forms.packed_llvm), (ENTRY, WORK_BYTES), is_cached=True)
    return fit_in_machine_code(code, forms.shared), code.note


def fit_through_numpy(forms: FitterForms) -> tuple[FitRows, str]:
    """Return the function that runs the NumPy code, with a note."""

    def fit_rows(y: np.ndarray, inputs: np.ndarray, stop: np.ndarray, found: Sequence[Any]) -> None:
        lanes = min(len(y), _MOST_NUMPY_LANES, _MOST_NUMPY_NUMBERS // forms.points)
        new_work, run = forms.in_numpy(lanes)
        arrays = (y, inputs, forms.shared, stop, *_padded(found))
        with np.errstate(all="ignore"):
            run(new_work(), len(y), *(each.reshape(-1) for each in arrays))

    return fit_rows, "nothing is compiled"
