"""LLVM's instructions on values, each of which is one number or a vector with a number a lane."""

import itertools
import struct
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stepsmith._program.form.statements import (
    BITS,
    DOUBLE,
    SINGLE,
    SIZE,
    TRUTH,
    WHOLE,
    Array,
    Kind,
    Record,
    whole_value,
)

# An operation has the last of its operands' kinds, as in C.
_TYPES = {TRUTH: "i1", WHOLE: "i32", BITS[SINGLE]: "i32", SIZE: "i64", BITS[DOUBLE]: "i64"}
_TYPES |= {SINGLE: "float", DOUBLE: "double"}
_RANKS: list[Kind] = list(_TYPES)
_RECORD_ALIGNMENT = 64  # bytes; a vector then never straddles two cache lines


@dataclass(slots=True)  # never changed, but a frozen one would take far longer to make
class Value:
    """A register or a constant.

    Attributes:
        lanes: the length of the vector, or 0 for one number that all lanes share.
        constant: its value, if that is known.
        counts_lanes: whether it stands for text, text + 1, ... in so many lanes. An element with
            such an index is one load of a whole vector.
    """

    text: str
    kind: Kind
    lanes: int = 0
    constant: float | None = None
    counts_lanes: int = 0

    @property
    def type(self) -> str:
        """LLVM's name for its type."""
        return type_of(self.kind, self.lanes)

    @property
    def is_real(self) -> bool:
        """Whether it is a floating-point number."""
        return self.kind in (SINGLE, DOUBLE)

    def __str__(self) -> str:
        return f"{type_of(self.kind, self.lanes)} {self.text}"

    def counting(self, lanes: int) -> "Value":
        """Return the same register, with this for its `counts_lanes`."""
        return Value(self.text, self.kind, self.lanes, self.constant, lanes)


def type_of(kind: Kind, lanes: int = 0) -> str:
    """Return LLVM's name for a kind, or for a vector of it."""
    one = _TYPES[kind] if isinstance(kind, str) else "ptr"
    return f"<{lanes} x {one}>" if lanes else one


def in_memory(kind: Kind) -> Kind:
    """Return the kind in which a value is stored. A truth takes a whole number, as in C."""
    return WHOLE if kind == TRUTH else kind


def size_of(kind: Kind) -> int:
    """Return the bytes that a kind takes as a field. An array of unknown length is a pointer."""
    if isinstance(kind, Record):
        return field_offsets(kind)[""]
    if isinstance(kind, Array) and kind.shape[0]:
        return size_of(kind.element) * int(np.prod([whole_value(n) for n in kind.shape if n]))
    return 4 if type_of(in_memory(kind)) in ("i32", "float") else 8


