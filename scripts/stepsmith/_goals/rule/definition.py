"""The goal `rule`, which is the paper's: its grammar, and the check of its settings."""

from typing import ClassVar

from stepsmith._errors import quote, suggest
from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._settings.fields import refuse
from stepsmith._settings.schema import Goal, Settings


class RuleGoal(Goal):
    """The goal of finding the step g in x <- x + g(...), the paper's equation 2."""

    ignores: ClassVar[tuple[str, ...]] = ()
    takes_constraints: ClassVar[bool] = True

    def grammar(self, settings: Settings) -> Grammar:
        """Return the trees over the study's operators and operands: the paper's B, U and L.

        The symbols come in a fixed order, so that their order in the study's file changes no
        result.
        """
        chosen = settings.grammar.operands or settings.task.default_operands
        return Grammar(
            settings.grammar.depth,
            tuple(op for op in GRAMMAR_OPERATORS if op in settings.grammar.operators),
            tuple(name for name in settings.task.operands if name in chosen),
        )

    def check(self, settings: Settings) -> None:
        """Refuse an operand that the study's task does not have."""
        task = settings.task
        for operand in settings.grammar.operands or ():
            if operand not in task.operands:
                hint = suggest(operand, task.operands)
                raise refuse(
                    "grammar.operands", f"no operand {quote(operand)} in task {task}; {hint}"
                )


GOAL = RuleGoal
