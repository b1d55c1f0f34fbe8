"""A study: validated settings, and the runs drawn from its problems."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError
from stepsmith._files.documents import Source
from stepsmith._problems.family import Family, Run
from stepsmith._problems.sandbox import Sandbox
from stepsmith._problems.user_code import PythonInstance, UserFunction
from stepsmith._settings.fields import validate
from stepsmith._settings.problems import SPLITS
from stepsmith._settings.schema import PythonMetric, Settings, overlay


class Study:
    """A family of problems, with the settings for searching it.

    `load_study` makes one, and `tune` and `search` take it.

    Attributes:
        name: the file's name without its suffix, or `study` for one made from a dict.
        path: the file. The paths in a study are relative to its folder.
        settings: every setting, checked and with its default filled in. They cannot be changed.
    """

    def __init__(self, settings: Settings, path: Path, source: Source | None = None) -> None:
        self.settings = settings
        self.path = path
        self.name = path.stem
        self.source = source or Source(str(path))
        self.sandbox = Sandbox()
        self._runs: dict[str, list[Run]] = {}
        # Two caches for the goal's use. Copies that score alike share the first, which is by
        # split, and copies with the same problems share the second.
        self.compiled: dict[str, Any] = {}
        self.kept: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<Study {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.settings, self.path, self.source)

    @cached_property
    def families(self) -> list[Family]:
        """Each of the study's problems, read and checked."""
        return [
            Family(self.settings, i, self.path.parent, self.source)
            for i in range(len(self.settings.problems))
        ]

    @cached_property
    def metric_function(self) -> UserFunction | None:
        """The user's own metric, if the study has one."""
        if not isinstance(self.settings.metric, PythonMetric):
            return None
        try:
            return UserFunction(self.settings.metric.python, self.path.parent)
        except StudyError as error:
            raise self.source.error(["metric", "python"], error) from None

    @property
    def has_user_code(self) -> bool:
        """Whether a problem or the metric is a Python function."""
        return self.settings.measure.is_users or any(p.python for p in self.settings.problems)

    @property
    def counts_calls(self) -> bool:
        """Whether every call of the problems comes out of a budget, so that checks make none."""
        return bool(getattr(self.settings.goal, "counts_calls", False))

    @property
    def timeout(self) -> float:
        """The seconds that one run through the user's code may take."""
        return self.settings.timeout

    @property
    def user_functions(self) -> list[UserFunction]:
        """The Python functions that the problems and the metric name."""
        runs = [run for split in SPLITS for run in self.runs(split)]
        return functions_called(runs, self.metric_function)

    @property
    def files(self) -> list[Path]:
        """The data and Python files that scores depend on."""
        metric = self.metric_function.files if self.metric_function else []
        return [*metric, *(path for family in self.families for path in family.files)]

    def runs(self, split: str = "tune") -> list[Run]:
        """Return the runs of `tune`, `select` or `test`. Each is an instance with one start."""
        if split not in self._runs:
            self._runs[split] = [run for family in self.families for run in family.runs(split)]
        return self._runs[split]

    def changed(self, **changes: Any) -> "Study":
        """Return a copy with some settings, or some keys of a section, replaced.

        For example, `study.changed(steps=10, search={"iterations": 100})`.
        """
        merged = overlay(self.settings.model_dump(exclude_unset=True), changes)
        read_goal = type(self.settings.goal).model_validate
        settings = validate(Settings, merged, Source(self.source.name), read_goal)
        copy = Study(settings, self.path, self.source)
        if changes.keys().isdisjoint({"problems", "task", "instances"}):
            copy.families = self.families
            copy._runs = self._runs
            copy.sandbox = self.sandbox
        if changes.keys().isdisjoint({"problems", "task"}):
            copy.kept = self.kept
        if changes.keys() <= {"tuner", "search", "grammar"}:
            copy.compiled = self.compiled
        return copy


def functions_called(runs: Iterable[Run], metric: UserFunction | None) -> list[UserFunction]:
    """Return the users' functions that these runs and this metric call, each once."""
    found = [run.instance.function for run in runs if isinstance(run.instance, PythonInstance)]
    return [function for function in dict.fromkeys([*found, metric]) if function]
