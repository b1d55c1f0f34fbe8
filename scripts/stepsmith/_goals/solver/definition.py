"""The solver goal's settings, and its defaults for the rest of a study."""

from typing import Annotated, Any, ClassVar

from stepsmith import _limits
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.solver.algorithm.forms import GRAMMAR
from stepsmith._settings.fields import Count, Positive, at_most
from stepsmith._settings.schema import Given, Goal, Settings
from stepsmith._settings.tasks import Task


class SolverGoal(Goal):
    """The goal of reaching the tolerance in the fewest calls of the function."""

    # A solve that needs more has failed.
    max_calls: Annotated[Count, at_most(_limits.SOLVER_CALLS)] = 2000
    # Scales the calls that each stage of the study may spend.
    effort: Annotated[Positive, at_most(_limits.SOLVER_EFFORT)] = 1.0
    # The most calls of the function that the whole study may make. None picks an ample budget.
    budget: Count | None = None

    ignores: ClassVar[tuple[str, ...]] = (
        *Goal.ignores,
        *("steps", "metric", "aggregate", "first_step", "bounds", "baselines", "tuner.samples"),
    )

    def defaults(self, given: Given) -> dict[str, Any]:
        """Return the settings that a solver study gets unless it gives its own."""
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
        """Whether the calls are capped, so that not even a check may call the function unasked."""
        return self.budget is not None

    def grammar(self, settings: Settings) -> Grammar:
        """Return the grammar of solvers, which no setting changes."""
        return GRAMMAR


def goal_of(settings: Settings) -> SolverGoal:
    """Return the study's goal, which must be a solver."""
    assert isinstance(settings.goal, SolverGoal)
    return settings.goal


def task_words(task: Task) -> tuple[str, str]:
    """Return the words for what a user's function returns, and for what must meet `tolerance`."""
    if task.has_objective:
        return "(objective, gradient)", "the gradient"
    if task.returns_point:
        return "G(x)", "G(x) - x"
    return "the residual", "the residual"


GOAL = SolverGoal
