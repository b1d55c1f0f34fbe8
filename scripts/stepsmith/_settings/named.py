"""The base class of tasks, metrics and aggregates, which a study chooses by name."""

from dataclasses import dataclass
from typing import Any

_ENTRIES: dict[tuple[type, str], "Named"] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Named:
    """An entry of a table, of which there is one object for each name.

    It prints as its name. It pickles as its name too, so that `is` still works in another process.
    """

    name: str

    def __post_init__(self) -> None:
        _ENTRIES.setdefault((type(self), self.name), self)  # a copy never takes its place

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _entry, (type(self), self.name)


def _entry(kind: type, name: str) -> Named:
    """Return this process's entry of that class and name, for pickle."""
    return _ENTRIES[kind, name]
