"""Taylor models of the incomplete gamma and beta functions, in all their arguments at once.

Each is an elementary factor times a series or a continued fraction (DLMF, sections 8.7, 8.9 and
8.17). With F = x**a exp(-x)/gamma(a + 1),

    P(a, x) = F * (1 + x/(a + 1) + x**2/((a + 1)(a + 2)) + ...)
    1 - P(a, x) = F * a * J(0), where J(0) is Legendre's continued fraction
    I(a, b, x) = x**a (1 - x)**b/(a B(a, b)) * (1 + x (a + b)/(a + 1) + ...)

The expansion is evaluated from the far end, starting with a range that holds all the rest. So any
depth is rigorous, and the estimates that pick the depth and the expansion for each box decide only
how tight the model is. The arguments a and b are called the shapes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special import balls
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up

OPS = ("gammainc", "gammaincc", "betainc")
_NEGLIGIBLE = 1e-15  # of a sum; rounding leaves as much
_MOST_TERMS = 1500  # more would reach larger shapes, at more work for each box
_BATCH = 256  # boxes that share a depth: more save calls, but go deeper than most need
_PRODUCTS_A_TERM = 5  # the work of one term, in products of models
_LEAST_BY_COMPLEMENT = 1e-3  # a smaller value would lose too many digits as 1 less the other tail
_LEAST_FOR_FRACTION = 6.0  # below this x, it converges too slowly

# Counts work. It is told how many products each box takes, and how many boxes there are.
Meter = Callable[[int, int], None]


def _gammaln(a: Model) -> Model:
    """Return a model of log|gamma(a)|."""
    return a.applied(partial(balls.gammaln, 0))


def _middle(a: Model) -> np.ndarray:
    """Return the middle of a model's range, by box."""
    low, high = a.range
    return (low + high) / 2


