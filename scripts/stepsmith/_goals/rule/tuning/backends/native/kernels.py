"""Expressions over vectors as a kernel: one pass over the variables for each round of sums.

    kernel(slabs, count, bytes_a_slab, stage, piece)

`stage` points to whole numbers: the kernel's own address, the length of the vectors, and the
addresses of the parameters and of each column. So does `piece`: the kernel's address, and for each
`Operand` its offset and the bytes from one variable to the next.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stepsmith._expressions.nodes import SYMBOL, Expr, walk
from stepsmith._goals.rule.tuning.backends.native.arithmetic import Writer, literal, prepared
from stepsmith._goals.rule.tuning.backends.native.jit import Code, compiled
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, WIDTH, Slot

PARAMETERS = "ptr %slabs, i64 %count, i64 %stride, ptr %stage, ptr %piece"
LENGTH, NUMBERS, FIRST_COLUMN = 1, 2, 3  # places in a stage
# How a reduction goes on, and from what it starts.
REDUCTIONS = {
    "total": ("+", -0.0),
    "peak": ("max", -float("inf")),
    "squares": ("plus_square", -0.0),
}


class Given(NamedTuple):
    """Numbers that all lanes share: a parameter, or a column with one for each variable."""

    place: int
    is_vector: bool = False

    @property
    def in_stage(self) -> int:
        """Where its address is."""
        return FIRST_COLUMN + self.place if self.is_vector else NUMBERS


class Picked(NamedTuple):
    """The scalar that lies as many rows after `row` as the whole number in `counter` says."""

    row: int
    counter: Slot
    is_vector: bool = False


class Operand(NamedTuple):
    """A vector or a scalar whose rows only the call gives, in `piece`."""

    place: int
    is_vector: bool = True


class Clock(NamedTuple):
    """The count of steps that the call gives in place of `piece`."""

    is_vector: bool = False


Inputs = Mapping[str, Slot | Given | Picked | Operand | Clock]
Outputs = Sequence[tuple[Slot | Operand, Expr]]


def kernel(
    inputs: Inputs,
    outputs: Outputs,
    across: bool = False,
    length: int | None = None,
) -> Code:
    """Every output is computed from the values that the inputs had before the call.

    With a `length`, the passes are written out for that many variables.
    """
    return compiled(_Kernel(inputs, outputs, across, length).text())


def over_slabs(writer: Writer, body: list[str]) -> str:
    """A kernel's text, whose `body` sees %slab and ends in any block."""
    writer.lines += [
        """br label %each
        each:
        %slab = phi ptr [%slabs, %begin], [%next, %latch]
        %left = phi i64 [%count, %begin], [%fewer, %latch]""",
        *body,
        """br label %latch
        latch:
        %next = getelementptr i8, ptr %slab, i64 %stride
        %fewer = add i64 %left, -1
        %finished = icmp eq i64 %fewer, 0
        br i1 %finished, label %end, label %each
        end:
        ret void""",
    ]
    return writer.function("void", PARAMETERS)


def from_stage(writer: Writer, kind: str, place: int, table: str = "%stage") -> str:
    template = "{r}a = getelementptr i64, ptr {2}, i64 {1}\n{r} = load {0}, ptr {r}a"
    return writer.add(template, kind, place, table)


