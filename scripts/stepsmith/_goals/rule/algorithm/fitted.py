"""The two operands that are fitted to a family of constrained problems: `scale` and `start`.

`scale` is a factor for each variable: the inverse of the Hessian's diagonal, averaged over the
tuning instances. `start` is the move from x to a predicted solution. The prediction is linear in
the first gradient, which tells the instances apart:

    predicted = mean_start + sum over j of direction_j * <probe_j, g>.

It is a regression on the gradients' leading principal components. Leave-one-out errors choose how
many, and with none it is the mean solution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import Expr, call, symbol, total

SCALE, START = "scale", "start"
FITTED = frozenset({SCALE, START})
_MOST_COMPONENTS = 8  # each costs two vectors in the export, and more need more instances
_NEGLIGIBLE = 1e-5  # of the first singular value; a smaller component may be the data's rounding


@dataclass(frozen=True, eq=False)
class Fitted:
    """The vectors behind the two operands, by the names under which an iteration reads them."""

    vectors: Mapping[str, np.ndarray]

    @classmethod
    def to_runs(
        cls, gradients: np.ndarray, solutions: np.ndarray, diagonals: np.ndarray
    ) -> "Fitted":
        """Fit both. Each array has a row for each run, and the gradients are at the starts."""
        curvatures = diagonals.mean(axis=0)
        is_usable = np.isfinite(curvatures) & (curvatures > 0)
        typical = np.exp(np.log(curvatures[is_usable]).mean()) if is_usable.any() else 1.0
        vectors = {SCALE: typical / np.where(is_usable, curvatures, typical)}

        mean_gradient, centre = gradients.mean(axis=0), solutions.mean(axis=0)
        scores, sizes, probes = np.linalg.svd(gradients - mean_gradient, full_matrices=False)
        available = min(_MOST_COMPONENTS, int((sizes > _NEGLIGIBLE * sizes[0]).sum()))
        deviations = solutions - centre
        errors = [_left_out_error(scores[:, :count], deviations) for count in range(available + 1)]
        for index in range(int(np.argmin(errors))):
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


def _left_out_error(scores: np.ndarray, deviations: np.ndarray) -> float:
    """Return the sum of squared leave-one-out errors, for a regression on orthonormal `scores`."""
    leverages = 1 / len(scores) + (scores**2).sum(axis=1, keepdims=True)
    if leverages.max() > 1 - 1e-9:  # some run alone decides a coefficient
        return np.inf
    residuals = deviations - scores @ (scores.T @ deviations)
    return float(((residuals / (1 - leverages)) ** 2).sum())
