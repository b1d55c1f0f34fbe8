"""The special functions for one point, as every export but NumPy's carries them.

They are printed, not run; `reading.py` says what they may hold. Each docstring becomes one
paragraph of comment in the exports, so it must stand alone there. DLMF is NIST's Digital Library of
Mathematical Functions.

At poles, at infinities and where a shape is 0, they give what SciPy gives, so that all ways of
running agree. A test such as `not x > 0` is written so that NaN passes it. A sum ends when its term
is below 1e-17 of it.
"""

from math import cos, cosh, erfc, exp, expm1, gamma, inf, log, log1p, nan, pi, sin, sinh, sqrt, tan

from stepsmith._program.form.stand_ins import sf_exp_of_square

# fmt: off
# The Taylor coefficients of log(gamma(2 + z)), from that of z upwards.
SF_GAMMALN_SERIES = (
    0.42278433509846713, 0.3224670334241132, -0.0673523010531981, 0.020580808427784546,
    -0.007385551028673986, 0.0028905103307415234, -0.001192753911703261, 0.0005096695247430425,
    -0.00022315475845357939, 9.945751278180853e-05, -4.492623673813314e-05, 2.050721277567069e-05,
    -9.439488275268397e-06, 4.374866789907488e-06, -2.039215753801366e-06, 9.55141213040742e-07,
    -4.492469198764566e-07, 2.1207184805554665e-07, -1.0043224823968099e-07,
    4.7698101693639804e-08, -2.2711094608943164e-08, 1.0838659214896955e-08,
    -5.183475041970047e-09, 2.4836745438024785e-09, -1.1921401405860912e-09, 5.731367241678862e-10,
)
# The asymptotic series of log(x) - digamma(x) in 1/x, from its 14th power down to its 0th.
SF_DIGAMMA_SERIES = (
    1/12, 0, -691/32760, 0, 1/132, 0, -1/240, 0, 1/252, 0, -1/120, 0, 1/12, 0.5, 0,
)
# The Taylor coefficients of c0, c1 and c2 in Temme's expansion: ten of each, lowest first.
SF_TEMME = (
    -1/3, 1/12, -2/135, 1/864, 0.0003527336860670194, -0.0001787551440329218,
    3.919263178522438e-05, -2.185448510679992e-06, -1.85406221071516e-06, 8.296711340953087e-07,
    -1/540, -1/288, 1/378, -0.0009902263374485596, 0.00020576131687242798,
    -4.018775720164609e-07, -1.8098550334489977e-05, 0, 0, 0,
    25/6048, -139/51840, 1/1296, 0, 0, 0, 0, 0, 0, 0,
)
# The Bernoulli numbers B(2), B(4), ..., B(18).
SF_BERNOULLI = (1/6, -1/30, 1/42, -1/30, 5/66, -691/2730, 7/6, -3617/510, 43867/798)
# fmt: on
MOST_TERMS = 1_000_000  # of a sum, which then gives NaN; more would reach larger shapes, slowly


def sf_gammaln_near_2(z: float) -> float:
    """Return log(gamma(2 + z)) for |z| <= 1/2, by its Taylor series (DLMF 5.7.3).

    The coefficient of z is 1 minus Euler's constant, and that of z^k is (-1)^k (zeta(k) - 1)/k.
    """
    total = 0.0
    for k in reversed(range(26)):
        total = (total + SF_GAMMALN_SERIES[k]) * z
    return total


def sf_stirling(x: float) -> float:
    """Return log(gamma(x)) - (x - 1/2) log(x) + x - log(2 pi)/2, for x >= 10.

    It is Stirling's series 1/(12 x) - 1/(360 x^3) + ... (DLMF 5.11.1).
    """
    u = 1 / (x * x)
    last = 1 / 1680 - u * (1 / 1188 - u * (691 / 360360 - u / 156))
    return (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * last))) / x


def sf_sine_of_pi(x: float) -> float:
    """Return sin(pi x). The nearest whole number is taken off first, so no zero loses digits."""
    n = round(x)
    return sin(pi * (x - n if abs(n - 2 * round(n / 2)) < 0.5 else n - x))


