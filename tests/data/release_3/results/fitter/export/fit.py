"""Fits A*exp(-t/tau) + base to curves of 7 points, by least squares. The unknowns come in the
order A, tau, base. Written by Stepsmith.

A fit has converged if it is within 1e-06, relative, of the sum of squares at a local minimum.

A status is 0 where the fit has converged, 1 where it has converged at a limit, 2 where it has
not converged, and 3 for bad data: a curve that is flat, not finite or saturated.

Call `fit(y)`; help(fit) says more. At its first use it compiles itself, with the system's C
compiler or else with Numba. With neither it runs in NumPy. Its attribute `way` says which,
`why` says why, and `use(way)` forces one.
"""

import ctypes
import hashlib
import itertools
import math
import mmap
import numpy as np
import operator
import os
import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import types
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from binascii import a2b_base64

__all__ = ["fit"]


# --------------------------------------------------------------------------------------------------
# Building C on the user's machine, and keeping builds in the user's cache.

# These follow any flags in CC. With no fused operation, the bits are those of the measured C.
_C_FLAGS = "-O3 -fno-fast-math -fno-math-errno -ffp-contract=off -fvisibility=hidden -shared -fPIC"
_LONGEST_BUILD = 300  # seconds


class UnavailableError(RuntimeError):
    """A way of running cannot be used here."""


def c_compiler() -> list[str]:
    """The command in CC, or the first usual one; empty if there is none."""
    named = shlex.split(os.environ.get("CC", ""))
    commands = [named] if named else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in commands if shutil.which(command[0])), [])


def _this_processor() -> str:
    """Machines may share a home folder. Where the processor is unknown, the host stands for it."""
    with suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as stream:
        first = itertools.takewhile(str.strip, stream)
        if lines := [line for line in first if line.startswith(("flags", "Features"))]:
            return "".join(lines)
    return platform.node()


def _cache_folder() -> Path | None:
    """None if there is none that only this user can write to, since what it holds is run."""
    with suppress(OSError, RuntimeError):  # the second, if there is no home
        if not (named := os.environ.get("STEPSMITH_CACHE")):
            base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
            named = str(Path(base or Path.home() / ".cache", "stepsmith"))
        folder = Path(named).absolute()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def cached_build(
    recipe: Sequence[object], suffix: str, make: Callable[[], bytes]
) -> tuple[bytes, Path | None]:
    """What `make` gives, and its file if it could be kept. A file is named by its recipe and by
    its own content, so a damaged one is passed over."""
    machine = sys.platform, platform.machine(), platform.libc_ver(), _this_processor()
    parts = (
        each if isinstance(each, bytes) else repr(each).encode() for each in (*recipe, machine)
    )
    key, folder = _short_digest("".join(map(_short_digest, parts)).encode()), _cache_folder()
    for path in folder.glob(f"{key}-*{suffix}") if folder else ():
        with suppress(OSError):
            if path.stem.endswith(_short_digest(data := path.read_bytes())):
                return data, path
    data = make()
    if folder:
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as aside:
            (path := Path(aside, "build")).write_bytes(data)
            return data, path.replace(folder / f"{key}-{_short_digest(data)}{suffix}")
    return data, None


