"""A study: validated settings, and the runs drawn from its problems."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from stepsmith._algorithm.rules import Rule
from stepsmith._errors import StudyError
from stepsmith._files.documents import Source, read_yaml
from stepsmith._problems.family import Family, Run
from stepsmith._problems.sandbox import Sandbox
from stepsmith._problems.sizes import check_sizes
from stepsmith._problems.testbed import Testbed
from stepsmith._problems.user_code import UserFunction
from stepsmith._settings.fields import validate
from stepsmith._settings.layers import layered_settings
from stepsmith._settings.problems import SPLITS
from stepsmith._settings.schema import PythonMetric, Settings, overlay


class Study:
    """A family of problems with the settings for searching it. `load_study` makes one."""

    def __init__(self, settings: Settings, path: Path, source: Source | None = None) -> None:
        self.settings, self.path, self.name = settings, path, path.stem
        self.source = source or Source(str(path))
        self.sandbox = Sandbox()
        self._runs: dict[str, list[Run]] = {}
        self._testbeds: dict[str, Testbed] = {}

    def __repr__(self) -> str:
        return f"<Study {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.settings, self.path, self.source)

    @cached_property
    def families(self) -> list[Family]:
        return [
            Family(self.settings, i, self.path.parent, self.source)
            for i in range(len(self.settings.problems))
        ]

    @cached_property
    def metric_function(self) -> UserFunction | None:
        if not isinstance(self.settings.metric, PythonMetric):
            return None
        try:
            return UserFunction(self.settings.metric.python, self.path.parent)
        except StudyError as error:
            raise self.source.error(["metric", "python"], error) from None

    @property
    def has_user_code(self) -> bool:
        return self.settings.measure.is_users or any(p.python for p in self.settings.problems)

    @property
    def timeout(self) -> float:
        return self.settings.timeout

    @property
    def user_functions(self) -> list[UserFunction]:
        return [function for split in SPLITS for function in self.testbed(split).user_functions]

    @property
    def files(self) -> list[Path]:
        """The data and Python files that scores depend on."""
        metric = self.metric_function.files if self.metric_function else []
        return [*metric, *(path for family in self.families for path in family.files)]

    def runs(self, split: str = "tune") -> list[Run]:
        if split not in self._runs:
            self._runs[split] = [run for family in self.families for run in family.runs(split)]
        return self._runs[split]

    def testbed(self, split: str = "tune") -> Testbed:
        if split not in self._testbeds:
            settings = self.settings
            self._testbeds[split] = Testbed(
                runs=tuple(self.runs(split)),
                steps=settings.steps,
                metric=settings.measure,
                aggregate=settings.aggregate,
                bounds=settings.bounds.x,
                tolerance=settings.tolerance,
                first_step=settings.first_step,
                timeout=settings.timeout,
                metric_function=self.metric_function,
                sandbox=self.sandbox,
            )
        return self._testbeds[split]

    def rule(self, text: str) -> Rule:
        return Rule.parse(text, self.settings.task, self.settings.steps)

    def changed(self, **changes: Any) -> "Study":
        """A copy with some settings, or some keys of a section, replaced."""
        merged = overlay(self.settings.model_dump(exclude_unset=True), changes)
        copy = Study(validate(Settings, merged, Source(self.source.name)), self.path, self.source)
        if changes.keys().isdisjoint({"problems", "task", "instances"}):
            copy.families, copy._runs, copy.sandbox = self.families, self._runs, self.sandbox
        if changes.keys() <= {"tuner", "search", "grammar"}:  # and what was compiled for them
            copy._testbeds = self._testbeds
        return copy


def read_study(
    study: str | os.PathLike[str] | Mapping[str, Any], config: Mapping[str, Any] | None = None
) -> Study:
    """Read and check everything that needs no user's code to run."""
    if isinstance(study, Mapping):  # its files are found from the working directory
        return _checked(study, Path("study"), Source("the study"), config or {})
    written, source = read_yaml(Path(study))
    return _checked(written, Path(study), source, config or {})


def _checked(
    written: Mapping[str, Any], path: Path, source: Source, config: Mapping[str, Any]
) -> Study:
    study = Study(layered_settings(written, source, config), path.absolute(), source)
    names = [family.name for family in study.families]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise source.error(["problems", index, "name"], "another problem has this name")
    check_sizes(study.settings, study.families, source)
    for split in SPLITS:
        study.runs(split)
    if not study.runs("tune"):
        raise source.error(["problems"], "every problem is held out, so none is left to tune on")
    _ = study.files
    return study
