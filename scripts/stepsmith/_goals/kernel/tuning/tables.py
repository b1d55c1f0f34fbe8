"""The search for the cheapest table of piecewise polynomials that keeps inside a band.

A survey takes Chebyshev coefficients of the target on trial cells along lines through the box. They
show how fine each axis must be for each degree. The cheapest layouts that are small enough are then
built, with ever narrower cells until one succeeds. `partitions` explains the cells, and
`interpolation` fills them.

Throughout, `values` is the number of values that a table holds for each point.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from stepsmith._goals.kernel.algorithm.forms import MOST_TABLE_AXES
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.algorithm.roots.checks import UnfitError
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.tuning.formulations import Formulation
from stepsmith._goals.kernel.tuning.interpolation import Layout, interpolated
from stepsmith._goals.kernel.tuning.partitions import Widths
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._program.precision import FLOAT64

_HIGHEST_DEGREES = (9, 13, 6)  # by the number of axes
_TRIAL_NODES = 16  # in a trial cell: enough for two coefficients beyond the highest degree
_ROUGH_DEGREE = 6  # of the rough partitions that place a survey's second round of lines
_SECOND_LINES = 6
_BESIDE = 1e-13  # a line through a zero moves this share of the way towards an inner point
_OFF_CENTRE = 0.47  # that point's share of each range; the centre itself may be a zero
_NARROWING = (1.4, 1.0, 0.7, 0.5, 0.35, 0.2, 0.1)  # of the widths allowed, after each failure
_DEGREES_TRIED = 2  # of plain layouts, at each narrowing
_MOST_NODES = 700_000  # each needs a true root, so this limits the time to build a table
_WIDEST_LOGARITHM = 0.5  # the largest relative error that a table of logarithms may have

Lines = tuple[tuple[float, ...], ...]  # parallel to one axis; each is given by a point on it
Target = Callable[[Sample], Band]  # what to tabulate: a row for each value that the table holds


class Tabulator:
    """A builder of tables for one problem, which keeps the true roots at the nodes it has used."""

    def __init__(self, truth: Truth, known: Sample) -> None:
        self.truth, self.known, self.domain = truth, known, truth.problem.domain
        self.most_bytes = truth.problem.table_bytes
        self.precision = truth.problem.precision
        self._widths = [Widths(axis, self.precision) for axis in self.domain.axes]
        self._trials = cache(self._trial)
        self._samples = cache(self._grid_sample)

    def _solved(self, points: np.ndarray) -> Sample | None:
        """Return the true roots at these points, or None if some point has none."""
        try:
            return self.truth.beside(self.known, points)
        except UnfitError:  # a cell reaches past `valid`, to where there is no root
            return None

    def _trial(self, index: int, lines: Lines) -> Sample | None:
        """Return the roots at the nodes of one axis's trial cells, along each of these lines."""
        nodes = self._widths[index].nodes(_TRIAL_NODES).ravel()
        points = np.repeat(np.array(lines).T, len(nodes), axis=1)
        points[index] = np.tile(nodes, len(lines))
        return self._solved(points)

    def _first_lines(self, index: int) -> Lines:
        """Return the lines along one axis that pass through the centre and the corners."""
        few = self.known.take(np.arange(1 + 2 ** len(self.domain)))
        # A value over its factor is 0/0 on a zero, so those lines pass just beside it.
        centre = self.domain.at(np.full((len(self.domain), 1), _OFF_CENTRE))
        beside = few.points + _BESIDE * (centre - few.points)
        beside = np.where(beside == few.points, np.nextafter(few.points, centre), beside)
        through = np.where((few.values == 0).any(axis=0), beside, few.points)
        through[index] = 0
        return tuple(dict.fromkeys(map(tuple, through.T.tolist())))

    def _surveys(self, target: Target) -> list[np.ndarray] | None:
        """Return each axis's `_coefficient_sizes`, or None if the target is not finite.

        Trouble along one axis tends to lie where another needs many cells. So a second round of
        lines goes there.
        """
        axes = range(len(self.domain))
        first = [self._coefficient_sizes(target, index, self._first_lines(index)) for index in axes]
        if not all(np.isfinite(sizes).all() for sizes in first):
            return None
        rough = [
            w.partition(w.allowed(sizes, _ROUGH_DEGREE))
            for w, sizes in zip(self._widths, first, strict=True)
        ]
        if len(axes) == 1 or not all(rough):
            return first
        middles = [partition.nodes(1)[0].ravel() for partition in filter(None, rough)]
        shares = (np.arange(_SECOND_LINES) + 0.5) / _SECOND_LINES
        through = np.array([each[(shares * len(each)).astype(int)] for each in middles])
        lines = tuple(map(tuple, through.T.tolist()))
        both = [
            np.maximum(first[index], self._coefficient_sizes(target, index, lines))
            for index in axes
        ]
        return both if all(np.isfinite(sizes).all() for sizes in both) else None

    def _grid_sample(self, layout: Layout) -> Sample | None:
        """Return the roots on a layout's grid, which has one node more than its degree needs."""
        nodes = [partition.nodes(layout.degree + 2)[0].ravel() for partition in layout.partitions]
        return self._solved(np.array([row.ravel() for row in np.meshgrid(*nodes, indexing="ij")]))

    def _band(self, target: Target, sample: Sample) -> Band:
        """Return the target's band at a sample, or NaN widths where rounding leaves no room.

        In float32 it is narrowed by the rounding of the constant term, and of each axis's last sum.
        """
        band = target(sample)
        if self.precision == FLOAT64:
            return band
        lost = (1 + len(self.domain)) * self.precision.rounding * np.abs(band.target)
        return Band(band.target, np.where(lost < band.width, band.width - lost, np.nan))

    def _coefficient_sizes(self, target: Target, index: int, lines: Lines) -> np.ndarray:
        """Return the largest Chebyshev coefficients on any of the lines, as [trial cell, order].

        They are in units of the error allowed. The result is NaN if some node has no root.
        """
        widths, sample = self._widths[index], self._trials(index, lines)
        if sample is None:
            return np.array(np.nan)
        band = self._band(target, sample)
        shape = (-1, len(widths.widths), _TRIAL_NODES)
        # Beside an end, nodes are rounded by a good share of their cell.
        offsets = sample.points[index].reshape(shape)[0] - widths.middles[:, None]
        places = offsets * 2 / widths.widths[:, None]
        inverses = np.linalg.inv(chebyshev.chebvander(places, _TRIAL_NODES - 1))
        values = band.target.reshape(shape)
        coefficients = np.einsum("ckn,lcn->lck", inverses, values - values[..., :1])
        sizes = np.abs(coefficients) / band.width.reshape(shape).min(axis=2, keepdims=True)
        return sizes.max(axis=0)

    def _has_room(self, most_bytes: int) -> bool:
        """Return whether the domain and this limit on bytes allow any table."""
        has_cells = all(widths.holds_a_cell for widths in self._widths)
        return has_cells and len(self.domain) <= MOST_TABLE_AXES and most_bytes > 0

    def _layouts(
        self,
        surveys: list[np.ndarray],
        narrowing: float,
        values: int,
        most_bytes: int,
        is_plain: bool,
    ) -> list[Layout]:
        """Return a layout for each degree whose table is small enough, cheapest first.

        Cells are `narrowing` times as wide as the surveys allow. With `is_plain`, no coordinate
        needs a division.
        """
        size = len(self.domain)
        found = []
        for degree in range(1, self.domain.by_size(_HIGHEST_DEGREES) + 1):
            # The axes share the error, and mixed terms add to it.
            partitions = [
                widths.partition(narrowing / size**0.5 * widths.allowed(sizes, degree), is_plain)
                for widths, sizes in zip(self._widths, surveys, strict=True)
            ]
            layout = Layout(tuple(filter(None, partitions)), degree)
            fits = self.precision.size * values * layout.terms * layout.cells <= most_bytes
            fits &= layout.cells * (degree + 2) ** size <= _MOST_NODES
            if all(partitions) and fits and not layout.overflows:
                found.append(layout)
        return sorted(found, key=lambda layout: layout.cost(values))

    def plain_layouts(self, target: Target, values: int, most_bytes: int) -> Iterator[list[Layout]]:
        """Yield ever finer lists of layouts, whose coordinates are only shifted parameters."""
        if self._has_room(most_bytes) and (surveys := self._surveys(target)):
            sized = (self._layouts(surveys, each, values, most_bytes, True) for each in _NARROWING)
            yield from itertools.takewhile(bool, sized)

    def built(self, target: Target, layout: Layout, most_bytes: int) -> Vector | None:
        """Return code for each value of the target, or None if this layout will not do."""
        if (sample := self._samples(layout)) is None:
            return None
        return interpolated(self.domain, layout, self._band(target, sample), most_bytes)

    def target(
        self, formulation: Formulation, steps: tuple[str, ...], error: float, logarithmic: bool
    ) -> Target:
        """Return the target of a table from which these steps meet `error`.

        It is the formulation's roots over their factors, or if `logarithmic`, the logs of their
        sizes.
        """

        def band_at(sample: Sample) -> Band:
            """Return what the table should hold at a sample's points, and the error allowed."""
            if formulation.problem is not self.truth.problem:  # its unknowns are the outputs
                sample = replace(sample, roots=sample.values)
            here = formulation.on(sample)
            band, factors = here.band(steps, error), here.factor_values()
            # A band's middle is rough, so aim for the roots themselves.
            width = (band.width - np.abs(band.target - here.roots)) / np.abs(factors)
            roots = here.roots / factors
            # In logarithms, a relative width w becomes log(1 + w), the narrower of its two sides.
            if not logarithmic:
                return Band(roots, width)
            return Band(
                np.log(np.abs(roots)),
                np.log1p(np.minimum(width / np.abs(roots), _WIDEST_LOGARITHM)),
            )

        return band_at

    @np.errstate(all="ignore")
    def polynomials(
        self, target: Target, values: int, checked: Sample | None = None
    ) -> Vector | None:
        """Return code for the cheapest table found for the target, or None.

        A ratio for a coordinate saves cells, but it costs a division, and in float32 it may round
        too much. So the best layouts without one are tried too. The table must keep inside the band
        on the sample `checked`, if given: at a singular end, interpolation misjudges the error.
        """

        def passing(layout: Layout) -> Vector | None:
            """Return the table of this layout, unless it leaves the band at a checked point."""
            found = self.built(target, layout, self.most_bytes)
            if not (found and checked):
                return found
            band, read = target(checked), evaluate_all(found, checked.inputs, self.precision.name)
            return None if (np.abs(read - band.target) > band.width).any() else found

        if not (self._has_room(self.most_bytes) and (surveys := self._surveys(target))):
            return None
        tried: set[Layout] = set()
        best, least = None, math.inf
        for narrowing in _NARROWING:
            graded, plain = (
                self._layouts(surveys, narrowing, values, self.most_bytes, is_plain)
                for is_plain in (False, True)
            )
            layouts = [
                each
                for each in dict.fromkeys((*graded[:1], *plain[:_DEGREES_TRIED]))
                if each not in tried
            ]
            for layout in sorted(layouts, key=lambda each: (each.cost(values), each.cells)):
                tried.add(layout)
                if layout.cost(values) < least and (found := passing(layout)):
                    best, least = found, layout.cost(values)
            if not any(each.cost(values) < least for each in (*graded, *plain)):
                break
        return best
