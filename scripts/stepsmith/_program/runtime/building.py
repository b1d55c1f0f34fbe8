"""Building C on the user's machine, and keeping builds in the user's cache."""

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
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

# These follow any flags in CC. With no fused operation, the bits are those of the measured C.
_C_FLAGS = "-O3 -fno-fast-math -fno-math-errno -ffp-contract=off -fvisibility=hidden -shared -fPIC"
_LONGEST_BUILD = 300  # seconds
_CACHE_ENTRY = re.compile(r"[0-9a-f]{16}|[0-9a-f]{24}-[0-9a-f]{24}\.\w+")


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
    """What `make` gives, and its file if it could be kept. A file is named by its recipe and by
    its own content, so a damaged one is passed over."""
    machine = sys.platform, platform.machine(), platform.libc_ver(), _this_processor()
    parts = (
        each if isinstance(each, bytes) else repr(each).encode() for each in (*recipe, machine)
    )
    key, folder = _short_digest("".join(map(_short_digest, parts)).encode()), private_cache()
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