def sf_gamma(x: float) -> float:
    """Return the gamma function.

    For |x| < 10, gamma(x + 1) = x gamma(x) leads to a series near 2. Beyond, Stirling's formula
    serves, and for x < 0 the reflection gamma(x) gamma(1 - x) = pi/sin(pi x) (DLMF 5.5.3).
    """
    y = abs(x)
    if x < 0 and not abs(x - round(x)) > 0:  # a pole
        return nan
    if y < 10:
        steps = int(round(x))  # noqa: RUF046 - a routine's `round` gives a float
        value = exp(sf_gammaln_near_2(x - steps))
        for k in range(1, steps - 1):
            value *= x - k
        for k in reversed(range(2 - steps)):
            value /= x + k
        return value
    if y > 200:
        return inf if x > 0 else 0
    half = y ** (0.5 * y - 0.25)  # the power is applied in two halves, lest it overflow
    rest = half * exp(-y) * (2.5066282746310007 * exp(sf_stirling(y)))
    return rest * half if x > 0 else pi / (y * sf_sine_of_pi(x) * rest) / half


def sf_gammaln(x: float) -> float:
    """Return log|gamma(x)|, for x <= -1/2 by the reflection formula (DLMF 5.5.3).

    C's lgamma is avoided, since it writes to a global variable.
    """
    y = abs(x)
    if y >= inf:
        return x
    if y < 0.5:
        return sf_gammaln_near_2(x) - log1p(x) - log(y)
    value = sf_gammaln_above_half(y)
    return value if x > 0 else log(pi / abs(x * sin(pi * (x - round(x))))) - value


def sf_gammaln_above_half(x: float) -> float:
    """Return log(gamma(x)) for x >= 1/2: from a series near 2, or by Stirling's formula."""
    if x < 1.5:
        return sf_gammaln_near_2(x - 1) - log(x)
    if x < 10:
        y = x
        factors = 1.0
        while y > 2.5:
            y -= 1
            factors *= y
        return sf_gammaln_near_2(y - 2) + log(factors)
    return (x - 0.5) * (log(x) - 1) + 0.4189385332046727 + sf_stirling(x)


def sf_digamma(x: float) -> float:
    """Return the digamma function psi(x), accurately even near its positive root r.

    It is computed as psi(y) - psi(r), in which each term has the factor y - r. Ten steps of psi(y)
    = psi(y + 1) - 1/y lead to the asymptotic series (DLMF 5.11.2). For x < 0, y is 1 - x, and
    psi(x) = psi(y) - pi/tan(pi x).
    """
    if x <= 0 and not abs(x - round(x)) > 0:  # a pole; only that at 0 has a side, by its sign
        return nan if x < 0 else -1 / x
    root = 1.4616321449683622
    y = 1 - x if x < 0 else x
    gap = (y - root) - 9.549995429965697e-17  # the root's digits beyond a double's
    u = 1 / (y + 10)
    v = 1 / (root + 10)
    at_v = 0.0
    quotient = 0.0  # the asymptotic series' difference quotient
    for k in range(15):
        quotient = quotient * u + at_v
        at_v = at_v * v + SF_DIGAMMA_SERIES[k]
    total = 0.0
    for k in range(10):
        total += 1 / ((y + k) * (root + k))
    total = log(y) if y > 1e17 else gap * (total + quotient * u * v) + log1p(gap * v)
    return total - pi / tan(pi * (x - round(x))) if x < 0 else total


def sf_zeta(s: int, x: float) -> float:
    """Return Hurwitz's zeta function, the sum of (x + k)^-s over k >= 0, for x > 0.

    The first terms are added, and the Euler-Maclaurin formula gives the rest.
    """
    y = x
    total = 0.0
    while y < 10 + s:
        total += y**-s
        y += 1
    tail = 1.0 / (s - 1) + 0.5 / y
    term = 0.5 * s / (y * y)
    for k in range(1, 10):
        tail += SF_BERNOULLI[k - 1] * term
        term *= (s + 2 * k - 1) * (s + 2 * k) / ((2 * k + 1) * (2 * k + 2) * y * y)
    return total + tail * y ** (1 - s)


def sf_polygamma(n: int, x: float) -> float:
    """Return the nth derivative of digamma, for n >= 1, as (-1)^(n + 1) n! zeta(n + 1, x).

    For x < 0, zeta's sum is that over all whole k, which has the period 1, less that over k < 0.
    """
    s = n + 1
    sign = 1.0 if n % 2 == 1 else -1.0
    zeta = sf_zeta(s, 1 - x if x < 0 else x)
    if x < 0:
        rest = x - round(x)
        zeta = rest**-s + sf_zeta(s, 1 + rest) + sign * (sf_zeta(s, 1 - rest) - zeta)
    for k in range(2, n + 1):
        zeta *= k
    return sign * zeta


