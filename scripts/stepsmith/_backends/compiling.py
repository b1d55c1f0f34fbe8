"""Numba, with a cache that is safe for read-only installs, shared disks and edited sources."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.extending import intrinsic

from stepsmith._files.stored import digest
from stepsmith._imports import library_digest


@cache
def _cache_folder(source: Path) -> str:
    """Named by processor and sources, since Numba misses edits to the modules a kernel calls."""
    processor = (
        llvmlite.binding.get_host_cpu_name() + llvmlite.binding.get_host_cpu_features().flatten()
    )
    name = digest(library_digest(source), processor, numba.__version__)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "stepsmith", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    folder = _cache_folder(Path(function.__code__.co_filename))
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        # Kernels allocate nothing, so they can do without reference counts.
        njit: Any = numba.njit  # its stubs leave out these options
        return njit(
            nogil=True,
            error_model="numpy",
            cache=bool(folder),
            _nrt=False,
            no_cfunc_wrapper=True,
            **options,
        )(function)
    finally:
        config.CACHE_DIR = theirs


def kernel(function: Callable[..., Any]) -> Any:
    """Compile for calls from Python."""
    return _compile(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compile for calls from other kernels only."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _emit_compact(context: Any, builder: Any, *_: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


# Called in a kernel, this stops LLVM from unrolling its loops, which only slows compiling.
compact: Any = intrinsic(lambda _: (numba.void(), _emit_compact))
