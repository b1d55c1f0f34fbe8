"""Conditions as expressions, for the safe entry's fallback, whose rounds have no branches."""

from stepsmith._expressions.nodes import ZERO, Expr, call


def size(a: Expr) -> Expr:
    """Return the absolute value."""
    return call("abs", a)


def if_above(a: Expr, cut: Expr | float, yes: Expr | float, no: Expr | float) -> Expr:
    """Return `yes` where a > cut, and else `no`.

    C decides by the sign bit of the difference. So a NaN may go either way, unless `a` is a
    `size`: that gives `no` in every language.
    """
    return call("choose", a, *(ZERO + each for each in (cut, yes, no)))


def if_nonzero(a: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    """Return `no` where `a` is zero or NaN, and else `yes`."""
    return if_above(size(a), 0, yes, no)


def if_nan(a: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    """Return `yes` where `a` is NaN, and else `no`."""
    return if_above(size(a), -1, no, yes)


def smaller(a: Expr, b: Expr) -> Expr:
    return if_above(a, b, b, a)


def larger(a: Expr, b: Expr) -> Expr:
    return if_above(a, b, a, b)


def sign_of(a: Expr) -> Expr:
    """Return the sign, which for NaN is 0 in every language."""
    return if_nonzero(a, if_above(a, 0, 1, -1), 0)
