"""Taylor models on many boxes at once (Makino and Berz, 2003).

A model of a function f on a box is a polynomial p and a remainder r. The variables t of p run from
-1 to 1 over the box, and the guarantee is

    |f - p(t)| <= r    at every point of the box.

Each operation takes models of its arguments, and returns a model of its exact result. Coefficients
are doubles, so it adds to the remainder the terms that it truncates and a bound on its own
rounding. No monomial exceeds 1 in size, so the sum of the sizes of the coefficients' errors is such
a bound. Bounds are themselves computed in doubles, from terms that are not negative, and `up` then
covers their rounding.

A remainder that is infinite or NaN says nothing. An operation that may be undefined somewhere on
the box gives such a remainder, so a finite one also shows that f is defined there.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from flint import arb, arb_series

from stepsmith._goals.kernel.evidence.enclosures.polynomials import (
    ROUNDING,
    Basis,
    long_division,
    product,
    shared_rows,
)

_UP = 1 + 2.0**-40  # covers the rounding in a few thousand operations on bounds
_TINY = 1e-300  # covers underflow
_SMALLEST_FIRST = 1e-250  # a series that begins with less may have lost digits to underflow
_FAR_DOWN = -460.0  # below it, exp is enclosed by its smallness alone
_SMALL = 1e-199  # above exp(_FAR_DOWN)
_ROUNDINGS_A_TERM = 6  # five in forming a ratio and using it, and one to spare


def up(bound: Any) -> Any:
    """Return a bound that is not negative, raised to cover the rounding in computing it."""
    return bound * _UP + _TINY


@dataclass(frozen=True)
class Model:
    """A Taylor model on each of many boxes: the value is within `remainder` of the polynomial.

    `coefficients` has the shape (monomials, boxes), and `remainder` has an entry for each box. The
    constant coefficient, in row 0, is called the centre.
    """

    basis: Basis
    coefficients: np.ndarray
    remainder: np.ndarray

    @classmethod
    def between(cls, basis: Basis, low: np.ndarray, high: np.ndarray, axis: int | None) -> "Model":
        """Return a model of the variable of this axis, which covers the range from low to high.

        With no axis, return a constant model that holds every value in that range.
        """
        coefficients = np.zeros((basis.size, len(low)))
        coefficients[0] = centre = (low + high) / 2
        radius = up(np.maximum(high - centre, centre - low))
        if axis is None:
            return cls(basis, coefficients, radius)
        coefficients[basis.linear[axis]] = radius
        return cls(basis, coefficients, np.zeros(len(low)))

    def constant(self, value: Any) -> "Model":
        """Return the exact model of a double, or of one for each box, on the same boxes."""
        coefficients = np.zeros_like(self.coefficients)
        coefficients[0] = value
        return Model(self.basis, coefficients, np.zeros_like(self.remainder))

    @property
    def spread(self) -> np.ndarray:
        """A bound, by box, on the value's distance from the centre."""
        return up(np.abs(self.coefficients[1:]).sum(axis=0) + self.remainder)

    @property
    def size(self) -> np.ndarray:
        """A bound, by box, on the absolute value."""
        return up(np.abs(self.coefficients[0]) + self.spread)

    @property
    def range(self) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound on the value, by box."""
        centre, spread = self.coefficients[0], self.spread
        return np.nextafter(centre - spread, -np.inf), np.nextafter(centre + spread, np.inf)

    @property
    def tight_range(self) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound on the value, from its Chebyshev coefficients.

        No Chebyshev polynomial exceeds 1 in size either. This is slower than `range`, and far
        sharper for a value that ripples, as the error of a minimax fit does.
        """
        plain = self.in_doubles
        rounding = 2 * self.basis.size * ROUNDING * np.abs(plain.coefficients).sum(axis=0)
        series = np.einsum("ij,jb->ib", self.basis.to_chebyshev, plain.coefficients)
        return Model(self.basis, series, plain.remainder + rounding).range

    @property
    def in_doubles(self) -> "Model":
        """The model with plain doubles for coefficients, which only `Extended` lacks."""
        return self

    @property
    def polynomial(self) -> "Model":
        """The exact model of the polynomial alone, which is another function, near this one.

        Where this model says nothing, neither does the result.
        """
        return replace(self, remainder=np.where(np.isfinite(self.remainder), 0.0, np.inf))

    def take(self, boxes: np.ndarray) -> "Model":
        """Return the model on the boxes with these indices."""
        return Model(self.basis, self.coefficients.take(boxes, axis=1), self.remainder[boxes])

    def widened(self, more: Any) -> "Model":
        """Return the model with `more` added to its remainder."""
        return replace(self, remainder=up(self.remainder + more))

    def where(self, chosen: np.ndarray, other: "Model") -> "Model":
        """Return this model on the boxes where `chosen` is true, and `other` on the rest."""
        coefficients = np.where(chosen, self.coefficients, other.coefficients)
        return Model(self.basis, coefficients, np.where(chosen, self.remainder, other.remainder))

    def in_basis(self, other: Basis) -> "Model":
        """Return the model in another basis. Monomials which that lacks go into the remainder."""
        coefficients = np.zeros((other.size, len(self.remainder)))
        own, theirs, rest = shared_rows(self.basis, other)
        coefficients[theirs] = self.coefficients[own]
        dropped = np.abs(self.coefficients[rest]).sum(axis=0)
        return Model(other, coefficients, up(self.remainder + dropped))

    def _rounded(self, coefficients: np.ndarray, remainder: np.ndarray) -> "Model":
        """Return a model whose remainder also covers one rounding of each coefficient."""
        rounding = ROUNDING * np.abs(coefficients).sum(axis=0)
        return Model(self.basis, coefficients, up(remainder + rounding))

    def __neg__(self) -> "Model":
        return Model(self.basis, -self.coefficients, self.remainder)

    def __add__(self, other: Any) -> "Model":
        """Add a model, an exact number, or an array with an exact number for each box."""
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
        """Multiply by a model, an exact number, or an array with an exact number for each box."""
        if not isinstance(other, Model):
            return self._rounded(self.coefficients * other, self.remainder * np.abs(other))
        other = other.in_doubles
        tables = self.basis.products, self.basis.degrees, self.basis.losses
        result, (lost, own, others) = product(self.coefficients, other.coefficients, *tables)
        # (p + r)(q + s) - pq = ps + r(q + s), for polynomials p and q with remainders r and s.
        carried = own * other.remainder + self.remainder * (others + other.remainder)
        return Model(self.basis, result, up(lost + carried))

    def _series(self, terms: np.ndarray, spread: np.ndarray, error: np.ndarray) -> "Model":
        """Return a model of the sum of terms[k]*u**k, by Horner's rule, widened by `error`.

        Here u = (value - centre)/spread, so |u| <= 1. `terms` has the shape (terms, boxes).
        """
        moving = self.coefficients / spread
        moving[0] = 0
        unit = self._rounded(moving, self.remainder / spread)
        total = unit * terms[-1] + terms[-2]
        for term in terms[-3::-1]:
            total = total * unit + term
        return total.widened(error)

    def _by_ratios(self, first: np.ndarray, ratios: Sequence[Any], later: np.ndarray) -> "Model":
        """Return a model of a series in u, as in `_series`, from the ratios of its terms.

        The coefficients are `first`, and then each the last times the next of `ratios`. These give
        one term beyond the order. No ratio after them is above `later` in size, so that term over 1
        - later bounds the tail, as a geometric series.
        """
        terms = np.cumprod([first, *ratios], axis=0)
        rounding = _ROUNDINGS_A_TERM * ROUNDING * (np.arange(1, len(terms) + 1) @ np.abs(terms))
        tail = np.where(later < 0.99, up(np.abs(terms[-1])) / (1 - up(later)), np.inf)
        # Digits that a tiny first term lost could grow back in the later ones.
        tail[~(np.abs(first) > _SMALLEST_FIRST)] = np.inf
        return self._series(terms[:-1], self.spread, up(rounding + tail))

    def _at_centres(self, function: Callable[[Any], Any]) -> np.ndarray:
        """Return an Arb function at each box's centre, to within two roundings, or else NaN."""
        balls = (function(arb(centre)) for centre in self.coefficients[0].tolist())
        return np.array([float(b) if b.rel_accuracy_bits() > 60 else np.nan for b in balls])

    @property
    def clearance(self) -> np.ndarray:
        """A lower bound, by box, on the absolute value. It is 0 if the value may vanish."""
        low, high = self.range
        least = np.maximum(np.maximum(low, -high), 0)
        wide = np.flatnonzero(least < np.abs(self.coefficients[0]) / 2)
        if len(wide):
            low, high = self.take(wide).tight_range
            least[wide] = np.fmax(least[wide], np.maximum(low, -high))
        return least

    def guessed_quotient(self, divisor: "Model") -> "Model":
        """Return a polynomial near self/divisor, as an exact model of itself."""
        series = long_division(self.coefficients, divisor.coefficients, self.basis.products)
        return Model(self.basis, series, np.zeros(len(self.remainder)))

    def __truediv__(self, divisor: "Model") -> "Model":
        """Divide by a model: for any polynomial q, a/b is within |a - b*q|/|b| of q."""
        guess = self.guessed_quotient(divisor)
        return guess.widened((self - divisor * guess).size / divisor.clearance)

    def reciprocal(self) -> "Model":
        """Return a model of 1 over the value."""
        return self.constant(1.0) / self

    def power(self, exponent: float) -> "Model":
        """Return a model of a power, by the binomial series, where the value is positive.

        With the centre c and s = spread/c, it is c**exponent * (1 + s*u)**exponent.
        """
        share, order = self.spread / self.coefficients[0], self.basis.order
        ratios = [(exponent - k) / (k + 1) * share for k in range(order + 1)]
        later = np.where(share > 0, share * (1 + abs(exponent) / order), np.inf)
        return self._by_ratios(self._at_centres(lambda a: a**exponent), ratios, later)

    def exp(self) -> "Model":
        """Return a model of the exponential, as exp(centre) times the series of exp(spread*u)."""
        spread, order = self.spread, self.basis.order
        ratios = [spread / (k + 1) for k in range(order + 1)]
        series = self._by_ratios(self._at_centres(arb.exp), ratios, spread / order)
        # Where exp nearly underflows, its series fails, but a small remainder encloses it.
        return self.constant(0.0).widened(_SMALL).where(self.range[1] < _FAR_DOWN, series)

    def log(self) -> "Model":
        """Return a model of the logarithm, where the value is positive.

        With the centre c and s = spread/c, it is (log(c) - 1) + (1 + log(1 + s*u)). The 1 gives the
        series a first term from which the others follow by ratios.
        """
        share, order = self.spread / self.coefficients[0], self.basis.order
        ratios = [share, *(-k / (k + 1) * share for k in range(1, order + 1))]
        series = self._by_ratios(np.ones(len(share)), ratios, np.where(share > 0, share, np.inf))
        offset = self._at_centres(lambda a: a.log() - 1)
        return (series + offset).widened(2 * ROUNDING * np.abs(offset))

    def wave(self, quarters: int) -> "Model":
        """Return a model of sin(value + quarters*pi/2), so 0 gives the sine and 1 the cosine.

        No derivative exceeds 1, so Lagrange's remainder is at most spread**n/n!, for n = order + 1.
        """
        spread, order = self.spread, self.basis.order
        sine, cosine = self._at_centres(arb.sin), self._at_centres(arb.cos)
        sizes = np.cumprod([np.ones(len(spread)), *(spread / k for k in range(1, order + 2))], 0)
        phases = (np.arange(order + 1) + quarters) % 4
        terms = np.array([sine, cosine, -sine, -cosine])[phases] * sizes[:-1]
        rounding = 3 * ROUNDING * (np.arange(1, order + 2) @ np.abs(terms))
        return self._series(terms, spread, up(rounding + sizes[-1]))

    def applied(self, function: Callable[[Any], Any]) -> "Model":
        """Return a model of a smooth function, by its Taylor series and Lagrange's remainder.

        `function` takes and returns one of Arb's power series.
        """
        order, spread = self.basis.order, self.spread
        terms, error = np.zeros((order + 1, len(spread))), np.full(len(spread), np.inf)
        for box, balls, bound in expansions(function, self.coefficients[0], spread, spread, order):
            terms[: len(balls), box] = [float(ball) for ball in balls]
            error[box] = bound
        return self._series(terms, spread, up(error + 2 * ROUNDING * np.abs(terms).sum(axis=0)))


