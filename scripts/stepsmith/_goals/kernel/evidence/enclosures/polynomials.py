"""The polynomial part of Taylor models: the monomials, and products and quotients in them.

Coefficients are arrays of shape (monomials, boxes). Each variable lies between -1 and 1, so the sum
of the sizes of some coefficients bounds what their terms add up to.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numba
import numpy as np

ROUNDING = 2.0**-53  # the unit roundoff: the largest relative error of one operation


def _monomials(weights: Sequence[int], order: int) -> list[tuple[int, ...]]:
    """Return the exponents of all monomials whose weighted degree is at most `order`."""
    if not weights:
        return [()]
    counts = range(order // weights[0] + 1)
    return [(k, *rest) for k in counts for rest in _monomials(weights[1:], order - k * weights[0])]


class Basis:
    """The monomials up to an order, lowest degree first.

    `thin` lists the axes along which a box is a mere sliver. Such a variable moves so little that
    it is given the degree order - 1, which leaves far fewer monomials.

    Attributes:
        size: the number of monomials. Each has a row in a polynomial's coefficients.
        powers: the exponents, of shape (monomials, variables). `places` maps them to their row.
        degrees: the weighted degree of each monomial.
        linear: the row of each variable's first power.
        products: all triples of rows (i, j, k) such that monomial i times monomial j is k.
        summands: by degree, the most terms that add up to one coefficient of a product.
        losses: by the degree of a term of a product, the share of its size that is lost:
            its rounding up to the order, and all of it above.
    """

    def __init__(self, variables: int, order: int, thin: tuple[int, ...] = ()) -> None:
        self.order = order
        self.thin = thin
        weights = [max(order - 1, 1) if axis in thin else 1 for axis in range(variables)]
        degree_of = {p: int(np.dot(p, weights)) for p in _monomials(weights, order)}
        powers = sorted(degree_of, key=lambda p: (degree_of[p], p[::-1]))
        self.size = len(powers)
        self.powers = np.array(powers)
        self.places = {p: index for index, p in enumerate(powers)}
        self.degrees = np.array([degree_of[p] for p in powers])
        self.linear = [self.places[tuple(row)] for row in np.eye(variables, dtype=int).tolist()]

        products = []
        for a in powers:
            # Monomials are sorted by degree, so those whose product with `a` is kept come first.
            within_order = np.searchsorted(self.degrees, order - degree_of[a], "right")
            for b in powers[:within_order]:
                both = tuple(i + j for i, j in zip(a, b, strict=True))
                products.append((self.places[a], self.places[b], self.places[both]))
        self.products = np.array(products)

        # Count the products that fall on each monomial, and keep the most in each degree.
        summands = np.bincount(self.products[:, 2])
        self.summands = np.array([summands[self.degrees == k].max() for k in range(order + 1)])
        # An inner product of n terms is off by at most n + 1 roundings of the sum of their sizes.
        self.losses = np.concatenate([(self.summands + 1) * ROUNDING, np.ones(order)])

    @cached_property
    def to_chebyshev(self) -> np.ndarray:
        """The matrix from monomial coefficients to those of products of Chebyshev polynomials.

        Each entry is exact and not negative, and each column adds up to 1.
        """
        single = np.zeros((self.order + 1,) * 2)
        for power in range(self.order + 1):
            for k in range(power + 1):
                single[abs(power - 2 * k), power] += math.comb(power, k) / 2**power
        return math.prod(single[np.ix_(row, row)] for row in self.powers.T)  # type: ignore[return-value]


basis = cache(Basis)  # so that equal bases are one object


@cache
def shared_rows(one: Basis, other: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the common monomials' rows in `one`, those in `other`, and the other rows of `one`."""
    rows = np.array([other.places.get(p, -1) for p in one.places])
    return np.flatnonzero(rows >= 0), rows[rows >= 0], np.flatnonzero(rows < 0)


@numba.njit
def product(
    a: np.ndarray, b: np.ndarray, products: np.ndarray, degrees: np.ndarray, losses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply polynomials of shape (monomials, boxes), with the tables of their `Basis`.

    Return the truncated product, and three rows of bounds by box: on what truncation and rounding
    lose, on |a|, and on |b|. The caller must round those up.
    """
    boxes, order = a.shape[1], degrees[-1]
    result, bounds = np.zeros(a.shape), np.zeros((3, boxes))
    for row in range(len(products)):
        left, right, into = a[products[row, 0]], b[products[row, 1]], result[products[row, 2]]
        for box in range(boxes):
            into[box] += left[box] * right[box]
    of_a, of_b = np.zeros((order + 1, boxes)), np.zeros((order + 1, boxes))
    for row in range(len(a)):
        degree = degrees[row]
        for box in range(boxes):
            of_a[degree, box] += abs(a[row, box])
            of_b[degree, box] += abs(b[row, box])
    for i in range(order + 1):
        for box in range(boxes):
            bounds[1, box] += of_a[i, box]
            bounds[2, box] += of_b[i, box]
        for j in range(order + 1):
            for box in range(boxes):
                bounds[0, box] += losses[i + j] * of_a[i, box] * of_b[j, box]
    return result, bounds


@numba.njit(error_model="numpy")
def long_division(a: np.ndarray, b: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return the truncated power series of a/b, with no bound on its error."""
    result = a.copy()
    for row in range(len(products)):
        left, right, into = result[products[row, 0]], b[products[row, 1]], result[products[row, 2]]
        if products[row, 1] != 0:  # not the divisor's constant term
            for box in range(a.shape[1]):
                into[box] -= left[box] * right[box]
        else:
            for box in range(a.shape[1]):
                into[box] /= right[box]
    return result