def sf_poisson(a: float, x: float) -> float:
    """Return x^a exp(-x)/gamma(a + 1), without the cancellation of its logarithm's terms.

    For a large a it is exp(-D - S)/sqrt(2 pi a), where S is Stirling's series at a, and the
    deviance D = x - a - a log(x/a) is summed as a series near x = a (Loader, 2000).
    """
    if a < 100 and x < 700:
        return x**a / (gamma(a + 1) if a < 1 else a * gamma(a)) * exp(-x)
    if a < 10:
        return exp(a * log(x) - x) / gamma(a + 1)
    v = (x - a) / (x + a)
    deviance = (x - a) * v
    if abs(v) < 0.5:
        power = 2 * a * v
        k = 3
        while abs(power) > 1e-17 * deviance:
            power *= v * v
            deviance -= power / k
            k += 2
    else:
        deviance = x - a - a * log(x / a)
    return exp(-deviance - sf_stirling(a)) / sqrt(6.283185307179586 * a)


def sf_gammainc_series(a: float, x: float) -> float:
    """Return the incomplete gamma function P(a, x) for x < a + 1, by its series (DLMF 8.7.1).

    It is x^a exp(-x)/gamma(a + 1) times 1 + x/(a + 1) + x^2/((a + 1)(a + 2)) + ...
    """
    total = 1.0
    term = 1.0
    for k in range(1, MOST_TERMS):
        term *= x / (a + k)
        total += term
        if term <= 1e-17 * total:
            return total * sf_poisson(a, x)
    return nan


def sf_gammainc_fraction(a: float, x: float) -> float:
    """Return 1 - P(a, x) for x >= a + 1, by Legendre's continued fraction (DLMF 8.9).

    It is x^a exp(-x)/gamma(a) over x - a + 1 - 1 (1 - a)/(x - a + 3 - 2 (2 - a)/(x - a + 5 - ...)).
    Steed's method adds up the differences of its convergents.
    """
    d = 1 / (x - a + 1)
    total = d
    term = d
    for k in range(1, MOST_TERMS):
        c = k * (k - a) * d
        d = 1 / (x - a + 2 * k + 1 - c)
        term *= c * d
        total += term
        if abs(term) <= 1e-17 * total:
            return total * (a * sf_poisson(a, x))
    return nan


def sf_gammainc_uniform(upper: int, a: float, x: float) -> float:
    """Return P(a, x), or 1 - P if upper is 1, for a large a and an x near it (Temme, 1979).

    With s = x/a - 1, eta^2/2 = s - log(1 + s) and z = eta sqrt(a/2), 1 - P is erfc(z)/2 + exp(-z^2)
    (c0 + c1/a + c2/a^2)/sqrt(2 pi a), where the c are functions of eta (DLMF 8.12).
    """
    shift = (x - a) / a
    total = 0.0
    for k in reversed(range(2, 22)):
        total = 2.0 / k - shift * total
    eta = shift * sqrt(total)
    total = 0.0
    for k in reversed(range(10)):
        total = total * eta + (SF_TEMME[k] + (SF_TEMME[k + 10] + SF_TEMME[k + 20] / a) / a)
    z = eta * sqrt(0.5 * a)
    rest = exp(-z * z) * total / (2.5066282746310007 * sqrt(a))
    return 0.5 * erfc(z) + rest if upper == 1 else 0.5 * erfc(-z) - rest


def sf_gammainc(upper: int, a: float, x: float) -> float:
    """Return the regularised incomplete gamma function P(a, x), or 1 - P if upper is 1.

    It picks an expansion that converges quickly. For a small a and x, 1 - P comes from P =
    x^a/gamma(a) times the sum of (-x)^k/(k! (a + k)) (DLMF 8.7.1).
    """
    if not (a >= 0 and x >= 0) or (a <= 0 and x <= 0) or (a >= inf and x >= inf):
        return nan
    if a >= inf:
        return upper
    if a <= 0 or x > 1.7e308:
        return 1 - upper
    if a > 1e5 and abs(x - a) < 0.13 * a:
        return sf_gammainc_uniform(upper, a, x)
    if upper == 1 and a < 0.5 and x < 1.5:  # 1 - P would cancel
        log_first = a * log(x) - (sf_gammaln_near_2(a) - log1p(a))
        total = 0.0
        term = 1.0
        for k in range(1, 24):
            term *= -x / k
            total += term / (a + k)
        return -expm1(log_first) - exp(log_first) * a * total
    if x < a + 1:
        lower = sf_gammainc_series(a, x)
        return 1 - lower if upper == 1 else lower
    rest = sf_gammainc_fraction(a, x)
    return rest if upper == 1 else 1 - rest