def expansions(
    function: Callable[[Any], Any],
    centres: np.ndarray,
    spreads: np.ndarray,
    units: np.ndarray,
    order: int,
) -> Iterator[tuple[int, list[Any], float]]:
    """Yield (box, terms, error) for each box on which Arb can expand the function.

    `terms` are balls: the Taylor coefficients in u of function(centre + unit*u), up to the order.
    Within the spread of the centre, the series of their midpoints is within `error` of the
    function. That is Lagrange's remainder over the whole range, plus the balls' radii. No spread
    may exceed its unit, so that |u| <= 1.
    """

    @cache  # a function of one parameter is the same along a table's row
    def expanded(centre: float, radius: float, unit: float) -> tuple[list[Any], float] | None:
        try:
            near = function(arb_series([centre, unit], prec=order + 1)).coeffs()
            whole = function(arb_series([arb(centre, radius), radius], prec=order + 2))
        except (ValueError, ZeroDivisionError):
            return None
        error = whole[order + 1].abs_upper() + sum(ball.rad() for ball in near)
        return (near, float(error)) if whole[0].is_finite() else None

    for box in np.flatnonzero(np.isfinite(centres + spreads)).tolist():
        if found := expanded(float(centres[box]), float(spreads[box]), float(units[box])):
            yield box, *found
