"""What every export prints: a rule's program, in the names that users know."""

from dataclasses import replace

from stepsmith._expressions.nodes import substitute, symbol
from stepsmith._goals.rule.algorithm.lowering import Line, lower
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._settings.schema import Settings


class Listing:
    def __init__(self, rule: Rule, settings: Settings, is_guess: bool = False) -> None:
        self.rule, self.settings, self._is_guess = rule, settings, is_guess
        inner = lower(rule, settings.tolerance, settings.first_step)
        # A root's `h` is `df` to users. `g` is known by that name in every task.
        outer = {own: name for name, own in rule.task.inner_names.items() if own != "g"}
        names = {own: symbol(name) for own, name in outer.items()}

        def renamed(lines: tuple[Line, ...]) -> tuple[Line, ...]:
            return tuple(Line(name, substitute([value], names)[0]) for name, value in lines)

        self.program = replace(
            inner,
            signals=tuple(outer.get(name, name) for name in inner.signals),
            begin=renamed(inner.begin),
            step=renamed(inner.step),
        )
        self.vectors = inner.vectors | {outer.get(name, name) for name in inner.vectors}

    @property
    def needs(self) -> tuple[str, ...]:
        """The signals that a caller must give besides `g`."""
        return tuple(name for name in self.program.signals if name != "g")

    @property
    def title(self) -> str:
        """The words that open each export, which say where the rule came from."""
        if self._is_guess:
            return "An update rule that Stepsmith was given as a guess"
        return "An update rule found by Stepsmith"

    @property
    def tuned_for(self) -> str:
        if self.settings.measure.is_users:
            return "the loop of the study's own metric"
        return f"{self.settings.steps} steps"
