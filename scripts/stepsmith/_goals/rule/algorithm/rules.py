"""Update rules: their operands, their constants, and what they do at special points.

A rule is a formula for the step in x <- x + step. `lowering.py` says how it is iterated.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote
from stepsmith._expressions.evaluation import Function, fold_numbers
from stepsmith._expressions.nodes import (
    SYMBOL,
    Expr,
    call,
    number,
    substitute,
    symbol,
    symbols,
    walk,
)
from stepsmith._expressions.parser import parse
from stepsmith._expressions.printer import to_text
from stepsmith._problems.study import Study
from stepsmith._settings.tasks import Task

# What a problem computes at a point: the objective, the gradient or residual, the diagonal of its
# Jacobian, and a residual's second derivative.
SIGNALS = ("f", "g", "h", "d2f")
HISTORY = ("dx", "dg")  # the changes in x and in g over the last step
FREE = symbol("c")
FREE_BY_STEP = symbol("ck")
_PROBES = 64  # random points at which a formula is tried
_POSITIVE_PROBES = 16  # of those, so that a rule full of square roots is defined somewhere


def is_constant(name: str) -> bool:
    """Return whether a rule's symbol is a free constant, and not an operand.

    Each `c` is a constant of its own, and each `ck` one for every step. `c1`, `c2`, ... are the
    same wherever they recur.
    """
    return name.startswith("c")


class Rule:
    """A formula for the step, as written and as it is run.

    Attributes:
        expr: the formula as written.
        numbered: the same with its constants named c1, c2, ... from left to right. A `ck` has
            become a `by_step` of `steps` constants.
        body: `numbered` with the names of SIGNALS, where the task has other names for them.
        constants, operands: the names of the two kinds of symbols in `body`.
        period: how many steps have values of their own, or None if the formula has no `by_step`.
        uses_history: whether it reads `dx` or `dg`.
    """

    def __init__(self, expr: Expr, task: Task, steps: int = 1) -> None:
        self.expr, self.task, self._steps = expr, task, steps
        (spread,) = substitute([expr], {FREE_BY_STEP.name: call("by_step", *[FREE] * steps)})
        periods = {len(node.args) for node in walk([spread]) if node.op == "by_step"}
        if len(periods) > 1:
            raise StudyError(f"every by_step must have as many values, here {max(periods)}")
        self.period = max(periods, default=None)
        self.numbered = _number_constants(spread, itertools.count(1), {})
        signals = {operand: symbol(signal) for operand, signal in task.inner_names.items()}
        (self.body,) = substitute([self.numbered], signals)
        names = symbols(self.body)
        self.constants = [name for name in names if is_constant(name)]
        self.operands = frozenset(names).difference(self.constants)
        self.uses_history = not self.operands.isdisjoint(HISTORY)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.expr, self.task, self._steps)

    @staticmethod
    def of(study: Study, text: str) -> "Rule":
        """Return the rule that a text spells, for a study's task and number of steps."""
        return Rule.parse(text, study.settings.task, study.settings.steps)

    @classmethod
    def parse(cls, text: str, task: Task, steps: int = 1) -> "Rule":
        """Return the rule that a text spells, or raise a StudyError that quotes the text."""
        try:
            expr = parse(text, task.every_operand, "c", vectors=True)
            # A long list of values by step is no complex formula, so it does not count.
            listed = sum(len(node.args) for node in walk([expr]) if node.op == "by_step")
            if expr.size - listed > _limits.RULE_NODES:
                raise StudyError(f"it has more than {_limits.RULE_NODES:,} nodes")
            if FREE_BY_STEP in walk([expr]) and steps > _limits.STEPS_WITH_OWN_CONSTANTS:
                raise StudyError(
                    f"with `ck`, the limit on `steps` is {_limits.STEPS_WITH_OWN_CONSTANTS:,}"
                )
            return cls(expr, task, steps)
        except StudyError as error:
            raise StudyError(f"rule {quote(text)}: {error}") from None

    @cached_property
    def text(self) -> str:
        """The formula as a user would write it."""
        return to_text(self.expr)

    def filled(self, values: Sequence[float]) -> Expr:
        """Return the formula with numbers for its constants, which count from left to right."""
        numbers = {name: number(value) for name, value in zip(self.constants, values, strict=True)}
        return fold_numbers(substitute([self.numbered], numbers)[0])

    def tied(self) -> "Tied | None":
        """Return the rule that has a `c` for each `ck`, or None if this one has no `ck`."""
        if FREE_BY_STEP.name not in symbols(self.expr):
            return None
        rule = Rule(substitute([self.expr], {FREE_BY_STEP.name: FREE})[0], self.task)
        # Walk both trees side by side. All the values of a `ck` here pair with one `c` there.
        sources, pairs = {}, [(self.numbered, rule.numbered)]
        while pairs:
            own, other = pairs.pop()
            if own.name in self.constants:
                sources[own.name] = rule.constants.index(other.name)
            pairs += zip(own.args, other.args or itertools.repeat(other), strict=False)
        return Tied(rule, [sources[name] for name in self.constants])

    def probe(self, **scales: float) -> np.ndarray:
        """Return the step at fixed random points and constants, a row for each point.

        An operand that is named in `scales` is multiplied by that factor first.
        """
        drawn = _random_inputs((*sorted(self.operands), *self.constants))
        inputs = drawn | {name: drawn[name] * scales[name] for name in scales.keys() & drawn}
        with np.errstate(all="ignore"):
            return np.asarray(Function([self.body])(inputs, width=2)[0])

    def needs_first_step(self) -> bool:
        """Return whether the step is undefined with no history, as the secant step is."""
        return self.uses_history and not np.isfinite(self.probe(dx=0.0, dg=0.0)).any()

    def vanishes_at_solutions(self) -> bool:
        """Return whether the step goes to zero with g and the history, for any constants."""
        tiny = 1e-60
        steps = self.probe(g=tiny, dx=tiny, dg=tiny, start=tiny)
        defined = steps[~np.isnan(steps)]
        return defined.size > 0 and bool((np.abs(defined) < 1e-13).all())


