"""Points of the domain with their true roots and outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision


@dataclass(frozen=True)
class Sample:
    """True roots and outputs at some points. Each array has a column for each point.

    Attributes:
        points: a row for each parameter.
        roots: a row for each unknown.
        values: a row for each output.
        tails: what rounding the values to doubles has left out of them.
        scales: what an error in each value is divided by: its size, or 1.
        precision: the type of number in which code is run on the sample.
    """

    points: np.ndarray
    roots: np.ndarray
    values: np.ndarray
    tails: np.ndarray
    scales: np.ndarray
    precision: Precision = FLOAT64

    def __len__(self) -> int:
        return self.points.shape[1]

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """The rows of `points`, by the names of the parameters' symbols."""
        return named(self.points)

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: part for name, part in vars(self).items() if name != "precision"}

    def take(self, columns: np.ndarray) -> "Sample":
        """Return the sample at the points that these indices or this mask select."""
        parts = {k: np.ascontiguousarray(part[:, columns]) for k, part in self._arrays.items()}
        return Sample(**parts, precision=self.precision)

    def joined(self, other: "Sample") -> "Sample":
        """Return this sample followed by the other."""
        parts = {k: np.hstack([part, getattr(other, k)]) for k, part in self._arrays.items()}
        return Sample(**parts, precision=self.precision)

    def mended(self, columns: np.ndarray, other: "Sample") -> "Sample":
        """Return this sample with the points of `other` in place of these columns."""
        order = np.arange(len(self))
        order[columns] = len(self) + np.arange(len(columns))
        return self.joined(other).take(order)

    def misses(self, answers: np.ndarray) -> np.ndarray:
        """Return the signed, scaled error of each answer; infinity for one that is not finite."""
        with np.errstate(all="ignore"):
            errors = (answers - self.values - self.tails) / self.scales
        return np.where(np.isfinite(errors), errors, np.inf)

    def worst(self, answers: np.ndarray) -> np.ndarray:
        """Return the size of the worst output's error at each point."""
        return np.abs(self.misses(answers)).max(axis=0)

    def errors(self, values: Sequence[Expr]) -> np.ndarray:
        """Run code for the outputs, and return the size of its worst error at each point."""
        return self.worst(evaluate_all(values, self.inputs, self.precision.name))
