"""A running bound on what floating point does to a program, on many boxes at once.

The machine's run is compared with its shadow: a run in exact arithmetic that goes the machine's way
at every jump. What decides a jump is widened by its own error, so one copy of the box encloses the
shadow. A fused multiply-add only leaves a rounding out, and no bound here counts on one being made.

Beside a zero, a node is a power of the distance times a cofactor. Its error is kept as a multiple
of that power, so that it stays relative, and what underflow adds is kept apart.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from stepsmith._expressions.nodes import EXACT, NUMBER, Expr, call, symbol, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence.enclosures import intervals
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls
from stepsmith._goals.kernel.evidence.enclosures.enclosing import (
    Enclosure,
    Meter,
    all_prepared,
    exponent_of,
)
from stepsmith._goals.kernel.evidence.enclosures.extended import two_sum
from stepsmith._goals.kernel.evidence.enclosures.intervals import Range
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._program.precision import FLOAT64, Precision

Powers = tuple[Fraction, ...]  # of the distance from each side
_SHARP_CALLS = ("exp", "log", "sin", "cos", "**")
_SHARP_ULPS, _OTHER_ULPS = 2, 8
_ROUNDED = ("+", "-", "*", "/", "sqrt")
_ON_BITS = ("exponent", "mantissa", "truncated", "cell")
_JUMPS = (*_ON_BITS, "nearest", "choose")
_CONSTANT = ("exponent", "truncated", "nearest", "entry")
_UNROUNDED = (*_JUMPS, "neg", "abs", "sign", "max", "min", "entry")
_LARGEST_SINGLE_WHOLE = 2.0**22
_SLOPE_SLACK = 1.001  # the formula of a derivative may hold rounded constants
_BALL_WORK = 6000


def assumed_ulps(op: str) -> int | None:
    """How far a function of the C library is taken to be off. None for any other operator, and for
    atan2, which jumps where its slope does not show it."""
    row = OPERATORS[op]
    is_call = row.written.get("c", op).isidentifier() and "c" not in row.source
    if not is_call or op in (*_ROUNDED, *_UNROUNDED, "atan2"):
        return None
    return _SHARP_ULPS if op in _SHARP_CALLS else _OTHER_ULPS


def uncovered(program: Program) -> list[str]:
    """Its operators whose rounding has no bound here."""
    ops = dict.fromkeys(node.op for node in program.nodes if node.args)
    return [op for op in ops if op not in (*_ROUNDED, *_UNROUNDED) and not assumed_ulps(op)]


def assumptions(program: Program) -> dict[str, int]:
    """The ulps assumed, by the C name of each function that it calls."""
    ops = dict.fromkeys(node.op for node in program.nodes if node.args)
    return {OPERATORS[op].written.get("c", op): n for op in ops if (n := assumed_ulps(op))}


class Part(NamedTuple):
    powers: Powers
    cofactor: Expr


@dataclass(frozen=True, eq=False)
class Code:
    """`parts` has each node of `values`, in order. The machine rounds only those in `computed`.

    Where the values are the logarithms of what it gives, `slip` is the absolute error that it adds
    to them on the way, as long as the exponential of each of `logarithms` is a normal number.
    """

    values: tuple[Expr, ...]
    precision: Precision
    parts: Mapping[Expr, Part]
    computed: frozenset[Expr]
    sides: tuple[Side, ...] = ()
    slip: float = 0.0
    logarithms: tuple[Expr, ...] = ()

    @classmethod
    def of(cls, program: Program) -> "Code":
        nodes = walk(program.values)
        parts = {n: Part((), each) for n, each in zip(nodes, all_prepared(nodes), strict=True)}
        return cls(program.values, program.precision, parts, frozenset(nodes))

    @cached_property
    def constants(self) -> set[Expr]:
        """The sums and products that are constant between jumps."""
        found: set[Expr] = set()
        for node in self.parts:
            fixed = (arg in found or arg.op in (NUMBER, *_CONSTANT) for arg in node.args)
            if node.op in ("+", "-", "*") and all(fixed):
                found.add(node)
        return found

    def beside(self, side: Side) -> "Code":
        factored = side.factored([part.cofactor for part in self.parts.values()], {})
        parts = {
            node: Part((*part.powers, new.power), new.cofactor)
            for (node, part), new in zip(self.parts.items(), factored, strict=True)
        }
        return replace(self, parts=parts, sides=(*self.sides, side))


class Error(NamedTuple):
    """At most `scaled` times the node's powers, plus `underflow` times the least normal number."""

    scaled: Any = 0.0
    underflow: Any = 0.0


