"""Taylor models on many boxes at once.

A model is a polynomial in variables that run from -1 to 1 over a box, and a remainder: at every
point of the box the true value lies within the remainder of the polynomial. Coefficients are
doubles. Each operation adds a bound on its own rounding to the remainder, which is rounded up.
A remainder that is infinite or NaN says nothing.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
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


class Basis:
    """The monomials up to an order, lowest degree first, so a lower order's are a prefix."""

    def __init__(self, variables: int, order: int) -> None:
        every = itertools.product(range(order + 1), repeat=variables)
        powers = sorted((p for p in every if sum(p) <= order), key=lambda p: (sum(p), p[::-1]))
        place = {p: index for index, p in enumerate(powers)}
        self.order, self.size, self.powers = order, len(powers), np.array(powers)
        self.degrees = self.powers.sum(axis=1)
        self.products = np.array(
            [
                (place[a], place[b], place[tuple(map(sum, zip(a, b, strict=True)))])
                for a in powers
                for b in powers
                if sum(a) + sum(b) <= order
            ]
        )
        # What a product loses of each pair of degrees: all above the order, else its rounding.
        summands = np.bincount(self.products[:, 2])
        self.losses = np.ones(2 * order + 1)
        for degree in range(order + 1):
            self.losses[degree] = (summands[self.degrees == degree].max() + 1) * ROUNDING


basis = cache(Basis)


@numba.njit
def _product(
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
        coefficients[1 + axis] = radius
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

    def take(self, boxes: np.ndarray) -> "Model":
        return Model(self.basis, self.coefficients.take(boxes, axis=1), self.remainder[boxes])

    def widened(self, more: Any) -> "Model":
        return Model(self.basis, self.coefficients, up(self.remainder + more))

    def where(self, chosen: np.ndarray, other: "Model") -> "Model":
        coefficients = np.where(chosen, self.coefficients, other.coefficients)
        return Model(self.basis, coefficients, np.where(chosen, self.remainder, other.remainder))

    def in_basis(self, other: Basis) -> "Model":
        coefficients = np.zeros((other.size, len(self.remainder)))
        coefficients[: self.basis.size] = self.coefficients[: other.size]
        dropped = np.abs(self.coefficients[other.size :]).sum(axis=0)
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
        tables = self.basis.products, self.basis.degrees, self.basis.losses
        product, (lost, own, others) = _product(self.coefficients, other.coefficients, *tables)
        carried = own * other.remainder + self.remainder * (others + other.remainder)
        return Model(self.basis, product, up(lost + carried))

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

    def reciprocal(self) -> "Model":
        centre = self.coefficients[0]
        share = self.spread / centre
        return self._by_ratios(1 / centre, [-share] * (self.basis.order + 1), np.abs(share))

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

    def applied(self, function: Callable[[Any], Any]) -> "Model":
        """A smooth function, by its Taylor series and Lagrange's remainder. Arb encloses both."""
        order, spread = self.basis.order, self.spread
        terms, error = np.zeros((order + 1, len(spread))), np.full(len(spread), np.inf)
        centres = self.coefficients[0]
        for box in np.flatnonzero(np.isfinite(centres + spread)).tolist():
            centre, radius = float(centres[box]), float(spread[box])
            try:
                near = function(arb_series([centre, radius], prec=order + 1)).coeffs()
                terms[: len(near), box] = [float(ball) for ball in near]
                whole = function(arb_series([arb(centre, radius), radius], prec=order + 2))
            except (ValueError, ZeroDivisionError):
                continue
            if whole[0].is_finite():
                error[box] = float(whole[order + 1].abs_upper() + sum(ball.rad() for ball in near))
        return self._series(terms, spread, up(error + 2 * ROUNDING * np.abs(terms).sum(axis=0)))