class _Kernel:
    def __init__(self, inputs: Inputs, outputs: Outputs, across: bool, length: int | None) -> None:
        self.inputs, self.across, self.fixed_length = inputs, across, length
        values = prepared(value for _, value in outputs)
        self.outputs = [(slot, value) for (slot, _), value in zip(outputs, values, strict=True)]
        self.writer = Writer(self._read)
        self.nodes = walk(values)
        self.vectors: set[Expr] = set()
        self.rounds: dict[Expr, int] = {}  # the passes that must be over before it is known
        self.readers: dict[tuple[type, Any], Expr] = {}
        for node in self.nodes:
            reduces = node.op in REDUCTIONS
            self.rounds[node] = max([self.rounds[arg] for arg in node.args], default=0) + reduces
            if node.op == SYMBOL:
                place = inputs[node.name]
                self.readers[type(place), place] = node
                if place.is_vector:
                    self.vectors.add(node)
            elif not (reduces or self.vectors.isdisjoint(node.args)):
                self.vectors.add(node)

    def text(self) -> str:
        writer, block = self.writer, "%each"
        stored = [(slot, value) for slot, value in self.outputs if slot.is_vector]
        passes = max([*self.rounds.values(), *(self.rounds[value] + 1 for _, value in stored)])
        self.length = from_stage(writer, "i64", LENGTH)
        givens = {place.in_stage for kind, place in self.readers if kind is Given}
        self.addresses = {place: from_stage(writer, "ptr", place) for place in sorted(givens)}
        places = [*(place for _, place in self.readers), *(slot for slot, _ in self.outputs)]
        self.operands = {
            place: [from_stage(writer, "i64", 2 * place.place + n, "%piece") for n in (1, 2)]
            for place in places
            if isinstance(place, Operand)
        }
        head, writer.lines = writer.lines, []
        for number in range(1, passes + 1):
            sums = [n for n in self.nodes if n.op in REDUCTIONS and self.rounds[n] == number]
            stores = stored if number == passes else []
            self._hoist([*(node.args[0] for node in sums), *(value for _, value in stores)])
            if self.fixed_length:
                self._written_out(self.fixed_length, sums, stores)
            else:
                block = self._loop(block, f"pass{number}", sums, stores)
        for slot, value in self.outputs:
            if not slot.is_vector:
                self._store(slot, value)
        body, writer.lines = writer.lines, head
        return over_slabs(writer, body)

    def _written_out(self, length: int, sums: list[Expr], stored: Outputs) -> None:
        writer, scalars = self.writer, self.writer.known
        for index in range(length):
            writer.known, self.index = dict(scalars), str(index)
            self.row = writer.add("{r} = getelementptr {P}, ptr %slab, i64 {0}", index)
            for node in sums:
                term, (op, empty) = writer.value(node.args[0]), REDUCTIONS[node.op]
                scalars[node] = writer.apply(op, [scalars.get(node, literal(empty)), term])
            for slot, value in stored:
                self._store(slot, value)
        writer.known = scalars

    def _loop(self, before: str, name: str, sums: list[Expr], stored: Outputs) -> str:
        """A loop over the variables. What vectors it needs, it computes again and does not keep."""
        writer, step = self.writer, WIDTH if self.across else 1
        scalars = dict(writer.known)
        writer.lines.append(f"br label %{name}\n{name}:")
        self.index = writer.add("{r} = phi i64 [0, {0}], [%{1}.next, %{1}]", before, name)
        place = len(writer.lines)
        self.row = writer.add(
            "{r}a = mul nuw i64 {0}, {1}\n{r} = getelementptr i8, ptr %slab, i64 {r}a",
            *(self.index, ROW_BYTES // step),
        )
        self.real = self._real_lanes() if self.across else ""
        for number, node in enumerate(sums):
            op, empty = REDUCTIONS[node.op]
            term = self._masked(writer.value(node.args[0]), empty)
            scalars[node] = writer.apply(op, [f"%{name}.{number}", term])
            writer.add(
                "%{0}.{1} = phi {P} [{2}, {3}], [{4}, %{0}]",
                *(name, number, literal(empty), before, scalars[node]),
            )
            writer.lines.insert(place, writer.lines.pop())
        for slot, value in stored:
            self._store(slot, value)
        writer.add(
            """%{0}.next = add nuw nsw i64 {1}, {2}
            {r} = icmp ult i64 %{0}.next, {3}
            br i1 {r}, label %{0}, label %{0}.over
            {0}.over:""",
            *(name, self.index, step, self.length),
        )
        writer.known = scalars
        for node in sums if self.across else ():
            scalars[node] = self._gathered("max" if node.op == "peak" else "+", scalars[node])
        return f"%{name}.over"

    def _hoist(self, roots: list[Expr]) -> None:
        """Compute the scalars that a loop needs, before it."""
        pending, seen = roots[::-1], set()
        while pending:
            node = pending.pop()
            if node not in self.vectors:
                self.writer.value(node)
            elif node not in seen:
                seen.add(node)
                pending += node.args

    def _real_lanes(self) -> str:
        """The last row of a vector may reach past its end."""
        lanes = ", ".join(f"i64 {lane}" for lane in range(WIDTH))
        return self.writer.add(
            """{r}a = sub i64 {0}, {1}
            {r}b = insertelement {W} poison, i64 {r}a, i64 0
            {r}c = shufflevector {W} {r}b, {W} poison, <{2} x i32> zeroinitializer
            {r} = icmp slt {W} <{3}>, {r}c""",
            *(self.length, self.index, WIDTH, lanes),
        )

    def _masked(self, value: str, otherwise: float) -> str:
        if not self.across:
            return value
        template = "{r} = select {F} {0}, {P} {1}, {P} {2}"
        return self.writer.add(template, self.real, value, literal(otherwise))

    def _gathered(self, op: str, value: str) -> str:
        """The reduction of all lanes, in every lane."""
        for bit in range(WIDTH.bit_length() - 1):
            partners = ", ".join(f"i32 {lane ^ 1 << bit}" for lane in range(WIDTH))
            template = "{r} = shufflevector {P} {0}, {P} poison, <{1} x i32> <{2}>"
            value = self.writer.apply(
                op, [value, self.writer.add(template, value, WIDTH, partners)]
            )
        return value

    def _address(self, slot: Slot | Operand) -> str:
        if isinstance(slot, Operand):
            return self.writer.add(
                """{r}a = mul i64 {2}, {1}
                {r}b = add i64 {r}a, {0}
                {r} = getelementptr i8, ptr %slab, i64 {r}b""",
                *(*self.operands[slot], self.index),
            )
        base = self.row if slot.is_vector else "%slab"
        offset = slot.row * ROW_BYTES + 8 * slot.shift
        return self.writer.add("{r} = getelementptr i8, ptr {0}, i64 {1}", base, offset)

    def _store(self, slot: Slot | Operand, value: Expr) -> None:
        result = self.writer.value(value)
        if (Slot, slot) in self.readers:
            self.writer.value(self.readers[Slot, slot])  # a later output may need the old value
        result = self._masked(result, 0.0) if slot.is_vector else result
        # Or a choice between the old value and a new one becomes a masked store, which is slow.
        self.writer.add("store volatile {P} {0}, ptr {1}", result, self._address(slot))

    def _read(self, node: Expr) -> str:
        place, writer = self.inputs[node.name], self.writer
        if isinstance(place, Slot | Operand):
            return writer.add("{r} = load {P}, ptr {0}, align 8", self._address(place))
        if isinstance(place, Clock):
            template = "{r}a = ptrtoint ptr %piece to i64\n{r} = sitofp i64 {r}a to double"
            return writer.splat(writer.add(template))
        if isinstance(place, Picked):
            return writer.add(
                """{r}a = load double, ptr {0}
                {r}b = fptosi double {r}a to i64
                {r}c = getelementptr {P}, ptr {1}, i64 {r}b
                {r} = load {P}, ptr {r}c""",
                *(self._address(place.counter), self._address(Slot(place.row))),
            )
        base, index = self.addresses[place.in_stage], self.index if place.is_vector else place.place
        address = writer.add("{r} = getelementptr double, ptr {0}, i64 {1}", base, index)
        if place.is_vector and self.across:
            return writer.add("{r} = load {P}, ptr {0}, align 8", address)
        return writer.splat(writer.add("{r} = load double, ptr {0}", address))
