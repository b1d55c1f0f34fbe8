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
    """Each array has a column a point. `values` are the outputs, `tails` what rounding them to
    doubles leaves out, and `scales` what their errors are measured against. Code is run on it in
    `precision`."""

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
        return named(self.points)

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: part for name, part in vars(self).items() if name != "precision"}

    def take(self, columns: np.ndarray) -> "Sample":
        parts = {k: np.ascontiguousarray(part[:, columns]) for k, part in self._arrays.items()}
        return Sample(**parts, precision=self.precision)

    def joined(self, other: "Sample") -> "Sample":
        parts = {k: np.hstack([part, getattr(other, k)]) for k, part in self._arrays.items()}
        return Sample(**parts, precision=self.precision)

    def mended(self, columns: np.ndarray, other: "Sample") -> "Sample":
        """With `other` in these columns."""
        order = np.arange(len(self))
        order[columns] = len(self) + np.arange(len(columns))
        return self.joined(other).take(order)

    def misses(self, answers: np.ndarray) -> np.ndarray:
        """Signed errors, a row an output; infinite where there is no answer."""
        with np.errstate(all="ignore"):
            errors = (answers - self.values - self.tails) / self.scales
        return np.where(np.isfinite(errors), errors, np.inf)

    def worst(self, answers: np.ndarray) -> np.ndarray:
        """By point, the error of the worst output."""
        return np.abs(self.misses(answers)).max(axis=0)

    def errors(self, values: Sequence[Expr]) -> np.ndarray:
        return self.worst(evaluate_all(values, self.inputs, self.precision.name))
