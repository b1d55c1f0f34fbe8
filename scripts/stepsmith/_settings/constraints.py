"""Limits on the variables and an L1 term: the part of an objective that is not smooth.

The whole objective is F(x) = f(x) + l1*|x|_1, for x within the limits. Its proximal map for a step
of length t (Parikh and Boyd, 2014) shrinks each entry towards 0 by t*l1, and then clips it. A point
x is a solution exactly if x = prox(x - t*g), for any t > 0, where g is the gradient of f.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, number, symbol
from stepsmith._settings.fields import refuse


@dataclass(frozen=True)
class Constraints:
    """Limits and an L1 weight. `low` and `high` have one entry for all variables, or one each."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    l1: float

    @classmethod
    def of(
        cls, low: Sequence[float | None], high: Sequence[float | None], l1: float
    ) -> "Constraints | None":
        """Return the constraints with these settings, or None if they constrain nothing."""
        lows = tuple(-math.inf if end is None else end for end in low)
        highs = tuple(math.inf if end is None else end for end in high)
        if 1 not in (len(lows), len(highs)) and len(lows) != len(highs):
            raise refuse("limits", f"`low` has {len(lows)} entries, and `high` has {len(highs)}")
        if np.greater(lows, highs).any():
            raise refuse("limits", "a low end lies above its high end")
        found = cls(lows, highs, l1)
        return found if found.has_limits or l1 else None

    @property
    def has_limits(self) -> bool:
        """Whether any end is finite."""
        return any(map(math.isfinite, self.low + self.high))

    @property
    def size(self) -> int | None:
        """The number of variables, or None if the limits suit any number."""
        longest = max(len(self.low), len(self.high))
        return longest if longest > 1 else None

    @cached_property
    def vectors(self) -> dict[str, np.ndarray]:
        """The ends that differ by variable, under the names that expressions give them."""
        ends = {"low": self.low, "high": self.high}
        return {name: np.array(values) for name, values in ends.items() if len(values) > 1}

    def projected(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest point within the limits, for one point or for one in each row."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def prox(self, x: np.ndarray, length: Any) -> np.ndarray:
        """Return the proximal map of x, for a step of this length."""
        threshold = length * self.l1
        return self.projected(x - np.clip(x, -threshold, threshold))

    def prox_formula(self, x: Expr, length: Expr) -> Expr:
        """Return `prox` as an expression, which may read the names in `vectors`."""
        if self.l1:
            threshold = length * self.l1
            x = call("-", x, call("min", call("max", x, -threshold), threshold))
        return self.projected_formula(x)

    def projected_formula(self, x: Expr) -> Expr:
        """Return `projected` as an expression, which may read the names in `vectors`."""
        for op, name, ends in (("max", "low", self.low), ("min", "high", self.high)):
            if len(ends) > 1:
                x = call(op, x, symbol(name))
            elif math.isfinite(ends[0]):
                x = call(op, x, number(ends[0]))
        return x

    @property
    def whole_signals(self) -> dict[str, Expr]:
        """What stands for the objective `f` and the gradient `g` when a point is measured.

        They are F, and the gradient mapping x - prox(x - g), which is 0 exactly at a solution.
        """
        x, f, g = map(symbol, "xfg")
        return {
            "f": f + call("total", call("abs", x)) * self.l1,
            "g": call("-", x, self.prox_formula(x - g, ONE)),
        }
