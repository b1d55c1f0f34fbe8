"""What a fitter's stages and its driver agree on: the rows of a curve's state, and the sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

NO_FIT = 1e300  # a sum of squares that any finite one beats
MOST_ROUNDS = 200  # of Levenberg-Marquardt from one start


def layout(unknowns: int, restarts: int) -> dict[str, range]:
    """Return the rows of the state, by name. A curve's state is one column of them.

    UNIT is the power of two by which the curve is scaled, so that any brightness looks alike. LEVEL
    is its largest size, and RANGE its largest point less its least. X is the best point so far, and
    TRIAL the next to try. RSS to HESSIAN are the sums at X, and STATUS to IS_TRUSTED the result of
    the convergence test there. IS_OVER to CURVATURE are the memory of Levenberg-Marquardt. VARIANCE
    gives the standard errors, and STARTS the points to restart from.
    """
    triangle = unknowns * (unknowns + 1) // 2
    counts = dict.fromkeys(("UNIT", "LEVEL", "RANGE"), 1) | {"TRIAL": unknowns, "X": unknowns}
    counts |= {"RSS": 1, "DESCENT": unknowns, "GRAM": triangle, "HESSIAN": triangle}
    counts |= dict.fromkeys(("STATUS", "RELATIVE_VARIANCE", "IS_TRUSTED", "IS_OVER"), 1)
    counts |= dict.fromkeys(("DAMPING", "PREDICTED_REDUCTION", "CURVATURE"), 1)
    counts |= {"VARIANCE": unknowns, "STARTS": unknowns * restarts}
    ends = np.cumsum([*counts.values()]).tolist()
    return {name: range(end - counts[name], end) for name, end in zip(counts, ends, strict=True)}


class Plan(NamedTuple):
    """The sizes and constants of one fitter.

    Attributes:
        points: the length of a curve as it is given.
        used: the points that have a weight, and so are read.
        scaled: which unknowns are proportional to a curve's brightness.
        axes: how many axes a curve's points may take; two for an image patch.
        saturation: a curve with a point at this level or above is bad data.
        uncentring: each (i, k, factor) adds factor times the state's unknown k to the result's i.
    """

    points: int
    used: Sequence[int]
    root_weights: Sequence[float]
    scaled: Sequence[bool]
    restarts: int
    tolerance: float
    axes: int
    saturation: float | None = None
    uncentring: Sequence[tuple[int, int, float]] = ()

    @property
    def rows(self) -> dict[str, range]:
        """The rows of the state, by name."""
        return layout(len(self.scaled), self.restarts)