def sf_betainc_fraction(p: float, q: float, t: float, rest: float) -> float:
    """Return I(p, q, t) over t^p (1 - t)^q/B(p, q), where rest is 1 - t.

    It is the even part of the continued fraction in DLMF 8.17.22. Steed's method adds up the
    differences of its convergents.
    """
    lead = p * rest - q * t + 1
    d = (p + 1) / (p * lead)
    term = d
    total = d
    k = 1
    while abs(term) > 1e-17 * total:
        if k > MOST_TERMS:
            return nan
        share = k * (q - k) * t / (p + (2 * k - 1))
        c = (p + (k - 1)) * (p + q + (k - 1)) * t * share / (p + (2 * k - 1)) * d
        d = 1 / (k + share + (p + k) * (lead + k * (1 + rest)) / (p + (2 * k + 1)) + c)
        term *= -c * d
        total += term
        k += 1
    return total


def sf_betainc(a: float, b: float, x: float) -> float:
    """Return the regularised incomplete beta function I(a, b, x).

    It is x^a (1 - x)^b/B(a, b) times a continued fraction, which is quick for x below (a + 1)/(a +
    b + 2). Above that, I(a, b, x) = 1 - I(b, a, 1 - x).
    """
    if not (a >= 0 and b >= 0 and 0 <= x <= 1) or (a <= 0 and b <= 0) or (a >= inf and b >= inf):
        return nan
    if x <= 0 or x >= 1:
        return abs(x)
    if a <= 0 or b >= inf:  # all the mass lies at 0
        return 1
    if b <= 0 or a >= inf:
        return 0
    n = a + b
    factor = a / n * b
    if n < 1:  # n*x could underflow
        factor = factor * x**a * (1 - x) ** b * gamma(n + 1) / (gamma(a + 1) * gamma(b + 1))
    else:
        factor = factor * sf_poisson(a, n * x) / sf_poisson(n, n) * sf_poisson(b, n * (1 - x))
    if x * (n + 2) > a + 1:
        return 1 - sf_betainc_fraction(b, a, 1 - x, x) * factor
    return sf_betainc_fraction(a, b, x, 1 - x) * factor


def sf_moment(n: int, first: float, rest: list[float]) -> float:
    """Return the nth derivative of exp(f), over exp(f), for n <= 10.

    The derivatives of f are first, rest[1], rest[2] and so on. Leibniz's rule on the product of
    exp(f) and its logarithm's slope gives each result from the lower ones, as moments follow from
    cumulants.
    """
    moments = [0.0] * 11
    moments[0] = 1
    for i in range(n):
        ways = 1.0  # the binomial coefficient
        total = first * moments[i]
        for k in range(1, i + 1):
            ways = ways * (i - k + 1) / k
            total += ways * rest[k] * moments[i - k]
        moments[i + 1] = total
    return moments[n]


def sf_gammainc_by(n: int, a: float, x: float) -> float:
    """Return the nth derivative of P(a, x) by a, for n >= 1.

    It is the integral up to x of that derivative of the density. The integral over the whole range
    is 0, so the smaller tail serves. It is taken in log(t), by the trapezoidal rule after the
    substitution exp(pi/2 sinh(s)) (Takahasi and Mori, 1974).
    """
    stretch = (1.0 if x > a + 1 else -1.0) / (abs(a - x) + sqrt(x + a))
    scale = sf_gammaln(a) if a > 0 else nan
    psi = sf_digamma(a)
    start = log(x)
    cumulants = [0.0] * 11
    for k in range(1, n):
        cumulants[k] = -sf_polygamma(k, a)
    total = 0.0
    for k in range(-160, 121):
        node = stretch * exp(1.5707963267948966 * sinh(k / 40.0))
        u = start + node
        density = exp(a * u - exp(u) - scale)
        if not density <= 0:
            total -= density * sf_moment(n, u - psi, cumulants) * node * cosh(k / 40.0)
    return total * (1.5707963267948966 / 40)


