"""What a proof with rounding assumes of the machine, and its view of a program.

Arithmetic and square roots are correctly rounded, with gradual underflow, as IEEE 754 has it. A
function of the C library is within a few units in the last place (ulps). Comparisons, signs, table
lookups and operations on bits are exact. `rounding` builds its bound on this.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from stepsmith._expressions.nodes import NUMBER, Expr, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence.enclosures.preparing import all_prepared
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._program.form.library import C_FUNCTIONS
from stepsmith._program.precision import Precision

Powers = tuple[Fraction, ...]  # of the distance from each of a code's `sides`
_SHARP_CALLS = ("exp", "log", "sin", "cos", "**")  # which libraries compute the most accurately
# The errors assumed of the C library. Larger ones cover more libraries, and prove fewer kernels.
_SHARP_ULPS = 2
_OTHER_ULPS = 8
ROUNDED = ("+", "-", "*", "/", "sqrt")  # correctly, by IEEE 754
ON_BITS = ("exponent", "mantissa", "truncated", "cell")  # they need a positive normal number
JUMPS = (*ON_BITS, "nearest", "choose")
PIECEWISE_CONSTANT = ("exponent", "truncated", "nearest", "entry")
UNROUNDED = (*JUMPS, "neg", "abs", "sign", "max", "min", "entry")


def assumed_ulps(op: str) -> int | None:
    """Return the error in ulps that a function of the C library is assumed to stay within.

    Return None for any other operator, and for atan2, which jumps where its slope does not show it.
    """
    if op not in C_FUNCTIONS or op in (*ROUNDED, *UNROUNDED, "atan2"):
        return None
    return _SHARP_ULPS if op in _SHARP_CALLS else _OTHER_ULPS


def uncovered(program: Program) -> list[str]:
    """Return the program's operators whose rounding has no bound here."""
    ops = dict.fromkeys(node.op for node in program.nodes if node.args)
    return [op for op in ops if op not in (*ROUNDED, *UNROUNDED) and not assumed_ulps(op)]


def assumptions(program: Program) -> dict[str, int]:
    """Return the ulps assumed of each library function that the program calls, by its C name."""
    ops = dict.fromkeys(node.op for node in program.nodes if node.args)
    return {OPERATORS[op].written.get("c", op): ulps for op in ops if (ulps := assumed_ulps(op))}


class Part(NamedTuple):
    """A node's exact value: a `prepared` cofactor, times these powers of the sides' distances."""

    powers: Powers
    cofactor: Expr


@dataclass(frozen=True, eq=False)
class Code:
    """A program as the machine runs it, with the exact value of each node.

    Attributes:
        values: the outputs.
        parts: each node of `values`, arguments first, with its exact value.
        computed: the nodes that the machine computes. It rounds no others.
        sides: the zeros whose distances are factored out of the parts.
        slip, logarithms: these serve where `values` are the logarithms of the machine's outputs.
            Its last operations then add an absolute error of at most `slip` to them, as long as
            the exponential of each of `logarithms` is a normal number.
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
        """Return a program's code, with no zero factored out."""
        nodes = walk(program.values)
        parts = {n: Part((), each) for n, each in zip(nodes, all_prepared(nodes), strict=True)}
        return cls(program.values, program.precision, parts, frozenset(nodes))

    @cached_property
    def constants(self) -> set[Expr]:
        """The sums and products that are constant between jumps, and so may be exact."""
        found: set[Expr] = set()
        for node in self.parts:
            fixed = (arg in found or arg.op in (NUMBER, *PIECEWISE_CONSTANT) for arg in node.args)
            if node.op in ("+", "-", "*") and all(fixed):
                found.add(node)
        return found

    def beside(self, side: Side) -> "Code":
        """Return the code with the distance from one more zero factored out of every node."""
        factored = side.factored([part.cofactor for part in self.parts.values()], {})
        parts = {
            node: Part((*part.powers, new.power), new.cofactor)
            for (node, part), new in zip(self.parts.items(), factored, strict=True)
        }
        return replace(self, parts=parts, sides=(*self.sides, side))
