"""The operators that the processor has instructions for. Each rounds as C and NumPy do."""

import math
from collections.abc import Callable
from functools import reduce

from stepsmith._program.form.statements import ARRAY, BITS, DOUBLE, SINGLE, SIZE, TRUTH, WHOLE
from stepsmith._program.machine.values import Instructions, Value, constant

_ON_REALS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_WHOLES = {"+": "add", "-": "sub", "*": "mul", "%": "srem", "<<": "shl", ">>": "ashr"}
_ON_WHOLES |= {"&": "and", "|": "or", "^": "xor"}
_FOLDED: dict[str, Callable[[int, int], int]] = {
    "+": int.__add__,
    "-": int.__sub__,
    "*": int.__mul__,
}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq"}
_INTRINSICS = {"abs": "fabs", "nearest": "rint", "multiply_add": "fmuladd"}
_INTRINSICS |= {op: op for op in ("sqrt", "copysign", "fma")}


class Operations(Instructions):
    """Instructions by the operators' names. The method `_op_NAME` serves the operator NAME.

    `form/statements.py` and the operator table say what each operator means.

    Attributes:
        real: the kind of the arithmetic of the routine that is being written.
        may_fuse: whether a product and a sum may be rounded once.
    """

    real, may_fuse = DOUBLE, False

    def operation(self, op: str, args: list[Value]) -> Value | None:
        """Return the operator's value, or None if it takes a call."""
        if op in _ON_REALS or op in _ON_WHOLES:
            return self.arithmetic(op, *args)
        if op in _COMPARISONS:
            return self.compared(op, *args)
        if op in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[op], *map(self._as_real, args))
        if op in ("and", "or"):
            return reduce(lambda left, right: self.binary(op, left, right), args)
        method = getattr(self, f"_op_{op}", None)
        return method(*args) if method else None

    def arithmetic(self, op: str, left: Value, right: Value) -> Value:
        """Return a sum, a product or the like, of real or of whole numbers."""
        if left.is_real or right.is_real:
            instruction = f"{_ON_REALS[op]} contract" if self.may_fuse else _ON_REALS[op]
            return self.binary(instruction, left, right)
        if left.kind in BITS.values() or right.kind in BITS.values():
            return self.binary("lshr" if op == ">>" else _ON_WHOLES[op], left, right)
        if left.constant is not None and right.constant is not None and op in _FOLDED:
            kind = SIZE if SIZE in (left.kind, right.kind) else WHOLE
            return constant(_FOLDED[op](int(left.constant), int(right.constant)), kind)
        if op == "+" and right.counts_lanes:
            left, right = right, left
        if op in "+-" and left.counts_lanes and not (right.lanes or right.counts_lanes):
            first = self.arithmetic(op, left.counting(0), right)
            return first.counting(left.counts_lanes)
        # That a signed number never overflows lets LLVM count a loop's addresses directly.
        return self.binary(
            f"{_ON_WHOLES[op]} nsw" if op in _FOLDED else _ON_WHOLES[op], left, right
        )

    def compared(self, op: str, left: Value, right: Value) -> Value:
        """Return a comparison, which is false if either side is NaN."""
        if left.is_real or right.is_real:
            return self.binary(f"fcmp o{_COMPARISONS[op]}", left, right)
        return self.binary("icmp eq" if op == "==" else f"icmp s{_COMPARISONS[op]}", left, right)

    def _as_real(self, a: Value) -> Value:
        return a if a.is_real else self.converted(a, self.real)

    def _op_neg(self, a: Value) -> Value:
        if a.is_real:
            return self.value(f"fneg {a}", a.kind, a.lanes)
        return self.arithmetic("-", constant(0, a.kind), a)

    def _op_not(self, a: Value) -> Value:
        return self.binary("xor", a, constant(1, TRUTH))

    def _op_within(self, low: Value, a: Value, high: Value) -> Value:
        return self.binary("and", self.compared("<=", low, a), self.compared("<=", a, high))

    def _op_select(self, condition: Value, yes: Value, no: Value) -> Value:
        return self.select(condition, yes, no)

    def _op_choose(self, a: Value, cut: Value, above: Value, otherwise: Value) -> Value:
        return self.select(self.compared(">", a, cut), above, otherwise)

    def _op_max(self, a: Value, b: Value) -> Value:
        """Return the larger, or NaN if either is."""
        return self.select(self.binary("fcmp uno", a, a), a, self._op_choose(a, b, a, b))

    def _op_min(self, a: Value, b: Value) -> Value:
        return self.select(self.binary("fcmp uno", a, a), a, self._op_choose(b, a, a, b))

    def _op_sign(self, a: Value) -> Value:
        zero, one, minus_one = (constant(each, a.kind) for each in (0, 1, -1))
        return self._op_choose(a, zero, one, self._op_choose(zero, a, minus_one, a))

    def _op_finite_or(self, a: Value, otherwise: Value) -> Value:
        return self._op_choose(constant(math.inf, a.kind), self.intrinsic("fabs", a), a, otherwise)

    def _op_to_real(self, a: Value) -> Value:
        return self.converted(a, self.real)

    def _op_to_whole(self, a: Value) -> Value:
        return self.converted(a, WHOLE)

    def _op_widen(self, a: Value) -> Value:
        return self.converted(a, DOUBLE)

    def _op_narrow(self, a: Value) -> Value:
        return self.converted(a, SINGLE)

    def _op_bits_of(self, a: Value) -> Value:
        return self.reinterpreted(self.converted(a, self.real), BITS[self.real])

    def _op_from_bits(self, bits: Value) -> Value:
        return self.reinterpreted(self.converted(bits, BITS[self.real]), self.real)

    def _op_high_word(self, a: Value) -> Value:
        bits = self._op_bits_of(a)
        if self.real == DOUBLE:
            bits = self.binary("lshr", bits, constant(32, WHOLE))
        return self.converted(bits, WHOLE)

    def _op_with_high_word(self, a: Value, word: Value) -> Value:
        bits = self.converted(word, BITS[self.real])
        if self.real == DOUBLE:
            low = self.binary("and", self._op_bits_of(a), constant(2**32 - 1, bits.kind))
            bits = self.binary("or", self.binary("shl", bits, constant(32, WHOLE)), low)
        return self._op_from_bits(bits)

    def _op_call_address(self, address: Value) -> Value:
        function = self.converted(address, ARRAY)  # all pointers have one type
        self.effect(f"call void {function.text}()")
        return constant(0, WHOLE)

    # Only machine code has the next three, which combine the lanes of one vector.

    def _op_any_lane(self, truths: Value) -> Value:
        if not truths.lanes:
            return truths
        flags = self.value(f"bitcast {truths} to i{truths.lanes}", WHOLE)
        return self.value(f"icmp ne i{truths.lanes} {flags.text}, 0", TRUTH)

    def _op_total_of_lanes(self, a: Value) -> Value:
        return self._across(a, lambda left, right: self.arithmetic("+", left, right))

    def _op_peak_of_lanes(self, a: Value) -> Value:
        return self._across(a, self._op_max)

    def _across(self, a: Value, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine the lanes in pairs, until every lane holds the result."""
        for bit in range(a.lanes.bit_length() - 1):
            partners = ", ".join(f"i32 {lane ^ 1 << bit}" for lane in range(a.lanes))
            swapped = f"shufflevector {a}, {a.type} poison, <{a.lanes} x i32> <{partners}>"
            a = combine(a, self.value(swapped, a.kind, a.lanes))
        return a
