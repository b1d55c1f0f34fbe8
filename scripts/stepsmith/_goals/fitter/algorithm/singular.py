"""Points where the model has a value but its formula has no slope, such as (t/K)^h at t = 0.

There the model is replaced by its limit, which holds while certain signs stay as they are.
"""

from collections.abc import Mapping

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, ZERO, Expr, call, fold, number, substitute
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.fitter.algorithm.stage import NAN, where


def _is_extreme(node: Expr) -> bool:
    return node.op == NUMBER and (node is ZERO or bool(np.isinf(node.value)))


@np.errstate(all="ignore")
def at_one_point(model: Expr, point: Mapping[str, float], x: Mapping[str, np.float64]) -> Expr:
    """NaN where a sign that it rests on is not as it is at `x`."""
    positive: list[Expr] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        if all(arg.op == NUMBER for arg in args):
            return number(OPERATORS[node.op].numpy(*(np.float64(arg.value) for arg in args)))
        if node.op == "choose" and args[0].op == args[1].op == NUMBER:
            return where(*args)
        first, last = args[0], args[-1]
        absorbs = {
            "*": _is_extreme(first) or _is_extreme(last),
            "/": _is_extreme(first) or _is_extreme(last),
            "**": _is_extreme(first),
            **dict.fromkeys("+-", any(_is_extreme(arg) and arg is not ZERO for arg in args)),
        }
        if not absorbs.get(node.op):
            return call(node.op, *args)
        value = float(Function([call(node.op, *args)])(x)[0])
        if node.op == "**" or (node.op in "*/" and np.isinf(value)):
            other = last if _is_extreme(first) else first
            positive.append(other * float(np.sign(Function([other])(x)[0])))
        return number(value)

    (given,) = substitute([model], {name: number(value) for name, value in point.items()})
    limit = fold([given], visit)[0]
    for each in dict.fromkeys(positive):
        limit = where(each, 0, limit, NAN)
    return limit
