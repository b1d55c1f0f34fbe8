"""Where to cut an axis at the outset: on both sides of each place where the code jumps.

Each jump then lies in a thin box, a sliver, and only slivers need a copy for each branch. The boxes
between lie in one cell of a table. These cuts are hints, found in doubles: any cuts would give a
sound proof.
"""

from collections.abc import Sequence

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, symbols, walk
from stepsmith._goals.kernel.algorithm.domain import Axis
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision

_FIRST_POINTS = 257  # of the grid that bisection starts from; it may miss jumps that cancel
_MOST_POINTS = 400_000  # intervals in one round of bisection, which bounds the memory
_NARROWEST = 1e-40  # of the axis; it ends the bisection of a jump at zero, where doubles are dense
# A sliver's half width, in roundings of the parameter and of a table's coordinate. It must hold
# the places to which rounding may move the jump, but a wide one needs a higher order.
_SLIVER_ROUNDINGS = 24


def _state(node: Expr) -> Expr:
    """Return an expression that is constant except where the node jumps or has its kink."""
    if node.op == "abs":
        return call("choose", node.args[0], ZERO, ONE, ZERO)
    return call("choose", *node.args[:2], ONE, ZERO) if node.op == "choose" else node


def _jumps(states: list[Expr], name: str, axis: Axis) -> np.ndarray:
    """Return the values of the parameter `name` just after which a state changes, by bisection."""

    def at(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(evaluate_all(states, {name: points}))

    points = np.union1d(axis.at(np.linspace(0, 1, _FIRST_POINTS)), axis.landmarks)
    values = at(points)
    low, high = points[:-1], points[1:]
    before, after = values[:, :-1], values[:, 1:]
    found = [np.zeros(0)]
    while 0 < len(low) < _MOST_POINTS:
        middle = (low + high) / 2
        differs = (before != after).any(axis=0)
        is_last = (middle == low) | (middle == high)
        is_last |= high - low < _NARROWEST * (axis.high - axis.low)
        found.append(low[differs & is_last])
        going = differs & ~is_last
        middle = middle[going]
        there = at(middle)
        low, high = np.hstack([low[going], middle]), np.hstack([middle, high[going]])
        before, after = np.hstack([before[:, going], there]), np.hstack([there, after[:, going]])
    return np.unique(np.hstack(found))


def cuts_of(
    roots: Sequence[Expr],
    parameter: Expr,
    axis: Axis,
    zeros: Sequence[float],
    real: Precision = FLOAT64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted cuts of an axis, and for each interval between two whether it is a sliver.

    The cuts include the axis's ends and `zeros`. `roots` are the expressions whose jumps count, if
    they depend on this parameter alone. Rounding in the precision `real` may move a jump.
    """
    nodes = [node for node in walk(roots) if node.op in ("truncated", "nearest", "choose", "abs")]
    states = [state for state in map(_state, nodes) if symbols(state) == [parameter.name]]
    ends = np.array([axis.low, axis.high, *zeros])
    if not states:
        cuts = np.unique(ends)
        return cuts, np.zeros(len(cuts) - 1, bool)
    jumps = _jumps(states, parameter.name, axis)
    bits = max(s.args[1].value if s.op == "truncated" else 0 for s in states)
    gaps = np.diff([axis.low, *jumps, axis.high])
    widths = np.maximum(gaps[:-1], gaps[1:]) * 2.0**bits
    radii = _SLIVER_ROUNDINGS * real.rounding * (np.abs(jumps) + widths)
    # A zero must stay the end of a box, so a jump there gets no sliver.
    is_kept = (np.abs(jumps - np.array(zeros)[:, None]) > radii).all(axis=0)
    starts, stops = np.sort((jumps - radii)[is_kept]), np.sort((jumps + radii)[is_kept])
    cuts = np.unique(np.clip(np.hstack([ends, starts, stops]), axis.low, axis.high))
    # An interval is in a sliver if more slivers have started than stopped at its lower end.
    started = np.searchsorted(starts, cuts[:-1], "right")
    stopped = np.searchsorted(stops, cuts[:-1], "right")
    return cuts, started > stopped
