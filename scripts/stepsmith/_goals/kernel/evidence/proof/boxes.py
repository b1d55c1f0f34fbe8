"""Closed boxes that cover the domain."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

_CORNER_AXES = 4
_MOST_COMPARISONS = 2e8


@dataclass(frozen=True)
class Boxes:
    """Each array has a column a box.

    Attributes:
        is_thin: by axis, whether it is a sliver about a jump.
        precision: 1 if the equations need more than doubles have, and 2 if the code does too.
        doubt: the remainder in the bound of the box that it was cut from.
    """

    low: np.ndarray
    high: np.ndarray
    is_thin: np.ndarray
    precision: np.ndarray
    doubt: np.ndarray

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Boxes":
        return cls(low, high, low == high, np.zeros(low.shape[1], int), np.zeros(low.shape[1]))

    @classmethod
    def of_grid(cls, axes: Sequence[tuple[np.ndarray, np.ndarray]], picks: np.ndarray) -> "Boxes":
        """Some boxes of a grid, by their numbers. Each axis has its cuts, and by the interval
        between two whether that is thin."""
        places = np.unravel_index(picks, [len(thin) for _, thin in axes])
        rows = [(c[i], c[i + 1], thin[i]) for (c, thin), i in zip(axes, places, strict=True)]
        low, high, is_thin = map(np.array, zip(*rows, strict=True))
        return replace(cls.between(low, high), is_thin=is_thin)

    def __len__(self) -> int:
        return self.low.shape[1]

    @property
    def middle(self) -> np.ndarray:
        """A wide range is cut by its logarithm."""
        low, high = self.low, self.high
        is_wide = ((low > 0) & (high > 2 * low)) | ((high < 0) & (low < 2 * high))
        geometric = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
        return np.clip(np.where(is_wide, geometric, (low + high) / 2), low, high)

    @property
    def _corners(self) -> list[np.ndarray]:
        """With many axes, only some."""
        size = len(self.low)
        ends = itertools.product((False, True), repeat=min(size, _CORNER_AXES))
        return [np.where(np.resize(end, size)[:, None], self.high, self.low) for end in ends]

    @property
    def landmarks(self) -> np.ndarray:
        """The middles, and the corners, which in a sliver lie on all sides of the jump."""
        return np.hstack([self.middle, *self._corners])

    def take(self, columns: np.ndarray) -> "Boxes":
        return Boxes(*(part[..., columns] for part in vars(self).values()))

    def joined(self, *others: "Boxes") -> "Boxes":
        return Boxes(
            *map(np.hstack, zip(*(vars(b).values() for b in (self, *others)), strict=True))
        )

    def halves(self, axes: np.ndarray) -> tuple["Boxes", "Boxes"]:
        middle, cut = self.middle, np.arange(len(self.low))[:, None] == axes
        whole = replace(self, is_thin=self.is_thin & ~cut)
        lower = replace(whole, high=np.where(cut, middle, self.high))
        return lower, replace(whole, low=np.where(cut, middle, self.low))

    def are_connected(self) -> bool:
        """Whether a chain of boxes that touch is found between any two."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        corners, count = self._corners, len(self)
        names = np.unique(np.hstack(corners), axis=1, return_inverse=True)[1].ravel() + count
        pairs = np.tile(np.arange(count), len(corners)), names
        graph = coo_array((np.ones(len(names)), pairs), shape=(names.max() + 1,) * 2)
        parts = connected_components(graph, directed=False)[1][:count]
        is_reached, comparisons = parts == np.bincount(parts).argmax(), 0.0
        while not is_reached.all() and comparisons < _MOST_COMPARISONS:
            before, reached = is_reached.sum(), self.take(is_reached)
            for box in np.flatnonzero(~is_reached):
                low, high = self.low[:, [box]], self.high[:, [box]]
                comparisons += (not is_reached[box]) * math.prod(reached.low.shape)
                if comparisons > _MOST_COMPARISONS or is_reached[box]:
                    continue
                if ((reached.low <= high) & (low <= reached.high)).all(axis=0).any():
                    is_reached |= parts == parts[box]
            if is_reached.sum() == before:
                break
        return bool(is_reached.all())