def sf_betainc_by(i: int, j: int, a: float, b: float, x: float) -> float:
    """Return the ith derivative by a and jth by b of I(a, b, x), for i + j >= 1.

    It is the integral up to x of that derivative of the density, which Leibniz's rule gives. The
    integral over the whole range is 0, so the smaller tail serves. It is taken in log(t/(1 - t)),
    by the trapezoidal rule after the substitution exp(pi/2 sinh(s)) (Takahasi and Mori, 1974).
    """
    n = a + b
    start = log(x) - log1p(-x)
    stretch = (1.0 if x * (n + 2) > a + 1 else -1.0) / (abs(a - n * x) + sqrt(a * b / n))
    scale = sf_gammaln(a) + sf_gammaln(b) - sf_gammaln(n) if a > 0 and b > 0 else nan
    psi_a = sf_digamma(a) - sf_digamma(n)
    psi_b = sf_digamma(b) - sf_digamma(n)
    of_a = [0.0] * 11  # cumulants
    of_b = [0.0] * 11
    of_n = [0.0] * 11
    for k in range(1, i + j):
        of_a[k] = -sf_polygamma(k, a)
        of_b[k] = -sf_polygamma(k, b)
        of_n[k] = sf_polygamma(k, n)
    total = 0.0
    for k in range(-160, 121):
        node = stretch * exp(1.5707963267948966 * sinh(k / 40.0))
        u = start + node
        soft = log1p(exp(-abs(u)))
        log_t = (u if u < 0 else 0) - soft
        log_rest = (-u if u > 0 else 0) - soft
        density = exp(a * log_t + b * log_rest - scale)
        factor = 0.0
        ways_a = 1.0
        for p in range(i + 1):
            ways = ways_a * sf_moment(p, log_t - psi_a, of_a)
            for q in range(j + 1):
                by_b = sf_moment(q, log_rest - psi_b, of_b)
                factor += ways * by_b * sf_moment(i + j - p - q, 0, of_n)
                ways = ways * (j - q) / (q + 1)
            ways_a = ways_a * (i - p) / (p + 1)
        if not density <= 0:
            total -= density * factor * node * cosh(k / 40.0)
    return total * (1.5707963267948966 / 40)


def sf_erfcx(n: int, x: float) -> float:
    """Return the nth derivative y(n) of the scaled error function y(0) = exp(x^2) erfc(x).

    They satisfy y(1) = 2 x y(0) - 2/sqrt(pi) and y(k + 1) = 2 x y(k) + 2 k y(k - 1). That is stable
    upwards for a small x. Otherwise their ratios are found downwards, as a continued fraction.
    """
    slope = 1.1283791670955126  # 2/sqrt(pi)
    if x >= (1.0 if n > 0 else 12.0):
        depth = sqrt(2.0 * n) + 19 / x
        ratio = 0.0
        ratios = 1.0
        for k in reversed(range(1, int(depth * depth / 2) + 11)):
            ratio = 2 * k / (ratio - 2 * x)
            if k <= n:
                ratios *= ratio
        return ratios * slope / (2 * x - ratio)
    value = inf if x < -27 else sf_exp_of_square(1, x) * erfc(x)
    before = 0.0
    for k in range(n):
        after = 2 * x * value + (2 * k * before if k > 0 else -slope)
        before = value
        value = after
    return value


def sf_bessel_series(n: int, sign: float, x: float) -> float:
    """Return Bessel's I (sign 1) or J (sign -1) of order n, by its power series.

    It is the sum of sign^m (x/2)^(2 m + n)/(m! (m + n)!) (DLMF 10.25.2 and 10.2.2).
    """
    term = 1.0
    for k in range(1, n + 1):
        term *= x / (2 * k)
    total = term
    m = 1
    while abs(term) > 1e-17 * abs(total):
        term *= sign * x / (4.0 * m * (m + n)) * x
        total += term
        m += 1
    return total


def sf_hankel(n: int, x: float, sign: float, even: float, odd: float) -> float:
    """Return even P + odd Q, from Hankel's expansion of a Bessel function at a large x.

    Its terms are t(0) = 1 and t(k) = t(k - 1) (4 n^2 - (2 k - 1)^2)/(8 k x). P is t(0) + sign t(2)
    + t(4) + ..., and Q is t(1) + sign t(3) + t(5) + ... (DLMF 10.17).
    """
    term = 1.0
    evens = 0.0
    odds = 0.0
    k = 1
    while abs(term) > 1e-17:
        term *= (4 * n * n - (2 * k - 1) * (2 * k - 1)) / (8 * k * x)
        odds += term
        term *= sign * (4 * n * n - (2 * k + 1) * (2 * k + 1)) / (8 * (k + 1) * x)
        evens += term
        k += 2
    return (1 + evens) * even + odds * odd


