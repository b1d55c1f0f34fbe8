"""The filling of a table of piecewise polynomials, and the code that reads it.

The target is interpolated on a tensor-product grid of Chebyshev nodes in every cell. Terms that no
cell needs are dropped, and the rest are stored as coefficients of powers of the distance from the
cell's corner.

An array on the grid has the axes [value, cell, node, cell, node, ...], with one pair for each
parameter. `series` is such an array, with Chebyshev coefficients in place of the nodes' values.

The *band* holds, for each point, the starts from which the steps end within the error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.tuning.partitions import Partition
from stepsmith._goals.kernel.tuning.polynomials import Powers, horner
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._program.costs import cost_of, memory_cost
from stepsmith._program.precision import FLOAT64

_ROOM = 0.9  # of the band; the rest is for rounding
_HARMLESS = 0.2  # of the band: what rounding a coordinate may take, rather than an addition more


@dataclass(frozen=True)
class Layout:
    """The shape of a table: the cells along each axis, and the degree of its polynomials."""

    partitions: tuple[Partition, ...]
    degree: int

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(partition.count for partition in self.partitions)

    @property
    def terms(self) -> int:
        """The number of terms in a full polynomial of this total degree."""
        return math.comb(self.degree + len(self.partitions), self.degree)

    @property
    def overflows(self) -> bool:
        """Whether a cell is so narrow that doubles cannot hold its highest coefficient."""
        narrowest = min(each.edges[1] - each.edges[0] for each in self.partitions)
        return self.degree * -math.log(narrowest) > math.log(FLOAT64.largest)

    def cost(self, values: int) -> int:
        """Return the cost of finding a cell, and reading and evaluating `values` polynomials."""
        columns, precision = values * self.terms, self.partitions[0].precision
        mapping = sum(partition.cost for partition in self.partitions)
        busy = math.prod(partition.busy_cells for partition in self.partitions)
        return (
            mapping
            + (2 + cost_of("entry", precision)) * columns
            + memory_cost(round(busy), columns, precision)
        )


def _along(matrices: Sequence[np.ndarray], grid: np.ndarray) -> np.ndarray:
    """Return a grid with each cell's matrix applied to its nodes, along each parameter in turn."""
    for axis, by_cell in enumerate(matrices):
        moved = np.moveaxis(grid, (1 + 2 * axis, 2 + 2 * axis), (0, 1))
        changed = (by_cell @ moved.reshape(*moved.shape[:2], -1)).reshape(moved.shape)
        grid = np.moveaxis(changed, (0, 1), (1 + 2 * axis, 2 + 2 * axis))
    return grid


def _by_cell(grid: np.ndarray) -> np.ndarray:
    """Return a grid with its cells and its nodes each flattened: as [value, cell, node]."""
    cells, nodes = range(1, grid.ndim, 2), range(2, grid.ndim, 2)
    return grid.transpose(0, *cells, *nodes).reshape(len(grid), math.prod(grid.shape[1::2]), -1)


def _needed(sizes: np.ndarray, powers: list[Powers]) -> list[int]:
    """Return the indices of the terms to keep. With each come all that divide it.

    `sizes[cell, term]` is a coefficient in units of the error allowed. The least important terms
    are dropped while their sum stays within 1 in every cell.
    """
    exponents = np.array(powers)
    divides = (exponents[:, None] <= exponents).all(axis=2)
    worth = np.where(divides, sizes.max(axis=0), 0).max(axis=1)
    order = np.lexsort((-exponents.sum(axis=1), worth))
    dropped = int((np.cumsum(sizes[:, order], axis=1).max(axis=0) <= 1).sum())
    return sorted(order[min(dropped, len(order) - 1) :].tolist())


def _to_powers(
    partition: Partition, middle: np.ndarray, radius: np.ndarray, size: int
) -> np.ndarray:
    """Return each cell's matrix from Chebyshev coefficients to those of powers.

    The powers are of the distance from the cell's lower edge. The columns follow the recurrence
    T[k] = 2*t*T[k - 1] - T[k - 2], where t = offset + slope*distance.
    """
    slope, offset = 1 / radius, (partition.edges[:-1] - middle) / radius
    columns = np.zeros((size, size, len(radius)))
    columns[0, 0] = 1
    for k in range(1, size):
        product = offset * columns[k - 1] + slope * np.roll(columns[k - 1], 1, axis=0)
        columns[k] = product if k == 1 else 2 * product - columns[k - 2]
    return columns.T


