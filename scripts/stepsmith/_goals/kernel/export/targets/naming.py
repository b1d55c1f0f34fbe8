"""A program cut into assignments, with a name for everything that a language will accept."""

import itertools
import re
import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from stepsmith._expressions.nodes import Expr, replaced, symbol, walk
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import in_statements
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._program.costs import is_call

Assignment = tuple[str, Expr]  # a new name, and its value in earlier names
_LONGEST_STATEMENT = 20  # nodes; longer ones would give fewer lines, which are harder to read


def _in_ascii(letter: str) -> str:
    """Return an ASCII letter as it is, and any other by its name, such as `alpha` or `Omega`."""
    if letter.isascii():
        return letter
    word = unicodedata.name(letter, "u").split()[-1]
    return word.title() if letter.isupper() else word.lower()


@dataclass(frozen=True)
class NameRules:
    """What a language allows as the name of a variable.

    Attributes:
        key: the language's key in the operator table.
        reserved: matches the words that it forbids.
    """

    key: str
    reserved: re.Pattern[str]
    is_ascii: bool = False
    ignores_case: bool = False

    def identifier(self, name: str) -> str:
        """Return a user's name, changed as little as the language demands."""
        if self.is_ascii:
            name = "".join(map(_in_ascii, name))
        name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", name))
        if not name[0].isalpha():
            name = f"p{name}"
        return f"{name}_" if self.reserved.fullmatch(name) else name


def free_name(name: str, taken: Container[str]) -> str:
    """Return the name with as many underscores added as make it differ from all that are taken."""
    while name in taken:
        name += "_"
    return name


def is_index(value: Expr) -> bool:
    """Return whether a value is a place in a table, and so a whole number."""
    return bool(value.args) and OPERATORS[value.op].is_index


@dataclass(frozen=True)
class NamedLoop:
    """A program's loop, cut into assignments.

    Attributes:
        before: what is computed once, before the first round.
        within: what is computed in each round.
        loop: the loop itself, in terms of the names that those two assign.
    """

    before: list[Assignment]
    within: list[Assignment]
    loop: Loop


class NamedProgram:
    """A program as assignments. The user's names are changed only where the rules forbid them.

    Attributes:
        inputs: the inputs' names.
        tables: the name of each table.
        looping: the loop, if the program has one.
    """

    def __init__(self, program: Program, rules: NameRules) -> None:
        self.program = program
        self.rules = rules
        self._taken = self._called_functions()
        self.inputs = [self.claim(name) for name in program.inputs]
        self.tables = {leaf: self._table_name(k) for k, leaf in enumerate(program.tables)}
        names = {input_symbol(place): name for place, name in enumerate(self.inputs)}
        if program.loop:
            names |= {x: self.claim(x.name) for x in program.loop.state}
        # The variable that holds each node which has been named so far.
        self._known = {leaf: symbol(name) for leaf, name in (names | self.tables).items()}
        self._new_names = (self.claim(f"t{number}") for number in itertools.count(1))
        self.looping = self._named_loop(program.loop) if program.loop else None

    def _called_functions(self) -> set[str]:
        """Return the names of the functions that the code calls, which no variable may hide."""
        ops = {node.op for node in self.program.nodes} & OPERATORS.keys()
        calls = (spelled(op, self.rules.key, ["0"] * OPERATORS[op].arity) for op in ops)
        names = set(re.findall(r"(?<![\w.])(\w+)\(", " ".join(calls)))
        if self.program.loop:
            names |= {"range", "bool"}  # a caller may rely on `range_` as an argument's name
        return names

    def _table_name(self, place: int) -> str:
        """Return a name for the table at this place among the program's."""
        return self.claim("coefficients")

    def claim(self, name: str) -> str:
        """Return an identifier like `name` that nothing else has, and keep it from further use."""
        claimed = self.rules.identifier(name)
        if self.rules.ignores_case:
            taken = {each.lower() for each in self._taken}
            while claimed.lower() in taken:
                claimed += "_"
        else:
            other_inputs = set(self.program.inputs) - {name}
            claimed = free_name(claimed, self._taken | other_inputs)
        self._taken.add(claimed)
        return claimed

    @cached_property
    def body(self) -> tuple[list[Assignment], list[Expr]]:
        """The assignments after any loop, and the name or number that holds each result."""
        return self._assignments(self.program.values)

    def _assignments(self, roots: Sequence[Expr]) -> tuple[list[Assignment], list[Expr]]:
        """Return the assignments that compute `roots`, and the name or number that holds each.

        A value gets a name if it is used twice, or is long. So do calls, their arguments, and
        places in tables, since C's loops over arrays are cut at them.
        """
        values = replaced(roots, self._known)
        apart = set(values)
        for node in walk(values):
            if is_call(node):
                apart.update([node, *node.args])
            elif is_index(node):
                apart.add(node)

        def gets_name(node: Expr, value: Expr, is_repeated: bool) -> bool:
            return is_repeated or node in apart or value.size > _LONGEST_STATEMENT

        return in_statements(values, self.rules.key, self._new_names, gets_name)

    def _named_loop(self, loop: Loop) -> NamedLoop:
        """Return the loop as assignments, with all that no round changes moved before it."""
        varying = [node for node in walk(loop.round) if node in loop.varying]
        operands = [arg for node in varying for arg in node.args]
        needed = dict.fromkeys([*loop.first, *operands, *loop.round])
        invariant = [node for node in needed if node.args and node not in loop.varying]
        before, names = self._assignments(invariant)
        self._known |= dict(zip(invariant, names, strict=True))
        within, results = self._assignments(loop.round)
        state = replaced(loop.state, self._known)
        # The results begin with the accepted state and the rejected one. The state changes all at
        # once, so a value that one variable hands to another is copied first.
        for place, x in enumerate([*state, *state]):
            if results[place] in state and results[place] is not x:
                copy = next(self._new_names)
                within.append((copy, results[place]))
                results[place] = symbol(copy)
        parts = [*state, *replaced(loop.first, self._known), *results]
        return NamedLoop(before, within, Loop.of(parts, loop.most_rounds, loop.mean_rounds))