@lru_cache(maxsize=16)
def _unpickled(expr: Expr, task: Task, steps: int) -> Rule:
    """Return a rule from its pickle. A worker that is sent it many times prepares it once."""
    return Rule(expr, task, steps)


class Tied(NamedTuple):
    """A rule with `ck`, with its constants tied to be the same at every step.

    Attributes:
        rule: the rule with `c` for each `ck`.
        sources: for each constant of the rule with `ck`, the index of its constant in `rule`.
    """

    rule: Rule
    sources: list[int]


@lru_cache(maxsize=4096)
def _random_inputs(names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return values of size about 1 for each name: a row for each probe, with two variables."""
    rng = np.random.default_rng(0)
    inputs = {}
    for name in names:
        shape = (_PROBES, 1 if is_constant(name) or name in ("k", "f") else 2)
        signs = rng.choice([-1.0, 1.0], shape)
        signs[:_POSITIVE_PROBES] = 1.0
        size = rng.uniform(0.3, 1.5, shape)
        inputs[name] = np.ceil(4 * size) if name == "k" else signs * size
    return inputs


def _number_constants(expr: Expr, counter: Iterator[int], tied: dict[Expr, Expr]) -> Expr:
    """Return `expr` with its constants numbered by `counter`. `tied` keeps the names given."""
    if expr.args:
        return call(expr.op, *[_number_constants(arg, counter, tied) for arg in expr.args])
    if expr.op != SYMBOL or not is_constant(expr.name):
        return expr
    if expr is FREE or expr not in tied:
        tied[expr] = symbol(f"c{next(counter)}")
    return tied[expr]
