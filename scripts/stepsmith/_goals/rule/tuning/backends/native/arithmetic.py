"""Expressions as LLVM instructions on packs.

LLVM splits a pack to fit any processor. Lanes never affect each other, and +, -, *, / and sqrt
round as NumPy's do.
"""

import itertools
import struct
from collections.abc import Callable, Iterable
from functools import cache

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, substitute, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.rule.tuning.backends.native.functions import (
    LARGEST_ARGUMENT,
    REWRITES,
    SERIES,
)
from stepsmith._goals.rule.tuning.backends.native.jit import ENTRY, Code, compiled
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH

_BASE = symbol("the base")
PACK, FLAGS, WHOLES = (f"<{WIDTH} x {kind}>" for kind in ("double", "i1", "i64"))
_SPELLINGS = {"P": PACK, "F": FLAGS, "W": WHOLES, "v": f"v{WIDTH}f64"}

# Lines that set {r}; {r}a, {r}b, ... are theirs to use. Other operators come from `functions.py`,
# from their definition in the operator table, or lane by lane from the C library.
_INSTRUCTIONS = {
    "+": "{r} = fadd {P} {0}, {1}",
    "-": "{r} = fsub {P} {0}, {1}",
    "*": "{r} = fmul {P} {0}, {1}",
    "/": "{r} = fdiv {P} {0}, {1}",
    "neg": "{r} = fneg {P} {0}",
    "abs": "{r} = call {P} @llvm.fabs.{v}({P} {0})",
    "sqrt": "{r} = call {P} @llvm.sqrt.{v}({P} {0})",
    "max": """{r}a = fcmp ogt {P} {0}, {1}
        {r}b = select {F} {r}a, {P} {0}, {P} {1}
        {r}c = fcmp uno {P} {0}, {0}
        {r} = select {F} {r}c, {P} {0}, {P} {r}b""",
    # These exist only here.
    "if_below": "{r}a = fcmp olt {P} {0}, {1}\n{r} = select {F} {r}a, {P} {2}, {P} {3}",
    "if_at_most": "{r}a = fcmp ole {P} {0}, {1}\n{r} = select {F} {r}a, {P} {2}, {P} {3}",
    "if_equal": "{r}a = fcmp oeq {P} {0}, {1}\n{r} = select {F} {r}a, {P} {2}, {P} {3}",
    "fma": "{r} = call {P} @llvm.fma.{v}({P} {0}, {P} {1}, {P} {2})",
    "plus_square": "{r} = call {P} @llvm.fmuladd.{v}({P} {1}, {P} {1}, {P} {0})",
    "nearest": "{r} = call {P} @llvm.rint.{v}({P} {0})",
    # Adding 2^52 puts a whole number in the low bits. With the bias it is an exponent.
    "power_of_two": """{r}a = fadd {P} {0}, splat (double 4503599627371519.0)
        {r}b = bitcast {P} {r}a to {W}
        {r}c = shl {W} {r}b, splat (i64 52)
        {r} = bitcast {W} {r}c to {P}""",
    "exponent": """{r}a = bitcast {P} {0} to {W}
        {r}b = lshr {W} {r}a, splat (i64 52)
        {r}c = or {W} {r}b, splat (i64 4841369599423283200)
        {r}d = bitcast {W} {r}c to {P}
        {r} = fsub {P} {r}d, splat (double 4503599627371519.0)""",
}


