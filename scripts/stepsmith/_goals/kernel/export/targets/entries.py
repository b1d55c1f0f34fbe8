"""An export as routines: its plain entry, its safe one, and the safe one's fallback."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import (
    EXACT,
    NUMBER,
    ZERO,
    Expr,
    call,
    fold,
    number,
    symbol,
    symbols,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import Statement as Assignment
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.language import Language, PrintedLoop, Printout
from stepsmith._program.form.statements import (
    DOUBLE,
    PREFIX,
    SINGLE,
    TRUTH,
    WHOLE,
    Break,
    For,
    If,
    Let,
    Return,
    Routine,
    Set,
    Statement,
    shifted,
)
from stepsmith._program.names import LONGEST_NAME

_EXACT_IN_SINGLES = ("neg", "abs", "sign", "max", "min", "choose", "at", "cell", "truncated")
_WHOLE_FROM = {"cell": 1, "truncated": 1, "entry": 1}  # the first argument that is a whole number
_SMALLER_BIAS = 896  # a float32's exponent is stored with this much less than a double's
FALLBACK = f"{PREFIX}by_continuation"


class Entries:
    """Without `has_singles`, a language computes in doubles, and rounds after each operation."""

    def __init__(self, export: Export, language: Language, has_singles: bool) -> None:
        self.export, self.language, self.has_singles = export, language, has_singles
        self.kind = export.program.precision.name
        self.tables: dict[Expr, tuple[str, str]] = {}  # each one's name and kind
        self.plain = self._computing(export.name, export.program)
        self.fallback = export.fallback and self._computing(FALLBACK, export.fallback)
        self.safe = export.fallback and self._safe()

    def _lowering(self, program: Program) -> "_Lowering":
        for leaf in program.tables:
            name = f"{PREFIX}table_{len(self.tables) + 1}".upper()
            self.tables.setdefault(leaf, (name, program.precision.name))
        inputs, outputs = (
            [name[:LONGEST_NAME] for name in names] for names in (program.inputs, program.outputs)
        )
        short = replace(program, inputs=tuple(inputs), outputs=tuple(outputs))
        return _Lowering(self, Printout(short, self.language))

    def _computing(self, name: str, program: Program) -> Routine:
        code = self._lowering(program)
        statements, results = code.printout.body
        if len(results) == 1 and statements:
            statements, results = statements[:-1], [statements[-1][1]]
        after = [*(value for _, value in statements), *results]
        body = code.loop(code.printout.looping, after) if code.printout.looping else []
        values = [*map(code.lowered, results)]
        if code.real != self.kind:
            values = [call("narrow", value) for value in values]
        return code.routine(name, [*body, *code.lets(statements), Return(tuple(values))])

    def _safe(self) -> Routine:
        export = self.export
        code = self._lowering(export.ranges)
        statements, values = code.printout.body
        tests = []
        for value, each in zip(map(code.lowered, values), export.domain, strict=True):
            low, high = map(code.lowered, map(number, (each.low, each.high)))
            tests.append(
                call(">=", value, low)
                if each.high == math.inf
                else call("within", low, value, high)
            )
        inputs = tuple(map(symbol, code.printout.inputs))
        inside, outside = (Return((Expr("own", inputs, name),)) for name in (export.name, FALLBACK))
        test = If(call("and", *tests) if len(tests) > 1 else tests[0], [inside])
        return code.routine(f"{export.name}_safe", [*code.lets(statements), test, outside])


class _Lowering:
    """One program's statements, with their types made plain."""

    def __init__(self, entries: Entries, printout: Printout) -> None:
        self.entries, self.printout = entries, printout
        self.real = printout.program.precision.name
        self.outputs = [*map(printout.claim, printout.program.outputs)]
        self.tables = {name: entries.tables[leaf] for leaf, name in printout.tables.items()}
        self.rounds = self.real == SINGLE and not entries.has_singles

    def routine(self, name: str, body: list[Statement]) -> Routine:
        kind, has_singles = self.entries.kind, self.entries.has_singles
        inputs, outputs = (
            dict.fromkeys(names, kind) for names in (self.printout.inputs, self.outputs)
        )
        if kind == SINGLE and not has_singles and name != FALLBACK:
            body = [*(Set(p, call("narrow", p)) for p in map(symbol, inputs)), *body]
        return Routine(name, inputs, outputs, body, self.real if has_singles else DOUBLE)

    def _widened(self, value: Expr, kind: str) -> Expr:
        return call("widen", value) if kind != self.real else value

    def _constant(self, node: Expr) -> Expr | None:
        """Fortran refuses a constant that overflows or has no value. Only where all libraries
        agree does this take the place of a call."""
        with np.errstate(all="ignore"):
            value = float(Function([node], unrolls=False, real=self.real)({})[0])
        is_sure = OPERATORS[node.op].is_inline or not value or not math.isfinite(value)
        return number(value) if is_sure else None

    def _node(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op in (NUMBER, EXACT):
            return number(np.dtype(self.real).type(node.value))
        if not args:
            return (
                self._widened(node, self.entries.kind)
                if node.name in self.printout.inputs
                else node
            )
        for place in range(_WHOLE_FROM.get(node.op, len(args)), len(args)):
            args[place] = args[place] if node.args[place].op != EXACT else node.args[place]
        if node.op == "entry":
            name, kind = self.tables[args[0].name]
            return self._widened(
                call("at", symbol(name), shifted(args[1], int(args[2].value))), kind
            )
        if node.op == "cell" and self.real == SINGLE and not self.rounds:
            args[2] = whole(int(args[2].value) - (_SMALLER_BIAS << int(args[1].value)))
        value = call(node.op, *args)
        if all(arg.op == NUMBER for arg in args) and (constant := self._constant(value)):
            return constant
        return call("narrow", value) if self.rounds and node.op not in _EXACT_IN_SINGLES else value

    def lowered(self, value: Expr) -> Expr:
        return fold([value], self._node)[0]

    def lets(self, assignments: Sequence[Assignment]) -> list[Statement]:
        def kind(value: Expr) -> str:
            return WHOLE if value.args and OPERATORS[value.op].is_index else self.real

        return [Let(name, kind(value), self.lowered(value)) for name, value in assignments]

    def loop(self, printed: PrintedLoop, after: list[Expr]) -> list[Statement]:
        """`after` is what follows it."""
        loop, ended = printed.loop, symbol(self.printout.claim("ended"))

        def setting(values: Sequence[Expr]) -> list[Statement]:
            pairs = zip(loop.state, values, strict=True)
            return [Set(x, self.lowered(value)) for x, value in pairs if value is not x]

        goes_on = call("or", ended, call(">=", self.lowered(loop.margin), ZERO))
        each_round = [
            *self.lets(printed.within),
            Set(ended, call("<=", self.lowered(loop.excess), ZERO)),
            If(goes_on, setting(loop.accepted), setting(loop.rejected)),
            If(ended, [Break()]),
        ]
        lost = [Set(x, number(math.nan)) for x in loop.state if x.name in symbols(*after)]
        return [
            *self.lets(
                [*printed.before, *zip((x.name for x in loop.state), loop.first, strict=True)]
            ),
            Let(ended.name, TRUTH, Expr("false")),
            For(self.printout.claim("turn"), whole(0), whole(loop.most_rounds), each_round),
            If(call("not", ended), lost),
        ]
