"""What is to be shown on a box: the claim as it is given, or with a zero divided out.

The *guide* is untrusted code for the roots, where the outputs leave them out.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from stepsmith._expressions.nodes import Expr, call, number
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence.enclosures.machine import Code
from stepsmith._goals.kernel.evidence.enclosures.preparing import prepared
from stepsmith._goals.kernel.evidence.enclosures.vanishing import (
    Factored,
    Side,
    without_removable_poles,
)

# A root may lie on an end of the bracket, so a tube about it may pass that end by so many times
# the error allowed.
_BRACKET_SLACK = 8


@dataclass(frozen=True)
class Statement:
    """The claim that `values` are near `formulas`, at the root of `equations` beside `guides`.

    All expressions are `prepared` for Taylor models.

    Attributes:
        equations: the residuals, in the unknowns and the parameters.
        formulas: the true outputs, in the same symbols.
        margins: expressions that are not negative where the unknown is inside its bracket.
        guides: code that gives the unknowns roughly. It is not trusted.
        values: the kernel's outputs, in exact arithmetic.
        code: the kernel as a machine rounds it, if the claim is to hold for that too.
    """

    unknowns: Vector
    equations: Vector
    formulas: Vector
    margins: Vector
    guides: Vector
    values: Vector
    code: Code | None = None

    @classmethod
    def of(cls, problem: Problem, program: Program, guide: Program, least: float) -> "Statement":
        """Return the claim for a program in exact arithmetic.

        `least` is about the size of the smallest root.
        """

        def regular(roots: Vector) -> Vector:
            """Prepare expressions, with a series wherever a single unknown makes them 0/0."""
            roots = tuple(map(prepared, roots))
            if len(problem.unknowns) > 1:
                return roots
            return tuple(without_removable_poles(r, problem.unknowns[0], least) for r in roots)

        def margin(end: Expr, inside: Expr) -> Expr:
            """Return how far the unknown is inside this end of the bracket, plus the slack."""
            slack = number(_BRACKET_SLACK * problem.max_error)
            if problem.relative:
                slack = call("*", slack, call("abs", end))
            return prepared(call("+", inside, slack))

        # With a bracket, the proof must also show that the root lies inside it.
        margins: Vector = ()
        if problem.bracket:
            x = problem.unknowns[0]
            low, high = problem.bracket
            margins = margin(low, call("-", x, low)), margin(high, call("-", high, x))
        return cls(
            unknowns=problem.unknowns,
            equations=regular(problem.equations),
            formulas=regular(problem.formulas),
            margins=margins,
            guides=tuple(map(prepared, guide.values)),
            values=tuple(map(prepared, program.values)),
        )

    @property
    def is_of_one_root(self) -> bool:
        """Whether the kernel's only output is the only unknown, so that it is its own guide."""
        return (
            len(self.unknowns) == 1
            and self.formulas == self.unknowns
            and self.values == self.guides
        )

    def beside(self, side: Side) -> "Statement | None":
        """Return the same claim of a relative error, with the distance from a zero divided out.

        Each unknown, equation and output becomes its cofactor: its value over a power of that
        distance. Return None unless some output vanishes there, and each to the same power as its
        true formula.
        """
        guides, values = side.factored(self.guides, {}), side.factored(self.values, {})
        if not any(part.power for part in values) or any(p.has_pole for p in (*guides, *values)):
            return None
        powers: dict[Expr, Fraction] = {
            x: part.power for x, part in zip(self.unknowns, guides, strict=True)
        }
        equations, formulas, margins = (
            side.factored(roots, powers) for roots in (self.equations, self.formulas, self.margins)
        )
        is_alike = [part.power for part in formulas] == [part.power for part in values]
        # The regions in which a system's root is unique would not nest with its neighbours'.
        if not is_alike or (len(powers) > 1 and any(powers.values())):
            return None
        return replace(
            self,
            equations=_cofactors(equations),
            formulas=_cofactors(formulas),
            margins=_cofactors(margins),
            guides=_cofactors(guides),
            values=_cofactors(values),
            code=self.code.beside(side) if self.code else None,
        )


def _cofactors(parts: list[Factored]) -> Vector:
    return tuple(part.cofactor for part in parts)
