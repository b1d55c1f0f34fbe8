"""From NumPy code to LLVM's, by running it on stand-ins that write down each operation.

A stand-in is a vector of several points. An operation that is no instruction becomes a call of
the inner loop of NumPy's or SciPy's own ufunc, so no list of functions is needed.
"""

import struct
from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.ufuncs import inner_loop
from stepsmith._program.runtime.building import UnavailableError

_INSTRUCTIONS: dict[Any, str] = {
    np.add: "fadd",
    np.subtract: "fsub",
    np.multiply: "fmul",
    np.divide: "fdiv",
    np.greater: "fcmp ogt",
    np.greater_equal: "fcmp oge",
    np.less: "fcmp olt",
    np.less_equal: "fcmp ole",
    np.bitwise_and: "and",
    np.bitwise_or: "or",
}
_INTRINSICS: dict[Any, str] = {np.absolute: "fabs", np.sqrt: "sqrt", np.rint: "rint"}
# An integer of the same size, the mantissa's bits, the exponent's bias, and the bits of sqrt(1/2).
_FORMATS = {"double": ("i64", 52, 1023, 0x3FE6A09E667F3BCD), "float": ("i32", 23, 127, 0x3F3504F4)}


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """`kind` is LLVM's type of one lane. An index carries the `column` that was added to it."""

    def __init__(self, trace: "Trace", kind: str, name: str, column: int = 0) -> None:
        self.trace, self.kind, self.name, self.column = trace, kind, name, column

    def __str__(self) -> str:
        return f"{self.trace.vector(self.kind)} {self.name}"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **_: Any) -> Any:
        return self.trace.applied(ufunc, args)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function is np.where:
            return self.trace.select(*args)
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        return True if function is np.any else self.__array__()  # `any` only ever skips work

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise UnavailableError("one of the special functions has no compiled form here")

    def __getitem__(self, _: tuple[()]) -> "Traced":
        return self


class TracedTable:
    def __init__(self, trace: "Trace", numbers: np.ndarray) -> None:
        self.trace, self.address = trace, numbers.ctypes.data
        self.kind = "float" if numbers.dtype == np.float32 else "double"
        self.rows: dict[str, list[str]] = {}

    def __getitem__(self, index: Traced) -> Traced:
        trace, kind = self.trace, self.kind
        if index.name not in self.rows:
            table = trace.linked(self.address)
            places = [trace.line(f"extractelement {index}, i32 {j}") for j in range(trace.lanes)]
            self.rows[index.name] = [trace.element(kind, table, f"i32 {each}") for each in places]
        value = Traced(trace, kind, "poison")
        for lane, row in enumerate(self.rows[index.name]):
            one = trace.line(f"load {kind}, ptr {trace.element(kind, row, f'i32 {index.column}')}")
            value = trace.value(kind, f"insertelement {value}, {kind} {one}, i32 {lane}")
        return value


