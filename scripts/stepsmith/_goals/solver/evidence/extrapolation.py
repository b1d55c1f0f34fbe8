"""A family beyond its ranges, to see what a solver does where it was not fitted."""

from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._problems.family import Family, Run
from stepsmith._problems.instances import Instance
from stepsmith._settings.problems import Distribution


def _doubled(given: object) -> object:
    """Twice as wide, about the same centre."""
    if not isinstance(given, Distribution):
        return given
    if given.uniform:
        low, high = given.uniform
        return Distribution(uniform=(low - (high - low) / 2, high + (high - low) / 2))
    if given.log_uniform:
        low, high = given.log_uniform
        return Distribution(log_uniform=(low / (high / low) ** 0.5, high * (high / low) ** 0.5))
    return Distribution(normal=(given.normal[0], 2 * given.normal[1])) if given.normal else given


class WideFamily(Family):
    """The ranges of the parameters, of a table's columns and of random starts are doubled."""

    def __init__(self, family: Family) -> None:
        vars(self).update(vars(family))
        parameters = {name: _doubled(each) for name, each in family.problem.parameters.items()}
        changes = {"parameters": parameters, "starts": _doubled(family.problem.starts)}
        self.problem = family.problem.model_copy(update=changes)
        if family.table is not None:
            self.table = (
                2 * family.table - (family.table.min(axis=0) + family.table.max(axis=0)) / 2
            )
        self.is_wider = self.problem != family.problem or family.table is not None

    def runs(self, split: str) -> list[Run]:
        runs = self._draw_split(split) if self.is_wider else []
        return [run for run in runs if np.isfinite(run.start).all()]

    def _draw(self, *which: Any) -> list[Run]:
        """A row of the widened table may not be `valid`."""
        try:
            return super()._draw(*which)
        except StudyError:
            return []

    def _check_start(self, instance: Instance, start: np.ndarray, name: str) -> None:
        """Out here the function may fail, even at the start."""
