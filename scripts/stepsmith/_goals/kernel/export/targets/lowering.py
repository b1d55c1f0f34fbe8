"""A kernel's program as routines, which is the form that every language is printed from.

The operations and their order are the program's own. Only its loop has two forms. Code for one
point has an ordinary loop. Code for whole arrays passes a routine for one round to a driver, which
keeps track of the points that have not ended.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stepsmith._expressions.lookups import rows_of, whole
from stepsmith._expressions.nodes import ZERO, Expr, call, number, symbol, symbols
from stepsmith._goals.kernel.export.description import Range
from stepsmith._goals.kernel.export.targets.naming import (
    Assignment,
    NamedLoop,
    NamedProgram,
    is_index,
)
from stepsmith._program.form.statements import (
    TRUTH,
    WHOLE,
    Block,
    Break,
    For,
    If,
    Let,
    Return,
    Routine,
    Set,
    Statement,
)


def own_call(name: str, *args: Expr) -> Expr:
    """Return a call of another function of the same file."""
    return Expr("own", args, name)


def as_tuple(values: Sequence[Expr]) -> Expr:
    """Return the values as one tuple of Python's."""
    return call("tuple", *values)


class Lowering(NamedProgram):
    """A program's routines. A subclass may rewrite each expression, through `lowered`."""

    @property
    def real(self) -> str:
        """The kind of the program's numbers."""
        return self.program.precision.name

    @property
    def table_numbers(self) -> dict[str, np.ndarray]:
        """The numbers of each table, row after row, by its name."""
        return {name: rows_of(leaf).astype(self.real).ravel() for leaf, name in self.tables.items()}

    def lowered(self, value: Expr) -> Expr:
        """Return an expression as it goes into a routine."""
        return value

    def lets(self, assignments: Sequence[Assignment]) -> list[Statement]:
        """Return a new variable for each assignment."""
        return [
            Let(name, WHOLE if is_index(value) else self.real, self.lowered(value))
            for name, value in assignments
        ]

    def _routine(self, name: str, outputs: dict[str, str], body: Block, note: str) -> Routine:
        """Return a routine with the program's inputs, precision and tables."""
        inputs = dict.fromkeys(self.inputs, self.real)
        return Routine(name, inputs, outputs, body, self.real, note, self.table_numbers)

    def for_one_point(self, name: str, outputs: Sequence[str], note: str = "") -> Routine:
        """Return the routine that takes a number for each input. It ends with its one `Return`."""
        assignments, results = self.body
        if len(results) == 1 and assignments:  # the last value needs no name
            results = [assignments[-1][1]]
            assignments = assignments[:-1]
        body: list[Statement] = []
        if self.looping:
            read_later = symbols(*(value for _, value in assignments), *results)
            body += self._plain_loop(self.looping, read_later)
        body += self.lets(assignments)
        body.append(Return(tuple(map(self.lowered, results))))
        return self._routine(name, dict.fromkeys(outputs, self.real), body, note)

    def _plain_loop(self, looping: NamedLoop, read_later: Sequence[str]) -> list[Statement]:
        """Return the loop for one point. If it does not end, what is `read_later` becomes NaN."""
        loop = looping.loop
        ended = symbol(self.claim("ended"))

        def setting_state(values: Sequence[Expr]) -> list[Statement]:
            pairs = zip(loop.state, values, strict=True)
            return [Set(x, self.lowered(value)) for x, value in pairs if value is not x]

        one_round = self.lets(looping.within)
        excess = loop.excess
        if excess in loop.state:  # it is tested again after the state has changed
            excess = symbol(self.claim("excess"))
            one_round += self.lets([(excess.name, loop.excess)])
        # With this test kept in a flag, GCC's code for a short round is a few per cent slower.
        ends = call("<=", self.lowered(excess), ZERO)
        is_accepted = call("or", ends, call(">=", self.lowered(loop.margin), ZERO))
        accepting = [*setting_state(loop.accepted), If(ends, [Set(ended, Expr("true")), Break()])]
        one_round.append(If(is_accepted, accepting, setting_state(loop.rejected)))
        first_state = [(x.name, first) for x, first in zip(loop.state, loop.first, strict=True)]
        giving_up = [Set(x, number(math.nan)) for x in loop.state if x.name in read_later]
        return [
            *self.lets([*looping.before, *first_state]),
            Let(ended.name, TRUTH, Expr("false")),
            For(self.claim("turn"), whole(0), whole(loop.most_rounds), one_round),
            If(call("not", ended), giving_up),
        ]

    def domain_test(self, name: str, domain: Sequence[Range], note: str = "") -> Routine:
        """Return the routine that tells whether all the ranges hold.

        The program must be the one that computes the ranges' values.
        """
        assignments, values = self.body
        tests = []
        for value, each in zip(map(self.lowered, values), domain, strict=True):
            low = self.lowered(number(each.low))
            if each.high == math.inf:
                tests.append(call(">=", value, low))
            else:
                tests.append(call("within", low, value, self.lowered(number(each.high))))
        all_hold = call("and", *tests) if len(tests) > 1 else tests[0]
        body = [*self.lets(assignments), Return((all_hold,))]
        return self._routine(name, {"answer": TRUTH}, body, note)

    def for_arrays(
        self,
        name: str,
        note: str = "",
        packing: Callable[[list[Expr]], Expr] = as_tuple,
        driver: str = "_iterate",
    ) -> list[Routine]:
        """Return the routines that take an array for each input: the function, and any round.

        `packing` makes the one value that the function returns from the program's results.
        A loop is run by `driver(round, first_state, fixed, most_rounds)`, which gives the last
        state. `round(*fixed, *state)` gives the excess, the margin, the accepted state and the
        rejected one, as `Loop` defines them.
        """
        body: list[Statement] = []
        rounds = []
        if self.looping:
            loop = self.looping.loop
            fixed = self._fixed_names(self.looping)
            rounds.append(self._round(f"_round_of_{name.lstrip('_')}", self.looping, fixed))
            last_state = own_call(
                driver,
                symbol(rounds[0].name),
                as_tuple([self.lowered(value) for value in loop.first]),
                as_tuple([symbol(each) for each in fixed]),
                whole(loop.most_rounds),
            )
            body += [*self.lets(self.looping.before), Set(as_tuple(loop.state), last_state)]
        assignments, results = self.body
        body += self.lets(assignments)
        body.append(Return((packing([self.lowered(value) for value in results]),)))
        return [self._routine(name, {}, body, note), *rounds]

    def _fixed_names(self, looping: NamedLoop) -> list[str]:
        """Return the variables that a round reads and does not change.

        The first input is always the first of them, since the driver takes its shape from it.
        """
        read = symbols(*(value for _, value in looping.within), *looping.loop.round)
        known = [*self.inputs[1:], *(name for name, _ in looping.before)]
        return [self.inputs[0], *(name for name in known if name in read)]

    def _round(self, name: str, looping: NamedLoop, fixed: Sequence[str]) -> Routine:
        """Return the routine for one round of the loop on arrays."""
        loop = looping.loop
        results = (loop.excess, loop.margin, *loop.accepted, *loop.rejected)
        returned = as_tuple([self.lowered(value) for value in results])
        body = [*self.lets(looping.within), Return((returned,))]
        inputs = dict.fromkeys([*fixed, *(x.name for x in loop.state)], self.real)
        note = "Return a round's two tests, the state if it is accepted, and the state if not."
        return Routine(name, inputs, {}, body, self.real, note, self.table_numbers)
