"""Solvers as forms to search: on the function itself, or under a budget on a model of it."""

from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.tuning.searching import BudgetedSpace
from stepsmith._goals.solver.tuning.space import SolverSpace
from stepsmith._problems.study import Study


def _space(study: Study) -> SolverSpace:
    return (BudgetedSpace if goal_of(study.settings).budget else SolverSpace)(study)


SPACE = _space
