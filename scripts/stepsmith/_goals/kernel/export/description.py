"""What every language's file is printed from."""

from dataclasses import dataclass, replace

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import Program


@dataclass(frozen=True)
class Range:
    """Holds where low <= value <= high, and so never for NaN. `high` may be infinite."""

    value: Expr
    low: float
    high: float


@dataclass(frozen=True)
class Export:
    """The function `name` runs `program`. So does `name`_safe where all of `domain` holds, in the
    program's precision. Elsewhere it runs `fallback`, in doubles, and rounds the results.

    Without a fallback there is no safe entry. `notes` are the paragraphs of a file's header.
    `example` is a point of the domain, for the snippets that show a call.
    """

    program: Program
    name: str = "kernel"
    domain: tuple[Range, ...] = ()
    fallback: Program | None = None
    notes: tuple[str, ...] = ()
    example: tuple[float, ...] = ()

    @property
    def ranges(self) -> Program:
        """Computes the value of each of the domain's ranges."""
        return replace(self.program, values=tuple(each.value for each in self.domain), loop=None)
