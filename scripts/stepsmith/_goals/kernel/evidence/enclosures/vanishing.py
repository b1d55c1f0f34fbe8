"""Expressions beside a zero, rewritten so that their models keep a relative precision there.

A Taylor model has an absolute remainder, so it cannot bound a relative error on a box that touches
a zero of the value. Let d >= 0 be a parameter's distance from that zero. Each subexpression is
written as

    d**power * cofactor,

by exact rules: a product adds the powers, a sum takes the lower, a root divides the power, and a
function such as sin(d) is replaced by its series from `laurent`. Where two values have the same
power, their relative difference is that of their cofactors, which need not vanish.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from stepsmith._expressions.evaluation import integer_power
from stepsmith._expressions.nodes import (
    NUMBER,
    SYMBOL,
    ZERO,
    Expr,
    call,
    fold,
    number,
    symbol,
    symbols,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.evidence.enclosures.balls import enclosed_constant, in_balls
from stepsmith._goals.kernel.evidence.enclosures.laurent import Expansion, expansion
from stepsmith._goals.kernel.evidence.enclosures.preparing import NEAR, UNDEFINED, prepared

_NONE = Fraction(0)  # the power of what does not vanish
_ANY = Fraction(64)  # the power given to zero itself, which is any power times zero
_ROOTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3)}


def without_removable_poles(expr: Expr, x: Expr, nearest: float) -> Expr:
    """Return the same function, with a series near x = 0 for parts such as sin(x)/x.

    Those are the parts that hold only x, and are undefined at 0 but have a limit there. `nearest`
    is the least |x| of interest: a series that does not reach so far is of no use.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        whole = call(node.op, *args) if args else node
        if node.op not in ("+", "-", "*", "/") or symbols(node) != [x.name]:
            return whole
        is_regular = in_balls([node], {x.name: [0.0]})[0][0].is_finite()
        found = None if is_regular else expansion(node, 0.0)
        if not found or found.power < 0 or found.reach < nearest:
            return whole
        return found.within_reach(
            x, call("*", integer_power(x, found.power), found.cofactor(x)), whole
        )

    return fold([expr], visit)[0]


class Factored(NamedTuple):
    """An expression as d**power * cofactor, where d is the distance of a `Side`.

    `has_pole` tells whether it divides by something that vanishes. If it does not, the identity
    holds at d = 0 too.
    """

    power: Fraction
    cofactor: Expr
    has_pole: bool = False


