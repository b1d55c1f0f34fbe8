"""Expressions as instructions for the kernel, which therefore never compiles per rule.

Memory is rows of lanes. A scalar takes one row and a vector one row a coordinate.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from stepsmith._expressions.nodes import NUMBER, Expr, walk
from stepsmith._expressions.operators import REDUCTIONS
from stepsmith._expressions.program import unroll_powers

ADD, SUBTRACT, MULTIPLY, DIVIDE, COPY, NEGATE, ABS, SQRT, SIGN, MAX, MIN = range(11)
EXP, SIN, COS, DOT, NORM, SUM_INTO, AVERAGE = range(11, 18)
POWER, LOG, LOG10, TAN, TANH, SINH, COSH, ATAN, ASIN, ACOS = range(18, 28)
OPCODES = {
    "+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "neg": NEGATE, "abs": ABS, "sqrt": SQRT,
    "sign": SIGN, "max": MAX, "min": MIN, "exp": EXP, "sin": SIN, "cos": COS, "dot": DOT,
    "norm": NORM, "average": AVERAGE, "**": POWER, "log": LOG, "log10": LOG10, "tan": TAN,
    "tanh": TANH, "sinh": SINH, "cosh": COSH, "atan": ATAN, "asin": ASIN, "acos": ACOS,
}  # fmt: skip
INSTRUCTION_FIELDS = 7


class Slot(NamedTuple):
    row: int
    is_vector: bool = False


class Assembler:
    """Hands out rows from `first_row` on, and collects instructions."""

    def __init__(self, first_row: int, vector_rows: int) -> None:
        self.rows, self.vector_rows = first_row, vector_rows
        self.code: list[tuple[int, ...]] = []
        self.numbers: dict[float, Slot] = {}
        self._spare: dict[bool, list[Slot]] = {False: [], True: []}

    def reserve(self, is_vector: bool = False) -> Slot:
        slot = Slot(self.rows, is_vector)
        self.rows += self.vector_rows if is_vector else 1
        return slot

    def emit(self, opcode: int, target: Slot, a: Slot, b: Slot) -> None:
        self.code.append((opcode, *target, *a, *b))

    def release(self, slots: Iterable[Slot]) -> None:
        for slot in slots:
            self._spare[slot.is_vector].append(slot)

    def compile(
        self, roots: Iterable[Expr], inputs: Mapping[str, Slot], targets: Iterable[Slot] = ()
    ) -> tuple[list[Slot], list[Slot]]:
        """The roots' slots, and those of them to release once they have been read.

        A root that takes an instruction goes straight to its slot in `targets`, if given.
        """
        roots = unroll_powers(roots)
        direct = dict(zip(roots, targets, strict=False))
        nodes = walk(roots)
        last_user = {arg: node for node in nodes for arg in node.args}
        kept = set(roots)
        slots: dict[Expr, Slot] = {}
        scratch: dict[Expr, Slot] = {}
        for node in nodes:
            if node.op == NUMBER:
                if node.value not in self.numbers:
                    self.numbers[node.value] = self.reserve()
                slots[node] = self.numbers[node.value]
            elif not node.args:
                slots[node] = inputs[node.name]
            else:
                a, b = slots[node.args[0]], slots[node.args[-1]]
                is_vector = (a.is_vector or b.is_vector) and node.op not in REDUCTIONS
                spare = self._spare[is_vector]
                # An average's slot is its memory, so nothing else may ever use it.
                remembers = node.op == "average"
                if node in direct or remembers:
                    slots[node] = direct.get(node) or self.reserve(is_vector)
                else:
                    slots[node] = scratch[node] = spare.pop() if spare else self.reserve(is_vector)
                self.emit(OPCODES[node.op], slots[node], a, b)
                done = [
                    arg
                    for arg in dict.fromkeys(node.args)
                    if last_user[arg] is node and arg not in kept
                ]
                self.release(scratch.pop(arg) for arg in done if arg in scratch)
        return [slots[root] for root in roots], list(scratch.values())