class Trace:
    """The body of one function. Addresses go into `links`, which the code reads from `@links`, so
    that its text is the same in every process."""

    def __init__(self, lanes: int, links: list[int], declarations: dict[str, None]) -> None:
        self.lanes, self.links, self.declarations = lanes, links, declarations
        self.lines: list[str] = []
        self.stack: dict[str, None] = {}

    def vector(self, kind: str) -> str:
        return f"<{self.lanes} x {kind}>"

    def line(self, text: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {text}")
        return f"%v{len(self.lines) - 1}"

    def value(self, kind: str, text: str) -> Traced:
        return Traced(self, kind, self.line(text))

    def element(self, kind: str, array: str, index: str) -> str:
        return self.line(f"getelementptr {kind}, ptr {array}, {index}")

    def linked(self, address: int) -> str:
        self.links.append(address)
        return self.line(f"load ptr, ptr {self.element('ptr', '@links', f'i32 {len(self.links)}')}")

    def cast(self, a: Any, kind: str) -> Traced:
        """A constant of any kind, or a real number in either precision."""
        if isinstance(a, Traced):
            change = "fpext" if kind == "double" else "fptrunc"
            return a if a.kind == kind else self.converted(change, a, kind)
        if kind in _FORMATS:
            text = "0x" + struct.pack(">d", np.float32(a) if kind == "float" else a).hex()
        else:
            text = str(int(a))
        return Traced(self, kind, f"<{', '.join([f'{kind} {text}'] * self.lanes)}>")

    def converted(self, change: str, a: Traced, kind: str) -> Traced:
        return self.value(kind, f"{change} {a} to {self.vector(kind)}")

    def alike(self, *args: Any) -> list[Traced]:
        kinds = [a.kind for a in args if isinstance(a, Traced)]
        return [self.cast(a, min(kinds, default="double")) for a in args]  # "double" comes first

    def binary(self, instruction: str, *args: Any) -> Traced:
        a, b = self.alike(*args)
        return self.value("i1" if "cmp" in instruction else a.kind, f"{instruction} {a}, {b.name}")

    def select(self, condition: Any, *args: Any) -> Traced:
        yes, no = self.alike(*args)
        return self.value(yes.kind, f"select {self.cast(condition, 'i1')}, {yes}, {no}")

    def applied(self, ufunc: np.ufunc, args: Sequence[Any]) -> Traced:
        a = args[0]
        if ufunc is np.add and getattr(a, "kind", "") == "i32":
            return Traced(self, a.kind, a.name, args[1])
        if ufunc in _INSTRUCTIONS:
            return self.binary(_INSTRUCTIONS[ufunc], *args)
        if ufunc is np.negative:
            return self.value(a.kind, f"fneg {a}")
        if ufunc not in _INTRINSICS:
            return self._called(ufunc, [self.cast(each, "double") for each in args])
        vector, size = self.vector(a.kind), _FORMATS[a.kind][0][1:]
        function = f"{vector} @llvm.{_INTRINSICS[ufunc]}.v{self.lanes}f{size}"
        self.declarations[f"declare {function}({vector})"] = None
        return self.value(a.kind, f"call {function}({a})")

    def _called(self, ufunc: np.ufunc, args: list[Traced]) -> Traced:
        if not (addresses := inner_loop(ufunc)):
            raise UnavailableError(f"{ufunc.__name__} has no compiled form here")
        vector, count = self.vector("double"), len(args) + 1
        self.stack["%count = alloca i64"] = self.stack[f"store i64 {self.lanes}, ptr %count"] = None
        self.stack[f"%slots{count} = alloca ptr, i32 {count}"] = None
        for k in range(count):
            self.stack[f"%slot{k} = alloca {vector}, i32 2"] = None  # NumPy wants them apart
            place = self.element("ptr", f"%slots{count}", f"i32 {k}")
            self.lines.append(f"store ptr %slot{k}, ptr {place}")  # SciPy's loops move them
        self.lines += [f"store {a}, ptr %slot{k}" for k, a in enumerate(args)]
        steps = f"[{count} x i64] [{', '.join(['i64 8'] * count)}]"
        self.declarations[f"@steps{count} = private constant {steps}"] = None
        loop, data = map(self.linked, addresses)
        self.lines.append(
            f"call void {loop}(ptr %slots{count}, ptr %count, ptr @steps{count}, ptr {data})"
        )
        return self.value("double", f"load {vector}, ptr %slot{count - 1}")

    def _bits(self, a: Traced) -> Traced:
        return self.converted("bitcast", a, _FORMATS[a.kind][0])

    def _leading(self, word: Traced, dropped: int) -> Traced:
        leading = self.binary("lshr", word, dropped)
        return leading if word.kind == "i32" else self.converted("trunc", leading, "i32")

    def _recentred(self, a: Traced) -> Traced:
        """Its bits, moved so that the exponent steps at sqrt(1/2)."""
        _, digits, bias, cut = _FORMATS[a.kind]
        return self.binary("add", self._bits(a), (bias << digits) - cut)

    def exponent(self, a: Traced) -> Traced:
        _, digits, bias, _ = _FORMATS[a.kind]
        power = self.binary("sub", self._leading(self._recentred(a), digits), bias)
        return self.converted("sitofp", power, a.kind)

    def mantissa(self, a: Traced) -> Traced:
        _, digits, _, cut = _FORMATS[a.kind]
        fraction = self.binary("and", self._recentred(a), (1 << digits) - 1)
        return self.converted("bitcast", self.binary("add", fraction, cut), a.kind)

    def truncated(self, u: Traced, bits: int) -> Traced:
        kept = self.binary("and", self._bits(u), -1 << (_FORMATS[u.kind][1] - bits))
        return self.converted("bitcast", kept, u.kind)

    def cell(self, u: Traced, bits: int, first: int, count: int, stride: int, at: Any) -> Traced:
        _, digits, bias, _ = _FORMATS[u.kind]
        leading = self._leading(self._bits(u), digits - bits)
        place = self.binary("sub", leading, first - ((1023 - bias) << bits))
        place = self.select(self.binary("icmp ult", place, count - 1), place, count - 1)
        return self.binary("add", self.binary("mul", place, stride), at)

    def choose(self, *args: Any) -> Traced:
        a, cut, above, below = self.alike(*args)
        return self.select(a > cut, above, below)

    def iterate(
        self, one_round: Callable[..., Any], first: list[Any], fixed: list[Any], most: int
    ) -> list[Traced]:
        """For one lane. A program has one loop at most, so its labels are fixed."""
        kind = fixed[0].kind
        for k, value in enumerate(first):
            self.stack[f"%state{k} = alloca {self.vector(kind)}"] = None
            self.lines.append(f"store {self.cast(value, kind)}, ptr %state{k}")
        self.lines += ["br label %enter", "enter:", "br label %round", "round:"]
        self.lines.append("%done = phi i32 [1, %enter], [%next, %round]")
        loads = (f"load {self.vector(kind)}, ptr %state{k}" for k in range(len(first)))
        accepted, rejected, *tests = one_round(*(self.value(kind, each) for each in loads), *fixed)
        ends = self.cast(tests[0], kind) <= 0
        taken = ends | (self.cast(tests[1], kind) >= 0)
        pairs = zip(accepted, rejected, strict=True)
        state = [self.select(taken, self.cast(yes, kind), no) for yes, no in pairs]
        self.lines += [f"store {value}, ptr %state{k}" for k, value in enumerate(state)]
        self.lines += [
            "%next = add i32 %done, 1",
            f"%ends = extractelement {ends}, i32 0",
            f"%spent = icmp sge i32 %done, {most}",
            "%stops = or i1 %ends, %spent",
            "br i1 %stops, label %after, label %round",
            "after:",
        ]
        return [self.select(ends, value, np.nan) for value in state]

    def through(self, function: Any, args: Sequence[Traced]) -> Any:
        """Calls it with these methods in place of the helpers that work on arrays."""
        names = dict(function.__globals__)
        names |= {k: TracedTable(self, v) for k, v in names.items() if isinstance(v, np.ndarray)}
        for helper in ("exponent", "mantissa", "truncated", "cell", "choose"):
            names[helper] = partial(self._unless_constant, getattr(self, helper), names.get(helper))
        names["_iterate"] = self.iterate
        names["_double"] = partial(self.cast, kind="double")
        names["_single"] = partial(self.cast, kind="float")
        with np.errstate(all="ignore"):
            return FunctionType(function.__code__, names)(*args)

    @staticmethod
    def _unless_constant(traced: Any, plain: Any, *args: Any) -> Any:
        return (traced if any(isinstance(a, Traced) for a in args) else plain)(*args)
