"""The kernel goal's settings."""

from typing import Annotated, Any, ClassVar

from stepsmith._expressions.trees import Grammar
from stepsmith._goals.kernel.forms import ARITIES, OPERANDS
from stepsmith._settings.fields import NonNegative, Positive, Word, one_of, refuse
from stepsmith._settings.goals import Goal
from stepsmith._settings.problems import Distribution
from stepsmith._settings.schema import Given, Settings

MOST_PARAMETERS = 4
_DEPTH = 4
_LOOSEST_RELATIVE = 0.1


class KernelGoal(Goal):
    """`proof_effort` is work that takes about so many seconds. `arguments` holds the parameters'
    order, which a mapping loses on its way to a job and into a result's key."""

    max_error: Positive = 1e-8
    error: Annotated[str, one_of("relative", "absolute"), Word] = "relative"
    proof_effort: NonNegative = 60.0
    arguments: list[str] | None = None

    ignores: ClassVar[tuple[str, ...]] = (
        *Goal.ignores,
        *("steps", "metric", "aggregate", "tolerance", "first_step", "baselines"),
    )

    def defaults(self, given: Given) -> dict[str, Any]:
        return {
            "task": "root",
            "goal": {"arguments": list(given.problems[0].parameters)},
            "bounds": {"x": [-1e300, 1e300]},
            "grammar": {"max_size": 13},
            "minlp": {"solvers": []},
            "search": {
                "guesses": ["classical"],
                "initial": 18,
                "iterations": 60,
                "batch": 4,
                "block": 60,
                "shards": 1,
            },
            "vae": {"hidden": [128], "latent": 24, "iterations": 800, "batch": 128},
        }

    def grammar(self, settings: Settings) -> Grammar:
        return Grammar(_DEPTH, tuple(ARITIES), OPERANDS, tuple(ARITIES.values()))

    def check(self, settings: Settings) -> None:
        if self.error == "relative" and self.max_error > _LOOSEST_RELATIVE:
            raise refuse("goal.max_error", f"a relative error may be {_LOOSEST_RELATIVE} at most")
        if len(settings.problems) > 1:
            raise refuse("problems", "a kernel solves one problem; give each its own study")
        (problem,) = settings.problems
        if len(problem.equations or ()) != 1:
            raise refuse("problems.0", "a kernel needs `equations`, with one equation")
        if problem.parameter_table:
            raise refuse("problems.0.parameter_table", "a kernel needs a range for each parameter")
        if not isinstance(problem.starts, list) or len(problem.starts) != 1:
            raise refuse("problems.0.starts", "a kernel needs one start, which picks the root")
        if self.arguments is not None and sorted(self.arguments) != sorted(problem.parameters):
            raise refuse("goal.arguments", "name each of the problem's parameters once")
        ranged = 0
        for name, given in problem.parameters.items():
            if isinstance(given, Distribution) and given.is_random:
                if not (ends := given.uniform or given.log_uniform):
                    raise refuse(
                        f"problems.0.parameters.{name}",
                        "a kernel needs a bounded range; give `uniform` or `log_uniform`",
                    )
                if ends[0] == ends[1]:
                    raise refuse(
                        f"problems.0.parameters.{name}", "the range is empty; give a number"
                    )
                ranged += 1
        if not 1 <= ranged <= MOST_PARAMETERS:
            raise refuse(
                "problems.0.parameters",
                f"a kernel takes 1 to {MOST_PARAMETERS} parameters with a range, not {ranged}",
            )


GOAL = KernelGoal
