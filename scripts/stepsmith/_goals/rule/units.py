"""Dimensional analysis of a rule.

A rule is balanced if it runs the same when x is measured in other units, with the slopes kept, or
when an axis is reversed. Most textbook rules are, and few random trees.
"""

from functools import lru_cache
from typing import NamedTuple

from stepsmith._algorithm.rules import is_constant
from stepsmith._algorithm.tasks import Task
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, symbols


class _Units(NamedTuple):
    power: float  # of the unit of x
    odd: bool  # changes sign with its axis
    vector: bool
    positive: bool = False
    varies: bool = True


_LENGTH = _Units(1, True, True)
_OPERANDS = dict.fromkeys(("x", "g", "dx", "dg"), _LENGTH) | {
    "h": _Units(0, False, True),
    "d2f": _Units(-1, True, True),
    "f": _Units(2, False, False),
    "k": _Units(0, False, False, positive=True),
}


def is_balanced(expr: Expr, task: Task) -> bool:
    """False too for a rule with an idle operator, such as `abs(c)` or `norm(k)`."""
    units = _units(expr, task)
    return units is not None and (units.power, units.odd) == (1, True)


@lru_cache(maxsize=200_000)
def _units(expr: Expr, task: Task) -> _Units | None:
    if expr.op == NUMBER or (expr.op == SYMBOL and is_constant(expr.name)):
        return _Units(0, False, False, varies=False)
    if expr.op == "by_step" and all(arg.op == NUMBER for arg in expr.args):
        return _Units(0, False, False, varies=False)
    if expr.op == SYMBOL:
        return _OPERANDS[task.inner_names.get(expr.name, expr.name)]
    args = [units for arg in expr.args if (units := _units(arg, task))]
    if len(args) < len(expr.args) or len(args) > 2:
        return None
    return _of_one(expr.op, *args) if len(args) == 1 else _of_two(expr, *args)


def _of_one(op: str, a: _Units) -> _Units | None:
    match op:
        case "neg":
            return a._replace(positive=False)
        case _ if not a.varies:
            return None
        case "abs":
            return None if a.positive else _Units(a.power, False, a.vector, True)
        case "sign":
            return None if a.positive else _Units(0, a.odd, a.vector)
        case "norm":
            return _Units(a.power, False, False, True) if a.vector else None
        case "sqrt":
            return None if a.odd else _Units(a.power / 2, False, a.vector, True)
    return None if a.power or a.odd else a._replace(positive=op == "exp")


def _of_two(expr: Expr, a: _Units, b: _Units) -> _Units | None:
    positive = a.positive and b.positive
    square = expr.args[0] is expr.args[1] and not any(map(is_constant, symbols(expr)))
    both = _Units(a.power, a.odd != b.odd, a.vector or b.vector, positive, a.varies or b.varies)
    match expr.op:
        case "+" | "-" if (a.power, a.odd) == (b.power, b.odd):
            return both._replace(odd=a.odd, positive=positive and expr.op == "+")
        case "*":
            return both._replace(power=a.power + b.power, positive=positive or square)
        case "/":
            return both._replace(power=a.power - b.power)
        case "dot" if a.vector and b.vector and a.odd == b.odd:
            return _Units(a.power + b.power, False, False, positive or square)
        case "**" if expr.args[1].op == NUMBER and expr.args[1].value.is_integer():
            exponent = expr.args[1].value
            odd = exponent % 2 == 1
            return a._replace(
                power=a.power * exponent, odd=a.odd and odd, positive=a.positive or not odd
            )
    return None
