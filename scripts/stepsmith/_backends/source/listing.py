"""What every export prints: a rule's program, in the names that users know."""

from dataclasses import dataclass, replace
from functools import cached_property

from stepsmith._algorithm.lowering import Line, Program, lower
from stepsmith._algorithm.rules import Rule
from stepsmith._expressions.nodes import substitute, symbol


@dataclass(frozen=True)
class Listing:
    rule: Rule
    steps: int
    tolerance: float
    first_step: float

    @cached_property
    def inner(self) -> Program:
        return lower(self.rule, self.tolerance, self.first_step)

    @cached_property
    def outer_names(self) -> dict[str, str]:
        """A root's `h` is `df` to users. `g` is known by that name in every task."""
        return {inner: name for name, inner in self.rule.task.inner_names.items() if inner != "g"}

    @cached_property
    def program(self) -> Program:
        names = {inner: symbol(outer) for inner, outer in self.outer_names.items()}

        def renamed(lines: tuple[Line, ...]) -> tuple[Line, ...]:
            return tuple(Line(name, substitute([value], names)[0]) for name, value in lines)

        return replace(
            self.inner,
            signals=tuple(self.outer_names.get(name, name) for name in self.inner.signals),
            begin=renamed(self.inner.begin),
            step=renamed(self.inner.step),
        )

    @property
    def needs(self) -> tuple[str, ...]:
        """The signals that a caller must give besides `g`."""
        return tuple(name for name in self.program.signals if name != "g")

    @cached_property
    def vectors(self) -> frozenset[str]:
        return self.inner.vectors | {self.outer_names.get(n, n) for n in self.inner.vectors}
