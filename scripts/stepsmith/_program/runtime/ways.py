"""Picking how exported Python runs, at its first use.

A *way* is one of three: through the system's C compiler, through the LLVM that Numba brings, or in
NumPy. The first that works is taken, unless the user forces one.
"""

import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stepsmith._program.runtime.building import UnavailableError
from stepsmith._program.runtime.pickling import is_importable, recipe_by_path

WAYS = ("compiler", "numba", "numpy")
_BUILDING = threading.RLock()


def _renew_building_lock() -> None:
    """Replace the lock in a forked child, where the thread that held it does not live on."""
    global _BUILDING  # noqa: PLW0603
    _BUILDING = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_building_lock)


class _Chosen(NamedTuple):
    """A way, the reasons for it, and what the subclass has made to run in it."""

    way: str
    why: str
    made: Any


class Compiling:
    """An exported function that compiles itself. A subclass says how each way is made.

    `module` holds the names of the module that defines it, for pickling.
    """

    def __init__(self, name: str, module: Mapping[str, Any]) -> None:
        self._name = name
        self._module = module
        self._chosen: _Chosen | None = None
        # How to load it in another process, if no import finds it.
        self._recipe = recipe_by_path(module, name)

    def _made(self, way: str) -> tuple[Any, str]:
        """Return what runs in this way, and a note on it. Raise an error if it cannot be made."""
        raise NotImplementedError

    @property
    def way(self) -> str:
        """The way in which it runs: "compiler", "numba" or "numpy"."""
        return self._choice().way

    @property
    def why(self) -> str:
        """The reasons that kept it from each earlier way, and the place of its build."""
        return self._choice().why

    def use(self, way: str | None) -> None:
        """Run this way from now on, or raise RuntimeError. None is the first way that works."""
        with _BUILDING:
            self._chosen = self._first_of(WAYS, []) if way is None else self._forced(way, "use()")

    def _forced(self, way: str, source: str) -> _Chosen:
        """Return the way that the user has asked for through `source`."""
        if way not in WAYS:
            raise ValueError(f"{source}: the way must be one of {', '.join(WAYS)}, not {way!r}")
        return self._first_of([way], [f"chosen by {source}"])

    def _choice(self) -> _Chosen:
        """Return the chosen way, which is made at the first call."""
        with _BUILDING:
            if not self._chosen:
                way = os.environ.get("STEPSMITH_WAY")
                if way:
                    self._chosen = self._forced(way, "STEPSMITH_WAY")
                else:
                    self._chosen = self._first_of(WAYS, [])
            return self._chosen

    def _first_of(self, ways: Sequence[str], notes: list[str]) -> _Chosen:
        """Return the first of these ways that can be made. `notes` begin its reasons."""
        for way in ways:
            try:
                made, note = self._made(way)
                return _Chosen(way, "; ".join([*notes, f"{way}: {note}"]), made)
            except Exception as error:  # whatever a toolchain does, the next way may work
                cause = error if isinstance(error, UnavailableError) else repr(error)
                notes = [*notes, f"{way}: {cause}"]
        raise UnavailableError(f"{self._name} cannot be compiled ({'; '.join(notes)})")

    def __reduce__(self) -> str | tuple[Any, ...]:
        is_found = is_importable(self._module) and self._module.get(self._name) is self
        return self._name if is_found or not self._recipe else self._recipe
