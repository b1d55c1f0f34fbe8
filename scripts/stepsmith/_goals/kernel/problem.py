"""A study's equation and box, with the unknown as x and the parameters as p0, p1, ..."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.evaluation import fold_numbers
from stepsmith._expressions.nodes import Expr, number, substitute, symbol
from stepsmith._expressions.printer import to_text

X = symbol("x")
_WIDE_RATIO = 8.0  # a positive range at least this wide is walked on a log scale
_DECADES_TO_A_FACE = 8.0
# The shares of coordinates drawn on the axis's scale, evenly, towards both ends, and on a face.
_MIXTURE = (0.55, 0.1, 0.23, 0.12)


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    log_uniform: bool = False

    @property
    def is_wide(self) -> bool:
        return self.low > 0 and self.high >= _WIDE_RATIO * self.low

    def at(self, share: np.ndarray, logarithmic: bool | None = None) -> np.ndarray:
        """The values that lie this share of the way along."""
        if self.is_wide if logarithmic is None else logarithmic:
            values = self.low * np.exp(share * np.log(self.high / self.low))
        else:
            values = self.low + share * (self.high - self.low)
        return np.where(share >= 1, self.high, np.clip(values, self.low, self.high))

    def share(self, values: np.ndarray) -> np.ndarray:
        if self.is_wide:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def searching_draw(self, rng: np.random.RandomState, count: int) -> np.ndarray:
        share, kind = rng.uniform(size=count), rng.choice(len(_MIXTURE), count, p=_MIXTURE)
        gap = np.where(kind == 2, 0.3 * 10 ** (-_DECADES_TO_A_FACE * share**2), 0.0)
        share = np.where(kind >= 2, np.where(rng.uniform(size=count) < 0.5, gap, 1 - gap), share)
        return np.where(kind == 1, self.at(share, logarithmic=False), self.at(share))


def named(points: np.ndarray) -> dict[str, np.ndarray]:
    """Points have a row a parameter."""
    return {f"p{index}": row for index, row in enumerate(points)}


@dataclass(frozen=True)
class Problem:
    residual: Expr
    start: Expr
    axes: tuple[Axis, ...]
    max_error: float
    relative: bool = True
    unknown: str = "x"

    @classmethod
    def renamed(
        cls,
        formulas: Sequence[Expr],
        unknown: str,
        axes: Sequence[Axis],
        fixed: dict[str, float],
        max_error: float,
        relative: bool,
    ) -> "Problem":
        """From the residual and the start, in x1 and the study's names."""
        names = {axis.name: symbol(f"p{index}") for index, axis in enumerate(axes)}
        names |= {name: number(value) for name, value in fixed.items()} | {"x1": X}
        residual, start = map(fold_numbers, substitute(formulas, names))
        return cls(residual, start, tuple(axes), max_error, relative, unknown)

    @cached_property
    def parameters(self) -> list[Expr]:
        return [symbol(f"p{index}") for index in range(len(self.axes))]

    def scale(self, roots: np.ndarray) -> np.ndarray:
        """What an error is measured against."""
        return np.abs(roots) if self.relative else np.ones_like(roots)

    def at(self, shares: np.ndarray) -> np.ndarray:
        return np.array([axis.at(row) for axis, row in zip(self.axes, shares, strict=True)])

    def shares(self, points: np.ndarray) -> np.ndarray:
        return np.array([axis.share(row) for axis, row in zip(self.axes, points, strict=True)])

    def searching_points(self, seed: int, count: int) -> np.ndarray:
        """The centre and the corners, then random points that crowd where errors tend to peak."""
        size, rng = len(self.axes), np.random.RandomState(seed)
        fixed = self.at(np.array([[0.5] * size, *itertools.product((0.0, 1.0), repeat=size)]).T)
        drawn = [axis.searching_draw(rng, count - fixed.shape[1]) for axis in self.axes]
        return np.hstack([fixed, drawn])

    def typical_points(self, seed: int, count: int) -> np.ndarray:
        """Drawn as the study says."""
        rng = np.random.RandomState(seed)
        return np.array([axis.at(rng.uniform(size=count), axis.log_uniform) for axis in self.axes])

    def text(self, expr: Expr, digits: int | None = None, unknown: str = "") -> str:
        """In the study's names."""
        names = {f"p{index}": symbol(axis.name) for index, axis in enumerate(self.axes)}
        names[X.name] = symbol(unknown or self.unknown)
        return to_text(substitute([expr], names)[0], digits)

    def describe(self, point: np.ndarray) -> str:
        pairs = zip(self.axes, point, strict=True)
        return ", ".join(f"{axis.name} = {value:.6g}" for axis, value in pairs)
