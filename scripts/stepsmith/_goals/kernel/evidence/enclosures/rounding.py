"""A running error bound on a program in floating point, on many boxes at once.

The machine's run is compared with its *shadow*: a run in exact arithmetic that goes the machine's
way at every jump. What decides a jump is widened by its own error, so one copy of the box encloses
the shadow (see `enclosing`). Node by node, as in Higham's Accuracy and Stability of Numerical
Algorithms (2002, section 3.3), the distance between the two is bounded by

    error = (what the arguments' errors carry in) + u*|value| + (u*smallest, for underflow),

where u is the unit roundoff, or the ulps that `machine` assumes of a call. The first term comes
from the mean value theorem, with the slope bounded on a range that holds both runs. An overflow
gives an infinite bound. A fused multiply-add only leaves a rounding out, and no bound here counts
on one being made.

Beside a zero, a node is a power of the distance from it times a cofactor (see `vanishing`). Its
error is kept as a multiple of that power, so that it stays relative. What underflow adds does not
shrink with the distance, and is kept apart. Away from zeros there are no powers, and a node's
cofactor is its value.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.evidence.enclosures import intervals
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure, Meter
from stepsmith._goals.kernel.evidence.enclosures.extended import two_sum
from stepsmith._goals.kernel.evidence.enclosures.intervals import Range
from stepsmith._goals.kernel.evidence.enclosures.machine import (
    JUMPS,
    ON_BITS,
    PIECEWISE_CONSTANT,
    ROUNDED,
    UNROUNDED,
    Code,
    Powers,
    assumed_ulps,
)
from stepsmith._goals.kernel.evidence.enclosures.preparing import exponent_of
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up
from stepsmith._program.precision import FLOAT64, Precision

_LARGEST_SINGLE_WHOLE = 2.0**22  # beyond it, the float32 code for `nearest` is wrong
_SLOPE_SLACK = 1.001  # the formula of a derivative may hold rounded constants
_BALL_WORK = 6000  # in nanoseconds, of a derivative's formula on one of Arb's balls


class Error(NamedTuple):
    """A bound on a node's error: scaled * (its powers of the distances) + underflow * smallest.

    Here `smallest` is the least normal number. Each part is a number, or has one for each column.
    """

    scaled: Any = 0.0
    underflow: Any = 0.0


def times(error: Any, factor: Any) -> Any:
    """Return error*factor, rounded up. An error of 0 stays 0, even if the factor is infinite."""
    return np.where(error == 0, 0.0, up(error * factor)) if np.any(error) else 0.0


def _infinite_unless(holds: Any, error: Any = 0.0) -> Any:
    """Return the error in the columns where a premise holds, and infinity in the others."""
    return error if np.all(holds) else np.where(holds, error, np.inf)


@cache
def partial(op: str, index: int) -> Expr:
    """Return an operator's derivative by one argument, in the symbols "0", "1", and so on."""
    row = OPERATORS[op]
    assert row.partials is not None
    return row.partials(*(symbol(str(place)) for place in range(row.arity)))[index]


def _root_exponent(node: Expr) -> Fraction:
    """Return the exponent of a root, or of a positive power by a number. Otherwise return 0."""
    if node.op == "cbrt":
        return Fraction(1, 3)
    is_fixed = node.op == "sqrt" or (node.op == "**" and node.args[1].op == NUMBER)
    return max(Fraction(exponent_of(node) or 0), Fraction(0)) if is_fixed else Fraction(0)


def _significant_bits(value: Any) -> Any:
    """Return how many bits a double has, from the first that is set to the last."""
    whole = np.ldexp(np.frexp(np.nan_to_num(value, posinf=0, neginf=0))[0], 53).astype(np.int64)
    return np.where(whole == 0, 0, 54 - np.frexp(whole & -whole)[1])


def _exact_result(op: str, a: Any, b: Any, precision: Precision) -> np.ndarray:
    """Return a sum, difference or product where the precision holds it exactly, and else NaN."""
    if op == "*":
        result = np.multiply(a, b)
        is_exact = (_significant_bits(a) + _significant_bits(b) <= 53) & (
            np.abs(result) >= precision.smallest
        )
        is_exact |= np.equal(a, 0) | np.equal(b, 0)
    else:
        result, lost = two_sum(a, b if op == "+" else -b)
        is_exact = lost == 0
    return np.where(is_exact & (precision.nearest(result) == result), result, np.nan)


def _keeps_sign(node: Expr) -> bool:
    """Return whether rounding can at worst take a node to zero, and never past it."""
    if node.op in ("+", "-"):
        return not any(arg.args or arg.op == EXACT for arg in node.args)
    return not node.args or (node.op in ("*", "/", "neg") and all(map(_keeps_sign, node.args)))


