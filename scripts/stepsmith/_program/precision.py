"""The two floating-point types in which generated code may compute."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import rows_of, table
from stepsmith._expressions.nodes import NUMBER, TABLE, Expr, number, replaced, walk


@dataclass(frozen=True)
class Precision:
    """A floating-point type, by NumPy's name and by C's."""

    name: str
    c_type: str

    @property
    def rounding(self) -> float:
        """The unit roundoff: the largest relative error of one operation."""
        return float(np.finfo(self.name).eps) / 2

    @property
    def size(self) -> int:
        """The bytes that one number takes."""
        return np.dtype(self.name).itemsize

    @property
    def smallest(self) -> float:
        """The smallest positive number that is not subnormal."""
        return float(np.finfo(self.name).smallest_normal)

    @property
    def largest(self) -> float:
        """The largest finite number."""
        return float(np.finfo(self.name).max)

    def nearest(self, values: Any) -> np.ndarray:
        """Return the nearest finite numbers of this type, as doubles."""
        finite = np.clip(values, -self.largest, self.largest)
        return np.asarray(finite, self.name).astype(np.float64)

    def towards(self, value: float, side: int) -> float:
        """Return the value in this type, rounded up if `side` is 1 and down if it is -1."""
        near = np.asarray(self.nearest(value), self.name)
        is_short = (float(near) - value) * side < 0
        return float(np.nextafter(near, side * np.inf) if is_short else near)

    def spacing(self, value: float) -> float:
        """Return the gap between neighbouring numbers of this type at the size of `value`."""
        return float(np.spacing(np.asarray(self.nearest(abs(value)), self.name)))

    def rounded(self, roots: Sequence[Expr]) -> tuple[Expr, ...]:
        """Return the expressions with their numbers and tables rounded to this type."""
        if self == FLOAT64:
            return tuple(roots)
        nodes = walk(roots)
        leaves = {n: number(float(self.nearest(n.value))) for n in nodes if n.op == NUMBER}
        leaves |= {n: table(self.nearest(rows_of(n))) for n in nodes if n.op == TABLE}
        return tuple(replaced(roots, leaves))


FLOAT64 = Precision("float64", "double")
FLOAT32 = Precision("float32", "float")
PRECISIONS = {each.name: each for each in (FLOAT64, FLOAT32)}
