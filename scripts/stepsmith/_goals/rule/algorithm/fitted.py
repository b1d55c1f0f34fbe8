"""The two operands that are fitted to a family of constrained problems: `scale` and `start`.

`scale` is a factor for each variable: the inverse of the Hessian's diagonal, averaged over the
tuning instances. `start` is the move from x to a predicted solution. The prediction is linear in
the first gradient, which tells the instances apart:

    predicted = mean_start + sum over j of direction_j * <probe_j, g>.

It is a regression on the gradients' leading principal components, and is then clipped to the
limits. A clipped solution is not linear in the gradient. So the regression's target lies
beyond a limit, by a multiple of the force that holds the variable there. Leave-one-out errors
choose that multiple, and the number of components. With none, the prediction is the mean target.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from stepsmith._expressions.nodes import Expr, call, symbol, total
from stepsmith._settings.constraints import Constraints

SCALE, START = "scale", "start"
FITTED = frozenset({SCALE, START})
NO_WARM_START = (
    "Its first step moves to a solution that is predicted from the first gradient, so give it"
    " starts like the study's, and no warm start."
)
_MOST_COMPONENTS = 16  # each costs two vectors in the export, and more need more instances
_NEGLIGIBLE = 1e-5  # of the first singular value; a smaller component may be the data's rounding
_OVERSHOOTS = (0, 0.5, 1, 2, 4, 8)  # beyond a limit, in Newton steps along that one variable


@dataclass(frozen=True, eq=False)
class Fitted:
    """The vectors behind the two operands, by the names under which an iteration reads them."""

    vectors: Mapping[str, np.ndarray]

    @classmethod
    def to_runs(
        cls,
        constraints: Constraints,
        gradients: np.ndarray,
        solutions: np.ndarray,
        forces: np.ndarray,
        diagonals: np.ndarray,
    ) -> "Fitted":
        """Fit `scale` and `start` to the tuning runs. Each array has a row for each run.

        `gradients` are at the starts. `forces` are minus the gradients at the solutions, and
        `diagonals` are those of the Hessians there.
        """
        curvatures = diagonals.mean(axis=0)
        is_usable = np.isfinite(curvatures) & (curvatures > 0)
        typical = np.exp(np.log(curvatures[is_usable]).mean()) if is_usable.any() else 1.0
        vectors = {SCALE: typical / np.where(is_usable, curvatures, typical)}

        outwards = _forces_on_limits(constraints, solutions, forces) * vectors[SCALE] / typical
        mean_gradient = gradients.mean(axis=0)
        scores, sizes, probes = np.linalg.svd(gradients - mean_gradient, full_matrices=False)
        available = min(_MOST_COMPONENTS, int((sizes > _NEGLIGIBLE * sizes[0]).sum()))

        def left_out_error(choice: tuple[int, float]) -> float:
            """Return the squared error with so many components and this overshoot."""
            predicted = _left_out(scores[:, : choice[0]], solutions + choice[1] * outwards)
            error = ((constraints.projected(predicted) - solutions) ** 2).sum()
            return float(error) if np.isfinite(error) else np.inf

        count, overshoot = min(product(range(available + 1), _OVERSHOOTS), key=left_out_error)
        targets = solutions + overshoot * outwards
        centre = targets.mean(axis=0)
        deviations = targets - centre
        for index in range(count):
            direction = scores[:, index] @ deviations / sizes[index]
            centre = centre - direction * (probes[index] @ mean_gradient)
            vectors |= {f"probe{index + 1}": probes[index], f"direction{index + 1}": direction}
        return cls(vectors | {"mean_start": centre})

    @classmethod
    def from_record(cls, record: Mapping[str, Sequence[float]]) -> "Fitted":
        """Rebuild the vectors from a judgement, which holds them as lists."""
        return cls({name: np.array(values) for name, values in record.items()})

    @property
    def predicted(self) -> Expr:
        """The predicted solution, as an expression in g and the vectors."""
        count = sum(name.startswith("probe") for name in self.vectors)
        terms = (
            symbol(f"direction{index}") * call("dot", symbol(f"probe{index}"), symbol("g"))
            for index in range(1, count + 1)
        )
        return total([symbol("mean_start"), *terms])


def _forces_on_limits(constraints: Constraints, x: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Return the force with which each variable presses on its limit, or 0 if it rests on none.

    That is the force of the smooth part, and that of the L1 term just inside the limit.
    """
    on_low = smooth - constraints.l1 * np.where(x >= 0, 1, -1)
    on_high = smooth - constraints.l1 * np.where(x <= 0, -1, 1)
    return np.select([x <= constraints.low, x >= constraints.high], [on_low, on_high])


def _left_out(scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return each target as the others predict it, by a regression on orthonormal `scores`.

    The result is NaN if some run alone decides a coefficient.
    """
    leverages = 1 / len(scores) + (scores**2).sum(axis=1, keepdims=True)
    if leverages.max() > 1 - 1e-9:
        return np.full_like(targets, np.nan)
    deviations = targets - targets.mean(axis=0)
    residuals = deviations - scores @ (scores.T @ deviations)
    return targets - residuals / (1 - leverages)
