"""The sign test, for one unknown: the residual changes sign within the error of the kernel.

If the residual has opposite signs at two points, one on each side of the kernel's value, a root
lies between them by the intermediate value theorem. Where the equation jumps, that change of sign
counts as a root. The test needs no slope, so it reaches across kinks and up to multiple roots.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import ZERO, Expr, call, fold, number
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.evidence.enclosures.adjoints import sharpened
from stepsmith._goals.kernel.evidence.enclosures.balls import with_constants_enclosed
from stepsmith._goals.kernel.evidence.enclosures.conditions import is_positive
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.preparing import NEAR, prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import RoundedEnclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.statement import Statement

SHARE = 0.999  # of the error allowed: the bound that a passed test shows
_NEARER = 0.6  # a second try puts its two points at this share of the distance
_NEGLIGIBLE = 0.01  # of the error allowed: such rounding needs no sharper bound
_DOWN = 1 - 1e-9  # covers the rounding in computing a distance


def roundings(problem: Problem, code: Enclosure) -> np.ndarray:
    """Return, by output and column, how much rounding may add to an error that is allowed.

    It is 0 for an enclosure in exact arithmetic.
    """
    if not isinstance(code, RoundedEnclosure):
        return np.zeros((1, len(code.owners)))
    rows = []
    for value in code.code.values:
        row = code.bound(value, code.errors[value], problem.relative)
        if ((row > _NEGLIGIBLE * problem.max_error) & (row < np.inf)).any():
            row = code.bound(value, sharpened(code, value), problem.relative)
        rows.append(row)
    if problem.relative:  # the rows are relative to the kernel, which may exceed the true value
        return up(np.array(rows) * (1 + problem.max_error))
    return up(np.array(rows))


@cache
def _at_constant(equation: Expr, x: Expr, value: float, side: Side | None) -> Expr | None:
    """Return an expression with the residual's sign at x = value, unless the residual is zero.

    With a `side`, the distance from that face is divided out. Return None if the residual is
    undefined at this value.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == NEAR:  # its argument is x
            return args[2] if abs(value) <= node.args[1].value else args[3]
        # All parts of the equation are finite on the tube, so 0*a and 0/a are 0.
        if (node.op == "*" and ZERO in args) or (node.op == "/" and args[0] is ZERO):
            return ZERO
        if node is x:
            return number(value)
        return call(node.op, *args) if args else node

    try:
        residual = prepared(with_constants_enclosed(fold([equation], visit)[0]))
    except StudyError:
        return None
    part = side.factored([residual], {})[0] if side else None
    return part.cofactor if part and not part.has_pole else residual


class SignTest:
    """The sign test for a problem whose residual has the sign `orientation` above the root.

    `on(boxes, code=...)` returns an enclosure of the parameters on some boxes.
    """

    def __init__(self, problem: Problem, orientation: float, on: Callable[..., Enclosure]):
        self.problem = problem
        self.orientation = orientation
        self.on = on

    def _reach(self, code: Enclosure) -> np.ndarray:
        """Return by column how far from the exact kernel the two points may lie.

        It is what rounding leaves of the error allowed, or NaN if it leaves nothing. For a relative
        error r, a root within r/(1 + r) of the kernel's size is within r of its own.
        """
        reach = SHARE * self.problem.max_error - roundings(self.problem, code)[0]
        reach = np.where(reach > 0, reach, np.nan)
        return (reach / (1 + reach) if self.problem.relative else reach) * _DOWN

    def passes(self, statement: Statement, boxes: Boxes, may_move: np.ndarray) -> np.ndarray:
        """Return by box whether a root is shown to be within `SHARE` of the error allowed.

        Where `may_move`, other points are tried too. A whole number may stand for one of the two,
        since branches of roots often meet at one. Or both may lie nearer, since a point may have
        come to rest on another branch's root.
        """
        passed = self._passes(statement, boxes, may_move, 1.0)
        rest = np.flatnonzero(may_move & ~passed)
        if len(rest):
            passed[rest] = self._passes(statement, boxes.take(rest), may_move[rest], _NEARER)
        return passed

    def _passes(
        self, statement: Statement, boxes: Boxes, may_move: np.ndarray, share: float
    ) -> np.ndarray:
        """Return by box whether the test passes with its points at this share of their reach."""
        (x,), (equation,) = statement.unknowns, statement.equations
        code = self.on(boxes, code=statement.code)
        kernel = code.of(statement.guides[0])
        low, high = kernel.range
        reach = share * self._reach(code)
        step = kernel.constant(reach)
        if self.problem.relative:
            step = kernel * (reach * np.select([low > 0, high < 0], [1, -1], np.nan))
        given = {p: code.models[p] for p in self.problem.domain.parameters}
        ranges = {p: code.ranges[p] for p in given}
        # A whole number can stand in only if it lies between the two points all over the box.
        whole = np.rint(low[: len(boxes)])
        gap = np.maximum(high - whole[code.owners], whole[code.owners] - low)
        may_move = may_move & (code.greatest(gap - step.range[0]) < 0)
        shown = []  # by box: for the point below the kernel, and for the point above
        for sign in (-1, 1):
            point = Enclosure(
                given | {x: kernel + step * sign}, ranges, code.meter, code.conditions
            )
            holds = is_positive(point, point.of(equation) * (sign * self.orientation))
            shown.append(~code.in_any_copy(~holds))
        passed = shown[0] & shown[1]
        for box in np.flatnonzero(may_move & (shown[0] != shown[1])):
            side = self.orientation * (1 if shown[0][box] else -1)
            passed[box] = self._has_sign(equation, boxes.take(np.array([box])), whole[box], side)
        return passed

    def _has_sign(self, equation: Expr, box: Boxes, value: float, sign: float) -> bool:
        """Return whether the residual has this sign, or is zero, with the unknown at `value`."""
        problem = self.problem
        sides = []  # the domain's faces that the box touches, at which the residual may vanish
        for p, axis, low, high in zip(
            problem.domain.parameters, problem.domain.axes, box.low, box.high, strict=True
        ):
            if low[0] == axis.low:
                sides.append(Side(p, axis.low, 1))
            if high[0] == axis.high:
                sides.append(Side(p, axis.high, -1))
        for side in (*sides, None):
            if residual := _at_constant(equation, problem.unknowns[0], value, side):
                enclosure = self.on(box)
                enclosure.of(residual)
                if (sign * np.array(enclosure.range_of(residual)) >= 0).all():
                    return True
        return False
