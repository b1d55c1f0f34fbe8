"""Closed boxes that cover the domain."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

_CORNER_AXES = 4  # corners are listed for so many axes, as each one more doubles them
_MOST_COMPARISONS = 2e8  # then the search for boxes that touch gives up, and the proof fails


@dataclass(frozen=True)
class Boxes:
    """A batch of closed boxes. Each array's last axis runs over the boxes.

    Attributes:
        low, high: the ends, of shape (axes, boxes).
        is_thin: in the same shape, whether a box is a point or a sliver about a jump on that axis.
        precision: 0 for doubles, 1 if the equations need twice that, and 2 if the code does too.
        parent_remainder: the remainder in the error's model on the box that it was cut from.
    """

    low: np.ndarray
    high: np.ndarray
    is_thin: np.ndarray
    precision: np.ndarray
    parent_remainder: np.ndarray

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Boxes":
        """Return the boxes with these ends, to be bounded in doubles."""
        count = low.shape[1]
        return cls(low, high, low == high, np.zeros(count, int), np.zeros(count))

    @classmethod
    def of_grid(cls, axes: Sequence[tuple[np.ndarray, np.ndarray]], picks: np.ndarray) -> "Boxes":
        """Return the boxes of a grid that have the flat indices `picks`.

        Each of `axes` has its cuts, and for each interval between two whether that is thin.
        """
        places = np.unravel_index(picks, [len(thin) for _, thin in axes])
        rows = [
            (cuts[i], cuts[i + 1], thin[i]) for (cuts, thin), i in zip(axes, places, strict=True)
        ]
        low, high, is_thin = map(np.array, zip(*rows, strict=True))
        return replace(cls.between(low, high), is_thin=is_thin)

    def __len__(self) -> int:
        return self.low.shape[1]

    @property
    def middle(self) -> np.ndarray:
        """The point at which each box is cut: on a wide range, the geometric mean of its ends."""
        low, high = self.low, self.high
        is_wide = ((low > 0) & (high > 2 * low)) | ((high < 0) & (low < 2 * high))
        geometric = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
        return np.clip(np.where(is_wide, geometric, (low + high) / 2), low, high)

    @property
    def _corners(self) -> list[np.ndarray]:
        """An array of shape (axes, boxes) for each corner. With many axes, only some are listed."""
        size = len(self.low)
        ends = itertools.product((False, True), repeat=min(size, _CORNER_AXES))
        return [np.where(np.resize(end, size)[:, None], self.high, self.low) for end in ends]

    @property
    def landmarks(self) -> np.ndarray:
        """The middles, and the corners, which in a sliver lie on all sides of the jump."""
        return np.hstack([self.middle, *self._corners])

    def take(self, columns: np.ndarray) -> "Boxes":
        """Return the boxes that these indices or truth values select."""
        return Boxes(*(part[..., columns] for part in vars(self).values()))

    def joined(self, *others: "Boxes") -> "Boxes":
        """Return these boxes followed by the others."""
        fields = [vars(boxes) for boxes in (self, *others)]
        return Boxes(**{name: np.hstack([each[name] for each in fields]) for name in vars(self)})

    def halves(self, axes: np.ndarray) -> tuple["Boxes", "Boxes"]:
        """Return the lower and the upper halves, with each box cut along its entry of `axes`."""
        middle = self.middle
        cut = np.arange(len(self.low))[:, None] == axes
        whole = replace(self, is_thin=self.is_thin & ~cut)
        lower = replace(whole, high=np.where(cut, middle, self.high))
        return lower, replace(whole, low=np.where(cut, middle, self.low))

    def _parts_by_corners(self) -> np.ndarray:
        """Return a label for each box, the same for those that shared corners link together."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        # The graph has a vertex for each box, and after those one for each distinct corner.
        corners, count = self._corners, len(self)
        names = np.unique(np.hstack(corners), axis=1, return_inverse=True)[1].ravel() + count
        pairs = np.tile(np.arange(count), len(corners)), names
        graph = coo_array((np.ones(len(names)), pairs), shape=(names.max() + 1,) * 2)
        return connected_components(graph, directed=False)[1][:count]

    def are_connected(self) -> bool:
        """Return whether a chain of boxes that touch is found between any two.

        Shared corners link most of them quickly. The largest such part then grows by each other
        part that has a box which touches it.
        """
        parts = self._parts_by_corners()
        is_reached = parts == np.bincount(parts).argmax()
        comparisons = 0.0
        while not is_reached.all() and comparisons < _MOST_COMPARISONS:
            reached = self.take(is_reached)
            for box in np.flatnonzero(~is_reached):
                if is_reached[box]:
                    continue
                comparisons += math.prod(reached.low.shape)
                if comparisons > _MOST_COMPARISONS:
                    break
                low, high = self.low[:, [box]], self.high[:, [box]]
                if ((reached.low <= high) & (low <= reached.high)).all(axis=0).any():
                    is_reached |= parts == parts[box]
            if is_reached.sum() == len(reached):
                break
        return bool(is_reached.all())
