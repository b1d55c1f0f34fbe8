"""What every language's file is printed from."""

from dataclasses import dataclass, replace

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import Program


@dataclass(frozen=True)
class Range:
    """The condition low <= value <= high, which a NaN never meets. `high` may be infinite."""

    value: Expr
    low: float
    high: float


@dataclass(frozen=True)
class Export:
    """A kernel, with all that its files need.

    The function `name` runs `program`, and checks nothing. The *safe entry* `name`_safe does the
    same where every range of `domain` holds, in the program's precision. Elsewhere it runs
    `fallback` in doubles, and rounds the results.

    Attributes:
        fallback: a program without tables. If it is None, there is no safe entry.
        notes: the paragraphs of each file's opening comment.
        example: a point of the domain, for the snippets that show a call.
    """

    program: Program
    name: str = "kernel"
    domain: tuple[Range, ...] = ()
    fallback: Program | None = None
    notes: tuple[str, ...] = ()
    example: tuple[float, ...] = ()

    @property
    def ranges(self) -> Program:
        """The program that computes the value of each of the domain's ranges."""
        return replace(self.program, values=tuple(each.value for each in self.domain), loop=None)

    @property
    def programs(self) -> list[Program]:
        """All the programs that its files hold."""
        return [self.program, self.ranges, self.fallback] if self.fallback else [self.program]