def literal(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


class Writer:
    """The body of one function. `read` gives the register of a symbol or a reduction."""

    def __init__(self, read: Callable[[Expr], str]) -> None:
        self.lines: list[str] = []
        self.known: dict[Expr, str] = {}
        self._read, self._numbers = read, itertools.count()

    def add(self, template: str, *args: object) -> str:
        """Returns the register that the template calls {r}."""
        register = f"%v{next(self._numbers)}"
        self.lines.append(template.format(*args, r=register, **_SPELLINGS))
        return register

    def splat(self, number: str) -> str:
        return self.add(
            "{r}a = insertelement {P} poison, double {0}, i64 0\n"
            "{r} = shufflevector {P} {r}a, {P} poison, <{1} x i32> zeroinitializer",
            number,
            WIDTH,
        )

    def value(self, root: Expr) -> str:
        known, pending = self.known, [root]
        while pending:  # no recursion, since a long sum is a deep tree
            node = pending[-1]
            if node in known:
                pending.pop()
            elif node.op == NUMBER:
                known[node] = literal(node.value)
            elif not node.args:
                known[node] = self._read(node)
            elif missing := [arg for arg in node.args if arg not in known]:
                pending += reversed(missing)
            else:
                known[node] = self.apply(node.op, [known[arg] for arg in node.args])
        return known[root]

    def apply(self, op: str, args: list[str]) -> str:
        if op in _INSTRUCTIONS:
            return self.add(_INSTRUCTIONS[op], *args)
        listed = ", ".join(f"{PACK} {arg}" for arg in args)
        address = _function(op, len(args)).address
        return self.add("{r} = call {P} inttoptr (i64 {0} to ptr)({1})", address, listed)

    def function(self, returns: str, parameters: str) -> str:
        body = "\n".join(self.lines)
        return f"define {returns} @{ENTRY}({parameters}) nounwind {{\nbegin:\n{body}\n}}\n"


def prepared(roots: Iterable[Expr]) -> list[Expr]:
    """In the operators that `Writer` knows, and the reductions `total` and `peak`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and args[1].op == NUMBER:
            (power,) = unroll_powers([call("**", _BASE, args[1])])
            return substitute([power], {_BASE.name: args[0]})[0]
        if args and (rewritten := _rewritten(node.op, len(args))):
            return substitute([rewritten], {str(i): arg for i, arg in enumerate(args)})[0]
        return node if tuple(args) == node.args else call(node.op, *args)

    return fold(roots, visit)


@cache
def _rewritten(op: str, arity: int) -> Expr | None:
    """`op` of the symbols 0, 1, ... in other operators, if it needs that."""
    rewrite = REWRITES.get(op)
    if entry := None if rewrite else OPERATORS.get(op):
        is_in_c = entry.written.get("c", op).isidentifier()
        rewrite = entry.definition or (None if is_in_c else entry.expansion)
    return prepared([rewrite(*(symbol(str(i)) for i in range(arity)))])[0] if rewrite else None


@cache
def _function(op: str, arity: int) -> Code:
    """Called and not written out, which keeps each rule's code short and quick to compile."""
    names = [f"%in{index}" for index in range(arity)]
    writer = Writer(lambda node: node.name)
    declarations = ""
    if op in SERIES:
        result = writer.value(SERIES[op](*map(symbol, names)))
    else:
        result, declarations = _lane_by_lane(writer, op, names)
    if op in LARGEST_ARGUMENT:
        size, limit = writer.apply("abs", names), literal(LARGEST_ARGUMENT[op])
        writer.add(
            """{r}a = fcmp ogt {P} {0}, {1}
            {r}b = bitcast {F} {r}a to i{2}
            {r} = icmp eq i{2} {r}b, 0
            br i1 {r}, label %usual, label %rare
            usual:
            ret {P} {3}
            rare:""",
            *(size, limit, WIDTH, result),
        )
        exact, declarations = _lane_by_lane(writer, op, names)
        result = writer.apply("if_below", [limit, size, exact, result])
    writer.add("ret {P} {0}", result)
    return compiled(declarations + writer.function(PACK, ", ".join(f"{PACK} {n}" for n in names)))


def _lane_by_lane(writer: Writer, op: str, args: list[str]) -> tuple[str, str]:
    name, result = OPERATORS[op].written.get("c", op), "poison"
    for lane in range(WIDTH):
        numbers = [writer.add("{r} = extractelement {P} {0}, i64 {1}", arg, lane) for arg in args]
        listed = ", ".join(f"double {number}" for number in numbers)
        one = writer.add("{r} = call double @{0}({1})", name, listed)
        result = writer.add("{r} = insertelement {P} {0}, double {1}, i64 {2}", result, one, lane)
    return result, f"declare double @{name}({', '.join(['double'] * len(args))})\n"