class RoundedEnclosure(Enclosure):
    """An enclosure of the shadow of `code`, with a bound in `errors` for each of its nodes."""

    def __init__(
        self, inputs: Mapping[Expr, Model], ranges: Mapping[Expr, Range], meter: Meter, code: Code
    ) -> None:
        super().__init__(inputs, ranges, meter)
        self.code = code
        self.precision = code.precision
        self._none: Powers = (Fraction(0),) * len(code.sides)  # the powers of a whole value
        self._deciders: dict[object, object] = {}  # by a way's key, the jump that set its blur
        self.errors: dict[Expr, Error] = {}
        self.own_errors: dict[Expr, Error] = {}  # without what the arguments bring
        for node in code.parts:
            if node.args:
                self._record(node)
            else:  # inputs and numbers are exact, and so are a table's whole indices
                is_whole = node.op != EXACT or node.name.lstrip("-").isdigit()
                self.errors[node] = Error(0.0 if is_whole else math.inf)

    def _copy(self, columns: np.ndarray) -> None:
        super()._copy(columns)
        for errors in (self.errors, self.own_errors):
            for node, error in errors.items():
                errors[node] = Error(*(e[columns] if np.ndim(e) else e for e in error))

    def bound(self, value: Expr, error: Error, relative: bool) -> np.ndarray:
        """Return by column the absolute or relative error that this `Error` of an output comes to.

        A relative error is against the shadow's value, or for what underflow adds, against the
        least normal number.
        """
        slip = self.code.slip
        for node in self.code.logarithms:
            slip = _infinite_unless(
                self._largest(node) < -math.log(self.precision.smallest) - 1, slip
            )
        if relative:
            total = times(error.scaled, 1 / self._clearance(value)) + error.underflow
        else:
            total = self.absolute(value, error) + slip
        return np.broadcast_to(np.where(np.isnan(total), np.inf, up(total)), self.owners.shape)

    def _range(self, node: Expr) -> Range:
        """Return the range of the shadow's cofactor."""
        cofactor = self.code.parts[node].cofactor
        self.of(cofactor)
        return self.range_of(cofactor)

    def _size(self, node: Expr) -> Any:
        """Return an upper bound on the absolute value of the shadow's cofactor."""
        if node.op == NUMBER:
            return abs(node.value)
        low, high = self._range(node)
        return np.maximum(-low, high)

    def _clearance(self, node: Expr) -> np.ndarray:
        """Return a lower bound on the absolute value of the shadow's cofactor."""
        low, high = self._range(node)
        least = np.fmax(np.maximum(low, -high), self[self.code.parts[node].cofactor].clearance)
        return np.where(least > 0, least, 0.0)

    def _powers(self, node: Expr) -> Powers:
        return self.code.parts[node].powers

    def _in_powers(self, bound: Any, powers: Powers, to: Powers) -> Any:
        """Convert a bound that multiplies `powers` of the distances into one that multiplies `to`.

        A power to spare is bounded by the box's greatest distance. A missing one gives infinity.
        """
        for side, own, other in zip(self.code.sides, powers, to, strict=True):
            if own != other:
                reach = up(np.abs(np.array(self.ranges[side.parameter]) - side.at).max(axis=0))
                bound = times(bound, up(reach ** float(own - other)) if own > other else np.inf)
        return bound

    def absolute(self, node: Expr, error: Error | None = None) -> Any:
        """Return a bound on a node's absolute error, from its own `Error` or the given one."""
        scaled, underflow = error or self.errors[node]
        lowered = self._in_powers(scaled, self._powers(node), self._none)
        return lowered + times(underflow, self.precision.smallest)

    def _largest(self, node: Expr) -> Any:
        """Return a bound on the size of a node's whole value, the machine's and the shadow's."""
        size = self._in_powers(self._size(node), self._powers(node), self._none)
        return up(size + self.absolute(node))

    def _error_from(self, node: Expr, arg: Expr, slope: Any = None) -> Error:
        """Return an argument's error, times any `slope`, in the powers of the node."""
        error = self.errors[arg]
        scaled, underflow = error if slope is None else (times(each, slope) for each in error)
        return Error(self._in_powers(scaled, self._powers(arg), self._powers(node)), underflow)

    def _own_rounding(self, node: Expr, carried: Error) -> Error:
        """Return the error that the node's own operation adds to what its arguments carry in."""
        op, precision = node.op, self.precision
        if op in UNROUNDED or node not in self.code.computed:
            return Error()
        self.count(0)
        roundings = 1 if op in ROUNDED else 2 * (assumed_ulps(op) or math.inf)  # two in an ulp
        unit = precision.rounding * roundings
        size = self._size(node) + carried.scaled
        most = self._in_powers(size, self._powers(node), self._none)
        share = np.where(np.isnan(self._constant(node)), unit, 0.0)
        underflow = times(carried.underflow, share)
        if op not in ("+", "-", "sqrt"):  # a subnormal sum is exact, and no root is subnormal
            underflow = underflow + share
        return Error(_infinite_unless(most < precision.largest / 2, times(share, size)), underflow)

    def _constant(self, node: Expr) -> Any:
        """Return by column the machine's value if it is one exact constant on the box, else NaN."""
        if node.op == NUMBER:
            return node.value
        if (
            node.op in PIECEWISE_CONSTANT
            and (cofactor := self.code.parts[node].cofactor).op == node.op
        ):
            model = self[cofactor]
            is_known = (model.remainder < np.inf) & (self.errors[node].scaled == 0)
            return np.where(is_known, model.coefficients[0], np.nan)
        if node not in self.code.constants:
            return np.nan
        first, second = map(self._constant, node.args)
        return _exact_result(node.op, first, second, self.precision)

    def _record(self, node: Expr) -> None:
        """Enclose a node whose arguments have their errors, and store its own."""
        carried = self._carried(node)
        own = self._own_rounding(node, carried)
        scaled = times(carried.scaled + own.scaled, 1)
        underflow = times(carried.underflow + own.underflow, 1)
        if not any(self._powers(node)):
            # The error is absolute here, so underflow need not be kept apart.
            lost = times(underflow, self.precision.smallest)
            scaled, underflow = times(scaled + lost, 1), 0.0
            own = Error(own.scaled + lost)
        self.errors[node] = Error(scaled, underflow)
        self.own_errors[node] = own

    def _carried(self, node: Expr) -> Error:
        """Enclose a node, and return the error that its arguments' errors cause in it."""
        op, args, errors = node.op, node.args, self.errors
        if op in JUMPS:
            return self._across_jump(node)
        self.of(self.code.parts[node].cofactor)
        # Only the arguments that have an error, in some column, carry any in.
        inexact = [arg for arg in args if any(map(np.any, errors[arg]))]
        if not inexact:
            return Error()
        if op == "entry":  # a wrong index could give anything
            return Error(_infinite_unless(sum(errors[arg].scaled for arg in inexact) == 0))
        if op == "sign":
            # The sign is exact if the argument is further from zero than its error, and has no zero
            # factored out. Otherwise no bound is given.
            is_clear = self._clearance(args[0]) > self.absolute(args[0])
            return Error(_infinite_unless(is_clear & (not any(self._powers(args[0])))))
        if op in ("+", "-", "neg", "abs", "max", "min"):
            # No slope here exceeds 1 in size. So the errors of a sum add up, and a maximum or a
            # minimum moves by no more than the larger of its arguments' errors.
            merge = np.maximum if op in ("max", "min") else np.add
            each = (self._error_from(node, arg) for arg in inexact)
            scaled, underflow = zip(*each, strict=True)
            return Error(reduce(merge, scaled), reduce(merge, underflow))
        if op in ("*", "/"):
            return self._of_product(node) if op == "*" else self._of_quotient(node)
        return self._of_root(node) if _root_exponent(node) else self._of_call(node)

    def _of_product(self, node: Expr) -> Error:
        """Return the error carried into a*b, which is at most ea*|b| + eb*(|a| + ea)."""
        a, b = node.args
        of_a, of_b = self.errors[a], self.errors[b]
        scaled = times(of_a.scaled, self._size(b))
        scaled = scaled + times(of_b.scaled, self._size(a) + of_a.scaled)
        powers = tuple(p + q for p, q in zip(self._powers(a), self._powers(b), strict=True))
        pairs = ((of_a.underflow, b), (of_b.underflow, a))
        underflow = sum(times(own, self._largest(other)) for own, other in pairs if np.any(own))
        return Error(self._in_powers(scaled, powers, self._powers(node)), underflow)

    def _of_quotient(self, node: Expr) -> Error:
        """Return the error carried into a/b, which is at most (ea + eb*|a/b|)/(|b| - eb).

        A divisor that vanishes with the distance gives no bound.
        """
        a, b = node.args
        least = self._clearance(b) - up(self.errors[b].scaled)
        slope = _infinite_unless((least > 0) & (not any(self._powers(b))), 1 / least)
        scaled, underflow = self._error_from(node, a, slope)
        return Error(scaled + times(self.errors[b].scaled, self._size(node) * slope), underflow)

    def _largest_slope(self, node: Expr, index: int, ranges: Sequence[Range]) -> np.ndarray:
        """Return a bound on the node's slope by one argument, within these ranges of them all."""
        balls = {
            str(place): [arb(a).union(arb(b)) for a, b, _ in np.broadcast(*ends, self.owners)]
            for place, ends in enumerate(ranges)
        }
        self.count(0, _BALL_WORK)
        (slopes,) = in_balls([partial(node.op, index)], balls)
        return _SLOPE_SLACK * np.array([float(ball.abs_upper()) for ball in slopes])

    def _widened(self, node: Expr) -> Range:
        """Return a range that holds the shadow's cofactor and, underflow apart, the machine's."""
        low, high = self._range(node)
        return intervals.widened(low, high, self.errors[node].scaled)

    def _of_root(self, node: Expr) -> Error:
        """Return the error carried into a root or a positive power.

        The root of a product is the product of the roots, so the slope is taken in cofactors.
        """
        base = node.args[0]
        error, underflow = self.errors[base]
        scaled = times(
            error, self._largest_slope(node, 0, [self._widened(arg) for arg in node.args])
        )
        if node.op == "sqrt" and _keeps_sign(base):
            # At zero the slope is infinite, but |sqrt(x) - sqrt(y)| <= sqrt(|x - y|).
            scaled = np.fmin(
                scaled, _infinite_unless(self._range(base)[0] >= 0, up(np.sqrt(error)))
            )
        powers = tuple(each * _root_exponent(node) for each in self._powers(base))
        is_alike = self.code.parts[node].cofactor.op == node.op and powers == self._powers(node)
        if any(powers) and not is_alike:
            return self._of_call(node)
        return Error(
            _infinite_unless(underflow == 0, self._in_powers(scaled, powers, self._powers(node)))
        )

    def _of_call(self, node: Expr) -> Error:
        """Return the error carried into a smooth function, by the mean value theorem."""
        ranges = [
            (-self._largest(arg), self._largest(arg))
            if any(self._powers(arg))
            else self._widened(arg)
            for arg in node.args
        ]
        each = (
            self._error_from(node, arg, self._largest_slope(node, index, ranges))
            for index, arg in enumerate(node.args)
            if any(map(np.any, self.errors[arg]))
        )
        scaled, underflow = zip(*each, strict=True)
        return Error(sum(scaled), sum(underflow))

    def _across_jump(self, node: Expr) -> Error:
        """Enclose a node that jumps, and return the error carried into it.

        The shadow goes the machine's way. So a choice has the error of its branch, a mantissa has
        its argument's, scaled, and the rest have none. An argument for which the code is not valid
        gives no bound.
        """
        op, args, cofactor = node.op, node.args, self.code.parts[node].cofactor
        holds = self._follows_machine(node)
        if op == "choose":
            yes, no = (self._error_from(node, arg) for arg in args[2:])
            way = self.way(cofactor) if cofactor.op == op else np.nan
            scaled, underflow = (
                np.where(way == 1, one, np.where(way == 0, other, np.maximum(one, other)))
                for one, other in zip(yes, no, strict=True)
            )
            return Error(_infinite_unless(holds, scaled), underflow)
        low, high = self._widened(args[0])
        holds = holds & (not any(self._powers(args[0]))) & (cofactor.op == op)
        if op in ON_BITS:
            holds = holds & (low >= self.precision.smallest) & (self.absolute(args[-1]) < np.inf)
        elif self.precision != FLOAT64:
            holds = holds & (np.maximum(-low, high) < _LARGEST_SINGLE_WHOLE)
        if op != "mantissa" or cofactor.op != op:
            return Error(_infinite_unless(holds))
        scale = 2.0 ** -self.way(call("exponent", *cofactor.args))
        return Error(_infinite_unless(holds, times(self.errors[args[0]].scaled, scale)))

    def _follows_machine(self, node: Expr) -> Any:
        """Enclose a jump, and return by column whether some copy is sure to go the machine's way.

        The jump's *blur* is the error of what decides it. The enclosure forks for every way within
        that blur.
        """

        def key_of(jump: Expr) -> object:
            return self._key(call("exponent", *jump.args) if jump.op == "mantissa" else jump)

        def blur() -> np.ndarray:
            return np.broadcast_to(sum(map(self.absolute, node.args[:2])), self.owners.shape)

        cofactor = self.code.parts[node].cofactor
        if cofactor.op != node.op:  # factoring has rescaled what decides
            self.of(cofactor)
            return blur() == 0
        for arg in cofactor.args[:2]:
            self.of(arg)
        # A compiler may fuse a product into one choice, and not into another.
        may_fuse = node.op == "choose" and any(arg.op == "*" for arg in node.args[:2])
        key = key_of(cofactor)
        decider = node if may_fuse else key_of(node)
        self.blurs.setdefault(key, blur())
        self.of(cofactor)
        if self._deciders.setdefault(key, decider) == decider:
            return True
        # Two of the machine's jumps share one way in the shadow, so they must not disagree.
        return (blur() <= self.blurs[key]) & ((self.blurs[key] == 0) | ~self._has_forked[key])