@dataclass(frozen=True)
class Side:
    """One side of a zero: the points where d = sign*(parameter - at) is not negative."""

    parameter: Expr
    at: float
    sign: int

    def whole(self, part: Factored, lowest: Fraction = _NONE) -> Expr:
        """Return the factored expression over d**lowest. By default that is its whole value."""
        power = part.power - lowest
        if not power:
            return part.cofactor
        if self.sign > 0:
            distance = call("-", self.parameter, number(self.at))
        else:
            distance = call("-", number(self.at), self.parameter)
        if power.denominator == 1:
            return call("*", integer_power(distance, power.numerator), part.cofactor)
        exponent = enclosed_constant(call("/", *map(number, power.as_integer_ratio())))
        return call("*", call("**", distance, exponent), part.cofactor)

    def factored(self, roots: Sequence[Expr], powers: Mapping[Expr, Fraction]) -> list[Factored]:
        """Return each `prepared` expression as a power of the distance times a cofactor.

        `powers` has the power of any other symbols that vanish, such as an unknown. In the result,
        such a symbol stands for its own cofactor.
        """
        # By name, the value that a symbol has at no distance, and its offset from that value.
        offset = Factored(Fraction(1), number(self.sign))
        vanishing = {x.name: (0.0, Factored(power, x)) for x, power in powers.items() if power > 0}
        vanishing[self.parameter.name] = self.at, offset

        def visit(node: Expr, args: list[Factored]) -> Factored:
            if not args:
                if node.op == SYMBOL and node.name in vanishing:
                    at, distance = vanishing[node.name]
                    if at == 0:
                        return distance
                return Factored(_ANY if node is ZERO else _NONE, node)
            part = self._applied(node, args)
            # The rules of `_applied` miss a zero that comes of cancelling, as in exp(p) - 1.
            may_cancel = not part.power and node.op not in ("*", "/", "neg")
            if may_cancel and len(names := symbols(node)) == 1 and names[0] in vanishing:
                at, distance = vanishing[names[0]]
                part = self._by_series(expansion(node, at), distance) or part
            has_pole = part.has_pole or (node.op == "/" and args[1].power > 0)
            return part._replace(has_pole=has_pole or any(arg.has_pole for arg in args))

        return fold(roots, visit)

    def _by_series(self, found: Expansion | None, inner: Factored) -> Factored | None:
        """Return f(inner) factored, given the expansion of f at 0, or None if that has no power.

        Beyond the reach of the series the cofactor is UNDEFINED, so its model says nothing.
        """
        if not found or not found.power:
            return None
        d = self.whole(inner)
        series = found.within_reach(d, found.cofactor(d), UNDEFINED)
        factor = integer_power(inner.cofactor, found.power)
        return Factored(inner.power * found.power, call("*", factor, series), found.power < 0)

    def _applied(self, node: Expr, args: list[Factored]) -> Factored:
        """Return a node factored, from its factored arguments. With no rule, its power is 0."""
        op, a, b = node.op, args[0], args[-1]
        if op in ("+", "-"):
            power = min(a.power, b.power)
            return Factored(power, call(op, self.whole(a, power), self.whole(b, power)))
        if op in ("*", "/"):
            power = a.power + b.power if op == "*" else a.power - b.power
            return Factored(power, call(op, a.cofactor, b.cofactor))
        if op in ("neg", "abs", *_ROOTS):
            return Factored(a.power * _ROOTS.get(op, 1), call(op, a.cofactor))
        if op == "**" and node.args[1].op == NUMBER and node.args[1].value > 0:
            power = a.power * Fraction(node.args[1].value)
            # Only a simple fraction is kept as a power. The double 0.3, say, is not one.
            if power.denominator < _ANY:
                return Factored(power, call(op, a.cofactor, node.args[1]))
        if op == NEAR and (a.power > 0 or node.args[3] is UNDEFINED):
            # near(a, reach, series, other) takes the power of its series. Beyond the reach, nothing
            # is claimed of its cofactor.
            series = call(op, self.whole(a), node.args[1], args[2].cofactor, UNDEFINED)
            return Factored(args[2].power, series)
        if op == "choose":
            return self._chosen(node, args)
        # A function with f(0) = 0, such as sin, vanishes with its argument. Its series at 0 gives
        # the power.
        if a.power > 0 and len(args) == 1 and OPERATORS[op].ball:
            found = expansion(prepared(call(op, symbol("a"))), 0.0)
            if found and found.power > 0 and (part := self._by_series(found, a)):
                return part
        wholes = (
            ZERO if arg is ZERO else self.whole(p) for arg, p in zip(node.args, args, strict=True)
        )
        return Factored(_NONE, call(op, *wholes))

    def _chosen(self, node: Expr, args: list[Factored]) -> Factored:
        """Return choose(a, cut, above, below) factored, with the lower power of its branches."""
        power, common = min(args[2].power, args[3].power), min(args[0].power, args[1].power)
        sides = [self.whole(arg, power) for arg in args[2:]]
        if power <= 0 or common <= 0:
            return Factored(power, call("choose", *map(self.whole, args[:2]), *sides))
        # The comparison is divided by a power of the distance. At no distance it may then go the
        # other way, but there both branches are zero if they are finite. Adding 0 times their sum
        # makes the model say nothing unless they are.
        chosen = call("choose", *(self.whole(arg, common) for arg in args[:2]), *sides)
        return Factored(power, call("+", chosen, call("*", call("+", *sides), ZERO)))
