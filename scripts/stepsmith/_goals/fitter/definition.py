"""The fitter goal's settings."""

from typing import Annotated, Any, ClassVar

from stepsmith import _limits
from stepsmith._errors import quote
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.fitter.algorithm.forms import GRAMMAR
from stepsmith._settings.fields import Positive, at_most, refuse
from stepsmith._settings.problems import Distribution
from stepsmith._settings.schema import Given, Goal, Settings

_MOST_STARTS = 8  # each is a restart, for every curve that is not trusted
_NOT_FOR_CURVES = ("valid", "bracket", "parameter_table", "split")


class FitterGoal(Goal):
    """The options of `goal: {kind: fitter}`. `name` is that of the exported function."""

    name: str = "fit"
    # Scales the number of curves in each stage of the study.
    effort: Annotated[Positive, at_most(_limits.FITTER_EFFORT)] = 1.0

    fits_curves: ClassVar[bool] = True
    cosmetic: ClassVar[tuple[str, ...]] = ("name",)
    ignores: ClassVar[tuple[str, ...]] = (
        *Goal.ignores,
        *("steps", "metric", "aggregate", "first_step", "bounds", "baselines", "tuner.samples"),
        *("instances.tune", "instances.select", "instances.test"),
    )

    def defaults(self, given: Given) -> dict[str, Any]:
        """Return the settings that suit a fitter's small grammar."""
        return {
            "tolerance": 1e-6,
            "vae": {"trees": 1000, "train": 800, "hidden": [64], "latent": 12, "iterations": 300},
            "search": {
                "method": "evolution",
                "guesses": ["classical"],
                "initial": 12,
                "iterations": 36,
                "batch": 2,
                "block": 60,
                "shards": 1,
            },
            "minlp": {"solvers": []},
        }

    def grammar(self, settings: Settings) -> Grammar:
        """Return the grammar of fitters, which is the same for every study."""
        return GRAMMAR

    def check(self, settings: Settings) -> None:
        """Refuse a study that a fitter cannot serve."""
        if len(settings.problems) > 1:
            raise refuse("problems", "a fitter fits one model; give each its own study")
        (problem,) = settings.problems
        if not problem.curves:
            raise refuse("problems.0", "a fitter needs `curves`")
        for key in _NOT_FOR_CURVES:
            if getattr(problem, key):
                raise refuse(f"problems.0.{key}", "a fitter does not take this")
        for name, value in problem.parameters.items():
            if isinstance(value, Distribution) and value.is_random:
                cause = "give a number, or move it to `curves.known` or to `unknowns`"
                raise refuse(f"problems.0.parameters.{name}", f"all curves share this; {cause}")
        if not isinstance(problem.starts, list) or len(problem.starts) > _MOST_STARTS:
            raise refuse("problems.0.starts", f"give a list of 1 to {_MOST_STARTS} starts")
        least, most = _limits.FITTER_TOLERANCES
        if not least <= settings.tolerance <= most:
            cause = f"this is a share of the sum of squares, from {least:g} to {most:g}"
            raise refuse("tolerance", cause)
        if self.name != FitterGoal.model_fields["name"].default:
            from stepsmith._goals.fitter.export.files import objection

            if fault := objection(self.name):
                raise refuse("goal.name", f"{quote(self.name)} cannot name the export: {fault}")


def goal_of(settings: Settings) -> FitterGoal:
    """Return the goal of a study that is known to be a fitter's."""
    assert isinstance(settings.goal, FitterGoal)
    return settings.goal


GOAL = FitterGoal
