"""The routines that compute an operator, where a language or a processor has no such function."""

import re
from functools import cache

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import Expr, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._program.form import special_functions, stand_ins
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import DOUBLE, PREFIX, SINGLE, Return, Routine

# The functions of C99's library, by operator.
C_FUNCTIONS = {
    **{op: op for op in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "hypot")},
    **{op: op for op in ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc")},
    **{op: op for op in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt")},
    **{op: op for op in ("round", "copysign", "fma")},
    **{"**": "pow", "abs": "fabs", "gamma": "tgamma"},
}


@cache
def _source(real: str) -> Source:
    """Return the functions that stand in for operators, with the constants of one precision."""
    return Source([stand_ins, special_functions], stand_ins.IN_SINGLES if real == SINGLE else {})


def stand_in(op: str, real: str) -> tuple[Routine, tuple[Expr, ...]] | None:
    """Return the routine for an operator, and the arguments that come before the operator's own.

    A special function's row names its routine and those arguments, such as a derivative's order.
    Else the routine has the operator's name after `sf_`, or is made from the row's definition.
    """
    row, source = OPERATORS.get(op), _source(real)
    if row and (named := re.fullmatch(rf"({PREFIX}\w+)(\(.*)?", row.written.get("c", ""))):
        orders = re.findall(r"(\d+),", named[2] or "")
        return _read(named[1], real), tuple(whole(int(order)) for order in orders)
    name = PREFIX + op.removeprefix(PREFIX)
    if name in source.definitions:
        return _read(name, real), ()
    if not (row and row.definition):
        return None
    inputs = dict.fromkeys("abcdefgh"[: row.arity], DOUBLE)
    body = [Return((row.definition(*map(symbol, inputs)),))]
    return Routine(name, inputs, {"answer": DOUBLE}, body), ()


@cache
def _read(name: str, real: str) -> Routine:
    """Return one of those functions as a routine."""
    routine = _source(real).routine(name, real)
    # The constants of single precision are for the routines that have that precision.
    return routine if routine.real == real else _read(name, DOUBLE)
