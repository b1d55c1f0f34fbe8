"""A routine's expressions as instructions: variables, elements of arrays, and calls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import EXACT, NUMBER, SYMBOL, Expr, walk
from stepsmith._program.form.library import C_FUNCTIONS, stand_in
from stepsmith._program.form.statements import (
    DOUBLE,
    SIZE,
    TRUTH,
    WHOLE,
    Array,
    Kind,
    Let,
    Library,
    Record,
    Return,
    Routine,
    Set,
    whole_value,
)
from stepsmith._program.machine.operations import Operations
from stepsmith._program.machine.values import (
    Value,
    constant,
    field_offsets,
    in_memory,
    size_of,
    type_of,
)

_NEVER_FAIL = {"+", "-", "*", "/", "neg", "abs", "<", "<=", ">", ">=", "==", "not", "and", "or"}


@dataclass
class Module:
    """What the functions of one module share.

    Attributes:
        own: the routines that come before C's library.
        vector_bytes: the size of the vectors that lanes run on. LLVM splits them as it must.
        linked_tables: the names of tables whose addresses are given when the code is loaded.
        compiled_apart: gives the address of a function on vectors for an operator, or None.
        unrolled_turns: a loop that is known to take at most so many turns is written out.
        called: the routines that are called and not written out, by name.
    """

    own: Library = lambda op, real: None
    vector_bytes: int = 64
    linked_tables: Container[str] = ()
    compiled_apart: Callable[[str], int | None] = lambda op: None
    unrolled_turns: int = 0
    declarations: dict[str, None] = field(default_factory=dict)
    called: dict[str, Routine] = field(default_factory=dict)


class Expressions(Operations, ABC):
    """Writes the expressions of one routine. `variables` holds each variable's present value."""

    def __init__(self, module: Module, routine: Routine) -> None:
        super().__init__(module.declarations)
        self.module = module
        self.variables: dict[str, Value] = {}
        self.enter(routine)

    def enter(self, routine: Routine) -> None:
        """Take the arithmetic and the tables of this routine from now on."""
        self.routine, self.real, self.may_fuse = routine, routine.real, routine.may_fuse

    @abstractmethod
    def either(self, condition: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """Return one of two values, and compute only that one."""

    def evaluated(self, node: Expr, known: dict[Expr, Value] | None = None) -> Value:
        """Return an expression's value. `known` has those of its parts that are computed."""
        if node.op == SYMBOL and node.name in self.variables:  # by far the commonest
            return self.variables[node.name]
        known = {} if known is None else known
        if node not in known:
            known[node] = self._evaluated(node, known)
        return known[node]

    def _evaluated(self, node: Expr, known: dict[Expr, Value]) -> Value:
        """Write the instructions for one node, and return its value."""
        if node.op == NUMBER:
            return constant(node.value, self.real)
        # In a routine, an exact leaf is a whole number.
        if node.op == EXACT:
            return constant(whole_value(node), WHOLE)
        if node.op in ("true", "false"):
            return constant(node.op == "true", TRUTH)
        if node.op == SYMBOL:
            return self._named(node.name)
        if node.op == "at":
            return self.loaded(*self.element(node, known))
        if node.op in ("select", "and", "or") and (chosen := self._lazily(node, known)):
            return chosen
        if node.op == "prefetch":
            self.declare("void", "@llvm.prefetch.p0", ["ptr", "i32", "i32", "i32"])
            # The three numbers ask for a read, to be kept in every cache, of data and not code.
            for address in self.element(node.args[0], known)[0]:
                self.lines.append(f"call void @llvm.prefetch.p0({address}, i32 0, i32 3, i32 1)")
            # A prefetch has no value, so this one is never used.
            return constant(0, WHOLE)
        args = [self.evaluated(arg, known) for arg in node.args]
        # The operator "own" calls the routine that the node names.
        return self.applied(node.name if node.op == "own" else node.op, args)

    def _lazily(self, node: Expr, known: dict[Expr, Value]) -> Value | None:
        """Return a choice that computes only what it needs, as C's does, if that can matter."""
        condition = self.evaluated(node.args[0], known)
        if condition.lanes:
            return None
        if all(each.op in _NEVER_FAIL or not each.args for each in walk(node.args[1:])):
            return None
        if node.op == "select":
            yes, no = node.args[1:]
        else:
            rest = Expr(node.op, node.args[1:]) if len(node.args) > 2 else node.args[1]
            yes, no = (rest, Expr("false")) if node.op == "and" else (Expr("true"), rest)
        return self.either(
            condition,
            lambda: self.evaluated(yes, dict(known)),
            lambda: self.evaluated(no, dict(known)),
        )

    def _named(self, name: str) -> Value:
        """Return a variable, a table, or a field of a record."""
        if name in self.variables:
            return self.variables[name]
        if name in self.routine.tables:
            return self._table(name, self.routine.tables[name])
        address, kind = self.field(name)
        is_held = isinstance(kind, Array) and kind.shape[0] is not None
        return replace(address, kind=kind) if is_held else self.loaded([address], kind, 0)

    def _table(self, name: str, numbers: np.ndarray) -> Value:
        """Declare a constant array, and return its address."""
        if name in self.module.linked_tables:
            self.declarations[f"@{name} = external constant i8"] = None
        else:
            data = "\\" + numbers.astype(numbers.dtype.newbyteorder("<")).tobytes().hex("\\")
            text = f'@{name} = private constant [{numbers.nbytes} x i8] c"{data}", align 64'
            self.declarations[text] = None
        element = WHOLE if numbers.dtype.kind == "i" else numbers.dtype.name
        return Value(f"@{name}", Array(element, tuple(map(whole, numbers.shape))))

    def field(self, name: str) -> tuple[Value, Kind]:
        """Return the address and the kind of `record.field`."""
        owner, _, key = name.partition(".")
        record = self.variables[owner]
        assert isinstance(record.kind, Record)
        address = self._moved(record, constant(field_offsets(record.kind)[key], SIZE), 1)
        return address, dict(record.kind.fields)[key]

    def _moved(self, address: Value, count: Value, size: int) -> Value:
        """Return the address that lies `count` times `size` bytes further on."""
        if count.text == "0":
            return address
        count = self.converted(count, SIZE)
        return self.value(f"getelementptr [{size} x i8], {address}, {count}", address.kind)

    def element(self, node: Expr, known: dict[Expr, Value]) -> tuple[list[Value], Kind, int]:
        """Return an element's addresses, its kind and its lanes.

        Lanes that lie side by side have one address, and else each has its own.
        """
        array, *indices = (self.evaluated(arg, known) for arg in node.args)
        assert isinstance(array.kind, Array)
        strides = [size_of(array.kind.element)]
        for length in reversed(array.kind.shape[1:]):
            assert length
            strides.insert(0, strides[0] * whole_value(length))

        def address(places: list[Value]) -> Value:
            # The constant part comes last, so that neighbouring elements share the rest.
            found, offset = array, 0
            for place, stride in zip(places, strides, strict=True):
                if place.constant is None:
                    found = self._moved(found, place, stride)
                else:
                    offset += int(place.constant) * stride
            return self._moved(found, constant(offset, SIZE), 1)

        *leading, last = indices
        lanes = max(index.lanes or index.counts_lanes for index in indices)
        if last.lanes or any(index.lanes or index.counts_lanes for index in leading):
            apart = [address([self.lane_of(i, lane) for i in indices]) for lane in range(lanes)]
            return apart, array.kind.element, lanes
        return [address([*leading, last.counting(0)])], array.kind.element, lanes

    def loaded(self, addresses: list[Value], kind: Kind, lanes: int) -> Value:
        """Return what lies at an element's addresses."""
        if len(addresses) > 1:
            return self.gathered([self.loaded([address], kind, 0) for address in addresses])
        stored = in_memory(kind)
        load = f"load {type_of(stored, lanes)}, {addresses[0]}, align {_alignment(stored)}"
        return self.converted(self.value(load, stored, lanes), kind)

    def store(self, addresses: list[Value], kind: Kind, lanes: int, value: Value) -> None:
        """Put a value at an element's addresses."""
        if len(addresses) > 1:
            for lane, address in enumerate(addresses):
                self.store([address], kind, 0, self.lane_of(value, lane))
            return
        value = self.spread(self.converted(self.converted(value, kind), in_memory(kind)), lanes)
        # Else a choice between the old vector and a new one becomes a masked store, which is slow.
        store = "store volatile" if lanes else "store"
        self.effect(f"{store} {value}, {addresses[0]}, align {_alignment(value.kind)}")

    def applied(self, op: str, args: list[Value]) -> Value:
        """Return an operator's value: by instructions, by a routine, or from C's library."""
        if (value := self.operation(op, args)) is not None:
            return value
        if address := self.module.compiled_apart(op):
            alike = self.alike(*args, lanes=self.module.vector_bytes // size_of(self.real))
            function = f"inttoptr (i64 {address} to ptr)({', '.join(map(str, alike))})"
            return self.value(f"call {alike[0].type} {function}", self.real, alike[0].lanes)
        if routine := self.module.own(op, self.real):
            return self.called(routine, args)
        op = op.removeprefix("c_")  # asks for the library's function, where there is a routine too
        if op in C_FUNCTIONS:
            return self._lane_by_lane(lambda numbers: self._from_c(op, numbers), args)
        if not (found := stand_in(op, self.real)):
            raise KeyError(f"{op} needs a `definition`, a routine or an instruction")
        routine, orders = found
        value = self.called(routine, [*map(self.evaluated, orders), *args])
        return self.converted(value, self.real) if value.is_real else value

    def _lane_by_lane(self, function: Callable[[list[Value]], Value], args: list[Value]) -> Value:
        """Return a function of single numbers, applied to each lane in turn."""
        if not (lanes := max((arg.lanes or arg.counts_lanes for arg in args), default=0)):
            return function(args)
        each = ([self.lane_of(arg, lane) for arg in args] for lane in range(lanes))
        return self.gathered([function(numbers) for numbers in each])

    def _from_c(self, op: str, args: list[Value]) -> Value:
        """Return a call of C's library, on single numbers."""
        name = f"@{C_FUNCTIONS[op]}" if self.real == DOUBLE else f"@{C_FUNCTIONS[op]}f"
        real = type_of(self.real)
        self.declare(real, name, [real] * len(args))
        listed = ", ".join(str(self.converted(arg, self.real)) for arg in args)
        return self.value(f"call {real} {name}({listed})", self.real)

    def called(self, routine: Routine, args: list[Value]) -> Value:
        """Return a routine's result. One with no branch is written out, and so runs on vectors."""
        args = [
            self.converted(a, kind) for a, kind in zip(args, routine.inputs.values(), strict=True)
        ]
        if _is_straight(routine):
            return self._written_out(routine, args)
        self.module.called.setdefault(routine.name, routine)
        kind = next(iter(routine.outputs.values()), None)

        def one_call(numbers: list[Value]) -> Value:
            function = f"@{routine.name}({', '.join(map(str, numbers))})"
            if kind is None:
                self.effect(f"call void {function}")
                return constant(0, WHOLE)
            result = Value(self.fresh("%v"), kind)
            self.effect(f"{result.text} = call {result.type} {function}")
            return result

        return self._lane_by_lane(one_call, args)

    def _written_out(self, routine: Routine, args: list[Value]) -> Value:
        """Write the body of a routine in place of its call, and return its result."""
        caller, variables = self.routine, self.variables
        self.enter(routine)
        self.variables = dict(zip(routine.inputs, args, strict=True))
        for each in routine.body:
            if isinstance(each, Let):
                self.variables[each.name] = self.converted(self.evaluated(each.value), each.kind)
            elif isinstance(each, Set):
                kind = self.variables[each.target.name].kind
                self.variables[each.target.name] = self.converted(self.evaluated(each.value), kind)
            elif isinstance(each, Return):
                result = self.converted(self.evaluated(each.values[0]), *routine.outputs.values())
        self.enter(caller)
        self.variables = variables
        return result


def _alignment(kind: Kind) -> int:
    """Return the bytes that an element's address is known to be a multiple of."""
    return size_of(kind) if isinstance(kind, str) else 8


def _is_straight(routine: Routine) -> bool:
    """Return whether a routine only sets its own variables, and then returns a value."""
    if not routine.body:
        return False
    *first, last = routine.body
    for each in first:
        is_variable = isinstance(each, Let) and isinstance(each.kind, str)
        is_update = isinstance(each, Set) and each.target.name.isidentifier()
        if not (is_variable or is_update):
            return False
    return isinstance(last, Return) and len(last.values) == 1
