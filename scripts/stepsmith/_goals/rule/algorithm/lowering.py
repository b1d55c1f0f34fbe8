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

Under constraints, `step` leads to the proximal point of the rule's own step. The sum x + step is
then clipped to the limits once more, since it may round to just outside them.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from stepsmith._errors import StudyError, quote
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
from stepsmith._goals.rule.algorithm.fitted import FITTED, START, Fitted
from stepsmith._goals.rule.algorithm.linear import split_at, suits_constraints
from stepsmith._goals.rule.algorithm.rules import HISTORY, SIGNALS, Rule
from stepsmith._program.form.statements import Set
from stepsmith._settings.constraints import Constraints

STEP = "step"  # the name that holds the result
UNDEFINED = number(math.nan)
VECTOR_INPUTS = frozenset({"x", *SIGNALS} - {"f"})
# Under constraints: the step's length, and the point that it reaches before the proximal map.
LENGTH, MOVED = "length", "moved"

# Steps that were tuned one by one may be unstable when repeated, so later passes are damped.
# Backing off faster than recovering keeps most passes on the stable side.
_BACK_OFF = 0.5
_RECOVERY = 1.2
_LEAST_DAMPING = 1 / 64  # any lower, and recovering would take too many passes

_X, _G, _K = symbol("x"), symbol("g"), symbol("k")
_FIRST_SCALE = symbol("first_scale")
_DAMPING, _PASS_NORM = symbol("damping"), symbol("pass_norm")
_SAFE_LENGTH, _GROWTH = symbol("safe_length"), symbol("growth")


