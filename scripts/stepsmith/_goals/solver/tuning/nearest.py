"""The start that people use: the solution of the nearest instance that they have solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.solver.export.runtime.parts import Start
from stepsmith._goals.solver.tuning.preconditioners import Solved
from stepsmith._goals.solver.tuning.regression import skewed


@dataclass(frozen=True)
class Nearest:
    """A table of solutions, with a row of `parameters` and of `solutions` for each instance.

    Each parameter counts by its share of its range, or of its logarithm's if it is skewed. Of
    instances that are equally near, as all are without parameters, the first is taken.
    """

    parameters: np.ndarray
    solutions: np.ndarray

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """Return the solution of the instance whose parameters are nearest to these."""
        places = np.vstack([self.parameters, parameters])
        np.log(places, out=places, where=skewed(self.parameters) & (parameters > 0))
        widths = np.ptp(places[:-1], axis=0)
        gaps = (places[:-1] - places[-1]) / np.where(widths > 0, widths, 1.0)
        return self.solutions[(gaps**2).sum(axis=1).argmin()]


def nearest_start(solved: Sequence[Solved]) -> Start:
    """Return the start at the nearest solved instance, which tries x0 only if the function fails.

    The most typical solutions come first, so that they win ties.
    """
    solutions = np.array([each.x for each in solved])
    order = np.argsort(np.linalg.norm(solutions - np.median(solutions, axis=0), axis=1))
    nearest = Nearest(np.array([each.parameters for each in solved])[order], solutions[order])
    return Start(nearest, near=0.0, doubtful=math.nextafter(math.inf, 0))
