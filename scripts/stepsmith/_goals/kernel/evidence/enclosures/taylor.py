"""Taylor models on many boxes at once.

A model is a polynomial in variables that run from -1 to 1 over a box, and a remainder: at every
point of the box the true value lies within the remainder of the polynomial. Coefficients are
doubles. Each operation adds a bound on its own rounding to the remainder, which is rounded up.
A remainder that is infinite or NaN says nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from flint import arb, arb_series

ROUNDING = 2.0**-53
_UP = 1 + 2.0**-40  # covers the rounding in a few thousand operations on bounds
_TINY = 1e-300  # covers underflow
_SMALLEST_FIRST = 1e-250
_FAR_DOWN, _SMALL = -460.0, 1e-199  # exp of the first is below the second
_ROUNDINGS_A_TERM = 6  # five in forming a ratio and using it, and one to spare


def up(bound: Any) -> Any:
    return bound * _UP + _TINY


def _monomials(weights: Sequence[int], order: int) -> list[tuple[int, ...]]:
    if not weights:
        return [()]
    counts = range(order // weights[0] + 1)
    return [(k, *rest) for k in counts for rest in _monomials(weights[1:], order - k * weights[0])]


class Basis:
    """The monomials up to an order, lowest degree first. A `thin` variable moves so little that it
    counts as nearly the whole order."""

    def __init__(self, variables: int, order: int, thin: tuple[int, ...] = ()) -> None:
        weights = [max(order - 1, 1) if axis in thin else 1 for axis in range(variables)]
        degree_of = {p: int(np.dot(p, weights)) for p in _monomials(weights, order)}
        powers = sorted(degree_of, key=lambda p: (degree_of[p], p[::-1]))
        self.places = place = {p: index for index, p in enumerate(powers)}
        self.order, self.size, self.powers, self.thin = order, len(powers), np.array(powers), thin
        self.degrees = np.array([degree_of[p] for p in powers])
        self.linear = [place[tuple(row)] for row in np.eye(variables, dtype=int).tolist()]
        self.products = np.array(
            [
                (place[a], place[b], place[tuple(map(sum, zip(a, b, strict=True)))])
                for a in powers
                for b in powers[: np.searchsorted(self.degrees, order - degree_of[a], "right")]
            ]
        )
        summands = np.bincount(self.products[:, 2])
        self.summands = np.array([summands[self.degrees == k].max() for k in range(order + 1)])
        # What a product loses of each pair of degrees: all above the order, else its rounding.
        self.losses = np.concatenate([(self.summands + 1) * ROUNDING, np.ones(order)])

    @cached_property
    def to_chebyshev(self) -> np.ndarray:
        """From coefficients to those of products of Chebyshev's polynomials. Each entry is exact,
        and each column adds up to 1."""
        single = np.zeros((self.order + 1,) * 2)
        for power in range(self.order + 1):
            for k in range(power + 1):
                single[abs(power - 2 * k), power] += math.comb(power, k) / 2**power
        return math.prod(single[np.ix_(row, row)] for row in self.powers.T)  # type: ignore[return-value]


basis = cache(Basis)


@cache
def shared_rows(one: Basis, other: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their common monomials' rows in each, and the rows that only the first has."""
    rows = np.array([other.places.get(p, -1) for p in one.places])
    return np.flatnonzero(rows >= 0), rows[rows >= 0], np.flatnonzero(rows < 0)


