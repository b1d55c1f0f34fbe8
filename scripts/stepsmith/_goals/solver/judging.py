"""The judge of solvers, with a budget or without."""

from typing import Any

from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.evidence.judging import BudgetedJudge
from stepsmith._goals.solver.evidence.testing import SolverJudge
from stepsmith._judging.judge import Judge
from stepsmith._search.space import Space


def _judge(space: Space, *more: Any) -> Judge:
    return (BudgetedJudge if goal_of(space.settings).budget else SolverJudge)(space, *more)


JUDGE = _judge
