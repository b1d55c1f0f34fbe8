"""A rule's iteration as four routines, and those as Python on NumPy arrays or torch tensors.

The routines keep no state. The rule's memory is a dict, which they take and return.

    _first_memory(x)               the memory before a run
    _begins_pass(taken)            whether `_begin` is due, after so many steps
    _begin(memory, x, g, ...)      the memory at the start of a pass
    _step(memory, x, g, ...)       the step, and the memory after it
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.evaluation import fold_numbers, unroll_powers
from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, number, symbol, symbols
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import ATOM, Printed, in_statements
from stepsmith._goals.rule.algorithm.lowering import STEP, is_vector
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._program.form.statements import DOUBLE, SIZE, Let, Return, Routine, Set, Statement
from stepsmith._program.text.numpy_syntax import NumPySyntax

# A plain Python number serves these operators, so long as one argument is an array or a tensor.
_TAKE_PLAIN_NUMBERS = ("+", "-", "*", "/", "neg", "zero_within", "whole_power", "pick")


class RuleInNumPy(NumPySyntax):
    """NumPy's spellings, with those that a rule's routines need besides."""

    library: ClassVar[Mapping[str, str]] = {
        "**": "{0}**{1}",
        "pick": "_pick",
        "choose": "np.where({0} > {1}, {2}, {3})",
        "total": "np.sum",
        "ones_like": "np.ones_like",
        "scalar": "np.float64",
        # These and `dict` are for the memory.
        "recalled": 'memory["{0}"]',
        "named": '"{0}": {1}',
        "unpacked": "**{0}",
    }
    pick_source = '''\
def _pick(k, *values):
    """Return the value for step k, counting from 1."""
    return np.float64(1) * values[int(k) - 1]'''

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text. `dict` takes any number of entries."""
        if op == "dict":
            return "{" + ", ".join(text for text, _ in args) + "}", ATOM
        if op == "pick":
            self.parts["_pick"] = self.pick_source
        return super().applied(op, args)

    def wrapped(self, line: str, depth: int) -> str:
        """Return a statement on one line, since a formula reads worse when cut by backslashes."""
        return self.indent * depth + line

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. An empty `dict` is no leaf, though it has no arguments."""
        return self.applied(node.op, args) if node.op == "dict" else super().printed(node, args)


class RuleInTorch(RuleInNumPy):
    """The spellings in which torch differs. The operator table has those of the functions."""

    key = "torch"
    library: ClassVar[Mapping[str, str]] = {
        **RuleInNumPy.library,
        "choose": "torch.where({0} > {1}, {2}, {3})",
        "total": "torch.sum",
        "ones_like": "torch.ones_like",
        "scalar": "x.new_full((), {0})",
    }
    pick_source = '''\
def _pick(k, *values):
    """Return the value for step k, counting from 1. Parameters may be at different steps."""
    if not k.dim():
        return k.new_ones(()) * values[int(k) - 1]
    one = k.new_ones(())
    return sum(torch.where(k == i, one * value, 0) for i, value in enumerate(values, 1))'''
    words: ClassVar[Mapping[str, str]] = {
        **NumPySyntax.words,
        "inf": "torch.inf",
        "nan": "torch.nan",
    }


def printed_iteration(listing: Listing, syntax: RuleInNumPy) -> str:
    """Return the definitions of the four routines, and of any helper that they call."""
    iteration, writer = listing.iteration, _RoutineWriter(listing, syntax.key)
    for routine in (
        _first_memory(iteration.memory),
        _begins_pass(iteration.period),
        writer.routine("_begin", "Return the memory at the start of a pass.", iteration.begin),
        writer.routine("_step", "Return the step, and the memory after it.", iteration.step, STEP),
    ):
        syntax.need(routine)
    return syntax.definitions().rstrip()


def _first_memory(memory: Mapping[str, float]) -> Routine:
    entries = (call("named", symbol(name), _typed(number(value))) for name, value in memory.items())
    body = [Return((call("dict", *entries),))]
    return Routine("_first_memory", {"x": DOUBLE}, {}, body, note="Return the memory before a run.")


def _begins_pass(period: int | None) -> Routine:
    taken = symbol("taken")
    into_pass = call("%", taken, whole(period)) if period else taken
    body = [Return((call("==", into_pass, whole(0)),))]
    note = "Return whether a pass begins after so many steps."
    return Routine("_begins_pass", {taken.name: SIZE}, {}, body, note=note)


class _RoutineWriter:
    """Turns an iteration's assignments into routines that NumPy or torch can run as they stand."""

    def __init__(self, listing: Listing, library: str) -> None:
        self.listing, self.library = listing, library
        self._temporaries = (f"t{i}" for i in itertools.count(1))

    def routine(self, name: str, note: str, block: Sequence[Set], *results: str) -> Routine:
        """Return the routine that does `block`, and returns `results` and then the new memory."""
        kept, memory = self.listing.iteration.memory, symbol("memory")
        body: list[Statement] = [
            Let(key, DOUBLE, call("recalled", symbol(key)))
            for key in kept
            if _is_read_before_set(key, block)
        ]
        for each in block:
            body += self._assignment(each)
        if changed := dict.fromkeys(each.target for each in block if each.target.name in kept):
            entries = (call("named", target, target) for target in changed)
            memory = call("dict", call("unpacked", memory), *entries)
        body.append(Return((*map(symbol, results), memory)))
        inputs = dict.fromkeys(["memory", "x", "g", *self.listing.needs], DOUBLE)
        return Routine(name, inputs, {}, body, note=note)

    def _assignment(self, assignment: Set) -> list[Statement]:
        """Return an assignment, after one for each part that it would otherwise compute twice."""
        (value,) = fold(unroll_powers([fold_numbers(assignment.value)]), self._in_library_terms)
        parts, (value,) = in_statements(
            [_typed(value)],
            self.library,
            self._temporaries,
            lambda node, _, is_repeated: is_repeated and node.op != "scalar",
        )
        return [*(Let(name, DOUBLE, part) for name, part in parts), Set(assignment.target, value)]

    def _in_library_terms(self, node: Expr, args: list[Expr]) -> Expr:
        """Return a node with its reduction written as a sum, and its numbers typed as need be."""
        if not args:
            return node
        row = OPERATORS[node.op]
        if row.reduces:
            if not any(is_vector(arg, self.listing.vectors) for arg in args):
                # A number counts once for each variable.
                args[0] = call("*", _typed(args[0]), call("ones_like", symbol("x")))
            return row.definition(*args) if row.definition else call(node.op, *args)
        if node.op == "**":
            args[0] = _typed(args[0])
        elif node.op not in _TAKE_PLAIN_NUMBERS or not symbols(*args):
            args = [_typed(arg) for arg in args]
        return call(node.op, *args)


def _typed(value: Expr) -> Expr:
    """Return a number as one of the library's scalars, and anything else as it is.

    Python's own floats raise on 1/0 and turn complex, and torch's functions refuse them.
    """
    return call("scalar", value) if value.op == NUMBER else value


def _is_read_before_set(name: str, block: Iterable[Set]) -> bool:
    for each in block:
        if name in symbols(each.value):
            return True
        if each.target.name == name:
            return False
    return False
