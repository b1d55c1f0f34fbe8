"""The special functions in mpmath, and arguments at which any row is smooth and small."""

import mpmath

from stepsmith._expressions.nodes import call

SPECIAL_IN_MPMATH = {
    "gammaln": lambda a: mpmath.loggamma(a).real,
    "gammainc": lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
    "gammaincc": lambda a, x: mpmath.gammainc(a, x, mpmath.inf, regularized=True),
    "betainc": lambda a, b, x: mpmath.betainc(a, b, 0, x, regularized=True),
    "erfcx": lambda a: mpmath.exp(a * a) * mpmath.erfc(a),
    "i0": lambda a: mpmath.besseli(0, a),
    "i1": lambda a: mpmath.besseli(1, a),
}
# A row's first argument is taken from between 0 and 1, plus this.
SHIFTS = {"acosh": 1, "coth": 1, "gamma": 1}


def shifted(op, first, *others):
    return call(op, first + SHIFTS.get(op, 0), *others)
