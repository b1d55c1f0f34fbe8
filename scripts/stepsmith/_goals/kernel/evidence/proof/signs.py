"""The sign test, for one unknown: the residual changes sign within the error of the kernel.

It needs no slope, so it reaches across kinks and up to multiple roots.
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
from stepsmith._goals.kernel.evidence.enclosures.enclosing import NEAR, Enclosure, prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import RoundedEnclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.statement import Statement

SHARE = 0.999  # of the error allowed, that a passed test shows
_NEARER = 0.6
_NEGLIGIBLE = 0.01  # of the error allowed: such rounding needs no sharper bound


def roundings(problem: Problem, code: Enclosure) -> np.ndarray:
    """By output and column, what rounding adds to an error that is otherwise allowed."""
    if not isinstance(code, RoundedEnclosure):
        return np.zeros((1, len(code.owners)))
    rows = []
    for value in code.code.values:
        row = code.bound(value, code.errors[value], problem.relative)
        if ((row > _NEGLIGIBLE * problem.max_error) & (row < np.inf)).any():
            row = code.bound(value, sharpened(code, value), problem.relative)
        rows.append(row)
    return up(np.array(rows) * (1 + problem.max_error * problem.relative))


@cache
def _at_constant(equation: Expr, x: Expr, value: float, side: Side | None) -> Expr | None:
    """What has the residual's sign at this x, unless the residual is zero."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == NEAR:  # its argument is x
            return args[2] if abs(value) <= node.args[1].value else args[3]
        if ZERO in args[: {"*": 2, "/": 1}.get(node.op, 0)]:  # all is finite on the tube
            return ZERO
        return number(value) if node is x else call(node.op, *args) if args else node

    try:
        residual = prepared(with_constants_enclosed(fold([equation], visit)[0]))
    except StudyError:
        return None
    part = side.factored([residual], {})[0] if side else None
    return part.cofactor if part and not part.has_pole else residual


class SignTest:
    """`orientation` is the sign of the residual above the root."""

    def __init__(self, problem: Problem, orientation: float, on: Callable[..., Enclosure]):
        self.problem, self.orientation, self.on = problem, orientation, on

    def _reach(self, code: Enclosure) -> np.ndarray:
        """By column, how far from the exact kernel the root may be. NaN if rounding leaves none."""
        reach = SHARE * self.problem.max_error - roundings(self.problem, code)[0]
        reach = np.where(reach > 0, reach, np.nan)
        return (reach / (1 + reach) if self.problem.relative else reach) * (1 - 1e-9)

    def passes(self, statement: Statement, boxes: Boxes, may_move: np.ndarray) -> np.ndarray:
        """Where `may_move`, a whole number may stand for one of the two points. Or both may lie
        nearer, since a point may have come to rest on another branch's root."""
        passed = self._passes(statement, boxes, may_move, 1.0)
        if len(rest := np.flatnonzero(may_move & ~passed)):
            passed[rest] = self._passes(statement, boxes.take(rest), may_move[rest], _NEARER)
        return passed

    def _passes(
        self, statement: Statement, boxes: Boxes, may_move: np.ndarray, share: float
    ) -> np.ndarray:
        (x,), (equation,) = statement.unknowns, statement.equations
        code = self.on(boxes, code=statement.code)
        kernel = code.of(statement.guides[0])
        (low, high), reach = kernel.range, share * self._reach(code)
        step = kernel.constant(reach)
        if self.problem.relative:
            step = kernel * (reach * np.where(low > 0, 1, np.where(high < 0, -1, np.nan)))
        given = {p: code.models[p] for p in self.problem.domain.parameters}
        ranges = {p: code.ranges[p] for p in given}
        whole = np.rint(low[: len(boxes)])
        gap = np.maximum(high - whole[code.owners], whole[code.owners] - low)
        may_move = may_move & (code.greatest(gap - step.range[0]) < 0)
        shown = []
        for sign in (-1, 1):
            point = Enclosure(
                given | {x: kernel + step * sign}, ranges, code.meter, code.conditions
            )
            holds = is_positive(point, point.of(equation) * (sign * self.orientation))
            shown.append(code.greatest(1.0 * ~holds) == 0)
        passed = shown[0] & shown[1]
        for box in np.flatnonzero(may_move & (shown[0] != shown[1])):
            side = self.orientation * (1 if shown[0][box] else -1)
            passed[box] = self._has_sign(equation, boxes.take(np.array([box])), whole[box], side)
        return passed

    def _has_sign(self, equation: Expr, box: Boxes, value: float, sign: float) -> bool:
        """Whether the residual has that sign, or is zero, with the unknown at this value."""
        problem, sides = self.problem, []
        for p, axis, low, high in zip(
            problem.domain.parameters, problem.domain.axes, box.low, box.high, strict=True
        ):
            sides += [Side(p, axis.low, 1)] * int(low[0] == axis.low)
            sides += [Side(p, axis.high, -1)] * int(high[0] == axis.high)
        for side in (*sides, None):
            if residual := _at_constant(equation, problem.unknowns[0], value, side):
                enclosure = self.on(box)
                enclosure.of(residual)
                if (sign * np.array(enclosure.range_of(residual)) >= 0).all():
                    return True
        return False
