"""Choices in a stage, which has no branches: every lane computes both values, and keeps one.

A `Condition` is a comparison, and is false where either side is NaN. So `less(a, b)` is not the
opposite of `greater(a, b)`, and the stages use that to let a NaN fail every test. A *flag* is a
condition that is stored as a number, 1 or 0. The product of flags is their "and".
"""

import math
from typing import NamedTuple

from stepsmith._expressions.nodes import NUMBER, ONE, ZERO, Expr, call

Value = Expr | float
_HALF = 0.5  # a flag above this is set


class Condition(NamedTuple):
    """The statement that `larger` is greater than `smaller`."""

    larger: Value
    smaller: Value


def greater(a: Value, b: Value) -> Condition:
    """Return the condition a > b."""
    return Condition(a, b)


def less(a: Value, b: Value) -> Condition:
    """Return the condition a < b."""
    return Condition(b, a)


def is_not_nan(value: Expr) -> Condition:
    """Return the condition that a value is a number or an infinity. Only a NaN fails |a| > -1."""
    return greater(call("abs", value), -1)


def is_set(flag: Value) -> Condition:
    """Return the condition that a flag is 1."""
    return Condition(flag, _HALF)


def select(condition: Condition, yes: Value, no: Value) -> Expr:
    """Return `yes` where the condition holds, and `no` elsewhere."""
    larger, smaller, if_true, if_false = (ZERO + each for each in (*condition, yes, no))
    if larger.op == smaller.op == NUMBER:
        return if_true if larger.value > smaller.value else if_false
    # An infinite limit is none: every number lies within it.
    if larger.value == -math.inf or smaller.value == math.inf:
        return if_false
    if smaller.value == -math.inf or larger.value == math.inf or if_true is if_false:
        return if_true
    if larger.op == "choose" and all(each.op == NUMBER for each in (*larger.args[2:], smaller)):
        # The condition tests a flag, and so is the flag's own condition or its opposite.
        sides = (select(greater(flag, smaller), if_true, if_false) for flag in larger.args[2:])
        return select(Condition(*larger.args[:2]), *sides)
    if if_true is ONE and if_false is ZERO and smaller.value == _HALF and _is_flag(larger):
        return larger  # the flag of "this flag is set" is the flag itself
    return call("choose", larger, smaller, if_true, if_false)


def _is_flag(value: Expr) -> bool:
    """Return whether a value is 1 or 0, however its choices go."""
    if value.op == "choose":
        return all(_is_flag(side) for side in value.args[2:])
    return value is ONE or value is ZERO


def flag_of(condition: Condition) -> Expr:
    """Return 1 where the condition holds, and 0 elsewhere."""
    return select(condition, 1, 0)


def only_if(condition: Condition, value: Value) -> Expr:
    """Return the value where the condition holds, and 0 elsewhere."""
    return select(condition, value, 0)


def at_least(a: Expr, least: Value) -> Expr:
    """Return the larger of the two, or `a` if either is NaN."""
    return select(less(a, least), least, a)


def at_most(a: Expr, most: Value) -> Expr:
    """Return the smaller of the two, or `a` if either is NaN."""
    return select(greater(a, most), most, a)
