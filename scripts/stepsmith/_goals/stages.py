"""The stages of a study's goal, found by name."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stepsmith._judging.judge import Judge, Record
    from stepsmith._problems.study import Study
    from stepsmith._search.records import History
    from stepsmith._search.space import Space
    from stepsmith._settings.schema import Settings


def stage(settings: Settings, name: str) -> Any:
    return importlib.import_module(f"{__package__}.{settings.goal.kind}.{name}")


def space_of(study: Study) -> Space:
    return stage(study.settings, "searching").SPACE(study)


def judge_of(
    space: Space,
    threads: int = 1,
    histories: Mapping[int, History] | None = None,
    opponents: Record | None = None,
) -> Judge:
    return stage(space.settings, "judging").JUDGE(space, threads, histories, opponents)
