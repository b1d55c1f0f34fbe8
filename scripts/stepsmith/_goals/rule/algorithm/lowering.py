"""What one iteration of a rule means, said once for every back end and every export.

A rule such as `c*g + c*dx` leaves much unsaid: what `dx` is at the first step, or what follows once
the constants of `ck` run out. `lower` spells it all out as an `Iteration`, which is run like this:

    set each name of `memory` to its number
    for n = 0, 1, 2, ...
        compute `signals` at x
        if n == 0, or n is a multiple of `period`: do the assignments of `begin`
        do the assignments of `step`
        x = x + step

The assignments are done in order, and each sees those before it. A name is a vector or one number,
and numbers broadcast, also inside a reduction. A *pass* is the steps from one `begin` to the next.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from stepsmith._expressions.nodes import (
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    substitute,
    symbol,
    symbols,
)
from stepsmith._expressions.operators import REDUCTIONS
from stepsmith._goals.rule.algorithm.rules import SIGNALS, Rule
from stepsmith._program.form.statements import Set

STEP = "step"  # the name that holds the result
UNDEFINED = number(math.nan)
VECTOR_INPUTS = frozenset({"x", *SIGNALS} - {"f"})

# Steps that were tuned one by one may be unstable when repeated, so later passes are damped.
# Backing off faster than recovering keeps most passes on the stable side.
_BACK_OFF = 0.5
_RECOVERY = 1.2
_LEAST_DAMPING = 1 / 64  # any lower, and recovering would take too many passes

_X, _G, _K = symbol("x"), symbol("g"), symbol("k")
_FIRST_SCALE = symbol("first_scale")
_DAMPING, _PASS_NORM = symbol("damping"), symbol("pass_norm")


@dataclass(frozen=True, eq=False)
class Iteration:
    """A rule as straight-line code, which is run as the module's docstring shows.

    Attributes:
        constants: the names of the free constants, which the caller gives.
        signals: those of SIGNALS that it reads of the problem at x. `g` is always among them.
        memory: the names that outlive a step, with their first values, which may be infinite.
        begin: the assignments at the start of each pass.
        step: the assignments of each step. One of them sets STEP.
        period: the steps in a pass, or None if there is only one pass.
        needs_first_step: whether the rule's own formula is undefined at the start of a pass.
    """

    constants: tuple[str, ...]
    signals: tuple[str, ...]
    memory: Mapping[str, float]
    begin: tuple[Set, ...]
    step: tuple[Set, ...]
    period: int | None = None
    needs_first_step: bool = False

    @cached_property
    def vectors(self) -> frozenset[str]:
        """The names that have an entry for each variable."""
        found = set(VECTOR_INPUTS)
        for each in (*self.begin, *self.step):
            if is_vector(each.value, found):
                found.add(each.target.name)
        return frozenset(found)

    def results(self, block: Iterable[Set]) -> dict[str, Expr]:
        """Return the step and the memory that `block` sets, in terms of the values before it."""
        known: dict[str, Expr] = {}
        for each in block:
            (known[each.target.name],) = substitute([each.value], known)
        return {name: known[name] for name in (*self.memory, STEP) if name in known}

    def begins_pass(self, steps_taken: int) -> bool:
        """Return whether `begin` must be done before the next step."""
        return steps_taken % self.period == 0 if self.period else steps_taken == 0


def is_vector(expr: Expr, vectors: Collection[str]) -> bool:
    """Return whether `expr` has an entry for each variable, given the names that have."""

    def visit(node: Expr, args: list[bool]) -> bool:
        return node.name in vectors or (any(args) and node.op not in REDUCTIONS)

    return fold([expr], visit)[0]


@lru_cache(maxsize=64)
def lower(rule: Rule, tolerance: float, first_step: float, steps: int | None = None) -> Iteration:
    """Return the iteration that a rule stands for.

    Args:
        rule: the formula for the step.
        tolerance: an entry of g within this counts as solved, where the formula is undefined.
        first_step: the step size downhill, where the formula is undefined at the start of a pass.
        steps: the most steps that will be taken, if known. What only later ones need is left out.
    """
    before, body = _with_running_means(rule.body)  # `before` and `after` surround the formula
    after: list[Set] = []
    begin = [Set(mean.target, ZERO) for mean in before]
    if _K.name in symbols(body, *(mean.value for mean in before)):
        begin.insert(0, Set(_K, ZERO))
        before.insert(0, Set(_K, call("+", _K, ONE)))
    for now in (_G, _X):
        change, last = symbol(f"d{now.name}"), symbol(f"last_{now.name}")
        if change.name in rule.operands:
            begin.append(Set(last, now))
            before.insert(0, Set(change, call("-", now, last)))
            after.append(Set(last, now))
    if rule.uses_history:
        scale = call("/", number(-first_step), call("max", ONE, call("norm", _G)))
        begin.append(Set(_FIRST_SCALE, scale))
        body = _with_fallback(body, tolerance)
        after.append(Set(_FIRST_SCALE, UNDEFINED))
    memory = {each.target.name: 0.0 for each in begin}
    period = rule.period if rule.period and (steps is None or steps > rule.period) else None
    if period:
        memory |= {_DAMPING.name: 1.0, _PASS_NORM.name: math.inf}
        begin += _damping_update()
        body = call("*", _DAMPING, body)
    return Iteration(
        constants=tuple(rule.constants),
        signals=tuple(name for name in SIGNALS if name == "g" or name in rule.operands),
        memory=memory,
        begin=tuple(begin),
        step=(*before, Set(symbol(STEP), body), *after),
        period=period,
        needs_first_step=rule.needs_first_step(),
    )


def _with_running_means(body: Expr) -> tuple[list[Set], Expr]:
    """Return the updates of the running means, and `body` in terms of those means and of k.

    `average(rate, a)` becomes m <- m + w (a - m), with w = rate/(1 - (1 - rate)^k). That is Adam's
    moving average (Kingma and Ba, 2015), with its correction for starting at 0 folded into w.
    `by_step(a, b, ...)` becomes `pick(k, a, b, ...)`.
    """
    updates: list[Set] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "by_step":
            return call("pick", _K, *args)
        if node.op != "average":
            return call(node.op, *args) if args else node
        rate, value = args
        mean = symbol(f"mean{len(updates) + 1}")
        weight = call("/", rate, call("-", ONE, call("whole_power", call("-", ONE, rate), _K)))
        updates.append(Set(mean, call("+", mean, call("*", weight, call("-", value, mean)))))
        return mean

    return updates, fold([body], visit)[0]


def _with_fallback(body: Expr, tolerance: float) -> Expr:
    """Return `body`, with a step for the entries that the history leaves undefined, as in 0/0.

    At the start of a pass they go downhill. Later _FIRST_SCALE is undefined too, and an entry
    stays where it is if its g is within the tolerance. If not, its step remains undefined.
    """
    downhill = call("*", _G, _FIRST_SCALE)
    stay = call("zero_within", _G, number(tolerance))
    return call("finite_or", body, call("finite_or", downhill, stay))


def _damping_update() -> list[Set]:
    """Return the assignments that lower the damping factor if |g| rose over the last pass.

    Otherwise they raise it, up to 1.
    """
    norm = call("norm", _G)
    # This is 1 or 0. Rules have no operator for a choice, which SCIP and the prover would refuse.
    rose = call("max", ZERO, call("sign", norm - _PASS_NORM))
    damping = _DAMPING * (number(_RECOVERY) - rose * (_RECOVERY - _BACK_OFF))
    return [
        Set(_DAMPING, call("min", ONE, call("max", number(_LEAST_DAMPING), damping))),
        Set(_PASS_NORM, norm),
    ]
