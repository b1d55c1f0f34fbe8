"""Finding a study's goal and its stages by name.

A goal is a package beside this file, and a stage is one of its modules. Nothing imports them by a
fixed name, so a job loads only its own stage of its own goal.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stepsmith._errors import quote, suggest
from stepsmith._settings.fields import refuse
from stepsmith._settings.schema import DEFAULT_KIND, Goal, Settings

if TYPE_CHECKING:
    from stepsmith._judging.judge import Histories, Judge, Record
    from stepsmith._problems.study import Study
    from stepsmith._search.space import Space

GOALS = Path(__file__).parent


def goal_kinds() -> list[str]:
    """Return the values that `goal.kind` may have."""
    return sorted(path.parent.name for path in GOALS.glob("*/definition.py"))


def goal_class(kind: str) -> type[Goal]:
    """Return the class whose fields are the options of the goal `kind`."""
    return importlib.import_module(f"stepsmith._goals.{kind}.definition").GOAL


def read_goal(given: Any) -> Goal:
    """Return the `Goal` for the setting `goal`: a name, or `kind` with that goal's options."""
    options = given if isinstance(given, Mapping) else {"kind": given}
    named = (value for key, value in options.items() if str(key).lower() == "kind")
    kind = str(next(named, None) or DEFAULT_KIND).strip().lower()
    if kind not in goal_kinds():
        raise refuse("kind", f"unknown value {quote(kind)}; {suggest(kind, goal_kinds())}")
    return goal_class(kind).model_validate(options)


def settings_of(dump: Mapping[str, Any]) -> Settings:
    """Return the settings from the plain data that a job is given."""
    return Settings.model_validate(dump, context=read_goal)


def stage(settings: Settings, name: str) -> Any:
    """Return the module `name`, such as `publishing`, of the study's goal."""
    return importlib.import_module(f"{__package__}.{settings.goal.kind}.{name}")


def space_of(study: Study) -> Space:
    """Return the study's search space, which knows its goal's forms and how to tune one."""
    return stage(study.settings, "searching").SPACE(study)


def judge_of(
    space: Space,
    threads: int = 1,
    histories: Histories | None = None,
    opponents: Record | None = None,
) -> Judge:
    """Return the goal's judge, which chooses the winner and tests it against the opponents.

    `histories` holds the evaluations of each search. `opponents` is their stored record, if an
    earlier job has tuned them.
    """
    return stage(space.settings, "judging").JUDGE(space, threads, histories, opponents)
