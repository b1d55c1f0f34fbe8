"""The special functions on Arb's balls, and those of one argument on its power series too.

Each result holds the exact value at every point of the arguments' balls. A ball that is not finite
says nothing, and is returned where the function may be undefined. Arb's own functions overestimate
badly on a wide ball, so where a function is monotone, it is taken at the ends.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from flint import acb, arb, arb_series, ctx

# Given a ball and a count, it returns a function's value there and then its derivatives in order.
Derivatives = Callable[[Any, int], list[Any]]
# More bits only tighten a ball, which is rigorous in any precision, and take longer.
_SPARE_BITS = 32
_MOST_SPARE_BITS = 20_000


@contextmanager
def _more_bits(bits: float, terms: int = 0) -> Iterator[None]:
    """Raise Arb's precision by so many bits and some to spare, and allow series of `terms`."""
    before = ctx.prec, ctx.cap
    ctx.prec += _SPARE_BITS + int(min(bits, _MOST_SPARE_BITS))
    ctx.cap = max(ctx.cap, terms)
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


def _binary_exponent(x: Any) -> int:
    """Return the e for which a ball's midpoint has a size from 2**(e - 1) up to 2**e."""
    mantissa, exponent = x.mid().man_exp()
    return int(mantissa.bit_length() + exponent)


def _applied(derivatives: Derivatives, order: int, a: Any) -> Any:
    """Return a function's derivative of this order: at a ball, or composed with a series.

    For a series, Taylor's formula about its constant term gives the composition.
    """
    is_series = isinstance(a, arb_series)
    x = a[0] if is_series else a
    count = order + (a.prec if is_series else 1)
    values = (derivatives(x, count) if x.is_finite() else [arb.nan()] * count)[order:]
    if not is_series:
        return values[0]
    move = arb_series([0, *a.coeffs()[1:]], prec=a.prec)
    total = arb_series([], prec=a.prec)
    for k in reversed(range(a.prec)):
        total = total * move + values[k] / math.factorial(k)
    return total


def _monotone(derivatives: Derivatives) -> Derivatives:
    """Return the same derivatives, bounded by their values at a ball's two ends.

    Each of them must be monotone on the ball.
    """

    def between_ends(x: Any, count: int) -> list[Any]:
        if x.is_exact():
            return derivatives(x, count)
        ends = derivatives(x.lower(), count), derivatives(x.upper(), count)
        return [low.union(high) for low, high in zip(*ends, strict=True)]

    return between_ends


def _of_gammaln(x: Any, count: int) -> list[Any]:
    """Return log|gamma| and its derivatives at a ball, by the reflection formula for x < 0."""
    if x > 0 and not x.is_exact():  # there each derivative is monotone
        slopes = _monotone(_of_gammaln)(x, max(count, 2))[1:]
        return [x.mid().lgamma() + slopes[0] * arb(0, x.rad()), *slopes][:count]
    with _more_bits(0, count):
        line = arb_series([x, 1], prec=count)
        if x > 0:
            series = line.lgamma()
        elif x < 0 and not x.contains_integer():
            sine = line.sin_pi()
            series = arb.pi().log() - (sine * sine[0].sgn()).log() - (1 - line).lgamma()
        else:
            return [arb.nan()] * count
        return [series[k] * math.factorial(k) for k in range(count)]


def gammaln(order: int, a: Any) -> Any:
    """Return a derivative of log|gamma|: order 0 is the function, and order 1 is digamma."""
    return _applied(_of_gammaln, order, a)


def gamma(a: Any) -> Any:
    """Return the gamma function. Arb's own series is far too wide about a wide ball."""
    return gammaln(0, a).exp() if isinstance(a, arb_series) and a[0] > 0 else a.gamma()


def _of_erfcx(x: Any, count: int) -> list[Any]:
    """Return y = exp(x**2) erfc(x) and its derivatives, by y(k + 1) = 2x y(k) + 2k y(k - 1).

    For a large x that recurrence cancels, which more bits make up for.
    """
    with _more_bits(2 * (count + 1) * (max(_binary_exponent(x), 0) + 1)):
        values = [(x * x).exp() * x.erfc()]
        values.append(2 * x * values[0] - 2 / arb.const_sqrt_pi())
        for k in range(1, count - 1):
            values.append(2 * x * values[k] + 2 * k * values[k - 1])
    return values[:count]


