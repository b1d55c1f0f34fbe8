"""A rule's tuned steps as C99 for a controller: no allocation, and the gradient as a callback.

A rule that reads more of the problem than its gradient or residual has no such file.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from typing import ClassVar

import numpy as np

from stepsmith._expressions.evaluation import fold_numbers, unroll_powers
from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import NUMBER, ZERO, Expr, call, fold, symbol, symbols, walk
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.rule.algorithm.lowering import STEP, Iteration
from stepsmith._goals.rule.evidence.describing import constraints_in_words
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._program.form.scheduling import INDEX, scheduled
from stepsmith._program.form.statements import (
    DOUBLE,
    SIZE,
    Array,
    Kind,
    Routine,
    Set,
    at,
    with_places,
)
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.layout import comment

USAGE = """\
#include "rule.h"   /* cc -O2 yours.c rule.c -lm */

static void gradient(size_t n, const double *x, double *g, void *data) { /* fill in g */ }

double work[RULE_WORK(N)];
int failed = rule_run(N, x, gradient, data, work);   /* x holds the start, and then the result */"""

_N, _TAKEN = symbol("n"), symbol("taken")


class _RuleInC(CSyntax):
    """C's spellings, with those that a rule's routines need besides."""

    library: ClassVar[Mapping[str, str]] = {
        **CSyntax.library,
        "finite_or": "(isfinite({0}) ? {0} : {1})",
        "choose": "({0} > {1} ? {2} : {3})",
        # Unlike a call of fmax, this vectorises, and it keeps a NaN in its first argument.
        "max": "({0} < {1} ? {1} : {0})",
        "whole_power": "pow",
    }


class _Writer:
    """Turns an iteration's blocks into routines on the arrays x, g and `work`.

    `work` holds the memory: first its vectors, n numbers each, and then its scalars.
    """

    def __init__(self, iteration: Iteration) -> None:
        self.iteration = iteration
        self.vectors = [name for name in iteration.memory if name in iteration.vectors]
        self.scalars = [name for name in iteration.memory if name not in iteration.vectors]
        self.tables = dict(iteration.given)
        self._varying = [*("x", "g"), *self.tables, *self.vectors]
        self._places = {symbol(name): at(name, INDEX) for name in ("x", "g", *self.tables)}
        for row, name in enumerate(self.vectors):
            self._places[symbol(name)] = at("work", self._offset(row, INDEX))
        for place, name in enumerate(self.scalars):
            self._places[symbol(name)] = at("work", self._offset(len(self.vectors), whole(place)))

    @staticmethod
    def _offset(rows: int, within: Expr) -> Expr:
        return call("+", call("*", whole(rows), _N), within) if rows else within

    def _with_tables(self, node: Expr, args: list[Expr]) -> Expr:
        """Return a node, with values by step as a symbol that stands for a table's entry."""
        if node.op != "pick":
            return call(node.op, *args) if args else node
        name = f"by_step{len(self.tables) + 1}"
        self.tables[name] = np.array([value.value for value in args[1:]])
        self._places[symbol(f"{name}_now")] = at(name, _TAKEN)
        return symbol(f"{name}_now")

    def routine(self, name: str, note: str, block: Sequence[Set]) -> Routine:
        """Return the routine that does a block of the iteration, and any move of x."""
        results = self.iteration.results(block)
        if STEP in results:
            results["x"] = symbol("x") + results.pop(STEP)
            if constraints := self.iteration.constraints:
                results["x"] = constraints.projected_formula(results["x"])
        values = unroll_powers(rewritten(map(fold_numbers, results.values())))
        stores = dict(zip(map(symbol, results), fold(values, self._with_tables), strict=True))
        lengths = {symbol(each): _N for each in self._varying}
        body = with_places(scheduled(stores, lengths, DOUBLE, usual_length=_N), self._places)
        inputs: dict[str, Kind] = {
            _N.name: SIZE,
            _TAKEN.name: SIZE,
            "x": Array(DOUBLE),
            "g": Array(DOUBLE, is_constant=True),
            "work": Array(DOUBLE),
        }
        read = set(symbols(*stores.values()))
        tables = {key: table for key, table in self.tables.items() if read & {key, f"{key}_now"}}
        return Routine(name, inputs, {}, body, note=note, tables=tables)


def _can_be_printed(listing: Listing, iteration: Iteration) -> bool:
    """Return whether the rule reads only g, and has a number for each step in each `by_step`."""
    picks = [node for node in walk(each.value for each in iteration.step) if node.op == "pick"]
    has_tables = all(
        len(node.args) > listing.settings.steps and all(arg.op == NUMBER for arg in node.args[1:])
        for node in picks
    )
    return has_tables and not listing.needs and not listing.settings.measure.is_users


def files(listing: Listing) -> dict[str, str]:
    """Return the text of rule.c and of rule.h, or nothing if the rule has no C."""
    settings = listing.settings
    iteration = listing.tuned_steps
    if not _can_be_printed(listing, iteration):
        return {}
    writer, syntax, constraints = _Writer(iteration), _RuleInC(), settings.constraints
    first = []
    if constraints and constraints.has_limits:
        no_step = [Set(symbol(STEP), ZERO)]
        first.append(writer.routine("sf_clip", "Bring the start within the limits.", no_step))
    begin = writer.routine("sf_begin", "Set the memory, before the first step.", iteration.begin)
    step = writer.routine("sf_step", "Move x by one step, and update the memory.", iteration.step)
    for routine in (*first, begin, step):
        syntax.need(routine)
    notes = [f"{listing.title}, tuned for {listing.tuned_for}:", f"x <- x + ({listing.rule.text})"]
    if constraints:
        notes.append(
            f"{constraints_in_words(constraints)} The gradient is the smooth part's alone."
        )
    notes += listing.cautions
    size = listing.size
    fields = {
        "heading": comment(*notes),
        "steps": settings.steps,
        "vectors": len(writer.vectors) + 1,
        "scalars": len(writer.scalars),
        "routines": syntax.definitions(),
        "check_size": f"    if (n != {size})\n        return 2;\n" if size else "",
        "clip": "    sf_clip(count, 0, x, g, memory);\n" if first else "",
    }
    return {
        f"rule.{kind}": Template(
            Path(__file__).with_suffix(f".{kind}.template").read_text(encoding="utf-8")
        ).substitute(fields)
        for kind in ("c", "h")
    }