def _compiler_output(command: list[str], source: str) -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        code, library = Path(folder, "code.c"), Path(folder, "code.so")
        code.write_text(source, encoding="utf-8")
        # Not every compiler knows these. Tuned for a core, GCC reads tables by slow gathers.
        for target in (["-march=native", "-mtune=generic"], []):
            done = subprocess.run(
                [*command, *target, str(code), "-o", str(library), "-lm"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=False,
                timeout=_LONGEST_BUILD,
            )
            if not done.returncode:
                return library.read_bytes()
    said = done.stderr.decode(errors="replace").strip().splitlines()
    cause = min(said, key=lambda line: "error" not in line, default=f"status {done.returncode}")
    raise UnavailableError(f"{command[0]} failed: {cause}")


def c_library(
    recipe: Sequence[object], source: Callable[[], str], flags: Sequence[str] = ()
) -> tuple[ctypes.CDLL, str]:
    """Built and loaded, with a note on how. `recipe` must determine the source."""
    if not (command := c_compiler()):
        named = os.environ.get("CC", "").strip()
        raise UnavailableError(f"CC={named} is not found" if named else "there is no C compiler")
    command = [*command, *_C_FLAGS.split(), *flags]
    data, path = cached_build(
        [*recipe, command], ".so", lambda: _compiler_output(command, source())
    )
    if path:
        with suppress(OSError):  # a home folder may forbid running code
            return ctypes.CDLL(str(path)), f"built by {command[0]}, kept as {path}"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (path := Path(folder, f"{_short_digest(data)}.so")).write_bytes(data)
        return ctypes.CDLL(str(path)), f"built by {command[0]}, with no usable cache"


# --------------------------------------------------------------------------------------------------
# Picking how exported Python runs, at its first use.

WAYS = ("compiler", "numba", "numpy")
_BUILDING = [threading.RLock()]
if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not live on in a child
    os.register_at_fork(after_in_child=lambda: _BUILDING.insert(0, threading.RLock()))


class _Chosen(NamedTuple):
    way: str
    why: str
    made: Any


class _Rerun:
    """Unpickles as the names that a file defines."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return runpy.run_path, (str(self.path),)


class Compiling:
    """A function of the module whose names are `module`. A subclass makes each way."""

    def __init__(self, name: str, module: Mapping[str, Any]) -> None:
        self._name = name
        self._chosen: _Chosen | None = None
        # How to load it in another process, if no import finds it.
        self._recipe: tuple[Any, ...] | None = None
        if path := module.get("__file__"):
            self._recipe = operator.getitem, (_Rerun(Path(path).absolute()), name)

    def _made(self, way: str) -> tuple[Any, str]:
        """What runs that way, and a note on it."""
        raise NotImplementedError

    @property
    def way(self) -> str:
        """How it runs: "compiler", "numba" or "numpy"."""
        return self._choice().way

    @property
    def why(self) -> str:
        """What kept it from each earlier way, and where its build is."""
        return self._choice().why

    def use(self, way: str | None) -> None:
        """Run this way from now on, or raise RuntimeError. None is the first way that works."""
        with _BUILDING[0]:
            self._chosen = self._first_of(WAYS, []) if way is None else self._forced(way, "use()")

    def _forced(self, way: str, source: str) -> _Chosen:
        if way not in WAYS:
            raise ValueError(f"{source}: the way must be one of {', '.join(WAYS)}, not {way!r}")
        return self._first_of([way], [f"chosen by {source}"])

    def _choice(self) -> _Chosen:
        with _BUILDING[0]:
            if not self._chosen:
                way = os.environ.get("STEPSMITH_WAY")
                self._chosen = (
                    self._forced(way, "STEPSMITH_WAY") if way else self._first_of(WAYS, [])
                )
            return self._chosen

    def _first_of(self, ways: Sequence[str], notes: list[str]) -> _Chosen:
        for way in ways:
            try:
                made, note = self._made(way)
                return _Chosen(way, "; ".join([*notes, f"{way}: {note}"]), made)
            except Exception as error:  # whatever a toolchain does, the next way may work
                cause = error if isinstance(error, UnavailableError) else repr(error)
                notes = [*notes, f"{way}: {cause}"]
        raise UnavailableError(f"{self._name} cannot be compiled ({'; '.join(notes)})")

    def __reduce__(self) -> str | tuple[Any, ...]:
        is_importable = getattr(sys.modules.get(self.__module__), self._name, None) is self
        return self._name if is_importable or not self._recipe else self._recipe


# --------------------------------------------------------------------------------------------------
# The special functions of the NumPy way.


class LateSpecial:
    """scipy.special, imported only if it is needed. Python itself has the error functions."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            from scipy import special
        except ImportError:
            function = {
                "erf": math.erf,
                "erfc": math.erfc,
                "ndtr": lambda a: math.erfc(-math.sqrt(0.5) * a) / 2,
            }.get(name)
            if function:
                return np.vectorize(function, [float])
            raise UnavailableError(f"{name} needs SciPy or a C compiler") from None
        return getattr(special, name)


# --------------------------------------------------------------------------------------------------
# The course of a fit, on many curves at once. The C code takes the same steps.
#
# A curve is a column: of `y`, and of the state `s`, whose rows `layout` names.

CONVERGED, AT_A_LIMIT, NOT_CONVERGED, BAD_DATA = range(4)
NO_FIT = 1e300  # a sum of squares that any finite one beats
MOST_ROUNDS = 200  # of Levenberg-Marquardt from one start
FEWEST_CLIPPED = 3  # points at the very top of a curve that is saturated
StageCode = Callable[[np.ndarray, np.ndarray], None]


def layout(unknowns: int, restarts: int) -> dict[str, range]:
    """Sizes are times UNIT, a power of two, so that any brightness looks alike."""
    triangle = unknowns * (unknowns + 1) // 2
    counts = dict.fromkeys(("UNIT", "LEVEL", "SWING"), 1) | {"TRIAL": unknowns, "X": unknowns}
    counts |= {"RSS": 1, "DESCENT": unknowns, "GRAM": triangle, "HESSIAN": triangle}
    counts |= dict.fromkeys(("STATUS", "DOUBT", "IS_TRUSTED", "IS_POOR", "IS_OVER"), 1)
    counts |= dict.fromkeys(("DAMPING", "PROMISE", "STIFFNESS"), 1)
    counts |= {"VARIANCE": unknowns, "STARTS": unknowns * restarts}
    ends = np.cumsum([*counts.values()]).tolist()
    return {name: range(end - counts[name], end) for name, end in zip(counts, ends, strict=True)}


class Result(NamedTuple):
    """status: 0 converged, 1 converged at a limit, 2 not converged, 3 bad data."""

    x: np.ndarray
    status: np.ndarray
    errors: np.ndarray
    rss: np.ndarray


class Plan(NamedTuple):
    """`used` are the points that are read, and `scaled` marks the unknowns that go with a curve's
    brightness. `course` names the stages that lead to the check, which work in `real`."""

    points: int
    used: Sequence[int]
    root_weights: Sequence[float]
    scaled: Sequence[bool]
    restarts: int
    tolerance: float
    axes: int  # that a curve's points may take: two for an image patch
    course: Sequence[str] = ()
    real: str = "float64"


class Driver:
    def __init__(self, plan: Plan, stages: Mapping[str, StageCode]) -> None:
        self.plan, self.stages, self.size = plan, stages, len(plan.scaled)
        self.rows = layout(self.size, plan.restarts)

    def part(self, s: np.ndarray, name: str) -> np.ndarray:
        return s[self.rows[name].start : self.rows[name].stop]

    def row(self, s: np.ndarray, name: str) -> np.ndarray:
        return s[self.rows[name].start]

    def units(self, s: np.ndarray) -> np.ndarray:
        """The factor on each unknown."""
        return np.where(np.array(self.plan.scaled)[:, None], self.row(s, "UNIT"), 1.0)

    def loaded(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the scaled, weighted curves, from their used points."""
        s = np.zeros((self.rows["STARTS"].stop, raw.shape[1]))
        self.stages["measure"](s, raw)
        return s, raw * self.row(s, "UNIT") * np.array(self.plan.root_weights)[:, None]

    def run_course(self, s: np.ndarray, y: np.ndarray) -> None:
        early, curves = (
            s[: self.rows["STATUS"].start].astype(self.plan.real),
            y.astype(self.plan.real),
        )
        for name in self.plan.course:
            self.stages[name](early, curves)
        self.part(s, "X")[:] = self.part(early, "X")
        self.stages["check"](s, y)

    def descend(self, s: np.ndarray, y: np.ndarray, most: int = MOST_ROUNDS) -> np.ndarray:
        """Levenberg-Marquardt from TRIAL. Gives each curve's number of rounds."""
        self.part(s, "X")[:] = self.part(s, "TRIAL")
        self.row(s, "RSS")[:] = NO_FIT
        live, own, rounds = np.arange(s.shape[1]), s.copy(), np.zeros(s.shape[1], int)
        for count in range(1, most + 1):
            if not len(live):
                break
            self.stages["advance"](own, y)
            is_over = (self.row(own, "IS_OVER") > 0) | (count == most)
            if is_over.any():
                s[:, live[is_over]], rounds[live[is_over]] = own[:, is_over], count
                live, own, y = (each.compress(~is_over, axis=-1) for each in (live, own, y))
        return rounds

    def restarted(self, s: np.ndarray, y: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The state that one of STARTS leads to, and the rounds."""
        other = s.copy()
        self.part(other, "TRIAL")[:] = self.part(s, "STARTS")[index * self.size :][: self.size]
        return other, self.descend(other, y)

    def is_better(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Of two that tie, the earlier stays, unless only the later has converged."""
        converged = [self.row(s, "STATUS") < NOT_CONVERGED for s in (new, old)]
        margin = np.where(converged[0] & ~converged[1], 0.5, -0.5) * self.plan.tolerance
        return self.row(new, "RSS") < self.row(old, "RSS") * (1 + margin)

    def rescue(self, s: np.ndarray, y: np.ndarray) -> None:
        self.descend(s, y)
        doubted = np.flatnonzero(self.row(s, "IS_TRUSTED") == 0)
        best, y = s.take(doubted, axis=1), y.take(doubted, axis=1)
        self.stages["restarts"](best, y)
        for index in range(self.plan.restarts):
            other = self.restarted(best, y, index)[0]
            s[:, doubted] = best = np.where(self.is_better(other, best), other, best)
            is_left = self.row(best, "IS_TRUSTED") == 0
            doubted, best, y = (each.compress(is_left, axis=-1) for each in (doubted, best, y))

    @np.errstate(all="ignore")
    def fit(self, curves: np.ndarray) -> tuple[Result, np.ndarray]:
        """From a row a curve. Also says which curves were handed over."""
        raw = np.ascontiguousarray(curves.T[[*self.plan.used]], np.float64)
        s, y = self.loaded(raw)
        is_usable = self.row(s, "SWING") > 0
        self.run_course(s, y)
        is_handed = is_usable & (self.row(s, "IS_TRUSTED") == 0)
        handed = s.compress(is_handed, axis=1)
        self.rescue(handed, y.compress(is_handed, axis=1))
        s[:, is_handed] = handed
        is_clipped = (raw == raw.max(axis=0)).sum(axis=0) >= FEWEST_CLIPPED
        is_bad = ~is_usable | (is_clipped & (self.row(s, "IS_POOR") > 0))
        status = np.where(is_bad, BAD_DATA, self.row(s, "STATUS")).astype(np.intc)
        blank = np.where(is_usable & (self.row(s, "RSS") < NO_FIT), 1.0, np.nan)
        units, unit = self.units(s) * blank, self.row(s, "UNIT") * blank
        x, errors = self.part(s, "X") / units, np.sqrt(self.part(s, "VARIANCE")) / units
        return Result(x.T, status, errors.T, self.row(s, "RSS") / unit / unit), is_handed


# --------------------------------------------------------------------------------------------------
# The stages' Python, run on many curves by NumPy, or on one at a time by Numba.
#
# A stage loops over `_rows` and calls the helpers below. In NumPy the loop has one turn, which takes
# all rows at once.

_BLOCK_NUMBERS, _LEAST_BLOCK = 2**15, 128  # so that a stage's values stay in the cache


def _at_peak(score: Any, value: Any, *_: Any) -> Any:
    return np.take_along_axis(np.broadcast_to(value, score.shape), score.argmax(0)[None], 0)[0]


def _mantissa(a: Any) -> Any:
    fraction = np.frexp(a)[0]
    return np.where(fraction < math.sqrt(0.5), 2 * fraction, fraction)


def _one_mantissa(a: float) -> float:
    fraction = math.frexp(a)[0]
    return 2 * fraction if fraction < math.sqrt(0.5) else fraction


_ON_ARRAYS = {
    "_rows": lambda count: [slice(None)],
    "_total": lambda value, _: value.sum(0),
    "_peak": lambda value, _: value.max(0),
    "_at_peak": _at_peak,
    "_where": np.where,
    "_mantissa": _mantissa,
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "_total": lambda value, old: old + value,
    "_peak": lambda value, old: value if value > old else old,
    "_at_peak": lambda score, value, peak, old: value if score > peak else old,
    "_where": lambda test, above, otherwise: above if test else otherwise,
    "_mantissa": _one_mantissa,
}


def _with_names(stage: Any, names: Mapping[str, Any]) -> Any:
    return types.FunctionType(stage.__code__, {**stage.__globals__, **names})


def in_numpy(stage: Any, tables: Mapping[str, np.ndarray]) -> StageCode:
    function = _with_names(stage, _ON_ARRAYS | {k: v[..., None] for k, v in tables.items()})

    @np.errstate(all="ignore")
    def run(s: np.ndarray, y: np.ndarray) -> None:
        block = max(_BLOCK_NUMBERS // len(y), _LEAST_BLOCK)
        for first in range(0, s.shape[1], block):
            function(s[:, first : first + block], y[:, first : first + block])

    return run


def in_numba(stage: Any, tables: Mapping[str, np.ndarray], real: str) -> StageCode:
    import numba

    jit = numba.njit(nogil=True, error_model="numpy")
    helpers = {name: jit(helper) for name, helper in _ON_NUMBERS.items()}
    function = jit(_with_names(stage, {**helpers, **tables, "_rows": range, "special": math}))

    @numba.njit(f"void({real}[:, :], {real}[:, :])", nogil=True)
    def run(s: np.ndarray, y: np.ndarray) -> None:
        for curve in range(s.shape[1]):
            function(s[:, curve], y[:, curve])

    return run


# --------------------------------------------------------------------------------------------------
# The function that a user calls: any shape and type of data, in chunks, on some threads.

# Each chunk ends with lanes that idle while its hardest curves finish, so chunks are large.
_CHUNK_NUMBERS, _MOST_CURVES, _FEWEST_CURVES = 2**21, 2**16, 2**10
_QUIET_SECONDS, _LOGGED_SECONDS = 2.0, 15.0
_GLUE = """
__attribute__((visibility("default")))
void run(size_t n, const double *y, double *x, int *status, double *errors, double *rss)
{
    fit_all(n, y, x, status, errors, rss);
}
"""
Progress = Callable[[int, int], object]


def _printing_progress(name: str) -> Progress:
    """Silent unless the work takes long."""
    began, is_terminal = time.monotonic(), bool(sys.stderr and sys.stderr.isatty())
    due, has_shown = began + _QUIET_SECONDS, False

    def show(done: int, total: int) -> None:
        nonlocal due, has_shown
        now, is_last = time.monotonic(), done == total
        if sys.stderr and (has_shown if is_last else now >= due):
            due, has_shown = now + (0.2 if is_terminal else _LOGGED_SECONDS), True
            left = (now - began) * (total - done) / done
            line = f"{name}: {done:,} of {total:,} curves, {left:.0f} s left  "
            print(line, end="\r" if is_terminal and not is_last else "\n", file=sys.stderr)

    return show


def _forget_pages(array: Any) -> None:
    """Of a file that is mapped, so that the part that is done takes no memory."""
    while array is not None and not isinstance(array, np.memmap):
        array = getattr(array, "base", None)
    if array is not None and array.mode != "c":  # that mode keeps changes in memory alone
        with suppress(AttributeError, OSError, ValueError):
            array._mmap.madvise(mmap.MADV_DONTNEED)  # type: ignore[attr-defined]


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
        self, name: str, unknowns: Sequence[str], c_text: str, module: Mapping[str, Any]
    ) -> None:
        super().__init__(name, module)
        self.unknowns, self._c, self._module = tuple(unknowns), c_text + _GLUE, module
        self._plan: Plan = module["_PLAN"]

    def _made(self, way: str) -> tuple[Callable[[np.ndarray, Result], None], str]:
        if way == "compiler":
            flags = ["-O2", "-ffp-contract=fast"]
            library, note = c_library([self._c], lambda: self._c, flags)

            def in_c(curves: np.ndarray, found: Result) -> None:
                places = (ctypes.c_void_p(each.ctypes.data) for each in (curves, *found))
                library.run(ctypes.c_size_t(len(curves)), *places)

            return in_c, note
        plan, tables, stages = self._plan, self._module["_TABLES"], {}
        for name, stage in self._module["_STAGES"].items():
            real = plan.real if name in plan.course else "float64"
            stages[name] = (
                in_numpy(stage, tables) if way == "numpy" else in_numba(stage, tables, real)
            )
        driver = Driver(plan, stages)

        def in_python(curves: np.ndarray, found: Result) -> None:
            for target, values in zip(found, driver.fit(curves)[0], strict=True):
                target[...] = values

        return in_python, "nothing is compiled" if way == "numpy" else "compiled in this process"

    def _curves(self, y: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """And their leading shape."""
        y = np.load(y, mmap_mode="r") if isinstance(y, str | os.PathLike) else y
        y, points = y if isinstance(y, np.ma.MaskedArray) else np.asarray(y), self._plan.points
        if y.dtype.kind not in "fiubO":
            raise TypeError(f"{self._name}(y): y must hold real numbers, not {y.dtype}")
        for axes in range(1, min(y.ndim, self._plan.axes) + 1):
            if math.prod(y.shape[-axes:]) == points:
                return y, y.shape[:-axes]
        hint = "; move that axis last with np.moveaxis" * (points in y.shape)
        raise ValueError(f"{self._name}(y): y must have shape (..., {points}), not {y.shape}{hint}")

    def _blank(self, leading: tuple[int, ...], out: str | os.PathLike[str] | None) -> Result:
        wide = (*leading, len(self.unknowns))
        kinds = zip(Result._fields, (wide, leading, wide, leading), "didd", strict=True)
        if out is None:
            return Result(*(np.empty(shape, kind) for _, shape, kind in kinds))
        Path(out).mkdir(parents=True, exist_ok=True)
        for name in Result._fields:  # an earlier result may still be mapped
            Path(out, f"{name}.npy").unlink(missing_ok=True)
        opened = np.lib.format.open_memmap
        blank = Result(
            *(opened(Path(out, f"{n}.npy"), "w+", kind, shape) for n, shape, kind in kinds)
        )
        statuses = blank.status.reshape(-1)
        for first in range(0, len(statuses), _MOST_CURVES):
            statuses[first:][:_MOST_CURVES] = NOT_CONVERGED  # in case the run is interrupted
            _forget_pages(blank.status)
        return blank

    def __call__(
        self,
        y: Any,
        *,
        workers: int = 1,
        progress: bool | Progress = True,
        out: str | os.PathLike[str] | None = None,
    ) -> Result:
        if not isinstance(workers, int | np.integer) or (workers < 1 and workers != -1):
            raise ValueError(f"{self._name}: workers must be 1 or more, or -1, not {workers!r}")
        if workers == -1:
            has_affinity = hasattr(os, "sched_getaffinity")
            workers = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        (y, leading), run, points = self._curves(y), self._choice().made, self._plan.points
        result, count = self._blank(leading, out), math.prod(leading)
        rows = [each.reshape(count, *each.shape[len(leading) :]) for each in result]
        size = min(
            _CHUNK_NUMBERS // points, _MOST_CURVES, max(-(-count // workers), _FEWEST_CURVES)
        )
        is_in_order = y.flags.c_contiguous or not leading

        def work(first: int) -> int:
            last = min(first + size, count)
            if is_in_order or len(leading) == 1:
                chunk = (y.reshape(count, points) if is_in_order else y)[first:last]
            else:  # reshaping would copy it all
                chunk = y[np.unravel_index(np.arange(first, last), leading)]
            if isinstance(chunk, np.ma.MaskedArray):
                chunk = np.ma.filled(chunk.astype(float), np.nan)
            curves = np.require(chunk, np.float64, ["C", "A"]).reshape(-1, points)
            run(curves, Result(*(each[first:last] for each in rows)))
            for each in (y, *result):
                _forget_pages(each)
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
        return result if leading else Result(*(each[()] for each in result))

    def __repr__(self) -> str:
        return f"<Stepsmith fitter {self._name}(y) for {', '.join(self.unknowns)}>"


# --------------------------------------------------------------------------------------------------
# The stages for this model. `s` holds a curve's state, in these rows, and `y` its points.

UNIT = 0
LEVEL = 1
SWING = 2
TRIAL = 3
X = 6
RSS = 9
DESCENT = 10
GRAM = 13
HESSIAN = 19
STATUS = 25
DOUBT = 26
IS_TRUSTED = 27
IS_POOR = 28
IS_OVER = 29
DAMPING = 30
PROMISE = 31
STIFFNESS = 32
VARIANCE = 33
STARTS = 36
special = LateSpecial()


def _start(s, y):
    """The start: projections."""
    t6 = 0.0
    t7 = 0.0
    t8 = 0.0
    t9 = 0.0
    t10 = 0.0
    for i in _rows(7):
        c0 = _START_1[0, i]
        c1 = _START_1[1, i]
        c2 = _START_1[2, i]
        c3 = _START_1[3, i]
        c4 = _START_1[4, i]
        t1 = c0*y[i]
        t2 = c1*y[i]
        t3 = c2*y[i]
        t4 = c3*y[i]
        t5 = c4*y[i]
        t6 = _total(t1, t6)
        t7 = _total(t2, t7)
        t8 = _total(t3, t8)
        t9 = _total(t4, t9)
        t10 = _total(t5, t10)
    t11 = t6*t6 + t7*t7 + t8*t8 + t9*t9
    t12 = np.sqrt(t11)
    t13 = 1.0/t12
    t14 = t6*t13
    t15 = t7*t13
    t16 = t8*t13
    t17 = t9*t13
    t18 = (-1.230762645536455*t14 - 0.18334212909550043*t15 + 0.17325079386967293*t16 +
        0.8620977324331163*t17 + 2.281119983093199)
    t19 = _where(t18 > 1.6688855183282436, 1.6688855183282436, t18)
    t20 = _where(0.9146740602903392 > t19, 0.9146740602903392, t19)*t12
    t21 = (-0.7496922689048969*t14 - 3.1043258293266787*t15 + 0.43245068838912476*t16 +
        1.957713734483455*t17 + 2.205133248221693)
    t22 = _where(t21 > 4.0458046344457586, 4.0458046344457586, t21)
    t23 = _where(-0.8845363786343272 > t22, -0.8845363786343272, t22)
    t24 = np.exp(t23)
    t25 = _where(0.1 > t24, 0.1, t24)
    t26 = _where(t25 > 100.0, 100.0, t25)
    t27 = (1.2404203285122688*t14 + 0.698712721049328*t15 - 0.12925264555886956*t16 -
        0.9516855938560123*t17 - 1.6831984310729908)
    t28 = _where(t27 > 0.00034777953834308484, 0.00034777953834308484, t27)
    t29 = _where(-1.3951920933893858 > t28, -1.3951920933893858, t28)*t12 + t10
    s[X] = t20
    s[X + 1] = t26
    s[X + 2] = t29


def _gauss_newton(s, y):
    """A Gauss-Newton step."""
    t1 = 1.0/s[X + 1]
    t2 = s[X]*(-(t1/s[X + 1]))
    t3 = t2*t2
    t13 = 0.0
    t14 = 0.0
    t15 = 0.0
    t16 = 0.0
    t17 = 0.0
    t18 = 0.0
    t19 = 0.0
    t20 = 0.0
    for i in _rows(7):
        c0 = _GAUSS_NEWTON_1[0, i]
        t4 = t1*c0
        t5 = np.exp(t4)
        t6 = y[i] - (s[X]*t5 + s[X + 2])
        t7 = t6*t5
        t8 = t5*t5
        t9 = t5*c0
        t10 = t6*t9
        t11 = t9*t5
        t12 = t9*t9
        t13 = _total(t7, t13)
        t14 = _total(t8, t14)
        t15 = _total(t10, t15)
        t16 = _total(t11, t16)
        t17 = _total(t12, t17)
        t18 = _total(t6, t18)
        t19 = _total(t5, t19)
        t20 = _total(t9, t20)
    t21 = t2*t16
    t22 = t3*t17
    t23 = t2*t20
    t24 = 1.0/t14
    t25 = t2*t15
    t26 = _where(s[X + 1] > 0.1, 1.0, _where(t25 > 0.0, 1.0, 0.0))
    t27 = _where(100.0 > s[X + 1], t26, _where(0.0 > t25, t26, 0.0))
    t28 = t21*t27
    t29 = t28*t24
    t30 = _where(t27 > 0.5, t25, 0.0) - t13*t29
    t31 = 1.0/(_where(t27 > 0.5, t22, 1.0) - t28*t29)
    t32 = t19*t24
    t33 = t23*t27 - t19*t29
    t34 = t33*t31
    t35 = (t18 - t13*t32 - t30*t34)*(1.0/(7.0 - t19*t32 - t33*t34))
    t36 = t30*t31 - t35*t34
    t37 = s[X] + (t13*t24 - t36*t29 - t35*t32)
    t38 = s[X + 1] + t36
    t39 = _where(0.1 > t38, 0.1, t38)
    t40 = _where(t39 > 100.0, 100.0, t39)
    t41 = s[X + 2] + t35
    s[X] = t37
    s[X + 1] = t40
    s[X + 2] = t41
    s[GRAM] = t14
    s[GRAM + 1] = t21
    s[GRAM + 2] = t22
    s[GRAM + 3] = t19
    s[GRAM + 4] = t23
    s[GRAM + 5] = 7.0


def _newton(s, y):
    """A step with the exact Hessian, where that is positive definite."""
    t1 = 1.0/s[X + 1]
    t2 = t1/s[X + 1]
    t3 = -t2
    t4 = s[X]*t3
    t5 = t4*t4
    t6 = -s[X]
    t7 = t6*(-(t2/s[X + 1])) + t6*t1*t3
    t8 = t4*t3
    t19 = 0.0
    t20 = 0.0
    t21 = 0.0
    t22 = 0.0
    t23 = 0.0
    t24 = 0.0
    t25 = 0.0
    t26 = 0.0
    t27 = 0.0
    for i in _rows(7):
        c0 = _NEWTON_1[0, i]
        c1 = _NEWTON_1[1, i]
        t9 = t1*c0
        t10 = np.exp(t9)
        t11 = y[i] - (s[X]*t10 + s[X + 2])
        t12 = t11*t10
        t13 = t10*t10
        t14 = t10*c0
        t15 = t11*t14
        t16 = t14*t10
        t17 = t14*t14
        t18 = t11*(t10*c1)
        t19 = _total(t12, t19)
        t20 = _total(t13, t20)
        t21 = _total(t15, t21)
        t22 = _total(t10, t22)
        t23 = _total(t14, t23)
        t24 = _total(t16, t24)
        t25 = _total(t17, t25)
        t26 = _total(t18, t26)
        t27 = _total(t11, t27)
    t28 = t4*t23
    t29 = 1.0/t20
    t30 = t22*t29
    t31 = 7.0 - t22*t30
    t32 = t4*t21
    t33 = _where(s[X + 1] > 0.1, 1.0, _where(t32 > 0.0, 1.0, 0.0))
    t34 = _where(100.0 > s[X + 1], t33, _where(0.0 > t32, t33, 0.0))
    t35 = t28*t34
    t36 = t4*t24
    t37 = t36 - t3*t21
    t38 = t37*t34
    t39 = t38*t29
    t40 = t35 - t22*t39
    t41 = t5*t25
    t42 = t41 - (t7*t21 + t8*t26)
    t43 = _where(t34 > 0.5, t42, 1.0) - t38*t39
    t44 = (_where(t31 - t40*(t40*(1.0/t43)) > 4.172325134277344e-06, _where(t43 >
        5.960464477539062e-07*_where(t34 > 0.5, t41, 0.0), _where(t20 >
        5.960464477539062e-07*t20, 1.0, 0.0), 0.0), 0.0))
    t45 = _where(t44 > 0.5, t37, t36)
    t46 = _where(t44 > 0.5, t42, t41)
    t47 = t45*t34
    t48 = t47*t29
    t49 = _where(t34 > 0.5, t32, 0.0) - t19*t48
    t50 = 1.0/(_where(t34 > 0.5, t46, 1.0) - t47*t48)
    t51 = t35 - t22*t48
    t52 = t51*t50
    t53 = (t27 - t19*t30 - t49*t52)*(1.0/(t31 - t51*t52))
    t54 = t49*t50 - t53*t52
    t55 = s[X] + (t19*t29 - t54*t48 - t53*t30)
    t56 = s[X + 1] + t54
    t57 = _where(0.1 > t56, 0.1, t56)
    t58 = _where(t57 > 100.0, 100.0, t57)
    t59 = s[X + 2] + t53
    s[X] = t55
    s[X + 1] = t58
    s[X + 2] = t59
    s[GRAM] = t20
    s[GRAM + 1] = t45
    s[GRAM + 2] = t46
    s[GRAM + 3] = t22
    s[GRAM + 4] = t28
    s[GRAM + 5] = 7.0


def _measure(s, y):
    """The curve's size. A swing of 0 or NaN is bad data."""
    t3 = -np.inf
    t4 = -np.inf
    t5 = 0.0
    for i in _rows(7):
        t1 = -y[i]
        t2 = y[i] - y[i]
        t3 = _peak(t1, t3)
        t4 = _peak(y[i], t4)
        t5 = _total(t2, t5)
    t6 = _where(t3 > t4, t3, t4)
    t7 = _mantissa(t6)/t6
    t8 = t6*t7
    t9 = _where(t6 > 1e-290, _where(1e+290 > t6, (t4 + t3)*t7 + t5, 0.0), 0.0)
    s[UNIT] = t7
    s[LEVEL] = t8
    s[SWING] = t9


def _advance(s, y):
    """One round of Levenberg-Marquardt: tries TRIAL, keeps the better point, and judges it."""
    t1 = _where(0.1000000000000001 > s[TRIAL + 1], 0.1000000000000001, s[TRIAL + 1])
    t2 = _where(t1 > 99.9999999999999, 99.9999999999999, t1)
    t3 = 1.0/t2
    t4 = t3/t2
    t5 = -t4
    t6 = s[TRIAL]*t5
    t7 = t6*t6
    t8 = 1e-60*(s[LEVEL]*s[LEVEL])
    t9 = -s[TRIAL]
    t10 = t9*(-(t4/t2)) + t9*t3*t5
    t11 = t6*t5
    t12 = 2.6457513110645906e-14*s[LEVEL]
    t13 = t12*t12
    t14 = 0.028877621632376727*(s[SWING]*s[SWING])
    t15 = 132.64334065875028*(s[UNIT]*s[UNIT])
    t16 = _where(s[SWING] > 35.855842125305315*s[UNIT], t15, 0.0)
    t17 = _where(t14 > t16, t14, t16)
    t18 = 2.0*_where(s[SWING] > 606.275228472976*s[UNIT], t14, t15)
    t19 = s[TRIAL + 1] - s[TRIAL + 1]
    t20 = 0.1*s[PROMISE]
    t21 = _where(s[RSS] > 5e+299, 1.0, 0.0)
    t22 = 0.25*s[PROMISE]
    t23 = 0.75*s[PROMISE]
    t24 = 0.1*s[DAMPING]
    t25 = s[DAMPING] + 0.5*s[STIFFNESS]
    t26 = 2.0*s[DAMPING] + 2.0*s[STIFFNESS]
    t38 = 0.0
    t39 = 0.0
    t40 = 0.0
    t41 = 0.0
    t42 = 0.0
    t43 = 0.0
    t44 = 0.0
    t45 = 0.0
    t46 = 0.0
    t47 = 0.0
    for i in _rows(7):
        c0 = _ADVANCE_1[0, i]
        c1 = _ADVANCE_1[1, i]
        t27 = t3*c0
        t28 = np.exp(t27)
        t29 = y[i] - (s[TRIAL]*t28 + s[TRIAL + 2])
        t30 = t29*t29
        t31 = t28*t28
        t32 = t28*c0
        t33 = t32*t32
        t34 = t32*t28
        t35 = t29*t32
        t36 = t29*t28
        t37 = t29*(t28*c1)
        t38 = _total(t30, t38)
        t39 = _total(t31, t39)
        t40 = _total(t33, t40)
        t41 = _total(t34, t41)
        t42 = _total(t32, t42)
        t43 = _total(t28, t43)
        t44 = _total(t35, t44)
        t45 = _total(t29, t45)
        t46 = _total(t36, t46)
        t47 = _total(t37, t47)
    t48 = t7*t40
    t49 = t39 + t48 + 7.0
    t50 = s[RSS] - (t38 + (t49 - t49))
    t51 = _where(t50 > 0.0, t38, s[RSS])
    t52 = _where(t50 > 0.0, t39, s[GRAM])
    t53 = _where(t50 > 0.0, s[TRIAL], s[X])
    t54 = t6*t41
    t55 = _where(t50 > 0.0, t54, s[GRAM + 1])
    t56 = _where(t50 > 0.0, t48, s[GRAM + 2])
    t57 = _where(t50 > 0.0, s[TRIAL + 1], s[X + 1])
    t58 = t6*t42
    t59 = _where(t50 > 0.0, t58, s[GRAM + 4])
    t60 = _where(t50 > 0.0, 7.0, s[GRAM + 5])
    t61 = _where(t50 > 0.0, s[TRIAL + 2], s[X + 2])
    t62 = _where(t50 > 0.0, t43, s[GRAM + 3])
    t63 = np.abs(t52)
    t64 = np.abs(t53) + 0.725606347368053
    t65 = 10.0*t64
    t66 = _where(t8 > t63*t65*t65, 0.0, 1.0)
    t67 = _where(t66 > 0.5, t52, 1.0)
    t68 = 1.0/t67
    t69 = np.abs(t56)
    t70 = np.abs(t57) + 1.0089853734369274
    t71 = _where(t8 > t69*t70*t70, 0.0, 1.0)
    t72 = t55*(t71*t66)
    t73 = t72*t68
    t74 = -t73
    t75 = _where(t71 > 0.5, t56, 1.0) - t72*t73
    t76 = 1.0/t75
    t77 = np.abs(t60)
    t78 = np.abs(t61) + 0.14341078151594094
    t79 = 10.0*t78
    t80 = _where(t8 > t77*t79*t79, 0.0, 1.0)
    t81 = t62*(t80*t66)
    t82 = t59*(t80*t71) - t81*t73
    t83 = t82*t76
    t84 = t81*t68
    t85 = -(t74*t83) - t84
    t86 = _where(t80 > 0.5, t60, 1.0) - t81*t84 - t82*t83
    t87 = 1.0/t86
    t88 = t68 + t74*(t74*t76) + t85*(t85*t87)
    t89 = (_where(t75 > 1e-15*_where(t71 > 0.5, t56, 0.0), _where(t67 > 1e-15*_where(t66 > 0.5,
        t52, 0.0), 1.0, 0.0), 0.0))
    t90 = (_where(_where(t86 > 1e-15*_where(t80 > 0.5, t60, 0.0), t89, 0.0) > 0.5, 0.25*t51,
        np.inf))
    t91 = _where(t88*t66 > 0.0, t88*t90, np.inf)
    t92 = -t83
    t93 = t76 + t92*(t92*t87)
    t94 = _where(t93*t71 > 0.0, t93*t90, np.inf)
    t95 = _where(t87*t80 > 0.0, t87*t90, np.inf)
    t96 = t6*t44
    t97 = _where(t50 > 0.0, t96, s[DESCENT + 1])
    t98 = _where(t50 > 0.0, 7.0, s[HESSIAN + 5])
    t99 = _where(t50 > 0.0, t45, s[DESCENT + 2])
    t100 = _where(t50 > 0.0, t39, s[HESSIAN])
    t101 = _where(t50 > 0.0, t46, s[DESCENT])
    t102 = _where(t50 > 0.0, t43, s[HESSIAN + 3])
    t103 = _where(t50 > 0.0, t48 - (t10*t44 + t11*t47), s[HESSIAN + 2])
    t104 = _where(t50 > 0.0, t54 - t5*t44, s[HESSIAN + 1])
    t105 = _where(t50 > 0.0, t58, s[HESSIAN + 4])
    t106 = _where(t57 > 0.1, 1.0, _where(t97 > 0.0, 1.0, 0.0))
    t107 = _where(100.0 > t57, t106, _where(0.0 > t97, t106, 0.0))
    t108 = _where(t107 > 0.5, 1.0, _where(t8 > (t77 + np.abs(t98))*t79*t79, 0.0, 1.0))
    t109 = _where(t108 > 0.5, t99, 0.0)
    t110 = _where(t107 > 0.5, 1.0, _where(t8 > (t63 + np.abs(t100))*t65*t65, 0.0, 1.0))
    t111 = _where(t110 > 0.5, t101, 0.0)
    t112 = t108*t110
    t113 = t102*t112
    t114 = _where(t110 > 0.5, t100, 1.0)
    t115 = 1.0/t114
    t116 = t113*t115
    t117 = _where(t107 > 0.5, t107, t107*_where(t8 > (t69 + np.abs(t103))*t70*t70, 0.0, 1.0))
    t118 = _where(t117 > 0.5, t97, 0.0)
    t119 = t117*t110
    t120 = t104*t119
    t121 = t120*t115
    t122 = t118 - t111*t121
    t123 = t108*t117
    t124 = t105*t123
    t125 = t124 - t113*t121
    t126 = _where(t117 > 0.5, t103, 1.0) - t120*t121
    t127 = 1.0/t126
    t128 = t125*t127
    t129 = t109 - t111*t116 - t122*t128
    t130 = _where(t108 > 0.5, t98, 1.0) - t113*t116 - t125*t128
    t131 = t129*(1.0/t130)
    t132 = t122*t127
    t133 = t132 - t131*t128
    t134 = t111*t115
    t135 = 1e-13*_where(t108 > 0.5, t60, 0.0)
    t136 = 1e-13*_where(t117 > 0.5, t56, 0.0)
    t137 = 1e-13*_where(t110 > 0.5, t52, 0.0)
    t138 = t111*t134 + t122*t132 + t129*t131
    t139 = t51/(t65*t65)
    t140 = 1.0/_where(t110 > 0.5, t52 + t139, 1.0)
    t141 = t55*t119
    t142 = t141*t140
    t143 = t118 - t111*t142
    t144 = t70*t70
    t145 = t51/t144
    t146 = 1.0/(_where(t117 > 0.5, t56 + t145, 1.0) - t141*t142)
    t147 = t62*t112
    t148 = t147*t140
    t149 = t59*t123 - t147*t142
    t150 = t149*t146
    t151 = t109 - t111*t148 - t143*t150
    t152 = t51/(t79*t79)
    t153 = t151*(t151*(1.0/(_where(t108 > 0.5, t60 + t152, 1.0) - t147*t148 - t149*t150)))
    t154 = 0.2*(t111*(t111*t140) + t143*(t143*t146) + t153)
    t155 = _where(t138 > t154, t138, t154)
    t156 = (_where(t130 > t135, _where(t126 > t136, _where(t114 > t137, 1.0, 0.0), 0.0),
        0.0)*_where(t13*(t51 + t13) > t155*t155, 1.0, _where(1e-07*t51 > t155, 1.0, 0.0)))
    t157 = (_where(0.02*t70 > np.abs(t133), _where(0.2*t64 > np.abs(t134 - t133*t121 -
        t131*t116), _where(1e+300 > t51, t156, 0.0), 0.0), 0.0))
    t158 = _where(0.2*t78 > np.abs(t131), t157, 0.0)
    t159 = _where(t158 > 0.5, _where(t107 > 0.5, 0.0, 1.0), 2.0)
    t160 = t94/t144
    t161 = _where(0.0 > t160, 0.0, t160)
    t162 = _where(t17 > t51, _where(0.26589618658025416 > t161, t158, 0.0), 0.0)
    t163 = _where(t51 > t18, 1.0, 0.0)
    t164 = 1.0/t39
    t165 = t43*t164
    t166 = (t45 - t46*t165)*(1.0/(7.0 - t43*t165))
    t167 = s[TRIAL] + (t46*t164 - t166*t165)
    t168 = t167 - s[TRIAL]
    t169 = s[TRIAL + 2] + t166
    t170 = t169 - s[TRIAL + 2]
    t171 = (t168*(2.0*t46 - (t39*t168 + t54*t19 + t43*t170)) + t19*(2.0*t96 - (t54*t168 +
        t48*t19 + t58*t170)))
    t172 = t171 + t170*(2.0*t45 - (t43*t168 + t58*t19 + 7.0*t170))
    t173 = (_where(0.0 > t50, _where(t50 + t172 > t20, 1.0, 0.0), _where(t50 > 0.0,
        t21*_where(t172 > 0.05*t38, 1.0, 0.0), 0.0)))
    t174 = _where(t50 > t22, _where(t50 > t23, t24, s[DAMPING]), t25)
    t175 = _where(t21 > 0.5, 0.1, _where(t50 > 0.0, _where(1e-12 > t174, 1e-12, t174), t26))
    t176 = t175*t152
    t177 = t175*t139
    t178 = _where(t110 > 0.5, t100 + t177, 1.0)
    t179 = 1.0/t178
    t180 = t120*t179
    t181 = t124 - t113*t180
    t182 = t175*t145
    t183 = _where(t117 > 0.5, t103 + t182, 1.0) - t120*t180
    t184 = _where(t108 > 0.5, t98 + t176, 1.0) - t113*(t113*t179) - t181*(t181*(1.0/t183))
    t185 = (_where(0.05*t51 > t50, 1.0, 0.0)*_where(t184 > t135, _where(t183 > t136, _where(t178
        > t137, 1.0, 0.0), 0.0), 0.0))
    t186 = _where(t185 > 0.5, t100, t52)
    t187 = t186 + (t177 + 1e-13*t52)
    t188 = 1.0/_where(t110 > 0.5, t187, 1.0)
    t189 = _where(t185 > 0.5, t104, t55)
    t190 = t189*t119
    t191 = t190*t188
    t192 = t118 - t111*t191
    t193 = _where(t185 > 0.5, t103, t56)
    t194 = t193 + (t182 + 1e-13*t56)
    t195 = 1.0/(_where(t117 > 0.5, t194, 1.0) - t190*t191)
    t196 = _where(t185 > 0.5, t102, t62)
    t197 = t196*t112
    t198 = t197*t188
    t199 = _where(t185 > 0.5, t105, t59)
    t200 = t199*t123 - t197*t191
    t201 = t200*t195
    t202 = _where(t185 > 0.5, t98, t60)
    t203 = t202 + (t176 + 1e-13*t60)
    t204 = _where(t108 > 0.5, t203, 1.0) - t197*t198
    t205 = (t109 - t111*t198 - t192*t201)*(1.0/(t204 - t200*t201))
    t206 = t192*t195 - t205*t201
    t207 = t53 + (t111*t188 - t206*t191 - t205*t198)
    t208 = _where(t110 > 0.5, 0.0, t207 - t53)
    t209 = t57 + t206
    t210 = _where(0.1 > t209, 0.1, t209)
    t211 = _where(t210 > 100.0, 100.0, t210)
    t212 = _where(np.abs(t209 - t211) > 0.0, 0.0, t117)
    t213 = _where(t212 > 0.5, 0.0, t211 - t57)
    t214 = t61 + t205
    t215 = _where(t108 > 0.5, 0.0, t214 - t61)
    t216 = _where(t110 > 0.5, t101 - (t187*t208 + t189*t213 + t196*t215), 0.0)
    t217 = t189*(t212*t110)
    t218 = t217*t188
    t219 = _where(t212 > 0.5, t97 - (t189*t208 + t194*t213 + t199*t215), 0.0) - t216*t218
    t220 = 1.0/(_where(t212 > 0.5, t194, 1.0) - t217*t218)
    t221 = _where(t108 > 0.5, t99 - (t196*t208 + t199*t213 + t203*t215), 0.0) - t216*t198
    t222 = t199*(t108*t212) - t197*t218
    t223 = t222*t220
    t224 = (t221 - t219*t223)*(1.0/(t204 - t222*t223))
    t225 = t219*t220 - t224*t223
    t226 = _where(t110 > 0.5, t53 + (t216*t188 - t225*t218 - t224*t198), t207)
    t227 = _where(t173 > 0.5, t167, t226)
    t228 = _where(t212 > 0.5, t57 + t225, t211)
    t229 = _where(0.1 > t228, 0.1, t228)
    t230 = _where(t229 > 100.0, 100.0, t229)
    t231 = _where(t173 > 0.5, s[TRIAL + 1], t230)
    t232 = _where(t108 > 0.5, t61 + t224, t214)
    t233 = _where(t173 > 0.5, t169, t232)
    t234 = _where(t173 > t21, s[DAMPING], t175)
    t235 = t226 - t53
    t236 = t230 - t57
    t237 = t232 - t61
    t238 = (t235*(2.0*t101 - (t186*t235 + t189*t236 + t196*t237)) + t236*(2.0*t97 - (t189*t235 +
        t193*t236 + t199*t237)))
    t239 = np.abs(t238 + t237*(2.0*t99 - (t196*t235 + t199*t236 + t202*t237)))
    t240 = _where(t173 > 0.5, _where(t21 > 0.5, t172, s[PROMISE]), t239)
    t241 = (_where(t173 > t21, s[STIFFNESS], t239/(t139*(t235*t235) + t145*(t236*t236) +
        t152*(t237*t237))))
    t242 = _where(t239 > 9.999999999999999e-14*t51, 1.0, 0.0)
    t243 = (_where(2.0 > t159, 1.0, 1.0 - _where(1e+300 > t51, _where(t173 > t242, t173, t242),
        0.0)))
    s[RSS] = t51
    s[VARIANCE] = t91
    s[VARIANCE + 1] = t94
    s[VARIANCE + 2] = t95
    s[STATUS] = t159
    s[DOUBT] = t161
    s[IS_TRUSTED] = t162
    s[IS_POOR] = t163
    s[X] = t53
    s[X + 1] = t57
    s[X + 2] = t61
    s[DESCENT] = t101
    s[DESCENT + 1] = t97
    s[DESCENT + 2] = t99
    s[GRAM] = t52
    s[GRAM + 1] = t55
    s[GRAM + 2] = t56
    s[GRAM + 3] = t62
    s[GRAM + 4] = t59
    s[GRAM + 5] = t60
    s[HESSIAN] = t100
    s[HESSIAN + 1] = t104
    s[HESSIAN + 2] = t103
    s[HESSIAN + 3] = t102
    s[HESSIAN + 4] = t105
    s[HESSIAN + 5] = t98
    s[TRIAL] = t227
    s[TRIAL + 1] = t231
    s[TRIAL + 2] = t233
    s[DAMPING] = t234
    s[PROMISE] = t240
    s[STIFFNESS] = t241
    s[IS_OVER] = t243


def _check(s, y):
    """Judges X. TRIAL is where to go on, if it is not trusted."""
    t1 = _where(0.1 > s[X + 1], 0.1, s[X + 1])
    t2 = _where(t1 > 100.0, 100.0, t1)
    t3 = _where(0.1000000000000001 > t2, 0.1000000000000001, t2)
    t4 = _where(t3 > 99.9999999999999, 99.9999999999999, t3)
    t5 = 1.0/t4
    t6 = 1e-60*(s[LEVEL]*s[LEVEL])
    t7 = np.abs(s[X]) + 0.725606347368053
    t8 = 10.0*t7
    t9 = t5/t4
    t10 = -t9
    t11 = s[X]*t10
    t12 = t11*t11
    t13 = np.abs(t2) + 1.0089853734369274
    t14 = np.abs(s[X + 2]) + 0.14341078151594094
    t15 = 10.0*t14
    t16 = _where(t6 > 7.0*t15*t15, 0.0, 1.0)
    t17 = _where(t16 > 0.5, 7.0, 1.0)
    t18 = 1e-15*_where(t16 > 0.5, 7.0, 0.0)
    t19 = 0.2*t14
    t20 = _where(t6 > 14.0*t15*t15, 0.0, 1.0)
    t21 = -s[X]
    t22 = t21*(-(t9/t4)) + t21*t5*t10
    t23 = t11*t10
    t24 = 0.02*t13
    t25 = 0.2*t7
    t26 = 2.6457513110645906e-14*s[LEVEL]
    t27 = t26*t26
    t28 = t8*t8
    t29 = t13*t13
    t30 = t15*t15
    t31 = 0.028877621632376727*(s[SWING]*s[SWING])
    t32 = 132.64334065875028*(s[UNIT]*s[UNIT])
    t33 = _where(s[SWING] > 35.855842125305315*s[UNIT], t32, 0.0)
    t34 = _where(t31 > t33, t31, t33)
    t35 = 2.0*_where(s[SWING] > 606.275228472976*s[UNIT], t31, t32)
    t47 = 0.0
    t48 = 0.0
    t49 = 0.0
    t50 = 0.0
    t51 = 0.0
    t52 = 0.0
    t53 = 0.0
    t54 = 0.0
    t55 = 0.0
    t56 = 0.0
    for i in _rows(7):
        c0 = _CHECK_1[0, i]
        c1 = _CHECK_1[1, i]
        t36 = t5*c0
        t37 = np.exp(t36)
        t38 = y[i] - (s[X]*t37 + s[X + 2])
        t39 = t38*t38
        t40 = t37*t37
        t41 = t37*c0
        t42 = t41*t37
        t43 = t41*t41
        t44 = t38*t41
        t45 = t38*t37
        t46 = t38*(t37*c1)
        t47 = _total(t39, t47)
        t48 = _total(t40, t48)
        t49 = _total(t42, t49)
        t50 = _total(t43, t50)
        t51 = _total(t41, t51)
        t52 = _total(t37, t52)
        t53 = _total(t44, t53)
        t54 = _total(t38, t54)
        t55 = _total(t45, t55)
        t56 = _total(t46, t56)
    t57 = np.abs(t48)
    t58 = _where(t6 > t57*t8*t8, 0.0, 1.0)
    t59 = _where(t58 > 0.5, t48, 1.0)
    t60 = 1.0/t59
    t61 = t11*t49
    t62 = t12*t50
    t63 = np.abs(t62)
    t64 = _where(t6 > t63*t13*t13, 0.0, 1.0)
    t65 = t61*(t64*t58)
    t66 = t65*t60
    t67 = -t66
    t68 = _where(t64 > 0.5, t62, 1.0) - t65*t66
    t69 = 1.0/t68
    t70 = t11*t51
    t71 = t52*(t16*t58)
    t72 = t70*(t16*t64) - t71*t66
    t73 = t72*t69
    t74 = t71*t60
    t75 = -(t67*t73) - t74
    t76 = t17 - t71*t74 - t72*t73
    t77 = 1.0/t76
    t78 = t60 + t67*(t67*t69) + t75*(t75*t77)
    t79 = (_where(t68 > 1e-15*_where(t64 > 0.5, t62, 0.0), _where(t59 > 1e-15*_where(t58 > 0.5,
        t48, 0.0), 1.0, 0.0), 0.0))
    t80 = _where(_where(t76 > t18, t79, 0.0) > 0.5, 0.25*t47, np.inf)
    t81 = _where(t78*t58 > 0.0, t78*t80, np.inf)
    t82 = -t73
    t83 = t69 + t82*(t82*t77)
    t84 = _where(t83*t64 > 0.0, t83*t80, np.inf)
    t85 = _where(t77*t16 > 0.0, t77*t80, np.inf)
    t86 = t11*t53
    t87 = _where(t2 > 0.1, 1.0, _where(t86 > 0.0, 1.0, 0.0))
    t88 = _where(100.0 > t2, t87, _where(0.0 > t86, t87, 0.0))
    t89 = _where(t88 > 0.5, 1.0, t20)
    t90 = _where(t89 > 0.5, t54, 0.0)
    t91 = _where(t88 > 0.5, 1.0, _where(t6 > (t57 + t57)*t8*t8, 0.0, 1.0))
    t92 = _where(t91 > 0.5, t55, 0.0)
    t93 = t52*(t89*t91)
    t94 = _where(t91 > 0.5, t48, 1.0)
    t95 = 1.0/t94
    t96 = t93*t95
    t97 = t62 - (t22*t53 + t23*t56)
    t98 = _where(t88 > 0.5, t88, t88*_where(t6 > (t63 + np.abs(t97))*t13*t13, 0.0, 1.0))
    t99 = _where(t98 > 0.5, t86, 0.0)
    t100 = t98*t91
    t101 = (t61 - t10*t53)*t100
    t102 = t101*t95
    t103 = t99 - t92*t102
    t104 = t70*(t89*t98)
    t105 = t104 - t93*t102
    t106 = _where(t98 > 0.5, t97, 1.0) - t101*t102
    t107 = 1.0/t106
    t108 = t105*t107
    t109 = t90 - t92*t96 - t103*t108
    t110 = _where(t89 > 0.5, 7.0, 1.0) - t93*t96 - t105*t108
    t111 = t109*(1.0/t110)
    t112 = t103*t107
    t113 = t112 - t111*t108
    t114 = t92*t95
    t115 = t114 - t113*t102 - t111*t96
    t116 = (_where(t106 > 1e-13*_where(t98 > 0.5, t62, 0.0), _where(t94 > 1e-13*_where(t91 >
        0.5, t48, 0.0), 1.0, 0.0), 0.0))
    t117 = _where(t110 > 1e-13*_where(t89 > 0.5, 7.0, 0.0), t116, 0.0)
    t118 = t92*t114 + t103*t112 + t109*t111
    t119 = 1.0/_where(t91 > 0.5, t48 + t47/t28, 1.0)
    t120 = t61*t100
    t121 = t120*t119
    t122 = t99 - t92*t121
    t123 = 1.0/(_where(t98 > 0.5, t62 + t47/t29, 1.0) - t120*t121)
    t124 = t93*t119
    t125 = t104 - t93*t121
    t126 = t125*t123
    t127 = t90 - t92*t124 - t122*t126
    t128 = t127*(1.0/(_where(t89 > 0.5, 7.0 + t47/t30, 1.0) - t93*t124 - t125*t126))
    t129 = 0.2*(t92*(t92*t119) + t122*(t122*t123) + t127*t128)
    t130 = _where(t118 > t129, t118, t129)
    t131 = (_where(1e+300 > t47, t117*_where(t27*(t47 + t27) > t130*t130, 1.0, _where(1e-07*t47
        > t130, 1.0, 0.0)), 0.0))
    t132 = (_where(t19 > np.abs(t111), _where(t24 > np.abs(t113), _where(t25 > np.abs(t115),
        t131, 0.0), 0.0), 0.0))
    t133 = _where(t132 > 0.5, _where(t88 > 0.5, 0.0, 1.0), 2.0)
    t134 = t84/t29
    t135 = _where(0.0 > t134, 0.0, t134)
    t136 = _where(t34 > t47, _where(0.26589618658025416 > t135, t132, 0.0), 0.0)
    t137 = _where(t47 > t35, 1.0, 0.0)
    t138 = _where(t47 > t118, t117, 0.0)
    t139 = _where(t138 > 0.5, s[X] + t115, s[X])
    t140 = _where(t138 > 0.5, t2 + t113, t2)
    t141 = _where(0.1 > t140, 0.1, t140)
    t142 = _where(t141 > 100.0, 100.0, t141)
    t143 = _where(t138 > 0.5, s[X + 2] + t111, s[X + 2])
    s[RSS] = t47
    s[VARIANCE] = t81
    s[VARIANCE + 1] = t84
    s[VARIANCE + 2] = t85
    s[STATUS] = t133
    s[DOUBT] = t135
    s[IS_TRUSTED] = t136
    s[IS_POOR] = t137
    s[X + 1] = t2
    s[TRIAL] = t139
    s[TRIAL + 1] = t142
    s[TRIAL + 2] = t143


def _restarts(s, y):
    """Other starts: the most alike of each group of templates, and the study's own."""
    t1 = 200.0*s[UNIT]
    t7 = 0.0
    t8 = 0.0
    t9 = 0.0
    t10 = 0.0
    t11 = 0.0
    for i in _rows(7):
        c0 = _RESTARTS_1[0, i]
        c1 = _RESTARTS_1[1, i]
        c2 = _RESTARTS_1[2, i]
        c3 = _RESTARTS_1[3, i]
        c4 = _RESTARTS_1[4, i]
        t2 = c0*y[i]
        t3 = c1*y[i]
        t4 = c2*y[i]
        t5 = c3*y[i]
        t6 = c4*y[i]
        t7 = _total(t2, t7)
        t8 = _total(t3, t8)
        t9 = _total(t4, t9)
        t10 = _total(t5, t10)
        t11 = _total(t6, t11)
    t32 = -np.inf
    t33 = -np.inf
    t34 = -np.inf
    t35 = -np.inf
    t36 = -np.inf
    t37 = -np.inf
    t38 = -np.inf
    t39 = -np.inf
    t40 = -np.inf
    t41 = -np.inf
    t42 = -np.inf
    t43 = -np.inf
    t44 = -np.inf
    t45 = -np.inf
    t46 = -np.inf
    t47 = -np.inf
    for i in _rows(96):
        c0 = _RESTARTS_2[0, i]
        c1 = _RESTARTS_2[1, i]
        c2 = _RESTARTS_2[2, i]
        c3 = _RESTARTS_2[3, i]
        c4 = _RESTARTS_2[4, i]
        c5 = _RESTARTS_2[5, i]
        c6 = _RESTARTS_2[6, i]
        c7 = _RESTARTS_2[7, i]
        c8 = _RESTARTS_2[8, i]
        c9 = _RESTARTS_2[9, i]
        c10 = _RESTARTS_2[10, i]
        c11 = _RESTARTS_2[11, i]
        c12 = _RESTARTS_2[12, i]
        c13 = _RESTARTS_2[13, i]
        c14 = _RESTARTS_2[14, i]
        c15 = _RESTARTS_2[15, i]
        c16 = _RESTARTS_2[16, i]
        c17 = _RESTARTS_2[17, i]
        c18 = _RESTARTS_2[18, i]
        c19 = _RESTARTS_2[19, i]
        c20 = _RESTARTS_2[20, i]
        c21 = _RESTARTS_2[21, i]
        c22 = _RESTARTS_2[22, i]
        c23 = _RESTARTS_2[23, i]
        c24 = _RESTARTS_2[24, i]
        c25 = _RESTARTS_2[25, i]
        c26 = _RESTARTS_2[26, i]
        c27 = _RESTARTS_2[27, i]
        t12 = t7*c0 + t8*c1 + t9*c2 + t10*c3
        t13 = -0.8*t12
        t14 = _where(t13 > t12, t13, t12)
        t15 = c4*t12
        t16 = c6*t12
        t17 = t7*c7 + t8*c8 + t9*c9 + t10*c10
        t18 = -0.8*t17
        t19 = _where(t18 > t17, t18, t17)
        t20 = c11*t17
        t21 = c13*t17
        t22 = t7*c14 + t8*c15 + t9*c16 + t10*c17
        t23 = -0.8*t22
        t24 = _where(t23 > t22, t23, t22)
        t25 = c18*t22
        t26 = c20*t22
        t27 = t7*c21 + t8*c22 + t9*c23 + t10*c24
        t28 = -0.8*t27
        t29 = _where(t28 > t27, t28, t27)
        t30 = c25*t27
        t31 = c27*t27
        t32 = _at_peak(t14, t15, t44, t32)
        t33 = _at_peak(t14, c5, t44, t33)
        t34 = _at_peak(t14, t16, t44, t34)
        t35 = _at_peak(t19, t20, t45, t35)
        t36 = _at_peak(t19, c12, t45, t36)
        t37 = _at_peak(t19, t21, t45, t37)
        t38 = _at_peak(t24, t25, t46, t38)
        t39 = _at_peak(t24, c19, t46, t39)
        t40 = _at_peak(t24, t26, t46, t40)
        t41 = _at_peak(t29, t30, t47, t41)
        t42 = _at_peak(t29, c26, t47, t42)
        t43 = _at_peak(t29, t31, t47, t43)
        t44 = _peak(t14, t44)
        t45 = _peak(t19, t45)
        t46 = _peak(t24, t46)
        t47 = _peak(t29, t47)
    t48 = _where(0.1 > t33, 0.1, t33)
    t49 = _where(t48 > 100.0, 100.0, t48)
    t50 = t34 + t11
    t51 = _where(0.1 > t36, 0.1, t36)
    t52 = _where(t51 > 100.0, 100.0, t51)
    t53 = t37 + t11
    t54 = _where(0.1 > t39, 0.1, t39)
    t55 = _where(t54 > 100.0, 100.0, t54)
    t56 = t40 + t11
    t57 = _where(0.1 > t42, 0.1, t42)
    t58 = _where(t57 > 100.0, 100.0, t57)
    t59 = t43 + t11
    s[STARTS] = t32
    s[STARTS + 1] = t49
    s[STARTS + 2] = t50
    s[STARTS + 3] = t35
    s[STARTS + 4] = t52
    s[STARTS + 5] = t53
    s[STARTS + 6] = t38
    s[STARTS + 7] = t55
    s[STARTS + 8] = t56
    s[STARTS + 9] = t41
    s[STARTS + 10] = t58
    s[STARTS + 11] = t59
    s[STARTS + 12] = t1
    s[STARTS + 13] = 5.0
    s[STARTS + 14] = 0.0


_START_1 = np.frombuffer(a2b_base64("""
MEoiP+Yasz7K4C4+qHMivVdddL7d98i+rar3vrhvCT/ty/i9e9PCvkiG7r67G3K+TYopPgJ7AD8T
vqY+1s7Dvq6cub6bdIs9LMsPP2ychz55YvO++d1UvkSs+T6ahe871Hv/vkG7Qr2tdxg/fResviVJ
Ej4lSRI+JUkSPiVJEj4lSRI+JUkSPiVJEj4=
"""), "<f4").astype("float32").reshape(5, 7)
_GAUSS_NEWTON_1 = np.frombuffer(a2b_base64("""
AAAAgAAAgL8AAADAAACAwAAAAMEAAIDBAAAAwg==
"""), "<f4").astype("float32").reshape(1, 7)
_NEWTON_1 = np.frombuffer(a2b_base64("""
AAAAgAAAgL8AAADAAACAwAAAAMEAAIDBAAAAwgAAAAAAAIA/AACAQAAAgEEAAIBCAACAQwAAgEQ=
"""), "<f4").astype("float32").reshape(2, 7)
_ADVANCE_1 = np.frombuffer(a2b_base64("""
AAAAAAAAAIAAAAAAAADwvwAAAAAAAADAAAAAAAAAEMAAAAAAAAAgwAAAAAAAADDAAAAAAAAAQMAA
AAAAAAAAAAAAAAAAAPA/AAAAAAAAEEAAAAAAAAAwQAAAAAAAAFBAAAAAAAAAcEAAAAAAAACQQA==
"""), "<f8").astype("float64").reshape(2, 7)
_CHECK_1 = np.frombuffer(a2b_base64("""
AAAAAAAAAIAAAAAAAADwvwAAAAAAAADAAAAAAAAAEMAAAAAAAAAgwAAAAAAAADDAAAAAAAAAQMAA
AAAAAAAAAAAAAAAAAPA/AAAAAAAAEEAAAAAAAAAwQAAAAAAAAFBAAAAAAAAAcEAAAAAAAACQQA==
"""), "<f8").astype("float64").reshape(2, 7)
_RESTARTS_1 = np.frombuffer(a2b_base64("""
q+y7Ivjf5D/ikuNO6WDVP7xcxHdi1sM/nRGlvcEXpr9qEyf3OxTNv3kGDf0TXNi/NGjon+Bi379N
LVvri4ThP+8gdqbQecW/C170FaQZ2b8sK01KQbfbv4AO8+UF2Mu/soAJ3Lqbwz/9gt2wbVHgP7VU
3o5wWtQ/++jUlc/y3r/Q7SWN0TrUvzZZox6i0cU/BCFZwARu4D90mC8vwD7QP/8EFytqMN2/fSJP
kq6ZxL/jx5i7lpDgP27dzVMdcsO/1GAaho+I4L+JtfgUAOO5P6UUdHtJY+E/mrZ/ZaVJ1b+RJEmS
JEnCP5IkSZIkScI/kCRJkiRJwj+QJEmSJEnCP5AkSZIkScI/kCRJkiRJwj+QJEmSJEnCPw==
"""), "<f8").astype("float64").reshape(5, 7)
_RESTARTS_2 = np.frombuffer(a2b_base64("""
ZDvfT42X7D8m5IOezartP3gLJCh+jO0/nKIjufyH6D+1pnnHKTruPzAqqRPQRO4/UdobfGEy7T/k
FB3J5T/qP3KKjuTyH+4//Knx0k1i7j/zH9JvXwfuP2sr9pfdk+0/Vg4tsp3v6z9HA3gLJCjuP1Uw
KqkT0Ow/dEaU9gZf7j/Y8PRKWYbsP+XyH9JvX+0/p+hILv8h7T9mZmZmZmbuP+tztRX7y+w/j8L1
KFyP7D89m1Wfq63oP39qvHSTGO4/eqUsQxzr6D/KVMGopE7uPw8LtaZ5x+0/lIeFWtO87T+EDU+v
lGXsP07RkVz+Q+w/8rBQa5p37D+X/5B++zrsPwYSFD/G3O0/1sVtNIC37D8XSFD8GHPtP8ZtNIC3
QOw/l/+Qfvs67D/9h/Tb14HtP1uxv+yePOw/g1FJnYAm7j/r4jYawFvsPzhnRGlv8O0/xEKtad5x
7D+HFtnO91PtP0ku/yH99uk/XkvIBz2b6z92cRsN4C3uP9lfdk8eFug/7Z48LNSa7D+WQ4ts5/vt
P5SHhVrTvO0/Y3/ZPXlY7j8YldQJaCLsP+oENBE2POs/3gIJih9j7j8nwoanV8rsP3ZxGw3gLe4/
EhQ/xty16j9E+u3rwDntP9O84xQdyes/1QloImx47D9FR3L5D+ntP5zEILByaOk/xm00gLdA7D94
eqUsQxzrP+0NvjCZKug/qoJRSZ2A7D/o2az6XG3nP2ZmZmZmZu4/io7k8h/S7T+PU3Qkl//sP588
LNSa5u0/f2q8dJMY7D/XNO84RUfsP2aIY13cRuk//mX35GGh7D+YbhKDwMrtP8NkqmBUUu0/SgwC
K4cW6T91ApoIG57sP5m7lpAPeuw/1zTvOEVH7j9fB84ZUdrrP0SLbOf7qes/PSzUmuYd7T+h+DHm
riXsP+CcEaW9wes/cayL22gA7T+BBMWPMXftPy/dJAaBlek/UWuad5yi5z96xyk6ksvrP636XG3F
/uo/LSEf9GxW6z+I9NvXgXPsP8pUwaikTu4/5BQdyeU/3D80gLdAguLXP2pN845TdNg/PQrXo3A9
4j/uWkI+6NnUPwtGJXUCmtQ/WvW52or92T/OiNLe4AvhP71SliGOddU/XwfOGVHa0z+mCkYldQLW
P1K4HoXrUdg/m+Ydp+hI3j+DL0ymCkbVP2Rd3EYDeNs/3nGKjuTy0z+3Yn/ZPXncP662Yn/ZPdk/
PQrXo3A92j8c6+I2GsDTP0mdgCbChts/r5RliGNd3D8pXI/C9SjiP+auJeSDntU/L26jAbwF4j/r
4jYawFvUP4cW2c73U9c/0gDeAgmK1z8Q6bevA+fcP1ioNc07Tt0/eekmMQis3D8kKH6MuWvdP/JB
z2bV59Y/xty1hHzQ2z9MN4lBYOXYP3o2qz5XW90/JCh+jLlr3T+kcD0K16PYP9cS8kHPZt0/WKg1
zTtO1T+gGi/dJAbdP6qCUUmdgNY/54wo7Q2+3D9xPQrXo3DZP+7rwDkjSuE/Imx4eqUs3z8wTKYK
RiXVP4j029eBc+I/S+oENBE23D/GbTSAt0DWP9IA3gIJitc/zH9Iv30d1D9lGeJYF7fdP3uDL0ym
CuA/m1Wfq63Y0z8eFmpN847bP2uad5yiI9U/z/dT46Wb4D/Kw0Ktad7ZP2wJ+aBns94/8IXJVMGo
3D9Ke4MvTKbWP6Fns+pzteE/toR80LNZ3T86I0p7gy/gP9Ei2/l+auI/rWnecYqO3D9OYhBYObTi
Pxzr4jYawNM/Ad4CCYof1z/arPpcbcXaP/RsVn2uttY/MZkqGJXU3T+DL0ymCkbdP1wgQfFjzOE/
VOOlm8Qg3D+h1jTvOEXXP/mgZ7Pqc9k/7FG4HoXr4T8pXI/C9SjcP6RwPQrXo9w/YVRSJ6CJ1D/2
l92Th4XeP77BFyZTBd8/5/up8dJN2j/M7snDQq3dP2IQWDm0yN4/FvvL7snD2j/ek4eFWtPYPy/d
JAaBleE/4L4OnDOi4j9bQj7o2azeP6yt2F92T+A/m1Wfq63Y3z+ad5yiI7ncP6+UZYhjXdQ/4L4O
nDOitD8yVTAqqROQPyS5/If025c/ETY8vVKW0T8OvjCZKhiVv+CcEaW9wZe/6Ugu/yH9pj8xmSoY
ldTJP2x4eqUsQ4y/m1Wfq63Yn7+4HoXrUbh+vyegibDh6ZU/8x/Sb18Hvj+5jQbwFkiQv2lv8IXJ
VLE/+zpwzojSnr9eS8gHPZu1P71SliGOdaE/5WGh1jTvqD8/xty1hHygvxE2PL1SlrE/H4XrUbge
tT+e76fGSzfRP/p+arx0k4i/C0YldQKa0D+ze/KwUGuav5zEILByaIE/x7q4jQbwhj851sVtNIC3
PwKaCBueXrk/mbuWkA96tj9SJ6CJsOG5P0YldQKaCGs/FvvL7snDsj/iWBe30QCeP4nS3uALk7k/
QmDl0CLbuT+ze/KwUGuaPyDSb18Hzrk/WDm0yHa+j7+q8dJNYhC4P18HzhlR2lu/YhBYObTItj9q
3nGKjuSiP3Qkl/+Qfss/v30dOGdEwT9lGeJYF7eRv9Pe4AuTqdI/exSuR+F6tD9IUPwYc9dyv8e6
uI0G8IY/hlrTvOMUnb/dJAaBlUO7P4PAyqFFtsM/3nGKjuTyn79lGeJYF7exP6g1zTtO0ZG/gnNG
lPYGxz+u2F92Tx6mPyKOdXEbDcA/dy0hH/Rstj8tQxzr4jYaP+2ePCzUms4/eAskKH6MuT+coiO5
/IfEP5m7lpAPetI/SS7/If32tT/tDb4wmSrUPx04Z0Rpb6C/+n5qvHSTeD9kzF1LyAetP5LLf0i/
fU0/PnlYqDXNuz+NKO0NvjC5P8NkqmBUUs8/f2q8dJMYtD/ecYqO5PJ/P86I0t7gC6M/KVyPwvUo
0D/kFB3J5T+0PzQRNjy9UrY/t2J/2T15mL/WVuwvuye/P7MMcayL28A/E2HD0ytlqT9os+pztRW7
PyBj7lpCPsA/Qj7o2az6rD9CPujZrPqcP/d14JwRpc0/vw6cM6K00z/ecYqO5PK/P/vL7snDQsU/
zojS3uALwz8wuycPC7W2P7N78rBQa5q/7Q2+MJkqiD+srdhfdk+eP/8h/fZ14Jw/q8/VVuwvu79Y
qDXNO06hP3o2qz5XW6E/nYAmwoanlz/ImLuWkA+qv9JvXwfOGaE/nMQgsHJooT8JG55eKcugPwyT
qYJRSZ0/XwfOGVHaa7/0/dR46SahP4Lix5i7lpA/nMQgsHJooT8OvjCZKhiFP7N78rBQa5o//mX3
5GGhlj+cxCCwcmihP7mNBvAWSJA/ukkMAiuHhj90tRX7y+65v49TdCSX/6A/NIC3QILit796Nqs+
V1uhP9IA3gIJip8/xY8xdy0hnz+4HoXrUbh+PzvfT42XbnI/O99PjZdugj+srdhfdk9uP3ZxGw3g
LaA/DJOpglFJjT+WsgxxrIubPxWMSuoENHE/rK3YX3ZPbj+vlGWIY12cP8WPMXctIW8/9P3UeOkm
oT9GJXUCmgh7Pz/G3LWEfKA/Iv32deCcgT8g0m9fB86ZP1R0JJf/kK6/dEaU9gZfiL8VjErqBDSh
P3Gsi9toAL+/+n5qvHSTiD+kcD0K16OgP8WPMXctIZ8/nMQgsHJooT/HuriNBvBWP3ctIR/0bJa/
nMQgsHJooT92cRsN4C2QPxWMSuoENKE/i2zn+6nxor/tDb4wmSqYP5LLf0i/fX2/whcmUwWjgj/8
qfHSTWKgP8bctYR80LO/FYxK6gQ0cT/pJjEIrByav6yt2F92T76/bqMBvAUShD+R7Xw/NV7Cv5zE
ILByaKE/3nGKjuTynz+xv+yePCyUP9obfGEyVaA//Knx0k1iQD9hMlUwKqlzP4iFWtO847S/mpmZ
mZmZiT8VHcnlP6SfP921hHzQs5k/mbuWkA96tr+NKO0NvjCJP86I0t7gC4M/ejarPldboT+6SQwC
K4d2vw6+MJkqGIW/NBE2PL1Slj9fB84ZUdpbP/yp8dJNYoC/9dvXgXNGlD8c6+I2GsCbPwmKH2Pu
WrK/vVKWIY51wb9seHqlLEN8v0+vlGWIY52/HhZqTfOOk7+oNc07TtGBP3o2qz5XW6E/nszw1b6V
8T8BzyGtrWvxP42NloqYcfE/vd6W5+SR8T/6KmVkTUvxP4y1SlWhSPE/Jk+OcxCB8T/TdHg4263x
PyT27tvZUfE/yjDMSZFA8T/Mr8L1wFfxP/upmH8ycPE/u+fW1dqk8T8zQ39Tz0/xPzLf9z33jvE/
G73QIpNB8T9I1pOnnJfxP0d8RMGiefE/Arh6V4KD8T9FibzDbz/xP1WLZfF6j/E/HT4XcraW8T9y
twxjopXxPzqs0EKUU/E/KYkWATCb8T/K02xtAEbxP0Co5qrSZfE/O2+wZgZo8T/rDr5MCZvxP3gn
hEklnvE/fuc5ZjqZ8T8OG2mK/J7xP494xeNaYfE/pELLDgWS8T8f260PGnbxP52Eq4t+nvE//oHG
xvSe8T+3C9+zhHPxPy8nOWranvE/XHN84zBQ8T+WpL6DAJzxP8sYJ2IEXfE/8IKe/MeZ8T+OVodr
lnvxP4eRNaalq/E/q8LvYs+p8T+xL0FAfE7xPzd+lGovhfE/yyBwE3GV8T+iOwwXWVrxP1qsjDAJ
aPE/WapGlFpD8T81VuWFEKHxPwQbdI1vrfE/EIc/nnNA8T8BKwHIxI/xPxB5bYNnTvE/FWgx3ESv
8T8pxPxQ4n/xPxc4Uq5Rp/E/XLHvThqZ8T/U5j6pnl7xP7nKYAx+pPE/KTgvh3Ke8T/QI6cyOq7x
P+CyVRSYh/E/25HEakeY8T+1oEmWTG7xPynp1j11P/E/10qOG6tj8T9zoGcIjojxP+bCuclBX/E/
qyCxStqh8T+4gT9Z4J3xP8oSSixAovE/tpebBrSU8T/k5WeOOmXxP5p8tMvFe/E/2sB/prSe8T+U
KLZS/pTxP6u2a1rymPE/1jZoZupH8T/cATEgQabxP0QGbWsKqfE/vWrEByGE8T8x2s1uzaDxP0Lf
kjzDp/E/oa337n2I8T/S17xFbXXxPzzmRWAkp/E/5nL2Mvh18T9yi9eYKafxP2bH9VW+rvE/2bx9
dKOs8T+n/e/1o5nxP4nGi9cKRvE/9rWkQSvX8T+DnMO9VqX2P1a+PamxAPY/wFv83AJK3z+Uj3Op
2zL6P5ETUQ4BgPo/KmuqHeJL9D8vrMDnEJnmP/GJ5r+od/k/Pb3MH/Br+z8pQI6b1tD4PxW17l6q
J/Y/rH3QAI9G7z8tiRJJvrH5P8IVkvMFr/I/n18Azy5O+z/S60WiF5nxP0ri5ixfH/U/whtSdzgF
9D/h3uaRc437Pz3lByQVn/I/Ummzpyu38T8+munv8TbgP9KIaremRvk/9L8C2tQk4T+kP2hWYMz6
PyifqKz9R/c/fjyJQdEK9z95rMmfOiPxPwV6fziZsvA/LwIJSCpi8T8qDLbEAJPwPy/gaupBxPc/
gYFFNm1P8j93XdgtvoL1Pxk2tvWPpfA/4eSv9CaU8D/In4IFCsv1P2ZzUmgMmPA/09Yjm+Gm+T+p
9oDo5ADxPxhmiNBEPfg/OgGhRxdP8T8KZs5wMej0P1P1mNUhXuU/NxMeYH5V7T89l063jtf5P18O
hn8u19s/4ZD+ayXh8T9Ocf/i+4f4P6I7Hs6DCvc/KN3akNQZ+z9GGzHcYkLwP8OKVUMTUus/HflS
C15v+z9q/GwvHpbyP+zS8pnf2fk/av9j5c+26D8FIerYx230P7BX3ydPX+4/BZdbyHdm8T/8aK/3
gRD4P2bZoFRjE+M/ufVFo1Kn8D8Amz8bGqrqPzJfsT7RdNw/bkAjN5CC8T9cTSudgGfWP9drGgLR
jPs/w45RsOGD9z/HDhUBHnHzP34Jr6a6/vc/yJVHlrsi8D+xWrwWm7zwP0EVF8ckjOI/zVNeTET5
8T9coJfAgFj3Pwb/JuHy4vQ/APrs3prN4T/80sFVz+/xP8ibKZLQa/E/eryKo7eU+j/SYrIIQMbu
PxmiARwkrO0/Xq+LcjPz8z+kVs5jxUzwP2uVwcXNMu4/8YJ+LPxy8z/S4s/sp5X1Px1N0sqVyOM/
vKDv2jwu2D/YqAJhx27uP/yjT8TFF+o/lEgSnYHb6z8bVS9b9VPxP9G598Iwy/o/rImxRq8a0L8t
k6iY2+nRvwJ9K1O4r9G/jsMVy6MEx7+5B9nNeBjTv1BObOXPMNO/lVnXaO8P0b/JGO1xLV7Kv2JB
vpKX3NK/uvCMjRN607/MnUc3OabSv+hQf86UvdG/8DL7Gktczr/N3KYfTO/Sv4U9kdEDcdC/VOxJ
m+5w07/z3nCGbgHQv1ch3T9UXtG/sb4c3Uv10L+Y/jzmV4TTv/Gjep23atC/cGR6DLEN0L8LqMw0
8EjHv+qOMVm4zNK/q2etmN25x78ClkItuEjTv1Ztq/05ItK/qk4N7CUN0r/8SeBi6KHPv0m70zry
Q8+/sh0Ve9rVz7+FeoI6WynPv1PqEfeZTNK/1qIcFBBL0L+l44RJfYLRv0OUudf8OM+/eImSQ1Mq
z79ZfSKBiJzRv6mHwPqbLc+/zAFz3c7r0r/Qx254ZoXPvwjqGM9OddK/7CAJ+ibGz78B5IXXEErR
v+TAVufVxcm/QhI52ISBzb/Z0xTqafvSv5iIqe+gPMa/i3iTvbke0L+tN+IRLI7SvwVZaCQLDdK/
LXpt6MZg07/wMvDyDOXOv11C5jAwmMy/yEK36CB707+dD9yQK2fQv3nQt3wn/NK/9cRyZw9hy7/x
9QVIohzRv/Zp+FpK982/ukLC5mPZz78fAONrUGbSv7tghTKUqMi/4RHl83c6z798R/J/yErMv3Yz
+F12X8a/7b5ETXDwz782AvxiuCHFv+VI2i0mhNO/58mBB7k20r9ypcpMuLzQv2qM+ppWYNK/lLtb
sgzKzr9Bi5HMWEzPvxJQBxP2Zsi/FHwlanko0L+vqzgj5CfSvxAVaAoiSNG/RmYKLOIKyL8Mx6HS
pyTQvyNEk13I3c+/wB98hFA3079JBlOAayTOv6QylosaqM2/Ta7ggHfu0L/2VRgF4+3Ov85CjzCy
482/inOqlnC90L/o3WrsUonRvwJtlOWsAMm/l0NffG54xb80GsDqFv7Nv5ddjT/VBsy/mKQJuQfX
zL/24RiXKcrPv2ZcZYJZSNO/gnNGlPYG7T+EDU+vlGXsP4EmwoanV+4/1lbsL7sn7T//snvysFDt
Pz0s1JrmHe0/m1Wfq63Y7T+hZ7Pqc7XrPzSAt0CC4us/fh04Z0Rp6z/jx5i7lpDtP95xio7k8us/
ke18PzVe7D9Ei2zn+6ntP5/Nqs/VVuw/Y+5aQj7o7T9txf6ye/LsP+PHmLuWkO0/PE7RkVz+7T/p
SC7/If3sP1tCPujZrOw/liGOdXEb7T+DL0ymCkbtPwHeAgmKH+0/jErqBDQR7j8dWmQ730/tPz7o
2az6XO0/B1+YTBWM7D9kXdxGA3jtP6W9wRcmU+0/mN2Th4Va7T90tRX7y+7rP6foSC7/Ie0/8rBQ
a5p37D8/V1uxv+zsP/LSTWIQWO0/duCcEaW97T/YgXNGlPbsP3ctIR/0bOw/si5uowG87T9rK/aX
3ZPtP/5D+u3rwOs/iPTb14Fz7D+I9NvXgXPsP8gHPZtVn+0/iPTb14Fz7D8xmSoYldTtP4QNT6+U
Ze4/fPKwUGua6z+94xQdyeXtP+VhodY07+w/dLUV+8vu7T+ZKhiV1AnuP8xdS8gHPe0/VFInoImw
7T8ydy0hH/TsP2+BBMWPMe0/5IOezarP7T8rGJXUCWjsP+2ePCzUmuw/HOviNhrA7T+VZYhjXdzs
P8P1KFyPwu0/UrgehetR7j9L6gQ0ETbuP07RkVz+Q+4/JQaBlUOL7D/1SlmGONbtP+Y/pN++Du4/
DeAtkKD47T91ApoIG57sP0ATYcPTK+0/KVyPwvUo7j8BTYQNT6/sPzGZKhiV1Os/3bWEfNCz7T/B
OSNKe4PtP/LSTWIQWO0/uY0G8BZI7j9gdk8eFmrtPzlFR3L5D+0/7C+7Jw8L7T9Wn6ut2F/sP8Go
pE5AE+0/Qxzr4jYa7j8wTKYKRiXtP5HtfD81Xu4/z2bV52or7D94CyQofoztP7hAguLHmO0/IEHx
Y8xd7T+BlUOLbOftP2IQWDm0yOw/vJaQD3o27T/KVMGopE7sPzAqqRPQROw/jErqBDQR2r94nKIj
ufzbv2x4eqUsQ9S/5q4l5IOe2b9kzF1LyAfZv/5D+u3rwNm/wOyePCzU1r+hZ7Pqc7Xdv5T2Bl+Y
TN2/CYofY+5a3r8ijnVxGw3Yv/T91HjpJt2/bqMBvAUS3L8VHcnlP6TXv6H4MeauJdy/f/s6cM6I
1r+8dJMYBFbavyKOdXEbDdi/coqO5PIf1r8cfGEyVTDav6vP1VbsL9u/mG4Sg8DK2b/Jdr6fGi/Z
v+58PzVeutm/OpLLf0i/1b/sL7snDwvZv+5aQj7o2di/p3nHKTqS278dOGdEaW/Yv49TdCSX/9i/
iIVa07zj2L+NKO0NvjDdvxkEVg4tstm/tRX7y+7J278rGJXUCWjav+VhodY079i/OwFNhA1P178S
g8DKoUXav0VHcvkP6du/hxbZzvdT178AAAAAAADYv15LyAc9m92/16NwPQrX278T8kHPZtXbv8bc
tYR80Ne/16NwPQrX278ukKD4MebWvxrAWyBB8dO//Bhz1xLy3b9kO99PjZfWv5HtfD81Xtq/78nD
Qq1p1r9j7lpCPujVv6W9wRcmU9m/SZ2AJsKG17/n+6nx0k3avwpoImx4etm/JJf/kH771r9n1edq
K/bbvzEIrBxaZNu/3SQGgZVD17+xUGuad5zav7yWkA96Nte/hA1Pr5Rl1L9TBaOSOgHVv8X+snvy
sNS/ayv2l92T279ZF7fRAN7Wv1wgQfFjzNW/PQrXo3A91r+Y3ZOHhVrbvzy9UpYhjtm/gy9MpgpG
1b/WVuwvuyfbv6yL22gAb92/ZF3cRgN4178wKqkT0ETYvyGwcmiR7di/RpT2Bl+Y1L8s1JrmHafY
v/wYc9cS8tm/4lgXt9EA2r8ijnVxGw3cv588LNSa5tm/TYQNT6+U1b9/2T15WKjZv8x/SL99HdS/
RpT2Bl+Y3L+QMXctIR/Yvwn5oGez6te/ZvfkYaHW2L9UdCSX/5DWv9CzWfW52tq/YHZPHhZq2b+X
/5B++zrcv5/Nqs/VVty/ryXkg57Nuj/sUbgehevBP3KKjuTyH5I/okW28/3UuD80ETY8vVK2PyQo
foy5a7k/iUFg5dAiqz93LSEf9GzGP5T2Bl+YTMU/qMZLN4lByD/XNO84RUeyPxDpt68D58Q/coqO
5PIfwj/F/rJ78rCwP+f7qfHSTcI/5WGh1jTvqD/EsS5uowG8P+f7qfHSTbI/J6CJsOHppT8Qejar
Ple7P95xio7k8r8/idLe4AuTuT/YgXNGlPa2P+ELk6mCUbk/VcGopE5Aoz9Wn6ut2F+2Pzy9UpYh
jrU/w9MrZRniwD/oaiv2l92zP+AtkKD4MbY/si5uowG8tT/caABvgQTFP3xhMlUwKrk/rIvbaABv
wT+OBvAWSFC8PxfZzvdT47U/2qz6XG3Frj8LJCh+jLm7P+58PzVeusE/P1dbsb/srj9Q/Bhz1xKy
P76fGi/dJMY/eAskKH6MwT/wp8ZLN4nBP3o2qz5XW7E/8KfGSzeJwT/ZzvdT46WrP+Y/pN++Dow/
LGUZ4lgXxz/y0k1iEFipPxiV1AloIrw/qvHSTWIQqD84+MJkqmCkP1pkO99Pjbc/l/+Qfvs6sD9f
B84ZUdq7Pw+cM6K0N7g/bHh6pSxDrD+5/If029fBPy7/If32dcA/78nDQq1prj/7y+7Jw0K9P+JY
F7fRAK4/K4cW2c73kz/mP6Tfvg6cPyS5/If025c/1JrmHafowD9TliGOdXGrP0Ck374OnKM/YhBY
ObTIpj90RpT2Bl/AP/p+arx0k7g/WDm0yHa+nz96xyk6ksu/Pwg9m1Wfq8U/AAAAAAAAsD8ibHh6
pSyzPxfZzvdT47U//mX35GGhlj8j2/l+ary0P07RkVz+Q7o/9pfdk4eFuj9Q/Bhz1xLCP8iYu5aQ
D7o/L26jAbwFoj8H8BZIUPy4P3ZxGw3gLZA/2/l+arx0wz+gibDh6ZWyP4enV8oyxLE/Gy/dJAaB
tT9rmnecoiOpP94CCYofY74/Vg4tsp3vtz/2l92Th4XCPyfChqdXysI/AU2EDU+vlD/TTWIQWDmk
P8IXJlMFo5K/xf6ye/KwkD/UK2UZ4liHP+xRuB6F65E/L26jAbwFcr+Cc0aU9gavP2x4eqUsQ6w/
ufyH9NvXsT/ecYqO5PJvP+7rwDkjSqs/I9v5fmq8pD/8qfHSTWJQPzBMpgpGJaU/E2HD0ytleb+R
D3o2qz6XP95xio7k8m8/Iv32deCcgb/kg57Nqs+VP1g5tMh2vp8/taZ5xyk6kj+mCkYldQKKP2UZ
4lgXt5E/J6CJsOHphb9aZDvfT42HP/Xb14FzRoQ/7FG4HoXroT9fB84ZUdp7P0GC4seYu4Y/Dr4w
mSoYhT+4QILix5irP1ioNc07TpE/EqW9wRcmoz9n1edqK/aXP6Fns+pztYU/lPYGX5hMVb/+Zffk
YaGWP8bctYR80KM/L26jAbwFUr956SYxCKxsP807TtGRXK4/umsJ+aBnoz+6awn5oGejPy9uowG8
BWI/umsJ+aBnoz/ecYqO5PJvv26jAbwFEpS/6+I2GsBbsD/gnBGlvcF3v1pkO99PjZc/bHh6pSxD
fL/129eBc0aEv2x4eqUsQ4w/LUMc6+I2Kj/HuriNBvCWPz9XW7G/7I4/XwfOGVHaa79uowG8BRKk
P23F/rJ78qA/+n5qvHSTWL9j7lpCPuiZP8WPMXctIV+/L26jAbwFkr8ldQKaCBuOv4Lix5i7lpC/
DeAtkKD4oT8JG55eKctwv5T2Bl+YTIW/dnEbDeAtgL8JG55eKcugP3ZxGw3gLZA/zF1LyAc9i7+P
5PIf0m+fP8l2vp8aL60/LUMc6+I2Kr+6SQwCK4d2P6Fns+pztYU/j1N0JJf/kL8VjErqBDSBPx4W
ak3zjpM/sb/snjwslD++MJkqGJWkPxKlvcEXJpM/Z9Xnaiv2h7+PU3Qkl/+QP1XBqKROQJO/JLn8
h/Tbpz8vbqMBvAVyP+CcEaW9wWc/bqMBvAUShD/6fmq8dJN4v6+UZYhjXZw/nzws1JrmjT9/2T15
WKilPxKDwMqhRaY/UANleGv29T/gl/kNaXf5PyoNpRFLT/I/UCbcPO1w9T89zsLpqtr0P8IG7Pgh
l/U//z/SaQxV8z9u+I4/528AQEoFh7s0Yf4/HTa5xellA0AeaZH6QRH0PzXHJEY0oP0/6CWckd6w
+T/w35rOJczzP7Lgw1QE5vk/QrjHgkwv8z+jrx8qcVD2P8WeGQS+EfQ/vY4qtBD+8j+Y8Uq0+h32
P4jAbcQjsfc/coJfH8Gh9T+reLGnqv/0P8KvTdJTkPU/u8YJS4XV8j8u6g0N6Nz0P1hlycv8sPQ/
IQZU7a91+D98YgOYW1r0P5UD4rse0/Q/5XrLuTC69D/5Y+KBr9P9P7kSbCm8hfU/NdcPzi/5+D+A
JKIh0mn2P8IF+JRvw/Q/Jve1goKY8z/BBTOShTv2P0d1lLgMRvk/XHLGn5yb8z/RWVWKEgj0P9vq
w3aYGQBAneJ3hqcX+T/KNDj63BT5PyWyhryA6PM/YCNGL3oV+T+NEPxgTV7zP0g8oEcvN/I/WDoJ
lkVbAUBFZn6wQzbzP4f3oJ7OW/Y/87K9uXEg8z/BlvNsOebyP/x1QFmLIfU/k+sr9Au68z+bEXoc
nkX2PzTp1uefSfU/FTJbbNdp8z+x/OwjwGX5PyqR4g9FF/g/Acoa7eiR8z/VLxmEC7j2Pwz/+lAq
ivM/Fsb0rcRZ8j/hTsPfGI3yPwhPGlMgcvI/hqMLPhN7+D+HOAZWLFrzP5o3Hw362vI/bOFqNJIL
8z8uJmJ7owP4PxHlx8TMX/U/aeFZ7+il8j8fqlsUD6D3P+EiqgQDIP8/PeZ/Fhqx8z8AHsx2mjn0
P2bSjYs2wvQ/DGlXQUFq8j/9w4I26oX0PyUpzmbWz/U/zPeysC/i9T8ut2nB8aH5P/WKY7rWwfU/
wE9c5uzD8j/9zHtonnr1P5kIGr77Q/I/uPOvewRW+z+54K4yqx70P+pWVExP+vM/7MTF7emt9D+k
D1h12DLzPzGLStR0Gfc/iFav0j459T94Wfnv7iX6P1xiV4nGePo/4xauBGiEM0AlzBw4z4c6QP2b
zESYOyZAgdj8LsdrMkC++BHpQCkxQAs+hH2cvDJAkG76TqppK0DS/z3KeTxEQEQf6FHa7EFAsTjf
U2ylSUBEtRKgUtUuQERiMiCdOEFALLK9dDn3OkDaC52OPJktQA/YSKsBXjtA+cybh6yzKkDtRBOn
BT80QO71j+yE1y5AutuNiWDCKUDSGTBtp9YzQNyyA3QYCjdASwfC2gHTMkC/dKhTaHkxQK+SM7o+
rjJAUf7PWOz3KEATpURUHi4xQMwfrBBSzjBAGueITt2POEBaW0wg8w4wQNdvDqTWGDFAficIa3Xi
MEAOXVRExGhBQBc8WlXblzJAz0c8feeROUBKF1A3SnM0QJv0mr+n9jBAZk0uOiKpLEB3mPii0xM0
QHfdPFjXJzpAi8Ta/ai3LEBZQ08qoqsuQPIA9n8wnUNAQxVfj2nNOUCR30L/9sc5QLy3EsScGy5A
+UoP1SnJOUC4p7OO6JUrQNG/H33AtyVAAn0eH+zsRUBGlotncdUqQKrMgENyVjRA+STWjVxrKkD5
qS6BxEspQJHXmiJcwjFAE8KpPXpFLUCnalVQryg0QKaedhQoGDJAnOqKW+LMK0BablmqgGU6QPRd
TfNI1TdAFYigXi6KLEBxwUU2hRM1QBqzhL7HZSxA6AUkhDh0JkDFigfWe4QnQOI3UlB19iZAWX5a
OHqaOEAhy70tL4IrQMbN9jdhEylA8PYR4woFKkAIlRfZV643QGqJVOdlRzJAbHW1jkgFKEAJfqyv
9uc2QISRiiFUnkJAOpYknu0bLUA4zxaNWosvQM8z9G/88zBAAkJ9nJXMJkBLxbobl28wQFV2qSPO
MzNARUsckS9aM0DvNbt1UNo6QO01g4N2FjNAmw8gYeeeKEBqUt9JU4AyQKGBz80D/iVAXU89v18f
PkAxNv0WBhIvQFVS2YD9bC5AsUnUNJbHMEBgSnoS4cQqQG+66Vxa2TVAFVXv9ij1MUAqrbfOSNk7
QDArkLuOeDxAHJJUINoo77/Ie0KoM2rzvzY+3sdZHea//8ABd4/47b+ADNgQ0Zvsv8zpSgkhUO6/
Ynb/enTk6L9OrbiWKCb7v7nUNMPokvi/ph939wuaAMCk+Bflmrrqv3vpW+6Iyve/R1E3sYin87+N
wkv/vBDqvwCRsDsm4PO/NMhxdOGC6L+TqzRBovPvv3HiNUPJu+q/GqvMposB6L8GC1HSLoLvv4n4
dZnSf/G/ZhIPGmdo7r94MaKTY/LsvzyO1piPQO6/eLHJ7gmV57/mk0C+EaHsv9+hePutOey/0x7a
FVJV8r9WceIpaWvrv5DrG1MYiuy/ap1G9WdP7L/C77ANCwD4v/c/r8dNKO6/agZ3f/vi8r9N1Aeu
Phbwv1oZ2h4zZey/OaKE+tSP6b8mr1ygqsTvv9kSeOBnNfO/F4fUyqCX6b8EiexwMKTqvzEDnqB0
dPq/aKfOlK8D87/jeIYMsQDzv8D+WVrHVuq/QWdzs1kB879FiFdWLvzovyq+ZBV71uW/z4JlZ0QJ
/b8u00/Q+5Tov5LX2DWOBvC/FtmHOx5c6L9HJ439+cHnv0z/OTI9Qe2/JBnjGsLj6b+Hf9sAWNvv
v5qgtFYKnu2/3MJMcKoZ6b+c/WYcU1fzvw3lILIL7/G/CCG4oTh/6b/pWUsUeW3wv5g1F0Wwa+m/
/1AV3cQ75r/BtYT05M3mv5C2ghuxgea/m1Z6aCRb8r+cYaF3mvHov8M+LDvBo+e/QYS7lEYl6L/K
qABzt9nxv3WTSKYr0e2/d9YAuvcS578J6lnqJ23xv7CiX2twWPm/o9LvQXPN6b9vX2Fyhhzrv3qC
DbhRYuy/sMDpMDdr5r9BgSreh9Prv0lwsslf0e6/nauydQX77r/ZOPeQnZfzvzMAt16Lse6/Ep0j
9FJl57/1euNF0A7uv0laVhNC/OW/5LU6EYll9b9B16b8P9vqvxyj3HuDguq/NPc9Ymoy7L/3xOKe
Gozov05OzaZV2fC/5Gkvey147b+W9dwaGST0v5AP4XP0e/S/mnecoiO57j/0bFZ9rrbuPx4Wak3z
ju8/Rrbz/dR47z83iUFg5dDuP1pkO99Pje8/rIvbaABv7z88vVKWIY7vP4y5awn5oO8/KqkT0ETY
7j9Wfa62Yn/vPzBMpgpGJe8/zhlR2ht87z+ASL99HTjvP6abxCCwcu4/KjqSy39I7z8Ab4EExY/v
PwskKH6Mue8/gQTFjzF37z8LJCh+jLnvP/vL7snDQu8/VHQkl/+Q7j9b07zjFB3vP6UsQxzr4u4/
JCh+jLlr7z9fKcsQx7ruPyQofoy5a+8/6gQ0ETY87z+TqYJRSZ3uP/+ye/KwUO8/XynLEMe67j/l
8h/Sb1/vP5F++zpwzu4/9GxWfa627j+7Jw8LtabvP21Wfa62Yu8/WDm0yHa+7z8BTYQNT6/uP36M
uWsJ+e4/lrIMcayL7z851sVtNIDvPyzUmuYdp+4/AG+BBMWP7z/gnBGlvcHvP9k9eVioNe8/nu+n
xks37z9Ra5p3nKLvP8e6uI0G8O4/CD2bVZ+r7z83GsBbIEHvP0YldQKaCO8/M8SxLm6j7z8hH/Rs
Vn3uP1g5tMh2vu8/OpLLf0i/7z9aZDvfT43vP8e6uI0G8O4/p3nHKTqS7z/Q1VbsL7vvP7snDwu1
pu8/XkvIBz2b7z+iRbbz/dTuP2aIY13cRu8/KA8LtaZ57z8LJCh+jLnvPzPEsS5uo+8/kKD4Meau
7z9hVFInoInuPzEIrBxaZO8//kP67evA7z/njCjtDb7uP55eKcsQx+4/CKwcWmQ77z/SAN4CCYrv
P8IXJlMFo+4/L90kBoGV7z8c6+I2GsDvP8nlP6Tfvu4/Nqs+V1ux7z9OYhBYObTuPwRWDi2yne8/
CyQofoy57z+iRbbz/dTuP78OnDOitO8/toR80LNZ7z8+6Nms+lzvP9IA3gIJiu8/93XgnBGl7z96
pSxDHOvuPwisHFpkO+8/l5APejar7j/jx5i7lpDvP/T91HjpJu8/KcsQx7q47z+amZmZmZnvP7yW
kA96Nu8/07zjFB3J0b99rrZif9nRvyZTBaOSOsG/S+oENBE2xL8OvjCZKhjRv6yL22gAb8G/6Nms
+lxtxb8kKH6MuWvBvxQ/xty1hLy/d76fGi/d0L+6awn5oGfDv5/Nqs/VVsy/LbKd76fGw78W+8vu
ycPKv8gHPZtVn9O/8tJNYhBYyb/BqKROQBPBv5OpglFJnbC/4umVsgxxxL/njCjtDb6wv1InoImw
4cm/HcnlP6Tf0r/caABvgQTNvxQ/xty1hNC/OpLLf0i/xb924JwRpb3Rv6Fns+pztcW/TKYKRiV1
yr8HX5hMFYzSv3EbDeAtkMi/7nw/NV660b+0yHa+nxrHv7ivA+eMKNG/QmDl0CLb0b+itDf4wmS6
v1JJnYAmwsa/Y+5aQj7oqb8E54wo7Q3Sv3zysFBrms+/h6dXyjLEwb//snvysFDDv5vmHafoSNK/
waikTkATwb8J+aBns+qjv0YldQKaCMu/WRe30QDeyr+z6nO1Ffu7v7u4jQbwFtC/IGPuWkI+uL+m
CkYldQLKv6qCUUmdgM6/hetRuB6Fu78gQfFjzF3Tv921hHzQs6m/8tJNYhBYqb/f4AuTqYLBvwfO
GVHaG9C/kX77OnDOwL8/V1uxv+yuv/aX3ZOHhbq/hslUwaikvr8ydy0hH/TQv9/gC5Opgsm/KVyP
wvUoxL+PU3Qkl/+wv8gHPZtVn7u/hJ7Nqs/Vtr+TOgFNhA3Tv0Otad5xisa/+aBns+pzpb+7Jw8L
tabRv4v9ZffkYdG/XW3F/rJ7yr+FfNCzWfXBv6K0N/jCZNK/uY0G8BZIwL/UK2UZ4linv6pgVFIn
oNG/XkvIBz2btb+wA+eMKO3Rv/d14JwRpb2/1sVtNIC3sL/2KFyPwvXQv8bctYR80LO/nYAmwoan
x7/DZKpgVFLHv5ZDi2zn+8G/V+wvuycPu78wKqkT0ETQv+XQItv5fsq/WMoyxLEu0r+gGi/dJAbB
vzojSnuDL8y/zhlR2ht8sb/nHafoSC6/v2recYqO5Mq/+n5qvHSTiL9N845TdCSHv8e6uI0G8La/
rWnecYqOtL9uowG8BRKUv2IQWDm0yLa/7MA5I0p7s79iEFg5tMi2vwfwFkhQ/Li//mX35GGhlr9i
odY07zi1v6JFtvP91Ki/mEwVjErqtL+vlGWIY12sv+hqK/aX3YM/bVZ9rrZir78K16NwPQq3vxiV
1AloIry/JzEIrBxatL8HzhlR2hu8v4ofY+5aQq6//Knx0k1iQD+RD3o2qz6nv3BfB84ZUZq/MzMz
MzMzs7+amZmZmZmJv0T67evAObO/ZMxdS8gHrb9GJXUCmghrv1CNl24Sg7C/pgpGJXUCir/8GHPX
EvKxv5jdk4eFWpO/x7q4jQbwhr+qYFRSJ6C5v8ZtNIC3QLK/7lpCPujZvL8730+Nl26Cv0w3iUFg
5aC/ukkMAiuHtr+U9gZfmEy1vyDSb18Hznm/CtejcD0Kt78tIR/0bFa9vz55WKg1zau/KVyPwvUo
rL9rmnecoiO5v/s6cM6I0p6/PQrXo3A9ur/iWBe30QCuv2EyVTAqqaO/0ETY8PRKub85tMh2vp96
P+5aQj7o2by/EOm3rwPnvL8wuycPC7W2v3UCmggbnp6/kQ96Nqs+t7+vlGWIY128v4nS3uALk7m/
MCqpE9BEuL9eS8gHPZuVv4JzRpT2Bq+/vjCZKhiVtL/VeOkmMQi8v662Yn/ZPbm/ObTIdr6fur+u
2F92Tx5mP11txf6ye7K/6gQ0ETY8vb/ZzvdT46WLv0w3iUFg5ZC/Qj7o2az6rL9Wn6ut2F+2v4iF
WtO843S/fPKwUGuat791kxgEVg69v2x4eqUsQ4y/FNBE2PD0ur+U9gZfmEyFvwtGJXUCmri/B84Z
UdobvL9eS8gHPZuVvzEIrBxaZLu/nMQgsHJosb9lGeJYF7exv0XY8PRKWba/JCh+jLlrub9CPujZ
rPqcv0I+6Nms+qy/uB6F61G4fr8bnl4pyxC3v40o7Q2+MKm/klz+Q/rtu7+7uI0G8Ba4v+Y/pN++
Dqy/KVyPwvUonL+jI7n8h/Sbv+xRuB6F66G/f/s6cM6Ior9oke18PzWevw3gLZCg+KG/46WbxCCw
or8N4C2QoPihv0w3iUFg5aC/+zpwzojSnr8730+Nl26iv+xRuB6F66G/XW3F/rJ7or/4wmSqYFSi
v9cS8kHPZpW/oImw4emVor/Kw0Ktad6hv18HzhlR2pu/oImw4emVor+jI7n8h/Sbv11txf6ye6K/
t2J/2T15mL9lGeJYF7ehvxUdyeU/pJ+/46WbxCCwor9seHqlLEOcv+Olm8QgsKK/GlHaG3xhor+a
mZmZmZmZv8IXJlMFo6K/r5RliGNdnL8FNBE2PL2iv+JYF7fRAJ6/oyO5/If0m78/xty1hHygvwU0
ETY8vaK/Vn2utmJ/mb8QejarPlebv6RwPQrXo6C/UPwYc9cSor8aUdobfGGiv/aX3ZOHhZq/ysNC
rWneob9aZDvfT42Xv9c07zhFR6K/+MJkqmBUor8JG55eKcugv9obfGEyVaC/3nGKjuTyn79dbcX+
snuiv/T91HjpJqG/xf6ye/KwoL+6SQwCK4eWv1Z9rrZif5m/E2HD0ytlmb8N4C2QoPihv7mNBvAW
SKC/qDXNO07Rob+JQWDl0CKbvz/G3LWEfKC/WKg1zTtOob8y5q4l5IOev3/7OnDOiKK/f/s6cM6I
or/mP6Tfvg6cv+eMKO0NvqC/CKwcWmQ7n7/gnBGlvcGXvwU0ETY8vaK/qvHSTWIQmL82zTtO0ZGc
v0+vlGWIY52/GlHaG3xhor9yio7k8h+ivy1DHOviNpq/Iv32deCcob89m1Wfq62Yv3npJjEIrJy/
dQKaCBuenr8c6+I2GsCbv/T91HjpJqG/XwfOGVHam78y5q4l5IOevxkEVg4tsp2/BTQRNjy9or8F
NBE2PL2iv3KKjuTyH6K/pHA9CtejoL9U46WbxCCgvxpR2ht8YaK/AwmKH2Pumr/Kw0Ktad6hvw3g
LZCg+KG/r5RliGNdnL+cxCCwcmihv/jCZKpgVKK/AstpXVq18T/M6uxForjxPzjv40aFzPA/6eYq
Aofe8D+ywTwJNZXxP/8aWIyazfA/8vZEkWXn8D/hh/Tsjc3wP86hMSYov/A/dqZRsy2L8T/oyvG4
I9nwP8XHz3U/L/E/ek2Sjovb8D+B/ayRJxvxP2aXYGHcIPI/fjPv4A4L8T+LpsO+wMvwP841BpuD
r/A/ngLx9Cbg8D/srot+mq/wP9V8ygb0EPE/+xZFLnTw8T/wKg3HojjxP3JIzCXrfPE//b+eQ+Xp
8D9Z5kOXI7PxP3PkEIiY6fA/nqRTM3kX8T/gyMQ8mt3xPyGeu0jyAvE/Xx13N36y8T/m6lTkNPXw
P7J/VNUWmPE/eAYmWuO48T9ZRJCOXrvwP/RynkZD8vA/QDH6ozGt8D9GSzKoBsPxPwvHkTHxYfE/
kxM2uGbP8D+H5GEinNjwP4shrQMTz/E/wSNdlLbL8D8IQF3ZDazwPyjOMk9aHvE/fTqpXVEc8T+D
lwGxLb7wP1dOBn2CbPE/Jm4ZV/+38D8U9rrhXhLxP4naVsBaT/E/Th7kTlW98D9JlY6qVw/yPzsw
DF8lrfA/Q5wBLg6t8D852DEnBc7wP5ecvP1DbfE//pkJ+VbK8D+mrlVQqa7wP1S5MlKZu/A/Re13
L3PD8D/T1FUp947xP795fUDjDPE/kqMoQTfe8D++PUwA0a/wP7tbEteEvfA/oos3zwi28D/YCnWU
f/vxP1ThjDBX8PA/XuDnxEis8D/7LxUu7a7xP7w8nsghovE/UlCSIMgX8T++vTh2gNDwP+efZKHn
1PE/ME+ZKs7H8D+yZ6EwoKzwP/y3LpGBrfE/w2pU0He08D8mBIMwT7zxP5/RjudgwfA/+96GgZav
8D9IbQCPQ4/xP0clAJFysvA/qp5gnTv68D+WRv2rMPfwP1jckyWY0PA/Eh7vKIS88D/696oOUXPx
P4CMRTbhF/E//QTekpLJ8T8AlkpDfcvwP1ds390VLfE/LMg0wjew8D+Zy7ItpMTwP0rrRQ23HPE/
I46SAr3DIkBEHtkQC9giQNTDsamc7BZAcT04H0OeGEAWCJ2AdvghQH4kvR4NCRdACe5D6ulcGUB4
wwXCwwcXQPGA7wH2ZRVAWrJvO0i3IUCZGyLzESQYQMrKtCVkVh5ASke1ZktbGEBdQVt4ohMdQPm3
DyKkOyVAZg/7dd0BHEDP6zDBONgWQBFNYIMJvRJA0WzGjBnCGECV+ZLpA8MSQPq6MPjsZxxANO3z
POQmJEDWKdrlOeceQJSHhW74WCFAMtQ+hZuQGUADEvIt/rUiQDXIFAZzihlA1PugS1nWHEDD7e6Q
5bcjQOAhPUiYcRtAi7YyvPmxIkC2kqe1XXEaQHzqC5kHCyJAV12GA53ZIkBm4pTmyOMUQOWV/iI2
OBpAp9sozvoBEkDR/OI33RcjQI9oYbGjoCBAU7QZuHI3F0AP1LTtwRcYQIdj61X1YCNAM9qMXynX
FkD/TeRgwW8RQNQYFn5MSB1An6Ux59kmHUCU4SoQdUUVQKZA+I3X6SBA1aP8m+pjFEBCAyddJIAc
QOHce+heHCBA0dMk48coFUCenfeEwtgkQARTYbcW/RFAMIZKyKbzEUA53pYJ4xMXQGSoOOcG7yBA
OS17XyiyFkBg9DVAhoASQGyhbpsI7BRAPU3FGBTtFUD9ENuGANAhQGNKKj7HIRxA/re9/1aXGEDj
PMPIAtESQMllViIhLxVA/cKUoFwSFECJQaHpCGckQHOo5/FnEhpA57014LuUEUCrbI2LvZsiQPyL
VkMuSyJAcPWXkYLbHEDOs7BbY1MXQPDyCHYAhCNAXmGAOQlsFkC9Jdl4tsIRQOfMpe3bkiJAUckw
LUXME0Ah1JUxs+4iQO2riERMrRVAvTRXX/rBEkBXsLPK8dEhQI81aSEPaRNASJWpKgLRGkCEf8+C
ZJcaQIrOBbC4VRdAK8+c7X8MFUCyF1bDTBghQDOA+Dcm3RxA3DwDU7I/I0DyRiuqLNEWQL/7gEOH
NB5AifSb54vqEkCJjHLGtBAWQIq3G5BlLR1AKDsWvgo+5L8QyhDRE0nkvyXkIiESG+C/CEYsmjSd
4L+H5DLMR8/jv9NEDR20I+C/4+n3In7V4L9lTYQ3UCPgv6O7hZDKRd+/VgYCo6Sr478HpPzo2Hjg
v8zdV7iaQuK/dM40yU6J4L9g3Pjmjufhv3rG2V2yk+W/irgCfZ+Z4b/uaT5K3xTgvyhVYRzNkd2/
IX6Yd9On4L8/6syxvZXdv5xonFLCtuG/z0lKdHX+5L/+25s5M2viv2bqUsL1d+O/8uloyark4L//
C4ObkTbkv+c4cn/c4uC/Bzng7SvW4b9trToZc8Lkv/FQMGNCcOG/z1+XWWI05L8gjj2VPSbhv0+s
T5dr2eO/imQyOO5J5L/fx58TQvTev1iJxy+gFeG//Xc61l0V3b+qGH6ru2vkvyc30Wt9EuO/Y/7f
icEx4L/xefi6K3Xgvyz0YRBfk+S/R7GpvIwU4L8eFYz4b7Lcv8JP+wB59uG/EWDdygDt4b9uWMxj
gTHfv8kzQxvdOuO/H6v+X2Sj3r+vPXddqL3hvwJf62VAyeK/2SYAmpEf37/kfXs2bl7lv9ktifIU
Et2/oyRRPr0L3b/AIdYl/Sbgvwxt9Si4PeO/iNTlukcJ4L9j0LONy2ndvyyXmqNy+d6/iy0/RaCZ
37/IZFGLKrnjv/QjrpG+ouG/DtqY3Sab4L/KQUC29J7dv4J4kP2KI9+/rPcjxWNv3r8DQyX8FyHl
v/+K+hedCuG/rgudoJnL3L8zVpQZSijkv6nC1elq/OO/Z2ebGaPX4b8E2OArMzrgv26RzTVbpuS/
yOLu67Tn378acYbNv+rcv8KIffF0I+S/bkorSmtC3r+7llCwYlXkv7ETc3omct+/ECtQvA6V3b9/
HP54Orrjv8ItV+dOAt6/FW1j6fRB4b/yLW7qRTHhv5q51ojnOuC/0eXGt9cN37/pp2jKblTjv5Hs
zT4a2OG/6SvfLleB5L9Qw7pkuhLgv9JmJjwXOeK/sE5/67yv3b9+6J5ymq/fv3IDpWTb7uG/Ad4C
CYof7z9pb/CFyVTvP4qw4emVsu4/ZvfkYaHW7j+Hp1fKMsTvP6pgVFInoO8/ppvEILBy7j+wcmiR
7XzvPyZTBaOSOu8/HOviNhrA7z8kKH6MuWvvP5qZmZmZme8/YVRSJ6CJ7j/wp8ZLN4nvP4BIv30d
OO8/ETY8vVKW7z/jx5i7lpDvPzsBTYQNT+8/OpLLf0i/7z/o2az6XG3vP+Olm8QgsO4/h6dXyjLE
7z8fhetRuB7vPwskKH6Mue8/h6dXyjLE7z9JnYAmwobvP4ts5/up8e4/liGOdXEb7z+BBMWPMXfv
P6s+V1uxv+4/JuSDns2q7z+7Jw8LtabvP4enV8oyxO8/YOXQItv57j/5oGez6nPvP4PAyqFFtu8/
h6dXyjLE7z/F/rJ78rDuP/5D+u3rwO8/p+hILv8h7z/XEvJBz2bvP6Fns+pzte8/CyQofoy57z9/
+zpwzojuP/tcbcX+su8/MQisHFpk7z+ad5yiI7nuP921hHzQs+8/KcsQx7q47z+yLm6jAbzvPwdf
mEwVjO4/vVKWIY517z8m5IOezarvP7ivA+eMKO8/idLe4AuT7z9y+Q/pt6/vP0LPZtXnau8/h6dX
yjLE7z9Iv30dOGfuP9zXgXNGlO4/aLPqc7UV7z+I9NvXgXPuP+oENBE2PO8/xEKtad5x7j+yLm6j
AbzvP3bgnBGlve8/Ne84RUdy7z/35GGh1jTvP7gehetRuO4/pU5AE2HD7z/ZzvdT46XvP5qZmZmZ
me8/aQBvgQTF7z8zMzMzMzPvP/KwUGuad+4/BcWPMXct7z+VZYhjXdzuPzqSy39Iv+8/TfOOU3Qk
7z/b+X5qvHTvP2IQWDm0yO4/aW/whclU7z/+Q/rt68DvP636XG3F/u4/w/UoXI/C7z+tad5xio7u
P1g5tMh2vu8/ObTIdr6f7j8oDwu1pnnvP7FQa5p3nO4/46WbxCCw7j+x4emVsgzvPyntDb4wme4/
W0I+6Nms7j/hC5OpglHvPyzUmuYdp+4/QKTfvg6cyz9iEFg5tMjGPzPEsS5uo9E/P8bctYR80D/e
cYqO5PKPv7snDwu1prk/U5YhjnVx0z8tQxzr4jbCP9BE2PD0Ssk/nzws1JrmnT/129eBc0bEPy2y
ne+nxrs/N4lBYOXQ0j9QjZduEoPAP/Cnxks3ick/UwWjkjoBvT8dyeU/pN++P1yPwvUoXMc/RIts
5/upoT9/arx0kxjEPxkEVg4tstE/mN2Th4Vak78LJCh+jLnLP4lBYOXQIqs/L26jAbwFgj+Rfvs6
cM7APz0s1JrmHc8/oyO5/If0yz/Qs1n1udrCPyZTBaOSOtE/toR80LNZtT8bnl4pyxC3Py9uowG8
BVI/ukkMAiuHzj/u68A5I0rDP807TtGRXK4/CRueXinLcD9UUiegibDRPwyTqYJRSZ0/umsJ+aBn
yz9m9+RhodbEP1TjpZvEILA/fdCzWfW5qj/A7J48LNTSP+M2GsBbILE//fZ14JwRxT817zhFR3LR
P/hT46WbxLA/zF1LyAc9qz9N845TdCSnP8nlP6TfvtI/30+Nl24Swz8fhetRuB61P1kXt9EA3so/
nzws1JrmvT9q3nGKjuSyPxZqTfOOU8Q/guLHmLuWkL+Uh4Va07zTP7pJDAIrh9I/4umVsgxxzD8G
gZVDi2zTP+M2GsBbIMk/2/l+arx00z/+ZffkYaGmP8uhRbbz/aQ/ZF3cRgN4wz8xmSoYldTJP0a2
8/3UeNE/Qj7o2az6nL+ASL99HTi3P8SxLm6jAbw/L26jAbwFcr8ep+hILv/JP3ZPHhZqTdM/XW3F
/rJ7yj9B8WPMXUvQPyqpE9BE2KA/zF1LyAc9yz+8lpAPejbDP23F/rJ78tA/63O1FfvLxj+mCkYl
dQKaP+AtkKD4Mc4/XkvIBz2blT8f9GxWfa7SP0Ck374OnKM/WMoyxLEu0j+gibDh6ZXCP1+YTBWM
StI/3bWEfNCz0T+WIY51cRvNP1afq63YX9I/INJvXwfO0T+0yHa+nxrHP0ku/yH99tE/iIVa07zj
tL/HKTqSy3+4v33Qs1n1uaq/Nqs+V1uxr78ldQKaCBu+vx1aZDvfT72/L26jAbwFor+JQWDl0CK7
vzC7Jw8Ltba/qFfKMsSxvr+30QDeAgm6v0I+6Nms+ry/UdobfGEypb+SXP5D+u27v8sQx7q4jba/
qz5XW7G/vL/AWyBB8WO8v8x/SL99Hbi/qFfKMsSxvr/67evAOSO6v7N78rBQa6q/8x/Sb18Hvr9E
aW/whcm0v1R0JJf/kL6/VHQkl/+Qvr8+eVioNc27v2UZ4lgXt7G/z/dT46WbtL/A7J48LNS6vxQ/
xty1hKy/nzws1Jrmvb8ZBFYOLbK9vxBYObTIdr6/1zTvOEVHsr8p7Q2+MJm6vxBYObTIdr6/Muau
JeSDvr/VCWgibHiqv6hXyjLEsb6/7C+7Jw8Ltb/dtYR80LO5v+/Jw0Ktab6/VHQkl/+Qvr8OvjCZ
Khilv7x0kxgEVr6/idLe4AuTub+4QILix5irv807TtGRXL6/VHQkl/+Qvr+GyVTBqKS+vxsv3SQG
gaW/bAn5oGezur+wA+eMKO29vxsv3SQGgbW/RpT2Bl+YvL9HA3gLJCi+v6YKRiV1Arq/FK5H4XoU
vr9hVFInoImgv9zXgXNGlKa/sb/snjwstL9yio7k8h+iv5VliGNd3La/DeAtkKD4ob+GyVTBqKS+
v5eQD3o2q76/5dAi2/l+ur80ETY8vVK2v3Qkl/+Qfqu/KcsQx7q4vb8IPZtVn6u9vyGwcmiR7by/
zTtO0ZFcvr/gLZCg+DG2vwU0ETY8vaK/5IOezarPtb+oxks3iUGwv6hXyjLEsb6/UdobfGEytb85
tMh2vp+6vzqSy39Iv62/xyk6kst/uL+oV8oyxLG+v7FQa5p3nLK/l5APejarvr/kg57Nqs+lv6hX
yjLEsb6/D5wzorQ3qL8U0ETY8PS6v78OnDOitKe/s3vysFBrqr8v3SQGgZWzv7Kd76fGS6e/hXzQ
s1n1qb8wKqkT0ES4v40o7Q2+MKm/zF1LyAc9mz8OvjCZKhiVPwkbnl4py6A/VOOlm8QgoD9Vwaik
TkCTv6Fns+pztXU/ejarPldboT956SYxCKyMP7dif9k9eZg/bqMBvAUShL/f4AuTqYKRP3npJjEI
rHw/NxrAWyBBoT9N845TdCSHP4C3QILix5g//Knx0k1igD9hMlUwKqmDPyegibDh6ZU/qDXNO07R
gb8VjErqBDSRPyqpE9BE2KA/6Gor9pfdk78QejarPlebP2EyVTAqqXO/eekmMQisjL9n1edqK/aH
P7gehetRuJ4/2c73U+Olmz8y5q4l5IOOP4Lix5i7lqA/XwfOGVHaWz8TYcPTK2VpP95xio7k8o+/
aJHtfD81nj/ecYqO5PKPP3npJjEIrGy/uB6F61G4jr8qqRPQRNigP3sUrkfheoS/RiV1ApoImz/4
wmSqYFSSP67YX3ZPHma/exSuR+F6dL83GsBbIEGhP5LLf0i/fV2/whcmUwWjkj/njCjtDb6gPxWM
SuoENGG/YTJVMCqpc785tMh2vp96vzcawFsgQaE/S8gHPZtVjz/6fmq8dJNYP7N78rBQa5o/L26j
AbwFgj8tQxzr4jY6v9/gC5OpgpE/mN2Th4Vak7+cxCCwcmihPxWMSuoENKE/KVyPwvUonD96Nqs+
V1uhPzAqqRPQRJg/ejarPldboT9TliGOdXF7v6yt2F92T36/uY0G8BZIkD+NKO0NvjCZP+eMKO0N
vqA/XkvIBz2blb9GJXUCmghrP5LLf0i/fX0/j1N0JJf/kL8TYcPTK2WZP3o2qz5XW6E/Y+5aQj7o
mT/ecYqO5PKfP8IXJlMFo4K/wOyePCzUmj9YObTIdr6PPx04Z0Rpb6A/Dr4wmSoYlT+hZ7Pqc7WF
v588LNSa5p0/WmQ730+Nh78VjErqBDShP3ZxGw3gLYC/seHplbIMoT8ZBFYOLbKNP9JvXwfOGaE/
KqkT0ETYoD//If32deCcP/T91HjpJqE/TDeJQWDloD9eS8gHPZuVP23F/rJ78qA/PIgc/E8C8T/J
fHmdLuzwPwEa4NjuKPE/BHbV+gId8T9LUKP/pKvwP4HAcPaRxvA/8k5VEyY88T9Pls/eb9nwP+6m
Tohx9/A/GzGwp/Gw8D94ojUok+HwPx2rnhzzyfA/fRg49HA18T9dYCz3D9PwP5uHuRGE+PA/tAhb
H/7L8D8OoTmmNM/wP51bkH677vA/Uokw9wey8D+myuiM1uDwP9MikZWaKfE/A4Lu8o+r8D/JISzT
0QLxPybOIeuRtvA/ElyAPpyt8D8rBd1pGNTwP7k3fb+EE/E/TBaHDO8D8T/v9CUr4dvwP0a/Lxuz
JPE/SQzHqzLA8D9kD1Jdp8LwPwcb4V2/rPA/KiHPzpoQ8T/Ivqbond3wP7E2D5RWuPA/sivyeQ+t
8D9y1uwuginxP5fAx1XSsPA/wJTz+FEB8T93wNwr6+PwP73g51hwufA/p7Rhrlq28D+Z8mUvljXx
P7Yhr9ykuvA/tZbuv+Pk8D+z6zJ27CbxP0TvKe05uvA/CXd9xKC28D+djyvlhLTwP+HA6QO1NPE/
RWo+Mb3c8D8pH5pl4r/wPyYSTm3E/vA/z7CEWYLN8D87C5Jh3rzwPx1ShLHR4fA/QSGQN6Cr8D9m
tMdPTj/xP8DYDstbMvE/KbGNyEgG8T/K5SKD8DvxP0HM2Tyl9vA/5UIXREw88T+2HmTYSbTwP51q
0peDs/A/TrxUTVre8D8du6hx4fnwP9Yj9zAwJ/E/6bZxJJOr8D9tbK8/3sLwP1GufeFSyvA/Ezh1
sEOs8D9X+q+lrPrwP85pf2SkOvE/pFOOEfn88D999ZpHChvxP7d8WlKxsfA/0zsZtoQA8T8wMShv
U93wP+YNnG67IfE/mqPxyDns8D+JCwRNOLDwP5haOLvmDvE/Uui91nKv8D+3noTnBjTxP2HJd7jg
svA/Qb1Jv7Eu8T8n9WO33NrwP/sip/HeL/E/p+mqGqwp8T+iLbCLjwnxP9enCdzDMPE/s1n5iL0q
8T9N3LrpmO3wPwMx7YZvLPE/vtM0u8TPAUCCvKbgZK8DQPZgH5BmQ/4/vAe+rFzN/z8J/N+oeV4Q
QJPc5deqHQhAf5+3UYbv+z92OP05LZwFQPa9jseksAJAOm0qJH4LDUCYQ36mhLkEQORwRpqUmgdA
z/nwmtO6/D/G8kziYl8GQBG13ueemQJAsTUUAXpPB0C1SOKI2N4GQODQ6cR2cwNA/MZDjgWlDECI
UqEXJc0EQBbXB8fYLf4/mKG0FB6DEECggGLAs8UBQJgN33zXRwtA9IwZpdCpDkDwMjKxhj4GQFJs
96f+iwBA+ii1PravAUCM5X7wvlUFQK/4XdPbzP4/wUX/XOgxCUBTUM0NQcIIQGO/V5vISw9AldKe
injAAED1heXr9CQFQFKCMtcn1gpAey4+irALD0CS9kPQ5zD+P3iu4MyyFw1AjYWEiZDjAUCuR/2d
JHwEQC6PZqrMkwpA/wBLwWRWC0Bv9muTXrb8Pzpse492TgpAixv0ESxjBEBQfzDxU4T+P85IvhQh
ZgpAt6li/fRDC0BeLQR4R9kLQOX0pVJc0fw/Rq2uWno9BUDiI7nptEAJQCg0pQ8kFwJAb6EbjoYZ
B0ARKfh8SNYJQO17+ukLswRA3m/YFU9lEECVaXW1VJH7P1qrVejYGf0/LLmszNuBAUD15binzPX7
P2Tr4Z/nwQJAMTkSpg3r+z/7pnxwvuoLQGJvKXxPJwxA08tBgJkQBUDPlFUemnwCQLbPHSu/e/4/
EkypIvbwEEDOLNA317gIQP9tS/6bjAdA9YFe7ofCD0A27FN/3WsCQA2aTYbMHPw/r3TLi/c7AkAB
NTcxWAgAQB2G9FHawwxAHXxrkKnzAUA+wjnnDS0FQIqVHzbFLv8/rZobUVuuA0DjYGYPEVYNQPR8
GAyP3wBAK+j3uq6sDUBBGKQKSub8Pz8dMrWHWwxAstIDgTaM/T/OzRdP0HIFQBdle0NRZ/0/muq5
v6Yr/j9PaB3GHEMBQMNVtSFjS/0/vb/d/HcJ/j//RQ119o0DQGNko1yF0/0/1X5rJnTE1b/gN79+
TLHWv8unGManUdS/9zE1koXA1L+BjrioNPXbv/vpuvE1q9i/4jy7pzGi07/3OwYBVpXXv2cmuoSD
Nda/Ws7arhie2r/oFPLGMS7Xv3nNOXf4c9i/X5UuJCzf07/gRiPR+uvXv+V2sKcbKta/IoUSlftT
2L/QglYMiCPYv32FHvOQlNa/m/fLvoN32r+vC+IuPTfXvyTEUQ16S9S/c/GAGu4O3L93bL3MTb/V
v6FrWQ6y8dm/p7o75Cs327954N6hh93Xv3p6wV+zGtW/XXSzzAa01b9KSTKJlnXXv9zqJSLHeNS/
GQdec0kd2b8Ww9n0i+/Yvz9RDtjRcdu/IumS1c821b9ON4MlcF/Xv7i9GuRLxdm/EsyODrBa27/M
wV+0WkzUvyGIsBKsotq/YxEk747O1b8cOadqxBHXv7kdV7wuq9m/8TAfIFn32b//94cp2d3Tv3bD
FyC8j9m/z7vZZCMG17+lJCLbMWTUv7X+sUIfmdm/GnRBcy/w2b8KJEpE4ynavzi0w7jb5dO/M/53
O5Zq17+MCfQuUCPZv8toYYC+6NW//Pjy4dg82L/0bIJxwl/ZvybIYBA1K9e/TswNDAP6279qFW+W
h4XTvwCGN7pE+9O/BTZgomOc1b+0sYQTGKTTv2UUk1wKPta/RzHJ2dag079qd8FNlzDav6+7o+jD
R9q/mrf2RShW17+zwYqdrRvWvxlNrS3AYdS/WQCZsWBb3L/Vh2D+quvYvxFjvwAKbti/5voFaWuc
278k5RT/UxPWv3COS6ngr9O/IEFwl1H71b/yXh8UF9PUvxvqNZQng9q/lyqexsDW1b9PqtSUH2PX
v6JOTKZalNS/CjWqrc2w1r+bJij8/Lnav0E/k0RaR9W/kbIXJzHa2r+bNjcUDuzTv43wzCioW9q/
janAzMAc1L8aheYcuYLXvw6sPFz9EdS/NVOWxNhK1L9FJ+5WxXvVvz1Z2yjRCdS/KdzBawVB1L/e
o6WaTKHWv7UuTqNzMdS/
"""), "<f8").astype("float64").reshape(28, 96)
_PLAN = Plan(points=7, used=[0, 1, 2, 3, 4, 5, 6], root_weights=[1.0, 1.0, 1.0, 1.0, 1.0, 1.0,
    1.0], scaled=[True, False, True], restarts=5, tolerance=1e-06, axes=1, course=['start',
    'gauss_newton', 'gauss_newton', 'newton'], real='float32')
_STAGES = {"start": _start, "gauss_newton": _gauss_newton, "newton": _newton, "measure":
    _measure, "advance": _advance, "check": _check, "restarts": _restarts}
_TABLES = {"_START_1": _START_1, "_GAUSS_NEWTON_1": _GAUSS_NEWTON_1, "_NEWTON_1": _NEWTON_1,
    "_ADVANCE_1": _ADVANCE_1, "_CHECK_1": _CHECK_1, "_RESTARTS_1": _RESTARTS_1, "_RESTARTS_2":
    _RESTARTS_2}

_C = """\
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* On x86 the code is also built for AVX2 and AVX-512, and the processor picks. Fused operations
   then change the last digits. Define STEPSMITH_ONE_BUILD to turn that off. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(STEPSMITH_ONE_BUILD)
#define SEVERAL_BUILDS
#if defined(__clang__)
#define WITH_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma"
#else
#define WITH_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma,prefer-vector-width=512"
#endif
#endif
#if defined(__GNUC__)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif
#define EACH_LANE for (int j = 0; j < LANES; j++)
#define EACH_OF(count) for (int k = 0, j = group; k < count; k++, j++)
enum { DOUBLES = 8, FLOATS = 16 }; /* in the widest vector */

enum { UNKNOWNS = 3, GIVEN = 7, POINTS = 7, LANES = 32, RESTARTS = 5 };
enum { CONVERGED, AT_A_LIMIT, NOT_CONVERGED, BAD_DATA };
enum { MOST_ROUNDS = 200, FEWEST_CLIPPED = 3 };

/* The rows of a curve's state. Sizes are times UNIT, a power of two. */
enum {
    UNIT = 0, LEVEL = 1, SWING = 2, TRIAL = 3, X = 6, RSS = 9, DESCENT = 10, GRAM = 13, HESSIAN
    = 19, STATUS = 25, DOUBT = 26, IS_TRUSTED = 27, IS_POOR = 28, IS_OVER = 29, DAMPING =
    30, PROMISE = 31, STIFFNESS = 32, VARIANCE = 33, STARTS = 36, ROWS = 51
};

/* Of the GIVEN points of a curve, those with a weight. */
static const int used[POINTS] = {
    0, 1, 2, 3, 4, 5, 6
};
static const double root_weights[POINTS] = {
    1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0
};
/* Which unknowns go with a curve's brightness. */
static const int is_scaled[UNKNOWNS] = {
    1, 0, 1
};
static const int course[] = {
    0, 1, 1, 2
};
static const double tolerance = 1e-06, no_fit = 1e+300;

static inline double mantissa(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits = ((bits + 0x00095f619980c433u) & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu;
    memcpy(&a, &bits, sizeof a);
    return a;
}

INLINED uint64_t bits_of(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    return bits;
}

INLINED double from_bits(uint64_t bits)
{
    double a;
    memcpy(&a, &bits, sizeof a);
    return a;
}

/* a > cut ? above : otherwise. Compilers make a branch of that, which would not vectorise. */
INLINED double short_choose(double a, double cut, double above, double otherwise)
{
    const uint64_t mask = (uint64_t)0 - (uint64_t)(a > cut);
    return from_bits((bits_of(above) & mask) | (bits_of(otherwise) & ~mask));
}

/* It overflows early, so that no product hides another factor that has underflowed. */
INLINED double short_exp(double a)
{
    a = short_choose(-709.0895657128241, a, -709.0895657128241, a);
    a = short_choose(a, 638.8044416040456, 709.782712893384, a);
    const double shifted = a*1.4426950408889634 + (6755399441055744.0 + 1023);
    const double k = shifted - (6755399441055744.0 + 1023);
    const double u = a - k*0.6931471824645996 - k*-1.904654299957768e-09;
    const double p = 1.0000000000000007 + 0.5000000000000003*u + u*u*(0.1666666666664307 +
        0.0416666666666036*u + u*u*(0.008333333348951285 + 0.001388888891609315*u +
        u*u*(0.00019841231973026822 + 2.480152869742952e-05*u + u*u*(2.759524323351159e-06 +
        2.7615486564988615e-07*u + 1.178169314960082e-08*(u*u)))));
    return (1 + u*p)*from_bits(bits_of(shifted) << 52);
}

INLINED uint32_t bits_off(float a)
{
    uint32_t bits;
    memcpy(&bits, &a, sizeof bits);
    return bits;
}

INLINED float from_bitsf(uint32_t bits)
{
    float a;
    memcpy(&a, &bits, sizeof a);
    return a;
}

/* a > cut ? above : otherwise. Compilers make a branch of that, which would not vectorise. */
INLINED float short_choosef(float a, float cut, float above, float otherwise)
{
    const uint32_t mask = (uint32_t)0 - (uint32_t)(a > cut);
    return from_bitsf((bits_off(above) & mask) | (bits_off(otherwise) & ~mask));
}

/* It overflows early, so that no product hides another factor that has underflowed. */
INLINED float short_expf(float a)
{
    a = short_choosef(-88.02969f, a, -88.02969f, a);
    a = short_choosef(a, 79.850555f, 88.72284f, a);
    const float shifted = a*1.442695f + (1.2582912e+07f + 127);
    const float k = shifted - (1.2582912e+07f + 127);
    const float u = a - k*0.6933594f - k*-0.00021219444f;
    const float p = 1.0f + 0.4999937f*u + u*u*(0.16666578f + 0.041875646f*u +
        0.008363173f*(u*u));
    return (1 + u*p)*from_bitsf(bits_off(shifted) << 23);
}

INLINED float short_sqrtf(float a)
{
    float r = from_bitsf(0x5f375a86u - (bits_off(a) >> 1));
    r += r*(0.5f - 0.5f*a*r*r);
    r += r*(0.5f - 0.5f*a*r*r);
    const float root = a*r;
    return short_choosef(0, a, NAN, root + 0.5f*r*(a - root*root));
}

static const float start_table_1[7][5] = {
    {0.6339445f, 0.53686094f, 0.3256689f, -0.20787801f, 0.14285715f}, {0.3498146f, -0.12148271f,
    -0.3824374f, 0.4876424f, 0.14285715f}, {0.17077938f, -0.38051972f, -0.3625235f, 0.0073096277f,
    0.14285715f}, {-0.03966108f, -0.46586823f, 0.0680935f, -0.4989916f, 0.14285715f}, {-0.23863731f,
    -0.23643391f, 0.5616939f, -0.04754186f, 0.14285715f}, {-0.39251605f, 0.16556664f, 0.26486528f,
    0.5955761f, 0.14285715f}, {-0.48372403f, 0.50187695f, -0.47536066f, -0.3361167f, 0.14285715f},
};

/* The start: projections. */
INLINED void start(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[5][LANES];
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t1 = start_table_1[i][0]*y[i][j];
                    const float t2 = start_table_1[i][1]*y[i][j];
                    const float t3 = start_table_1[i][2]*y[i][j];
                    const float t4 = start_table_1[i][3]*y[i][j];
                    const float t5 = start_table_1[i][4]*y[i][j];
                    sum0[k] += t1;
                    sum1[k] += t2;
                    sum2[k] += t3;
                    sum3[k] += t4;
                    sum4[k] += t5;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
        }
    }
    EACH_LANE {
        const float t11 = v[0][j]*v[0][j] + v[1][j]*v[1][j] + v[2][j]*v[2][j] + v[3][j]*v[3][j];
        const float t12 = short_sqrtf(t11);
        const float t13 = 1.0f/t12;
        const float t14 = v[0][j]*t13;
        const float t15 = v[1][j]*t13;
        const float t16 = v[2][j]*t13;
        const float t17 = v[3][j]*t13;
        const float t18 = -1.2307626f*t14 - 0.18334213f*t15 + 0.1732508f*t16 + 0.86209774f*t17 +
            2.28112f;
        const float t19 = short_choosef(t18, 1.6688855f, 1.6688855f, t18);
        const float t20 = short_choosef(0.91467404f, t19, 0.91467404f, t19)*t12;
        const float t21 = -0.74969226f*t14 - 3.1043258f*t15 + 0.43245068f*t16 + 1.9577137f*t17 +
            2.2051332f;
        const float t22 = short_choosef(t21, 4.0458045f, 4.0458045f, t21);
        const float t23 = short_choosef(-0.8845364f, t22, -0.8845364f, t22);
        const float t24 = short_expf(t23);
        const float t25 = short_choosef(0.1f, t24, 0.1f, t24);
        const float t26 = short_choosef(t25, 100.0f, 100.0f, t25);
        const float t27 = 1.2404203f*t14 + 0.6987127f*t15 - 0.12925264f*t16 - 0.9516856f*t17 -
            1.6831985f;
        const float t28 = short_choosef(t27, 0.00034777954f, 0.00034777954f, t27);
        const float t29 = short_choosef(-1.3951921f, t28, -1.3951921f, t28)*t12 + v[4][j];
        s[X][j] = t20;
        s[X + 1][j] = t26;
        s[X + 2][j] = t29;
    }
}

static const float gauss_newton_table_1[7][1] = {
    {-0.0f}, {-1.0f}, {-2.0f}, {-4.0f}, {-8.0f}, {-16.0f}, {-32.0f},
};

/* A Gauss-Newton step. */
INLINED void gauss_newton(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[11][LANES];
    EACH_LANE {
        v[8][j] = 1.0f/s[X + 1][j];
        v[9][j] = s[X][j]*(-(v[8][j]/s[X + 1][j]));
        v[10][j] = v[9][j]*v[9][j];
    }
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS],
            sum5[FLOATS], sum6[FLOATS], sum7[FLOATS], u[1][7][FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t4 = v[8][j]*gauss_newton_table_1[i][0];
                    u[0][i - first][k] = short_expf(t4);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t6 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const float t7 = t6*u[0][i - first][k];
                    const float t8 = u[0][i - first][k]*u[0][i - first][k];
                    const float t9 = u[0][i - first][k]*gauss_newton_table_1[i][0];
                    const float t10 = t6*t9;
                    const float t11 = t9*u[0][i - first][k];
                    const float t12 = t9*t9;
                    sum0[k] += t7;
                    sum1[k] += t8;
                    sum2[k] += t10;
                    sum3[k] += t11;
                    sum4[k] += t12;
                    sum5[k] += t6;
                    sum6[k] += u[0][i - first][k];
                    sum7[k] += t9;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
        }
    }
    EACH_LANE {
        const float t21 = v[9][j]*v[3][j];
        const float t22 = v[10][j]*v[4][j];
        const float t23 = v[9][j]*v[7][j];
        const float t24 = 1.0f/v[1][j];
        const float t25 = v[9][j]*v[2][j];
        const float t26 = short_choosef(s[X + 1][j], 0.1f, 1.0f, short_choosef(t25, 0.0f, 1.0f,
            0.0f));
        const float t27 = short_choosef(100.0f, s[X + 1][j], t26, short_choosef(0.0f, t25, t26,
            0.0f));
        const float t28 = t21*t27;
        const float t29 = t28*t24;
        const float t30 = short_choosef(t27, 0.5f, t25, 0.0f) - v[0][j]*t29;
        const float t31 = 1.0f/(short_choosef(t27, 0.5f, t22, 1.0f) - t28*t29);
        const float t32 = v[6][j]*t24;
        const float t33 = t23*t27 - v[6][j]*t29;
        const float t34 = t33*t31;
        const float t35 = (v[5][j] - v[0][j]*t32 - t30*t34)*(1.0f/(7.0f - v[6][j]*t32 -
            t33*t34));
        const float t36 = t30*t31 - t35*t34;
        const float t37 = s[X][j] + (v[0][j]*t24 - t36*t29 - t35*t32);
        const float t38 = s[X + 1][j] + t36;
        const float t39 = short_choosef(0.1f, t38, 0.1f, t38);
        const float t40 = short_choosef(t39, 100.0f, 100.0f, t39);
        const float t41 = s[X + 2][j] + t35;
        s[X][j] = t37;
        s[X + 1][j] = t40;
        s[X + 2][j] = t41;
        s[GRAM][j] = v[1][j];
        s[GRAM + 1][j] = t21;
        s[GRAM + 2][j] = t22;
        s[GRAM + 3][j] = v[6][j];
        s[GRAM + 4][j] = t23;
        s[GRAM + 5][j] = 7.0f;
    }
}

static const float newton_table_1[7][2] = {
    {-0.0f, 0.0f}, {-1.0f, 1.0f}, {-2.0f, 4.0f}, {-4.0f, 16.0f}, {-8.0f, 64.0f}, {-16.0f, 256.0f},
    {-32.0f, 1024.0f},
};

/* A step with the exact Hessian, where that is positive definite. */
INLINED void newton(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[15][LANES];
    EACH_LANE {
        v[9][j] = 1.0f/s[X + 1][j];
        const float t2 = v[9][j]/s[X + 1][j];
        v[11][j] = -t2;
        v[10][j] = s[X][j]*v[11][j];
        v[12][j] = v[10][j]*v[10][j];
        const float t6 = -s[X][j];
        v[13][j] = t6*(-(t2/s[X + 1][j])) + t6*v[9][j]*v[11][j];
        v[14][j] = v[10][j]*v[11][j];
    }
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS],
            sum5[FLOATS], sum6[FLOATS], sum7[FLOATS], sum8[FLOATS], u[1][7][FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t9 = v[9][j]*newton_table_1[i][0];
                    u[0][i - first][k] = short_expf(t9);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t11 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const float t12 = t11*u[0][i - first][k];
                    const float t13 = u[0][i - first][k]*u[0][i - first][k];
                    const float t14 = u[0][i - first][k]*newton_table_1[i][0];
                    const float t15 = t11*t14;
                    const float t16 = t14*u[0][i - first][k];
                    const float t17 = t14*t14;
                    const float t18 = t11*(u[0][i - first][k]*newton_table_1[i][1]);
                    sum0[k] += t12;
                    sum1[k] += t13;
                    sum2[k] += t15;
                    sum3[k] += u[0][i - first][k];
                    sum4[k] += t14;
                    sum5[k] += t16;
                    sum6[k] += t17;
                    sum7[k] += t18;
                    sum8[k] += t11;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
        }
    }
    EACH_LANE {
        const float t28 = v[10][j]*v[4][j];
        const float t29 = 1.0f/v[1][j];
        const float t30 = v[3][j]*t29;
        const float t31 = 7.0f - v[3][j]*t30;
        const float t32 = v[10][j]*v[2][j];
        const float t33 = short_choosef(s[X + 1][j], 0.1f, 1.0f, short_choosef(t32, 0.0f, 1.0f,
            0.0f));
        const float t34 = short_choosef(100.0f, s[X + 1][j], t33, short_choosef(0.0f, t32, t33,
            0.0f));
        const float t35 = t28*t34;
        const float t36 = v[10][j]*v[5][j];
        const float t37 = t36 - v[11][j]*v[2][j];
        const float t38 = t37*t34;
        const float t39 = t38*t29;
        const float t40 = t35 - v[3][j]*t39;
        const float t41 = v[12][j]*v[6][j];
        const float t42 = t41 - (v[13][j]*v[2][j] + v[14][j]*v[7][j]);
        const float t43 = short_choosef(t34, 0.5f, t42, 1.0f) - t38*t39;
        const float t44 = short_choosef(t31 - t40*(t40*(1.0f/t43)), 4.172325e-06f,
            short_choosef(t43, 5.9604645e-07f*short_choosef(t34, 0.5f, t41, 0.0f),
            short_choosef(v[1][j], 5.9604645e-07f*v[1][j], 1.0f, 0.0f), 0.0f), 0.0f);
        const float t45 = short_choosef(t44, 0.5f, t37, t36);
        const float t46 = short_choosef(t44, 0.5f, t42, t41);
        const float t47 = t45*t34;
        const float t48 = t47*t29;
        const float t49 = short_choosef(t34, 0.5f, t32, 0.0f) - v[0][j]*t48;
        const float t50 = 1.0f/(short_choosef(t34, 0.5f, t46, 1.0f) - t47*t48);
        const float t51 = t35 - v[3][j]*t48;
        const float t52 = t51*t50;
        const float t53 = (v[8][j] - v[0][j]*t30 - t49*t52)*(1.0f/(t31 - t51*t52));
        const float t54 = t49*t50 - t53*t52;
        const float t55 = s[X][j] + (v[0][j]*t29 - t54*t48 - t53*t30);
        const float t56 = s[X + 1][j] + t54;
        const float t57 = short_choosef(0.1f, t56, 0.1f, t56);
        const float t58 = short_choosef(t57, 100.0f, 100.0f, t57);
        const float t59 = s[X + 2][j] + t53;
        s[X][j] = t55;
        s[X + 1][j] = t58;
        s[X + 2][j] = t59;
        s[GRAM][j] = v[1][j];
        s[GRAM + 1][j] = t45;
        s[GRAM + 2][j] = t46;
        s[GRAM + 3][j] = v[3][j];
        s[GRAM + 4][j] = t28;
        s[GRAM + 5][j] = 7.0f;
    }
}

/* The curve's size. A swing of 0 or NaN is bad data. */
INLINED void measure(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[3][LANES];
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = -INFINITY;
            sum1[k] = -INFINITY;
            sum2[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t1 = -y[i][j];
                    const double t2 = y[i][j] - y[i][j];
                    sum0[k] = short_choose(t1, sum0[k], t1, sum0[k]);
                    sum1[k] = short_choose(y[i][j], sum1[k], y[i][j], sum1[k]);
                    sum2[k] += t2;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
        }
    }
    EACH_LANE {
        const double t6 = short_choose(v[0][j], v[1][j], v[0][j], v[1][j]);
        const double t7 = mantissa(t6)/t6;
        const double t8 = t6*t7;
        const double t9 = short_choose(t6, 1e-290, short_choose(1e+290, t6, (v[1][j] +
            v[0][j])*t7 + v[2][j], 0.0), 0.0);
        s[UNIT][j] = t7;
        s[LEVEL][j] = t8;
        s[SWING][j] = t9;
    }
}

static const double advance_table_1[7][2] = {
    {-0.0, 0.0}, {-1.0, 1.0}, {-2.0, 4.0}, {-4.0, 16.0}, {-8.0, 64.0}, {-16.0, 256.0}, {-32.0,
    1024.0},
};

/* One round of Levenberg-Marquardt: tries TRIAL, keeps the better point, and judges it. */
INLINED void advance(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[28][LANES];
    EACH_LANE {
        const double t1 = short_choose(0.1000000000000001, s[TRIAL + 1][j], 0.1000000000000001,
            s[TRIAL + 1][j]);
        const double t2 = short_choose(t1, 99.9999999999999, 99.9999999999999, t1);
        v[10][j] = 1.0/t2;
        const double t4 = v[10][j]/t2;
        v[16][j] = -t4;
        v[12][j] = s[TRIAL][j]*v[16][j];
        v[11][j] = v[12][j]*v[12][j];
        v[13][j] = 1e-60*(s[LEVEL][j]*s[LEVEL][j]);
        const double t9 = -s[TRIAL][j];
        v[14][j] = t9*(-(t4/t2)) + t9*v[10][j]*v[16][j];
        v[15][j] = v[12][j]*v[16][j];
        const double t12 = 2.6457513110645906e-14*s[LEVEL][j];
        v[17][j] = t12*t12;
        const double t14 = 0.028877621632376727*(s[SWING][j]*s[SWING][j]);
        const double t15 = 132.64334065875028*(s[UNIT][j]*s[UNIT][j]);
        const double t16 = short_choose(s[SWING][j], 35.855842125305315*s[UNIT][j], t15, 0.0);
        v[18][j] = short_choose(t14, t16, t14, t16);
        v[19][j] = 2.0*short_choose(s[SWING][j], 606.275228472976*s[UNIT][j], t14, t15);
        v[20][j] = s[TRIAL + 1][j] - s[TRIAL + 1][j];
        v[21][j] = 0.1*s[PROMISE][j];
        v[22][j] = short_choose(s[RSS][j], 5e+299, 1.0, 0.0);
        v[23][j] = 0.25*s[PROMISE][j];
        v[24][j] = 0.75*s[PROMISE][j];
        v[25][j] = 0.1*s[DAMPING][j];
        v[26][j] = s[DAMPING][j] + 0.5*s[STIFFNESS][j];
        v[27][j] = 2.0*s[DAMPING][j] + 2.0*s[STIFFNESS][j];
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            u[1][7][DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
            sum9[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t27 = v[10][j]*advance_table_1[i][0];
                    u[0][i - first][k] = short_exp(t27);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t29 = y[i][j] - (s[TRIAL][j]*u[0][i - first][k] + s[TRIAL +
                        2][j]);
                    const double t30 = t29*t29;
                    const double t31 = u[0][i - first][k]*u[0][i - first][k];
                    const double t32 = u[0][i - first][k]*advance_table_1[i][0];
                    const double t33 = t32*t32;
                    const double t34 = t32*u[0][i - first][k];
                    const double t35 = t29*t32;
                    const double t36 = t29*u[0][i - first][k];
                    const double t37 = t29*(u[0][i - first][k]*advance_table_1[i][1]);
                    sum0[k] += t30;
                    sum1[k] += t31;
                    sum2[k] += t33;
                    sum3[k] += t34;
                    sum4[k] += t32;
                    sum5[k] += u[0][i - first][k];
                    sum6[k] += t35;
                    sum7[k] += t29;
                    sum8[k] += t36;
                    sum9[k] += t37;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
            v[9][j] = sum9[k];
        }
    }
    EACH_LANE {
        const double t48 = v[11][j]*v[2][j];
        const double t49 = v[1][j] + t48 + 7.0;
        const double t50 = s[RSS][j] - (v[0][j] + (t49 - t49));
        const double t51 = short_choose(t50, 0.0, v[0][j], s[RSS][j]);
        const double t52 = short_choose(t50, 0.0, v[1][j], s[GRAM][j]);
        const double t53 = short_choose(t50, 0.0, s[TRIAL][j], s[X][j]);
        const double t54 = v[12][j]*v[3][j];
        const double t55 = short_choose(t50, 0.0, t54, s[GRAM + 1][j]);
        const double t56 = short_choose(t50, 0.0, t48, s[GRAM + 2][j]);
        const double t57 = short_choose(t50, 0.0, s[TRIAL + 1][j], s[X + 1][j]);
        const double t58 = v[12][j]*v[4][j];
        const double t59 = short_choose(t50, 0.0, t58, s[GRAM + 4][j]);
        const double t60 = short_choose(t50, 0.0, 7.0, s[GRAM + 5][j]);
        const double t61 = short_choose(t50, 0.0, s[TRIAL + 2][j], s[X + 2][j]);
        const double t62 = short_choose(t50, 0.0, v[5][j], s[GRAM + 3][j]);
        const double t63 = fabs(t52);
        const double t64 = fabs(t53) + 0.725606347368053;
        const double t65 = 10.0*t64;
        const double t66 = short_choose(v[13][j], t63*t65*t65, 0.0, 1.0);
        const double t67 = short_choose(t66, 0.5, t52, 1.0);
        const double t68 = 1.0/t67;
        const double t69 = fabs(t56);
        const double t70 = fabs(t57) + 1.0089853734369274;
        const double t71 = short_choose(v[13][j], t69*t70*t70, 0.0, 1.0);
        const double t72 = t55*(t71*t66);
        const double t73 = t72*t68;
        const double t74 = -t73;
        const double t75 = short_choose(t71, 0.5, t56, 1.0) - t72*t73;
        const double t76 = 1.0/t75;
        const double t77 = fabs(t60);
        const double t78 = fabs(t61) + 0.14341078151594094;
        const double t79 = 10.0*t78;
        const double t80 = short_choose(v[13][j], t77*t79*t79, 0.0, 1.0);
        const double t81 = t62*(t80*t66);
        const double t82 = t59*(t80*t71) - t81*t73;
        const double t83 = t82*t76;
        const double t84 = t81*t68;
        const double t85 = -(t74*t83) - t84;
        const double t86 = short_choose(t80, 0.5, t60, 1.0) - t81*t84 - t82*t83;
        const double t87 = 1.0/t86;
        const double t88 = t68 + t74*(t74*t76) + t85*(t85*t87);
        const double t89 = short_choose(t75, 1e-15*short_choose(t71, 0.5, t56, 0.0),
            short_choose(t67, 1e-15*short_choose(t66, 0.5, t52, 0.0), 1.0, 0.0), 0.0);
        const double t90 = short_choose(short_choose(t86, 1e-15*short_choose(t80, 0.5, t60,
            0.0), t89, 0.0), 0.5, 0.25*t51, INFINITY);
        const double t91 = short_choose(t88*t66, 0.0, t88*t90, INFINITY);
        const double t92 = -t83;
        const double t93 = t76 + t92*(t92*t87);
        const double t94 = short_choose(t93*t71, 0.0, t93*t90, INFINITY);
        const double t95 = short_choose(t87*t80, 0.0, t87*t90, INFINITY);
        const double t96 = v[12][j]*v[6][j];
        const double t97 = short_choose(t50, 0.0, t96, s[DESCENT + 1][j]);
        const double t98 = short_choose(t50, 0.0, 7.0, s[HESSIAN + 5][j]);
        const double t99 = short_choose(t50, 0.0, v[7][j], s[DESCENT + 2][j]);
        const double t100 = short_choose(t50, 0.0, v[1][j], s[HESSIAN][j]);
        const double t101 = short_choose(t50, 0.0, v[8][j], s[DESCENT][j]);
        const double t102 = short_choose(t50, 0.0, v[5][j], s[HESSIAN + 3][j]);
        const double t103 = short_choose(t50, 0.0, t48 - (v[14][j]*v[6][j] + v[15][j]*v[9][j]),
            s[HESSIAN + 2][j]);
        const double t104 = short_choose(t50, 0.0, t54 - v[16][j]*v[6][j], s[HESSIAN + 1][j]);
        const double t105 = short_choose(t50, 0.0, t58, s[HESSIAN + 4][j]);
        const double t106 = short_choose(t57, 0.1, 1.0, short_choose(t97, 0.0, 1.0, 0.0));
        const double t107 = short_choose(100.0, t57, t106, short_choose(0.0, t97, t106, 0.0));
        const double t108 = short_choose(t107, 0.5, 1.0, short_choose(v[13][j], (t77 +
            fabs(t98))*t79*t79, 0.0, 1.0));
        const double t109 = short_choose(t108, 0.5, t99, 0.0);
        const double t110 = short_choose(t107, 0.5, 1.0, short_choose(v[13][j], (t63 +
            fabs(t100))*t65*t65, 0.0, 1.0));
        const double t111 = short_choose(t110, 0.5, t101, 0.0);
        const double t112 = t108*t110;
        const double t113 = t102*t112;
        const double t114 = short_choose(t110, 0.5, t100, 1.0);
        const double t115 = 1.0/t114;
        const double t116 = t113*t115;
        const double t117 = short_choose(t107, 0.5, t107, t107*short_choose(v[13][j], (t69 +
            fabs(t103))*t70*t70, 0.0, 1.0));
        const double t118 = short_choose(t117, 0.5, t97, 0.0);
        const double t119 = t117*t110;
        const double t120 = t104*t119;
        const double t121 = t120*t115;
        const double t122 = t118 - t111*t121;
        const double t123 = t108*t117;
        const double t124 = t105*t123;
        const double t125 = t124 - t113*t121;
        const double t126 = short_choose(t117, 0.5, t103, 1.0) - t120*t121;
        const double t127 = 1.0/t126;
        const double t128 = t125*t127;
        const double t129 = t109 - t111*t116 - t122*t128;
        const double t130 = short_choose(t108, 0.5, t98, 1.0) - t113*t116 - t125*t128;
        const double t131 = t129*(1.0/t130);
        const double t132 = t122*t127;
        const double t133 = t132 - t131*t128;
        const double t134 = t111*t115;
        const double t135 = 1e-13*short_choose(t108, 0.5, t60, 0.0);
        const double t136 = 1e-13*short_choose(t117, 0.5, t56, 0.0);
        const double t137 = 1e-13*short_choose(t110, 0.5, t52, 0.0);
        const double t138 = t111*t134 + t122*t132 + t129*t131;
        const double t139 = t51/(t65*t65);
        const double t140 = 1.0/short_choose(t110, 0.5, t52 + t139, 1.0);
        const double t141 = t55*t119;
        const double t142 = t141*t140;
        const double t143 = t118 - t111*t142;
        const double t144 = t70*t70;
        const double t145 = t51/t144;
        const double t146 = 1.0/(short_choose(t117, 0.5, t56 + t145, 1.0) - t141*t142);
        const double t147 = t62*t112;
        const double t148 = t147*t140;
        const double t149 = t59*t123 - t147*t142;
        const double t150 = t149*t146;
        const double t151 = t109 - t111*t148 - t143*t150;
        const double t152 = t51/(t79*t79);
        const double t153 = t151*(t151*(1.0/(short_choose(t108, 0.5, t60 + t152, 1.0) -
            t147*t148 - t149*t150)));
        const double t154 = 0.2*(t111*(t111*t140) + t143*(t143*t146) + t153);
        const double t155 = short_choose(t138, t154, t138, t154);
        const double t156 = short_choose(t130, t135, short_choose(t126, t136, short_choose(t114,
            t137, 1.0, 0.0), 0.0), 0.0)*short_choose(v[17][j]*(t51 + v[17][j]), t155*t155, 1.0,
            short_choose(1e-07*t51, t155, 1.0, 0.0));
        const double t157 = short_choose(0.02*t70, fabs(t133), short_choose(0.2*t64, fabs(t134 -
            t133*t121 - t131*t116), short_choose(1e+300, t51, t156, 0.0), 0.0), 0.0);
        const double t158 = short_choose(0.2*t78, fabs(t131), t157, 0.0);
        const double t159 = short_choose(t158, 0.5, short_choose(t107, 0.5, 0.0, 1.0), 2.0);
        const double t160 = t94/t144;
        const double t161 = short_choose(0.0, t160, 0.0, t160);
        const double t162 = short_choose(v[18][j], t51, short_choose(0.26589618658025416, t161,
            t158, 0.0), 0.0);
        const double t163 = short_choose(t51, v[19][j], 1.0, 0.0);
        const double t164 = 1.0/v[1][j];
        const double t165 = v[5][j]*t164;
        const double t166 = (v[7][j] - v[8][j]*t165)*(1.0/(7.0 - v[5][j]*t165));
        const double t167 = s[TRIAL][j] + (v[8][j]*t164 - t166*t165);
        const double t168 = t167 - s[TRIAL][j];
        const double t169 = s[TRIAL + 2][j] + t166;
        const double t170 = t169 - s[TRIAL + 2][j];
        const double t171 = t168*(2.0*v[8][j] - (v[1][j]*t168 + t54*v[20][j] + v[5][j]*t170)) +
            v[20][j]*(2.0*t96 - (t54*t168 + t48*v[20][j] + t58*t170));
        const double t172 = t171 + t170*(2.0*v[7][j] - (v[5][j]*t168 + t58*v[20][j] +
            7.0*t170));
        const double t173 = short_choose(0.0, t50, short_choose(t50 + t172, v[21][j], 1.0, 0.0),
            short_choose(t50, 0.0, v[22][j]*short_choose(t172, 0.05*v[0][j], 1.0, 0.0), 0.0));
        const double t174 = short_choose(t50, v[23][j], short_choose(t50, v[24][j], v[25][j],
            s[DAMPING][j]), v[26][j]);
        const double t175 = short_choose(v[22][j], 0.5, 0.1, short_choose(t50, 0.0,
            short_choose(1e-12, t174, 1e-12, t174), v[27][j]));
        const double t176 = t175*t152;
        const double t177 = t175*t139;
        const double t178 = short_choose(t110, 0.5, t100 + t177, 1.0);
        const double t179 = 1.0/t178;
        const double t180 = t120*t179;
        const double t181 = t124 - t113*t180;
        const double t182 = t175*t145;
        const double t183 = short_choose(t117, 0.5, t103 + t182, 1.0) - t120*t180;
        const double t184 = short_choose(t108, 0.5, t98 + t176, 1.0) - t113*(t113*t179) -
            t181*(t181*(1.0/t183));
        const double t185 = short_choose(0.05*t51, t50, 1.0, 0.0)*short_choose(t184, t135,
            short_choose(t183, t136, short_choose(t178, t137, 1.0, 0.0), 0.0), 0.0);
        const double t186 = short_choose(t185, 0.5, t100, t52);
        const double t187 = t186 + (t177 + 1e-13*t52);
        const double t188 = 1.0/short_choose(t110, 0.5, t187, 1.0);
        const double t189 = short_choose(t185, 0.5, t104, t55);
        const double t190 = t189*t119;
        const double t191 = t190*t188;
        const double t192 = t118 - t111*t191;
        const double t193 = short_choose(t185, 0.5, t103, t56);
        const double t194 = t193 + (t182 + 1e-13*t56);
        const double t195 = 1.0/(short_choose(t117, 0.5, t194, 1.0) - t190*t191);
        const double t196 = short_choose(t185, 0.5, t102, t62);
        const double t197 = t196*t112;
        const double t198 = t197*t188;
        const double t199 = short_choose(t185, 0.5, t105, t59);
        const double t200 = t199*t123 - t197*t191;
        const double t201 = t200*t195;
        const double t202 = short_choose(t185, 0.5, t98, t60);
        const double t203 = t202 + (t176 + 1e-13*t60);
        const double t204 = short_choose(t108, 0.5, t203, 1.0) - t197*t198;
        const double t205 = (t109 - t111*t198 - t192*t201)*(1.0/(t204 - t200*t201));
        const double t206 = t192*t195 - t205*t201;
        const double t207 = t53 + (t111*t188 - t206*t191 - t205*t198);
        const double t208 = short_choose(t110, 0.5, 0.0, t207 - t53);
        const double t209 = t57 + t206;
        const double t210 = short_choose(0.1, t209, 0.1, t209);
        const double t211 = short_choose(t210, 100.0, 100.0, t210);
        const double t212 = short_choose(fabs(t209 - t211), 0.0, 0.0, t117);
        const double t213 = short_choose(t212, 0.5, 0.0, t211 - t57);
        const double t214 = t61 + t205;
        const double t215 = short_choose(t108, 0.5, 0.0, t214 - t61);
        const double t216 = short_choose(t110, 0.5, t101 - (t187*t208 + t189*t213 + t196*t215),
            0.0);
        const double t217 = t189*(t212*t110);
        const double t218 = t217*t188;
        const double t219 = short_choose(t212, 0.5, t97 - (t189*t208 + t194*t213 + t199*t215),
            0.0) - t216*t218;
        const double t220 = 1.0/(short_choose(t212, 0.5, t194, 1.0) - t217*t218);
        const double t221 = short_choose(t108, 0.5, t99 - (t196*t208 + t199*t213 + t203*t215),
            0.0) - t216*t198;
        const double t222 = t199*(t108*t212) - t197*t218;
        const double t223 = t222*t220;
        const double t224 = (t221 - t219*t223)*(1.0/(t204 - t222*t223));
        const double t225 = t219*t220 - t224*t223;
        const double t226 = short_choose(t110, 0.5, t53 + (t216*t188 - t225*t218 - t224*t198),
            t207);
        const double t227 = short_choose(t173, 0.5, t167, t226);
        const double t228 = short_choose(t212, 0.5, t57 + t225, t211);
        const double t229 = short_choose(0.1, t228, 0.1, t228);
        const double t230 = short_choose(t229, 100.0, 100.0, t229);
        const double t231 = short_choose(t173, 0.5, s[TRIAL + 1][j], t230);
        const double t232 = short_choose(t108, 0.5, t61 + t224, t214);
        const double t233 = short_choose(t173, 0.5, t169, t232);
        const double t234 = short_choose(t173, v[22][j], s[DAMPING][j], t175);
        const double t235 = t226 - t53;
        const double t236 = t230 - t57;
        const double t237 = t232 - t61;
        const double t238 = t235*(2.0*t101 - (t186*t235 + t189*t236 + t196*t237)) +
            t236*(2.0*t97 - (t189*t235 + t193*t236 + t199*t237));
        const double t239 = fabs(t238 + t237*(2.0*t99 - (t196*t235 + t199*t236 + t202*t237)));
        const double t240 = short_choose(t173, 0.5, short_choose(v[22][j], 0.5, t172,
            s[PROMISE][j]), t239);
        const double t241 = short_choose(t173, v[22][j], s[STIFFNESS][j], t239/(t139*(t235*t235)
            + t145*(t236*t236) + t152*(t237*t237)));
        const double t242 = short_choose(t239, 9.999999999999999e-14*t51, 1.0, 0.0);
        const double t243 = short_choose(2.0, t159, 1.0, 1.0 - short_choose(1e+300, t51,
            short_choose(t173, t242, t173, t242), 0.0));
        s[RSS][j] = t51;
        s[VARIANCE][j] = t91;
        s[VARIANCE + 1][j] = t94;
        s[VARIANCE + 2][j] = t95;
        s[STATUS][j] = t159;
        s[DOUBT][j] = t161;
        s[IS_TRUSTED][j] = t162;
        s[IS_POOR][j] = t163;
        s[X][j] = t53;
        s[X + 1][j] = t57;
        s[X + 2][j] = t61;
        s[DESCENT][j] = t101;
        s[DESCENT + 1][j] = t97;
        s[DESCENT + 2][j] = t99;
        s[GRAM][j] = t52;
        s[GRAM + 1][j] = t55;
        s[GRAM + 2][j] = t56;
        s[GRAM + 3][j] = t62;
        s[GRAM + 4][j] = t59;
        s[GRAM + 5][j] = t60;
        s[HESSIAN][j] = t100;
        s[HESSIAN + 1][j] = t104;
        s[HESSIAN + 2][j] = t103;
        s[HESSIAN + 3][j] = t102;
        s[HESSIAN + 4][j] = t105;
        s[HESSIAN + 5][j] = t98;
        s[TRIAL][j] = t227;
        s[TRIAL + 1][j] = t231;
        s[TRIAL + 2][j] = t233;
        s[DAMPING][j] = t234;
        s[PROMISE][j] = t240;
        s[STIFFNESS][j] = t241;
        s[IS_OVER][j] = t243;
    }
}

static const double check_table_1[7][2] = {
    {-0.0, 0.0}, {-1.0, 1.0}, {-2.0, 4.0}, {-4.0, 16.0}, {-8.0, 64.0}, {-16.0, 256.0}, {-32.0,
    1024.0},
};

/* Judges X. TRIAL is where to go on, if it is not trusted. */
INLINED void check(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[33][LANES];
    EACH_LANE {
        const double t1 = short_choose(0.1, s[X + 1][j], 0.1, s[X + 1][j]);
        v[19][j] = short_choose(t1, 100.0, 100.0, t1);
        const double t3 = short_choose(0.1000000000000001, v[19][j], 0.1000000000000001,
            v[19][j]);
        const double t4 = short_choose(t3, 99.9999999999999, 99.9999999999999, t3);
        v[10][j] = 1.0/t4;
        v[11][j] = 1e-60*(s[LEVEL][j]*s[LEVEL][j]);
        const double t7 = fabs(s[X][j]) + 0.725606347368053;
        v[12][j] = 10.0*t7;
        const double t9 = v[10][j]/t4;
        v[23][j] = -t9;
        v[13][j] = s[X][j]*v[23][j];
        v[14][j] = v[13][j]*v[13][j];
        v[15][j] = fabs(v[19][j]) + 1.0089853734369274;
        const double t14 = fabs(s[X + 2][j]) + 0.14341078151594094;
        const double t15 = 10.0*t14;
        v[16][j] = short_choose(v[11][j], 7.0*t15*t15, 0.0, 1.0);
        v[17][j] = short_choose(v[16][j], 0.5, 7.0, 1.0);
        v[18][j] = 1e-15*short_choose(v[16][j], 0.5, 7.0, 0.0);
        v[28][j] = 0.2*t14;
        v[20][j] = short_choose(v[11][j], 14.0*t15*t15, 0.0, 1.0);
        const double t21 = -s[X][j];
        v[21][j] = t21*(-(t9/t4)) + t21*v[10][j]*v[23][j];
        v[22][j] = v[13][j]*v[23][j];
        v[29][j] = 0.02*v[15][j];
        v[30][j] = 0.2*t7;
        const double t26 = 2.6457513110645906e-14*s[LEVEL][j];
        v[27][j] = t26*t26;
        v[24][j] = v[12][j]*v[12][j];
        v[25][j] = v[15][j]*v[15][j];
        v[26][j] = t15*t15;
        const double t31 = 0.028877621632376727*(s[SWING][j]*s[SWING][j]);
        const double t32 = 132.64334065875028*(s[UNIT][j]*s[UNIT][j]);
        const double t33 = short_choose(s[SWING][j], 35.855842125305315*s[UNIT][j], t32, 0.0);
        v[31][j] = short_choose(t31, t33, t31, t33);
        v[32][j] = 2.0*short_choose(s[SWING][j], 606.275228472976*s[UNIT][j], t31, t32);
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            u[1][7][DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
            sum9[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t36 = v[10][j]*check_table_1[i][0];
                    u[0][i - first][k] = short_exp(t36);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t38 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const double t39 = t38*t38;
                    const double t40 = u[0][i - first][k]*u[0][i - first][k];
                    const double t41 = u[0][i - first][k]*check_table_1[i][0];
                    const double t42 = t41*u[0][i - first][k];
                    const double t43 = t41*t41;
                    const double t44 = t38*t41;
                    const double t45 = t38*u[0][i - first][k];
                    const double t46 = t38*(u[0][i - first][k]*check_table_1[i][1]);
                    sum0[k] += t39;
                    sum1[k] += t40;
                    sum2[k] += t42;
                    sum3[k] += t43;
                    sum4[k] += t41;
                    sum5[k] += u[0][i - first][k];
                    sum6[k] += t44;
                    sum7[k] += t38;
                    sum8[k] += t45;
                    sum9[k] += t46;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
            v[9][j] = sum9[k];
        }
    }
    EACH_LANE {
        const double t57 = fabs(v[1][j]);
        const double t58 = short_choose(v[11][j], t57*v[12][j]*v[12][j], 0.0, 1.0);
        const double t59 = short_choose(t58, 0.5, v[1][j], 1.0);
        const double t60 = 1.0/t59;
        const double t61 = v[13][j]*v[2][j];
        const double t62 = v[14][j]*v[3][j];
        const double t63 = fabs(t62);
        const double t64 = short_choose(v[11][j], t63*v[15][j]*v[15][j], 0.0, 1.0);
        const double t65 = t61*(t64*t58);
        const double t66 = t65*t60;
        const double t67 = -t66;
        const double t68 = short_choose(t64, 0.5, t62, 1.0) - t65*t66;
        const double t69 = 1.0/t68;
        const double t70 = v[13][j]*v[4][j];
        const double t71 = v[5][j]*(v[16][j]*t58);
        const double t72 = t70*(v[16][j]*t64) - t71*t66;
        const double t73 = t72*t69;
        const double t74 = t71*t60;
        const double t75 = -(t67*t73) - t74;
        const double t76 = v[17][j] - t71*t74 - t72*t73;
        const double t77 = 1.0/t76;
        const double t78 = t60 + t67*(t67*t69) + t75*(t75*t77);
        const double t79 = short_choose(t68, 1e-15*short_choose(t64, 0.5, t62, 0.0),
            short_choose(t59, 1e-15*short_choose(t58, 0.5, v[1][j], 0.0), 1.0, 0.0), 0.0);
        const double t80 = short_choose(short_choose(t76, v[18][j], t79, 0.0), 0.5,
            0.25*v[0][j], INFINITY);
        const double t81 = short_choose(t78*t58, 0.0, t78*t80, INFINITY);
        const double t82 = -t73;
        const double t83 = t69 + t82*(t82*t77);
        const double t84 = short_choose(t83*t64, 0.0, t83*t80, INFINITY);
        const double t85 = short_choose(t77*v[16][j], 0.0, t77*t80, INFINITY);
        const double t86 = v[13][j]*v[6][j];
        const double t87 = short_choose(v[19][j], 0.1, 1.0, short_choose(t86, 0.0, 1.0, 0.0));
        const double t88 = short_choose(100.0, v[19][j], t87, short_choose(0.0, t86, t87, 0.0));
        const double t89 = short_choose(t88, 0.5, 1.0, v[20][j]);
        const double t90 = short_choose(t89, 0.5, v[7][j], 0.0);
        const double t91 = short_choose(t88, 0.5, 1.0, short_choose(v[11][j], (t57 +
            t57)*v[12][j]*v[12][j], 0.0, 1.0));
        const double t92 = short_choose(t91, 0.5, v[8][j], 0.0);
        const double t93 = v[5][j]*(t89*t91);
        const double t94 = short_choose(t91, 0.5, v[1][j], 1.0);
        const double t95 = 1.0/t94;
        const double t96 = t93*t95;
        const double t97 = t62 - (v[21][j]*v[6][j] + v[22][j]*v[9][j]);
        const double t98 = short_choose(t88, 0.5, t88, t88*short_choose(v[11][j], (t63 +
            fabs(t97))*v[15][j]*v[15][j], 0.0, 1.0));
        const double t99 = short_choose(t98, 0.5, t86, 0.0);
        const double t100 = t98*t91;
        const double t101 = (t61 - v[23][j]*v[6][j])*t100;
        const double t102 = t101*t95;
        const double t103 = t99 - t92*t102;
        const double t104 = t70*(t89*t98);
        const double t105 = t104 - t93*t102;
        const double t106 = short_choose(t98, 0.5, t97, 1.0) - t101*t102;
        const double t107 = 1.0/t106;
        const double t108 = t105*t107;
        const double t109 = t90 - t92*t96 - t103*t108;
        const double t110 = short_choose(t89, 0.5, 7.0, 1.0) - t93*t96 - t105*t108;
        const double t111 = t109*(1.0/t110);
        const double t112 = t103*t107;
        const double t113 = t112 - t111*t108;
        const double t114 = t92*t95;
        const double t115 = t114 - t113*t102 - t111*t96;
        const double t116 = short_choose(t106, 1e-13*short_choose(t98, 0.5, t62, 0.0),
            short_choose(t94, 1e-13*short_choose(t91, 0.5, v[1][j], 0.0), 1.0, 0.0), 0.0);
        const double t117 = short_choose(t110, 1e-13*short_choose(t89, 0.5, 7.0, 0.0), t116,
            0.0);
        const double t118 = t92*t114 + t103*t112 + t109*t111;
        const double t119 = 1.0/short_choose(t91, 0.5, v[1][j] + v[0][j]/v[24][j], 1.0);
        const double t120 = t61*t100;
        const double t121 = t120*t119;
        const double t122 = t99 - t92*t121;
        const double t123 = 1.0/(short_choose(t98, 0.5, t62 + v[0][j]/v[25][j], 1.0) -
            t120*t121);
        const double t124 = t93*t119;
        const double t125 = t104 - t93*t121;
        const double t126 = t125*t123;
        const double t127 = t90 - t92*t124 - t122*t126;
        const double t128 = t127*(1.0/(short_choose(t89, 0.5, 7.0 + v[0][j]/v[26][j], 1.0) -
            t93*t124 - t125*t126));
        const double t129 = 0.2*(t92*(t92*t119) + t122*(t122*t123) + t127*t128);
        const double t130 = short_choose(t118, t129, t118, t129);
        const double t131 = short_choose(1e+300, v[0][j], t117*short_choose(v[27][j]*(v[0][j] +
            v[27][j]), t130*t130, 1.0, short_choose(1e-07*v[0][j], t130, 1.0, 0.0)), 0.0);
        const double t132 = short_choose(v[28][j], fabs(t111), short_choose(v[29][j],
            fabs(t113), short_choose(v[30][j], fabs(t115), t131, 0.0), 0.0), 0.0);
        const double t133 = short_choose(t132, 0.5, short_choose(t88, 0.5, 0.0, 1.0), 2.0);
        const double t134 = t84/v[25][j];
        const double t135 = short_choose(0.0, t134, 0.0, t134);
        const double t136 = short_choose(v[31][j], v[0][j], short_choose(0.26589618658025416,
            t135, t132, 0.0), 0.0);
        const double t137 = short_choose(v[0][j], v[32][j], 1.0, 0.0);
        const double t138 = short_choose(v[0][j], t118, t117, 0.0);
        const double t139 = short_choose(t138, 0.5, s[X][j] + t115, s[X][j]);
        const double t140 = short_choose(t138, 0.5, v[19][j] + t113, v[19][j]);
        const double t141 = short_choose(0.1, t140, 0.1, t140);
        const double t142 = short_choose(t141, 100.0, 100.0, t141);
        const double t143 = short_choose(t138, 0.5, s[X + 2][j] + t111, s[X + 2][j]);
        s[RSS][j] = v[0][j];
        s[VARIANCE][j] = t81;
        s[VARIANCE + 1][j] = t84;
        s[VARIANCE + 2][j] = t85;
        s[STATUS][j] = t133;
        s[DOUBT][j] = t135;
        s[IS_TRUSTED][j] = t136;
        s[IS_POOR][j] = t137;
        s[X + 1][j] = v[19][j];
        s[TRIAL][j] = t139;
        s[TRIAL + 1][j] = t142;
        s[TRIAL + 2][j] = t143;
    }
}

static const double restarts_table_1[7][5] = {
    {0.65234, 0.54743, 0.31802, -0.16094, 0.14285714285714282}, {0.33404, -0.16778, -0.48357,
    0.51765, 0.14285714285714285}, {0.15498, -0.39219, -0.31609, -0.15192, 0.1428571428571428},
    {-0.04315, -0.43306, 0.17046, -0.51667, 0.1428571428571428}, {-0.22718, -0.21753, 0.51343,
    0.10112, 0.1428571428571428}, {-0.38062, 0.15319, 0.25383, 0.54337, 0.1428571428571428},
    {-0.49041, 0.50994, -0.45608, -0.33262, 0.1428571428571428},
};

static const double restarts_table_2[96][28] = {
    {0.8935, 0.4414, 0.0806, 0.0118, 1.0990589482360416, 1.1150314869113322, -0.2516287031523017,
    0.9071, -0.4073, 0.1047, 0.0202, 1.372661085406623, 19.517212193014426, -0.9737368232204662,
    0.9601, -0.2779, -0.012, -0.0275, 1.106775631804965, 9.382301407232324, -0.6325734818109128,
    0.9726, 0.2157, -0.0816, 0.0266, 1.063064560709349, 2.2264494538780744, -0.34011558296149974},
    {0.9271, 0.3732, 0.0157, 0.0296, 1.08878867749894, 1.4153659260425975, -0.2798985472493765,
    0.8874, -0.4373, 0.14, 0.0395, 1.5916529222390565, 26.53050566390097, -1.2134281704563694,
    0.9598, -0.2789, -0.0113, -0.0273, 1.107576630731887, 9.42195942545289, -0.6339205821335003,
    0.9791, 0.178, -0.0957, 0.0206, 1.0576616431570065, 2.4606416273960017, -0.3545714605105541},
    {0.9234, 0.3821, 0.0233, 0.0282, 1.0902333654019885, 1.3751694308265505, -0.27635009882028794,
    0.9482, -0.3166, 0.0177, -0.0182, 1.1443587006804798, 11.116396093346333, -0.6910828498529955,
    0.9862, -0.1346, -0.0896, -0.035, 1.0499317902712857, 5.731066371416961, -0.5033045432275044,
    0.9593, 0.2756, -0.0522, 0.0328, 1.0724934074111163, 1.8914552335536974, -0.3174838480505257},
    {0.7666, 0.57, 0.2748, -0.1062, 1.098118691106648, 0.4888922842086991, -0.17982909599552638,
    0.9111, -0.4003, 0.097, 0.0163, 1.3400699975340054, 18.42100804970733, -0.936591846881157,
    0.9835, -0.1579, -0.0803, -0.0362, 1.0543279728576016, 6.154552924926393, -0.5191901217642121,
    0.9637, 0.2576, -0.0619, 0.0315, 1.0695829199024738, 1.9876372096773443, -0.3242505958376393},
    {0.9446, 0.3258, -0.0206, 0.0338, 1.0808843537985795, 1.6374165171809851, -0.29836864569017113,
    0.9161, -0.3911, 0.0872, 0.0114, 1.3033856517112234, 17.161146704566583, -0.894020588777849,
    0.963, -0.2671, -0.0196, -0.0295, 1.0989275322755074, 8.985279101532836, -0.6190527904756359,
    0.9927, -0.0156, -0.1176, -0.0188, 1.041905401788443, 4.092260969801836, -0.436841168180969},
    {0.9459, 0.3219, -0.0232, 0.0339, 1.0802319843017782, 1.656251007008198, -0.2998542538127582,
    0.9099, -0.4024, 0.0993, 0.0175, 1.3493976329340716, 18.73676285246442, -0.9472813779350928,
    0.986, -0.1362, -0.089, -0.0351, 1.0501962167924714, 5.758839111608834, -0.5043583457392294,
    0.9883, 0.1002, -0.1145, 0.0053, 1.0484790445880494, 3.01448601408226, -0.385449873032172},
    {0.9124, 0.4061, 0.0449, 0.0231, 1.0940098298933179, 1.2685261877838436, -0.2665976070251415,
    0.9327, -0.3567, 0.053, -0.0044, 1.2082637914318182, 13.706377475805567, -0.7778875734617936,
    0.9823, -0.1674, -0.0761, -0.0365, 1.0564933466516178, 6.340736065288646, -0.5260611231781777,
    0.9515, 0.3038, -0.0352, 0.0339, 1.0771847491459394, 1.7459777061539794, -0.30677453403491317},
    {0.8203, 0.5327, 0.2018, -0.0509, 1.1049453931694202, 0.7061848188799383, -0.20599906981278185,
    0.8659, -0.4642, 0.1752, 0.0606, 2.0546402898317444, 40.47246673610029, -1.6968160522036047,
    0.9861, -0.1361, -0.089, -0.0351, 1.0501841789305149, 5.757582694627551, -0.5043107113182655,
    0.984, 0.1423, -0.106, 0.014, 1.0530852035093579, 2.7012581377412586, -0.36848974323305533},
    {0.9414, 0.3353, -0.0138, 0.0334, 1.0824831572675828, 1.5917136665453848, -0.29471387224568535,
    0.8714, -0.4578, 0.1664, 0.0552, 1.8987319302835481, 35.850412596073994, -1.535866510891806,
    0.9884, -0.1114, -0.0976, -0.033, 1.046669148630929, 5.349571256869454, -0.4886347209311969,
    0.9759, 0.1976, -0.0887, 0.0239, 1.0604110073567727, 2.33625179199566, -0.34701621972690194},
    {0.9495, 0.3102, -0.0311, 0.034, 1.0782635576934347, 1.7138520471742844, -0.3043259508447239,
    0.8566, -0.4743, 0.1895, 0.0697, 2.4247622916361835, 51.29236839675412, -2.075218137095322,
    0.9639, -0.2635, -0.0221, -0.0301, 1.096479130234369, 8.857972962746476, -0.6147025283573366,
    0.9922, 0.0292, -0.1199, -0.0098, 1.0431992101976622, 3.6306116891334144, -0.41589943957953823},
    {0.9384, 0.3439, -0.0075, 0.0328, 1.0839242553729376, 1.5509859157937262, -0.2913954772797893,
    0.9239, -0.3758, 0.0714, 0.0039, 1.254213312894144, 15.41664600590105, -0.8352789377675163,
    0.9843, -0.1516, -0.0829, -0.036, 1.0530125831980346, 6.035224722821021, -0.5147518682980498,
    0.9819, 0.1584, -0.1017, 0.0171, 1.0550719805416104, 2.5905850417406775, -0.3621944849804337},
    {0.9243, 0.38, 0.0214, 0.0286, 1.0898919090492416, 1.3846839626597263, -0.27719612279658046,
    0.8734, -0.4555, 0.1633, 0.0533, 1.8516123523699666, 34.4422950979247, -1.4869469939136184,
    0.9733, -0.2214, -0.0485, -0.035, 1.0740351297395005, 7.5843664065930145, -0.5706304169133829,
    0.9875, 0.1085, -0.1132, 0.007, 1.0493041151009443, 2.9504787495371705, -0.3820782818140383},
    {0.873, 0.4732, 0.1173, -0.0034, 1.1027477601150923, 0.977363111105594, -0.23719157044833805,
    0.8865, -0.4386, 0.1416, 0.0405, 1.605681008137589, 26.965720459282394, -1.2284018442633895,
    0.9839, -0.1545, -0.0817, -0.0361, 1.0535998887251865, 6.0891548202651595, -0.5167612008867324,
    0.9543, 0.294, -0.0414, 0.0337, 1.0755471744355696, 1.7956119587321273, -0.31049636395831287},
    {0.9424, 0.3324, -0.0159, 0.0335, 1.081984831009504, 1.605894360961041, -0.2958555516338038,
    0.927, -0.3694, 0.0652, 0.001, 1.2373407431132328, 14.799290138884249, -0.8145432459114815,
    0.9756, -0.2091, -0.0554, -0.0358, 1.0691295328577726, 7.2691744619081335, -0.5595163832830501,
    0.9855, 0.129, -0.1091, 0.0113, 1.0515288977822117, 2.796575324986722, -0.37377806113827994},
    {0.9004, 0.4292, 0.0677, 0.0162, 1.0974037571558708, 1.167730285117941, -0.25689788308678657,
    0.8856, -0.4398, 0.143, 0.0413, 1.6186564742220466, 27.36721296814363, -1.2422239619855304,
    0.9515, -0.3066, 0.0097, -0.0209, 1.1330226711083582, 10.616486610811977, -0.6742793877621829,
    0.9756, 0.1995, -0.0881, 0.0242, 1.0606728260395133, 2.3250101198997375, -0.34632007003697957},
    {0.9491, 0.3117, -0.0301, 0.034, 1.0785094604469296, 1.706587608909082, -0.3037678257457561,
    0.9346, -0.3521, 0.0487, -0.0062, 1.1990475758170906, 13.350925672310483, -0.7659766458803063,
    0.9776, -0.198, -0.0613, -0.0363, 1.0651997362612913, 7.001821368645187, -0.5500028077710948,
    0.9871, 0.1133, -0.1123, 0.008, 1.0498028969600854, 2.9138069233219643, -0.38012589986654366},
    {0.8914, 0.4449, 0.0844, 0.0103, 1.0995146318431512, 1.0998760546487927, -0.2500873864077981,
    0.9046, -0.4115, 0.1094, 0.0227, 1.3946391721210396, 20.24618000240746, -0.9984904550122898,
    0.9863, -0.1334, -0.09, -0.0349, 1.049744362995997, 5.71115400181857, -0.5025478792261404,
    0.9864, 0.1206, -0.1109, 0.0096, 1.0505873196762567, 2.85881144466938, -0.37716866688610384},
    {0.9179, 0.3944, 0.0341, 0.0258, 1.09219623084188, 1.3201591257076353, -0.27138239132593384,
    0.9239, -0.3758, 0.0715, 0.0039, 1.2543316040191013, 15.420936005185435, -0.8354231178955854,
    0.9914, -0.0649, -0.1099, -0.0272, 1.0428501182208154, 4.684606602432965, -0.462023999896092,
    0.9784, 0.1825, -0.0942, 0.0214, 1.058284277334429, 2.4313788780074077, -0.3528177618228126},
    {0.9104, 0.41, 0.0487, 0.0221, 1.094606725422182, 1.2512745533910992, -0.2649717006015449,
    0.9373, -0.3457, 0.0428, -0.0086, 1.1870276487106104, 12.879642771307648, -0.7501886613657434,
    0.9833, -0.1597, -0.0795, -0.0363, 1.0547246521020166, 6.189550590144067, -0.520486577592184,
    0.9921, 0.0345, -0.1199, -0.0087, 1.0434646278232163, 3.5805770029481874, -0.41354459412092986},
    {0.95, 0.3086, -0.0322, 0.034, 1.0779874463992922, 1.7220340441980897, -0.3049525974674707,
    0.9059, -0.4092, 0.1068, 0.0213, 1.38231916834693, 19.838492225879072, -0.9846414668794246,
    0.9914, -0.0654, -0.1098, -0.0273, 1.0428719466389635, 4.690444612117422, -0.4622644649822724,
    0.9821, 0.157, -0.1021, 0.0168, 1.0548921112319163, 2.600168404207867, -0.36274652079026287},
    {0.8999, 0.4301, 0.0687, 0.0159, 1.097529356914227, 1.1638385207609894, -0.25651350382628296,
    0.8961, -0.4248, 0.1248, 0.031, 1.4807470009800756, 23.039435625937458, -1.0937067026675626,
    0.9769, -0.2022, -0.0591, -0.0361, 1.0666389718315277, 7.101489904379145, -0.5535594571586162,
    0.959, 0.2765, -0.0516, 0.0329, 1.0726571886499883, 1.8861930632242028, -0.31710673619005747},
    {0.8925, 0.4432, 0.0825, 0.011, 1.0992950874969047, 1.107219367104865, -0.2508356687408826,
    0.9096, -0.403, 0.0999, 0.0178, 1.3519908166419126, 18.8242470477774, -0.9502444752657311,
    0.9552, -0.2949, 0.0005, -0.0239, 1.1212045485894453, 10.075960068489259, -0.6560618659298657,
    0.9927, -0.0189, -0.1173, -0.0194, 1.0418853272932445, 4.128044436955314, -0.4384112604928056},
    {0.7712, 0.5675, 0.269, -0.1013, 1.099031817353048, 0.5067071615019996, -0.18191340044114698,
    0.9148, -0.3935, 0.0897, 0.0127, 1.312418608714817, 17.474248150469744, -0.9045884974926102,
    0.9723, -0.2267, -0.0454, -0.0346, 1.0763271117636428, 7.7258068003088365, -0.5755859494373678,
    0.9725, 0.2166, -0.0812, 0.0267, 1.0631883858605866, 2.2215342550335464, -0.3398012637532654},
    {0.9405, 0.3378, -0.012, 0.0332, 1.0829050645795761, 1.5797488369649284, -0.2937451239615557,
    0.9101, -0.402, 0.0989, 0.0173, 1.3477361884097125, 18.680644643393574, -0.9453809723967832,
    0.9652, -0.2581, -0.0257, -0.0309, 1.0929976917728053, 8.673770383644104, -0.6083935542477092,
    0.9914, 0.053, -0.1194, -0.0048, 1.0445727524610304, 3.4100789790697483, -0.40537692452715574},
    {0.7787, 0.5632, 0.2594, -0.0933, 1.1003875772954166, 0.5357460268041891, -0.18535966830205317,
    0.9396, -0.3398, 0.0376, -0.0107, 1.1771290713481182, 12.484225058927366, -0.7369432128739808,
    0.9819, -0.1699, -0.075, -0.0365, 1.057103408948023, 6.391218263587733, -0.5279134687219182,
    0.9927, 0.0088, -0.1194, -0.014, 1.0423853341542366, 3.8329174898550438, -0.4252423981514916},
    {0.9471, 0.3181, -0.0258, 0.0339, 1.0795902513902882, 1.6748965621263574, -0.3013134424203089,
    0.916, -0.3913, 0.0874, 0.0115, 1.3039322385726666, 17.180150286444654, -0.8946617809166326,
    0.9603, -0.2772, -0.0125, -0.0276, 1.1062351139829814, 9.355454860496144, -0.631661227926429,
    0.9852, 0.1313, -0.1086, 0.0117, 1.0517810950553421, 2.780530342430545, -0.37289610679318447},
    {0.9306, 0.3645, 0.0085, 0.0308, 1.0873591113873005, 1.4550759071807509, -0.2833390214197683,
    0.9176, -0.3883, 0.0842, 0.0099, 1.2932098350923606, 16.80593971445323, -0.8820409690425172,
    0.9819, -0.1696, -0.0751, -0.0365, 1.0570302310063908, 6.385204405802189, -0.5276930321868151,
    0.967, 0.2431, -0.0692, 0.03, 1.0672652702373695, 2.0683568117506548, -0.3297546801676742},
    {0.9293, 0.3678, 0.0112, 0.0304, 1.0878967295929687, 1.4401409683230493, -0.282052498359216,
    0.8921, -0.4308, 0.1319, 0.035, 1.528732230246881, 24.561970623420258, -1.1458302358241113,
    0.9761, -0.2067, -0.0567, -0.0359, 1.0682308201742567, 7.209325010014215, -0.5573939939511384,
    0.9721, 0.2184, -0.0805, 0.027, 1.0634603967058807, 2.2107968234096207, -0.33911294927913166},
    {0.8874, 0.4516, 0.0918, 0.0075, 1.1003506658316222, 1.071100830241248, -0.24712853267608625,
    0.9209, -0.3818, 0.0776, 0.0068, 1.2720600069061723, 16.058397310869033, -0.8568616693551501,
    0.9567, -0.2898, -0.0033, -0.025, 1.1166021703507383, 9.859173325697048, -0.6487365238912567,
    0.9833, 0.1473, -0.1048, 0.0149, 1.053681534336018, 2.6668680943227567, -0.3665520038422484},
    {0.8833, 0.4579, 0.0991, 0.0045, 1.1011097785689952, 1.0436031538916961, -0.24426105377593846,
    0.9164, -0.3906, 0.0867, 0.0111, 1.3015429820227145, 17.097025159382465, -0.8918573020194902,
    0.9786, -0.1919, -0.0645, -0.0364, 1.0632193413856685, 6.860932472926351, -0.5449535310058576,
    0.9609, 0.2692, -0.0557, 0.0324, 1.0714598714802874, 1.92501432957901, -0.3198716958501515},
    {0.8896, 0.448, 0.0878, 0.009, 1.09990920955758, 1.086466103923282, -0.24871378908049518,
    0.9173, -0.3889, 0.0849, 0.0103, 1.2954566247569173, 16.884604157915867, -0.8846931257766475,
    0.9603, -0.277, -0.0127, -0.0277, 1.106077400838181, 9.347608452978667, -0.6313945531683148,
    0.9896, 0.0834, -0.1168, 0.0017, 1.0469233236369908, 3.1493689790156343, -0.39241253153169137},
    {0.8822, 0.4597, 0.1011, 0.0037, 1.1013150602972845, 1.0358894046810385, -0.24344959599416796,
    0.8729, -0.4561, 0.1642, 0.0539, 1.8641810487372352, 34.818489590829, -1.50001054142102, 0.9804,
    -0.1805, -0.0701, -0.0366, 1.0598648947913545, 6.610709036209917, -0.5359180369236505, 0.9891,
    0.0901, -0.116, 0.0031, 1.0475228925069695, 3.0948506429940976, -0.38962077056116706}, {0.9332,
    0.3579, 0.0033, 0.0316, 1.0862683198279546, 1.4854144246037426, -0.28592538001945406, 0.9104,
    -0.4015, 0.0983, 0.0169, 1.3451501482060577, 18.593190512208903, -0.9424199009026769, 0.9627,
    -0.2681, -0.0189, -0.0293, 1.099631150551414, 9.021542341904244, -0.6202905612275432, 0.9927,
    0.0011, -0.119, -0.0156, 1.0421746890221486, 3.9120037208703464, -0.4288220033570446}, {0.8974,
    0.4346, 0.0733, 0.0143, 1.098149354733473, 1.144391262052608, -0.25458147014664456, 0.8896,
    -0.4342, 0.1362, 0.0374, 1.5608366059581844, 25.569938494889183, -1.1804156283473284, 0.9598,
    -0.279, -0.0112, -0.0273, 1.1076386948992916, 9.425026044990473, -0.6340247247309361, 0.968,
    0.2385, -0.0714, 0.0295, 1.0665538862686597, 2.0939799146384055, -0.33147044998954034}, {0.9203,
    0.389, 0.0293, 0.0269, 1.091333447691518, 1.3444196501567072, -0.27358944110488387, 0.9039,
    -0.4126, 0.1106, 0.0234, 1.4008351625255102, 20.45035119729372, -1.0054308698720604, 0.9891,
    -0.1031, -0.1001, -0.0322, 1.0457444733513255, 5.2224460628864104, -0.4836583320276286, 0.9829,
    0.1507, -0.1039, 0.0156, 1.0541056716864876, 2.643045275632853, -0.3652000776609058}, {0.8829,
    0.4587, 0.0999, 0.0042, 1.1011949020251344, 1.0404204938998929, -0.24392662557071007, 0.917,
    -0.3896, 0.0855, 0.0106, 1.2977138346762875, 16.963497138338976, -0.8873534777238021, 0.9808,
    -0.1778, -0.0713, -0.0366, 1.059146190505257, 6.554894015110652, -0.5338898595039536, 0.991,
    0.0593, -0.119, -0.0035, 1.0450044425555627, 3.3545681774415153, -0.40266701961351314}, {0.8822,
    0.4597, 0.101, 0.0037, 1.1013076557793506, 1.0361699636544517, -0.2434791641181382, 0.9294,
    -0.3642, 0.0601, -0.0013, 1.224733839596817, 14.330339258339063, -0.7988076107913634, 0.992,
    -0.0506, -0.1127, -0.0249, 1.042283669029601, 4.501933308833862, -0.4544291107248453, 0.9927,
    0.0041, -0.1192, -0.015, 1.0422510875239195, 3.880707817099219, -0.4274101392904309}, {0.9221,
    0.385, 0.0258, 0.0277, 1.090702726957472, 1.362070104145447, -0.2751790295678425, 0.9051,
    -0.4105, 0.1083, 0.0221, 1.3895316801939404, 20.077448068325307, -0.9927571422644845, 0.9589,
    -0.2821, -0.009, -0.0267, 1.1101137705015431, 9.546609636743968, -0.6381510114158762, 0.9591,
    0.2764, -0.0517, 0.0329, 1.0726339180959283, 1.8869398246164661, -0.3171602975335446}, {0.8824,
    0.4594, 0.1008, 0.0038, 1.1012825154634347, 1.0371212077218046, -0.2435793852210371, 0.8883,
    -0.4361, 0.1385, 0.0387, 1.5796019754555617, 26.155629649028437, -1.200538517791918, 0.9679,
    -0.2469, -0.033, -0.0325, 1.0864116607958205, 8.31374887765949, -0.596007071095049, 0.9923,
    0.0286, -0.1199, -0.01, 1.0431693411628993, 3.636571503264175, -0.4161787207141306}, {0.9422,
    0.3329, -0.0155, 0.0335, 1.0820778738190802, 1.603242498412716, -0.295642582186727, 0.9292,
    -0.3645, 0.0604, -0.0011, 1.2254911652772966, 14.358711178736732, -0.7997592889334751, 0.9858,
    -0.1388, -0.088, -0.0353, 1.0506350703956044, 5.804148556298133, -0.5060737316961873, 0.9729,
    0.2141, -0.0822, 0.0264, 1.0628223156611938, 2.2361155265395554, -0.34073232034304207}, {0.8862,
    0.4535, 0.094, 0.0066, 1.1005864282872486, 1.062718303888156, -0.24625855331902224, 0.9243,
    -0.375, 0.0706, 0.0035, 1.2519708064697748, 15.33522159783904, -0.8325426297708707, 0.9844,
    -0.1509, -0.0832, -0.0359, 1.0528832762777556, 6.023200716173064, -0.5143030788202038, 0.9813,
    0.1628, -0.1004, 0.0179, 1.0556441987392, 2.560616716663353, -0.36045942702630085}, {0.9356,
    0.3516, -0.0017, 0.0322, 1.0852092584696489, 1.5149582048237615, -0.28840990280483014, 0.8673,
    -0.4626, 0.173, 0.0593, 2.012497833112645, 39.22804259788417, -1.653431537066535, 0.9579,
    -0.2857, -0.0063, -0.0259, 1.1130552428822706, 9.68937176226042, -0.6429896659825594, 0.9909,
    0.063, -0.1188, -0.0027, 1.045273158348251, 3.3221677124546636, -0.40107315437895924}, {0.8889,
    0.4491, 0.089, 0.0086, 1.1000442378937656, 1.0818093107228166, -0.24823462685367959, 0.8891,
    -0.435, 0.1371, 0.0379, 1.5682749989192992, 25.802391968454014, -1.1883998692305457, 0.9863,
    -0.1334, -0.09, -0.0349, 1.0497346682989106, 5.710118763896889, -0.5025085148641119, 0.9914,
    0.0522, -0.1194, -0.005, 1.0445200740607932, 3.417184362508237, -0.40572193276308527}, {0.9165,
    0.3975, 0.0369, 0.0252, 1.0926727485979515, 1.3066877752775121, -0.2701456169812105, 0.8891,
    -0.4349, 0.137, 0.0379, 1.567593552990092, 25.781112626863948, -1.1876688470143157, 0.9924,
    -0.0389, -0.1146, -0.023, 1.042005395011076, 4.359136117872821, -0.4483909537523959, 0.9542,
    0.2942, -0.0412, 0.0337, 1.0755826808446385, 1.7945237883244791, -0.310415545041792}, {0.8114,
    0.5403, 0.2148, -0.0597, 1.1044060223149204, 0.6677407428575556, -0.20134996219486034, 0.9257,
    -0.3721, 0.0678, 0.0022, 1.244263397627159, 15.053930403981092, -0.8230931057623465, 0.9753,
    -0.2112, -0.0543, -0.0357, 1.0699103444757245, 7.320604295824712, -0.5613369959996748, 0.9906,
    0.0669, -0.1185, -0.0018, 1.0455673809502577, 3.2883120736637723, -0.39939787992539466},
    {0.8627, 0.4871, 0.1349, -0.0119, 1.1039575447759187, 0.9166862370771928, -0.2305151038909959,
    0.8891, -0.435, 0.137, 0.0379, 1.5677434775008905, 25.785794559701547, -1.1878296861454631,
    0.9755, -0.2099, -0.055, -0.0358, 1.069413534034225, 7.28794060936471, -0.5601810419275371,
    0.981, 0.1646, -0.0999, 0.0182, 1.0558812615721938, 2.54842390085418, -0.35974964951213634},
    {0.9431, 0.3304, -0.0173, 0.0336, 1.081661463732399, 1.6151263389997006, -0.29659507617480824,
    0.9322, -0.3578, 0.054, -0.0039, 1.2105230129682554, 13.792789897375641, -0.7807838140836415,
    0.9886, -0.1093, -0.0982, -0.0328, 1.0464302934937855, 5.3178293729946695, -0.4873965715972933,
    0.9601, 0.2726, -0.0539, 0.0327, 1.0720028512139208, 1.9073066159689525, -0.31861540221923185},
    {0.7527, 0.5766, 0.2916, -0.1211, 1.0950159228595007, 0.43500864461404903, -0.17372523977525556,
    0.9499, -0.3116, 0.0137, -0.0196, 1.1384728238952153, 10.858890447736401, -0.6824317376940077,
    0.9668, -0.2514, -0.0301, -0.0319, 1.0889916309141847, 8.456722675852074, -0.6009355099173429,
    0.9907, 0.0655, -0.1186, -0.0021, 1.045465399190065, 3.2998677845544995, -0.3999708319970339},
    {0.8939, 0.4408, 0.08, 0.012, 1.0989847907349481, 1.1174673288851908, -0.2518753386810963,
    0.8626, -0.4679, 0.1804, 0.0639, 2.169566318661321, 43.8509558581227, -1.8147625006605954,
    0.9897, -0.0947, -0.1025, -0.0312, 1.0449212457959987, 5.097574651045723, -0.47872266172878314,
    0.9913, 0.0532, -0.1194, -0.0048, 1.0445869136232793, 3.408182124684767, -0.4052847505134324},
    {0.937, 0.3477, -0.0046, 0.0325, 1.0845576191238497, 1.5331992022612044, -0.28992749926043865,
    0.9343, -0.353, 0.0495, -0.0058, 1.2007481474196464, 13.416880832471303, -0.7681864803877028,
    0.9767, -0.2032, -0.0586, -0.0361, 1.0669850175467035, 7.125138717180393, -0.5544015717986691,
    0.9917, 0.0452, -0.1197, -0.0065, 1.0440720512351398, 3.4810933471941743, -0.4088066260233637},
    {0.9293, 0.3678, 0.0112, 0.0304, 1.0878993889298472, 1.440067105435198, -0.28204611354284764,
    0.9042, -0.412, 0.1099, 0.023, 1.3974138447224236, 20.337681025452788, -1.001600466098783,
    0.9698, -0.2383, -0.0384, -0.0335, 1.0818736565831009, 8.05541159164426, -0.5870668402303354,
    0.9546, 0.2929, -0.042, 0.0337, 1.0753679421287006, 1.8011134365509005, -0.3109044365253939},
    {0.9483, 0.3143, -0.0284, 0.034, 1.078943804934758, 1.69380623420677, -0.30278179834377533,
    0.9354, -0.3502, 0.047, -0.0069, 1.1954209571369432, 13.209690506354024, -0.7612448847492341,
    0.9887, -0.1075, -0.0988, -0.0326, 1.046223934334097, 5.289825009463088, -0.4863018039619483,
    0.9831, 0.149, -0.1043, 0.0153, 1.0538913653932849, 2.6550185284192223, -0.365880544733929},
    {0.8792, 0.4643, 0.1065, 0.0014, 1.101822398214961, 1.0162075616114676, -0.24136506902905053,
    0.9387, -0.3423, 0.0398, -0.0099, 1.1812071090620722, 12.647983586260112, -0.7424287750411417,
    0.9528, -0.3026, 0.0065, -0.022, 1.128745714414736, 10.423359065271878, -0.6677771629437612,
    0.9896, 0.0825, -0.1169, 0.0015, 1.0468467682675942, 3.1565950641274734, -0.39278034768371906},
    {0.8511, 0.5013, 0.154, -0.0219, 1.104842712929611, 0.8537689509506311, -0.22339441669147933,
    0.9137, -0.3957, 0.092, 0.0138, 1.3206895338438462, 17.759218371203648, -0.9142137509333934,
    0.992, -0.0502, -0.1127, -0.0249, 1.04227196815465, 4.497156968417361, -0.4542286270631997,
    0.9737, 0.2099, -0.084, 0.0258, 1.0621990461087392, 2.2612992498675517, -0.342330575343692},
    {0.9496, 0.3101, -0.0312, 0.034, 1.078235262066702, 1.714689296946353, -0.3043901703468177,
    0.9278, -0.3676, 0.0634, 0.0002, 1.2329215562774365, 14.635698248836922, -0.8090525174273222,
    0.9921, -0.0495, -0.1129, -0.0248, 1.0422498509522178, 4.48794091181621, -0.45384150586739674,
    0.9867, 0.1168, -0.1117, 0.0088, 1.0501731392678726, 2.887463674753398, -0.3787138182195944},
    {0.8997, 0.4306, 0.0692, 0.0158, 1.0975997746160717, 1.1616498806540911, -0.2562970080036793,
    0.9048, -0.411, 0.1088, 0.0224, 1.391996489751455, 20.158925076345124, -0.9955253617044811,
    0.986, -0.1368, -0.0887, -0.0351, 1.0502978831332384, 5.769420766671424, -0.5047593821519101,
    0.9902, 0.0738, -0.1178, -0.0004, 1.0461105166766191, 3.229630447695975, -0.3964696987620322},
    {0.9431, 0.3303, -0.0174, 0.0336, 1.0816416868106593, 1.6156917585005273, -0.2966402738522969,
    0.9123, -0.3981, 0.0946, 0.0151, 1.3304747635107335, 18.0943615712737, -0.9255420392483018,
    0.9668, -0.2517, -0.0299, -0.0318, 1.089176169547306, 8.466849542299492, -0.6012841033911243,
    0.9818, 0.1588, -0.1016, 0.0171, 1.0551316198590321, 2.5874250678602864, -0.3620121631566938},
    {0.8347, 0.519, 0.1799, -0.037, 1.1052902795113415, 0.7723159294400663, -0.2138995413893451,
    0.9316, -0.3591, 0.0552, -0.0034, 1.2133402092614507, 13.900164471347402, -0.7843830293041623,
    0.9866, -0.1313, -0.0908, -0.0348, 1.049399349978216, 5.673982135670763, -0.501132836374965,
    0.9927, -0.0162, -0.1175, -0.0189, 1.0419008417539575, 4.09893449910666, -0.43713451554430527},
    {0.9133, 0.4042, 0.0432, 0.0236, 1.0937216914719647, 1.2768019173836944, -0.26737267526172476,
    0.8877, -0.4369, 0.1394, 0.0392, 1.5873414424275263, 26.396494528611903, -1.2088194951501015,
    0.9916, -0.0604, -0.1108, -0.0265, 1.042641938979537, 4.625512126248481, -0.4595822223484502,
    0.9501, 0.3084, -0.0323, 0.034, 1.0779555431756989, 1.7229811752536979, -0.30502500239193486},
    {0.8683, 0.4797, 0.1254, -0.0072, 1.1033493813915862, 0.9491344240911896, -0.23410920564567989,
    0.8939, -0.428, 0.1286, 0.0331, 1.505681097079171, 23.83314438475459, -1.120860763372835,
    0.9891, -0.1036, -0.0999, -0.0322, 1.045800515257345, 5.230501583697656, -0.48397508599224426,
    0.9556, 0.2895, -0.0441, 0.0336, 1.0747945720627712, 1.818810374791346, -0.3122112101101209},
    {0.8897, 0.4478, 0.0876, 0.0091, 1.0998786052178593, 1.0875165773845208, -0.24882172362824467,
    0.9297, -0.3635, 0.0594, -0.0015, 1.2231225263500394, 14.269885022255076, -0.7967799337939434,
    0.9877, -0.1197, -0.0948, -0.0338, 1.0477172712551959, 5.481521975557652, -0.49375159037000377,
    0.9714, 0.2222, -0.0788, 0.0275, 1.0640342554207314, 2.188407515545938, -0.33767023903860177},
    {0.9347, 0.3539, 0.0001, 0.032, 1.0856005297813924, 1.504030196686073, -0.2874947599011665,
    0.9019, -0.4158, 0.1143, 0.0253, 1.4199328575223167, 21.07625140383738, -1.0267267983195956,
    0.9635, -0.2649, -0.0211, -0.0298, 1.097403680292065, 8.90625401901388, -0.6163532944730372,
    0.9516, 0.3035, -0.0354, 0.0339, 1.0771336672317937, 1.7475096274996507, -0.30689050584876587},
    {0.794, 0.5534, 0.2391, -0.0774, 1.102659271575858, 0.5961167004486867, -0.19264461962553078,
    0.93, -0.3627, 0.0586, -0.0019, 1.2212317622469895, 14.19878955240124, -0.7943955754687293,
    0.9774, -0.1993, -0.0606, -0.0362, 1.0656464118143132, 7.032986613589489, -0.5511162610356437,
    0.9761, 0.1963, -0.0893, 0.0237, 1.060216176699001, 2.3446800700016173, -0.3475366500900406},
    {0.8829, 0.4586, 0.0998, 0.0042, 1.101183441223393, 1.0408502939093138, -0.24397181900907497,
    0.9475, -0.3187, 0.0195, -0.0176, 1.1469160838281645, 11.226993684193943, -0.694796020320183,
    0.9836, -0.1575, -0.0804, -0.0362, 1.0542519135726462, 6.147792812304031, -0.5189394310062327,
    0.9514, 0.304, -0.0351, 0.0339, 1.0772211704062837, 1.7448860633044883, -0.30669184940486044},
    {0.8472, 0.5058, 0.1604, -0.0255, 1.105035970557072, 0.833264401645323, -0.221032202218847,
    0.9441, -0.3282, 0.0274, -0.0147, 1.1594475498904375, 11.758757294102347, -0.7126335883855789,
    0.9914, -0.0664, -0.1095, -0.0274, 1.042923928416584, 4.704112183491108, -0.4628268985552749,
    0.9917, 0.0442, -0.1197, -0.0067, 1.0440157368447394, 3.4896210468331197, -0.40921576112110947},
    {0.7552, 0.5755, 0.2887, -0.1184, 1.0956040186239804, 0.4446299659953069, -0.17478828037601674,
    0.9458, -0.3233, 0.0233, -0.0162, 1.152862858410062, 11.481363782917416, -0.7033315217319842,
    0.9887, -0.1079, -0.0986, -0.0327, 1.0462692643393285, 5.296024834178248, -0.48654436838285886,
    0.9919, 0.041, -0.1198, -0.0074, 1.0438266687912467, 3.519194574369906, -0.4106302043791698},
    {0.8907, 0.4462, 0.0858, 0.0098, 1.0996774836177028, 1.0943758157555084, -0.2495251061713967,
    0.892, -0.4309, 0.1321, 0.0351, 1.5300476478243765, 24.603427431195403, -1.1472515183608383,
    0.9901, -0.0892, -0.104, -0.0305, 1.0444419950879156, 5.0179314699932975, -0.47554868938447714,
    0.9827, 0.1521, -0.1035, 0.0159, 1.0542853375188943, 2.633105279930058, -0.36463362533947363},
    {0.7321, 0.5845, 0.3151, -0.1435, 1.0894285078630166, 0.35006728504705165, -0.16509156068060954,
    0.9324, -0.3573, 0.0536, -0.0041, 1.2095149383854122, 13.754266194742344, -0.7794926010638394,
    0.9543, -0.2977, 0.0027, -0.0232, 1.1239009665593382, 10.201239872870035, -0.6602897572248313,
    0.9752, 0.2018, -0.0872, 0.0246, 1.061006015759353, 2.310840832697614, -0.3454393423553725},
    {0.95, 0.3086, -0.0321, 0.034, 1.0779926696400912, 1.7218790132671893, -0.304940743234637,
    0.9393, -0.3406, 0.0383, -0.0104, 1.1784611237121454, 12.537851094129007, -0.7387396007270229,
    0.981, -0.1761, -0.0722, -0.0366, 1.0586769005295382, 6.517974643482478, -0.5325456112226162,
    0.96, 0.273, -0.0537, 0.0327, 1.072067443152482, 1.905211609290729, -0.3184662290634193},
    {0.9319, 0.3613, 0.006, 0.0312, 1.0868331028365696, 1.4696976554341041, -0.2845900128660603,
    0.9366, -0.3475, 0.0445, -0.0079, 1.1903249785956076, 13.00984868616385, -0.7545502571994193,
    0.9923, -0.0419, -0.1142, -0.0235, 1.042061585581926, 4.395247939376964, -0.44992676434429313,
    0.9926, -0.0283, -0.1161, -0.0211, 1.0418883727647261, 4.235313932021215, -0.44307725280305515},
    {0.9062, 0.4183, 0.0567, 0.0197, 1.0958385780632198, 1.2151165048862127, -0.2615185499112932,
    0.8943, -0.4274, 0.1279, 0.0328, 1.5008883304275389, 23.681027954347, -1.1156534664428812,
    0.9607, -0.2758, -0.0135, -0.0279, 1.1052066612346596, 9.304180489553195, -0.6299181460951274,
    0.989, 0.0907, -0.1159, 0.0033, 1.0475752341942794, 3.090254245796678, -0.3893840297843075},
    {0.9344, 0.3549, 0.0009, 0.0319, 1.0857560996920994, 1.4996897231181658, -0.28713002333296933,
    0.9116, -0.3993, 0.096, 0.0158, 1.3358886420012974, 18.278898676051007, -0.9317835090374574,
    0.9618, -0.2716, -0.0165, -0.0287, 1.102082999863156, 9.146837333979413, -0.6245626990404008,
    0.9875, 0.1094, -0.113, 0.0072, 1.0493954475631606, 2.94365690868085, -0.3817162520695528},
    {0.878, 0.4661, 0.1086, 0.0005, 1.1020148198750046, 1.0084796781824128, -0.2405410643472946,
    0.9425, -0.3324, 0.031, -0.0133, 1.1655053472187211, 12.0103191944606, -0.7210653908611694,
    0.976, -0.2069, -0.0566, -0.0359, 1.068306090576716, 7.214365267658067, -0.5575728893411281,
    0.9928, -0.0044, -0.1186, -0.0166, 1.0420567410360533, 3.9699858305541462, -0.4314220929735896},
    {0.8837, 0.4574, 0.0984, 0.0048, 1.1010440336468559, 1.0460463417163448, -0.244517421614626,
    0.8964, -0.4243, 0.1242, 0.0307, 1.4765768809544466, 22.90610788308371, -1.0891493944496935,
    0.9856, -0.1403, -0.0874, -0.0354, 1.050903760722448, 5.831433708820397, -0.5071044785497638,
    0.975, 0.2031, -0.0867, 0.0248, 1.0611998054661365, 2.3026685664640594, -0.3449296942740878},
    {0.7899, 0.5562, 0.2447, -0.0816, 1.102111981396933, 0.5796073807220311, -0.1906421273148458,
    0.8697, -0.4599, 0.1693, 0.057, 1.9453153783999186, 37.236942474995004, -1.584091586521179,
    0.9574, -0.2874, -0.0051, -0.0256, 1.1144787125031088, 9.75781601771584, -0.6453071642722941,
    0.9521, 0.3016, -0.0366, 0.0339, 1.076816933221028, 1.7570309873787011, -0.30760971577385643},
    {0.8947, 0.4395, 0.0785, 0.0125, 1.0988044984928655, 1.1233561499732219, -0.25247035375463267,
    0.9282, -0.3667, 0.0625, -0.0002, 1.230737769974794, 14.55454725453011, -0.8063293731525686,
    0.987, -0.1272, -0.0922, -0.0344, 1.0487805999773165, 5.605503939114298, -0.498517256167855,
    0.9743, 0.2069, -0.0852, 0.0253, 1.0617609678058466, 2.2792807504143506, -0.3434642771617451},
    {0.931, 0.3636, 0.0078, 0.0309, 1.087214046738489, 1.4591071627746919, -0.28368476333224185,
    0.9223, -0.3792, 0.0749, 0.0055, 1.2640633240242778, 15.772175225290638, -0.8472320779792265,
    0.9922, -0.0456, -0.1135, -0.0241, 1.042144956553312, 4.44014920068133, -0.4518279559213326,
    0.9644, 0.2546, -0.0635, 0.0312, 1.0691016003687246, 2.0040744633648733, -0.3253839203366474},
    {0.9163, 0.3977, 0.0372, 0.0251, 1.0927179295756901, 1.3054074091923566, -0.2700276471735643,
    0.917, -0.3895, 0.0855, 0.0106, 1.2974152995422172, 16.953070637817117, -0.8870018572598177,
    0.9608, -0.2754, -0.0138, -0.028, 1.104859892958756, 9.286834169854457, -0.6293282238587141,
    0.9921, 0.0329, -0.1199, -0.0091, 1.04338199776957, 3.595631256365563, -0.4142550418252157},
    {0.784, 0.56, 0.2525, -0.0878, 1.1012465003841982, 0.5563482622163178, -0.1878321375887017,
    0.9463, -0.3218, 0.0221, -0.0166, 1.1509411384964237, 11.39957894352938, -0.700587840588943,
    0.9904, -0.0844, -0.1053, -0.0299, 1.044059575832464, 4.949482637503324, -0.4728039001758252,
    0.9732, 0.2128, -0.0828, 0.0262, 1.0626265633797984, 2.243975761680771, -0.34123248478196316},
    {0.8943, 0.44, 0.0791, 0.0123, 1.0988753539009268, 1.1210473394286842, -0.25223727769399384,
    0.9192, -0.3852, 0.081, 0.0084, 1.2826940659836048, 16.435899479959783, -0.8695716227703444,
    0.9595, -0.2801, -0.0104, -0.0271, 1.1084739584914671, 9.466210889377239, -0.6354230350159108,
    0.983, 0.1501, -0.104, 0.0155, 1.0540346471853574, 2.6469991745473456, -0.36542501005411493},
    {0.8899, 0.4475, 0.0872, 0.0093, 1.0998405010281356, 1.0888219556306797, -0.24895577019791046,
    0.9082, -0.4054, 0.1026, 0.0191, 1.3632415786583547, 19.202364186165443, -0.9630583705325161,
    0.988, -0.1158, -0.0961, -0.0335, 1.0472115559797215, 5.419236250726482, -0.49134218175850736,
    0.962, 0.2648, -0.0581, 0.0321, 1.0707353897749896, 1.9489185442156178, -0.32155481567427036},
    {0.9462, 0.3209, -0.0239, 0.0339, 1.0800575256611658, 1.661307944141099, -0.30025113046621854,
    0.9076, -0.4063, 0.1036, 0.0197, 1.3677212621982902, 19.352288312347145, -0.9681422518527715,
    0.9914, -0.0653, -0.1098, -0.0272, 1.042868143047541, 4.6894316575027775, -0.4622227515216517,
    0.9791, 0.1781, -0.0957, 0.0206, 1.057672295510406, 2.4601351105260023, -0.35454122504673136},
    {0.8704, 0.4769, 0.1217, -0.0055, 1.1030894525030055, 0.9617004556522153, -0.2354864479621475,
    0.8867, -0.4383, 0.1412, 0.0402, 1.6020371966546452, 26.85279022045682, -1.2245155012820332,
    0.9635, -0.265, -0.0211, -0.0298, 1.0974765382769238, 8.910047850069686, -0.6164829600464968,
    0.9923, 0.0254, -0.1199, -0.0106, 1.043022442667935, 3.667024727165072, -0.41760182022754017},
    {0.8645, 0.4847, 0.1317, -0.0103, 1.103769702560741, 0.9272633120536425, -0.2316926175666555,
    0.9086, -0.4047, 0.1018, 0.0187, 1.3598239212812449, 19.0877458758677, -0.9591729020976402,
    0.9908, -0.0774, -0.107, -0.029, 1.0435662902912826, 4.852596780821286, -0.46889088241433907,
    0.9686, 0.2359, -0.0727, 0.0292, 1.0661380112921162, 2.109159559724157, -0.332480017631486},
    {0.9099, 0.411, 0.0496, 0.0218, 1.0947580626877162, 1.2468752359809154, -0.26455485902508685,
    0.9407, -0.3372, 0.0352, -0.0117, 1.17283334717375, 12.310359034694377, -0.7311186569540118,
    0.9797, -0.1848, -0.068, -0.0366, 1.0610920093112477, 6.704109827614339, -0.5393013532988414,
    0.9925, 0.0211, -0.1198, -0.0115, 1.042834128222712, 3.709317646685141, -0.4195673829806675},
    {0.8796, 0.4637, 0.1058, 0.0017, 1.1017584160123415, 1.018742933146691, -0.241634728896926,
    0.9108, -0.4009, 0.0976, 0.0166, 1.342436226023721, 18.501270882627445, -0.9393082966815586,
    0.9801, -0.1822, -0.0692, -0.0366, 1.0603491514524754, 6.647844356455497, -0.5372647837370421,
    0.9549, 0.2919, -0.0426, 0.0336, 1.075201897017832, 1.8062229552902098, -0.31128265356242374},
    {0.8674, 0.481, 0.1269, -0.008, 1.1034576765213875, 0.9437016355920326, -0.233511232100247,
    0.949, -0.3143, 0.0158, -0.0188, 1.1415975023124132, 10.996122771816603, -0.6870432260209977,
    0.9856, -0.1405, -0.0873, -0.0354, 1.0509263484834914, 5.833712339739245, -0.5071904823906153,
    0.992, 0.0383, -0.1199, -0.0079, 1.043671341493415, 3.544692435829034, -0.41184429153850816},
    {0.9063, 0.4182, 0.0566, 0.0198, 1.0958232245128345, 1.215572522931492, -0.2615624877305939,
    0.8803, -0.4468, 0.152, 0.0466, 1.7085003692184113, 30.12255473372294, -1.337288920690633,
    0.9889, -0.1057, -0.0993, -0.0325, 1.0460244750009946, 5.262206757255437, -0.4852198881813737,
    0.957, 0.2841, -0.0473, 0.0333, 1.0738999817074986, 1.8467316665311668, -0.3142549514328941},
    {0.9208, 0.3879, 0.0283, 0.0271, 1.091168663418547, 1.34903709892949, -0.27400658691064317,
    0.9234, -0.3769, 0.0726, 0.0044, 1.2574874858674276, 15.535202711496, -0.8392639097789713,
    0.9662, -0.2542, -0.0283, -0.0315, 1.0906534741366145, 8.547460655459734, -0.6040567353531944,
    0.9836, 0.1452, -0.1053, 0.0145, 1.053433147782309, 2.6810613803042775, -0.3673537046652925},
    {0.7995, 0.5495, 0.2316, -0.0717, 1.1033061752954287, 0.6182354890210352, -0.1953331109042225,
    0.9249, -0.3737, 0.0694, 0.0029, 1.2486107808703601, 15.212871576813237, -0.8284318370034245,
    0.976, -0.207, -0.0566, -0.0359, 1.0683300132739362, 7.2159661050246084, -0.5576297022484075,
    0.9566, 0.2858, -0.0463, 0.0334, 1.0741872253003624, 1.8377239833847108, -0.31359800345916333},
    {0.7386, 0.5823, 0.3079, -0.1364, 1.091301154206286, 0.37782212620232847, -0.16773778031213446,
    0.9177, -0.3881, 0.084, 0.0098, 1.2924594200124444, 16.77963571722802, -0.8811542433538535,
    0.9584, -0.2841, -0.0075, -0.0263, 1.1117120491983876, 9.624407381196242, -0.6407886424507271,
    0.959, 0.2766, -0.0516, 0.0329, 1.0726738969520768, 1.8856570710474103, -0.3170682830616898},
    {0.8686, 0.4793, 0.1248, -0.0069, 1.1033111544026863, 0.9510228056654126, -0.2343166967622935,
    0.9345, -0.3526, 0.0491, -0.006, 1.1999134620427663, 13.384529664447825, -0.7671025374640114,
    0.9864, -0.133, -0.0901, -0.0349, 1.049680006844369, 5.704271944896151, -0.5022861449598199,
    0.9703, 0.2274, -0.0765, 0.0282, 1.0648341614313286, 2.1577697255825465, -0.33567937363897143},
    {0.8436, 0.5097, 0.1661, -0.0287, 1.1051619870963463, 0.8154019197655766, -0.21895852664122792,
    0.8995, -0.4196, 0.1187, 0.0277, 1.4437149326920002, 21.849035079062045, -1.0530601993276778,
    0.9735, -0.2202, -0.0492, -0.0351, 1.073507181826036, 7.55129724001648, -0.5694690871052563,
    0.9562, 0.2871, -0.0455, 0.0335, 1.0744055361960727, 1.8309050862056757, -0.3130991839401707},
    {0.8543, 0.4976, 0.1488, -0.0191, 1.104648070376973, 0.8705452029992267, -0.22531219992678042,
    0.9129, -0.3971, 0.0935, 0.0146, 1.3264759282950838, 17.95765632002902, -0.9209201246224521,
    0.9913, -0.0683, -0.1091, -0.0277, 1.0430219255617983, 4.729049319165946, -0.46385119436056765,
    0.9586, 0.2782, -0.0507, 0.033, 1.072934660963807, 1.8773116948686799, -0.31646857760591957},
    {0.8891, 0.4488, 0.0887, 0.0087, 1.1000098807270235, 1.0829976617727144, -0.24835700872223726,
    0.8846, -0.4411, 0.1447, 0.0423, 1.6342610715851986, 27.848767204134823, -1.2588130044308392,
    0.9875, -0.1218, -0.0941, -0.034, 1.0480081353277682, 5.516314602605356, -0.4950929755538097,
    0.9787, 0.1805, -0.0948, 0.0211, 1.0580071573329122, 2.444317736117909, -0.3535949239945334},
    {0.9471, 0.3182, -0.0258, 0.0339, 1.0796001834645799, 1.674607049553391, -0.30129087194422366,
    0.8834, -0.4428, 0.1468, 0.0435, 1.654486214151027, 28.47092792768234, -1.280262425091653,
    0.9754, -0.2101, -0.0548, -0.0358, 1.069510509346133, 7.294332744304379, -0.5604073491777923,
    0.9579, 0.2807, -0.0492, 0.0331, 1.073348547989611, 1.864140855663458, -0.31551829288285244},
};

/* Other starts: the most alike of each group of templates, and the study's own. */
INLINED void restarts(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[22][LANES];
    EACH_LANE {
        v[21][j] = 200.0*s[UNIT][j];
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t2 = restarts_table_1[i][0]*y[i][j];
                    const double t3 = restarts_table_1[i][1]*y[i][j];
                    const double t4 = restarts_table_1[i][2]*y[i][j];
                    const double t5 = restarts_table_1[i][3]*y[i][j];
                    const double t6 = restarts_table_1[i][4]*y[i][j];
                    sum0[k] += t2;
                    sum1[k] += t3;
                    sum2[k] += t4;
                    sum3[k] += t5;
                    sum4[k] += t6;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
        }
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            sum10[DOUBLES], sum11[DOUBLES], sum12[DOUBLES], sum13[DOUBLES], sum14[DOUBLES],
            sum15[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = -INFINITY;
            sum1[k] = -INFINITY;
            sum2[k] = -INFINITY;
            sum3[k] = -INFINITY;
            sum4[k] = -INFINITY;
            sum5[k] = -INFINITY;
            sum6[k] = -INFINITY;
            sum7[k] = -INFINITY;
            sum8[k] = -INFINITY;
            sum9[k] = -INFINITY;
            sum10[k] = -INFINITY;
            sum11[k] = -INFINITY;
            sum12[k] = -INFINITY;
            sum13[k] = -INFINITY;
            sum14[k] = -INFINITY;
            sum15[k] = -INFINITY;
        }
        for (int first = 0; first < 96; first += 96) {
            const int last = first + 96 < 96 ? first + 96 : 96;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t12 = v[0][j]*restarts_table_2[i][0] +
                        v[1][j]*restarts_table_2[i][1] + v[2][j]*restarts_table_2[i][2] +
                        v[3][j]*restarts_table_2[i][3];
                    const double t13 = -0.8*t12;
                    const double t14 = short_choose(t13, t12, t13, t12);
                    const double t15 = restarts_table_2[i][4]*t12;
                    const double t16 = restarts_table_2[i][6]*t12;
                    const double t17 = v[0][j]*restarts_table_2[i][7] +
                        v[1][j]*restarts_table_2[i][8] + v[2][j]*restarts_table_2[i][9] +
                        v[3][j]*restarts_table_2[i][10];
                    const double t18 = -0.8*t17;
                    const double t19 = short_choose(t18, t17, t18, t17);
                    const double t20 = restarts_table_2[i][11]*t17;
                    const double t21 = restarts_table_2[i][13]*t17;
                    const double t22 = v[0][j]*restarts_table_2[i][14] +
                        v[1][j]*restarts_table_2[i][15] + v[2][j]*restarts_table_2[i][16] +
                        v[3][j]*restarts_table_2[i][17];
                    const double t23 = -0.8*t22;
                    const double t24 = short_choose(t23, t22, t23, t22);
                    const double t25 = restarts_table_2[i][18]*t22;
                    const double t26 = restarts_table_2[i][20]*t22;
                    const double t27 = v[0][j]*restarts_table_2[i][21] +
                        v[1][j]*restarts_table_2[i][22] + v[2][j]*restarts_table_2[i][23] +
                        v[3][j]*restarts_table_2[i][24];
                    const double t28 = -0.8*t27;
                    const double t29 = short_choose(t28, t27, t28, t27);
                    const double t30 = restarts_table_2[i][25]*t27;
                    const double t31 = restarts_table_2[i][27]*t27;
                    sum0[k] = short_choose(t14, sum12[k], t15, sum0[k]);
                    sum1[k] = short_choose(t14, sum12[k], restarts_table_2[i][5], sum1[k]);
                    sum2[k] = short_choose(t14, sum12[k], t16, sum2[k]);
                    sum3[k] = short_choose(t19, sum13[k], t20, sum3[k]);
                    sum4[k] = short_choose(t19, sum13[k], restarts_table_2[i][12], sum4[k]);
                    sum5[k] = short_choose(t19, sum13[k], t21, sum5[k]);
                    sum6[k] = short_choose(t24, sum14[k], t25, sum6[k]);
                    sum7[k] = short_choose(t24, sum14[k], restarts_table_2[i][19], sum7[k]);
                    sum8[k] = short_choose(t24, sum14[k], t26, sum8[k]);
                    sum9[k] = short_choose(t29, sum15[k], t30, sum9[k]);
                    sum10[k] = short_choose(t29, sum15[k], restarts_table_2[i][26], sum10[k]);
                    sum11[k] = short_choose(t29, sum15[k], t31, sum11[k]);
                    sum12[k] = short_choose(t14, sum12[k], t14, sum12[k]);
                    sum13[k] = short_choose(t19, sum13[k], t19, sum13[k]);
                    sum14[k] = short_choose(t24, sum14[k], t24, sum14[k]);
                    sum15[k] = short_choose(t29, sum15[k], t29, sum15[k]);
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[5][j] = sum0[k];
            v[6][j] = sum1[k];
            v[7][j] = sum2[k];
            v[8][j] = sum3[k];
            v[9][j] = sum4[k];
            v[10][j] = sum5[k];
            v[11][j] = sum6[k];
            v[12][j] = sum7[k];
            v[13][j] = sum8[k];
            v[14][j] = sum9[k];
            v[15][j] = sum10[k];
            v[16][j] = sum11[k];
            v[17][j] = sum12[k];
            v[18][j] = sum13[k];
            v[19][j] = sum14[k];
            v[20][j] = sum15[k];
        }
    }
    EACH_LANE {
        const double t48 = short_choose(0.1, v[6][j], 0.1, v[6][j]);
        const double t49 = short_choose(t48, 100.0, 100.0, t48);
        const double t50 = v[7][j] + v[4][j];
        const double t51 = short_choose(0.1, v[9][j], 0.1, v[9][j]);
        const double t52 = short_choose(t51, 100.0, 100.0, t51);
        const double t53 = v[10][j] + v[4][j];
        const double t54 = short_choose(0.1, v[12][j], 0.1, v[12][j]);
        const double t55 = short_choose(t54, 100.0, 100.0, t54);
        const double t56 = v[13][j] + v[4][j];
        const double t57 = short_choose(0.1, v[15][j], 0.1, v[15][j]);
        const double t58 = short_choose(t57, 100.0, 100.0, t57);
        const double t59 = v[16][j] + v[4][j];
        s[STARTS][j] = v[5][j];
        s[STARTS + 1][j] = t49;
        s[STARTS + 2][j] = t50;
        s[STARTS + 3][j] = v[8][j];
        s[STARTS + 4][j] = t52;
        s[STARTS + 5][j] = t53;
        s[STARTS + 6][j] = v[11][j];
        s[STARTS + 7][j] = t55;
        s[STARTS + 8][j] = t56;
        s[STARTS + 9][j] = v[14][j];
        s[STARTS + 10][j] = t58;
        s[STARTS + 11][j] = t59;
        s[STARTS + 12][j] = v[21][j];
        s[STARTS + 13][j] = 5.0;
        s[STARTS + 14][j] = 0.0;
    }
}

/* A curve in Levenberg-Marquardt. `tried` counts the restarts that it has begun. */
struct job {
    size_t curve;
    double best;
    int is_busy, waits, tried, rounds, has_converged;
};

/* A block of curves on their course, and a pool of those that were handed over. */
struct work {
    double block[ROWS][LANES], block_y[POINTS][LANES], pool[ROWS][LANES], pool_y[POINTS][LANES];
    float early[STATUS][LANES], early_y[POINTS][LANES];
    struct job jobs[LANES];
    size_t n;
    const double *y;
    double *x, *errors, *rss;
    int *status;
};

INLINED int is_clipped(const double *curve)
{
    double top = -INFINITY;
    int count = 0;
    for (int i = 0; i < POINTS; i++)
        top = curve[used[i]] > top ? curve[used[i]] : top;
    for (int i = 0; i < POINTS; i++)
        count += curve[used[i]] == top;
    return count >= FEWEST_CLIPPED;
}

static void write_nothing(const struct work *w, size_t curve, int status)
{
    for (int k = 0; k < UNKNOWNS; k++) {
        w->x[curve*UNKNOWNS + k] = NAN;
        if (w->errors)
            w->errors[curve*UNKNOWNS + k] = NAN;
    }
    if (w->rss)
        w->rss[curve] = NAN;
    w->status[curve] = status;
}

INLINED void write_fit(const struct work *w, size_t curve, double (*s)[LANES], int j)
{
    const double back = 1/s[UNIT][j];
    for (int k = 0; k < UNKNOWNS; k++)
        w->x[curve*UNKNOWNS + k] = s[X + k][j]*(is_scaled[k] ? back : 1);
    for (int k = 0; w->errors && k < UNKNOWNS; k++)
        w->errors[curve*UNKNOWNS + k] = sqrt(s[VARIANCE + k][j])*(is_scaled[k] ? back : 1);
    if (w->rss)
        w->rss[curve] = s[RSS][j]*back*back;
    const int is_bad = s[IS_POOR][j] > 0 && is_clipped(w->y + curve*GIVEN);
    w->status[curve] = is_bad ? BAD_DATA : (int)s[STATUS][j];
}

/* Asks memory for one share of the block after the one at `first`. */
INLINED void fetch(const struct work *w, size_t first, size_t share, size_t shares)
{
#if defined(__GNUC__)
    const size_t lines = (LANES*GIVEN + 7)/8;
    if (w->n - first >= 2*LANES)
        for (size_t k = lines*share/shares; k < lines*(share + 1)/shares; k++)
            __builtin_prefetch(w->y + (first + LANES)*GIVEN + 8*k);
#else
    (void)w, (void)first, (void)share, (void)shares;
#endif
}

/* Fits the curves from `first` on. Lists the lanes that it could not settle, and counts them. */
INLINED int fit_block(struct work *w, size_t first, int *unsettled)
{
    const int count = w->n - first < LANES ? (int)(w->n - first) : LANES;
    const size_t stages = sizeof course/sizeof *course;
    EACH_LANE {
        const double *curve = w->y + (first + (j < count ? j : 0))*GIVEN;
        for (int i = 0; i < POINTS; i++)
            w->block_y[i][j] = curve[POINTS == GIVEN ? i : used[i]];
    }
    measure(w->block, w->block_y);
    for (int i = 0; i < POINTS; i++)
        EACH_LANE {
            w->block_y[i][j] *= w->block[UNIT][j]*root_weights[i];
            w->early_y[i][j] = (float)w->block_y[i][j];
        }
    for (int row = 0; row < TRIAL; row++)
        EACH_LANE w->early[row][j] = (float)w->block[row][j];
    for (size_t k = 0; k < stages; k++) {
        fetch(w, first, k, stages + 1);
        switch (course[k]) {
        case 0: start(w->early, w->early_y); break;
        case 1: gauss_newton(w->early, w->early_y); break;
        case 2: newton(w->early, w->early_y); break;
        }
    }
    for (int row = X; row < X + UNKNOWNS; row++)
        EACH_LANE w->block[row][j] = w->early[row][j];
    fetch(w, first, stages, stages + 1);
    check(w->block, w->block_y);
    int left = 0;
    for (int j = 0; j < count; j++) {
        if (!(w->block[SWING][j] > 0))
            write_nothing(w, first + j, BAD_DATA);
        else if (w->block[IS_TRUSTED][j] > 0)
            write_fit(w, first + j, w->block, j);
        else
            unsettled[left++] = j;
    }
    return left;
}

/* Begins a descent from the rows at `from`. */
INLINED void begin(struct work *w, int j, int from)
{
    for (int k = 0; k < UNKNOWNS; k++)
        w->pool[X + k][j] = w->pool[TRIAL + k][j] = w->pool[from + k][j];
    w->pool[RSS][j] = no_fit;
    w->jobs[j].rounds = 0;
}

INLINED void hand_over(struct work *w, size_t first, int from, int j)
{
    for (int i = 0; i < POINTS; i++)
        w->pool_y[i][j] = w->block_y[i][from];
    for (int row = 0; row < X; row++)
        w->pool[row][j] = w->block[row][from];
    w->jobs[j] = (struct job){first + from, no_fit, 1, 0, 0, 0, 0};
    begin(w, j, TRIAL);
}

/* At the end of a descent. Of two fits that tie, the earlier stays, unless only the later has
   converged. */
INLINED void conclude(struct work *w, int j)
{
    struct job *job = w->jobs + j;
    const double rss = w->pool[RSS][j];
    const int has_converged = w->pool[STATUS][j] < NOT_CONVERGED;
    const double margin = has_converged && !job->has_converged ? 0.5 : -0.5;
    if (rss < job->best*(1 + margin*tolerance)) {
        write_fit(w, job->curve, w->pool, j);
        job->best = rss;
        job->has_converged = has_converged;
        job->is_busy = !(w->pool[IS_TRUSTED][j] > 0);
    } else if (!job->tried) {
        write_nothing(w, job->curve, NOT_CONVERGED);
    }
    if (job->tried == RESTARTS)
        job->is_busy = 0;
    if (job->is_busy && job->tried)
        begin(w, j, STARTS + UNKNOWNS*job->tried++);
    else
        job->waits = job->is_busy;
}

/* The pool takes a round only when it is full, or when no curve is left to fill it. */
INLINED void fit_each(struct work *w)
{
    int unsettled[LANES], left = 0;
    size_t first = 0, next = 0;
    for (;;) {
        int busy = 0, waiting = 0;
        EACH_LANE {
            while (!w->jobs[j].is_busy && (left || next < w->n)) {
                if (left) {
                    hand_over(w, first, unsettled[--left], j);
                } else {
                    left = fit_block(w, first = next, unsettled);
                    next += LANES;
                }
            }
            busy += w->jobs[j].is_busy;
            waiting += w->jobs[j].waits;
        }
        if (!busy)
            return;
        if (4*waiting >= busy) {
            restarts(w->pool, w->pool_y);
            EACH_LANE if (w->jobs[j].waits) {
                w->jobs[j].waits = 0;
                begin(w, j, STARTS + UNKNOWNS*w->jobs[j].tried++);
            }
        }
        advance(w->pool, w->pool_y);
        EACH_LANE {
            struct job *job = w->jobs + j;
            const int runs = job->is_busy && !job->waits;
            if (runs && (++job->rounds == MOST_ROUNDS || w->pool[IS_OVER][j] > 0))
                conclude(w, j);
        }
    }
}

#ifdef SEVERAL_BUILDS
static __attribute__((target(WITH_AVX512))) void with_avx512(struct work *w)
{
    fit_each(w);
}

static __attribute__((target("avx2,fma"))) void with_avx2(struct work *w)
{
    fit_each(w);
}
#endif

static void with_best_build(struct work *w)
{
#if defined(SEVERAL_BUILDS) && defined(__AVX512BW__)
    (void)with_avx2;
    with_avx512(w);
#elif defined(SEVERAL_BUILDS) && defined(__AVX2__)
    (void)with_avx2;
    (void)with_avx512;
    fit_each(w);
#elif defined(SEVERAL_BUILDS)
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        with_avx512(w);
    else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        with_avx2(w);
    else
        fit_each(w);
#else
    fit_each(w);
#endif
}

/* If there is no memory to work in, no curve converges. */
static void fit_all(size_t n, const double *y, double *x, int *status, double *errors, double *rss)
{
    char *memory = calloc(1, sizeof(struct work) + 64);
    if (!memory) {
        for (size_t k = 0; k < n*UNKNOWNS; k++) {
            x[k] = NAN;
            status[k/UNKNOWNS] = NOT_CONVERGED;
            if (errors)
                errors[k] = NAN;
            if (rss)
                rss[k/UNKNOWNS] = NAN;
        }
        return;
    }
    struct work *w = (struct work *)(void *)(memory + 64 - (uintptr_t)memory % 64);
    w->n = n, w->y = y, w->x = x, w->status = status, w->errors = errors, w->rss = rss;
#if defined(__GNUC__) && defined(__x86_64__)
    /* The far tail of a peak is subnormal, which some processors take a hundred times as long on. */
    const unsigned control = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(control | 0x9f80u);
    with_best_build(w);
    __builtin_ia32_ldmxcsr(control);
#else
    with_best_build(w);
#endif
    free(memory);
}
"""
fit = FitFunction("fit", ['A', 'tau', 'base'], _C, globals())
