"""Rules that are linear in the gradient, or in the gradient and the history together.

Constraints need the first kind. The step is then `slope*g + rest`, and minus the slope is the
step's length, which sets the threshold of an L1 term. A worst case needs the second kind, in which
every iterate is the start plus a fixed combination of the gradients so far.
"""

from functools import reduce

import numpy as np

from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    SYMBOL,
    ZERO,
    Expr,
    call,
    fold,
    substitute,
    symbol,
    walk,
)
from stepsmith._goals.rule.algorithm.fitted import SCALE, START
from stepsmith._goals.rule.algorithm.rules import FREE_BY_STEP, HISTORY, Rule, is_constant

_VECTORS = ("g", *HISTORY)
_SCALAR, _LINEAR, _OTHER = "scalar", "linear", "other"
# The kind of each operator's result, by the kinds of its arguments. Any other pair is _OTHER.
_KINDS: dict[str, dict[tuple[str, ...], str]] = {
    "+": {(_SCALAR, _SCALAR): _SCALAR, (_LINEAR, _LINEAR): _LINEAR},
    "-": {(_SCALAR, _SCALAR): _SCALAR, (_LINEAR, _LINEAR): _LINEAR},
    "*": {(_SCALAR, _SCALAR): _SCALAR, (_SCALAR, _LINEAR): _LINEAR, (_LINEAR, _SCALAR): _LINEAR},
    "/": {(_SCALAR, _SCALAR): _SCALAR, (_LINEAR, _SCALAR): _LINEAR},
    "neg": {(_SCALAR,): _SCALAR, (_LINEAR,): _LINEAR},
    "average": {(_SCALAR, _LINEAR): _LINEAR},
}


def is_linear(step: Expr) -> bool:
    """Return whether a step combines g, dx and dg, with factors rational in constants and k."""

    def kind_of(node: Expr, args: list[str]) -> str:
        if node.name in _VECTORS:
            return _LINEAR
        if not args:
            is_scalar = node.op == NUMBER or node.name == "k" or is_constant(node.name)
            return _SCALAR if is_scalar else _OTHER
        is_whole_power = (
            node.op == "**" and node.args[1].op == NUMBER and node.args[1].value.is_integer()
        )
        if (node.op == "by_step" or is_whole_power) and set(args) == {_SCALAR}:
            return _SCALAR
        return _KINDS.get(node.op, {}).get(tuple(args), _OTHER)

    return fold([step], kind_of)[0] == _LINEAR


def widened(step: Expr) -> Expr | None:
    """Return the sum of `ck` times each vector in a linear step whose constants are all `ck`.

    Its constants reach every step that the given form's do, so only it needs tuning. If the step
    has `scale`, that multiplies g and dg, and `start` is one more term. The result is None for any
    other step.
    """
    nodes = walk([step])
    constants = {node for node in nodes if node.op == SYMBOL and is_constant(node.name)}
    has_other_memory = any(node.op == "average" for node in nodes)
    (unfitted,) = substitute([step], {SCALE: ONE, START: symbol("dx")})
    if constants != {FREE_BY_STEP} or has_other_memory or not is_linear(unfitted):
        return None
    terms = [symbol(START)] if symbol(START) in nodes else []
    for name in _VECTORS:
        is_scaled = symbol(SCALE) in nodes and name != "dx"
        factor = call("*", FREE_BY_STEP, symbol(SCALE)) if is_scaled else FREE_BY_STEP
        if symbol(name) in nodes:
            terms.append(call("*", factor, symbol(name)))
    return reduce(lambda total, term: call("+", total, term), terms)


def split_at(step: Expr, operand: str) -> tuple[Expr, Expr] | None:
    """Return `slope` and `rest`, which lack the operand, if the step is slope*operand + rest."""

    def split(node: Expr, args: list[tuple[Expr, Expr] | None]) -> tuple[Expr, Expr] | None:
        if node is symbol(operand):
            return ONE, ZERO
        parts = [each for each in args if each]
        if len(parts) < len(args):
            return None
        if all(slope is ZERO for slope, _ in parts):
            return ZERO, node
        (slope, rest), (other_slope, other_rest) = parts[0], parts[-1]
        if node.op == "neg":
            return -slope, -rest
        if node.op == "+":
            return slope + other_slope, rest + other_rest
        if node.op == "-":
            return slope - other_slope, rest - other_rest
        if node.op == "*" and ZERO in (slope, other_slope):
            return slope * other_rest + rest * other_slope, rest * other_rest
        if node.op == "/" and other_slope is ZERO:
            return slope / other_rest, ZERO if rest is ZERO else rest / other_rest
        return None

    return fold([step], split)[0]


def suits_constraints(rule: Rule) -> bool:
    """Return whether a step has a length, and scales with the distance from a solution.

    Then `rest` is 0 at a solution, which is therefore a fixed point of the projected step. The
    operand `start` may only be added to the step.
    """
    by_gradient, by_start = split_at(rule.body, "g"), split_at(rule.body, START)
    if not by_gradient or not by_start or by_gradient[0] is ZERO or by_start[0] not in (ZERO, ONE):
        return False
    step, doubled = rule.probe(), rule.probe(g=2.0, dx=2.0, dg=2.0, start=2.0)
    is_defined = np.isfinite(step)
    return bool(is_defined.any()) and np.allclose(doubled[is_defined], 2 * step[is_defined])
