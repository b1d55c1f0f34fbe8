"""What every export prints: a rule's iteration, in the names that users know.

A *signal* is what a rule reads of the problem: the gradient, the objective or a curvature.
"""

from dataclasses import replace

from stepsmith._expressions.nodes import substitute, symbol
from stepsmith._goals.rule.algorithm.fitted import NO_WARM_START, START, Fitted
from stepsmith._goals.rule.algorithm.lowering import iteration_of
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._program.form.statements import Set
from stepsmith._settings.schema import Settings


class Listing:
    """A rule with numbers for its constants, ready to be printed.

    Attributes:
        iteration: the rule lowered for any number of steps, with the task's names for the signals.
        tuned_steps: the rule lowered for the study's steps alone.
        vectors: the names in it that have an entry for each variable.
    """

    def __init__(
        self, rule: Rule, settings: Settings, is_guess: bool = False, fitted: Fitted | None = None
    ) -> None:
        self.rule, self.settings, self._is_guess = rule, settings, is_guess
        self.tuned_steps = iteration_of(rule, settings, False, fitted)
        inner = iteration_of(rule, settings, True, fitted)
        # A root's `h` is `df` to users. `g` is known by that name in every task.
        outer = {own: name for name, own in rule.task.inner_names.items() if own != "g"}
        names = {own: symbol(name) for own, name in outer.items()}

        def renamed(block: tuple[Set, ...]) -> tuple[Set, ...]:
            return tuple(Set(each.target, substitute([each.value], names)[0]) for each in block)

        self.iteration = replace(
            inner,
            signals=tuple(outer.get(name, name) for name in inner.signals),
            begin=renamed(inner.begin),
            step=renamed(inner.step),
        )
        self.vectors = inner.vectors | {outer.get(name, name) for name in inner.vectors}

    @property
    def needs(self) -> tuple[str, ...]:
        """The signals that a caller must give besides `g`."""
        return tuple(name for name in self.iteration.signals if name != "g")

    @property
    def size(self) -> int | None:
        """The number of variables that its limits or its fitted vectors are for, if it has any."""
        return max(map(len, self.iteration.given.values()), default=None)

    @property
    def title(self) -> str:
        """The words that open each export, which say where the rule came from."""
        if self._is_guess:
            return "An update rule that Stepsmith was given as a guess"
        return "An update rule found by Stepsmith"

    @property
    def cautions(self) -> list[str]:
        """The sentences on what the rule cannot be given, for the head of each export."""
        cautions = [f"It is made for {self.size} variables."] if self.size else []
        if START in self.rule.operands:
            cautions.append(NO_WARM_START)
        return cautions

    @property
    def tuned_for(self) -> str:
        """The words that end the sentence "This rule was tuned for ..."."""
        if self.settings.measure.is_users:
            return "the loop of the study's own metric"
        return f"{self.settings.steps} steps"
