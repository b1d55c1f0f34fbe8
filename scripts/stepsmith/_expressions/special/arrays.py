"""The derivatives that SciPy lacks, in NumPy. An export carries these functions as they stand.

An incomplete gamma or beta function is the integral of a density up to x. Its derivative by the
shapes a and b is the integral of that density times a polynomial in logarithms. Over the whole
range that integral is zero, so it is taken over the smaller tail.

Each function must come after those that it calls; see `sources`.
"""

from typing import Any

import numpy as np
from scipy import special


def sf_polygamma(n: int, x: Any) -> Any:
    """Return the nth derivative of digamma, as (-1)^(n + 1) n! zeta(n + 1, x).

    SciPy's own takes a step for each unit below zero. Here zeta's sum for x < 0 is that over all
    whole k, which has the period 1, less that over k < 0.
    """
    if not n:
        return special.digamma(x)
    s = n + 1
    sign = (-1) ** (n + 1)
    rest = x - np.rint(x)
    with np.errstate(all="ignore"):
        zeta = special.zeta(s, np.where(x < 0, 1 - x, x))
        if np.any(x < 0):
            whole = rest**-s + special.zeta(s, 1 + rest) + sign * special.zeta(s, 1 - rest)
            zeta = np.where(x < 0, whole - sign * zeta, zeta)
    return sign * special.gamma(s) * zeta


def sf_erfcx(n: int, x: Any) -> Any:
    """Return the nth derivative y(n) of y(0) = exp(x^2) erfc(x), for n >= 1.

    The recurrence y(k + 1) = 2 x y(k) + 2 k y(k - 1) is stable upwards for x < 1. Otherwise the
    ratios y(k)/y(k - 1) are found downwards, as a continued fraction.
    """
    with np.errstate(all="ignore"):
        before = falling = special.erfcx(x)
        rising = 2 * x * before - 2 / np.sqrt(np.pi)
        for k in range(1, n):
            before, rising = rising, 2 * x * rising + 2 * k * before
        ratio = 0.0
        for k in range(320 if np.any(x >= 1) else 0, 0, -1):
            ratio = 2 * k / (ratio - 2 * x)
            if k <= n:
                falling = falling * ratio
    return np.where(x >= 1, falling, rising)[()]


def sf_ellipk(n: int, m: Any) -> Any:
    """Return the nth derivative K(n) of the complete elliptic integral K(m), for n >= 1.

    Near 0 it is a hypergeometric series. Elsewhere Legendre's equation gives m (1 - m) K(k + 1) =
    (k - 1/2)^2 K(k - 1) - k (1 - 2 m) K(k).
    """
    first = special.gamma(n + 0.5) ** 2 / (2 * special.gamma(n + 1))
    with np.errstate(all="ignore"):
        near = first * special.hyp2f1(n + 0.5, n + 0.5, n + 1, np.clip(m, -0.75, 0.75))
        before = special.ellipk(m)
        scale = m * (1 - m)
        far = (special.ellipe(m) - (1 - m) * before) / (2 * scale)
        for k in range(1, n):
            before, far = far, ((k - 0.5) ** 2 * before - k * (1 - 2 * m) * far) / scale
    return np.where(np.abs(m) < 0.75, near, far)[()]


def sf_moments(cumulants: Any, one: Any) -> Any:
    """Return the derivatives of exp(f) over exp(f), from the 0th up, by Leibniz's rule.

    `cumulants` are those of f, from the first up. They may be arrays or expressions, and `one` is
    the number 1 of the same kind.
    """
    moments = [one]
    for n in range(len(cumulants)):
        terms = [
            cumulants[k] * moments[n - k] * special.comb(n, k, exact=True) for k in range(n + 1)
        ]
        moments.append(sum(terms[1:], terms[0]))
    return moments


def sf_by_shape(n: int, a: Any, log: Any, psi: Any, one: Any) -> Any:
    """Return the derivatives by a of exp(a*log)/gamma(a) up to the nth, over that function.

    `psi(k, a)` gives the kth derivative of digamma, and `one` is 1 in the kind of its results.
    """
    return sf_moments([-psi(k, a) if k else log - psi(0, a) for k in range(n)], one)


def sf_by_shapes(orders: Any, shapes: Any, logs: Any, psi: Any, one: Any) -> Any:
    """Return a derivative of the beta density by its shapes, over the density.

    `orders` are those by a and by b. `shapes` are a, b and their sum, and `logs` are log(t) and
    log(1 - t). `psi(k, a)` gives the kth derivative of digamma, and `one` is 1 in the kind of its
    results. The density is a product of three functions, one of each of `shapes`, to which
    Leibniz's rule is applied.
    """
    i, j = orders
    a, b, both = shapes
    of_a = sf_by_shape(i, a, logs[0] + psi(0, both), psi, one)
    of_b = sf_by_shape(j, b, logs[1] + psi(0, both), psi, one)
    of_both = sf_moments([psi(k, both) if k else one * 0 for k in range(i + j)], one)
    terms = [
        (of_a[k] * of_b[m] * of_both[i + j - k - m])
        * (special.comb(i, k, exact=True) * special.comb(j, m, exact=True))
        for k in range(i + 1)
        for m in range(j + 1)
    ]
    return sum(terms[1:], terms[0])


def sf_tail(stretch: Any) -> Any:
    """Return the nodes and weights of a quadrature rule from 0 to infinity, times `stretch`.

    It is the trapezoidal rule after the substitution exp(pi/2 sinh(s)) (Takahasi and Mori, 1974). A
    negative `stretch` integrates towards minus infinity.
    """
    grid = np.arange(-160, 121) / 40
    nodes = stretch * np.exp(np.pi / 2 * np.sinh(grid))
    return nodes, nodes * np.cosh(grid) * (np.pi / 80)


def sf_gammainc_by(n: int, a: Any, x: Any) -> Any:
    """Return the nth derivative of P(a, x) by a, as an integral in log(t) over the smaller tail."""
    a, x = (np.asarray(each, float)[..., None] for each in (a, x))
    with np.errstate(all="ignore"):
        nodes, weights = sf_tail(np.where(x > a + 1, 1, -1) / (np.abs(a - x) + np.sqrt(x + a)))
        log = np.log(x) + nodes
        density = np.exp(a * log - np.exp(log) - special.gammaln(np.where(a > 0, a, np.nan)))
        factor = sf_by_shape(n, a, log, sf_polygamma, 1.0)[-1]
        return -np.where(density == 0, 0, density * factor * weights).sum(axis=-1)


def sf_betainc_by(i: int, j: int, a: Any, b: Any, x: Any) -> Any:
    """Return the ith derivative by a and jth by b of I(a, b, x).

    It is an integral in log(t/(1 - t)) over the smaller tail.
    """
    a, b, x = (np.asarray(each, float)[..., None] for each in (a, b, x))
    with np.errstate(all="ignore"):
        steepness = np.abs(a - (a + b) * x) + np.sqrt(a * b / (a + b))
        nodes, weights = sf_tail(np.where(x * (a + b + 2) > a + 1, 1, -1) / steepness)
        odds = np.log(x) - np.log1p(-x) + nodes
        logs = -np.logaddexp(0, -odds), -np.logaddexp(0, odds)
        scale = np.where((a > 0) & (b > 0), special.betaln(a, b), np.nan)
        density = np.exp(a * logs[0] + b * logs[1] - scale)
        factor = sf_by_shapes((i, j), (a, b, a + b), logs, sf_polygamma, 1.0)
        return -np.where(density == 0, 0, density * factor * weights).sum(axis=-1)
