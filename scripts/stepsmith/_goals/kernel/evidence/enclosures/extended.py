"""Taylor models whose coefficients are sums of two doubles, for equations that cancel.

Each coefficient is a head plus a far smaller tail, as in double-double arithmetic (Dekker, 1971).
The sum or product of two heads is split exactly into a double and its rounding error, so only
operations on tails lose anything, and a bound on that goes into the remainder. The guarantee is
that of `taylor.Model`.

They round some 1e-15 times as much as plain models, and take several times the work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from stepsmith._goals.kernel.evidence.enclosures.polynomials import ROUNDING, Basis, product
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, expansions, up

_SPLITTER = 2.0**27 + 1  # Veltkamp's: it splits a double into halves whose products are exact
_NO_PRODUCTS = np.zeros((0, 3), int)  # with this table, `product` computes only its bounds


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """Return the rounded sum, and exactly what it leaves out (Knuth's TwoSum)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


@numba.njit
def _long_product(
    a: np.ndarray, a_tails: np.ndarray, b: np.ndarray, b_tails: np.ndarray, products: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the heads and tails of the truncated product of two double-double polynomials.

    All arrays have the shape (monomials, boxes). `products` is the table of their `Basis`.
    """
    heads, tails = np.zeros(a.shape), np.zeros(a.shape)
    for row in range(len(products)):
        i, j, k = products[row, 0], products[row, 1], products[row, 2]
        left, left_tail, right, right_tail = a[i], a_tails[i], b[j], b_tails[j]
        head, tail = heads[k], tails[k]
        for box in range(a.shape[1]):
            x, y, before = left[box], right[box], head[box]
            # Dekker's product: x*y is exactly term + rest. The tails then add their share.
            x_high, y_high = _SPLITTER * x, _SPLITTER * y
            x_high, y_high = x_high - (x_high - x), y_high - (y_high - y)
            x_low, y_low, term = x - x_high, y - y_high, x * y
            rest = ((x_high * y_high - term) + x_high * y_low + x_low * y_high) + x_low * y_low
            rest += x * right_tail[box] + left_tail[box] * y
            total = before + term  # `two_sum`, written out for Numba
            share = total - before
            head[box] = total
            tail[box] += ((before - (total - share)) + (term - share)) + rest
    return heads, tails


@dataclass(frozen=True)
class Extended(Model):
    """A Taylor model whose polynomial has the coefficients `coefficients + tails`.

    Each tail is at most one rounding of its head. The methods promise what those of `Model` do.
    """

    tails: np.ndarray

    @classmethod
    def of(cls, model: Model) -> "Extended":
        """Return the same model in twice the precision."""
        if isinstance(model, Extended):
            return model
        return cls(model.basis, model.coefficients, model.remainder, 0 * model.coefficients)

    def _summed(self, heads: np.ndarray, tails: np.ndarray, remainder: np.ndarray) -> "Extended":
        """Return the model of heads + tails, renormalised exactly so that the tails are small."""
        heads, tails = two_sum(heads, tails)
        return Extended(self.basis, heads, up(remainder), tails)

    @property
    def _heads(self) -> Model:
        """The heads with the same remainder. Without the tails, this encloses nothing."""
        return Model(self.basis, self.coefficients, self.remainder)

    @property
    def in_doubles(self) -> Model:
        """A plain model of the same function, with the tails moved into its remainder."""
        return self._heads.widened(np.abs(self.tails).sum(axis=0))

    @property
    def spread(self) -> np.ndarray:
        return self.in_doubles.spread

    def constant(self, value: Any) -> "Extended":
        return Extended.of(super().constant(value))

    def take(self, boxes: np.ndarray) -> "Extended":
        heads, tails = self.coefficients.take(boxes, axis=1), self.tails.take(boxes, axis=1)
        return Extended(self.basis, heads, self.remainder[boxes], tails)

    def where(self, chosen: np.ndarray, other: Model) -> "Extended":
        heads, tails = super().where(chosen, other), Extended.of(other).tails
        tails = np.where(chosen, self.tails, tails)
        return Extended(self.basis, heads.coefficients, heads.remainder, tails)

    def in_basis(self, other: Basis) -> "Extended":
        heads = self._heads.in_basis(other)
        tails = Model(self.basis, self.tails, heads.remainder).in_basis(other)
        return Extended(other, heads.coefficients, tails.remainder, tails.coefficients)

    def __neg__(self) -> "Extended":
        return Extended(self.basis, -self.coefficients, self.remainder, -self.tails)

    def __add__(self, other: Any) -> "Extended":
        other = Extended.of(other) if isinstance(other, Model) else self.constant(other)
        heads, lost = two_sum(self.coefficients, other.coefficients)
        rounding = 3 * ROUNDING * (np.abs(lost) + np.abs(self.tails) + np.abs(other.tails))
        remainder = self.remainder + other.remainder + rounding.sum(axis=0)
        return self._summed(heads, lost + (self.tails + other.tails), remainder)

    def __mul__(self, other: Any) -> "Extended":
        """Return a model of the product with another model, or with a constant."""
        basis, products = self.basis, self.basis.products
        if isinstance(other, Model):
            other = Extended.of(other)
        else:
            other = self.constant(other)
            products = products[products[:, 1] == 0]  # it has only a constant term
        a, b = self.coefficients, other.coefficients
        # A term's rest is off by 8 roundings squared; n of them add up to n + 3 roundings at most.
        roundings = 9 + (basis.summands + 1) * (basis.summands + 4)
        losses = np.concatenate([roundings * ROUNDING**2, np.ones(basis.order)])
        # These bound what truncation and rounding lose, and the sizes of the two polynomials.
        lost, own, others = product(a, b, _NO_PRODUCTS, basis.degrees, losses)[1]
        # With remainders r and s, (a + r)*(b + s) is a*b + a*s + r*(b + s).
        carried = own * other.remainder + self.remainder * (others + other.remainder)
        heads, tails = _long_product(a, self.tails, b, other.tails, products)
        return self._summed(heads, tails, lost + carried)

    def guessed_quotient(self, divisor: Model) -> Model:
        """Return the quotient in doubles, after one step of iterative refinement."""
        first = Extended.of(super().guessed_quotient(divisor))
        return (first + Model.guessed_quotient(self - first * divisor, divisor)).polynomial

    def power(self, exponent: float) -> Model:
        return self.applied(lambda a: (a.log() * exponent).exp())

    def exp(self) -> Model:
        """Return by box the tighter of two models, since only the plain one handles underflow."""
        fine, rough = self.applied(lambda a: a.exp()), self.in_doubles.exp()
        return fine.where(fine.remainder < rough.remainder, rough)

    def log(self) -> Model:
        return self.applied(lambda a: a.log())

    def wave(self, quarters: int) -> Model:
        sign = -1 if quarters % 4 >= 2 else 1
        return self.applied(lambda a: a.cos() if quarters % 2 else a.sin()) * sign

    def applied(self, function: Callable[[Any], Any]) -> Model:
        """Return a model of a smooth function, by Horner's rule on its double-double series."""
        order, centres, spread = self.basis.order, self.coefficients[0], self.spread
        units = np.ldexp(1.0, np.frexp(spread)[1])  # so that dividing by them is exact
        terms = np.zeros((2, order + 1, len(spread)))
        error = np.full(len(spread), np.inf)
        for box, balls, bound in expansions(function, centres, spread, units, order):
            heads = [float(ball) for ball in balls]
            tails = [float(ball - head) for ball, head in zip(balls, heads, strict=True)]
            terms[:, : len(balls), box] = heads, tails
            error[box] = bound
        moved = self - centres
        unit = self._summed(
            moved.coefficients / units, moved.tails / units, moved.remainder / units
        )
        total = self.constant(0.0)
        for k in reversed(range(order + 1)):
            term = self.constant(terms[0, k])
            term.tails[0] = terms[1, k]
            total = total * unit + term if k < order else term
        return total.widened(up(error + 3 * ROUNDING**2 * np.abs(terms[0]).sum(axis=0)))
