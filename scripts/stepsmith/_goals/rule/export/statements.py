"""A program's lines as Python statements, on NumPy arrays or torch tensors."""

import itertools
import math
from collections.abc import Collection, Iterable

from stepsmith._expressions.evaluation import fold_numbers, unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, symbol, symbols
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import in_statements, to_text
from stepsmith._goals.rule.algorithm.lowering import Line, is_vector

_MODULES = {"numpy": "np", "torch": "torch"}
_SCALARS = {"numpy": "np.float64({})", "torch": "x.new_full((), {})"}
_SCALAR = "scalar"
_TAKE_PLAIN_NUMBERS = ("+", "-", "*", "/", "neg", "zero_within", "whole_power", "pick")


class Statements:
    """`vectors` are the names that have an entry for each variable."""

    def __init__(self, library: str, vectors: Collection[str]) -> None:
        self.library, self.module, self.vectors = library, _MODULES[library], vectors
        self._temporaries = (f"t{i}" for i in itertools.count(1))

    def of(self, lines: Iterable[Line]) -> list[str]:
        return [statement for line in lines for statement in self._assignment(*line)]

    def scalar(self, value: float) -> str:
        text = repr(value) if math.isfinite(value) else f"{self.module}.{value}"
        return _SCALARS[self.library].format(text)

    def _assignment(self, name: str, value: Expr) -> list[str]:
        (value,) = fold(unroll_powers([fold_numbers(value)]), self._in_library_terms)
        parts, (value,) = in_statements(
            [_typed(value)],
            self.library,
            self._temporaries,
            lambda node, _, is_repeated: is_repeated and node.op != _SCALAR,
        )
        return [f"{n} = {to_text(v, function=self._call)}" for n, v in (*parts, (name, value))]

    def _in_library_terms(self, node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        entry = OPERATORS[node.op]
        if entry.reduces:
            if not any(is_vector(arg, self.vectors) for arg in args):
                args[0] = call("*", _typed(args[0]), call("ones_like", symbol("x")))
            return entry.definition(*args) if entry.definition else call(node.op, *args)
        if node.op == "**":
            args[0] = _typed(args[0])
        elif node.op not in _TAKE_PLAIN_NUMBERS or not symbols(*args):
            args = [_typed(arg) for arg in args]
        return call(node.op, *args)

    def _call(self, op: str, args: list[str]) -> str:
        if op == _SCALAR:
            return self.scalar(float(args[0]))
        if op == "pick":
            return f"_pick({', '.join(args)})"
        if op in ("total", "ones_like"):
            return f"{self.module}.{op.replace('total', 'sum')}({args[0]})"
        return spelled(op, self.library, args)


def _typed(value: Expr) -> Expr:
    """Python's own floats raise on 1/0 and turn complex, and torch's functions refuse them."""
    return call(_SCALAR, value) if value.op == NUMBER else value
