"""A rule's unrolled score as a *tape*: the list of instructions that `boxes.py` runs.

Each instruction is a *line*, whose result is a value in the affine arithmetic of `affine.py`. Lines
are numbered after the inputs, which are the FIXED_ROWS and then the rule's constants.
"""

import math
from typing import NamedTuple

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.enclosure.affine import TERMS
from stepsmith._goals.rule.tuning.backends.enclosure.boxes import FIXED_ROWS, INSTRUCTIONS, Tape
from stepsmith._goals.rule.tuning.backends.enclosure.functions import FUNCTIONS
from stepsmith._goals.rule.tuning.backends.graph import Node, Target, Value
from stepsmith._goals.rule.tuning.backends.unrolling import unroll

# The operators that `_Writer.write` makes from instructions, beside FUNCTIONS.
_COMPOSED = ("+", "-", "*", "/", "neg", "**", "max", "atan2", "finite_or", "zero_within")
_TARGET = Target("the certified tuner", frozenset({*FUNCTIONS, *_COMPOSED}))
_OPCODES = {name: index for index, name in enumerate(INSTRUCTIONS)}
# Each term makes every later operation dearer. The margins for rounding allow no more than 100.
_MOST_ERROR_TERMS = 64


class _Scaled(NamedTuple):
    """A number times a line's result. A sum takes the number in for free, which saves a line."""

    line: int
    factor: float = 1.0


# The first lines only stand for the fixed rows.
_ZERO, _ONE, _INFINITE, _NAN = map(_Scaled, range(len(FIXED_ROWS)))


def build_tape(testbed: Testbed, rule: Rule) -> Tape:
    """Return the tape of a rule's score, or raise CannotModelError if it cannot have one."""
    nodes, score = unroll(testbed, rule, _TARGET)
    writer = _Writer(len(rule.constants), testbed.bounds)
    done: dict[Value, _Scaled] = {}
    for node in nodes:
        done[node] = writer.write(node, [done.get(arg) or _number(arg) for arg in node.args])
    writer.line("outcome", done.get(score) or _number(score))
    return writer.tape()


def _number(value: Value) -> _Scaled:
    """Return a plain number as a multiple of one of the fixed rows."""
    assert isinstance(value, float)
    if not math.isfinite(value):
        return _NAN if math.isnan(value) else _INFINITE
    return _Scaled(_ONE.line, value) if value else _ZERO