def sf_bessel_i(n: int, x: float) -> float:
    """Return the modified Bessel function I of order n.

    For a small x it is the power series. Otherwise it is exp(x)/sqrt(2 pi x) times Hankel's
    expansion (DLMF 10.40.1).
    """
    y = abs(x)
    if y >= inf:
        return nan
    if y <= 22 + 0.5 * n * n:
        return sf_bessel_series(n, 1, x)
    half = exp(y / 2)  # applied twice, since exp(y) overflows before the result does
    rest = half if y > 1e3 else sf_hankel(n, y, 1, 1, -1) / sqrt(6.283185307179586 * y) * half
    return (-half if x < 0 and n % 2 == 1 else half) * rest


def sf_bessel_j(n: int, x: float) -> float:
    """Return the Bessel function J of order n.

    The power series serves for a small x, and Hankel's expansion for a large one. Between them,
    Miller's algorithm runs J(k - 1) = 2 k J(k)/x - J(k + 1) down from a high order, and scales the
    result so that J(0) + 2 J(2) + 2 J(4) + ... = 1 (DLMF 3.6).
    """
    y = abs(x)
    if not y > 2:
        return sf_bessel_series(n, -1, x)
    sign = -1.0 if x < 0 and n % 2 == 1 else 1.0
    if y > 22 + 0.5 * n * n:
        cosine = cos(y) + sin(y)
        sine = sin(y) - cos(y)
        for _ in range(n):  # a quarter turn back
            turned = -cosine
            cosine = sine
            sine = turned
        return sign * sf_hankel(n, y, -1, cosine, -sine) * 0.5641895835477563 / sqrt(y)
    above = 0.0
    here = 1.0
    wanted = 0.0
    total = 0.0
    for k in reversed(range(1, int(y + 6 * sqrt(y)) + n + 15)):
        below = 2 * k / y * here - above
        if k % 2 == 0:
            total += 2 * here
        above = here
        here = below
        if k == n + 1:
            wanted = here
    return sign * wanted / (total + here)


def sf_elliptic(second: int, m: float) -> float:
    """Return the complete elliptic integral K(m), or E(m) if second is 1.

    K is pi/2 over the arithmetic-geometric mean of 1 and sqrt(1 - m). E/K is 1 less a weighted sum
    of the squared gaps between the two means (DLMF 19.8).
    """
    if abs(m - 1) <= 0:
        return 1 if second == 1 else inf
    if m <= -inf:
        return inf if second == 1 else 0
    a = 1.0
    b = sqrt(1 - m)
    share = (1 + b) * (1 + b) / 4
    weight = 1.0
    for _ in range(20):
        mean = (a + b) / 2
        b = sqrt(a) * sqrt(b)
        a = mean
        gap = (a - b) / 2
        weight *= 2
        share -= weight * gap * gap
        if gap <= 1e-9 * a:
            break
    return pi / (a + b) * (share if second == 1 else 1)


def sf_ellipk(n: int, m: float) -> float:
    """Return the nth derivative K(n) of the complete elliptic integral K(m).

    Near 0 it is gamma(n + 1/2)^2/(2 n!) times the hypergeometric series F(n + 1/2, n + 1/2; n + 1;
    m). Elsewhere Legendre's equation gives m (1 - m) K(k + 1) = (k - 1/2)^2 K(k - 1) - k (1 - 2 m)
    K(k).
    """
    if n > 0 and abs(m) < 0.75:  # below 0, after Pfaff's transformation
        z = m / (m - 1) if m < 0 else m
        b = 0.5 if m < 0 else n + 0.5
        term = 1.5707963267948966 * ((1 - m) ** (-n - 0.5) if m < 0 else 1)
        for k in range(1, n + 1):
            term *= (k - 0.5) * (k - 0.5) / k
        total = term
        i = 0.0
        while term > 1e-17 * total:
            term *= (n + 0.5 + i) * (b + i) / ((n + 1 + i) * (i + 1)) * z
            total += term
            i += 1
        return total
    before = sf_elliptic(0, m)
    if n == 0:
        return before
    value = (sf_elliptic(1, m) - (1 - m) * before) / 2 / (m * (1 - m))
    for k in range(1, n):
        after = (k - 0.5) * (k - 0.5) * before - k * (1 - 2 * m) * value
        before = value
        value = after / (m * (1 - m))
    return value
