"""The goal `rule`, which is the paper's: its grammar, and the check of its settings."""

from typing import Any, ClassVar

from stepsmith import _limits
from stepsmith._errors import quote, suggest
from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._settings import metrics
from stepsmith._settings.fields import refuse
from stepsmith._settings.schema import Given, Goal, Settings


class RuleGoal(Goal):
    """The goal of finding the step g in x <- x + g(...), the paper's equation 2."""

    ignores: ClassVar[tuple[str, ...]] = ()
    takes_constraints: ClassVar[bool] = True

    def defaults(self, given: Given) -> dict[str, Any]:
        """Return the settings that suit constraints or a worst case, if the study has either."""
        has_worst_case = bool(given.function_class)
        if not (has_worst_case or given.constraints):
            return {}
        operands = ["g", "dx", "dg", "ck"]
        if not has_worst_case:  # what is fitted to some problems can do anything on the others
            operands += ["scale", "start"]
        defaults: dict[str, Any] = {
            "metric": "objective_gap",
            "grammar": {"depth": 3, "operators": ["+", "*"], "operands": operands},
            # Constants by step are many, so they need many instances or they overfit.
            "instances": {"tune": 160, "select": 40, "test": 200},
            "tuner": {"time_limit": 600},
            "minlp": {"solvers": []},  # it models neither a projection nor a worst case
        }
        if given.function_class:  # a step's length is a multiple of 1/L
            widest = 10 * max(1.0, 1 / given.function_class.L)
            defaults["bounds"] = {"constants": [-widest, widest]}
        if has_worst_case or "grammar" not in given.model_fields_set:
            # There are only a few linear forms, so no model of their scores is needed.
            defaults["search"] = {"method": "evolution"}
        return defaults

    def grammar(self, settings: Settings) -> Grammar:
        """Return the trees over the study's operators and operands: the paper's B, U and L.

        The symbols come in a fixed order, so that their order in the study's file changes no
        result.
        """
        chosen = settings.grammar.operands or settings.task.default_operands
        return Grammar(
            settings.grammar.depth,
            tuple(op for op in GRAMMAR_OPERATORS if op in settings.grammar.operators),
            tuple(name for name in settings.task.every_operand if name in chosen),
        )

    def check(self, settings: Settings) -> None:
        """Refuse an operand that the task does not have, and settings that do not go together."""
        _check_constraints(settings)
        if settings.guarantee or any(problem.functions for problem in settings.problems):
            _check_worst_case(settings)
        task = settings.task
        for operand in settings.grammar.operands or ():
            if operand not in task.every_operand:
                hint = suggest(operand, task.every_operand)
                raise refuse(
                    "grammar.operands", f"no operand {quote(operand)} in task {task}; {hint}"
                )


def _check_constraints(settings: Settings) -> None:
    """Refuse problems whose constraints differ, and fitted operands without any."""
    if not settings.constraints and {"scale", "start"} & set(settings.grammar.operands or ()):
        raise refuse("grammar.operands", "`scale` and `start` need `limits` or `l1`")
    for index, problem in enumerate(settings.problems):
        if problem.constraints != settings.constraints:
            raise refuse(
                f"problems.{index}",
                "its `limits` and `l1` must be the first problem's, which the export has built in",
            )


def _check_worst_case(settings: Settings) -> None:
    """Refuse what a worst case cannot be worked out for."""
    if any(problem.functions for problem in settings.problems):
        if len(settings.problems) > 1:
            raise refuse(
                "problems", "`functions` must be the only problem; for samples, use `guarantee`"
            )
        if settings.guarantee:
            raise refuse("guarantee", "with `functions`, the score is the worst case itself")
        if settings.measure not in (metrics.OBJECTIVE_GAP, metrics.L2):
            raise refuse("metric", "a worst case is of `objective` or of `gradient_l2`")
    if not settings.measure.has_closed_form:
        raise refuse(
            "metric", "a `guarantee` needs a metric of the last point, such as objective_gap"
        )
    most = _limits.WORST_CASE_STEPS // (2 if settings.constraints else 1)
    if settings.steps > most:
        raise refuse("steps", f"for this worst case, the limit is {most}")


GOAL = RuleGoal
