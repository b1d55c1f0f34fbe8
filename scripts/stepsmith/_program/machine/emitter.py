"""The one emitter of machine code: routines as the text of an LLVM module.

The text is in LLVM's SSA form already, and `Lanes` become vectors here. So LLVM needs none of its
optimising passes, which would take longer than all the rest. The text names no processor, and
`runtime/jit.py` compiles it for the one at hand.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from stepsmith._expressions.nodes import Expr
from stepsmith._program.form.statements import (
    ARRAY,
    SIZE,
    TRUTH,
    WHOLE,
    Array,
    Block,
    Break,
    Do,
    For,
    If,
    Lanes,
    Let,
    Local,
    Return,
    Routine,
    Set,
    Statement,
    Sums,
    While,
    as_plain_loop,
    changed_in,
    flattened,
    whole_value,
)
from stepsmith._program.machine.expressions import Expressions, Module
from stepsmith._program.machine.values import Value, constant, size_of, type_of

# A block that branches to another, with the variables' values at its end.
_Edge = tuple[str, dict[str, Value]]


def llvm_text(routines: Sequence[Routine], module: Module | None = None, lanes: int = 0) -> str:
    """Return a module that exports these routines, with all that they call.

    With `lanes`, they take and return vectors of that length in place of real numbers.
    """
    module = module or Module()
    functions = {routine.name: _Function(module, routine, lanes).text("") for routine in routines}
    while waiting := [each for each in module.called.values() if each.name not in functions]:
        functions |= {each.name: _Function(module, each, 0).text("private ") for each in waiting}
    return "\n".join([*module.declarations, *functions.values()]) + "\n"


class _Function(Expressions):
    """Writes the statements of one routine.

    A variable lives in registers: `variables` holds its latest value, and where branches meet, a
    phi picks the value that came along each.

    Attributes:
        stack: the local arrays, which are set aside in the first block.
        breaks: for each open loop, the label after it and then the edges that leave it early.
        is_reachable: false after a `return` or a `break`, until the next block begins.
    """

    def __init__(self, module: Module, routine: Routine, lanes: int) -> None:
        super().__init__(module, routine)
        self.lanes = lanes  # of the block that is being written
        self.stack: list[str] = []
        self.breaks: list[list[_Edge]] = []
        self.is_reachable = True
        self.changed = changed_in(routine.body)

    def text(self, linkage: str) -> str:
        """Return the function's definition. `linkage` is empty for one that is exported."""
        routine, parameters = self.routine, []
        for place, (name, kind) in enumerate(routine.inputs.items()):
            value = Value(f"%in{place}", kind, self.lanes if kind == self.real else 0)
            is_distinct = routine.has_distinct_arrays and isinstance(kind, Array)
            parameters.append(f"ptr noalias {value.text}" if is_distinct else str(value))
            self.variables[name] = value
        result = next((type_of(kind, self.lanes) for kind in routine.outputs.values()), "void")
        self.block(routine.body)
        if self.is_reachable:
            self.lines.append("unreachable" if routine.outputs else "ret void")
        head = f"define {linkage}{result} @{routine.name}({', '.join(parameters)}) nounwind {{"
        return "\n".join([head, "entry:", *self.stack, *self.lines, "}"])

    def block(self, block: Block) -> None:
        """Write a block, and then forget the variables that it made."""
        outer = set(self.variables)
        for each in block:
            if self.is_reachable:
                self.statement(each)
        self.variables = {name: value for name, value in self.variables.items() if name in outer}

    def statement(self, each: Statement) -> None:
        """Write one statement."""
        match each:
            case Let(name, kind, size) if kind == ARRAY:
                self.statement(Local(name, replace(ARRAY, shape=(size,))))
                self.effect(
                    f"store [{whole_value(size)} x double] zeroinitializer, {self.variables[name]}"
                )
            case Let(name, kind, value):
                first = self.converted(self.evaluated(value), kind)
                # A variable that is set again may come to differ between the lanes.
                may_differ = name in self.changed and kind in (self.real, TRUTH)
                self.variables[name] = self.spread(first, self.lanes) if may_differ else first
            case Local(name, kind):
                self.variables[name] = Value(self.fresh("%array"), kind)
                self.stack.append(
                    f"{self.variables[name].text} = alloca [{size_of(kind)} x i8], align 64"
                )
            case Set(target, value):
                self.assign(target, self.evaluated(value))
            case Do(called):
                self.evaluated(called)
            case If(condition, body, otherwise):
                blocks = (lambda: self.block(body)), (lambda: self.block(otherwise))
                self.branch(self.evaluated(condition), *blocks)
            case While(condition, body):
                self.loop(
                    changed_in(body), lambda: self.evaluated(condition), lambda: self.block(body)
                )
            case For():
                self.for_loop(each)
            case Sums():
                *firsts, loop = as_plain_loop(each)
                self.changed |= {first.name for first in firsts if isinstance(first, Let)}
                for part in (*firsts, loop):
                    self.statement(part)
            case Lanes():
                self.in_lanes(each)
            case Return(values):
                self.leave(values)
            case Break():
                self.breaks[-1].append(self.edge())
                self.lines.append(f"br label %{self.breaks[-1][0][0]}")
                self.is_reachable = False

    def assign(self, target: Expr, value: Value) -> None:
        """Give a new value to an element, a variable or a field."""
        if target.op == "at":
            self.store(*self.element(target, {}), value)
        elif target.name in self.variables:
            old = self.variables[target.name]
            self.variables[target.name] = self.spread(self.converted(value, old.kind), old.lanes)
        else:
            address, kind = self.field(target.name)
            self.store([address], kind, 0, value)

    def leave(self, values: Sequence[Expr]) -> None:
        """Write a `return`, with a value or without."""
        if values:
            result = self.converted(self.evaluated(values[0]), *self.routine.outputs.values())
            self.lines.append(f"ret {self.spread(result, self.lanes)}")
        else:
            self.lines.append("ret void")
        self.is_reachable = False

    def edge(self) -> _Edge:
        """Return the present block, as one that is about to branch."""
        return self.label, dict(self.variables)

    def join(self, label: str, edges: Sequence[_Edge], names: Sequence[str]) -> None:
        """Begin the block where `edges` meet. A variable that differs between them gets a phi."""
        self.is_reachable = bool(edges)
        if not edges:
            return
        self.begin(label)
        self.variables = {}
        for name in names:
            first, *others = (variables[name] for _, variables in edges)
            if any(other != first for other in others):
                first = Value(self.fresh("%v"), first.kind, first.lanes)
                self.lines.append(_phi(first, name, edges))
            self.variables[name] = first

    def branch(self, condition: Value, yes: Callable[[], None], no: Callable[[], None]) -> None:
        """Write an `if`. `yes` and `no` write its two blocks."""
        assert not condition.lanes, "all lanes must take the same branch"
        before, edges = dict(self.variables), []
        labels, after = [self.fresh("yes"), self.fresh("no")], self.fresh("after")
        self.lines.append(f"br {condition}, label %{labels[0]}, label %{labels[1]}")
        for label, write in zip(labels, (yes, no), strict=True):
            self.begin(label)
            self.variables, self.is_reachable = dict(before), True
            write()
            if self.is_reachable:
                edges.append(self.edge())
                self.lines.append(f"br label %{after}")
        self.join(after, edges, list(before))

    def either(self, condition: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """Return one of two values, which have the same kind, and compute only that one."""
        name = self.fresh("choice ")

        def setting(compute: Callable[[], Value]) -> Callable[[], None]:
            def write() -> None:
                value = compute()
                # Which of two whole numbers is the wider is not known until both are written.
                value = self.converted(value, SIZE) if value.kind == WHOLE else value
                self.variables[name] = self.spread(value, self.lanes if value.is_real else 0)

            return write

        self.variables[name] = condition
        self.branch(condition, setting(yes), setting(no))
        return self.variables.pop(name)

    def loop(self, changed: set[str], test: Callable[[], Value], turn: Callable[[], None]) -> None:
        """Write a loop with its test at the end, and once more before the first turn."""
        head, after, names = self.fresh("loop"), self.fresh("after"), list(self.variables)
        self.lines.append(f"br {test()}, label %{head}, label %{after}")
        entries, exits = [self.edge()], [self.edge()]
        self.begin(head)
        carried = {
            name: Value(self.fresh("%v"), value.kind, value.lanes)
            for name, value in self.variables.items()
            if name in changed and isinstance(value.kind, str)
        }
        self.variables |= carried
        place = len(self.lines)
        self.breaks.append([(after, {})])  # the first entry tells a break where to go
        turn()
        if self.is_reachable:
            self.lines.append(f"br {test()}, label %{head}, label %{after}")
            entries.append(self.edge())
            exits.append(self.edge())
        self.lines[place:place] = [_phi(value, name, entries) for name, value in carried.items()]
        self.join(after, exits + self.breaks.pop()[1:], names)

    def count(
        self, name: str, first: Value, stop: Value, step: int, body: Block, lanes: int = 0
    ) -> None:
        """Write a loop in which the variable `name` runs over range(first, stop).

        A negative `step` runs through the same range backwards. With `lanes`, each turn takes so
        many consecutive numbers at once, one to a lane.
        """
        # The counter is a hidden variable, since `name` lasts only for one turn.
        counter = self.fresh("counter ")
        first, stop = self.converted(first, SIZE), self.converted(stop, SIZE)
        # A loop that runs backwards begins at `last`. For any other, that is None.
        last = self.arithmetic("-", stop, constant(1, SIZE)) if step < 0 else None
        self.variables[counter] = last or first

        def test() -> Value:
            """Write the test of whether the counter is still in the range."""
            value = self.variables[counter]
            return self.compared(">=", value, first) if last else self.compared("<", value, stop)

        def turn() -> None:
            """Write the body, and then the step of the counter unless the body always leaves."""
            self.variables[name] = self.variables[counter].counting(lanes)
            self.block(body)
            if self.is_reachable:
                self.variables[counter] = self.arithmetic(
                    "+", self.variables[counter], constant(step, SIZE)
                )

        # A variable of the same name outside the loop is hidden, and restored afterwards.
        outer = self.variables.pop(name, None)
        self.loop({counter, *changed_in(body)}, test, turn)
        del self.variables[counter]
        if outer:
            self.variables[name] = outer

    def for_loop(self, loop: For) -> None:
        """Write a `For` as a loop, or turn by turn if it is short."""
        first, stop = self.evaluated(loop.first), self.evaluated(loop.stop)
        if turns := self.few_turns(loop, first, stop):
            self.unroll(loop.name, turns, loop.body)
        else:
            self.count(loop.name, first, stop, -1 if loop.backwards else loop.step, loop.body)

    def few_turns(self, loop: For, first: Value, stop: Value) -> range | None:
        """Return the values of a loop's counter if the loop is to be written out, and else None."""
        if first.constant is None or stop.constant is None:
            return None
        turns = range(int(first.constant), int(stop.constant), loop.step)
        if len(turns) > self.module.unrolled_turns:
            return None
        if any(isinstance(each, Break) for each in flattened(loop.body)):
            return None
        return turns[::-1] if loop.backwards else turns

    def unroll(self, name: str, turns: range, body: Block) -> None:
        """Write a loop's body once for each value of its counter."""
        outer = self.variables.get(name)
        for turn in turns:
            self.variables[name] = constant(turn, SIZE)
            self.block(body)
        del self.variables[name]
        if outer:
            self.variables[name] = outer

    def in_lanes(self, lanes: Lanes) -> None:
        """Write the block for one vector, in a loop over as many vectors as the lanes fill."""
        total, outer = whole_value(lanes.count), self.lanes
        self.lanes = min(total, self.module.vector_bytes // size_of(self.real))
        assert total % self.lanes == 0, "the lanes must fill whole vectors"
        if total == self.lanes:
            self.variables[lanes.name] = Value("0", SIZE, counts_lanes=total)
            self.block(lanes.body)
            del self.variables[lanes.name]
        else:
            ends = constant(0, SIZE), constant(total, SIZE)
            self.count(lanes.name, *ends, self.lanes, lanes.body, self.lanes)
        self.lanes = outer


def _phi(result: Value, name: str, edges: Sequence[_Edge]) -> str:
    """Return the instruction that gives `result` a variable's value on the edge taken."""
    sources = ", ".join(f"[{variables[name].text}, %{label}]" for label, variables in edges)
    return f"{result.text} = phi {result.type} {sources}"
