"""The open boxes of a branch and bound: bounding, trimming and splitting them."""

from typing import NamedTuple, Self

import numpy as np

from stepsmith._goals.rule.tuning.backends.enclosure.boxes import Enclosures

_LONGEST_ASPECT = 1e4  # a constant with no first-order influence must still be split in the end
_TIE_BREAK = 1e-12
_TRIM_MARGIN = 0.01  # of a side; far more than rounding


class Boxes(NamedTuple):
    """A row for each box.

    Attributes:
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
        lows, highs = np.full((1, dimension), float(low)), np.full((1, dimension), float(high))
        return cls(lows, highs, np.array([-np.inf]), np.array([np.inf]), np.ones((1, dimension)))

    @property
    def centres(self) -> np.ndarray:
        return 0.5 * (self.lows + self.highs)

    @property
    def widths(self) -> np.ndarray:
        """0 for a side that is too short to halve."""
        centres = self.centres
        return np.where((self.lows < centres) & (centres < self.highs), self.highs - self.lows, 0.0)

    def rows(self, chosen: np.ndarray) -> "Boxes":
        return Boxes(*(column.take(chosen, axis=0) for column in self))

    def joined(self, others: "Boxes") -> "Boxes":
        return Boxes(*map(np.concatenate, zip(self, others, strict=True)))

    def halved(self) -> "Boxes":
        """Each across its most influential constant."""
        widths, centres = self.widths, self.centres
        eligible = widths * _LONGEST_ASPECT > widths.max(axis=1, keepdims=True)
        axis = np.where(eligible, self.influence + _TIE_BREAK * widths, -1.0).argmax(axis=1)
        split = np.arange(widths.shape[1]) == axis[:, None]
        boxes = self._replace(influence=np.where(split, 0.5 * self.influence, self.influence))
        lower = boxes._replace(highs=np.where(split, centres, self.highs))
        return lower.joined(boxes._replace(lows=np.where(split, centres, self.lows)))

    def lowest(self, count: int) -> tuple["Boxes", "Boxes"]:
        """The `count` boxes with the least bounds, and the others."""
        order = np.argpartition(self.bound, min(count, len(self.bound)) - 1)
        return self.rows(order[:count]), self.rows(order[count:])

    def below(self, threshold: float) -> tuple["Boxes", float]:
        """The boxes whose bounds are below `threshold`, and a bound for the others."""
        alive = self.bound < threshold
        if alive.all():
            return self, np.inf
        return self.rows(np.flatnonzero(alive)), self.bound[~alive].min()

    def trimmed(self, found: Enclosures, threshold: float) -> tuple["Boxes", float]:
        """The same with new enclosures, whose slopes also cut off parts of the boxes."""
        bound = np.fmax(found.low, self.bound)
        alive = np.flatnonzero(bound < threshold)
        lows, highs, slopes = self.lows[alive], self.highs[alive], found.slopes[alive]
        sizes = np.abs(slopes)
        with np.errstate(all="ignore"):
            room = threshold - found.floor[alive] + sizes.sum(axis=1)
            share = np.fmin(np.abs(room[:, None]) / (2 * sizes) + _TRIM_MARGIN, 1.0)
        kept, cut = share * (highs - lows), share < 1
        others = bound[bound >= threshold].min(initial=threshold if cut.any() else np.inf)
        boxes = Boxes(
            np.where(cut & (slopes < 0), highs - kept, lows),
            np.where(cut & (slopes > 0), lows + kept, highs),
            bound[alive],
            found.high[alive],
            found.influence[alive] * share,
        )
        return boxes, others