def _depths(ratio: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return by box how many terms of a series matter, if term k + 1 is ratio(k) times term k."""
    term = np.ones_like(ratio(0))
    total, depths = term.copy(), np.full(len(term), _MOST_TERMS)
    for k in range(_MOST_TERMS):
        term = term * ratio(k)
        total += term
        depths[(depths > k) & ~(term > _NEGLIGIBLE * total)] = k + 1
        if depths.max(initial=0) <= k + 1:
            break
    return depths


def _in_batches(
    expansion: Callable[..., Model], depths: np.ndarray, meter: Meter, *args: Model
) -> Model:
    """Return expansion(depth, *args), evaluated together on boxes of like depth.

    A box with a depth of 0 is skipped, and gets a model that says nothing.
    """
    result = args[0].constant(0.0).widened(np.inf)
    ranked = np.argsort(depths, kind="stable")[np.count_nonzero(depths == 0) :]
    for first in range(0, len(ranked), _BATCH):
        boxes = ranked[first : first + _BATCH]
        depth = int(depths[boxes[-1]])
        places = np.full(len(depths), -1)
        meter(depth * _PRODUCTS_A_TERM, len(boxes))
        places[boxes] = np.arange(len(boxes))
        part = expansion(depth, *(arg.take(boxes) for arg in args))
        result = part.take(places).where(places >= 0, result)
    return result


def _series(depth: int, ratio: Callable[[int], Model], limit: np.ndarray | float) -> Model:
    """Return a model of 1 + r(0) + r(0) r(1) + ..., with r given by `ratio`.

    The ratios must be positive, and move monotonically to a limit of at most `limit`. Then none
    from `depth` on exceeds m = max(r(depth), limit), and the nested tail is within m/(1 - m) of 1.
    """
    last = ratio(depth)
    most = np.maximum(last.size, limit)
    total = last.constant(1.0).widened(np.where(most < 1, up(most / (1 - most)), np.inf))
    for k in reversed(range(depth)):
        total = total * ratio(k) + 1.0
    return total


def _gamma_series(depth: int, a: Model, x: Model) -> Model:
    """Return a model of the series of P(a, x), whose ratios x/(a + k + 1) fall to 0."""
    return _series(depth, lambda k: x / (a + (k + 1.0)), 0.0)


def _beta_series(depth: int, a: Model, b: Model, x: Model) -> Model:
    """Return a model of the series of I(a, b, x), with ratios x (a + b + k)/(a + k + 1)."""
    excess = (b - 1.0) * x
    return _series(depth, lambda k: x + excess / (a + (k + 1.0)), x.size)


def _gamma_fraction(depth: int, a: Model, x: Model) -> Model:
    """Return a model of J(0), by Legendre's continued fraction.

    J(n) is the integral of (t/(1 + t))**n (1 + t)**(a - 1) exp(-xt) over t > 0. So J(n + 1)/J(n)
    lies between 0 and 1, which starts the recurrence at any depth. By parts,

        (x - a + 2n + 1) J(n) - (n + 1 - a) J(n + 1) = n J(n - 1), or 1 for n = 0.
    """
    ratio, gap = a.constant(0.5).widened(0.5), x - a
    for n in reversed(range(depth)):
        ratio = (gap + (2 * n + 1.0) + (a - (n + 1.0)) * ratio).reciprocal() * float(max(n, 1))
    return ratio


def _fraction_depths(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Estimate by box how many levels of Legendre's continued fraction matter.

    Each level shrinks the error by the ratio of the recurrence's two characteristic roots.
    """

    def shrinking(k: int) -> np.ndarray:
        middle, product = x - a + 2 * k + 1, (k + 1) * (k + 1 - a)
        root = np.sqrt(np.maximum(middle**2 - 4 * product, 0))
        return np.clip(np.abs(middle - root) / (middle + root), 0.1, 1)

    return _depths(shrinking)


def _gammainc(a: Model, x: Model, log_x: Model, is_upper: bool, meter: Meter) -> Model:
    """Return a model of P(a, x), or of 1 - P if `is_upper`.

    The continued fraction serves where x is well above a, and the series elsewhere.
    """
    shape, at = _middle(a), _middle(x)
    is_known = (a.range[0] > 0) & np.isfinite(shape + at + log_x.size)
    is_far = x.range[0] > np.maximum(a.range[1] + 2 * np.sqrt(shape), _LEAST_FOR_FRACTION)
    near, far = is_known & ~is_far, is_known & is_far
    factor = (a * log_x - x - _gammaln(a + 1.0)).exp()
    depths = np.where(near, _depths(lambda k: np.where(near, at, 0) / (shape + k + 1)), 0)
    lower = factor * _in_batches(_gamma_series, depths, meter, a, x)
    # The other boxes get arguments that converge at once.
    depths = np.where(far, _fraction_depths(np.where(far, shape, 1), np.where(far, at, 100)), 0)
    upper = factor * a * _in_batches(_gamma_fraction, depths, meter, a, x)
    return upper.where(far, -lower + 1.0) if is_upper else lower.where(near, -upper + 1.0)


def _betainc(a: Model, b: Model, x: Model, log_x: Model, meter: Meter) -> Model:
    """Return a model of I(a, b, x), as 1 - I(b, a, 1 - x) where that series is shorter."""
    rest = -x + 1.0
    p, q, t = _middle(a), _middle(b), _middle(x)
    is_known = np.all([each.range[0] > 0 for each in (a, b, rest)], axis=0) & (log_x.size < np.inf)
    direct = _depths(lambda k: np.where(is_known, t, 0) * (p + q + k) / (p + k + 1))
    other = _depths(lambda k: np.where(is_known, 1 - t, 0) * (p + q + k) / (q + k + 1))
    swaps = (other < direct) & (special.betainc(p, q, t) > _LEAST_BY_COMPLEMENT)
    first, second, at = b.where(swaps, a), a.where(swaps, b), rest.where(swaps, x)
    scale = _gammaln(a + b) - _gammaln(first + 1.0) - _gammaln(second)
    depths = np.where(is_known, np.where(swaps, other, direct), 0)
    series = _in_batches(_beta_series, depths, meter, first, second, at)
    tail = (a * log_x + b * rest.log() + scale).exp() * series
    return (-tail + 1.0).where(swaps, tail)


def model(op: str, args: list[Model], log_x: Model, meter: Meter) -> Model:
    """Return a model of one of `OPS`, from the models of its arguments.

    `log_x` is the logarithm of the last argument, which the caller may know better. Where it is
    finite, that argument is positive.
    """
    if op == "betainc":
        return _betainc(args[0], args[1], args[2], log_x, meter)
    return _gammainc(args[0], args[1], log_x, op == "gammaincc", meter)


def slope(node: Expr) -> Expr:
    """Return the formula of a call's derivative by its last argument, x."""
    partials = OPERATORS[node.op].partials
    assert partials
    return partials(*node.args)[-1]
