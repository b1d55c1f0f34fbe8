"""Pickling the functions of a file that was loaded by its path, so that process pools take them."""

import functools
import importlib.machinery
import operator
import os
import runpy
import sys
from collections.abc import Mapping
from typing import Any


class _Rerun:
    """An object that unpickles as the names that a file defines, by running that file."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return runpy.run_path, (self.path,)


def recipe_by_path(module: Mapping[str, Any], name: str) -> tuple[Any, ...] | None:
    """Return how pickle gets `name` from the module's file, or None if it has no file."""
    if not (path := module.get("__file__")):
        return None
    return operator.getitem, (_Rerun(os.path.abspath(path)), name)  # noqa: PTH100


def is_importable(module: Mapping[str, Any]) -> bool:
    """Tell whether a new process would find the module with these names by importing it."""
    name = module.get("__name__", "")
    if getattr(sys.modules.get(name), "__dict__", None) is not module:
        return False
    if name in ("__main__", "__mp_main__"):
        return True
    folders = getattr(sys.modules.get(name.rpartition(".")[0]), "__path__", None)
    found = importlib.machinery.PathFinder.find_spec(name, folders)
    return found is not None and found.origin == module.get("__file__")


class _LoadedByPath:
    """A function that pickles as its file's path and its name."""

    def __init__(self, function: Any, recipe: tuple[Any, ...]) -> None:
        self.__wrapped__, self._recipe = function, recipe
        functools.update_wrapper(self, function, updated=())

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def make_picklable(module: dict[str, Any], *names: str) -> None:
    """Wrap these functions of a module, unless pickle can find them by importing it."""
    if is_importable(module):
        return
    for name in names:
        if recipe := recipe_by_path(module, name):
            module[name] = _LoadedByPath(module[name], recipe)
