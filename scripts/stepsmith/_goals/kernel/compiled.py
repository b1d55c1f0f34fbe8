"""C source, built and loaded, to be measured and timed."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

PORTABLE = ("-O2",)
VECTOR = ("-O3", "-march=native", "-ffast-math")  # the last lets GCC call the vector library
TIMED_POINTS = 2**16  # more than a branch predictor can learn
_LEAST_ROUNDS, _LEAST_SECONDS = 15, 0.5  # so that one busy moment cannot spoil every round
_BUILD_SECONDS = 120


class BuildError(RuntimeError):
    pass


def compiler() -> list[str]:
    """The command in CC, or the first usual one; empty if there is none."""
    named = shlex.split(os.environ.get("CC", ""))
    commands = [named] if named else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in commands if shutil.which(command[0])), [])


class Compiled:
    """A source's `kernel_array`."""

    def __init__(self, source: str, flags: Sequence[str] = PORTABLE) -> None:
        if not (command := compiler()):
            raise BuildError("there is no C compiler")
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, "kernel.c").write_text(source, encoding="utf-8")
            # Linked with -ffast-math, a library would flush subnormals in all of this process.
            steps = (
                [*flags, "-fPIC", "-c", "kernel.c"],
                ["-shared", "-o", "kernel.so", "kernel.o", "-lm"],
            )
            try:
                for step in steps:
                    subprocess.run(
                        [*command, *step],
                        cwd=folder,
                        capture_output=True,
                        check=True,
                        timeout=_BUILD_SECONDS,
                    )
                self.library = ctypes.CDLL(str(Path(folder, "kernel.so")))
            except (subprocess.SubprocessError, OSError) as error:
                said = (getattr(error, "stderr", b"") or b"").decode(errors="replace").strip()
                cause = said.splitlines()[0] if said else error
                raise BuildError(f"{command[0]} could not build the kernel: {cause}") from None

    def __call__(self, points: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        rows = np.ascontiguousarray(points, float)
        out = np.empty(rows.shape[1]) if out is None else out
        pointers = (ctypes.c_void_p(row.ctypes.data) for row in (*rows, out))
        self.library.kernel_array(ctypes.c_size_t(len(out)), *pointers)
        return out


def nanoseconds(programs: Sequence[Compiled], points: np.ndarray) -> list[float]:
    """CPU time a point: each one's least over rounds in which they take turns."""
    least, out = np.full(len(programs), np.inf), np.zeros(points.shape[1])
    rounds, end = 0, time.thread_time() + _LEAST_SECONDS
    while (rounds := rounds + 1) <= _LEAST_ROUNDS or time.thread_time() < end:
        for index, program in enumerate(programs):
            began = time.thread_time_ns()
            program(points, out)
            least[index] = min(least[index], time.thread_time_ns() - began)
    return list(np.maximum(least, 1) / len(out))