class _Writer:
    """Collects the lines of a tape, for a rule with `dimension` constants and x within `bounds`."""

    def __init__(self, dimension: int, bounds: tuple[float, float]) -> None:
        self._dimension, self._bounds = dimension, bounds
        self._inputs = len(FIXED_ROWS) + dimension
        self._lines: list[tuple[int, int, int, float, float]] = []
        # For each line's result: its number of terms, and whether it has an error beyond rounding.
        self._terms = [0] * len(FIXED_ROWS) + [dimension] * dimension
        self._curved = [False] * self._inputs
        self._error_terms = 0  # the terms for errors of iterates that this run has taken
        self._written: dict[tuple[int, int, int, float, float], _Scaled] = {}

    def write(self, node: Node, args: list[_Scaled]) -> _Scaled:
        """Write the lines for a node of the graph, given its arguments, and return its value."""
        op, a, b = node.op, args[0], args[-1]
        last = node.args[-1]  # as the graph has it, which may be a plain number
        if op in ("+", "-"):
            return self._sum(a, b if op == "+" else _negated(b))
        if op in ("*", "/"):
            return self._product(a, b if op == "*" else self._inverse(b))
        if op in ("signal", "neg"):
            return a if op == "signal" else _negated(a)
        if op == "constant":
            assert isinstance(last, float)
            return _Scaled(len(FIXED_ROWS) + int(last))
        if op == "**":
            return self._power(a, b, *node.args)
        if op == "max":  # (a + b + |a - b|)/2 keeps the slopes where the two ranges overlap
            twice = self._sum(self._sum(a, b), self.line("abs", self._sum(a, _negated(b))))
            return self.line("both", _Scaled(twice.line, 0.5), self.line("larger", a, b))
        if op == "atan2":
            return self._angle(a, b)
        if op == "zero_within":
            assert isinstance(last, float)
            return self.line(op, a, _ZERO, last)
        if op == "iterate":
            return self.line(op, a, _ZERO, *self._bounds)
        return self.line(op, a, b) if len(args) == 2 else self.line(op, a)

    def line(
        self, op: str, a: _Scaled, b: _Scaled = _ZERO, p: float = 0.0, q: float = 0.0
    ) -> _Scaled:
        """Write one instruction on values, whose factors are multiplied in first."""
        return self._emit(op, self._plain(a), self._plain(b), p, q)

    def _emit(self, op: str, a: int, b: int, p: float, q: float) -> _Scaled:
        """Write one instruction on the results of lines a and b, unless this run has it already."""
        line = _OPCODES[op], a, b, p, q
        if line in self._written:
            return self._written[line]
        terms = max(self._terms[a], self._terms[b])
        curved = op != "linear" or self._curved[a] or self._curved[b]
        if op == "iterate":
            curved = self._curved[a]
            # An iterate's error becomes a new term, so that it can cancel in later steps.
            if curved and self._error_terms < _MOST_ERROR_TERMS:
                self._error_terms += 1
                terms = self._dimension + self._error_terms
        self._lines.append(line)
        self._written[line] = result = _Scaled(len(self._terms))
        if op == "outcome":  # the next run has error terms and lines of its own
            terms, self._error_terms = min(terms, self._dimension), 0
            self._written.clear()
        self._terms.append(terms)
        self._curved.append(curved)
        return result

    def _plain(self, a: _Scaled) -> int:
        """Return the number of a line whose result is a, with its factor multiplied in."""
        return a.line if a.factor == 1 else self._sum(a, _ZERO).line

    def _sum(self, a: _Scaled, b: _Scaled) -> _Scaled:
        """Return a + b. The instruction needs the argument with more terms first."""
        if self._terms[a.line] < self._terms[b.line]:
            a, b = b, a
        return self._emit("linear", a.line, b.line, a.factor, b.factor)

    def _product(self, a: _Scaled, b: _Scaled) -> _Scaled:
        """Return a*b, with no new line where a plain number can become a factor."""
        if self._terms[a.line] < self._terms[b.line] or a.line == _ONE.line:
            a, b = b, a
        if b.line == _ONE.line:  # two factors are never multiplied here, since that would round
            line = a.line if abs(a.factor) == 1 else self._plain(a)
            return _Scaled(line, -b.factor if a.factor == -1 else b.factor)
        return self.line("square", a) if a == b else self.line("*", a, b)

    def _inverse(self, a: _Scaled) -> _Scaled:
        if a.line == _ONE.line and math.isfinite(1 / a.factor):
            return _Scaled(a.line, 1 / a.factor)
        return self.line("inverse", a)

    def _power(self, a: _Scaled, b: _Scaled, base: Value, exponent: Value) -> _Scaled:
        """Return a^b. `base` and `exponent` are the same two as the graph has them."""
        if isinstance(exponent, float) and exponent.is_integer():
            return self._whole_power(a, int(exponent))
        if isinstance(exponent, Node) and not (isinstance(base, float) and base > 0):
            # A negative base is defined at whole exponents alone, which a logarithm cannot follow.
            raise CannotModelError(
                f"{_TARGET.name} cannot model a^b where both vary; write exp(b*log(a))"
            )
        return self.line("exp", self._product(b, self.line("log", a)))

    def _whole_power(self, a: _Scaled, exponent: int) -> _Scaled:
        """Return a whole power by squares and cubes, which are tighter than products."""
        if exponent < 0:
            return self._inverse(self._whole_power(a, -exponent))
        if exponent < 2:
            return a if exponent else _ONE
        for divisor, op in ((2, "square"), (3, "cube")):
            if exponent % divisor == 0:
                return self.line(op, self._whole_power(a, exponent // divisor))
        return self._product(self._whole_power(a, exponent - 1), a)

    def _angle(self, rise: _Scaled, run: _Scaled) -> _Scaled:
        """Return atan2(rise, run).

        It has a smooth formula in each of the half-planes run > 0, rise > 0 and rise < 0. The
        result is what all three enclosures allow.
        """
        flat = self.line("atan", self._product(rise, self._inverse(run)))
        steep = _negated(self.line("atan", self._product(run, self._inverse(rise))))
        angle = self.line("angle_if", run, flat)
        for side, offset in ((rise, math.pi / 2), (_negated(rise), -math.pi / 2)):
            other = self.line("angle_if", side, self._sum(steep, _number(offset)))
            angle = self.line("both", other, angle)
        return angle

    def tape(self) -> Tape:
        """Give each line's result a row of memory, and return the finished tape.

        A row is used again after its last reader, so that the memory stays in the processor's
        cache.
        """
        stride, terms = TERMS + max(self._terms), self._terms
        last_reader = {}
        for index, (_, a, b, _, _) in enumerate(self._lines, self._inputs):
            last_reader[a] = last_reader[b] = index
        rows = [stride * i for i in range(self._inputs)]  # of each line's result
        count = self._inputs  # of the rows in use
        code = []
        free: list[int] = []
        for index, (op, a, b, _, _) in enumerate(self._lines, self._inputs):
            if not free:
                free.append(stride * count)
                count += 1
            rows.append(free.pop())
            code.append((op, rows[index], terms[index], rows[a], terms[a], rows[b], terms[b]))
            for read in {a, b}:
                if read >= self._inputs and last_reader[read] == index:
                    free.append(rows[read])
        numbers = np.array([line[3:] for line in self._lines], float)
        return Tape(np.array(code, np.int64), numbers, count, stride)


def _negated(a: _Scaled) -> _Scaled:
    return _Scaled(a.line, -a.factor)
