"""The `goal` section. Each goal brings its own keys, so the schema finds them by its name."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from stepsmith._errors import quote, suggest
from stepsmith._settings.fields import Section, Word, refuse

if TYPE_CHECKING:
    from stepsmith._expressions.trees import Grammar
    from stepsmith._settings.schema import Given, Settings

GOALS = Path(__file__).parents[1] / "_goals"
DEFAULT_KIND = "rule"


class Goal(Section):
    """A subclass adds its options as fields."""

    kind: Annotated[str, Word] = DEFAULT_KIND

    # Settings, or keys of a section, that mean nothing to this goal and keep its defaults.
    ignores: ClassVar[tuple[str, ...]] = ("grammar", "minlp", "tuner.method")

    def defaults(self, given: Given) -> dict[str, Any]:
        """Settings that suit this goal. The study, and edits to config.yaml, win over them."""
        return {}

    def grammar(self, settings: Settings) -> Grammar:
        """The trees to search. Studies with equal grammars and `vae` settings share a VAE."""
        raise NotImplementedError

    def check(self, settings: Settings) -> None:
        """Raise `refuse(key, cause)` for settings that this goal cannot work with."""


def goal_kinds() -> list[str]:
    return sorted(path.parent.name for path in GOALS.glob("*/definition.py"))


def read_goal(given: Any) -> Goal:
    """From a goal's name, or from `kind` and that goal's options."""
    if isinstance(given, Goal):
        return given
    options = given if isinstance(given, Mapping) else {"kind": given}
    named = (value for key, value in options.items() if str(key).lower() == "kind")
    kind = str(next(named, None) or DEFAULT_KIND).strip().lower()
    if kind not in goal_kinds():
        raise refuse("kind", f"unknown value {quote(kind)}; {suggest(kind, goal_kinds())}")
    goal: type[Goal] = importlib.import_module(f"stepsmith._goals.{kind}.definition").GOAL
    return goal.model_validate(options)
