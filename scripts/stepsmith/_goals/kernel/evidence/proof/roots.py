"""The root on each box, as a Taylor model: a polynomial g, plus a small correction.

For one unknown, let D enclose the slope on a tube about g, and exclude zero. If f(g)/D is within
the tube's radius, then by the mean value theorem the tube holds one root, at g - f(g)/D. For a
system, let Y be any matrix and J enclose the Jacobian on the tube. If x - Y f(x) contracts the tube
into itself (Krawczyk's test), it holds one root, whose correction e is -Y f(g) + (I - Y J) e.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from stepsmith._expressions.nodes import dependents, walk
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.slopes import slopes
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up
from stepsmith._goals.kernel.evidence.proof.statement import Statement

_REFINEMENTS = 3


@dataclass(frozen=True)
class Roots:
    """By box.

    Attributes:
        corrections: for each unknown; they say nothing where the test fails.
        orientation: of one unknown, the sign of the slope on every way through the tube, else 0.
        is_defined: whether the equations are finite on the tube, and it is inside the bracket.
        may_jump, has_step, is_smooth: of the equations, on the tube. A step is a jump that an
            unknown may bring about.
    """

    corrections: list[Model]
    orientation: np.ndarray
    is_defined: np.ndarray
    may_jump: np.ndarray
    has_step: np.ndarray
    is_smooth: np.ndarray


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Of `matrices[row, column, box]`, in the same shape. A singular one gets any matrix."""
    stacked = np.nan_to_num(np.moveaxis(matrices, 2, 0), nan=0, posinf=0, neginf=0)
    is_regular = np.linalg.slogdet(stacked)[0] != 0
    stacked[~is_regular] = np.eye(len(matrices))
    return np.moveaxis(np.linalg.inv(stacked), 0, 2)


def _dot(models: Sequence[Model], factors: Sequence[Model] | np.ndarray) -> Model:
    return reduce(add, (model * factor for model, factor in zip(models, factors, strict=True)))


def _by_krawczyk(
    residuals: list[Model], jacobian: list[list[Model]], radii: np.ndarray, room: np.ndarray
) -> list[Model]:
    """`jacobian` has a list for each unknown. Norms are scaled by `radii`."""
    inverse = inverses(
        np.array([[m.coefficients[0] for m in each] for each in jacobian]).swapaxes(0, 1)
    )
    steps = [-_dot(residuals, row) for row in inverse]
    rest = [
        [-_dot(column, row) + float(i == j) for j, column in enumerate(jacobian)]
        for i, row in enumerate(inverse)
    ]
    sizes = np.array([[model.size for model in row] for row in rest])
    rate = up((sizes * radii).sum(axis=1) / radii).max(axis=0)
    reach = up(up([step.size for step in steps] / radii).max(axis=0) / (1 - rate))
    holds = (rate < 1) & (reach * radii <= room).all(axis=0)
    zero = steps[0].constant(0.0)
    corrections = [zero.widened(np.where(holds, reach * radius, np.inf)) for radius in radii]
    rest = [[model.in_basis(zero.basis) for model in row] for row in rest]
    for _ in range(_REFINEMENTS):
        corrections = [step + _dot(row, corrections) for step, row in zip(steps, rest, strict=True)]
    return corrections


def roots_in(
    statement: Statement,
    tube: Enclosure,
    residuals: list[Model],
    radii: np.ndarray,
    room: np.ndarray,
) -> Roots:
    """`residuals` are at g. The `tube` has these radii, and a correction must be within `room`."""
    equations, unknowns = statement.equations, statement.unknowns
    tube.all_of([*equations, *statement.margins])
    is_defined = tube.greatest(np.sum([tube[f].size for f in equations], axis=0)) < np.inf
    for margin in statement.margins:
        is_defined &= tube.greatest(-tube.range_of(margin)[0]) <= 0
    nodes, moving = walk(equations), dependents(equations, unknowns)
    has_step = tube.may_jump([n for n in nodes if not moving.isdisjoint(n.args[:2])])
    by_copy = [slopes(tube, equations, x) for x in unknowns]
    jacobian = [[tube.merged(model).in_doubles for model in each] for each in by_copy]
    if len(unknowns) > 1:
        orientation = np.zeros(tube.boxes)
        corrections = _by_krawczyk(residuals, jacobian, radii, room)
        tube.meter.boxes += (
            _REFINEMENTS * len(unknowns) ** 2 * tube.boxes * len(residuals[0].basis.products)
        )
    else:
        low, high = by_copy[0][0].tight_range
        orientation = 1.0 * (tube.greatest(-low) < 0) - (tube.greatest(high) < 0)
        correction = -residuals[0] * jacobian[0][0].reciprocal().in_basis(residuals[0].basis)
        holds = up(np.abs(correction.tight_range).max(axis=0)) <= room[0]
        corrections = [correction.widened(np.where(holds, 0, np.inf))]
    doubt = np.where(is_defined & ~has_step, 0, np.inf)
    may_jump, is_single = tube.may_jump(nodes), np.bincount(tube.owners) == 1
    corrections = [correction.widened(doubt) for correction in corrections]
    return Roots(corrections, orientation, is_defined, may_jump, has_step, is_single & ~may_jump)