def times(error: Any, factor: Any) -> Any:
    """What is exact stays so, whatever the factor."""
    return np.where(error == 0, 0.0, up(error * factor)) if np.any(error) else 0.0


def _unless(holds: Any, error: Any = 0.0) -> Any:
    return error if np.all(holds) else np.where(holds, error, np.inf)


@cache
def partial(op: str, index: int) -> Expr:
    row = OPERATORS[op]
    assert row.partials is not None
    return row.partials(*(symbol(str(place)) for place in range(row.arity)))[index]


def _degree(node: Expr) -> Fraction:
    """Of a root, or a positive power by a number; else 0."""
    if node.op == "cbrt":
        return Fraction(1, 3)
    is_fixed = node.op == "sqrt" or (node.op == "**" and node.args[1].op == NUMBER)
    return max(Fraction(exponent_of(node) or 0), Fraction(0)) if is_fixed else Fraction(0)


def _digits(value: Any) -> Any:
    """How many bits it has, from the first that is set to the last."""
    whole = np.ldexp(np.frexp(np.nan_to_num(value, posinf=0, neginf=0))[0], 53).astype(np.int64)
    return np.where(whole == 0, 0, 54 - np.frexp(whole & -whole)[1])


def _exactly(op: str, a: Any, b: Any, precision: Precision) -> np.ndarray:
    """The result, or NaN if it may need rounding."""
    if op == "*":
        result = np.multiply(a, b)
        is_exact = (_digits(a) + _digits(b) <= 53) & (np.abs(result) >= precision.smallest)
        is_exact |= np.equal(a, 0) | np.equal(b, 0)
    else:
        result, lost = two_sum(a, b if op == "+" else -b)
        is_exact = lost == 0
    return np.where(is_exact & (precision.nearest(result) == result), result, np.nan)


def _keeps_sign(node: Expr) -> bool:
    """Whether rounding can at worst take it to zero."""
    if node.op in ("+", "-"):
        return not any(arg.args or arg.op == EXACT for arg in node.args)
    return not node.args or (node.op in ("*", "/", "neg") and all(map(_keeps_sign, node.args)))


