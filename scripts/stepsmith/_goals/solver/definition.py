"""The solver goal's settings."""

from typing import Annotated, Any, ClassVar

from stepsmith import _limits
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.solver.algorithm.forms import GRAMMAR
from stepsmith._settings.fields import Count, Positive, at_most
from stepsmith._settings.schema import Given, Goal, Settings
from stepsmith._settings.tasks import Task


class SolverGoal(Goal):
    # A solve that needs more has failed.
    max_calls: Annotated[Count, at_most(_limits.SOLVER_CALLS)] = 2000
    # Scales the calls that each stage of the study may spend.
    effort: Annotated[Positive, at_most(_limits.SOLVER_EFFORT)] = 1.0
    # The most calls of the function that the whole study may make.
    budget: Count | None = None

    ignores: ClassVar[tuple[str, ...]] = (
        *Goal.ignores,
        *("steps", "metric", "aggregate", "first_step", "bounds", "baselines", "tuner.samples"),
    )

    def defaults(self, given: Given) -> dict[str, Any]:
        return {
            "tolerance": 1e-6 if given.task.has_objective else 1e-8,
            "bounds": {"x": (-1e300, 1e300)},
            "instances": {"tune": 160, "select": 40, "test": 120},
            "vae": {"trees": 1000, "train": 800, "hidden": [64], "latent": 8, "iterations": 300},
            "search": {
                "guesses": ["classical"],
                "initial": 10,
                "iterations": 14,
                "batch": 2,
                "shards": 1,
            },
            "minlp": {"solvers": []},
        }

    @property
    def counts_calls(self) -> bool:
        return self.budget is not None

    def grammar(self, settings: Settings) -> Grammar:
        return GRAMMAR


def goal_of(settings: Settings) -> SolverGoal:
    assert isinstance(settings.goal, SolverGoal)
    return settings.goal


def task_words(task: Task) -> tuple[str, str]:
    """What a user's function returns, and what must meet the tolerance."""
    if task.has_objective:
        return "(objective, gradient)", "the gradient"
    return ("G(x)", "G(x) - x") if task.returns_point else ("the residual", "the residual")


GOAL = SolverGoal
