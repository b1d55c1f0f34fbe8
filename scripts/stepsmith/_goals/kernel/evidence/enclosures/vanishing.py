"""Expressions beside a zero, rewritten so that their models keep a relative precision there."""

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
from stepsmith._goals.kernel.evidence.enclosures.enclosing import NEAR, UNDEFINED, prepared
from stepsmith._goals.kernel.evidence.enclosures.laurent import Expansion, expansion

_NONE, _ANY = Fraction(0), Fraction(64)  # zero itself is any power times zero
_ROOTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3)}


def without_removable_poles(expr: Expr, x: Expr, nearest: float) -> Expr:
    """With a series for each part that holds only x and is 0/0 at 0, if it reaches `nearest`."""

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
    """A side's distance to this power, times the cofactor. `has_pole` tells whether it divides by
    what vanishes; if not, all this holds where the distance is zero too."""

    power: Fraction
    cofactor: Expr
    has_pole: bool = False


@dataclass(frozen=True)
class Side:
    """The points at which `parameter` is `at`, or beyond it in the direction of `sign`."""

    parameter: Expr
    at: float
    sign: int

    def whole(self, part: Factored, lowest: Fraction = _NONE) -> Expr:
        """Its cofactor for a lower power."""
        power, ends = part.power - lowest, (self.parameter, number(self.at))
        if not power:
            return part.cofactor
        distance = call("-", *ends[:: self.sign])
        if power.denominator == 1:
            return call("*", integer_power(distance, power.numerator), part.cofactor)
        exponent = enclosed_constant(call("/", *map(number, power.as_integer_ratio())))
        return call("*", call("**", distance, exponent), part.cofactor)

    def factored(self, roots: Sequence[Expr], powers: Mapping[Expr, Fraction]) -> list[Factored]:
        """Of `prepared` expressions. A symbol with a power then stands for its own cofactor."""
        offset = Factored(Fraction(1), number(self.sign))
        vanishing = {x.name: (0.0, Factored(power, x)) for x, power in powers.items() if power > 0}
        vanishing[self.parameter.name] = self.at, offset

        def visit(node: Expr, args: list[Factored]) -> Factored:
            if not args:
                at, part = vanishing.get(node.name if node.op == SYMBOL else "", (1.0, None))
                return part if part and not at else Factored(_ANY if node is ZERO else _NONE, node)
            part = self._applied(node, args)
            may_cancel = not part.power and node.op not in ("*", "/", "neg")
            if may_cancel and len(names := symbols(node)) == 1 and names[0] in vanishing:
                at, distance = vanishing[names[0]]
                part = self._by_series(expansion(node, at), distance) or part
            has_pole = part.has_pole or (node.op == "/" and args[1].power > 0)
            return part._replace(has_pole=has_pole or any(arg.has_pole for arg in args))

        return fold(roots, visit)

    def _by_series(self, found: Expansion | None, inner: Factored) -> Factored | None:
        if not found or not found.power:
            return None
        d = self.whole(inner)
        series = found.within_reach(d, found.cofactor(d), UNDEFINED)
        factor = integer_power(inner.cofactor, found.power)
        return Factored(inner.power * found.power, call("*", factor, series), found.power < 0)

    def _applied(self, node: Expr, args: list[Factored]) -> Factored:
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
            if power.denominator < _ANY:
                return Factored(power, call(op, a.cofactor, node.args[1]))
        if op == NEAR and (a.power > 0 or node.args[3] is UNDEFINED):
            series = call(op, self.whole(a), node.args[1], args[2].cofactor, UNDEFINED)
            return Factored(args[2].power, series)
        if op == "choose":
            return self._chosen(node, args)
        if a.power > 0 and len(args) == 1 and OPERATORS[op].ball:
            found = expansion(prepared(call(op, symbol("a"))), 0.0)
            if found and found.power > 0 and (part := self._by_series(found, a)):
                return part
        wholes = (
            ZERO if arg is ZERO else self.whole(p) for arg, p in zip(node.args, args, strict=True)
        )
        return Factored(_NONE, call(op, *wholes))

    def _chosen(self, node: Expr, args: list[Factored]) -> Factored:
        power, common = min(args[2].power, args[3].power), min(args[0].power, args[1].power)
        sides = [self.whole(arg, power) for arg in args[2:]]
        if power <= 0 or common <= 0:
            return Factored(power, call("choose", *map(self.whole, args[:2]), *sides))
        # At no distance it may go the other way, but both sides are zero if they are finite.
        chosen = call("choose", *(self.whole(arg, common) for arg in args[:2]), *sides)
        return Factored(power, call("+", chosen, call("*", call("+", *sides), ZERO)))
