"""Building C for a race or on the user's machine, and keeping builds in the user's cache."""

import ctypes
import hashlib
import itertools
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

# These follow any flags in CC. With no fused operation, the bits are those of the measured C.
_EXPORT_FLAGS = (
    "-O3",
    "-fno-fast-math",
    "-fno-math-errno",
    "-ffp-contract=off",
    "-fvisibility=hidden",
)
# Tuned for one kind of core, GCC would read tables by gathers, which are slow.
_FOR_THIS_PROCESSOR = ("-march=native", "-mtune=generic")
_LONGEST_BUILD = 300  # seconds
_CACHE_ENTRY = re.compile(r"[0-9a-f]{16}|[0-9a-f]{24}-[0-9a-f]{24}\.\w+")


class UnavailableError(RuntimeError):
    """The error raised when a way of running code cannot be used on this machine."""


class BuildError(UnavailableError):
    """The error raised when there is no C compiler, or it fails."""


def c_compiler() -> list[str]:
    """Return the command in CC, or else the first usual one. It is empty if there is none."""
    named = shlex.split(os.environ.get("CC", ""))
    commands = [named] if named else [["cc"], ["gcc"], ["clang"]]
    for program, *flags in commands:
        if shutil.which(program):
            # A build runs in a folder of its own, from which a relative path would lead nowhere.
            is_path = Path(program).name != program
            return [str(Path(program).absolute()) if is_path else program, *flags]
    return []


def _this_processor() -> str:
    """Return the processor's features, which name a build, since machines may share a home folder.

    Where they are unknown, the host's name stands for them.
    """
    with suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as stream:
        first = itertools.takewhile(str.strip, stream)
        if lines := [line for line in first if line.startswith(("flags", "Features"))]:
            return "".join(lines)
    return platform.node()


def private_cache(parent: str | None = None) -> Path | None:
    """Return the folder for compiled code, or None if others could write to it.

    What the folder holds is run, so only this user may write to it. It is the folder `stepsmith`
    in `parent`, or else STEPSMITH_CACHE, or else `stepsmith` among the user's caches.
    """
    with suppress(OSError, RuntimeError):  # the second, if there is no home
        named = None if parent else os.environ.get("STEPSMITH_CACHE")
        usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        folder = Path(named or Path(parent or usual or Path.home() / ".cache", "stepsmith"))
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not named and not _is_private(folder):
            _renew(folder)
        if _is_private(folder):
            return folder.absolute()
    return None


def _is_private(folder: Path) -> bool:
    """Return whether the folder is this user's, and no one else may write to it."""
    if sys.platform == "win32":
        return True
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _renew(folder: Path) -> None:
    """Replace this user's own cache by an empty, private one.

    A cache that was made under `umask 002` is open to the group, so nothing in it can be trusted.
    A folder that holds anything but a cache's entries is left alone.
    """
    is_cache = all(_CACHE_ENTRY.fullmatch(entry.name) for entry in folder.iterdir())
    if is_cache and folder.stat().st_uid == os.getuid() and not folder.is_symlink():
        shutil.rmtree(folder)
        folder.mkdir(0o700, exist_ok=True)


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def cached_build(
    recipe: Sequence[object], suffix: str, make: Callable[[], bytes]
) -> tuple[bytes, Path | None]:
    """Return the bytes that `make` gives, and their file in the cache, or None if they have none.

    `recipe` must determine them. A file is named by its recipe and by its own content, so a damaged
    one is passed over.
    """
    machine = sys.platform, platform.machine(), platform.libc_ver(), _this_processor()
    digests = (
        _short_digest(part if isinstance(part, bytes) else repr(part).encode())
        for part in (*recipe, machine)
    )
    key = _short_digest("".join(digests).encode())
    folder = private_cache()
    candidates = folder.glob(f"{key}-*{suffix}") if folder else ()
    for path in candidates:
        with suppress(OSError):
            data = path.read_bytes()
            if path.stem.endswith(_short_digest(data)):
                return data, path
    data = make()
    if folder:
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as aside:
            # It is written aside and then moved, so that no other process reads half of it.
            path = Path(aside, "build")
            path.write_bytes(data)
            return data, path.replace(folder / f"{key}-{_short_digest(data)}{suffix}")
    return data, None


def _compiler_or_error() -> list[str]:
    """Return the compiler's command, or raise BuildError with the reason why there is none."""
    if command := c_compiler():
        return command
    if named := os.environ.get("CC", "").strip():
        raise BuildError(f"there is no C compiler: CC={named} is not found")
    raise BuildError("there is no C compiler")


def _run_compiler(arguments: Sequence[str], folder: str) -> None:
    """Run the compiler in a folder. If it fails, raise BuildError with its first error."""
    command = _compiler_or_error()
    try:
        done = subprocess.run(
            [*command, *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
            timeout=_LONGEST_BUILD,
        )
    except (subprocess.SubprocessError, OSError) as error:
        raise BuildError(f"{command[0]} failed: {error}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        causes = [line for line in said if "error" in line] or said or [f"status {done.returncode}"]
        raise BuildError(f"{command[0]} failed: {causes[0]}")


def _shared_object(sources: Mapping[str, str], flags: Sequence[str]) -> bytes:
    """Compile and link C files, which are given by their names without an ending."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in sources.items():
            Path(folder, f"{name}.c").write_text(text, encoding="utf-8")
        _run_compiler([*flags, "-fPIC", "-c", *(f"{name}.c" for name in sources)], folder)
        # Linked with -ffast-math, a library would flush subnormals in all of this process.
        linking = ["-fno-fast-math", "-shared", "-o", "code.so"]
        _run_compiler([*linking, *(f"{name}.o" for name in sources), "-lm"], folder)
        return Path(folder, "code.so").read_bytes()


def _loaded_from_bytes(data: bytes) -> ctypes.CDLL:
    """Load a shared object by way of a temporary file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, f"{_short_digest(data)}.so")
        path.write_bytes(data)
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            raise BuildError(f"the compiled code could not be loaded: {error}") from None


def library(sources: Mapping[str, str], flags: Sequence[str]) -> ctypes.CDLL:
    """Build C files with just these flags, and load them. Nothing is kept.

    `sources` has each file's text, by its name without an ending.
    """
    return _loaded_from_bytes(_shared_object(sources, flags))


def cached_library(
    recipe: Sequence[object], source: Callable[[], str], flags: Sequence[str] = ()
) -> tuple[ctypes.CDLL, str]:
    """Load C code that is built for this processor, and return it with a note on the build.

    `source` is called only if the cache has no build of `recipe`, which must determine its text.
    """
    command, flags = _compiler_or_error(), [*_EXPORT_FLAGS, *flags]

    def build() -> bytes:
        sources = {"code": source()}
        try:
            return _shared_object(sources, [*flags, *_FOR_THIS_PROCESSOR])
        except BuildError:  # not every compiler knows those flags
            return _shared_object(sources, flags)

    data, path = cached_build([*recipe, command, flags], ".so", build)
    if path:
        with suppress(OSError):  # a home folder may forbid running code
            return ctypes.CDLL(str(path)), f"built by {command[0]}, kept as {path}"
    return _loaded_from_bytes(data), f"built by {command[0]}, with no usable cache"