@numba.njit
def product(
    a: np.ndarray, b: np.ndarray, products: np.ndarray, degrees: np.ndarray, losses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The truncated product; and what that loses, and the sizes of the two factors."""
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
def _long_division(a: np.ndarray, b: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The power series of a/b, with no bound on its error."""
    result = a.copy()
    for row in range(len(products)):
        left, right, into = result[products[row, 0]], b[products[row, 1]], result[products[row, 2]]
        if products[row, 1]:
            for box in range(a.shape[1]):
                into[box] -= left[box] * right[box]
        else:
            for box in range(a.shape[1]):
                into[box] /= right[box]
    return result


@dataclass(frozen=True)
class Model:
    basis: Basis
    coefficients: np.ndarray  # a row a monomial, a column a box
    remainder: np.ndarray

    @classmethod
    def between(cls, basis: Basis, low: np.ndarray, high: np.ndarray, axis: int | None) -> "Model":
        """The variable of this axis; with none, any value in the range."""
        coefficients = np.zeros((basis.size, len(low)))
        coefficients[0] = centre = (low + high) / 2
        radius = up(np.maximum(high - centre, centre - low))
        if axis is None:
            return cls(basis, coefficients, radius)
        coefficients[basis.linear[axis]] = radius
        return cls(basis, coefficients, np.zeros(len(low)))

    def constant(self, value: Any) -> "Model":
        coefficients = np.zeros_like(self.coefficients)
        coefficients[0] = value
        return Model(self.basis, coefficients, np.zeros_like(self.remainder))

    @property
    def spread(self) -> np.ndarray:
        """How far the value may be from the constant coefficient."""
        return up(np.abs(self.coefficients[1:]).sum(axis=0) + self.remainder)

    @property
    def size(self) -> np.ndarray:
        return up(np.abs(self.coefficients[0]) + self.spread)

    @property
    def range(self) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = self.coefficients[0], self.spread
        return np.nextafter(centre - spread, -np.inf), np.nextafter(centre + spread, np.inf)

    @property
    def tight_range(self) -> tuple[np.ndarray, np.ndarray]:
        """By Chebyshev's polynomials, which suit a value that ripples, as a fit's error does."""
        plain = self.in_doubles
        rounding = 2 * self.basis.size * ROUNDING * np.abs(plain.coefficients).sum(axis=0)
        series = np.einsum("ij,jb->ib", self.basis.to_chebyshev, plain.coefficients)
        return Model(self.basis, series, plain.remainder + rounding).range

    @property
    def in_doubles(self) -> "Model":
        return self

    @property
    def polynomial(self) -> "Model":
        """Another function, near to this one, of which the model is exact."""
        return replace(self, remainder=np.where(np.isfinite(self.remainder), 0.0, np.inf))

    def take(self, boxes: np.ndarray) -> "Model":
        return Model(self.basis, self.coefficients.take(boxes, axis=1), self.remainder[boxes])

    def widened(self, more: Any) -> "Model":
        return replace(self, remainder=up(self.remainder + more))

    def where(self, chosen: np.ndarray, other: "Model") -> "Model":
        coefficients = np.where(chosen, self.coefficients, other.coefficients)
        return Model(self.basis, coefficients, np.where(chosen, self.remainder, other.remainder))

    def in_basis(self, other: Basis) -> "Model":
        coefficients = np.zeros((other.size, len(self.remainder)))
        own, theirs, rest = shared_rows(self.basis, other)
        coefficients[theirs] = self.coefficients[own]
        dropped = np.abs(self.coefficients[rest]).sum(axis=0)
        return Model(other, coefficients, up(self.remainder + dropped))

    def _rounded(self, coefficients: np.ndarray, remainder: np.ndarray) -> "Model":
        """With coefficients that have each been rounded once."""
        rounding = ROUNDING * np.abs(coefficients).sum(axis=0)
        return Model(self.basis, coefficients, up(remainder + rounding))

    def __neg__(self) -> "Model":
        return Model(self.basis, -self.coefficients, self.remainder)

    def __add__(self, other: Any) -> "Model":
        """`other` is a model, an exact number, or one for each box."""
        if isinstance(other, Model):
            other = other.in_doubles
            total = self.coefficients + other.coefficients
            return self._rounded(total, self.remainder + other.remainder)
        total = self.coefficients.copy()
        total[0] += other
        return Model(self.basis, total, up(self.remainder + ROUNDING * np.abs(total[0])))

    def __sub__(self, other: Any) -> "Model":
        return self + -other

    def __mul__(self, other: Any) -> "Model":
        if not isinstance(other, Model):
            return self._rounded(self.coefficients * other, self.remainder * np.abs(other))
        other = other.in_doubles
        tables = self.basis.products, self.basis.degrees, self.basis.losses
        result, (lost, own, others) = product(self.coefficients, other.coefficients, *tables)
        carried = own * other.remainder + self.remainder * (others + other.remainder)
        return Model(self.basis, result, up(lost + carried))

    def _series(self, terms: np.ndarray, spread: np.ndarray, error: np.ndarray) -> "Model":
        """The sum of terms[k]*u**k, where u is the value's distance from its centre, in spreads."""
        moving = self.coefficients / spread
        moving[0] = 0
        unit = self._rounded(moving, self.remainder / spread)
        total = unit * terms[-1] + terms[-2]
        for term in terms[-3::-1]:
            total = total * unit + term
        return total.widened(error)

    def _by_ratios(self, first: np.ndarray, ratios: Sequence[Any], later: np.ndarray) -> "Model":
        """A series whose terms follow from the first by ratios: one more than the order needs.
        No later ratio is above `later` in size, so a geometric series bounds the tail."""
        terms = np.cumprod([first, *ratios], axis=0)
        rounding = _ROUNDINGS_A_TERM * ROUNDING * (np.arange(1, len(terms) + 1) @ np.abs(terms))
        tail = np.where(later < 0.99, up(np.abs(terms[-1])) / (1 - up(later)), np.inf)
        # Digits that a tiny first term lost could grow back in the later ones.
        tail[~(np.abs(first) > _SMALLEST_FIRST)] = np.inf
        return self._series(terms[:-1], self.spread, up(rounding + tail))

    def _at_centres(self, function: Callable[[Any], Any]) -> np.ndarray:
        """To within two roundings, or else NaN."""
        balls = (function(arb(centre)) for centre in self.coefficients[0].tolist())
        return np.array([float(b) if b.rel_accuracy_bits() > 60 else np.nan for b in balls])

    @property
    def clearance(self) -> np.ndarray:
        """The value is at least so far from zero."""
        low, high = self.range
        least = np.maximum(np.maximum(low, -high), 0)
        wide = np.flatnonzero(least < np.abs(self.coefficients[0]) / 2)
        if len(wide):
            low, high = self.take(wide).tight_range
            least[wide] = np.fmax(least[wide], np.maximum(low, -high))
        return least

    def guessed_quotient(self, divisor: "Model") -> "Model":
        series = _long_division(self.coefficients, divisor.coefficients, self.basis.products)
        return Model(self.basis, series, np.zeros(len(self.remainder)))

    def __truediv__(self, divisor: "Model") -> "Model":
        """For any q, a/b is q + (a - b*q)/b."""
        guess = self.guessed_quotient(divisor)
        return guess.widened((self - divisor * guess).size / divisor.clearance)

    def reciprocal(self) -> "Model":
        return self.constant(1.0) / self

    def power(self, exponent: float) -> "Model":
        """Of a positive value, by the binomial series."""
        share, order = self.spread / self.coefficients[0], self.basis.order
        ratios = [(exponent - k) / (k + 1) * share for k in range(order + 1)]
        later = np.where(share > 0, share * (1 + abs(exponent) / order), np.inf)
        return self._by_ratios(self._at_centres(lambda a: a**exponent), ratios, later)

    def exp(self) -> "Model":
        spread, order = self.spread, self.basis.order
        ratios = [spread / (k + 1) for k in range(order + 1)]
        series = self._by_ratios(self._at_centres(arb.exp), ratios, spread / order)
        # Far down, only its smallness matters.
        return self.constant(0.0).widened(_SMALL).where(self.range[1] < _FAR_DOWN, series)

    def log(self) -> "Model":
        """As log(centre) - 1, plus a series that begins with 1."""
        share, order = self.spread / self.coefficients[0], self.basis.order
        ratios = [share, *(-k / (k + 1) * share for k in range(1, order + 1))]
        series = self._by_ratios(np.ones(len(share)), ratios, np.where(share > 0, share, np.inf))
        offset = self._at_centres(lambda a: a.log() - 1)
        return (series + offset).widened(2 * ROUNDING * np.abs(offset))

    def wave(self, quarters: int) -> "Model":
        """The sine, so many quarter turns on. No derivative of it is above 1."""
        spread, order = self.spread, self.basis.order
        sine, cosine = self._at_centres(arb.sin), self._at_centres(arb.cos)
        sizes = np.cumprod([np.ones(len(spread)), *(spread / k for k in range(1, order + 2))], 0)
        phases = (np.arange(order + 1) + quarters) % 4
        terms = np.array([sine, cosine, -sine, -cosine])[phases] * sizes[:-1]
        rounding = 3 * ROUNDING * (np.arange(1, order + 2) @ np.abs(terms))
        return self._series(terms, spread, up(rounding + sizes[-1]))

    def applied(self, function: Callable[[Any], Any]) -> "Model":
        """A smooth function, by its Taylor series and Lagrange's remainder."""
        order, spread = self.basis.order, self.spread
        terms, error = np.zeros((order + 1, len(spread))), np.full(len(spread), np.inf)
        for box, balls, doubt in expansions(function, self.coefficients[0], spread, spread, order):
            terms[: len(balls), box], error[box] = [float(ball) for ball in balls], doubt
        return self._series(terms, spread, up(error + 2 * ROUNDING * np.abs(terms).sum(axis=0)))


def expansions(
    function: Callable[[Any], Any],
    centres: np.ndarray,
    spreads: np.ndarray,
    units: np.ndarray,
    order: int,
) -> Iterator[tuple[int, list[Any], float]]:
    """Where Arb finds one: the box, the terms of the series in steps of its unit, and how far the
    series of their middles may be from the function within the spread, which is at most a unit."""

    @cache  # a function of one parameter is the same along a table's row
    def expanded(centre: float, radius: float, unit: float) -> tuple[list[Any], float] | None:
        try:
            near = function(arb_series([centre, unit], prec=order + 1)).coeffs()
            whole = function(arb_series([arb(centre, radius), radius], prec=order + 2))
        except (ValueError, ZeroDivisionError):
            return None
        doubt = whole[order + 1].abs_upper() + sum(ball.rad() for ball in near)
        return (near, float(doubt)) if whole[0].is_finite() else None

    for box in np.flatnonzero(np.isfinite(centres + spreads)).tolist():
        if found := expanded(float(centres[box]), float(spreads[box]), float(units[box])):
            yield box, *found