class RoundedEnclosure(Enclosure):
    """An enclosure that begins with `code`, and knows the error of each of its nodes."""

    def __init__(
        self, inputs: Mapping[Expr, Model], ranges: Mapping[Expr, Range], meter: Meter, code: Code
    ) -> None:
        super().__init__(inputs, ranges, meter)
        self.code, self.precision, self.errors = code, code.precision, dict[Expr, Error]()
        self._none: Powers = (Fraction(0),) * len(code.sides)
        self._deciders: dict[object, object] = {}
        self.own_errors: dict[Expr, Error] = {}  # without what the arguments bring
        for node in code.parts:
            if node.args:
                self._record(node)
            else:
                is_whole = node.op != EXACT or node.name.lstrip("-").isdigit()
                self.errors[node] = Error(0.0 if is_whole else math.inf)

    def _copy(self, columns: np.ndarray) -> None:
        super()._copy(columns)
        for errors in (self.errors, self.own_errors):
            for node, error in errors.items():
                errors[node] = Error(*(e[columns] if np.ndim(e) else e for e in error))

    def bound(self, value: Expr, error: Error, relative: bool) -> np.ndarray:
        """By column, what this error of a value comes to. A relative one is against the shadow's
        value or, for what underflow adds, against the least normal number."""
        slip = self.code.slip
        for node in self.code.logarithms:
            slip = _unless(self._most(node) < -math.log(self.precision.smallest) - 1, slip)
        if relative:
            total = times(error.scaled, 1 / self._clearance(value)) + error.underflow
        else:
            total = self.absolute(value, error) + slip
        return np.broadcast_to(np.where(np.isnan(total), np.inf, up(total)), self.owners.shape)

    def _range(self, node: Expr) -> Range:
        """Of the shadow's cofactor, as the next two are."""
        self.of(cofactor := self.code.parts[node].cofactor)
        return self.range_of(cofactor)

    def _size(self, node: Expr) -> Any:
        if node.op == NUMBER:
            return abs(node.value)
        low, high = self._range(node)
        return np.maximum(-low, high)

    def _clearance(self, node: Expr) -> np.ndarray:
        low, high = self._range(node)
        least = np.fmax(np.maximum(low, -high), self[self.code.parts[node].cofactor].clearance)
        return np.where(least > 0, least, 0.0)

    def _powers(self, node: Expr) -> Powers:
        return self.code.parts[node].powers

    def _lowered(self, bound: Any, powers: Powers, to: Powers) -> Any:
        """A multiple of these powers, as one of those."""
        for side, own, other in zip(self.code.sides, powers, to, strict=True):
            if own != other:
                reach = up(np.abs(np.array(self.ranges[side.parameter]) - side.at).max(axis=0))
                bound = times(bound, up(reach ** float(own - other)) if own > other else np.inf)
        return bound

    def absolute(self, node: Expr, error: Error | None = None) -> Any:
        scaled, underflow = error or self.errors[node]
        lowered = self._lowered(scaled, self._powers(node), self._none)
        return lowered + times(underflow, self.precision.smallest)

    def _most(self, node: Expr) -> Any:
        """The largest size of the machine's value, or of the shadow's."""
        size = self._lowered(self._size(node), self._powers(node), self._none)
        return up(size + self.absolute(node))

    def _as_of(self, node: Expr, arg: Expr, slope: Any = None) -> Error:
        """An argument's error, in the node's powers."""
        error = self.errors[arg]
        scaled, underflow = error if slope is None else (times(each, slope) for each in error)
        return Error(self._lowered(scaled, self._powers(arg), self._powers(node)), underflow)

    def _own(self, node: Expr, carried: Error) -> Error:
        """The node's own rounding."""
        op, precision = node.op, self.precision
        if op in _UNROUNDED or node not in self.code.computed:
            return Error()
        self.count(0)
        unit = precision.rounding * (1 if op in _ROUNDED else 2 * (assumed_ulps(op) or math.inf))
        size = self._size(node) + carried.scaled
        most = self._lowered(size, self._powers(node), self._none)
        share = np.where(np.isnan(self._constant(node)), unit, 0.0)
        # A sum or a root that is so small is exact.
        underflow = times(carried.underflow, share) + share * (op not in ("+", "-", "sqrt"))
        return Error(_unless(most < precision.largest / 2, times(share, size)), underflow)

    def _constant(self, node: Expr) -> Any:
        """By column, its value if the machine has just that all over the box; else NaN."""
        if node.op == NUMBER:
            return node.value
        if node.op in _CONSTANT and (cofactor := self.code.parts[node].cofactor).op == node.op:
            model = self[cofactor]
            is_known = (model.remainder < np.inf) & (self.errors[node].scaled == 0)
            return np.where(is_known, model.coefficients[0], np.nan)
        if node not in self.code.constants:
            return np.nan
        first, second = map(self._constant, node.args)
        return _exactly(node.op, first, second, self.precision)

    def _record(self, node: Expr) -> None:
        carried = self._carried(node)
        own = self._own(node, carried)
        scaled, underflow = (times(a + b, 1) for a, b in zip(carried, own, strict=True))
        if not any(self._powers(node)):
            lost = times(underflow, self.precision.smallest)
            scaled, underflow, own = times(scaled + lost, 1), 0.0, Error(own.scaled + lost)
        self.errors[node], self.own_errors[node] = Error(scaled, underflow), own

    def _carried(self, node: Expr) -> Error:
        """What its arguments' errors do to a node. This also encloses it."""
        op, args, errors = node.op, node.args, self.errors
        if op in _JUMPS:
            return self._across_jump(node)
        self.of(self.code.parts[node].cofactor)
        inexact = [arg for arg in args if any(map(np.any, errors[arg]))]
        if not inexact:
            return Error()
        if op == "entry":
            return Error(_unless(sum(errors[arg].scaled for arg in inexact) == 0))
        if op == "sign":
            is_clear = self._clearance(args[0]) > self.absolute(args[0])
            return Error(_unless(is_clear & (not any(self._powers(args[0])))))
        if op in ("+", "-", "neg", "abs", "max", "min"):
            merge = np.maximum if op in ("max", "min") else np.add
            each = (self._as_of(node, arg) for arg in inexact)
            return Error(*(reduce(merge, row) for row in zip(*each, strict=True)))
        if op in ("*", "/"):
            return self._of_product(node) if op == "*" else self._of_quotient(node)
        return self._of_root(node) if _degree(node) else self._of_call(node)

    def _of_product(self, node: Expr) -> Error:
        (a, b), (of_a, of_b) = node.args, (self.errors[arg] for arg in node.args)
        scaled = times(of_a.scaled, self._size(b))
        scaled = scaled + times(of_b.scaled, self._size(a) + of_a.scaled)
        powers = tuple(map(Fraction.__add__, self._powers(a), self._powers(b)))
        pairs = ((of_a.underflow, b), (of_b.underflow, a))
        underflow = sum(times(own, self._most(other)) for own, other in pairs if np.any(own))
        return Error(self._lowered(scaled, powers, self._powers(node)), underflow)

    def _of_quotient(self, node: Expr) -> Error:
        a, b = node.args
        least = self._clearance(b) - up(self.errors[b].scaled)
        slope = _unless((least > 0) & (not any(self._powers(b))), 1 / least)
        scaled, underflow = self._as_of(node, a, slope)
        return Error(scaled + times(self.errors[b].scaled, self._size(node) * slope), underflow)

    def _steepest(self, node: Expr, index: int, ranges: Sequence[Range]) -> np.ndarray:
        """The largest slope by one argument, within these ranges of all of them."""
        balls = {
            str(place): [arb(a).union(arb(b)) for a, b, _ in np.broadcast(*ends, self.owners)]
            for place, ends in enumerate(ranges)
        }
        self.count(0, _BALL_WORK)
        (slopes,) = in_balls([partial(node.op, index)], balls)
        return _SLOPE_SLACK * np.array([float(ball.abs_upper()) for ball in slopes])

    def _widened(self, node: Expr) -> Range:
        """Holds the machine's cofactor too, but for underflow."""
        (low, high), error = self._range(node), self.errors[node].scaled
        return intervals.widened(low, high, error)

    def _of_root(self, node: Expr) -> Error:
        """A root of a product is the product of the roots, so cofactors will do."""
        base, (error, underflow) = node.args[0], self.errors[node.args[0]]
        scaled = times(error, self._steepest(node, 0, [*map(self._widened, node.args)]))
        if node.op == "sqrt" and _keeps_sign(base):
            scaled = np.fmin(scaled, _unless(self._range(base)[0] >= 0, up(np.sqrt(error))))
        powers = tuple(each * _degree(node) for each in self._powers(base))
        is_alike = self.code.parts[node].cofactor.op == node.op and powers == self._powers(node)
        if any(powers) and not is_alike:
            return self._of_call(node)
        return Error(_unless(underflow == 0, self._lowered(scaled, powers, self._powers(node))))

    def _of_call(self, node: Expr) -> Error:
        ranges = [
            (-self._most(arg), self._most(arg)) if any(self._powers(arg)) else self._widened(arg)
            for arg in node.args
        ]
        each = (
            self._as_of(node, arg, self._steepest(node, index, ranges))
            for index, arg in enumerate(node.args)
            if any(map(np.any, self.errors[arg]))
        )
        return Error(*map(sum, zip(*each, strict=True)))

    def _across_jump(self, node: Expr) -> Error:
        op, args, cofactor = node.op, node.args, self.code.parts[node].cofactor
        holds = self._decided(node)
        if op == "choose":
            yes, no = (self._as_of(node, arg) for arg in args[2:])
            way = self.way(cofactor) if cofactor.op == op else np.nan
            scaled, underflow = (
                np.where(way == 1, one, np.where(way == 0, other, np.maximum(one, other)))
                for one, other in zip(yes, no, strict=True)
            )
            return Error(_unless(holds, scaled), underflow)
        low, high = self._widened(args[0])
        holds = holds & (not any(self._powers(args[0]))) & (cofactor.op == op)
        if op in _ON_BITS:
            holds = holds & (low >= self.precision.smallest) & (self.absolute(args[-1]) < np.inf)
        elif self.precision != FLOAT64:
            holds = holds & (np.maximum(-low, high) < _LARGEST_SINGLE_WHOLE)
        if op != "mantissa" or cofactor.op != op:
            return Error(_unless(holds))
        scale = 2.0 ** -self.way(call("exponent", *cofactor.args))
        return Error(_unless(holds, times(self.errors[args[0]].scaled, scale)))

    def _decided(self, node: Expr) -> Any:
        """Encloses a jump. Gives the columns in which a copy goes the machine's way."""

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
        key, decider = key_of(cofactor), node if may_fuse else key_of(node)
        self.blurs.setdefault(key, blur())
        self.of(cofactor)
        if self._deciders.setdefault(key, decider) == decider:
            return True
        return (blur() <= self.blurs[key]) & ((self.blurs[key] == 0) | ~self._has_forked[key])
