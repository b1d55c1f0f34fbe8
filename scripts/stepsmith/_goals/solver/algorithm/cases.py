"""How a solver study names its runs, and how it draws runs beyond the study's ranges.

A run is one instance of a problem with one start. A `Case` names a run by its split and its index
in that split, so it is cheap to store and to send to a worker. Beside the study's own splits there
is `WIDE_TEST`, whose ranges are twice as wide. It shows what a solver does where it was not fitted.
"""

import itertools
import weakref
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._problems.family import Family, Run
from stepsmith._problems.instances import Instance
from stepsmith._problems.study import Study
from stepsmith._settings.problems import Distribution

WIDE_TEST = "wide test"

Case = tuple[str, int]
_wide_runs: weakref.WeakKeyDictionary[Study, list[Run]] = weakref.WeakKeyDictionary()


def runs_of(study: Study, split: str) -> list[Run]:
    """Return the runs of one of the study's splits, or of `WIDE_TEST`."""
    if split != WIDE_TEST:
        return study.runs(split)
    if study not in _wide_runs:
        families = [WideFamily(family) for family in study.families]
        _wide_runs[study] = [run for family in families for run in family.runs("test")]
    return _wide_runs[study]


def run_at(study: Study, case: Case) -> Run:
    """Return the run that a case names."""
    split, index = case
    return runs_of(study, split)[index]


def cases_of(study: Study, split: str) -> list[Case]:
    """Return all cases of a split, with the study's problems taking turns.

    A budget may end the list early. In this order, that leaves no problem out.
    """
    runs = runs_of(study, split)
    by_problem = itertools.groupby(range(len(runs)), lambda index: runs[index].problem)
    turns = itertools.zip_longest(*[list(indices) for _, indices in by_problem])
    return [(split, index) for turn in turns for index in turn if index is not None]


def _doubled(given: object) -> object:
    """Return a distribution twice as wide about the same centre, and anything else unchanged."""
    if not isinstance(given, Distribution):
        return given
    if given.uniform:
        low, high = given.uniform
        return Distribution(uniform=(low - (high - low) / 2, high + (high - low) / 2))
    if given.log_uniform:
        low, high = given.log_uniform
        return Distribution(log_uniform=(low / (high / low) ** 0.5, high * (high / low) ** 0.5))
    if given.normal:
        mean, deviation = given.normal
        return Distribution(normal=(mean, 2 * deviation))
    return given


class WideFamily(Family):
    """A family whose parameters, table columns and random starts have ranges twice as wide."""

    def __init__(self, family: Family) -> None:
        vars(self).update(vars(family))
        parameters = {name: _doubled(each) for name, each in family.problem.parameters.items()}
        changes = {"parameters": parameters, "starts": _doubled(family.problem.starts)}
        self.problem = family.problem.model_copy(update=changes)
        if family.table is not None:
            centre = (family.table.min(axis=0) + family.table.max(axis=0)) / 2
            self.table = 2 * family.table - centre
        self.is_wider = self.problem != family.problem or family.table is not None

    def runs(self, split: str) -> list[Run]:
        """Return the runs that have a finite start, or none if the family has no range to widen."""
        if not self.is_wider:
            return []
        return [run for run in self._draw_split(split) if np.isfinite(run.start).all()]

    def _draw(self, *which: Any) -> list[Run]:
        """Return the runs of one instance, or none if it breaks the problem's `valid` setting."""
        try:
            return super()._draw(*which)
        except StudyError:
            return []

    def _check_start(self, instance: Instance, start: np.ndarray, name: str) -> None:
        """Accept any start, since outside the ranges the function may fail even there."""
