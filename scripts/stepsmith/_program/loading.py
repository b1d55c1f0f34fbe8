"""Running an exported Python module from its text, with no file."""

import symtable
from functools import lru_cache
from typing import Any


def executed(source: str) -> dict[str, Any]:
    """Run a module's text, and return the names that it defines."""
    names: dict[str, Any] = {"__name__": "stepsmith_export"}
    exec(compile(source, "<export>", "exec"), names)
    return names


@lru_cache(maxsize=16)
def loaded(source: str, name: str) -> Any:
    """Return one function of a module's text. It pickles together with that text."""
    function = executed(source)[name]
    function._recipe = loaded, (source, name)
    return function


@lru_cache(maxsize=8)
def global_names(source: str) -> frozenset[str]:
    """Return every name that a module's text defines or looks up globally, built-in ones too."""
    names: set[str] = set()
    waiting = [symtable.symtable(source, "module", "exec")]
    while waiting:
        scope = waiting.pop()
        names.update(each.get_name() for each in scope.get_symbols() if each.is_global())
        waiting += scope.get_children()
    return frozenset(names)
