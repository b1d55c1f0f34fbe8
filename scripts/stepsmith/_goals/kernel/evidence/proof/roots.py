"""The true root on each box, as a Taylor model: a polynomial g, plus a small correction.

g is any approximation of the root, as a function of the parameters. The *tube* is the set of all x
within some radius of g.

For one unknown, let D enclose the slope of the residual f on the tube, and exclude zero. If f(g)/D
is within the tube's radius, then by the mean value theorem the tube holds exactly one root, at g -
f(g)/D. This is the interval Newton method (Moore, 1966).

For a system, let Y be any matrix, and let J enclose the Jacobian on the tube. If x - Y f(x)
contracts the tube into itself (Krawczyk, 1969), it holds exactly one root, whose correction e
satisfies e = -Y f(g) + (I - Y J) e.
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

_REFINEMENTS = 3  # of a system's correction: each tightens it, for a product of matrices' work


@dataclass(frozen=True)
class Roots:
    """What is known of the root in each box's tube.

    Attributes:
        corrections: for each unknown, a model of the root less g. It is void if the test fails.
        orientation: for one unknown, the sign of the slope if it is the same all through the tube,
            on every branch of the equation. Otherwise it is 0.
        is_defined: whether the equations are finite on the tube, and it is inside the bracket.
        may_jump: whether the equations may be discontinuous on the tube.
        has_step: whether they may be so at a place that depends on an unknown.
        is_smooth: whether they have neither a jump nor a kink on the tube.
    """

    corrections: list[Model]
    orientation: np.ndarray
    is_defined: np.ndarray
    may_jump: np.ndarray
    has_step: np.ndarray
    is_smooth: np.ndarray


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of `matrices[row, column, box]`, and the identity for a singular one."""
    stacked = np.nan_to_num(np.moveaxis(matrices, 2, 0), nan=0, posinf=0, neginf=0)
    is_regular = np.linalg.slogdet(stacked)[0] != 0
    stacked[~is_regular] = np.eye(len(matrices))
    return np.moveaxis(np.linalg.inv(stacked), 0, 2)


def _dot(models: Sequence[Model], factors: Sequence[Model] | np.ndarray) -> Model:
    """Return the inner product of some models with other models, or with numbers by box."""
    return reduce(add, (model * factor for model, factor in zip(models, factors, strict=True)))


def _by_krawczyk(
    residuals: list[Model], jacobian: list[list[Model]], radii: np.ndarray, room: np.ndarray
) -> list[Model]:
    """Return a model of each unknown's correction, which says nothing where the test fails.

    `jacobian[j][i]` is the slope of equation i by unknown j. In the maximum norm scaled by `radii`,
    let `rate` bound I - YJ. If that is below 1, the map contracts, and takes the ball of radius
    |Y f(g)|/(1 - rate) about g into itself. That ball must lie within `room`.
    """
    centres = np.array([[model.coefficients[0] for model in column] for column in jacobian])
    inverse = inverses(centres.swapaxes(0, 1))  # Y
    steps = [-_dot(residuals, row) for row in inverse]  # -Y f(g)
    rest = [  # I - YJ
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
    """Test that each box's tube holds exactly one root, and enclose it.

    `tube` has g, widened by `radii`, for the unknowns, and `residuals` are the equations at g. A
    correction must be within `room`. Both arrays have the shape (unknowns, boxes).
    """
    equations, unknowns = statement.equations, statement.unknowns
    tube.all_of([*equations, *statement.margins])
    is_defined = tube.greatest(np.sum([tube[f].size for f in equations], axis=0)) < np.inf
    for margin in statement.margins:
        is_defined &= tube.greatest(-tube.range_of(margin)[0]) <= 0
    nodes = walk(equations)
    moving = dependents(equations, unknowns)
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
        rises, falls = tube.greatest(-low) < 0, tube.greatest(high) < 0
        orientation = np.select([rises, falls], [1.0, -1.0], 0.0)
        correction = -residuals[0] * jacobian[0][0].reciprocal().in_basis(residuals[0].basis)
        holds = up(np.abs(correction.tight_range).max(axis=0)) <= room[0]
        corrections = [correction.widened(np.where(holds, 0, np.inf))]
    # The mean value theorem needs equations that are continuous in the unknowns.
    void = np.where(is_defined & ~has_step, 0, np.inf)
    corrections = [correction.widened(void) for correction in corrections]
    may_jump = tube.may_jump(nodes)
    is_single = np.bincount(tube.owners) == 1
    return Roots(corrections, orientation, is_defined, may_jump, has_step, is_single & ~may_jump)
