"""Exact expressions at many points, each in as much precision as it needs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import (
    EXACT,
    ZERO,
    Expr,
    call,
    fold,
    replaced,
    symbol,
    total,
    walk,
)
from stepsmith._expressions.special.shapes import rough_partials
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls, in_two_doubles

_ROUNDINGS = 4.0  # of each operation: libraries' functions are not correctly rounded
_BITS = (128, 512, 2048, 8192)
# From values, the error that each may have. Rows are expressions, and columns these points.
Tolerance = Callable[[np.ndarray, np.ndarray], np.ndarray]


def running_errors(roots: Sequence[Expr]) -> list[Expr]:
    """Wilkinson's running error bound of each, to first order, in roundings."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return call("abs", node) if node.op == EXACT else ZERO
        pairs = zip(rough_partials(node.op, *node.args), args, strict=True)
        carried = (call("abs", by) * error for by, error in pairs if ZERO not in (by, error))
        return total([call("abs", node), *carried])

    return fold(roots, visit)


class Evaluation:
    """In doubles where a running error bound allows, else in long doubles, else in Arb."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.roots = list(roots)
        leaves = [node for node in walk(roots) if node.op == EXACT]
        self._constants = {f"constant {i}": in_two_doubles(leaf) for i, leaf in enumerate(leaves)}
        names = dict(zip(leaves, map(symbol, self._constants), strict=True))
        self._values = Function(replaced(roots, names))
        self._with_errors = Function(replaced([*roots, *running_errors(roots)], names))

    def _run(self, function: Function, inputs: Mapping[str, np.ndarray], kind: type) -> np.ndarray:
        values = {name: kind(high) + kind(low) for name, (high, low) in self._constants.items()}
        values |= {name: row.astype(kind, copy=False) for name, row in inputs.items()}
        with np.errstate(all="ignore"):
            return np.array(
                np.broadcast_arrays(*function(values), *inputs.values())[: -len(inputs)]
            )

    def in_doubles(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._run(self._values, inputs, np.float64)

    def within(self, inputs: Mapping[str, np.ndarray], tolerance: Tolerance) -> np.ndarray:
        """The values, with no more error than their rounding to doubles and the tolerance."""

        def at(rows: np.ndarray) -> dict[str, np.ndarray]:
            return {name: row[rows] for name, row in inputs.items()}

        def doubtful(rows: np.ndarray, errors: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.logical_not((errors <= tolerance(values[:, rows], rows)).all(axis=0))

        values, errors = np.split(self._run(self._with_errors, inputs, np.float64), 2)
        rows, errors = np.arange(values.shape[1]), errors * _ROUNDINGS
        rows = rows[doubtful(rows, errors * np.finfo(np.float64).epsneg)]
        rows = rows[np.isfinite([*at(rows).values()]).all(axis=0)]
        if len(rows):
            try:
                values[:, rows] = self._run(self._values, at(rows), np.longdouble)
                rows = rows[doubtful(rows, errors[:, rows] * float(np.finfo(np.longdouble).epsneg))]
            except TypeError:  # SciPy's functions take doubles only
                pass
        for bits in _BITS:
            if not len(rows):
                break
            balls = in_balls(self.roots, {k: v.tolist() for k, v in at(rows).items()}, bits)
            radii = np.array([[float(ball.rad()) for ball in row] for row in balls])
            middles = np.array([[float(ball) for ball in row] for row in balls])
            values[:, rows] = np.where(np.isfinite(radii), middles, np.nan)
            # A divisor that cancels gives no value at first, but a domain's error never has one.
            is_open = np.isfinite(radii).all(axis=0) | (bits == _BITS[0])
            rows = rows[doubtful(rows, radii) & is_open]
        return values