class Setting(Protocol):
    """What an iteration depends on besides its rule. A study's settings have these attributes."""

    @property
    def steps(self) -> int: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def first_step(self) -> float: ...
    @property
    def constraints(self) -> Constraints | None: ...
    @property
    def has_users_loop(self) -> bool: ...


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
        constraints: those that the step obeys.
        given: the fixed vectors that it reads, by name: limits, and what is fitted to the family.
    """

    constants: tuple[str, ...]
    signals: tuple[str, ...]
    memory: Mapping[str, float]
    begin: tuple[Set, ...]
    step: tuple[Set, ...]
    period: int | None = None
    needs_first_step: bool = False
    constraints: Constraints | None = None
    given: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def vectors(self) -> frozenset[str]:
        """The names that have an entry for each variable."""
        found = {*VECTOR_INPUTS, *self.given}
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


def iteration_of(
    rule: Rule, setting: Setting, runs_on: bool, fitted: Fitted | None = None
) -> Iteration:
    """Return a rule's iteration in a study. `runs_on` says that it may take more than its steps.

    `fitted` is needed if the rule reads `scale` or `start`.
    """
    check_suits(rule, setting.constraints)
    if setting.constraints:
        return lower_constrained(
            rule, setting.constraints, fitted, setting.first_step, setting.steps, runs_on
        )
    if runs_on and hands_over(rule, setting):
        return lower_handing_over(rule, setting.tolerance, setting.first_step)
    return lower(rule, setting.tolerance, setting.first_step, None if runs_on else setting.steps)


def hands_over(rule: Rule, setting: Setting) -> bool:
    """Return whether a method that converges takes over from the rule, after its tuned steps.

    Without constraints, one does in a minimisation whose constants by step run out. Values that
    are repeated within the tuned steps, or in a user's own loop, were tuned as a cycle, and go on
    in passes. So do those of a root problem, where no direction is known to lead downhill.
    """
    if setting.constraints:
        return True
    runs_out = rule.period is not None and rule.period >= setting.steps
    return runs_out and rule.task.has_objective and not setting.has_users_loop


@lru_cache(maxsize=64)
def check_suits(rule: Rule, constraints: Constraints | None) -> None:
    """Raise a StudyError if the rule cannot be run with these constraints, or without any."""
    if not constraints and rule.operands & FITTED:
        raise StudyError(f"rule {quote(rule.text)}: `scale` and `start` need `limits` or `l1`")
    if constraints and rule.body is not ZERO and not suits_constraints(rule):
        raise StudyError(
            f"rule {quote(rule.text)}: with `limits` or `l1`, a step must be a multiple of g plus"
            " terms in dx and dg, as c*g + c*dx is, so that solutions are fixed points"
        )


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
    _keep_history(rule.operands, begin, before, after)
    if rule.uses_history:
        body = _with_fallback(body, tolerance, first_step, begin, after)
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


@lru_cache(maxsize=64)
def lower_handing_over(rule: Rule, tolerance: float, first_step: float) -> Iteration:
    """Return the iteration of a rule with constants by step, and then of adaptive gradient descent.

    The arguments are those of `lower`.
    """
    assert rule.period
    before, body = _with_running_means(rule.body, call("min", _K, number(rule.period)))
    begin = [Set(_K, ZERO), *(Set(mean.target, ZERO) for mean in before)]
    after: list[Set] = []
    _keep_history(HISTORY, begin, before, after)
    if rule.uses_history:
        body = _with_fallback(body, tolerance, first_step, begin, after)
    before += _adaptive_length(rule.period, first_step, begin)
    step = Set(symbol(STEP), _from_step(rule.period + 1, -_SAFE_LENGTH * _G, body))
    return Iteration(
        constants=tuple(rule.constants),
        signals=tuple(name for name in SIGNALS if name == "g" or name in rule.operands),
        memory={each.target.name: 0.0 for each in begin},
        begin=tuple(begin),
        step=(Set(_K, call("+", _K, ONE)), *before, step, *after),
        needs_first_step=rule.needs_first_step(),
    )


def _keep_history(
    operands: Collection[str], begin: list[Set], before: list[Set], after: list[Set]
) -> None:
    """Add the assignments for `dx` and `dg`, where those are among the operands, to each block."""
    for now in (_G, _X):
        change, last = symbol(f"d{now.name}"), symbol(f"last_{now.name}")
        if change.name in operands:
            begin.append(Set(last, now))
            before.insert(0, Set(change, call("-", now, last)))
            after.append(Set(last, now))


@lru_cache(maxsize=64)
def lower_constrained(
    rule: Rule,
    constraints: Constraints,
    fitted: Fitted | None,
    first_step: float,
    steps: int,
    runs_on: bool,
) -> Iteration:
    """Return the iteration x <- prox(x + rest - length*g), for the step `rest - length*g`.

    The proximal map takes the same length, which is kept from falling below 0. So every solution is
    a fixed point, whatever the constants are. In a rule with `start`, the move to the predicted
    solution takes the place of the first step, and the history begins after it.

    Args:
        rule: the formula for the step.
        constraints: the limits and the L1 term.
        fitted: the vectors behind `scale` and `start`, if the rule reads either.
        first_step: the length where the formula gives none, as in 0/0.
        steps: how many steps the rule is tuned for.
        runs_on: whether more may be taken. Those are steps of a method that is sure to converge.
    """
    own_steps = min(steps, rule.period or steps)
    goes_on = runs_on or own_steps < steps
    # Past its own steps the rule is not used, but its values by step must still exist.
    counter = call("min", _K, number(own_steps)) if goes_on else _K
    before, body = _with_running_means(rule.body, counter)
    begin = [Set(_K, ZERO), *(Set(mean.target, ZERO) for mean in before)]
    after: list[Set] = []
    _keep_history(HISTORY if goes_on else rule.operands, begin, before, after)
    _, body = split_at(body, START) or (ZERO, ZERO)
    slope, rest = split_at(body, "g") or (ZERO, ZERO)
    length = -slope
    if rule.needs_first_step():  # a quotient of differences may be 0/0
        length, rest = call("finite_or", length, number(first_step)), call("finite_or", rest, ZERO)
    length = call("max", length, ZERO)
    if fitted and START in rule.operands:
        begin.append(Set(symbol(START), fitted.predicted - _X))
        length, rest = _from_step(2, length, ZERO), _from_step(2, rest, symbol(START))
        before = [
            Set(each.target, _from_step(3, each.value, ZERO))
            if each.target.name in HISTORY
            else each
            for each in before
        ]
    if goes_on:
        before += _adaptive_length(own_steps, first_step, begin)
        length = _from_step(own_steps + 1, _SAFE_LENGTH, length)
        rest = _from_step(own_steps + 1, ZERO, rest)
    moving = [
        Set(symbol(LENGTH), length),
        Set(symbol(MOVED), _X + rest - symbol(LENGTH) * _G),
        Set(symbol(STEP), call("-", constraints.prox_formula(symbol(MOVED), symbol(LENGTH)), _X)),
    ]
    step = (Set(_K, call("+", _K, ONE)), *before, *moving, *after)
    vectors = {**constraints.vectors, **(fitted.vectors if fitted else {})}
    read = symbols(*(each.value for each in (*begin, *step)))
    return Iteration(
        constants=tuple(rule.constants),
        signals=tuple(name for name in SIGNALS if name == "g" or name in rule.operands),
        memory={each.target.name: 0.0 for each in begin},
        begin=tuple(begin),
        step=step,
        needs_first_step=rule.needs_first_step(),
        constraints=constraints,
        given={name: vectors[name] for name in read if name in vectors},
    )


def _from_step(first: int, later: Expr, earlier: Expr) -> Expr:
    """Return `later` from the step numbered `first` on, and `earlier` before it."""
    return call("choose", _K, number(first - 1), later, earlier)


def _adaptive_length(own_steps: int, first_step: float, begin: list[Set]) -> list[Set]:
    """Return the assignments that give the length t of a step after the rule's own steps.

    They are the adaptive proximal gradient method of Malitsky and Mishchenko (2024), which
    converges on every smooth convex problem, and needs no bound on the curvature. With the
    curvature L = |dg|/|dx|, and the growth r of the last length over the one before it,

        t <- t / sqrt(max(2 (t L)^2 - 1, 1/(2/3 + r))).

    It begins with t = 1/(2 L) and r = 1/3. Where x has not moved, t stays as it is. The
    first values are added to the block `begin`.
    """
    begin += [Set(_SAFE_LENGTH, number(first_step)), Set(_GROWTH, ZERO)]
    distance = call("norm", symbol("dx"))
    curvature = call("norm", symbol("dg")) / distance
    bound = call("max", (_SAFE_LENGTH * curvature) ** 2 * 2 - 1, ONE / (_GROWTH + 2 / 3))
    adapted = _SAFE_LENGTH / call("sqrt", bound)
    proposed = _from_step(own_steps + 2, adapted, number(0.5) / curvature)
    length = call("choose", distance, ZERO, call("finite_or", proposed, _SAFE_LENGTH), _SAFE_LENGTH)
    new_length = symbol("new_length")
    return [
        Set(new_length, length),
        Set(_GROWTH, _from_step(own_steps + 2, new_length / _SAFE_LENGTH, number(1 / 3))),
        Set(_SAFE_LENGTH, new_length),
    ]


def _with_running_means(body: Expr, counter: Expr = _K) -> tuple[list[Set], Expr]:
    """Return the updates of the running means, and `body` in terms of those means and of k.

    `average(rate, a)` becomes m <- m + w (a - m), with w = rate/(1 - (1 - rate)^k). That is Adam's
    moving average (Kingma and Ba, 2015), with its correction for starting at 0 folded into w.
    `by_step(a, b, ...)` becomes `pick(counter, a, b, ...)`.
    """
    updates: list[Set] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "by_step":
            return call("pick", counter, *args)
        if node.op != "average":
            return call(node.op, *args) if args else node
        rate, value = args
        mean = symbol(f"mean{len(updates) + 1}")
        weight = call("/", rate, call("-", ONE, call("whole_power", call("-", ONE, rate), _K)))
        updates.append(Set(mean, call("+", mean, call("*", weight, call("-", value, mean)))))
        return mean

    return updates, fold([body], visit)[0]


def _with_fallback(
    body: Expr, tolerance: float, first_step: float, begin: list[Set], after: list[Set]
) -> Expr:
    """Return `body`, with a step for the entries that the history leaves undefined, as in 0/0.

    At the start of a pass they go downhill. Later _FIRST_SCALE is undefined too, and an entry
    stays where it is if its g is within the tolerance. If not, its step remains undefined. The
    assignments for that are added to the blocks `begin` and `after`.
    """
    scale = call("/", number(-first_step), call("max", ONE, call("norm", _G)))
    begin.append(Set(_FIRST_SCALE, scale))
    after.append(Set(_FIRST_SCALE, UNDEFINED))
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
