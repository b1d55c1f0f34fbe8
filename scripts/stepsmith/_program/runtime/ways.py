"""Picking how exported Python runs, at its first use."""

import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stepsmith._program.runtime.building import UnavailableError
from stepsmith._program.runtime.pickling import is_importable, recipe_by_path

WAYS = ("compiler", "numba", "numpy")
_BUILDING = [threading.RLock()]
if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not live on in a child
    os.register_at_fork(after_in_child=lambda: _BUILDING.insert(0, threading.RLock()))


class _Chosen(NamedTuple):
    way: str
    why: str
    made: Any


class Compiling:
    """A function of the module whose names are `module`. A subclass makes each way."""

    def __init__(self, name: str, module: Mapping[str, Any]) -> None:
        self._name, self._module = name, module
        self._chosen: _Chosen | None = None
        # How to load it in another process, if no import finds it.
        self._recipe = recipe_by_path(module, name)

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
        is_found = is_importable(self._module) and self._module.get(self._name) is self
        return self._name if is_found or not self._recipe else self._recipe
