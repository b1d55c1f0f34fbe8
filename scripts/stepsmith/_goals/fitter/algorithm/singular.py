"""Points where the model has a value but its formula has no slope, such as (t/K)^h at t = 0.

There the model is replaced by its limit. A zero or an infinity absorbs the operations that it
meets: 0/K is 0, and so is 0^h. Some of that holds only while a sign stays as it is, here h > 0.
"""

from collections.abc import Mapping

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, ZERO, Expr, call, fold, number, substitute
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.conditions import greater, select
from stepsmith._goals.fitter.algorithm.stage import NAN


def _is_zero_or_infinite(node: Expr) -> bool:
    return node.op == NUMBER and (node is ZERO or bool(np.isinf(node.value)))


def _is_absorbed(op: str, args: list[Expr]) -> bool:
    """Return whether a zero or an infinity among the arguments decides the operation's value."""
    if op in ("*", "/"):
        return any(map(_is_zero_or_infinite, args))
    if op in ("+", "-"):
        return any(_is_zero_or_infinite(arg) and arg is not ZERO for arg in args)
    return op == "**" and _is_zero_or_infinite(args[0])


@np.errstate(all="ignore")
def at_one_point(model: Expr, point: Mapping[str, float], x: Mapping[str, np.float64]) -> Expr:
    """Return the model's limit at one sample point, as an expression in the unknowns.

    It is NaN wherever a sign that it rests on differs from what it is at the unknowns `x`.
    """
    must_be_positive: list[Expr] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        """Return the node, as a number if its arguments or a zero or an infinity decide it."""
        if not args:
            return node
        if all(arg.op == NUMBER for arg in args):
            return number(OPERATORS[node.op].numpy(*(np.float64(arg.value) for arg in args)))
        if node.op == "choose" and args[0].op == args[1].op == NUMBER:
            return select(greater(*args[:2]), *args[2:])
        if not _is_absorbed(node.op, args):
            return call(node.op, *args)
        # An absorbed value does not vary with the unknowns, so its value at x stands for it.
        value = float(Function([call(node.op, *args)])(x)[0])
        # But 0**h, inf*a and a/0 do depend on the sign of the other argument.
        if node.op == "**" or (node.op in ("*", "/") and np.isinf(value)):
            other = args[1] if _is_zero_or_infinite(args[0]) else args[0]
            must_be_positive.append(other * float(np.sign(Function([other])(x)[0])))
        return number(value)

    (given,) = substitute([model], {name: number(value) for name, value in point.items()})
    limit = fold([given], visit)[0]
    for each in dict.fromkeys(must_be_positive):
        limit = select(greater(each, 0), limit, NAN)
    return limit
