"""What is to be shown on a box: as it is given, or beside a zero, in cofactors."""

from dataclasses import dataclass, replace
from fractions import Fraction

from stepsmith._expressions.nodes import Expr, call, number
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence.enclosures.enclosing import prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import Code
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side, without_removable_poles

_BRACKET_SLACK = 8  # in errors allowed, since a root may lie on an end


@dataclass(frozen=True)
class Statement:
    """At a root of `equations` beside `guides`, `formulas` are near `values`, and no margin is
    negative. All are `prepared`. With `code`, so are the values as a machine rounds them."""

    unknowns: Vector
    equations: Vector
    formulas: Vector
    margins: Vector
    guides: Vector
    values: Vector
    code: Code | None = None

    @classmethod
    def of(cls, problem: Problem, program: Program, guide: Program, least: float) -> "Statement":
        """`least` is about the size of the smallest root."""

        def regular(roots: Vector) -> Vector:
            roots = tuple(map(prepared, roots))
            if len(problem.unknowns) > 1:
                return roots
            return tuple(without_removable_poles(r, problem.unknowns[0], least) for r in roots)

        def margin(end: Expr, sign: int) -> Expr:
            slack = number(_BRACKET_SLACK * problem.max_error)
            slack = call("*", slack, call("abs", end)) if problem.relative else slack
            return call("+", call("-", *(problem.unknowns[0], end)[::sign]), slack)

        margins = map(prepared, map(margin, problem.bracket, (1, -1)))
        parts = regular(problem.equations), regular(problem.formulas), tuple(margins)
        guides, values = (tuple(map(prepared, each.values)) for each in (guide, program))
        return cls(problem.unknowns, *parts, guides, values)

    @property
    def is_of_one_root(self) -> bool:
        return (
            len(self.unknowns) == 1
            and self.formulas == self.unknowns
            and self.values == self.guides
        )

    def beside(self, side: Side) -> "Statement | None":
        """The same for a relative error, with the distance from the zero divided out of the root,
        the equation and the outputs. None if no output is seen to vanish there as it must."""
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
        parts = {"equations": equations, "formulas": formulas, "margins": margins}
        parts |= {"guides": guides, "values": values}
        cofactors = {key: tuple(part.cofactor for part in each) for key, each in parts.items()}
        return replace(self, **cofactors, code=self.code and self.code.beside(side))
