"""A function of one variable near a point where it is zero, or 0/0: a power times a polynomial.

Each part is d**power * h(d), with two power series of h: at 0, and over a ball about 0. Where h(0)
is exactly zero, h(d)/d has the same series less its first term. That holds over the ball too, as
each of its Taylor coefficients at d is a mean of the next one of h between 0 and d. The polynomial
has the terms at 0, and last Lagrange's, over the ball; so its derivative encloses that of h too.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import arb, arb_series

from stepsmith._expressions.nodes import ONE, SYMBOL, ZERO, Expr, call, exact, fold, walk
from stepsmith._goals.kernel.evidence.enclosures.balls import constant_ball
from stepsmith._goals.kernel.evidence.enclosures.enclosing import NEAR, series_of

_TERMS, _FEWEST_TERMS = 20, 4
_REACHES = [2.0**k for k in range(4, -42, -2)]
_NEGLIGIBLE = 1e-17
_DIGITS = 36
_JUMPS = ("abs", "sign")


class _Part(NamedTuple):
    power: int
    series: tuple[Any, Any]


@dataclass(frozen=True)
class Expansion:
    """d**power times the polynomial with these coefficients, for d up to `reach` in size."""

    power: int
    coefficients: tuple[Expr, ...]
    reach: float

    def cofactor(self, d: Expr) -> Expr:
        total = self.coefficients[-1]
        for coefficient in self.coefficients[-2::-1]:
            total = total if total is ZERO else call("*", total, d)
            if coefficient is not ZERO:
                total = coefficient if total is ZERO else call("+", total, coefficient)
        return total

    def within_reach(self, d: Expr, series: Expr, other: Expr) -> Expr:
        return call(NEAR, d, ONE * self.reach, series, other)


def _stripped(power: int, at_zero: Any, over: Any) -> _Part:
    length, count = min(at_zero.prec, over.prec), 0
    while at_zero[count].is_zero():
        count += 1
        if length - count < _FEWEST_TERMS:
            raise ValueError("it vanishes to every order tried")
    first, second = (arb_series(s.coeffs()[count:], prec=length - count) for s in (at_zero, over))
    return _Part(power + count, (first, second))


def _quotient(a: _Part, b: _Part) -> _Part:
    if any(each[0].contains(0) for each in b.series):
        raise ZeroDivisionError
    return _Part(a.power - b.power, (a.series[0] / b.series[0], a.series[1] / b.series[1]))


def _expanded(expr: Expr, centre: float, reach: float) -> _Part:
    """Raises ValueError or ZeroDivisionError if it has no such form."""
    lines = arb_series([0, 1], prec=_TERMS), arb_series([arb(0, reach), 1], prec=_TERMS)

    def lowered(part: _Part, power: int) -> list[Any]:
        if part.power < power:
            raise ValueError("a function of a pole")
        series = list(part.series)
        for _ in range(part.power - power):
            series = [each * line for each, line in zip(series, lines, strict=True)]
        return series

    def visit(node: Expr, args: list[_Part]) -> _Part:
        op = node.op
        if op == SYMBOL:
            return _stripped(0, *(line + centre for line in lines))
        if not args:
            return _Part(0, (arb_series([constant_ball(node)], prec=_TERMS),) * 2)
        a, b = args[0], args[-1]
        if op in ("+", "-"):
            power, sign = min(a.power, b.power), 1 if op == "+" else -1
            pairs = zip(lowered(a, power), lowered(b, power), strict=True)
            return _stripped(power, *(x + y * sign for x, y in pairs))
        if op == "*":
            return _Part(a.power + b.power, (a.series[0] * b.series[0], a.series[1] * b.series[1]))
        if op == "/":
            return _quotient(a, b)
        if op == "neg":
            return _Part(a.power, (-a.series[0], -a.series[1]))
        if op == "coth":
            return _quotient(visit(ONE, []), visit(call("tanh", *node.args), args))
        if op == "**":
            return _stripped(0, *((s.log() * b.series[0][0]).exp() for s in lowered(a, 0)))
        return _stripped(0, *map(series_of(op), lowered(a, 0)))

    return fold([expr], visit)[0]


def _leaf(ball: Any) -> Expr:
    if ball.is_exact() and ball == float(ball):
        return ONE * float(ball)
    return exact(ball.str(_DIGITS, more=True), float(ball))


def expansion(expr: Expr, centre: float) -> Expansion | None:
    """Of a `prepared` expression in one symbol, in d, its distance from the centre."""
    if any(node.op in (*_JUMPS, NEAR) for node in walk([expr])):
        return None
    for reach in (0.0, *_REACHES):
        try:
            power, (at_zero, over) = _expanded(expr, centre, reach)
        except (ValueError, ZeroDivisionError):
            if reach:
                continue
            break
        top = min(at_zero.prec, over.prec) - 1
        if reach and over[0].is_finite() and abs(over[top] * reach**top / at_zero[0]) < _NEGLIGIBLE:
            terms = (*(at_zero[k] for k in range(top)), over[top])
            return Expansion(power, tuple(map(_leaf, terms)), reach)
    return None