def erfcx(order: int, a: Any) -> Any:
    """Return a derivative of exp(x**2) erfc(x). It is completely monotone, so each is monotone."""
    return _applied(_monotone(_of_erfcx), order, a)


def bessel(kind: str, n: int, a: Any) -> Any:
    """Return Bessel's J or I of order n, for the kind "j" or "i".

    The derivatives come from neighbouring orders: J(n)' = (J(n - 1) - J(n + 1))/2, and the same
    with a plus for I.
    """

    def function(x: Any, order: int) -> Any:
        """Return the value at the midpoint, widened by the radius times a bound on the slope."""
        if kind == "j":  # whose slope is at most 1
            return x.mid().bessel_j(order) + arb(0, x.rad())
        # No slope of any I is above cosh(x).
        return x.mid().bessel_i(order) + arb(0, (x.rad() * x.abs_upper().cosh()).upper())

    def derivatives(x: Any, count: int) -> list[Any]:
        """Return the value at x and then its derivatives, `count` balls in all."""
        with _more_bits(0):
            row = [function(x, order) for order in range(n - count + 1, n + count)]
        # `row` holds the kth derivative for a run of orders centred on n. Each pass takes it to the
        # next derivative, and loses an order at either end.
        values = []
        while row:
            values.append(row[len(row) // 2])
            pairs = zip(row, row[2:], strict=False)
            row = [(below + (above if kind == "i" else -above)) / 2 for below, above in pairs]
        return values

    return _applied(derivatives, 0, a)


def _of_ellipk(m: Any, count: int) -> list[Any]:
    """Return the elliptic integral K and its derivatives, for m < 1.

    Legendre's equation gives each derivative from the two below. It cancels near m = 0, which more
    bits make up for.
    """
    if not m < 1:
        return [arb.nan()] * count
    if m.is_zero():
        return [arb(k + 0.5).gamma() ** 2 / (2 * math.factorial(k)) for k in range(count)]
    with _more_bits(count * (abs(_binary_exponent(m)) + 3)):
        values = [acb(m).elliptic_k().real]
        scale = m * (1 - m)
        values.append((acb(m).elliptic_e().real - (1 - m) * values[0]) / (2 * scale))
        for k in range(1, count - 1):  # Legendre's equation
            values.append(((k - 0.5) ** 2 * values[k - 1] - k * (1 - 2 * m) * values[k]) / scale)
    return values[:count]


def ellipk(order: int, a: Any) -> Any:
    """Return a derivative of K. All of them are positive for m < 1, so each is monotone."""
    return _applied(_monotone(_of_ellipk), order, a)


def _of_ellipe(m: Any, count: int) -> list[Any]:
    """Return the elliptic integral E and its derivatives, from E' = (1 - m) K' - K/2."""
    if not m <= 1:
        return [arb.nan()] * count
    with _more_bits(0):
        of_k = _of_ellipk(m, count) if count > 1 else []
        slopes = [(1 - m) * of_k[k] - (k - 0.5) * of_k[k - 1] for k in range(1, count)]
        return [acb(m).elliptic_e().real, *slopes]


def ellipe(a: Any) -> Any:
    """Return the complete elliptic integral E. It and each of its derivatives are monotone."""
    return _applied(_monotone(_of_ellipe), 0, a)


def _accurately(function: Callable[[], Any]) -> Any:
    """Return function(), tried again with more bits until it has the present precision.

    Arb's series may cancel, by more the larger the shapes. The last try is returned anyway.
    """
    wanted = ctx.prec
    for bits in (0, 256, 2048):
        with _more_bits(bits):
            value = function()
        if value.rel_accuracy_bits() >= wanted:
            break
    return value


def _between_corners(function: Callable[..., Any], falling: Any, *rising: Any) -> Any:
    """Return a ball that holds a monotone function's values, from two opposite corners.

    The function must move one way with `falling`, and the other way with all of `rising`.
    """
    if all(each.is_exact() for each in (falling, *rising)):
        return _accurately(lambda: function(falling, *rising))
    first = falling.upper(), *(each.lower() for each in rising)
    last = falling.lower(), *(each.upper() for each in rising)
    return _between_corners(function, *first).union(_between_corners(function, *last))


def gammainc(upper: int, a: Any, x: Any) -> Any:
    """Return the regularised incomplete gamma function P(a, x), or 1 - P if `upper` is 1."""

    def function(a: Any, x: Any) -> Any:
        return (x.gamma_upper if upper else x.gamma_lower)(a, regularized=1)

    is_defined = a > 0 and x >= 0 and (a + x).is_finite()
    return _between_corners(function, a, x) if is_defined else arb.nan()


def betainc(a: Any, b: Any, x: Any) -> Any:
    """Return the regularised incomplete beta function I(a, b, x)."""

    def function(a: Any, b: Any, x: Any) -> Any:
        return x if x in (0, 1) else x.beta_lower(a, b, regularized=1)

    is_defined = a > 0 and b > 0 and 0 <= x <= 1 and (a + b).is_finite()
    return _between_corners(function, a, b, x) if is_defined else arb.nan()


def _by_shapes(
    function: Callable[..., Any], orders: Sequence[int], shapes: Sequence[Any], x: Any
) -> Any:
    """Return a derivative of an incomplete gamma or beta function, of these orders by its shapes.

    A forward difference quotient is the derivative somewhere among its points. It is taken at the
    balls' midpoints with a tiny step, and widened by a bound on the next derivatives.

    For that bound, move each shape s into the complex plane, by r <= min(s/2, 1). As
    |gamma(u)/gamma(u + iv)|**2 <= exp(v**2*(1/u + 1/u**2)), the density's size is then at most e**2
    times that of real shapes. So its integral over a range is below 8 times the most that a real
    density has there, and Cauchy's estimate bounds every derivative by the shapes.
    """
    if not function(*shapes, x).is_finite():
        return arb.nan()
    radii = [(shape.lower() / 2).min(arb(1)).lower() for shape in shapes]
    bound = math.prod(math.factorial(n) / r**n for n, r in zip(orders, radii, strict=True)) * 8
    # Far out in a tail the derivative is about as small as the tail, so the step must be smaller.
    with _more_bits(1000):
        middle = function(*(shape.mid() for shape in shapes), x.mid())
        tail = -_binary_exponent(middle * (1 - middle))
    bits = ctx.prec + _SPARE_BITS + max(_binary_exponent(bound), 0) + min(max(tail, 0), 1100)
    step = arb(2) ** -bits
    quotient = arb(0)
    with _more_bits((sum(orders) + 1) * bits):
        for moves in itertools.product(*(range(n + 1) for n in orders)):
            weight = math.prod(map(math.comb, orders, moves)) * (-1) ** (sum(orders) - sum(moves))
            moved = (shape.mid() + k * step for shape, k in zip(shapes, moves, strict=True))
            quotient += weight * function(*moved, x.mid())
        quotient /= step ** sum(orders)
    # The next derivative by a shape is at most (n + 1)/r times the bound, so by the mean value
    # theorem this covers the distance from the quotient's points to any in the balls.
    drift: Any = sum(
        (shape.rad() + n * step) * (n + 1) / r
        for shape, n, r in zip(shapes, orders, radii, strict=True)
    )
    if not x.is_exact():
        near = [shape + arb(0, r) for shape, r in zip(shapes, radii, strict=True)]
        drift += x.rad() * _density(near, x)
    return quotient + arb(0, (bound * drift).abs_upper())


def _density(shapes: Sequence[Any], x: Any) -> Any:
    """Return an upper bound on the density: the gamma for one shape, and the beta for two."""
    log = (shapes[0] - 1) * x.log() - shapes[0].lgamma()
    if len(shapes) == 1:
        return (log - x).upper().exp()
    a, b = shapes
    return (log + (b - 1) * (-x).log1p() + (a + b).lgamma() - b.lgamma()).upper().exp()


def gammainc_by(n: int, a: Any, x: Any) -> Any:
    """Return the nth derivative of P(a, x) by a."""
    return _by_shapes(lambda a, x: gammainc(0, a, x), [n], [a], x)


def betainc_by(i: int, j: int, a: Any, b: Any, x: Any) -> Any:
    """Return the ith derivative by a and jth by b of I(a, b, x)."""
    return _by_shapes(betainc, [i, j], [a, b], x)