@cache
def field_offsets(record: Record) -> dict[str, int]:
    """Return where each field begins, and under the empty name where the record ends."""
    offsets, end = {}, 0
    for name, kind in record.fields:
        alignment = _RECORD_ALIGNMENT if size_of(kind) > 8 else 8
        offsets[name] = -(-end // alignment) * alignment
        end = offsets[name] + size_of(kind)
    return offsets | {"": end}


def constant(value: float, kind: Kind) -> Value:
    """Return a number as a constant of this kind."""
    if kind not in (SINGLE, DOUBLE):
        return Value(str(int(value)), kind, constant=int(value))
    rounded = float(value)
    if kind == SINGLE:
        with np.errstate(over="ignore"):
            rounded = float(np.float32(value))
    return Value(f"0x{struct.pack('>d', rounded).hex()}", kind, constant=rounded)


class Instructions:
    """The instructions of one function, in blocks.

    Attributes:
        label: the name of the block that is being written.
        declarations: the functions and constants that the module must declare, as an ordered set.
    """

    def __init__(self, declarations: dict[str, None]) -> None:
        self.lines: list[str] = []
        self.label, self.declarations = "entry", declarations
        self._numbers = itertools.count()
        self._computed: dict[str, str] = {}  # the register of each instruction of this block

    def fresh(self, stem: str) -> str:
        """Return a new name for a register or a block."""
        return f"{stem}{next(self._numbers)}"

    def begin(self, label: str) -> None:
        """Begin a block. The one before it must have ended with a branch."""
        self.lines.append(f"{label}:")
        self.label, self._computed = label, {}

    def value(self, instruction: str, kind: Kind, lanes: int = 0) -> Value:
        """Return the result of an instruction that has no effect. It is not written twice."""
        if instruction not in self._computed:
            self._computed[instruction] = register = self.fresh("%v")
            self.lines.append(f"{register} = {instruction}")
        return Value(self._computed[instruction], kind, lanes)

    def effect(self, instruction: str) -> None:
        """Write an instruction that may change memory, after which all is loaded anew."""
        self.lines.append(instruction)
        self._computed = {text: v for text, v in self._computed.items() if text[:4] != "load"}

    def converted(self, value: Value, kind: Kind) -> Value:
        """Return the value in another kind."""
        if value.kind == kind:
            return value
        if value.constant is not None and isinstance(kind, str) and not value.lanes:
            return constant(value.constant, kind)
        if value.counts_lanes and kind not in (WHOLE, SIZE):
            value = self.spread(value, value.counts_lanes)
        given, wanted = type_of(value.kind), type_of(kind)
        if given == wanted:
            return replace(value, kind=kind)
        if kind == TRUTH:
            return self.binary("icmp ne", value, constant(0, value.kind))
        change = _conversion(value.kind, kind)
        result = self.value(f"{change} {value} to {type_of(kind, value.lanes)}", kind, value.lanes)
        return result.counting(value.counts_lanes)

    def reinterpreted(self, value: Value, kind: Kind) -> Value:
        """Return the same bits in another kind of the same size."""
        return self.value(f"bitcast {value} to {type_of(kind, value.lanes)}", kind, value.lanes)

    def spread(self, value: Value, lanes: int) -> Value:
        """Return the value as a vector, if `lanes` is not 0."""
        if value.lanes or not lanes:
            return value
        if value.counts_lanes:
            places = ", ".join(f"{value.type} {lane}" for lane in range(lanes))
            first = self.spread(value.counting(0), lanes)
            return self.value(f"add {first}, <{places}>", value.kind, lanes)
        if value.constant is not None:
            return Value(f"<{', '.join([str(value)] * lanes)}>", value.kind, lanes)
        vector = type_of(value.kind, lanes)
        one = self.value(f"insertelement {vector} poison, {value}, i32 0", value.kind, lanes)
        copies = f"shufflevector {one}, {vector} poison, <{lanes} x i32> zeroinitializer"
        return self.value(copies, value.kind, lanes)

    def alike(self, *values: Value, lanes: int = 0) -> list[Value]:
        """Return the values in one kind, and all as vectors if any is one."""
        kind = values[0].kind
        for value in values:
            if value.kind != kind:
                kind = max(kind, value.kind, key=_RANKS.index)
            lanes = max(lanes, value.lanes or value.counts_lanes)
        return [self.spread(self.converted(value, kind), lanes) for value in values]

    def binary(self, instruction: str, left: Value, right: Value) -> Value:
        """Return an instruction on two values of the same type, such as a sum or a comparison."""
        left, right = self.alike(left, right)
        kind = TRUTH if "cmp" in instruction else left.kind
        return self.value(f"{instruction} {left}, {right.text}", kind, left.lanes)

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        """Return `yes` in the lanes where the condition holds, and `no` in the others."""
        yes, no = self.alike(yes, no, lanes=condition.lanes)
        return self.value(f"select {condition}, {yes}, {no}", yes.kind, yes.lanes)

    def intrinsic(self, name: str, *args: Value) -> Value:
        """Return one of LLVM's own functions of real numbers."""
        alike = self.alike(*args)
        first = alike[0]
        suffix = "f64" if first.kind == DOUBLE else "f32"
        function = (
            f"@llvm.{name}.v{first.lanes}{suffix}" if first.lanes else f"@llvm.{name}.{suffix}"
        )
        self.declare(first.type, function, [first.type] * len(alike))
        listed = ", ".join(map(str, alike))
        return self.value(f"call {first.type} {function}({listed})", first.kind, first.lanes)

    def declare(self, result: str, function: str, arguments: list[str]) -> None:
        """Declare a function that the module does not define."""
        self.declarations[f"declare {result} {function}({', '.join(arguments)})"] = None

    def lane_of(self, value: Value, lane: int) -> Value:
        """Return the number in one lane."""
        if value.counts_lanes:
            return self.binary("add", value.counting(0), constant(lane, value.kind))
        return (
            self.value(f"extractelement {value}, i32 {lane}", value.kind) if value.lanes else value
        )

    def gathered(self, numbers: list[Value]) -> Value:
        """Return the vector that has these numbers in its lanes."""
        vector = Value("poison", numbers[0].kind, len(numbers))
        for lane, one in enumerate(numbers):
            vector = self.value(
                f"insertelement {vector}, {one}, i32 {lane}", vector.kind, vector.lanes
            )
        return vector


def _conversion(given: Kind, wanted: Kind) -> str:
    """Return the name of the instruction that converts between two kinds."""
    reals = (SINGLE, DOUBLE)
    if not isinstance(wanted, str):
        return "inttoptr"
    if not isinstance(given, str):
        return "ptrtoint"
    if given in reals:
        if wanted in reals:
            return "fpext" if wanted == DOUBLE else "fptrunc"
        return "fptosi"
    is_signed = given in (WHOLE, SIZE)
    if wanted in reals:
        return "sitofp" if is_signed else "uitofp"
    if _RANKS.index(wanted) < _RANKS.index(given):
        return "trunc"
    return "sext" if is_signed else "zext"
