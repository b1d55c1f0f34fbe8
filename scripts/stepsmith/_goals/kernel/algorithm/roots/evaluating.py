"""The evaluation of exact expressions at many points, each in as much precision as it needs.

All points are evaluated in doubles, with a running error bound. Those whose bound is too large are
taken again in long doubles, and then in Arb's ball arithmetic with ever more bits.
"""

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
_BITS = (128, 512, 2048, 8192)  # Arb's precisions, in the order in which they are tried
# Takes the values at some points and those points' indices, and gives the error allowed in each.
Tolerance = Callable[[np.ndarray, np.ndarray], np.ndarray]


def running_errors(roots: Sequence[Expr]) -> list[Expr]:
    """Return a first-order bound on each expression's rounding error, in unit roundoffs.

    This is Wilkinson's running error bound: an operation adds the size of its own result to its
    arguments' errors, each weighted by the size of the partial derivative.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return call("abs", node) if node.op == EXACT else ZERO
        pairs = zip(rough_partials(node.op, *node.args), args, strict=True)
        carried = (call("abs", by) * error for by, error in pairs if ZERO not in (by, error))
        return total([call("abs", node), *carried])

    return fold(roots, visit)


class Evaluation:
    """Some expressions, prepared for evaluation. Results have a row for each expression."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.roots = list(roots)
        leaves = [node for node in walk(roots) if node.op == EXACT]
        self._constants = {f"constant {i}": in_two_doubles(leaf) for i, leaf in enumerate(leaves)}
        names = dict(zip(leaves, map(symbol, self._constants), strict=True))
        self._values = Function(replaced(roots, names))
        self._with_errors = Function(replaced([*roots, *running_errors(roots)], names))

    def _run(self, function: Function, inputs: Mapping[str, np.ndarray], kind: type) -> np.ndarray:
        """Evaluate a function with inputs and exact constants as NumPy numbers of type `kind`."""
        values = {name: kind(high) + kind(low) for name, (high, low) in self._constants.items()}
        values |= {name: row.astype(kind, copy=False) for name, row in inputs.items()}
        with np.errstate(all="ignore"):
            # A constant expression gets the inputs' shape too.
            results = np.broadcast_arrays(*function(values), *inputs.values())
        return np.array(results[: -len(inputs)])

    def in_doubles(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the values as plain arithmetic in doubles gives them."""
        return self._run(self._values, inputs, np.float64)

    def within(self, inputs: Mapping[str, np.ndarray], tolerance: Tolerance) -> np.ndarray:
        """Return the values, with no more error than the tolerance and their rounding to doubles.

        A value is NaN where its expression is undefined.
        """

        def at(pending: np.ndarray) -> dict[str, np.ndarray]:
            return {name: row[pending] for name, row in inputs.items()}

        def doubtful(pending: np.ndarray, errors: np.ndarray) -> np.ndarray:
            """Return which of these points may have an error above the tolerance."""
            with np.errstate(all="ignore"):
                return np.logical_not(
                    (errors <= tolerance(values[:, pending], pending)).all(axis=0)
                )

        values, errors = np.split(self._run(self._with_errors, inputs, np.float64), 2)
        errors = errors * _ROUNDINGS
        pending = np.arange(values.shape[1])  # the points that are still in doubt
        pending = pending[doubtful(pending, errors * np.finfo(np.float64).epsneg)]
        pending = pending[np.isfinite([*at(pending).values()]).all(axis=0)]
        if len(pending):
            try:
                values[:, pending] = self._run(self._values, at(pending), np.longdouble)
                long_errors = errors[:, pending] * float(np.finfo(np.longdouble).epsneg)
                pending = pending[doubtful(pending, long_errors)]
            except TypeError:  # SciPy's functions take doubles only
                pass
        for bits in _BITS:
            if not len(pending):
                break
            balls = in_balls(self.roots, {k: v.tolist() for k, v in at(pending).items()}, bits)
            radii = np.array([[float(ball.rad()) for ball in row] for row in balls])
            middles = np.array([[float(ball) for ball in row] for row in balls])
            values[:, pending] = np.where(np.isfinite(radii), middles, np.nan)
            # A divisor that cancels may give no value at the first precision. What has none at a
            # later one is taken to be undefined.
            may_improve = np.isfinite(radii).all(axis=0) | (bits == _BITS[0])
            pending = pending[doubtful(pending, radii) & may_improve]
        return values
