"""The Laurent expansion of a function of one variable, at a point where it is zero or 0/0.

With d the distance from that point, each subexpression is held as d**power * h(d). Two of Arb's
power series describe h: one at 0, and one whose coefficients hold h's Taylor coefficients at every
point of a ball about 0. Where h(0) is exactly zero, h(d)/d has the same series less its first term.
That holds over the ball too, as each of its Taylor coefficients at d is a mean of the next one of h
between 0 and d.

The result for h is a polynomial with balls for coefficients: the terms at 0, and last Lagrange's
remainder, from the series over the ball. It encloses h there, and by the same theorem for h', its
derivative encloses that of h.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import arb, arb_series

from stepsmith._expressions.nodes import ONE, SYMBOL, ZERO, Expr, call, exact, fold, walk
from stepsmith._goals.kernel.evidence.enclosures.balls import constant_ball
from stepsmith._goals.kernel.evidence.enclosures.preparing import NEAR, series_of

_TERMS = 20  # of each series: more give a longer reach, and a dearer polynomial
_FEWEST_TERMS = 4  # that must be left once the vanishing ones are divided out
_REACHES = [2.0**k for k in range(4, -42, -2)]  # tried from the longest down
_NEGLIGIBLE = 1e-17  # Lagrange's term at the reach, against the first term
_DIGITS = 36  # that a coefficient's ball is written with, enough for double-double models
_JUMPS = ("abs", "sign")  # they have no series at zero


class _Part(NamedTuple):
    """A subexpression as d**power * h(d), with the series of h at 0 and over the ball."""

    power: int
    series: tuple[Any, Any]


@dataclass(frozen=True)
class Expansion:
    """A function as d**power times a polynomial in d, valid for |d| <= reach.

    `coefficients` are constant leaves, lowest degree first.
    """

    power: int
    coefficients: tuple[Expr, ...]
    reach: float

    def cofactor(self, d: Expr) -> Expr:
        """Return the polynomial in Horner's form, with no constants folded, and so none rounded."""
        total = self.coefficients[-1]
        for coefficient in self.coefficients[-2::-1]:
            if total is not ZERO:
                total = call("*", total, d)
            if coefficient is not ZERO:
                total = coefficient if total is ZERO else call("+", total, coefficient)
        return total

    def within_reach(self, d: Expr, series: Expr, other: Expr) -> Expr:
        """Return an expression that is `other`, but is enclosed by `series` where |d| <= reach."""
        return call(NEAR, d, ONE * self.reach, series, other)


def _stripped(power: int, at_zero: Any, over: Any) -> _Part:
    """Return d**power times these series, with their leading exact zeros moved into the power."""
    length, count = min(at_zero.prec, over.prec), 0
    while at_zero[count].is_zero():
        count += 1
        if length - count < _FEWEST_TERMS:
            raise ValueError("it vanishes to every order tried")
    first, second = (arb_series(s.coeffs()[count:], prec=length - count) for s in (at_zero, over))
    return _Part(power + count, (first, second))


def _quotient(a: _Part, b: _Part) -> _Part:
    """Return a/b. Raise ZeroDivisionError if the h of b may vanish on the ball."""
    if any(each[0].contains(0) for each in b.series):
        raise ZeroDivisionError
    return _Part(a.power - b.power, (a.series[0] / b.series[0], a.series[1] / b.series[1]))


def _expanded(expr: Expr, centre: float, reach: float) -> _Part:
    """Return the expression as d**power * h(d), for d within `reach` of zero.

    Raise ValueError or ZeroDivisionError if it is not shown to have such a form.
    """
    # The series of d itself: at 0, and over the ball.
    lines = arb_series([0, 1], prec=_TERMS), arb_series([arb(0, reach), 1], prec=_TERMS)

    def lowered(part: _Part, power: int) -> list[Any]:
        """Return the two series of the part over d**power."""
        if part.power < power:
            raise ValueError("a function of a pole")
        series = list(part.series)
        for _ in range(part.power - power):
            series = [each * line for each, line in zip(series, lines, strict=True)]
        return series

    def visit(node: Expr, args: list[_Part]) -> _Part:
        """Return a node as d**power * h(d), given its arguments in that form."""
        op = node.op
        if op == SYMBOL:
            return _stripped(0, *(line + centre for line in lines))
        if not args:
            return _Part(0, (arb_series([constant_ball(node)], prec=_TERMS),) * 2)
        a, b = args[0], args[-1]
        if op in ("+", "-"):
            # Take out the lower power. Leading terms may then cancel, which raises it again.
            power = min(a.power, b.power)
            sign = 1 if op == "+" else -1
            pairs = zip(lowered(a, power), lowered(b, power), strict=True)
            return _stripped(power, *(x + y * sign for x, y in pairs))
        if op == "*":
            return _Part(a.power + b.power, (a.series[0] * b.series[0], a.series[1] * b.series[1]))
        if op == "/":
            return _quotient(a, b)
        if op == "neg":
            return _Part(a.power, (-a.series[0], -a.series[1]))
        if op == "coth":
            # coth has no series at its pole, but 1/tanh can be expanded there.
            return _quotient(visit(ONE, []), visit(call("tanh", *node.args), args))
        if op == "**":
            # a**b is exp(b*log(a)), where b is a constant.
            return _stripped(0, *((s.log() * b.series[0][0]).exp() for s in lowered(a, 0)))
        # Any other function is applied to the whole series of its argument.
        return _stripped(0, *map(series_of(op), lowered(a, 0)))

    return fold([expr], visit)[0]


def _leaf(ball: Any) -> Expr:
    """Return a constant leaf that holds the ball."""
    if ball.is_exact() and ball == float(ball):
        return ONE * float(ball)
    return exact(ball.str(_DIGITS, more=True), float(ball))


def expansion(expr: Expr, centre: float) -> Expansion | None:
    """Return the expansion about `centre` of a `prepared` expression in one symbol, or None.

    Its reach is the longest at which Lagrange's remainder is negligible.
    """
    if any(node.op in (*_JUMPS, NEAR) for node in walk([expr])):
        return None
    for reach in (0.0, *_REACHES):  # if it fails at the centre itself, no reach need be tried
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