def _room_after_coordinates(
    domain: Domain, layout: Layout, series: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, list[bool]]:
    """Return the error left in each cell once its coordinates are rounded to float32.

    Also return whether each axis takes exact distances, which cost an addition but no error.
    """
    left = allowed
    are_exact = []
    size = layout.degree + 2
    if domain.precision == FLOAT64:
        return left, [False] * len(domain)
    for axis, partition in enumerate(layout.partitions):
        # The steepest that each Chebyshev polynomial gets, times the most that u moves.
        moved = partition.roundings * domain.precision.rounding * partition.edges[:-1]
        effects = np.outer(moved / partition.nodes(size)[2], np.arange(size) ** 2)
        spread = (*effects.shape, *(1,) * (series.ndim - 3 - 2 * axis))
        lost = _by_cell(np.abs(series) * effects.reshape(spread)).sum(axis=2, keepdims=True)
        are_exact.append(partition.roundings == 1 and (lost > _HARMLESS * allowed).any())
        if not are_exact[-1]:
            left = left - lost
    return np.where(left > 0, left, np.nan), are_exact


def _lookup_code(
    domain: Domain,
    layout: Layout,
    rows: np.ndarray,
    kept: list[list[Powers]],
    are_exact: list[bool],
) -> Vector:
    """Return code that finds a point's cell, and evaluates each value's polynomial there.

    `rows` has the coefficients of each cell, and `kept` the monomials of each value, in that
    order.
    """
    table = lookups.table(rows)
    index = lookups.whole(0)  # of the cell's first coefficient
    stride = rows.size
    distances = []
    axes = zip(layout.partitions, domain.parameters, are_exact, strict=True)
    for partition, parameter, is_exact in axes:
        u, bits = partition.coordinate(parameter), lookups.whole(partition.bits)
        stride //= partition.count
        distances.append(partition.distance(parameter, is_exact))
        if partition.count > 1:
            sizes = map(lookups.whole, (partition.first, partition.count, stride))
            index = call("cell", u, bits, *sizes, index)
    entries = (call("entry", table, index, lookups.whole(j)) for j in itertools.count())
    return tuple(horner(dict(zip(terms, entries, strict=False)), distances) for terms in kept)


def interpolated(domain: Domain, layout: Layout, band: Band, most_bytes: int) -> Vector | None:
    """Return code that reads each row of a band's target from a table, and keeps inside the band.

    The band is given on the layout's grid, with `degree + 2` nodes in each cell along each axis.
    Return None if the cells are too coarse, or the table too large.
    """
    size = layout.degree + 2

    # Interpolate in every cell.
    shape = (-1, *(length for each in layout.partitions for length in (each.count, size)))
    to_series, to_powers = [], []
    for partition in layout.partitions:
        nodes, middle, radius = partition.nodes(size)
        places = (partition.u(nodes) - middle[:, None]) / radius[:, None]
        to_series.append(np.linalg.inv(chebyshev.chebvander(places, size - 1)))
        to_powers.append(_to_powers(partition, middle, radius, size))
    series = _along(to_series, band.target.reshape(shape))

    # Choose the terms.
    allowed = _ROOM * _by_cell(band.width.reshape(shape)).min(axis=2, keepdims=True)
    allowed, are_exact = _room_after_coordinates(domain, layout, series, allowed)
    sizes = np.abs(_by_cell(series)) / allowed
    if not np.isfinite(sizes).all():
        return None
    powers = list(itertools.product(range(size), repeat=len(layout.partitions)))
    kept = [_needed(each, powers) for each in sizes]
    # The highest terms stand for all that interpolation leaves out.
    is_resolved = all(max(powers[term]) < size - 1 for terms in kept for term in terms)
    numbers = layout.cells * sum(map(len, kept))
    if not is_resolved or domain.precision.size * numbers > most_bytes:
        return None

    # Turn them into powers.
    masks = np.array([np.isin(np.arange(len(powers)), terms) for terms in kept])
    masks = masks.reshape(-1, *(length for _ in layout.partitions for length in (1, size)))
    monomials = _by_cell(_along(to_powers, series * masks))
    rows = np.hstack([each[:, terms] for each, terms in zip(monomials, kept, strict=True)])
    if not (np.abs(rows) <= domain.precision.largest).all():
        return None
    used = [[powers[term] for term in terms] for terms in kept]
    return _lookup_code(domain, layout, domain.precision.nearest(rows), used, are_exact)
