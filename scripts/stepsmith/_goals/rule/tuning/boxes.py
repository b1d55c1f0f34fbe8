"""The open boxes of constants in a branch and bound, and how they are split and trimmed."""

from typing import NamedTuple, Self

import numpy as np

from stepsmith._goals.rule.tuning.backends.enclosure.boxes import Enclosures

_LONGEST_ASPECT = 1e4  # a constant with no first-order influence must still be split in the end
_TIE_BREAK = 1e-12  # between equal influences, the longer side is split
_TRIM_MARGIN = 0.01  # of a side is kept beyond a cut, which is far more than rounding can move it


class Boxes(NamedTuple):
    """A set of boxes, with a row for each in every array.

    Attributes:
        lows, highs: the corners, with a column for each constant.
        bound: no feasible point of the box scores less.
        ceiling: none scores more.
        influence: how much each constant, over its side of the box, moves the iterates.
    """

    lows: np.ndarray
    highs: np.ndarray
    bound: np.ndarray
    ceiling: np.ndarray
    influence: np.ndarray

    @classmethod
    def whole(cls, dimension: int, low: float, high: float) -> Self:
        """Return the one box in which each of `dimension` constants runs from `low` to `high`."""
        lows = np.full((1, dimension), float(low))
        highs = np.full((1, dimension), float(high))
        return cls(lows, highs, np.array([-np.inf]), np.array([np.inf]), np.ones((1, dimension)))

    @property
    def centres(self) -> np.ndarray:
        return 0.5 * (self.lows + self.highs)

    @property
    def widths(self) -> np.ndarray:
        """The length of each side, or 0 for one that floating point cannot halve."""
        centres = self.centres
        return np.where((self.lows < centres) & (centres < self.highs), self.highs - self.lows, 0.0)

    def rows(self, chosen: np.ndarray) -> "Boxes":
        """Return the boxes with these indices."""
        return Boxes(*(column.take(chosen, axis=0) for column in self))

    def joined(self, others: "Boxes") -> "Boxes":
        """Return these boxes followed by `others`."""
        return Boxes(*map(np.concatenate, zip(self, others, strict=True)))

    def halved(self) -> "Boxes":
        """Return both halves of each box, split across its most influential constant."""
        widths, centres = self.widths, self.centres
        eligible = widths * _LONGEST_ASPECT > widths.max(axis=1, keepdims=True)
        axis = np.where(eligible, self.influence + _TIE_BREAK * widths, -1.0).argmax(axis=1)
        split = np.arange(widths.shape[1]) == axis[:, None]
        boxes = self._replace(influence=np.where(split, 0.5 * self.influence, self.influence))
        lower = boxes._replace(highs=np.where(split, centres, self.highs))
        return lower.joined(boxes._replace(lows=np.where(split, centres, self.lows)))

    def lowest(self, count: int) -> tuple["Boxes", "Boxes"]:
        """Return the `count` boxes with the least bounds, and the others."""
        order = np.argpartition(self.bound, min(count, len(self.bound)) - 1)
        return self.rows(order[:count]), self.rows(order[count:])

    def below(self, threshold: float) -> tuple["Boxes", float]:
        """Return the boxes whose bounds are below `threshold`, and the least bound of the rest."""
        alive = self.bound < threshold
        if alive.all():
            return self, np.inf
        return self.rows(np.flatnonzero(alive)), self.bound[~alive].min()

    def trimmed(self, found: Enclosures, threshold: float) -> tuple["Boxes", float]:
        """Return what may score below `threshold`, and a lower bound on all that is cut away.

        `found` has a new enclosure for each box: score >= floor + slopes . e, where e in [-1, 1]^n
        places a point in the box. So a point that scores below the threshold lies within the share

            (threshold - floor + sum |slopes|) / (2 |slope j|)

        of side j, counted from that side's downhill end.
        """
        bound = np.fmax(found.low, self.bound)
        alive = np.flatnonzero(bound < threshold)
        lows, highs, slopes = self.lows[alive], self.highs[alive], found.slopes[alive]
        sizes = np.abs(slopes)
        with np.errstate(all="ignore"):
            room = threshold - found.floor[alive] + sizes.sum(axis=1)
            share = np.fmin(np.abs(room[:, None]) / (2 * sizes) + _TRIM_MARGIN, 1.0)
        kept = share * (highs - lows)
        cut = share < 1
        bound_of_rest = bound[bound >= threshold].min(initial=threshold if cut.any() else np.inf)
        boxes = Boxes(
            np.where(cut & (slopes < 0), highs - kept, lows),
            np.where(cut & (slopes > 0), lows + kept, highs),
            bound[alive],
            found.high[alive],
            found.influence[alive] * share,
        )
        return boxes, bound_of_rest
