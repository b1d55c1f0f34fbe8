"""Expressions as instructions for the kernel, which therefore never compiles per rule.

Memory is rows of lanes. A scalar takes one row and a vector one row a coordinate.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, walk
from stepsmith._expressions.operators import REDUCTIONS

ADD, SUBTRACT, MULTIPLY, DIVIDE, COPY, NEGATE, ABS, SQRT, SIGN, MAX, MIN = range(11)
EXP, SIN, COS, DOT, NORM, SUM_INTO, AVERAGE = range(11, 18)
POWER, LOG, LOG10, TAN, TANH, SINH, COSH, ATAN, ASIN, ACOS = range(18, 28)
OPCODES = {
    "+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "neg": NEGATE, "abs": ABS, "sqrt": SQRT,
    "sign": SIGN, "max": MAX, "min": MIN, "exp": EXP, "sin": SIN, "cos": COS, "dot": DOT,
    "norm": NORM, "average": AVERAGE, "**": POWER, "log": LOG, "log10": LOG10, "tan": TAN,
    "tanh": TANH, "sinh": SINH, "cosh": COSH, "atan": ATAN, "asin": ASIN, "acos": ACOS,
}  # fmt: skip
# Two operations in one instruction, which saves a store and a load: (a op b) op c.
SUM_PLUS, SUM_TIMES, PRODUCT_PLUS, PRODUCT_TIMES = range(28, 32)
_PAIRS = ("+", "-", "*")
# The opcode; row and is_vector of the target, a, b and c; the signs of b, of a op b, and of c.
INSTRUCTION_FIELDS = 12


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
        self.code.append((opcode, *target, *a, *b, *b, 1, 1, 1))

    def _emit_pair(self, node: Expr, inner: Expr, slots: Mapping[Expr, Slot]) -> None:
        on_left, subtracts = node.args[0] is inner, node.op == "-"
        a, b, c = (slots[arg] for arg in (*inner.args, node.args[on_left]))
        opcode = SUM_PLUS + 2 * (inner.op == "*") + (node.op == "*")
        negated = (inner.op == "-", subtracts and not on_left, subtracts and on_left)
        self.code.append((opcode, *slots[node], *a, *b, *c, *(1 - 2 * flag for flag in negated)))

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
        inners = _fusable(nodes, roots)
        absorbed = set(inners.values())
        reads = {
            node: [part for arg in node.args for part in (arg.args if arg in absorbed else [arg])]
            for node in nodes
            if node not in absorbed
        }
        last_reader = {arg: node for node, args in reads.items() for arg in args}
        kept = set(roots)
        slots: dict[Expr, Slot] = {}
        scratch: dict[Expr, Slot] = {}
        for node, args in reads.items():
            if not args:
                slots[node] = self._number(node.value) if node.op == NUMBER else inputs[node.name]
                continue
            is_vector = any(slots[arg].is_vector for arg in args) and node.op not in REDUCTIONS
            spare = self._spare[is_vector]
            # An average's slot is its memory, so nothing else may ever use it.
            if node in direct or node.op == "average":
                slots[node] = direct.get(node) or self.reserve(is_vector)
            else:
                slots[node] = scratch[node] = spare.pop() if spare else self.reserve(is_vector)
            if node in inners:
                self._emit_pair(node, inners[node], slots)
            else:
                self.emit(OPCODES[node.op], slots[node], slots[args[0]], slots[args[-1]])
            done = [arg for arg in args if last_reader[arg] is node and arg not in kept]
            self.release(scratch.pop(arg) for arg in done if arg in scratch)
        return [slots[root] for root in roots], list(scratch.values())

    def _number(self, value: float) -> Slot:
        if value not in self.numbers:
            self.numbers[value] = self.reserve()
        return self.numbers[value]


def _fusable(nodes: list[Expr], roots: list[Expr]) -> dict[Expr, Expr]:
    """Sums and products, each with an argument of that kind which nothing else reads."""
    readers = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    inners: dict[Expr, Expr] = {}
    for node in nodes:
        for arg in node.args if node.op in _PAIRS else ():
            if arg.op in _PAIRS and readers[arg] == 1 and arg not in inners:
                inners[node] = arg
    return inners
