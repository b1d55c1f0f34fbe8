"""What printing a program takes in any language: names, statements and their text."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import Expr, replaced, symbol, walk
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import Statement, in_statements, to_text
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._program.costs import is_call
from stepsmith._program.form.statements import PREFIX
from stepsmith._program.text.syntax import Syntax

_LONGEST_STATEMENT = 20  # nodes
_NUMBERS_A_LINE = 4


@dataclass(frozen=True)
class Language:
    """`name` is its key in the operator table. `reserved` matches the words that it forbids."""

    name: str
    reserved: re.Pattern[str]
    is_ascii: bool = False
    ignores_case: bool = False

    def text(self, expr: Expr) -> str:
        def function(op: str, args: list[str]) -> str:
            return spelled(op, self.name, args)

        return to_text(expr, function=function, literal=repr, has_power_sign=False)

    def identifier(self, name: str) -> str:
        def spelled_out(letter: str) -> str:
            word = unicodedata.name(letter, "u").split()[-1]
            return (
                letter if letter.isascii() else word.title() if letter.isupper() else word.lower()
            )

        name = "".join(map(spelled_out, name)) if self.is_ascii else name
        name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", name))
        name = name if name[0].isalpha() else "p" + name
        return name + "_" if self.reserved.fullmatch(name) else name


def free_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class PrintedLoop:
    """`before` is computed once, and `within` in each round. `loop` is in their names."""

    before: list[Statement]
    within: list[Statement]
    loop: Loop


class Printout:
    """A program in one language. Names are the user's, changed only where it forbids them."""

    def __init__(self, program: Program, language: Language) -> None:
        self.program, self.language = program, language
        used = {node.op for node in program.nodes}
        self._ops = [op for op in OPERATORS if op in used]
        calls = (spelled(op, language.name, ["0"] * OPERATORS[op].arity) for op in self._ops)
        self.taken = set(re.findall(r"(?<![\w.])(\w+)\(", " ".join(calls)))
        self.taken |= {"range", "bool"} if program.loop else set()
        self.inputs = [self.claim(name) for name in program.inputs]
        self.tables = {leaf: self.claim("coefficients") for leaf in program.tables}
        names = dict(zip(map(input_symbol, itertools.count()), self.inputs, strict=False))
        names |= {x: self.claim(x.name) for x in (program.loop.state if program.loop else ())}
        self._known = {leaf: symbol(name) for leaf, name in (names | self.tables).items()}
        self._names = (self.claim(f"t{number}") for number in itertools.count(1))
        self.looping = self._printed(program.loop) if program.loop else None

    def claim(self, name: str) -> str:
        """An identifier like `name` that nothing else has."""
        others = set(self.program.inputs) - {name}
        claimed = self.language.identifier(name)
        if self.language.ignores_case:
            lowered = {each.lower() for each in self.taken}
            claimed += "_" * (len(free_name(claimed.lower(), lowered)) - len(claimed))
        else:
            claimed = free_name(claimed, self.taken | others)
        self.taken.add(claimed)
        return claimed

    def _printed(self, loop: Loop) -> PrintedLoop:
        users = [node for node in walk(loop.round) if node in loop.varying]
        needed = (*loop.first, *(arg for node in users for arg in node.args), *loop.round)
        fixed = [node for node in dict.fromkeys(needed) if node.args and node not in loop.varying]
        before, names = self._statements(fixed)
        self._known |= dict(zip(fixed, names, strict=True))
        within, results = self._statements(loop.round)
        state = replaced(loop.state, self._known)
        # The state changes all at once, so what one variable hands to another needs a copy.
        for index, (result, x) in enumerate(zip(results, state * 2, strict=False)):
            if result in state and result is not x:
                within.append((next(self._names), result))
                results[index] = symbol(within[-1][0])
        parts = [*state, *replaced(loop.first, self._known), *results]
        return PrintedLoop(before, within, Loop.of(parts, loop.most_rounds, loop.mean_rounds))

    @cached_property
    def body(self) -> tuple[list[Statement], list[Expr]]:
        """The statements after any loop, and the results."""
        return self._statements(self.program.values)

    def _statements(self, roots: Sequence[Expr]) -> tuple[list[Statement], list[Expr]]:
        values = replaced(roots, self._known)
        return named_statements(values, self.language.name, self._names)

    @property
    def definitions(self) -> list[str]:
        """The functions that the file must carry."""
        return [f"{function}\n" for function in carried(self._ops, self.language.name)]


def named_statements(
    values: Sequence[Expr],
    language: str,
    names: Iterator[str],
    stands_alone: Callable[[Expr], bool] = is_call,
) -> tuple[list[Statement], list[Expr]]:
    """Shared values and calls get a name, and long chains are cut."""
    calls = [node for node in walk(values) if stands_alone(node)]
    indices = [node for node in walk(values) if node.args and OPERATORS[node.op].is_index]
    apart = {*calls, *indices, *(arg for node in calls for arg in node.args), *values}

    def gets_name(node: Expr, value: Expr, is_repeated: bool) -> bool:
        return is_repeated or node in apart or value.size > _LONGEST_STATEMENT

    return in_statements(values, language, names, gets_name)


def carried(operators: Container[str], *languages: str) -> list[str]:
    """The functions that a file must define to use them, each in the first language that has it."""
    parts, in_c = [], Syntax()
    for op, row in OPERATORS.items():
        if op not in operators:
            continue
        if text := next((row.source[key] for key in languages if key in row.source), ""):
            parts += text.strip().split("\n\n")
        elif "c" in languages and row.written.get("c", "").startswith(PREFIX):
            in_c.applied(op, [("0", 0)] * row.arity)
    return [*dict.fromkeys([*parts, *in_c.parts.values()])]


@lru_cache(maxsize=8)
def listed(table: Expr) -> str:
    """A table's numbers, with each row on lines of its own."""
    return "\n".join(
        f"    {', '.join(map(repr, row[first : first + _NUMBERS_A_LINE]))},"
        for row in rows_of(table).tolist()
        for first in range(0, len(row), _NUMBERS_A_LINE)
    )
