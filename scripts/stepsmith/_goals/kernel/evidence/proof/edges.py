"""Where to cut an axis at the outset: on both sides of each place where the code jumps.

The boxes between then lie in one cell of a table, and only slivers need copies. These are hints,
found in doubles. Any cuts would give a sound proof.
"""

from collections.abc import Sequence

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, symbols, walk
from stepsmith._goals.kernel.algorithm.domain import Axis
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision

_FIRST_POINTS, _MOST_POINTS = 257, 400_000
_SLIVER_ROUNDINGS = 24  # on each side of a jump: in the parameter, and in a table's coordinate


def _state(node: Expr) -> Expr:
    if node.op == "abs":
        return call("choose", node.args[0], ZERO, ONE, ZERO)
    return call("choose", *node.args[:2], ONE, ZERO) if node.op == "choose" else node


def _jumps(states: list[Expr], name: str, axis: Axis) -> np.ndarray:
    """The doubles after which a state changes."""

    def at(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(evaluate_all(states, {name: points}))

    points = np.union1d(axis.at(np.linspace(0, 1, _FIRST_POINTS)), axis.landmarks)
    values, found = at(points), [np.zeros(0)]
    low, high, before, after = points[:-1], points[1:], values[:, :-1], values[:, 1:]
    while 0 < len(low) < _MOST_POINTS:
        middle, differs = (low + high) / 2, (before != after).any(axis=0)
        is_last = (middle == low) | (middle == high) | (high - low < 1e-40 * (axis.high - axis.low))
        found.append(low[differs & is_last])
        going = differs & ~is_last
        middle, there = middle[going], at(middle[going])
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
    """The cuts, ends and `zeros` included; and by the interval between two, whether it is thin.
    Rounding in `real` may move a jump."""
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
    is_kept = (np.abs(jumps - np.array(zeros)[:, None]) > radii).all(axis=0)
    starts, stops = np.sort((jumps - radii)[is_kept]), np.sort((jumps + radii)[is_kept])
    cuts = np.unique(np.clip(np.hstack([ends, starts, stops]), axis.low, axis.high))
    return cuts, np.searchsorted(starts, cuts[:-1], "right") > np.searchsorted(
        stops, cuts[:-1], "right"
    )
