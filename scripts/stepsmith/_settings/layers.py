"""Merging a study's settings from their layers.

From the lowest, they are the schema's defaults, the goal's, config.yaml's, the study's own, and the
configuration's `override`.
"""

import logging
from collections.abc import Callable, Collection, Mapping
from typing import Any

from stepsmith._files.documents import Source
from stepsmith._settings.fields import validate
from stepsmith._settings.schema import Defaults, Given, Goal, Settings, overlay

OVERRIDE = "override"  # the section of the configuration that wins over the studies
_LOG = logging.getLogger("stepsmith")


def layered_settings(
    study_name: str,
    written: Mapping[str, Any],
    source: Source,
    chosen: Mapping[str, Any],
    read_goal: Callable[[Any], Goal],
    formerly: bool = False,
) -> Settings:
    """Return the study's `written` settings, over the `chosen` defaults, over its goal's.

    `chosen` may hold an `override` too, which wins over them all. `read_goal` makes a `Goal` of the
    setting `goal`. With `formerly`, the goal's defaults are those of its earlier release.
    """
    # This also spells the keys as the other layers do.
    given = validate(Given, written, source, read_goal)
    own = entries(given.model_dump(exclude_unset=True))
    goal = given.goal
    for key in goal.ignores:
        if any(is_within(name, [key]) for name in own):
            cause = f"ignored, since the goal is a {goal.kind}"
            _LOG.warning("%s", source.error(key.split("."), cause))
    overriding = override_entries(chosen, study_name)
    merged = overlay(goal.defaults(given), goal.former_defaults if formerly else {})
    for name, value in (default_entries(chosen) | own | overriding).items():
        if not is_within(name, goal.ignores):
            merged = overlay(merged, from_entries({name: value}))
    return validate(Settings, merged, source, read_goal)


def default_entries(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `entries` of the configuration that give way to a study's own."""
    return entries({name: value for name, value in chosen.items() if name != OVERRIDE})


def override_entries(chosen: Mapping[str, Any], study_name: str) -> dict[str, Any]:
    """Return the `entries` of the configuration that win over those of this study."""
    override = dict(chosen.get(OVERRIDE, {}))
    named = override.pop("studies", None)
    return entries(override) if named is None or study_name in named else {}


def chosen_defaults(config: Mapping[str, Any], typed: Collection[str] = ()) -> dict[str, Any]:
    """Return the settings of the configuration that the user chose.

    config.yaml lists every default, so only what differs there is a choice. The settings that are
    named in `typed` were given on the command line, and are choices whatever their values.
    """
    built_in = entries(Defaults().model_dump())
    return from_entries(
        {
            name: value
            for name, value in entries(config).items()
            if name in typed or (name, value) not in built_in.items()
        }
    )


def entries(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return each setting by its name, with a section's keys named `section.key`."""
    found: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            found |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            found[name] = value
    return found


def from_entries(named: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings in their sections again, which undoes `entries`."""
    settings: dict[str, Any] = {}
    for name, value in named.items():
        section, _, key = name.partition(".")
        settings = overlay(settings, {section: {key: value} if key else value})
    return settings


def is_within(name: str, keys: Collection[str]) -> bool:
    """Return whether the setting `name` is one of `keys`, or lies in one of those sections."""
    return any(f"{name}.".startswith(f"{key}.") for key in keys)
