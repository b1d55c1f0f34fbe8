"""Decorators that compile a function with Numba, and keep the result on disk.

Numba's own cache fails on a read-only install or a full disk, and can go stale. This one does not.
"""

import contextlib
import os
import pickle
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from stepsmith._files.stored import digest
from stepsmith._imports import library_digest
from stepsmith._program.runtime.building import private_cache

_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


@cache
def _cache_folder(source: Path) -> str:
    """Return a writable folder for the compiled code of a source file, or "" if there is none.

    It is named by the processor and by the sources of all that the file imports, since Numba itself
    misses edits to the modules that a kernel calls.
    """
    processor = (
        llvmlite.binding.get_host_cpu_name() + llvmlite.binding.get_host_cpu_features().flatten()
    )
    name = digest(library_digest(source), processor, numba.__version__)
    if not (parent := private_cache(os.environ.get("NUMBA_CACHE_DIR"))):
        return ""
    folder = parent / name
    try:
        folder.mkdir(0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


class _OptionalCache(FunctionCache):
    """Numba's cache, in which a full disk or a damaged file costs only the time to compile."""

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)  # type: ignore[no-untyped-call]
        except _CACHE_FAULTS:
            return None

    def save_overload(self, *args: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS):
            super().save_overload(*args)  # type: ignore[no-untyped-call]


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    """Return Numba's version of a function, which releases the GIL and may divide by zero."""
    njit: Any = numba.njit  # its stubs leave out these options
    # Kernels allocate nothing, so they can do without reference counts.
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = njit(**options)(function)
    if folder := _cache_folder(Path(function.__code__.co_filename)):
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            compiled._cache = _OptionalCache(function)  # type: ignore[no-untyped-call]
        except RuntimeError:  # the folder has filled up since
            pass
        finally:
            config.CACHE_DIR = theirs
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function for calls from Python."""
    return _compile(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compile a function for calls from compiled code only, which takes less time."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that is written out in each compiled function that calls it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _emit_compact(context: Any, builder: Any, *_: Any) -> Any:
    """Mark the function that is being compiled as one to optimise for size."""
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


# Called in a kernel, this stops LLVM from unrolling its loops, which only slows compiling.
compact: Any = intrinsic(lambda _: (numba.void(), _emit_compact))
